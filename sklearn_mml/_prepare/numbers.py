"""Prepare rows of numbers: their evidence, and each column's scale, step and ties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import repeat
from operator import add
from typing import Any, NamedTuple

import numpy as np

from .._data.sample import Sample
from .._data.source import Block, Source
from .._data.training import TrainingData
from .._utils import EMPTY, Array
from .columns import Columns
from .limits import Limits
from .measures import Measures, check_spread, measure, robust_scale
from .relations import Linear, find_linear
from .steps import FINEST_STEP, grid_step, wide_steps
from .ties import Tally, Ties, find_ties, shared_anchors
from .weights import ColumnRounding, Evidence, Prepared, Rounding, Weighed, weigh

# Values this many typical deviations from the median do not set the scale. One
# wild row would otherwise widen every group, through the resolution.
_FAR = 1e4
# The prior range of a mean is ``max(range * (1 + 8 / n), 4.5 sd)``, for a column of n
# entries.
_SPAN_MARGIN, _MIN_SPAN = 8.0, 4.5

#: Gives the step of an uneven grid at each of some values.
Grid = Callable[[Array], Array]


@dataclass(frozen=True)
class Numeric:
    """What a family is told of numeric columns. Arrays have the shape (n_features,)."""

    source: Source  #: The rows, without their copies.
    sample: Sample  #: A sample of the `source`.
    measures: Measures
    centre: Array
    deviation: Array  #: Zero for a constant column.
    step: Array
    ties: tuple[Ties, ...] = ()  #: The ties of each column, or () if no column has any.

    @cached_property
    def _relations(self) -> list[Linear]:
        varying = np.flatnonzero(self.deviation)
        return find_linear(self.sample.points, varying, self.source)

    def columns(self, *, common_scale: bool, correlated: bool) -> Columns:
        """The `Columns` for a covariance structure.

        A spherical one needs a `common_scale`. A `correlated` one sets linear relations
        aside.
        """
        varying = self.deviation > 0
        scale = np.where(varying, self.deviation, self.step)
        if not varying.any():  # With one distinct row, the model is that row's cell.
            scale = np.full_like(scale, scale.max()) if common_scale else scale
            return Columns.plain(self.centre, scale, self.step)
        if common_scale:
            scale[varying] = np.sqrt(np.mean(scale[varying] ** 2))
        columns = replace(Columns.plain(self.centre, scale, self.step), ties=self.ties)
        return columns.without(~varying, self._relations if correlated else [])

    def log_volume(self, columns: Columns) -> float:
        """The log volume of the box that the means lie in, in standardised units.

        The box is wider than the columns' ranges. With the bare ranges, a mean in many
        columns would be so cheap that every row got a component of its own.
        """
        n = np.maximum(self.measures.observed, 1)
        span = self.measures.ranges * (1 + _SPAN_MARGIN / n)
        span = np.max([span, _MIN_SPAN * self.deviation, self.step], axis=0)
        return float(np.log(span / columns.scale)[columns.active].sum())


def _power_sums(origin: Array, spread: Array, block: Block) -> Array:
    """``sum_i w_i z_ij^p`` for p = 0, 1, 2, of shape (3, d), without far values."""
    z = (block.X - origin) / spread
    inside = np.abs(z) <= _FAR
    z[~inside] = 0
    return np.array([block.weights @ inside, block.weights @ z, block.weights @ z**2])


def _with_ends(sample: Sample, measures: Measures) -> Array:
    """The sample's points, and the ends of each column, which a sample may lack."""
    return np.vstack([sample.points, measures.low, measures.high])


def standardise(
    source: Source, sample: Sample, measures: Measures, grid: Array, names: Array
) -> Numeric:
    """Find the centres and scales of columns whose `grid` steps are known, or zero."""
    origin, spread = robust_scale(_with_ends(sample, measures))
    check_spread(measures.ranges, spread, names)
    sums = source.reduce(partial(_power_sums, origin, spread), add)
    mean, squares = sums[1:] / np.maximum(sums[0], EMPTY)
    # The floor is for weights so uneven that one row has all of the mass.
    variance = np.maximum(squares - mean**2, FINEST_STEP**2)
    deviation = (measures.ranges > 0) * spread * np.sqrt(variance)
    step = np.maximum(grid, FINEST_STEP * np.where(deviation, deviation, 1))
    return Numeric(source, sample, measures, origin + spread * mean, deviation, step)


def with_ties(
    numeric: Numeric, sample: Sample, grids: Sequence[Grid | None] = ()
) -> Numeric:
    """Find the ties in a `sample` of the rows that the final EM sees.

    `grids` has the steps of any columns that are known to be rounded unevenly. In a
    single column a heap is not spread, as it takes only one component.
    """
    tallies = [Tally.of(sample, j, step) for j, step in enumerate(numeric.step)]
    each = zip(tallies, numeric.step, grids or repeat(None), shared_anchors(tallies))
    find = partial(find_ties, spread_heaps=bool(np.sum(numeric.deviation > 0) > 1))
    ties = tuple(
        find(tally, step, grid(tally.values) if grid else 0.0).unbounded_at(anchors)
        for tally, step, grid, anchors in each
    )
    return replace(numeric, ties=ties * any(len(each.values) for each in ties))


class Surveyed(NamedTuple):
    """What `survey` finds: the evidence in the rows, and the columns' grids."""

    weighed: Weighed
    measures: Measures  #: Their `observed` weights are in rows.
    grid: Array  #: (n_features,) the detected steps, or zero.


def survey(
    data: TrainingData, measures: Measures, least_steps: Any, keeps_masses: bool = False
) -> Surveyed:
    """Find the columns' steps, and from those the evidence in the rows.

    `least_steps` are the steps that are known beforehand: zero for none, and infinity
    for a category. None means wide rows, which do not coincide by chance.
    """
    sample = Rounding(np.inf).sample(data)
    if least_steps is None:
        grid = wide_steps(measures)
        rounding = Rounding(np.log1p(measures.ranges / grid).sum())
    else:
        points = _with_ends(sample, measures)
        grid, spread = np.array(list(map(grid_step, points.T))), robust_scale(points)[1]
        finest = np.maximum(grid, FINEST_STEP * spread)
        length = np.log1p(12 * (spread / finest) ** 2) @ (measures.ranges > 0) / 2
        rounding = ColumnRounding(length, steps=np.maximum(grid, least_steps))
    weighed = weigh(data, sample, replace(rounding, keeps_masses=keeps_masses))
    observed = measures.observed * weighed.evidence.bulk.total / data.total
    return Surveyed(weighed, measures._replace(observed=observed), grid)


def prepare_numbers(
    data: TrainingData, names: Array, resolution: Array | None, *, in_full: bool = False
) -> Prepared:
    """Prepare rows of numbers.

    A given `resolution` replaces the detected steps and ties.

    `in_full` counts every repeat and treats no ties, as Kasarapu & Allison (2015) do.
    """
    known = np.zeros(len(names)) if resolution is None else resolution
    measured = measure(data.cheapest, names)
    (evidence, bulk, sample), measures, grid = survey(data, measured, known)
    if in_full:
        evidence, measures = Evidence.in_full(data), measured
    numeric = standardise(evidence.distinct.cheapest, sample, measures, grid, names)
    if resolution is not None:
        numeric = replace(numeric, step=resolution)
    elif not in_full:
        numeric = with_ties(numeric, bulk)
    return Prepared(evidence, numeric, {"limits": Limits.of(sample, measures)})


def of_some_rows(whole: Prepared, data: TrainingData) -> Prepared:
    """Prepare part of the rows of a `whole`, such as one class, under its decisions.

    The part has its own evidence, and its own ranges for the prior of the means.
    """
    if isinstance(columns := whole.columns, Numeric):
        columns = replace(columns, measures=measure(data.cheapest))
    return Prepared(whole.evidence.of_other(data), columns, whole.fields)
