"""The rows of a fit once they are checked and counted, in memory if they are few."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array, Self
from .dataset import Dataset, Resident, Streamed
from .distinct import hash_rows, join, merge_repeats, sketch
from .rows import Rows
from .source import ArraySource, Block, Mapper, Source
from .support import Support

# The search holds rows in memory up to these bounds, and a summary beyond them. Sparse
# rows are cheap to hold.
_MIN_ROWS, _MAX_ROWS, _MAX_SPARSE_ROWS = 2_000, 20_000, 100_000


def row_limit(source: Source, max_entries: int) -> int:
    """The number of rows that the search may hold."""
    most = _MAX_SPARSE_ROWS if source.row_entries < source.shape[1] else _MAX_ROWS
    return int(np.clip(max_entries / max(source.row_entries, 1), _MIN_ROWS, most))


class _Counts(NamedTuple):
    n_rows: int
    n_empty: int
    total: float
    hashes: Array  #: Of the distinct rows, until there are too many to hold.


def _count(support: Support, limit: int, block: Block) -> _Counts:
    kept = support.usable(block)
    n_empty = np.count_nonzero(block.weights) - len(kept.weights)
    # Two floats that differ in 53 random bits are as good as two hashes.
    keys = (hash_rows(kept.X) >> np.uint64(11)).astype(np.float64)
    total = float(kept.weights.sum())
    return _Counts(len(keys), int(n_empty), total, sketch(keys, limit + 1))


def _add(limit: int, a: _Counts, b: _Counts) -> _Counts:
    hashes = a.hashes
    if len(hashes) <= limit:
        hashes = sketch(np.concatenate([hashes, b.hashes]), limit + 1)
    return _Counts(a[0] + b[0], a[1] + b[1], a[2] + b[2], hashes)


def _distinct(support: Support, block: Block) -> list[Block]:
    return [merge_repeats(support.usable(block))]


def _gather(limit: int, a: list[Block], b: list[Block]) -> list[Block]:
    """Join blocks only once they hold many repeats, as that hashes them all again."""
    n_rows = sum(len(block.weights) for block in a + b)
    return [join(*a, *b)] if n_rows > 2 * limit else a + b


def _encode(encode: Callable[[Block], Rows], support: Support, block: Block) -> Rows:
    return encode(support.usable(block))


@dataclass(frozen=True)
class TrainingData:
    """Rows that have been checked. The counts are of those with a positive weight."""

    source: Source
    support: Support
    n_rows: int  #: Those that hold information.
    n_empty: int  #: Those that hold none.
    n_distinct: int  #: Exact for rows that are loaded, and a lower bound otherwise.
    total: float  #: The weight of the rows that hold information.
    limit: int  #: The number of rows that the search may hold.
    #: The distinct rows, if they are few enough to hold. Their order does not depend on
    #: that of the input, and a repeat becomes a count, so neither changes a result.
    loaded: Block | None

    @classmethod
    def read(cls, source: Source, support: Support, max_entries: int) -> Self:
        """Check and count all rows, in one pass or, to load them, two."""
        limit = row_limit(source, max_entries)
        counts = source.reduce(partial(_count, support, limit), partial(_add, limit))
        if counts is None or not counts.n_rows:
            raise ValueError(
                "X has 0 sample(s) to fit: it has no rows, or each "
                f"{support.emptiness} or has a weight of zero."
            )
        n_rows, n_empty, total, hashes = counts
        loaded = None
        if len(hashes) <= limit:
            blocks = source.reduce(partial(_distinct, support), partial(_gather, limit))
            loaded = join(*blocks) if len(blocks) > 1 else blocks[0]
        total = total if loaded is None else float(loaded.weights.sum())
        return cls(source, support, n_rows, n_empty, len(hashes), total, limit, loaded)

    @property
    def cheapest(self) -> Source:
        """The rows, in the form that is quickest to pass over."""
        return self.source if self.loaded is None else ArraySource(*self.loaded)

    def as_rows(self, weights: Array) -> Array:
        """Some of the weights, scaled down if all add up to more than the rows."""
        return weights * min(self.n_rows / self.total, 1)

    def dataset(self, encode: Callable[[Block], Rows], mapper: Mapper = map) -> Dataset:
        """The rows in the coordinates that `encode` gives."""
        if self.loaded is None:
            return Streamed(self.source, partial(_encode, encode, self.support))
        return Resident(encode(self.loaded), mapper)
