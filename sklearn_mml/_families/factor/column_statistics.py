"""Measure any number of columns, dense or sparse, without a loop over them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.adjacency import nothing_adjacent
from ..._data.evidence import Evidence
from ..._data.rows import Rows, Streamed
from ..._data.sample import Sample, draw_distinct, hash_keys
from ..._data.source import ArraySource, Block, Source
from ..._data.training import TrainingData
from ..._em.values import EMPTY
from ..._typing import Array, Matrix
from ..gaussian.column_statistics import FINEST_STEP, check_extent, check_spread
from .principal import Deviations

# A row is wild if its squared standardised length is this many times the median.
_WILD = 100.0


class Measures(NamedTuple):
    """Facts about the d columns of some rows. Arrays have the shape (d,)."""

    observed: Array  #: The weight of the entries present.
    sums: Array
    nonzero: Array  #: The weight of those that are not zero.
    fractional: Array  #: Marks the columns with a value that is not whole.
    low: Array
    high: Array
    least: Array  #: The least absolute value but zero, or infinity.

    @property
    def ranges(self) -> Array:
        return np.nan_to_num(self.high - self.low)

    @property
    def centre(self) -> Array:
        """The mean. That of a constant is exact, and that of no entries zero."""
        means = self.sums / np.maximum(self.observed, EMPTY)
        return np.where(self.high == self.low, self.low, means)


def _measure(block: Block) -> Measures | None:
    X, weights, _ = block.counted()
    if not len(weights):
        return None
    if sparse.issparse(X):
        observed = np.full(X.shape[1], weights.sum())
        low, high = (end(axis=0).toarray().ravel() for end in (X.min, X.max))
        least = np.full(X.shape[1], np.inf)
        np.minimum.at(least, X.indices, np.abs(X.data))
    else:
        observed = weights @ ~np.isnan(X)
        low, high = np.fmin.reduce(X), np.fmax.reduce(X)
        X = np.nan_to_num(X)
        least = np.abs(X).min(axis=0, where=X != 0, initial=np.inf)
    fractional = weights @ abs(X - np.rint(X)) > 0
    nonzero = weights @ (X != 0)
    with np.errstate(over="ignore", invalid="ignore"):  # Such values are refused.
        return Measures(observed, weights @ X, nonzero, fractional, low, high, least)


def _join(a: Measures, b: Measures) -> Measures:
    joins = np.add, np.add, np.add, np.logical_or, np.fmin, np.fmax, np.fmin
    return Measures(*(join(x, y) for join, x, y in zip(joins, a, b)))


def measure(source: Source, names: Array) -> Measures:
    """Pass over the rows, and refuse columns that cannot be modelled."""
    found = source.reduce(_measure, _join)
    check_extent(found.low, found.high, found.observed, names)
    check_spread(found.ranges > 0, found.ranges, names)
    return found


def without_wild_rows(X: Matrix, weights: Array) -> tuple[Array, Measures]:
    """The weights with those of wild rows at zero, and the measures of the others.

    One row of a code such as 999999 would otherwise set the scale of every column.
    """
    while True:
        found = ArraySource(X, weights).reduce(_measure, _join)
        rows = Deviations.of(X, found.centre, weights)
        squares = rows.squares(weights)
        with np.errstate(over="ignore", invalid="ignore"):  # In rows that are left out.
            sizes = rows.row_squares(1 / np.where(squares > 0, squares, np.inf))
        typical = np.median(sizes[weights > 0])
        if not (typical and np.any(wild := (sizes > _WILD * typical) & (weights > 0))):
            return weights, found
        weights = weights * ~wild


def find_steps(measures: Measures) -> Array:
    """The resolution of each column.

    It is one for whole numbers, and else a millionth of the range. A column of mostly
    zeros is another matter: cells of one would drown rare counts, and the finest would
    let the rarest dominate. Its cells add the variance that its least value would have
    at the median rate p of such columns, so its step is ``least * sqrt(12 p)`` at most.
    """
    span = measures.ranges
    finest = FINEST_STEP * np.where(span > 0, span, 1)
    step = np.where(measures.fractional, finest, np.maximum(finest, 1))
    rates = measures.nonzero / np.maximum(measures.observed, EMPTY)
    if (rare := (rates > 0) & (rates < 0.5)).any():
        share = min(np.sqrt(12 * np.median(rates[rare])), 1)
        step[rare] = np.maximum(share * measures.least, finest)[rare]
    return step


def _keys(rows: Rows) -> Array:
    return hash_keys(rows.points)


def sample_of(data: TrainingData) -> Sample:
    """All distinct rows, or as many as the search can hold."""
    if data.loaded is None:
        return draw_distinct(
            Streamed(data.source, data.support.rows), _keys, data.limit
        )
    return Sample(*data.loaded[:2], np.ones(data.n_distinct))


def weigh(data: TrainingData) -> tuple[Sample, Evidence]:
    """A sample, whose counts are evidence, and that of all rows.

    Wide rows do not recur by chance, so no cells adjoin.
    """
    sample, rows = sample_of(data), Streamed(data.cheapest, data.support.rows)
    evidence = Evidence.of(data, sample, rows, nothing_adjacent, by_column=False)
    return sample._replace(counts=evidence.count(sample.counts)), evidence
