"""What `partial_fit` keeps between batches: a sample of their rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import CHUNK_ROWS, Rows, Streamed, dense
from .._data.sample import Sample, Sampler, hash_keys
from .._data.source import Source
from .._data.training import Support
from .._model.base import Model
from .._utils import Array, Matrix, Self


def _evenly(rows: Rows) -> tuple[Array, Array]:
    return hash_keys(rows.points), np.ones(len(rows))


class Reservoir(NamedTuple):
    """A priority sample of the distinct rows of all batches."""

    points: Matrix
    counts: Array
    #: A sampled row whose count is below this stands for `threshold` rows. It is zero
    #: until the first row is dropped.
    threshold: float = 0.0

    @classmethod
    def drawn_from(cls, model: Model, size: int) -> Self:
        """Up to `size` draws, to stand in for the rows that a model was fitted to."""
        if not model.message:
            raise ValueError(
                "This mixture was not fitted to rows, so it has no weight beside new "
                "ones. Use fit with warm_start=True to start from it."
            )
        total = model.message.total_weight
        size = min(size, model.max_entries // model.schema.n_features)
        n = int(np.clip(model.counts.sum(), 1, size))
        return cls(model.sample(n, np.random.RandomState(0))[0], np.full(n, total / n))

    @property
    def weights(self) -> Array:
        """Weights that are unbiased for the rows' shares, and sum to
        the sample's size.
        """
        return Sample(*self[:2], np.maximum(self.threshold / self.counts, 1)).weights

    def with_batch(self, source: Source, support: Support, size: int) -> Self:
        """Add some rows, and keep at most `size`."""
        sampler, batch = Sampler(_evenly, size), Streamed(source, support.rows)
        held = sampler.pool(Rows(self.points, self.counts), self.threshold)
        new = batch.reduce(sampler.pool, sampler.join, CHUNK_ROWS)
        both = sampler.trim(sampler.join(held, new))
        return type(self)(both.pieces[0], both.counts, float(both.threshold))

    def like(self, X: Matrix) -> Self:
        """The same rows, sparse if and only if `X` is."""
        convert = sparse.csr_array if sparse.issparse(X) else dense
        return self._replace(points=convert(self.points))
