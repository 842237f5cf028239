"""Turn weights and copies into evidence: the number of independent rows they amount to.

Chance explains a row's weight up to 3 times the weight in the cells next to its own, as
in a histogram. Any excess is a copy, or a survey weight, and no evidence of a tight
group. `weigh` makes three decisions, in this order:

1. What all rows have in excess is divided out of the weights.
2. A heavy row that stands apart from all others is a point mass. It is left out of the
   search, and then gets a component of its own.
3. What other rows have in excess is left out of the search, but not of the final EM.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

from .._data.rows import Rows
from .._data.sample import (
    PILOT_ROWS,
    Sample,
    draw_distinct,
    hash_entries,
    hash_keys,
    quantile,
)
from .._data.source import Block
from .._data.training import TrainingData, rows_of_block
from .._utils import EMPTY, ROUNDING, Array, Matrix, Self
from .measures import known_mean
from .ties import ADJOINING, COMPARABLE, LEAST_MASS, Tally, grid_widths, lone_heaps


@dataclass(frozen=True)
class Rounding:
    """How rows were rounded. Under this base class, equal rows are always copies."""

    length: float  #: The nats that state the cell of a typical row.
    #: Maps rows to points that are equal only for copies. None leaves them as they are.
    canonical: Callable[[Matrix], Matrix] | None = None
    #: Whether the family models point masses itself, so that their rows count in full.
    keeps_masses: bool = False

    def points(self, X: Matrix) -> Matrix:
        """The `canonical` points, without the rounding error of that map."""
        if self.canonical is None:
            return X
        return np.rint(self.canonical(X) / ROUNDING) * ROUNDING

    def keys(self, rows: Rows) -> Array:
        """A number for each row, which only its copies share."""
        return hash_keys(self.points(rows.points))

    def sample(self, data: TrainingData) -> Sample:
        """All distinct rows, or as many as a search can hold, in the user's units."""
        if data.loaded and self.canonical is None:
            return Sample(*data.loaded[:2], np.ones(data.n_distinct))
        return draw_distinct(data.dataset(rows_of_block), self.keys, data.limit)

    def adjacent(self, data: TrainingData, sample: Sample, at: Array) -> Array:
        """For each of the `sample`'s rows `at`, the weight in the cells
        next to its own.
        """
        return np.zeros(len(at))

    def has_empty_cells(self, sample: Sample) -> bool:
        """Whether some combination of the columns' values has no row."""
        return False


def _lines(points: Array, columns: Array) -> Array:
    """The (n_columns, n) hashes of the points, each without one of some columns."""
    entries = hash_entries(np.nan_to_num(points, nan=np.pi))
    return entries.sum(axis=1) - entries.T[columns]


def weight_on_lines(points: Array, reaches: Array, X: Array, weights: Array) -> Array:
    """``sum_j sum_i w_i [0 < |x_ij - p_j| <= reach_j, x_i = p elsewhere]``, for each p.

    `points` and `reaches` have the shape (n, d), and the result (n,).
    """
    out, columns = np.zeros(len(points)), np.flatnonzero(reaches.any(axis=0))
    for j, wanted, found in zip(columns, _lines(points, columns), _lines(X, columns)):
        wanted, line = np.unique(wanted, return_inverse=True)
        at = np.searchsorted(wanted[:-1], found)
        on = np.flatnonzero((wanted[at] == found) & ~np.isnan(X[:, j]))
        # Complex numbers sort by their real parts, and then by the imaginary ones.
        keys = at[on] + 1j * X[on, j]
        order = np.argsort(keys)
        keys, before = keys[order], np.append(0, np.cumsum(weights[on[order]]))
        own, reach = line + 1j * np.nan_to_num(points[:, j]), 1j * reaches[:, j]
        out += before[np.searchsorted(keys, own + reach, "right")]
        out -= before[np.searchsorted(keys, own, "right")]
        out += before[np.searchsorted(keys, own)]
        out -= before[np.searchsorted(keys, own - reach)]
    return out


@dataclass(frozen=True, kw_only=True)
class ColumnRounding(Rounding):
    """Rows adjoin if they differ in one column, and there by about one step.

    The step may be that of an uneven grid. All levels of a category adjoin each other,
    and a lone heap adjoins every other value of its column.
    """

    steps: Array  #: (n_features,) zero for no grid, and infinity for a category.

    def adjacent(self, data: TrainingData, sample: Sample, at: Array) -> Array:
        sample = sample._replace(points=self.points(sample.points))
        points, is_number = sample.points[at], np.isfinite(self.steps)
        reaches = np.tile(self.steps, (len(at), 1))
        at_heaped_ends = np.full(len(at), is_number.any())
        for j in np.flatnonzero(is_number).tolist():
            tally, x = Tally.of(sample, j, self.steps[j]), points[:, j]
            if len(tally.values) < 2:
                continue
            (spacings, regular, _), is_heap = grid_widths(tally), lone_heaps(tally)
            own = np.searchsorted(tally.values[1:], x, "right")
            widths = np.select([is_heap, regular], [np.inf, spacings])
            reaches[:, j] = np.maximum(widths[own], self.steps[j])
            at_heaped_ends &= is_heap[own] & np.isin(own, [0, len(widths) - 1])
        reaches = np.minimum(ADJOINING * reaches, 1 / EMPTY) * ~np.isnan(points)

        def on_block(block: Block) -> Array:
            return weight_on_lines(points, reaches, self.points(block.X), block.weights)

        # Rows whose numbers are all zeros, say, coincide without being copies.
        return np.where(at_heaped_ends, np.inf, data.cheapest.reduce(on_block, add))

    def has_empty_cells(self, sample: Sample) -> bool:
        columns = self.points(sample.points).T
        return prod(len(np.unique(x)) for x in columns) > len(sample.counts)


@dataclass(frozen=True)
class Evidence:
    """Training rows whose weights count rows."""

    data: TrainingData  #: All rows.
    bulk: TrainingData  #: All rows but the point masses.
    distinct: TrainingData  #: The `bulk` without its copies, as the search sees it.
    rounding: Rounding | None = None  #: None if every repeat counts in full.
    row_weight: float = 1.0  #: The user's weight that counts as one row.
    most: float = np.inf  #: The greatest weight of a row of `distinct`.
    #: The rows that each get a component of their own.
    point_masses: Block | None = None

    @classmethod
    def in_full(cls, data: TrainingData) -> Self:
        """The rows as they are, with no regard to copies."""
        return cls(data, data, data)

    @property
    def n_masses(self) -> int:
        return len(self.point_masses.weights) if self.point_masses else 0

    def of_other(self, data: TrainingData) -> "Evidence":
        """The evidence in other rows, under the same `rounding`."""
        if self.rounding is None:
            return self.in_full(data)
        return weigh(data, self.rounding.sample(data), self.rounding).evidence


class Weighed(NamedTuple):
    """What `weigh` finds. The samples have the same rows."""

    evidence: Evidence
    bulk: Sample  #: A sample with the weights of `Evidence.bulk`.
    distinct: Sample  #: The same rows, with the weights of `Evidence.distinct`.


def _listed_weight(data: TrainingData) -> float:
    """The weight that stands for one row, judged only by how the rows are listed.

    If all weights are equal, it is that weight. If heavy rows are listed repeatedly, it
    is the mean weight, because a table of counts would list each row once. Otherwise it
    is 1.
    """
    mean = data.total / data.n_rows
    if np.isclose(mean, data.least, rtol=1e-9):
        return max(data.least, 1)
    is_heavy = data.least > 1 or mean > COMPARABLE
    return mean if is_heavy and data.n_rows > 2 * data.n_distinct else 1.0


def _typical_weight(sample: Sample, explained: Array, rounding: Rounding) -> float:
    """The weight that stands for one row, judged by the weights that
    chance `explained`.

    If most weights are unexplained, it is their median. In a histogram it is 1. But
    true counts are whole, and fall to about 1 before cells become empty. Weights that
    do not are a multiple of counts, and their lower quartile is taken.
    """
    _, counts, inflation = sample
    if len(counts) <= COMPARABLE**2 and not np.any(counts % 1):
        return 1.0  # A few whole weights are taken for counts.
    unexplained = np.where(counts > np.maximum(explained, 1), counts, 1)
    weight = quantile(unexplained, inflation, 0.5)
    if weight > 1 or counts.min() <= COMPARABLE:
        return weight
    has_empty = not explained.all() or rounding.has_empty_cells(sample)
    return quantile(counts, inflation, 0.25) if has_empty or np.any(counts % 1) else 1.0


def _stands_apart(sample: Sample, rounding: Rounding) -> Array:
    """Mark the heavy rows whose nearest neighbour is far beyond the usual distance.

    Distances are taken between standardised rows, in which a gap is the mean.
    """
    _, counts, inflation = sample
    usual = COMPARABLE**2 * quantile(counts, inflation, 1 - LEAST_MASS)
    heavy = counts >= max(usual, LEAST_MASS * (counts @ inflation))
    if heavy.any():
        points, others = rounding.points(sample.points), np.flatnonzero(~heavy)
        scaler = StandardScaler(with_mean=False).set_output(transform="default")
        if not sparse.issparse(points):
            points = np.nan_to_num(points - known_mean(points, 1.0 - heavy))
        points = scaler.fit(points[others]).transform(points)
        search = NearestNeighbors().fit(points[others])
        some = points[others[:: 1 + len(others) // PILOT_ROWS]]
        nearest = search.kneighbors(points[np.flatnonzero(heavy)], 1)[0][:, 0]
        usual = np.quantile(search.kneighbors(some, 2)[0][:, 1], 1 - LEAST_MASS)
        heavy[heavy] = nearest > COMPARABLE * usual
    return heavy


def _without_copies(counts: Array, explained: Array, length: float) -> Array:
    """Cut each weight down to 1 or to what chance `explained`, but keep
    harmless copies.

    A component of one row saves at most the `length` of that row for each copy, and
    costs at least ``2 log N``. So ``1 + 2 log N / length`` copies are harmless. Within
    that bound every row gets at least the mean number of copies, which evens out a
    bootstrap resample.
    """
    copies = np.maximum(counts / np.maximum(explained, 1), 1)
    kept = counts / copies
    shared = kept @ np.minimum(copies, COMPARABLE) / kept.sum()
    harmless = 1 + 2 * np.log1p(kept.sum()) / max(length, 1)
    return kept * np.minimum(np.maximum(copies, shared), harmless)


def _in_rows(row_weight: float, weights: Array) -> Array:
    """``weights / row_weight``, free of the rounding error that would spoil a count."""
    counts = weights / row_weight
    is_whole = np.isclose(counts, np.rint(counts), 1e-12, 0)
    return np.where(is_whole, np.rint(counts), counts)


def _changed(
    data: TrainingData, rounding: Rounding, sample: Sample, counts: Array, most: float
) -> TrainingData:
    """Give the rows of the `sample` other `counts`, and cap all weights at `most`."""
    if np.array_equal(counts, sample.counts):
        return data
    keys, first = np.unique(rounding.keys(Rows(*sample[:2])), return_index=True)
    factors = (counts / np.maximum(sample.counts, EMPTY))[first]

    def weights(block: Block) -> Array:
        found = rounding.keys(rows_of_block(block))
        at = np.searchsorted(keys[:-1], found)
        own = np.where(keys[at] == found, factors[at], 1)
        return np.minimum(block.weights * own, most)

    return data.reweighted(weights)


def weigh(data: TrainingData, sample: Sample, rounding: Rounding) -> Weighed:
    """Find the evidence in some rows, given the `Rounding.sample` of them."""
    many = np.flatnonzero(sample.counts > 1)
    # If there is one distinct row, its copies cannot distort any other.
    if not len(many) or len(sample.counts) == 1:
        return Weighed(Evidence(data, data, data, rounding), sample, sample)
    explained, unit = np.zeros(len(sample.counts)), _listed_weight(data)
    explained[many] = COMPARABLE * rounding.adjacent(data, sample, many)
    listed = sample._replace(counts=_in_rows(unit, sample.counts))
    row_weight = unit * _typical_weight(listed, explained / unit, rounding)
    if row_weight != 1:
        data = data.reweighted(lambda block: _in_rows(row_weight, block.weights))
    sample = sample._replace(counts=_in_rows(row_weight, sample.counts))

    apart = _stands_apart(sample, rounding)
    if rounding.keeps_masses:
        explained[apart], apart[:] = np.inf, False
    masses = Block(*sample[:2]).take(np.flatnonzero(apart)) if apart.any() else None
    bulk = sample._replace(counts=sample.counts * ~apart)
    counts = _without_copies(bulk.counts, explained / row_weight, rounding.length)
    rows = _changed(data, rounding, sample, bulk.counts, np.inf)
    distinct = _changed(rows, rounding, bulk, counts, most := counts.max())
    evidence = Evidence(data, rows, distinct, rounding, row_weight, most, masses)
    return Weighed(evidence, bulk, sample._replace(counts=counts))


class Prepared(NamedTuple):
    """What preparing the rows gives to a fit."""

    evidence: Evidence
    columns: Any  #: The description that a family is made from.
    fields: dict[str, Any]  #: What the fitted model keeps beside its parameters.
