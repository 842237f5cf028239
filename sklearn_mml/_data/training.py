"""The rows of a fit once they are checked and counted, in memory if they are few."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils import Array, Matrix, Self
from .rows import CHUNK_ROWS, Dataset, Resident, Rows, Streamed
from .sample import hash_keys, join, merge_repeats
from .source import ArraySource, Block, Changed, Mapper, Source


def has_values(X: Matrix) -> Array:
    """Mark the rows with at least one entry."""
    missing = np.isnan(X.data if sparse.issparse(X) else X)
    if not missing.any():  # Far quicker than a reduction along short rows.
        return np.ones(X.shape[0], dtype=bool)
    return ~np.asarray(missing.all(axis=1))


@dataclass(frozen=True)
class Support:
    """The rows that a family accepts. By default: finite numbers, with gaps."""

    informative: Callable[[Matrix], Array] = has_values
    #: Describes an uninformative row in messages, after the words "a row that".
    emptiness: str = "has only missing values"
    #: Why NaN is refused, or None if it is allowed.
    nan_refusal: str | None = None

    def check(self, X: Matrix) -> None:
        """Raise for infinite entries, and for NaN where it is not allowed."""
        values = X.data if sparse.issparse(X) else X
        if not np.isfinite(values).all():
            if np.isinf(values).any():
                raise ValueError(
                    "Input X contains infinity or a value too large for float64. "
                    "Remove those rows, or replace the values."
                )
            if self.nan_refusal:
                raise ValueError(f"Input X contains NaN. {self.nan_refusal}")
            if sparse.issparse(X):
                raise ValueError(
                    "Input X contains NaN, and is sparse. Gaps need a dense array."
                )

    def usable(self, block: Block) -> Block:
        """Check the rows, and keep those that have both weight and information."""
        self.check(block.X)
        keep = self.informative(block.X) & (block.weights > 0)
        return block if keep.all() else block.take(np.flatnonzero(keep))

    def rows(self, block: Block) -> Rows:
        """The usable rows, in the user's units."""
        return rows_of_block(self.usable(block))


NUMBERS = Support()


# Bounds on the rows that a search holds in memory. Beyond them it starts on a summary.
# Sparse rows take little memory, and so have a higher bound.
_MIN_ROWS, _MAX_ROWS, _MAX_SPARSE_ROWS = 2_000, 20_000, 100_000


#: A table of at least this many numeric columns is *wide*.
WIDE = 100


# Below 2 * WIDE columns, full matrices are used if there are so many rows per column.
_ROWS_PER_COLUMN = 10


def needs_factors(d: int, n_rows: float = np.inf) -> bool:
    """Whether whole covariance matrices would be too slow, or too poorly estimated."""
    return d >= 2 * WIDE or (d >= WIDE and n_rows < _ROWS_PER_COLUMN * d)


def row_limit(source: Source, max_entries: int) -> int:
    """The number of rows that the search may hold."""
    most = _MAX_SPARSE_ROWS if source.row_entries < source.shape[1] else _MAX_ROWS
    return int(np.clip(max_entries / max(source.row_entries, 1), _MIN_ROWS, most))


class _Counts(NamedTuple):
    n_rows: int
    n_empty: int
    total: float
    least: float  #: The weight of the lightest row.
    hashes: Array  #: Of the distinct rows, until there are too many to hold.


def _count(support: Support, limit: int, block: Block) -> _Counts:
    X, weights, _ = support.usable(block)
    n_empty = int(np.count_nonzero(block.weights)) - len(weights)
    total, least = float(weights.sum()), float(weights.min(initial=np.inf))
    hashes = np.unique(hash_keys(X))[: limit + 1]
    return _Counts(len(weights), n_empty, total, least, hashes)


def _add(limit: int, a: _Counts, b: _Counts) -> _Counts:
    hashes = a.hashes if len(a.hashes) > limit else np.union1d(a.hashes, b.hashes)
    return _Counts(a[0] + b[0], a[1] + b[1], a[2] + b[2], min(a[3], b[3]), hashes)


def _distinct(support: Support, block: Block) -> list[Block]:
    return [merge_repeats(support.usable(block))]


def _gather(limit: int, a: list[Block], b: list[Block]) -> list[Block]:
    """Collect blocks, and merge their repeats only once they hold many rows.

    Merging hashes every row again, so it is not done for each block.
    """
    n_rows = sum(len(block.weights) for block in a + b)
    return [join(*a, *b)] if n_rows > 2 * limit else a + b


def rows_of_block(block: Block) -> Rows:
    """The rows in the user's own units."""
    return Rows(block.X, block.weights)


@dataclass(frozen=True)
class TrainingData:
    """The checked rows of a fit. Only rows of positive weight are counted."""

    source: Source
    support: Support
    n_rows: int  #: The number of informative rows.
    n_empty: int  #: The number of uninformative rows, such as those with only gaps.
    n_distinct: int  #: Exact for rows that are loaded, and a lower bound otherwise.
    total: float  #: The weight of the rows that hold information.
    least: float  #: The least weight of an informative row, before repeats are merged.
    limit: int  #: The number of rows that the search may hold.
    #: The distinct rows, if at most `limit`, and otherwise None. They are sorted by
    #: hash and repeats are summed, so neither row order nor repeats can change a
    #: result.
    loaded: Block | None

    @classmethod
    def read(cls, source: Source, support: Support, max_entries: int) -> Self:
        """Check and count all rows in one pass, and load them in
        another if they are few.
        """
        limit = row_limit(source, max_entries)
        counts = source.reduce(partial(_count, support, limit), partial(_add, limit))
        if counts is None or not counts.n_rows:
            raise ValueError(
                "X has 0 sample(s) to fit: it has no rows, or each "
                f"{support.emptiness} or has a weight of zero."
            )
        n_rows, n_empty, total, least, hashes = counts
        loaded = None
        if len(hashes) <= limit:
            blocks = source.reduce(partial(_distinct, support), partial(_gather, limit))
            loaded = join(*blocks) if len(blocks) > 1 else blocks[0]
        total = total if loaded is None else float(loaded.weights.sum())
        sizes = n_rows, n_empty, min(len(hashes), limit + 1), total, least, limit
        return cls(source, support, *sizes, loaded)

    @property
    def cheapest(self) -> Source:
        """The rows as a source: the loaded ones if there are any, as
        those are quicker.
        """
        return self.source if self.loaded is None else ArraySource(*self.loaded)

    def reweighted(self, weigh: Callable[[Block], Array]) -> Self:
        """The same rows, with the (n_samples,) weights that a function gives them."""
        source = Changed(self.source, lambda rows: rows._replace(weights=weigh(rows)))
        loaded = self.loaded and source.change(self.loaded).counted()
        other = replace(self, source=source, loaded=loaded)
        return replace(other, total=other.sum(lambda X: np.ones(X.shape[0])))

    def sum(self, function: Callable[[Matrix], Array]) -> Any:
        """The weighted sum over all rows of (n_samples,) or (n_samples, m) values."""
        rows = self.dataset(rows_of_block)
        return rows.reduce(lambda r: r.weights @ function(r.points), add, CHUNK_ROWS)

    def dataset(self, encode: Callable[[Block], Rows], mapper: Mapper = map) -> Dataset:
        """The rows in the coordinates that `encode` gives."""
        if self.loaded is None:
            return Streamed(Changed(self.source, self.support.usable), encode)
        return Resident(encode(self.loaded), mapper)
