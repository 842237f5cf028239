"""Decide how each column of a table is modelled."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._data.adjacency import along_columns
from ..._data.constraints import Constraints
from ..._data.evidence import Cells, Evidence, without_copies
from ..._data.grid import on_grid
from ..._data.rows import Rows, Streamed
from ..._data.sample import Sample
from ..._data.source import Block, Changed, Source
from ..._data.ties import COMPARABLE, Tally, anchors, find_ties, grid_widths
from ..._data.training import NUMBERS, TrainingData, needs_factors
from ..._em.values import EMPTY
from ..._typing import Array, Self
from ..factor.analysis import FactorAnalysis, Request
from ..factor.column_statistics import measure, weigh
from ..gaussian.cells import reaches, sample_rows, with_cells
from ..gaussian.column_statistics import ColumnStatistics, measure_columns
from .layout import Layout
from .numbers import Numbers
from .powers import choose_powers

# A point mass holds at least this share of its column, and so many rows.
_LEAST_MASS, _LEAST_MASS_ROWS = 0.02, 5
# Zero is a point mass already if it is this many times as frequent as its neighbours.
_ZERO_EXCESS = 2.0
# All levels of a category adjoin each other.
_ANY_LEVEL = 1e100


def _point_masses(tally: Tally) -> Array:
    """Anchors, and values far more frequent than their neighbours and on no grid."""
    values, counts, frequencies = tally
    excess = frequencies / np.maximum(tally.beside().max(axis=0), EMPTY)
    lone = (excess > COMPARABLE**2) & ~grid_widths(tally)[1]
    zero = (values == 0) & (excess > _ZERO_EXCESS)
    common = frequencies >= _LEAST_MASS * frequencies.sum()
    found = values[(lone | zero) & common & (counts >= _LEAST_MASS_ROWS)]
    return np.union1d(found, anchors(tally))


def has_point_masses(x: Array) -> bool:
    """Whether a column of three or more values has any."""
    tally = Tally.plain(x)
    return len(tally.values) > 2 and bool(len(_point_masses(tally)))


def _heaps(tally: Tally, step: float) -> Array:
    """The tied values, their cells' widths and their shares of those, widest first."""
    values, widths, _, _ = find_ties(tally, step)
    before = np.append(0, tally.frequencies.cumsum())
    ends = values + np.array([[-0.5], [0], [0.5]]) * widths
    first, own, last = np.searchsorted(tally.values, ends)
    in_bins = before[np.maximum(last, own + 1)] - before[first]
    shares = tally.frequencies[own] / in_bins
    return np.array([values, widths, shares])[:, np.argsort(-widths, kind="stable")]


def _numbers(
    raw: ColumnStatistics, sample: Sample, distinct: Array, j: int
) -> Numbers | None:
    """Describe a numeric column, unless it has too few values for a density.

    `distinct` is the sample's weights without copies. The copies of one row must not
    make a point mass of each of its values, unless that is zero.
    """
    values, step, gridded = raw.extent.values[j], raw.step[j], raw.gridded[j]
    if np.array_equal(values, np.rint(values)) and step < 2**40:
        step, gridded = max(np.rint(step), 1), True
    x = sample.points[:, j]
    counts = np.where(x == 0, sample.counts, distinct)
    weights = counts, sample.inflation
    masses = _point_masses(Tally.of(x, *weights, step))
    ends = [raw.extent.low[j], raw.extent.high[j]]
    others = np.setdiff1d(np.concatenate([values, ends, x[~np.isnan(x)]]), masses)
    if len(others) < 2 or len(others) + len(masses) < 3:
        return None
    rest = Tally.of(np.where(np.isin(x, masses), np.nan, x), *weights, step)
    heaps = _heaps(rest, step)
    # As in log(1 + x), a zero is moved to where the next value is.
    shift = others[1] if others[0] == 0 else 0.0
    step = float(f"{step:.10g}")
    # A few values may be off the grid, the least among them.
    offsets = np.round((others - others[0]) / step % 1, 2) % 1
    origin = others[np.argsort(offsets, kind="stable")[len(others) // 2]]
    grid = step, gridded, heaps, float(on_grid(others[0], origin, step))
    return Numbers(j, masses, others[0], others[-1], *grid, 1.0, shift)


def _distinct(columns: list[int], block: Block) -> list[Array]:
    return [np.unique(x[~np.isnan(x)]) for x in block.counted().X.T[columns]]


def _unite(a: list[Array], b: list[Array]) -> list[Array]:
    return [np.union1d(*pair) for pair in zip(a, b)]


def table_reaches(numeric: partial[Array], n_codes: int, points: Array) -> Array:
    """How far from each entry the adjoining cells lie, where codes come last."""
    return np.hstack([numeric(points), np.full((len(points), n_codes), _ANY_LEVEL)])


def _raw_reaches(raw: ColumnStatistics, categorical: Array, points: Array) -> Array:
    return np.where(categorical, _ANY_LEVEL, reaches(raw.detected, raw.gridded, points))


@dataclass(frozen=True)
class TableStatistics:
    """Facts about a table that do not depend on row order or on chunking."""

    source: Source
    n_distinct: int
    sample: Sample
    layout: Layout
    resolution: Array | None
    constraints: Constraints
    part: Source | None = None  #: The rows to fit, if they are only some of these.
    analysis: FactorAnalysis | None = None  #: That of the numbers, if they are wide.

    def with_powers(self, labels: Array) -> Self:
        """Choose the powers anew, for some groups of the sample's rows."""
        if self.analysis:
            return self
        points, counts, inflation = self.sample
        weights = counts * inflation
        numbers = choose_powers(self.layout.numbers, points, weights, labels)
        return replace(self, layout=replace(self.layout, numbers=numbers))

    def without_powers(self) -> Self:
        numbers = tuple(replace(each, power=1.0) for each in self.layout.numbers)
        return replace(self, layout=replace(self.layout, numbers=numbers))

    @property
    def powers(self) -> list[float]:
        return [numbers.power for numbers in self.layout.numbers]


def _layout(
    source: Source, numbers: tuple[Numbers, ...], used: Array, derived: Any = ()
) -> Layout:
    """Give levels to the `used` columns that have no `numbers`, and are not derived."""
    targets = {function.target for function in derived}
    others = targets | {each.column for each in numbers}
    coded = [j for j in np.flatnonzero(used).tolist() if j not in others]
    levels = dict(zip(coded, source.reduce(partial(_distinct, coded), _unite)))
    numbers = tuple(each for each in numbers if each.column not in targets)
    return Layout(numbers, levels, len(used), derived)


def _constraints(
    sample: Sample, categorical: Array, numbers: tuple[Numbers, ...]
) -> Constraints:
    """Those of a sample, with the grids that its `numbers` have."""
    found = Constraints.of(sample.points, sample.counts, categorical)
    origin, step = found.origin.copy(), found.step.copy()
    for each in numbers:
        origin[each.column], step[each.column] = each.origin, each.step * each.gridded
    return replace(found, origin=origin, step=step)


def _of_columns(kept: Array, block: Block) -> Block:
    return block._replace(X=block.X[:, kept])


def describe_wide(
    data: TrainingData,
    categorical: Array,
    used: Array,
    resolution: Array | None,
    names: Array,
    max_time: float | None,
) -> tuple[TableStatistics, Evidence] | None:
    """Like `describe_table`, if the columns with three or more numbers need factors.

    Those keep their own scale, and have no point masses or heaps.
    """
    if not needs_factors(int(np.sum(~categorical)), data.n_distinct):
        return None
    (sample, evidence), found = weigh(data), measure(data.cheapest, names)
    X, source = sample.points, evidence.data.cheapest
    between = np.any((found.low < X) & (found.high > X), axis=0)
    kept = np.flatnonzero(between & ~categorical)
    if not needs_factors(len(kept), data.n_distinct):
        return None
    own = Changed(source, partial(_of_columns, kept))
    given = None if resolution is None else resolution[kept]
    request = Request(names[kept], given, max_time, heavy_tails=True)
    analysis = FactorAnalysis.of(own, sample._replace(points=X[:, kept]), request)
    whole, steps = ~found.fractional[kept], analysis.subspace.step
    steps = np.where(whole, 1, steps) if given is None else steps
    each = zip(kept.tolist(), found.low[kept], found.high[kept], steps, whole.tolist())
    numbers = tuple(
        Numbers(j, np.empty(0), low, high, step, gridded, np.empty((3, 0)), low)
        for j, low, high, step, gridded in each
    )
    rows = source, data.n_distinct, sample, _layout(source, numbers, used), resolution
    constraints = _constraints(sample, categorical, numbers)
    return TableStatistics(*rows, constraints, analysis=analysis), evidence


def describe_table(
    data: TrainingData,
    categorical: Array,
    used: Array,
    resolution: Array | None,
    names: Array,
) -> tuple[TableStatistics, Evidence]:
    """Describe the `used` columns of a table, and its evidence.

    The `categorical` ones hold codes that have no order.
    """
    source = data.cheapest
    raw = measure_columns(source, data.n_distinct, names)
    sample = sample_rows(raw)
    raw = replace(with_cells(raw, sample, resolution), step=raw.step)
    adjacent = partial(along_columns, partial(_raw_reaches, raw, categorical))
    all_rows = Streamed(source, NUMBERS.rows)
    evidence = Evidence.of(data, sample, all_rows, adjacent, by_column=True)
    raw = raw.counted_as(evidence)
    given, sample = sample, sample._replace(counts=evidence.count(sample.counts))

    rows = Rows(sample.points, sample.counts)
    cells = Cells(adjacent, np.inf, rows.weights)
    rows = without_copies(rows, Streamed(raw.source, NUMBERS.rows), cells)
    numeric = np.flatnonzero(~categorical).tolist()
    found = [_numbers(raw, sample, rows.weights, j) for j in numeric]
    numbers = tuple(filter(None, found))
    # Survey weights are no evidence of a relation, but rows that recur are.
    counts = data.as_rows(given.counts)
    constraints = _constraints(sample._replace(counts=counts), categorical, numbers)
    if resolution is not None:
        numbers = tuple(replace(c, step=resolution[c.column]) for c in numbers)
    derived = tuple(f for f in constraints.functions if f.is_redundant)
    layout = _layout(source, numbers, used, derived)
    rest = layout, resolution, constraints
    stats = TableStatistics(raw.source, raw.n_distinct, sample, *rest)
    return stats.with_powers(np.zeros(len(sample.counts))), evidence
