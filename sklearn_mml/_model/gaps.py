"""How often each component's rows lack each column."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.distinct import hash_rows
from .._data.source import Block, Source
from .._typing import Array, Rng, Self
from .base import Model


def _block_gaps(model: Model, block: Block) -> tuple[Array, Array]:
    """The (k, d) weights of the gaps, and a hash of the rows that lack each column."""
    block = block.counted()
    block = block.take(np.flatnonzero(np.isnan(block.X).any(axis=1)))
    missing = np.isnan(block.X)
    sums = model.partition(block) * block.weights @ missing
    return sums, hash_rows(missing) @ missing


def _add(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return a[0] + b[0], a[1] + b[1]


@dataclass(frozen=True)
class GapRates:
    """Gaps are independent in a component, unless two columns always share them."""

    rates: Array  #: (n_components, n_features)
    patterns: Array  #: (n_features,) equal for the columns that share their gaps.

    @classmethod
    def of(cls, model: Model, source: Source, total: float) -> Self:
        """Those of the rows that a model was fitted to, which have this weight."""
        sums, hashes = source.reduce(partial(_block_gaps, model), _add)
        _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
        patterns = first.argsort().argsort()[which]
        return cls(sums / total / model.weights[:, None], patterns)

    def __getitem__(self, keep: Array) -> Self:
        return replace(self, rates=self.rates[keep])

    def of_columns(self, kept: Array) -> Self:
        return replace(self, rates=self.rates[:, kept], patterns=self.patterns[kept])

    def draw(self, labels: Array, rng: Rng) -> Array:
        """Mark the gaps of rows from these components."""
        lots = rng.uniform(size=(len(labels), self.patterns.max() + 1))
        return lots[:, self.patterns] < self.rates[labels]
