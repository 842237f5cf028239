"""Values that several rows of a column share: rounding, or point masses.

A shared value is *rounding* if it is one of a grid of such values, even or not, as
amounts that heap on thousands and logged counts are. It then stands for an interval of
its own width w. The log density of its rows is averaged over a triangle that reaches w
to either side, whose variance is ``w^2 / 6``. Any other shared value that holds many
rows is a *point mass*.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._utils import SURE, Array, Self
from .steps import SAME_VALUE

#: Frequencies within this factor of each other are comparable.
COMPARABLE = 3.0
# A tie needs so many rows. Fewer cannot pay for a component, however narrow.
_LEAST_TIE = 3
#: A point mass holds at least this share of the rows.
LEAST_MASS = 0.02
# The spacings of an uneven grid differ from one to the next by less than this factor.
# It is 1.71 at most for the logs of counts, and 2.41 for their roots.
_SIMILAR = 2.45
# A column lies on a grid if this share of its ties have similar spacings on both sides.
# By chance the share would be 0.42.
_GRID_SHARE = 2 / 3
# A stretch without rows counts as empty if
# ``-log P(no rows) > 6 + 2 log(rows nearby)``.
_EMPTY = 6.0
# The possible numbers of values of a rating scale. With under seven, too few lie
# between its ends and its middle.
_SCALE_SIZES = range(7, 102)
#: Rounding intervals adjoin if their values are at most this many widths apart.
ADJOINING = 1.5


class Ties(NamedTuple):
    """The values of one column whose cells are wider than its step."""

    values: Array  #: (n_ties,) in rising order.
    widths: Array  #: (n_ties,) the widths of their cells.
    step: float

    @classmethod
    def none(cls, step: float) -> Self:
        return cls(np.empty(0), np.empty(0), step)

    def moved(self, centre: float, scale: float) -> "Ties":
        """The ties of ``(x - centre) / scale``."""
        values, widths, step = self
        return Ties((values - centre) / scale, widths / scale, step / scale)

    def look_up(self, entries: Array, x: Array, default: float) -> Array:
        """For each of `x`, its tie's value among the (n_ties,)
        `entries`, or the `default`.
        """
        if not len(entries):
            return np.full(len(x), default)
        slack = SAME_VALUE * self.step
        at = np.searchsorted(self.values[:-1], x - slack)
        return np.where(np.abs(self.values[at] - x) <= slack, entries[at], default)

    def unbounded_at(self, values: Array) -> "Ties":
        """Give some `values` a cell of infinite width, so that they count as gaps."""
        both = np.union1d(self.values, values)
        widths = self.look_up(self.widths, both, 0.0)
        widths[np.isin(both, values)] = np.inf
        return Ties(both, widths, self.step)

    def variance(self, x: Array) -> Array:
        """The variance of each value's cell, beyond that of one step."""
        return self.look_up(self.widths**2 / 6 - self.step**2 / 12, x, 0.0)


class Tally(NamedTuple):
    """The distinct values of a column, in rising order."""

    values: Array
    counts: Array  #: The weight at each, among the rows that were looked at.
    frequencies: Array  #: The estimated weight at each, among all rows.

    @classmethod
    def of(cls, sample: Sample, j: int, step: float) -> Self:
        """Tally column `j` of a sample, which was rounded to this `step` or to none."""
        x = np.where(sample.counts > 0, sample.points[:, j], np.nan)
        order = x.argsort()[: len(x) - np.count_nonzero(np.isnan(x))]
        x, counts = x[order], sample.counts[order]
        first = np.flatnonzero(np.diff(x, prepend=-np.inf) > SAME_VALUE * step)
        each = counts, counts * sample.inflation[order]
        return cls(x[first], *(np.add.reduceat(c, first) for c in each))

    @classmethod
    def plain(cls, x: Array, weights: Array) -> Self:
        """Tally all (n,) values of a column."""
        return cls.of(Sample(x[:, None], weights, np.ones(len(x))), 0, 0.0)

    def beside(self, distance: int = 1) -> Array:
        """The (2, n_values) frequencies `distance` places below and
        above, or 0 at the ends.
        """
        out = np.zeros((2, len(self.values)))
        out[0, distance:] = self.frequencies[:-distance]
        out[1, :-distance] = self.frequencies[distance:]
        return out

    def exceeds(self, factor: float) -> Array:
        """Mark the values that are so many times as frequent as both beside them."""
        return self.frequencies > factor * self.beside().max(axis=0)

    @property
    def is_spike(self) -> Array:
        """Mark the values whose frequency jumps above both neighbours' beyond chance.

        The jump must also be twice the rise from the next neighbour out, so that the
        peak of a smooth group is no spike.
        """
        own, first = self.frequencies, self.beside()
        rise, chance = own - first, np.sqrt((own + first) * own / self.counts)
        least_rise = np.maximum(SURE * chance, 2 * (first - self.beside(2)))
        return np.all(rise > least_rise, axis=0)

    @property
    def least_comparable(self) -> Array:
        """The least frequency that is comparable to each value's.

        That is a third of the value's own frequency. For a spike it is at least the
        geometric mean of its own and its higher neighbour's, which leaves that
        neighbour out.
        """
        own = self.frequencies
        between = np.sqrt(own * self.beside().max(axis=0)) * self.is_spike
        return np.maximum(own / COMPARABLE, between)

    def mirrored(self) -> "Tally":
        return Tally(-self.values[::-1], self.counts[::-1], self.frequencies[::-1])


def _spacings_above(tally: Tally, least: Array) -> tuple[Array, Array]:
    """For each value, the distance up to the next with at least the frequency `least`.

    Also return the same distance for that next value. Either is NaN if there is none.
    Maxima over runs of 1, 2, 4, ... values let all searches advance together.
    """
    n = len(tally.values)
    runs = [np.concatenate([tally.frequencies, np.full(n + 1, np.inf)])]
    for depth in range(n.bit_length() - 1):
        runs.append(np.maximum(runs[-1][: -(1 << depth)], runs[-1][1 << depth :]))
    at = np.arange(1, n + 1)
    for depth in reversed(range(len(runs))):
        at += (runs[depth][at] < least) << depth
    spacings = np.append(tally.values, np.nan)[at] - tally.values
    return spacings, np.append(spacings, np.nan)[at]


def _similar(first: Array, second: Array) -> Array:
    return (first < _SIMILAR * second) & (second < _SIMILAR * first)


def grid_widths(tally: Tally) -> tuple[Array, Array, bool]:
    """Each value's spacing to the nearest one of comparable frequency, or NaN.

    Also mark the values that are one of three at similar spacings, and say whether so
    many ties are that the column lies on a grid.
    """
    above, next_above = _spacings_above(tally, least := tally.least_comparable)
    mirrored = _spacings_above(tally.mirrored(), least[::-1])
    below, next_below = (each[::-1] for each in mirrored)
    centred = _similar(above, below)
    regular = centred | _similar(above, next_above) | _similar(below, next_below)
    pairs = tally.frequencies**2 * (tally.counts > 1) * ~np.isnan(above + below)
    is_grid = bool(pairs @ centred > _GRID_SHARE * pairs.sum())
    return np.fmin(above, below), regular & is_grid, is_grid


def _spans_above(tally: Tally, widths: Array) -> tuple[Array, Array]:
    """For each value, the width of the rows above it that have as much
    weight as it has.

    That weight is capped at half of all other rows, so that one side or the other has
    it. The width comes from the denser half of those rows, as the other half may be a
    tail or cross a valley. It is doubled, unless empty space before the rows shows that
    the value stands apart. Also return the distance to the last of those rows.
    """
    values, frequencies = np.append(tally.values, np.nan), tally.frequencies
    through = np.cumsum(frequencies)
    wanted = np.minimum(frequencies, (through[-1] - frequencies) / 2)
    ends = (through + np.array([[0.5], [1]]) * wanted) * (1 - 1e-12)
    middle, last = np.maximum(np.searchsorted(through, ends), np.arange(1, len(values)))
    dense = 2 * np.minimum(values[middle] - values[1:], values[last] - values[middle])
    spans = np.maximum(2 * (dense - np.diff(values)), dense)
    return spans + np.append(widths, 0)[last], values[last] - tally.values


def occupied(tally: Tally, at: int | np.integer, width: float) -> float:
    """How far the rows around one value reach before an empty stretch, up to `width`.

    If k rows lie within the distance D, evenly spread rows leave the rest of a distance
    E empty with the chance ``(D / E)^k``. A tie among them counts as a few rows.
    """
    values, value = tally.values, tally.values[at]
    first, last = np.searchsorted(values, [value - width, value + width])
    others = np.delete(np.arange(first, last), at - first)
    distances = np.abs(values[others] - value)
    order = np.argsort(distances)
    k = np.minimum(tally.counts[others[order]], _LEAST_TIE).cumsum()
    distances = np.append(distances[order], width)
    nats = k * np.log(distances[1:] / distances[:-1])
    is_empty = nats > _EMPTY + 2 * np.log(np.maximum(k, 1))
    return distances[np.append(is_empty, True).argmax()]


def find_ties(
    tally: Tally, step: float, least: Array | float = 0.0, *, spread_heaps: bool = True
) -> Ties:
    """Find the cells of a column's tied values.

    The cell of a value on a grid, even or not, is as wide as the spacing to its nearest
    neighbour on that grid. No cell spans a stretch that the other rows show to be
    empty, and none is narrower than the (n_values,) known steps in `least`.

    A heap off the grid is a point mass. Under `spread_heaps` it is spread half as
    densely as the rows next to it, or else each set of columns with a heap would take
    a component. The empty space around a distant heap does not count, so that it stays
    apart.
    """
    tied = tally.counts >= _LEAST_TIE
    if len(tied) < 2 or not tied.any():
        return Ties.none(step)
    spacings, regular, is_grid = grid_widths(tally)
    widths = np.where(regular, spacings, step)
    between = np.concatenate([[np.inf], np.diff(tally.values), [np.inf]])
    sides = np.array([between[:-1], between[1:]])
    # A narrow group has a peak too, with a part of its rows one step away.
    flanks = (tally.beside() * (sides <= ADJOINING * step)).max(axis=0)
    heaped = ~regular & (tally.frequencies > COMPARABLE**2 * flanks)
    heaped &= spread_heaps & (is_grid | tally.exceeds(COMPARABLE) & tied)
    reaches = widths.copy()
    if heaped.any():
        up = _spans_above(tally, widths)
        down = _spans_above(tally.mirrored(), widths[::-1])
        spans, distances = (np.fmin(a, b[::-1])[heaped] for a, b in zip(up, down))
        widths[heaped], reaches[heaped] = spans, np.maximum(distances, spans)
    for at in np.flatnonzero(tied & (widths > 2 * sides.min(axis=0))):
        if (filled := occupied(tally, at, widths[at])) < widths[at]:
            widths[at] = reaches[at] = filled
    # The triangle of this width has the variance of rounding to `least`.
    widths, reaches = np.maximum(widths, least / np.sqrt(2)), np.maximum(reaches, least)
    # Keep a cell only if, without it, a component one step wide could save more than
    # the least cost of a component, 2 log N.
    saved = (tally.counts - 1) * np.log(reaches / step)
    kept = tied & (saved > 2 * np.log(tally.counts.sum()))
    return Ties(tally.values[kept], widths[kept], step)


def lone_heaps(tally: Tally) -> Array:
    """Mark the common values that lie on no grid, and are 9 times their neighbours."""
    common = tally.frequencies >= LEAST_MASS * tally.frequencies.sum()
    lone = common & tally.exceeds(COMPARABLE**2) & (len(tally.values) > 1)
    return lone & ~grid_widths(tally)[1] if lone.any() else lone


def remote_ends(tally: Tally) -> Array:
    """Mark a shared end that is further from all other values than their own range.

    It is a code, such as -999 or the year 9999, however few rows have it.
    """
    values, remote = tally.values, np.zeros(len(tally.values), dtype=bool)
    if len(values) > COMPARABLE**2:
        remote[[0, -1]] = np.diff(values)[[0, -1]] > np.ptp(values[1:-1])
    return remote & (tally.counts > 1)


def anchors(tally: Tally) -> Array:
    """The ends and the middle of a rating scale if all three are spikes, and else none.

    Their cells would be wider than the column's spread. So such an answer says next to
    nothing about the row's true value.
    """
    values, _, frequencies = tally
    if len(values) not in _SCALE_SIZES:
        return values[:0]
    half = (values[-1] - values[0]) / 2
    at = [0, int(np.abs(values - values[0] - half).round(9).argmin()), -1]
    has_others = frequencies.sum() > (1 + 1 / COMPARABLE) * frequencies[at].sum()
    are_spikes = has_others and tally.is_spike[at].all()
    return values[at if are_spikes and occupied(tally, at[1], half) > half / 2 else []]


def point_masses(tally: Tally) -> Array:
    """The values of a column that take a probability of their own, in rising order."""
    heaps = lone_heaps(tally) & (tally.counts >= _LEAST_TIE) | remote_ends(tally)
    masses = np.union1d(tally.values[heaps], anchors(tally))
    return masses if len(tally.values) - len(masses) > 1 else masses[:0]


def shared_anchors(tallies: Iterable[Tally]) -> list[Array]:
    """The `anchors` of each column, or none unless a quarter of the columns have some.

    Fewer are more likely to be an accident of one instrument than a way of answering.
    """
    found = list(map(anchors, tallies))
    is_habit = 4 * sum(len(each) > 0 for each in found) >= len(found)
    return found if is_habit else [each[:0] for each in found]


def tied_share(x: Array, weights: Array) -> float:
    """The chance that two distinct rows have the same value, if both have one."""
    known = ~np.isnan(x)
    weights, groups = weights[known], np.unique(x[known], return_inverse=True)[1]
    own, sums = weights @ weights, np.bincount(groups, weights)
    pairs = weights.sum() ** 2 - own
    return float(np.clip((sums @ sums - own) / pairs, 0, 1)) if pairs > 0 else 0.0
