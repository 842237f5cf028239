"""Measure the columns: their centres, scales, resolutions and dependencies."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._data.evidence import Evidence
from ..._data.grid import find_step
from ..._data.sample import Sample, sketch
from ..._data.source import Block, Source
from ..._data.ties import Ties
from ..._typing import Array, Self
from .columns import Columns

_SKETCH_SIZE = 2048
#: Without a grid, the resolution in standard deviations.
FINEST_STEP = 1e-6
# Values this many typical deviations from the median do not set the scale. One
# wild row would otherwise widen every group, through the resolution.
_FAR = 1e4
# A column with less than this share of its variance unexplained is derived.
_DERIVED = 1e-11
# Below this share, what is unexplained is rounding error.
_ROUNDING = 1e-14
# The prior range of a mean is that of its column, widened by this many average gaps
# between rows, and no narrower than this many standard deviations.
_SPAN_MARGIN, _MIN_SPAN = 8.0, 4.5
# Squares of values, and of their ratios to the scale, must fit in float64.
_LARGEST, _SMALLEST, _WIDEST = 1e140, 1e-140, 1e60


class _Extent(NamedTuple):
    low: Array
    high: Array
    observed: Array  #: The weight of the entries present.
    incomplete: bool
    values: list[Array]  #: A sketch of each column.


def _extent(block: Block) -> _Extent | None:
    X, weights, _ = block.counted()
    if not len(X):
        return None
    missing = np.isnan(X)
    columns = np.ascontiguousarray(X.T)
    low, high = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    values = [sketch(column, _SKETCH_SIZE) for column in columns]
    incomplete = bool(missing[~missing.all(axis=1)].any())
    return _Extent(low, high, weights @ ~missing, incomplete, values)


def _join_extents(a: _Extent, b: _Extent) -> _Extent:
    pairs = zip(a.values, b.values)
    return _Extent(
        np.fmin(a.low, b.low),
        np.fmax(a.high, b.high),
        a.observed + b.observed,
        a.incomplete or b.incomplete,
        [sketch(np.concatenate(pair), _SKETCH_SIZE) for pair in pairs],
    )


def _power_sums(origin: Array, spread: Array, block: Block) -> Array:
    """``sum_i w_i z_ij^p`` for p = 0, 1, 2, of shape (3, d), without far values."""
    z = (block.X - origin) / spread
    inside = np.abs(z) <= _FAR
    z[~inside] = 0
    return np.array([block.weights @ inside, block.weights @ z, block.weights @ z**2])


def _gram(centre: Array, scale: Array, block: Block) -> Array:
    """The products of the complete rows ``(1, z)``, each shrunk to a bounded length.

    Shrinking keeps affine relations, and keeps a wild row from faking one.
    """
    X = block.counted().X
    z = (X[~np.isnan(X).any(axis=1)] - centre) / scale
    rows = np.column_stack([np.ones(len(z)), z])
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True) / 8, 1)
    return np.dot(rows.T, rows)


def _count_complete(block: Block) -> int:
    return int(np.sum(~np.isnan(block.counted().X).any(axis=1)))


def _weigh_redundant(columns: Columns, block: Block) -> Array:
    return block.weights @ columns.redundant(block.X)


def _independent(gram: Array, floors: Array) -> tuple[Array, Array]:
    """Mark the columns that earlier ones do not explain, by Cholesky elimination."""
    factor, left = np.zeros_like(gram), np.empty(len(gram))
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        left[j] = column[0] if column[0] > _ROUNDING * gram[j, j] else 0
        if left[j] > floors[j]:
            factor[j:, j] = column / np.sqrt(left[j])
    return left > floors, left


@dataclass(frozen=True)
class ColumnStatistics:
    """Facts about the columns that do not depend on row order or on chunking."""

    source: Source
    n_distinct: int
    extent: _Extent
    centre: Array
    deviation: Array  #: Zero for a constant column.
    step: Array
    gridded: Array  #: Marks the columns in which a grid was detected.
    #: As detected, whatever the `step`. A column without a grid has a step of 1e-6.
    detected: tuple[Ties, ...] = ()
    ties: tuple[Ties, ...] = ()  #: Those to dequantise, or none at all.
    sample: Sample | None = None  #: The rows that those were detected in.

    @cached_property
    def _dependencies(self) -> tuple[Array, Array, Array, Array] | None:
        """Among the varying columns: which are free, and the others' regressions."""
        varying = np.flatnonzero(self.deviation)
        n_rows = self.n_distinct
        if self.extent.incomplete:
            n_rows = min(n_rows, self.source.reduce(_count_complete, np.add) or 0)
        if len(varying) < 2 or n_rows <= len(varying) + 1:
            return None
        scale = np.where(self.deviation > 0, self.deviation, 1)
        gram = self.source.reduce(partial(_gram, self.centre, scale), np.add)
        kept = np.concatenate([[0], varying + 1])
        gram = gram[np.ix_(kept, kept)] / gram[0, 0]
        floors = np.concatenate([[0], self._float32_error[varying] + _DERIVED])
        free, left = _independent(gram, floors)
        # A column that varies only in incomplete rows is not determined by others.
        unjudged = np.diag(gram) - gram[0] ** 2 <= floors
        derived = ~free & ~unjudged
        if not derived.any():
            return None
        fit = np.zeros((derived.sum(), len(gram)))
        solved = np.linalg.solve(gram[np.ix_(free, free)], gram[np.ix_(free, derived)])
        fit[:, free] = solved.T
        slopes = fit[:, ~derived][:, 1:]
        slopes[slopes**2 < floors[derived, None] / len(gram)] = 0
        return derived[1:], slopes, fit[:, 0], left[derived]

    @property
    def _float32_error(self) -> Array:
        """The standardised variance that storage as float32 can add to a relation."""
        with np.errstate(over="ignore"):
            narrow = [np.all(v == v.astype(np.float32)) for v in self.extent.values]
        whole = [np.array_equal(v, np.rint(v)) for v in self.extent.values]
        size = np.abs(self.centre) / np.where(self.deviation, self.deviation, np.inf)
        rounded = np.array(narrow) & ~np.array(whole)
        return np.full(len(size), min(np.sum((1.2e-7 * size * rounded) ** 2), 1e-6))

    def columns(self, *, common_scale: bool, correlated: bool) -> Columns:
        """Decide how a structure sees the columns."""
        varying = np.flatnonzero(self.deviation)
        scale = np.where(self.deviation > 0, self.deviation, self.step)
        if not varying.size:  # One distinct row: its measurement cell is the model.
            scale = np.full_like(scale, scale.max()) if common_scale else scale
            return Columns.plain(self.centre, scale, self.step)
        if common_scale:
            scale[varying] = np.sqrt(np.mean(scale[varying] ** 2))
        none, n = np.empty(0), len(varying)
        found = correlated and self._dependencies
        independent = np.zeros(n, dtype=bool), np.empty((0, n)), none, none
        derived, slopes, intercepts, left = found or independent
        constant = np.flatnonzero(self.deviation == 0)
        aside = np.concatenate([constant, varying[derived]])
        residuals = (self.step / scale)[aside] ** 2 / 12
        residuals[len(constant) :] += left
        return Columns(
            self.centre,
            scale,
            self.step,
            varying[~derived],
            constant,
            varying[derived],
            slopes,
            intercepts,
            residuals,
            self.ties,
        )

    def counted_as(self, evidence: Evidence) -> Self:
        """The statistics of the same rows, with the weights of the `evidence`."""
        extent = self.extent._replace(observed=evidence.count(self.extent.observed))
        return replace(self, source=evidence.data.cheapest, extent=extent)

    def of_part(self, source: Source) -> Self:
        """The same columns, for some of the rows."""
        own = source.reduce(_extent, _join_extents)
        extent = self.extent._replace(observed=own.observed)
        return replace(self, source=source, extent=extent)

    def redundant(self, columns: Columns) -> Array:
        """The weight of the entries, in each column set aside, that others give."""
        if not (self.extent.incomplete and columns.derived.size):
            return self.extent.observed[columns.aside]
        return self.source.reduce(partial(_weigh_redundant, columns), np.add)

    def log_volume(self, columns: Columns) -> float:
        """The log volume of the box that the means lie in, in standardised units.

        The bare range of a few rows, or of flat columns, is so narrow that in many
        columns it would be cheapest to give every row a component.
        """
        low, high, observed, _, _ = self.extent
        span = (high - low) * (1 + _SPAN_MARGIN / np.maximum(observed, 1))
        span = np.maximum(span, _MIN_SPAN * self.deviation)
        span = np.maximum(span, self.step)
        return float(np.log(span / columns.scale)[columns.active].sum())


def check_observed(observed: Array, names: Array) -> None:
    """Refuse columns whose known entries have no weight."""
    if (empty := observed == 0).any():
        raise ValueError(
            f"Column {', '.join(map(repr, names[empty].tolist()))} "
            "of X is empty: it has "
            "only missing values (NaN) in the rows that carry weight. Drop it."
        )


def check_extent(low: Array, high: Array, observed: Array, names: Array) -> None:
    """Refuse columns that are empty, or whose squares are too large."""
    check_observed(observed, names)
    _check_scale(np.maximum(-low, high) > _LARGEST, names, "too large")


def check_spread(varying: Array, spread: Array, names: Array) -> None:
    """Refuse columns that vary by so little that their squares are too small."""
    _check_scale(varying & (spread < _SMALLEST), names, "too close together")


def _check_scale(bad: Array, names: Array, fault: str) -> None:
    if bad.any():
        raise ValueError(
            f"The values in column {names[bad].tolist()[0]!r} "
            f"of X are {fault} for their "
            "variance to fit in float64. Rescale the column, or remove extreme rows."
        )


def _robust_frame(extent: _Extent) -> tuple[Array, Array]:
    """The median of each column's distinct values, and their typical deviation."""
    origin, spread = np.empty((2, len(extent.values)))
    for j, values in enumerate(extent.values):
        n = len(values)
        origin[j] = values[(n - 1) // 2] / 2 + values[n // 2] / 2
        spread[j] = np.sort(np.abs(values - origin[j]))[(2 * n) // 3] or 1.0
    return origin, spread


def measure_spreads(source: Source, n_distinct: int, names: Array) -> ColumnStatistics:
    """Find the columns' centres and scales in two passes, and take none for a grid."""
    extent = source.reduce(_extent, _join_extents)
    check_extent(extent.low, extent.high, extent.observed, names)
    origin, spread = _robust_frame(extent)
    varying = extent.high > extent.low
    check_spread(varying, spread, names)
    span = extent.high - extent.low
    _check_scale(span > _WIDEST * spread, names, "too widely spread")

    sums = source.reduce(partial(_power_sums, origin, spread), np.add)
    mean = sums[1] / sums[0]
    # The floor is for weights so uneven that one row has all of the mass.
    variance = np.maximum(sums[2] / sums[0] - mean**2, 1e-12)
    deviation = varying * spread * np.sqrt(variance)
    step = FINEST_STEP * np.where(varying, deviation, 1)
    centre, gridded = origin + spread * mean, np.zeros(len(step), dtype=bool)
    return ColumnStatistics(
        source, n_distinct, extent, centre, deviation, step, gridded
    )


def measure_columns(source: Source, n_distinct: int, names: Array) -> ColumnStatistics:
    """Find their steps too."""
    stats = measure_spreads(source, n_distinct, names)
    grid = np.array([find_step(np.diff(each)) or 0.0 for each in stats.extent.values])
    return replace(stats, step=np.maximum(grid, stats.step), gridded=grid > 0)
