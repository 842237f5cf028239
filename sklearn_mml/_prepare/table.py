"""Prepare a table: its evidence, and the `Encoding` of its columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import add
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._data.source import Block, Changed, Source
from .._data.training import TrainingData, needs_factors
from .._utils import Array, Self
from .encoding import Encoding
from .limits import Limits, Ranges, find_orders
from .measures import measure, robust_scale
from .numbers import Numeric, Surveyed, standardise, survey, with_ties
from .powers import Numbers, choose_powers, code_of
from .relations import Lookup, find_relations
from .steps import FINEST_STEP, on_grid
from .ties import Tally, find_ties, point_masses
from .weights import Prepared, Weighed
from .wide import Wide


def _heaps(tally: Tally, step: float) -> Array:
    """A (3, n) array of each tied value, its cell's width, and its
    share of that cell.
    """
    values, widths, _ = find_ties(tally, step)
    before = np.append(0, tally.frequencies.cumsum())
    ends = values + np.array([[-0.5], [0], [0.5]]) * widths
    first, own, last = np.searchsorted(tally.values, ends)
    in_bins = before[np.maximum(last, own + 1)] - before[first]
    shares = tally.frequencies[own] / in_bins
    return np.array([values, widths, shares])[:, np.argsort(-widths, kind="stable")]


def _numbers(surveyed: Surveyed, j: int, *, has_masses: bool) -> Numbers:
    """Describe a numeric column on its own scale."""
    (_, bulk, distinct), measures, grid = surveyed
    # The copies of one row must not make a point mass of each of its values.
    masses = point_masses(Tally.of(distinct, j, grid[j]))[: None if has_masses else 0]
    tally = Tally.of(bulk, j, grid[j])
    rest = Tally(*(each[code_of(masses, tally.values, -1) < 0] for each in tally))
    others = np.union1d(rest.values, [measures.low[j], measures.high[j]])
    others = others[code_of(masses, others, -1) < 0]
    finest = FINEST_STEP * robust_scale(others[:, None])[1][0]
    step = float(f"{max(grid[j], finest):.10g}")
    # A few values may be off the grid, the least among them.
    offsets = np.round((others - others[0]) / step % 1, 2) % 1
    origin = others[np.argsort(offsets, kind="stable")[len(others) // 2]]
    origin = float(on_grid(others[0], origin, step))
    rounding = step, bool(grid[j]), _heaps(rest, step), origin
    # As in log(1 + x), a zero is moved to where the next value is.
    shift = others[1] if others[0] == 0 else 0.0
    return Numbers(j, masses, others[0], others[-1], *rounding, shift)


def _with_levels(encoding: Encoding, coded: Array, source: Source) -> Encoding:
    """Give codes to the columns that a mask calls `coded`, and to the one-hot sets."""
    columns = np.flatnonzero(np.append(coded, [True] * len(encoding.one_hot))).tolist()

    def distinct(block: Block) -> list[Array]:
        each = encoding.widened(block.counted().X).T[columns]
        return [np.unique(x[~np.isnan(x)]) for x in each]

    values = source.reduce(distinct, lambda a, b: list(map(np.union1d, a, b)))
    return replace(encoding, levels=dict(zip(columns, values)))


def _indicators(encoding: Encoding, sample: Sample) -> Iterator[Lookup]:
    """The relation of each one-hot column to the code of its set."""
    X = encoding.widened(sample.points)
    for j, run in enumerate(encoding.one_hot, encoding.n_features):
        codes = encoding.levels[j]
        counts = 1 + sample.counts @ (X[:, [j]] == codes)
        for i, target in enumerate(run):
            yield Lookup([j], target, codes, codes, (codes == i) * 1.0, counts)


@dataclass(frozen=True)
class TableColumns:
    """What a table's family is made from."""

    source: Source  #: The rows that the numbers' scales are measured on.
    weighed: Weighed
    encoding: Encoding
    has_resolution: bool  #: Whether the user gave the steps, so that there are no ties.
    #: The numeric columns that others determine. The search's `encoding` leaves them
    #: out.
    targets: tuple[Numbers, ...] = ()
    wide: Any = None  #: The description of the numbers, if they are wide.

    @cached_property
    def numeric(self) -> Numeric:
        """The description of the transformed numbers."""
        numbers, transformed = self.encoding.numbers, self.encoding.transformed
        source = Changed(self.source, lambda b: b._replace(X=transformed(b.X)))
        points = transformed(self.weighed.bulk.points)
        bulk, distinct = (each._replace(points=points) for each in self.weighed[1:])
        grid = np.array([n.step * n.gridded * (n.power == 1) for n in numbers])
        names = np.array([each.column for each in numbers])
        found = standardise(source, distinct, measure(source), grid, names)
        if self.has_resolution:  # A given step holds at a column's centre.
            steps = [each.step_at(z) for each, z in zip(numbers, found.centre)]
            return replace(found, step=np.array(steps))
        grids = [n.step_at if n.gridded and n.power != 1 else None for n in numbers]
        return with_ties(found, bulk, grids)

    @cached_property
    def level_counts(self) -> Array:
        """The weight at each level of each coded column, end to end."""
        encoding, sizes = self.encoding, self.encoding.sizes

        def count(block: Block) -> Array:
            codes = encoding.encode(block.X)[:, len(encoding.numbers) :]
            at = np.fmin(codes + sizes.cumsum() - sizes, sizes.sum()).astype(np.intp)
            weights = block.weights.repeat(len(sizes))
            return np.bincount(at.ravel(), weights, sizes.sum() + 1)

        return self.weighed.evidence.bulk.cheapest.reduce(count, add)[:-1]

    def with_powers(self, labels: Array | None) -> Self:
        """Choose the powers for labelled groups of the sample. None means no powers."""
        numbers, (X, counts, inflation) = self.encoding.numbers, self.weighed.distinct
        if labels is None:
            numbers = tuple(replace(each, power=1.0) for each in numbers)
        else:
            numbers = choose_powers(numbers, X, counts * inflation, labels)
        return replace(self, encoding=replace(self.encoding, numbers=numbers))


def _wide_numbers(
    surveyed: Surveyed, kept: Array, resolution: Array | None
) -> tuple[Wide, tuple[Numbers, ...]]:
    """Describe the numbers of a wide table.

    They have no powers, point masses or heaps.
    """
    sample, measures = surveyed.weighed.distinct, surveyed.measures
    given = None if resolution is None else resolution[kept]
    own = sample._replace(points=sample.points[:, kept])
    wide = Wide.of(own, measures.observed[kept], given)
    whole = ~measures.fractional[kept]
    steps = np.where(whole & (given is None), 1, wide.step)
    ends = measures.low[kept], measures.high[kept]
    each = zip(kept.tolist(), *ends, steps, whole.tolist())
    return wide, tuple(
        Numbers(j, np.empty(0), low, high, step, gridded, np.empty((3, 0)), low, 0.0)
        for j, low, high, step, gridded in each
    )


def prepare_table(
    data: TrainingData, names: Array, resolution: Any, nominal: Array, used: Array
) -> Prepared:
    """Prepare the `used` columns of a table, of which the `nominal` ones hold codes.

    Nominal columns, constants and indicators are modelled as categories. Every other
    column is a number.
    """
    measures = measure(data.cheapest, names, used)
    is_flag = ~measures.fractional & (measures.low == 0) & (measures.high == 1)
    is_number = ~nominal & ~is_flag & (measures.ranges > 0)
    is_wide = needs_factors(is_number.sum(), data.n_distinct)
    known = np.where(nominal, np.inf, 0 if resolution is None else resolution)
    surveyed = survey(data, measures, None if is_wide else known, keeps_masses=True)
    evidence, bulk, sample = surveyed.weighed

    one_hot, relations, others = find_relations(*bulk[:2], nominal, is_wide=is_wide)
    counted_once = [each.target for each in relations] + [j for s in one_hot for j in s]
    is_free = used & ~np.isin(np.arange(len(used)), counted_once)
    kept, wide = np.flatnonzero(is_free & is_number), None
    if is_wide:
        wide, numbers = _wide_numbers(surveyed, kept, resolution)
    else:
        numbers = tuple(_numbers(surveyed, j, has_masses=True) for j in kept.tolist())
    formulas = [each.target for each in relations if not isinstance(each, Lookup)]
    targets = tuple(_numbers(surveyed, j, has_masses=False) for j in formulas)
    if resolution is not None:
        numbers = tuple(replace(n, step=resolution[n.column]) for n in numbers)

    encoding = Encoding(numbers, {}, len(used), one_hot=tuple(one_hot))
    encoding = _with_levels(encoding, is_free & ~is_number, data.cheapest)
    encoding = replace(encoding, relations=(*relations, *_indicators(encoding, sample)))
    together = np.zeros(len(sample.counts))
    targets = choose_powers(targets, sample.points, sample.weights, together)
    rows = evidence.distinct.cheapest, surveyed.weighed
    columns = TableColumns(*rows, encoding, resolution is not None, targets, wide)
    columns = columns if wide else columns.with_powers(together)

    orders = find_orders(sample.points, np.flatnonzero(is_number & (not is_wide)))
    ranges = Ranges(measures.low, measures.high, orders, tuple(others))
    fields = {"limits": Limits.of(sample, measures), "ranges": ranges}
    return Prepared(evidence, columns, fields)
