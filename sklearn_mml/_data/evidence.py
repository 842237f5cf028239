"""Turn weights and copies into evidence: the number of independent rows they amount to.

Chance explains a row's weight as far as the cells next to its own hold a comparable
one, as in a histogram. Any more is a copy, or a survey weight, and no evidence of a
tight group. What all rows have in excess is divided out once, by `Evidence.of`. What
some have beyond that is left out of the search, by `without_copies`.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Matrix, Self
from .adjacency import Adjacency, nothing_adjacent
from .rows import CHUNK_ROWS, Dataset, Reweighted, Rows
from .sample import Sample, hash_rows, quantile
from .source import Block, Changed
from .ties import COMPARABLE
from .training import TrainingData


class Cells(NamedTuple):
    """What a family knows of the cells to which some rows were measured."""

    adjacency: Adjacency
    lengths: Array | float  #: (n_samples,) the nats that pick out each row's cell.
    totals: Array  #: (n_samples,) the weight of each row with all that equal it.


def _by_chance(data: Dataset, adjacency: Adjacency, points: Matrix) -> Array:
    """The (n,) most weight that chance explains at each of (n, d) points."""
    if not points.shape[0] or (adjacent := adjacency(points)) is None:
        return np.zeros(points.shape[0])
    return COMPARABLE * data.reduce(adjacent, add, CHUNK_ROWS)


def _divide(row_weight: float, block: Block) -> Block:
    return block._replace(weights=block.weights / row_weight)


@dataclass(frozen=True)
class Evidence:
    """Training rows whose weights count rows. By default they all count in full."""

    data: TrainingData
    row_weight: float = 1.0  #: The user's weight that counts as one row.
    #: Whether some row has several times what that weight or chance explains.
    has_copies: bool = False
    #: Whether chance explains most distinct rows, and so may explain any.
    is_histogram: bool = True

    @classmethod
    def of(
        cls,
        data: TrainingData,
        sample: Sample,
        rows: Dataset,
        adjacency: Adjacency,
        *,
        by_column: bool,
    ) -> Self:
        """One row has the median weight, if chance does not explain most rows.

        In a histogram it has the weight one. But counts are whole, and fall to about
        one before cells are empty. Weights that do not are a multiple of counts.
        `rows` and their `sample` are the `data` in the coordinates of `adjacency`. The
        cells are combinations of the columns' values if `by_column`.
        """
        counts, explained = sample.counts, np.zeros(len(sample.counts))
        if len(counts) == 1:  # Its copies have no other rows to take a component from.
            return cls(data)
        many = np.flatnonzero(counts > 1)
        explained[many] = _by_chance(rows, adjacency, sample.points[many])
        unexplained = np.where(counts > np.maximum(explained, 1), counts, 1)
        weight = quantile(unexplained, sample.inflation, 0.5)
        is_histogram = weight == 1
        if is_histogram and counts.min() > COMPARABLE:
            n_values = (len(np.unique(x)) for x in sample.points.T) if by_column else ()
            has_empty = not explained.all() or prod(n_values) > len(counts)
            # A table of counts lists each cell once.
            listed = data.total / COMPARABLE > data.n_rows > 2 * data.n_distinct
            if listed:
                weight = data.total / data.n_rows
            elif has_empty or np.any(counts % 1):
                weight = quantile(counts, sample.inflation, 0.25)
        has_copies = np.any(counts > COMPARABLE * np.maximum(explained, weight))
        return cls(data, weight, bool(has_copies), is_histogram).of_other(data)

    def of_other(self, data: TrainingData) -> Self:
        """The evidence in rows with the user's weights, if they count as these do."""
        if self.row_weight != 1:
            divide = partial(_divide, self.row_weight)
            loaded = data.loaded and divide(data.loaded)
            total = float(loaded.weights.sum()) if loaded else self.count(data.total)
            source = Changed(data.source, divide)
            data = replace(data, source=source, loaded=loaded, total=total)
        return replace(self, data=data)

    def count(self, weights: Any) -> Any:
        """The rows that some of the user's weights amount to."""
        return weights / self.row_weight

    def without_copies(self, rows: Rows, data: Dataset, cells: Cells) -> Rows:
        """Like the function, but chance explains nothing unless in a histogram."""
        if not self.is_histogram:
            cells = cells._replace(adjacency=nothing_adjacent)
        return without_copies(rows, data, cells)


def without_copies(rows: Rows, data: Dataset, cells: Cells) -> Rows:
    """Cut each weight to one, or to what chance explains; `rows` if none changes.

    A component of one row saves at most the length of that row's cell for each copy,
    and costs at least ``2 log N``. So ``1 + 2 log N / length`` copies are harmless. Up
    to that bound, rows of a few copies share them with all, as in a bootstrap resample.
    """
    adjacency, lengths, totals = cells
    heavy, most = np.flatnonzero(totals > 1), np.ones(len(rows))
    most[heavy] = np.maximum(_by_chance(data, adjacency, rows.points[heavy]), 1)
    if np.all(totals <= most):
        return rows
    copies = np.maximum(totals / most, 1)
    kept = rows.weights / copies
    shared = kept @ np.minimum(copies, COMPARABLE) / kept.sum()
    harmless = 1 + 2 * np.log1p(kept.sum()) / np.maximum(lengths, 1)
    return rows.weighted(kept * np.minimum(np.maximum(copies, shared), harmless))


def _factors(hashes: Array, factors: Array, rows: Rows) -> Array:
    found = hash_rows(rows.points)
    at = np.searchsorted(hashes[:-1], found)
    return np.where(hashes[at] == found, factors[at], 1)


def discounted_like(data: Dataset, rows: Rows, lowered: Rows) -> Dataset:
    """Lower the weights of a sample of `rows` as far as they are in `lowered`."""
    hashes, first = np.unique(hash_rows(rows.points), return_index=True)
    factors = np.minimum(lowered.weights / rows.weights, 1)[first]
    return Reweighted(data, partial(_factors, hashes, factors))
