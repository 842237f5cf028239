"""Tell copies of a row from rows that coincide by chance, as those of a histogram do.

Chance explains a row's weight as far as the cells next to its own hold a comparable
one. Any more is a copy, or a survey weight, and no evidence of a tight group.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np

from .._typing import Array, Matrix
from .dataset import Dataset
from .distinct import hash_entries, hash_rows
from .rows import Rows
from .sample import Sample
from .ties import COMPARABLE

T = TypeVar("T")

#: From some points, a function that gives the weight, among a chunk of rows, in the
#: cells next to each. None if no cells can be next to theirs.
Adjacency = Callable[[Matrix], Callable[[Rows], Array] | None]

_CHUNK_ROWS = 1 << 15


def by_chance(data: Dataset, adjacency: Adjacency, points: Matrix) -> Array:
    """The most weight that chance explains at each of some points."""
    if not points.shape[0] or (adjacent := adjacency(points)) is None:
        return np.zeros(points.shape[0])
    return COMPARABLE * data.reduce(adjacent, add, _CHUNK_ROWS)


def quantile(values: Array, weights: Array, share: float) -> float:
    """The least value that has a `share` of the weight at or below it."""
    order = np.argsort(values)
    ranks = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(ranks, share * ranks[-1])]])


class Copies(NamedTuple):
    """What a sample tells of the copies in the data."""

    unit: float = 1.0  #: The weight that counts as one row.
    #: Whether some row has several times what the unit or chance explains.
    heavy: bool = False
    #: Whether chance explains most distinct rows, and so may explain any.
    is_histogram: bool = True

    @classmethod
    def among(
        cls, sample: Sample, data: Dataset, adjacency: Adjacency, *, by_column: bool
    ) -> Copies:
        """The unit is the median weight, if chance does not explain most rows.

        In a histogram it is one. But counts are whole, and fall to about one before
        cells are empty. Weights that do not are a histogram's in a larger unit. The
        cells are combinations of the columns' values if `by_column`.
        """
        counts, explained = sample.counts, np.zeros(len(sample.counts))
        if len(counts) == 1:  # Its copies have no other rows to take a component from.
            return cls()
        many = np.flatnonzero(counts > 1)
        explained[many] = by_chance(data, adjacency, sample.points[many])
        units = np.where(counts > np.maximum(explained, 1), counts, 1)
        unit = quantile(units, sample.inflation, 0.5)
        is_histogram = unit == 1
        if is_histogram and counts.min() > COMPARABLE:
            n_values = (len(np.unique(x)) for x in sample.points.T) if by_column else ()
            has_empty = not explained.all() or prod(n_values) > len(counts)
            if has_empty or np.any(counts % 1):
                unit = quantile(counts, sample.inflation, 0.25)
        heavy = np.any(counts > COMPARABLE * np.maximum(explained, unit))
        return cls(unit, bool(heavy), is_histogram)


NO_COPIES = Copies()


def without_copies(
    rows: Rows,
    data: Dataset,
    adjacency: Adjacency,
    lengths: Array | float,
    totals: Array | None = None,
) -> Rows:
    """Cut each weight to one, or to what chance explains; `rows` if none changes.

    `totals` is the weight of each row with all that count as equal to it. A component
    of one row saves at most the `lengths` nats of that row's cell for each copy, and
    costs at least ``2 log N``. So ``1 + 2 log N / lengths`` copies are harmless. Up to
    that bound, rows of a few copies share them with all, as in a bootstrap resample.
    """
    totals = rows.weights if totals is None else totals
    heavy, most = np.flatnonzero(totals > 1), np.ones(len(rows))
    most[heavy] = np.maximum(by_chance(data, adjacency, rows.points[heavy]), 1)
    if np.all(totals <= most):
        return rows
    copies = np.maximum(totals / most, 1)
    kept = rows.weights / copies
    shared = kept @ np.minimum(copies, COMPARABLE) / kept.sum()
    harmless = 1 + 2 * np.log1p(kept.sum()) / np.maximum(lengths, 1)
    return rows.weighted(kept * np.minimum(np.maximum(copies, shared), harmless))


@dataclass(frozen=True)
class Discounted:
    """Another `Dataset`, in which the rows with some hashes have lower weights."""

    data: Dataset
    hashes: Array  #: In rising order.
    factors: Array

    @classmethod
    def like(cls, data: Dataset, rows: Rows, evidence: Rows) -> Discounted:
        """Discount a sample of `rows` as far as `evidence` does."""
        hashes, first = np.unique(hash_rows(rows.points), return_index=True)
        return cls(data, hashes, np.minimum(evidence.weights / rows.weights, 1)[first])

    def _apply(self, function: Callable[[Rows], T], rows: Rows) -> T:
        hashes = hash_rows(rows.points)
        at = np.searchsorted(self.hashes[:-1], hashes)
        factors = np.where(self.hashes[at] == hashes, self.factors[at], 1)
        return function(rows.weighted(rows.weights * factors))

    def reduce(
        self, function: Callable[[Rows], T], combine: Callable[[T, T], T], size: int
    ) -> T:
        return self.data.reduce(partial(self._apply, function), combine, size)


def nothing_adjacent(points: Matrix) -> None:
    """The `Adjacency` of rows that have no cells, or are no histogram."""


def _lines(points: Array, columns: Array) -> Array:
    """The (n_columns, n) hashes of the points, each without one of some columns."""
    entries = hash_entries(np.nan_to_num(points, nan=np.pi))
    return entries.sum(axis=1) - entries.T[columns]


def _on_lines(points: Array, reaches: Array, columns: Array, rows: Rows) -> Array:
    out = np.zeros(len(points))
    lines = zip(columns, _lines(points, columns), _lines(rows.points, columns))
    for j, wanted, found in lines:
        wanted, line = np.unique(wanted, return_inverse=True)
        at = np.searchsorted(wanted[:-1], found)
        on = np.flatnonzero((wanted[at] == found) & ~np.isnan(rows.points[:, j]))
        # Complex numbers sort by their real parts, and then by the imaginary ones.
        keys = at[on] + 1j * rows.points[on, j]
        order = np.argsort(keys)
        keys, before = keys[order], np.append(0, np.cumsum(rows.weights[on[order]]))
        own, reach = line + 1j * np.nan_to_num(points[:, j]), 1j * reaches[:, j]
        out += before[np.searchsorted(keys, own + reach, "right")]
        out -= before[np.searchsorted(keys, own, "right")]
        out += before[np.searchsorted(keys, own)]
        out -= before[np.searchsorted(keys, own - reach)]
    return out


def along_columns(
    reach: Callable[[Array], Array], points: Array
) -> Callable[[Rows], Array] | None:
    """An `Adjacency`: rows differ in one column, and there by at most its `reach`."""
    reaches = np.where(np.isnan(points), 0, reach(points))
    columns = np.flatnonzero(reaches.any(axis=0))
    return partial(_on_lines, points, reaches, columns) if len(columns) else None
