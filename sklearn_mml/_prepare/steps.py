"""The step to which measurements were rounded: in a column, or on the sphere."""

from math import comb, log

import numpy as np
from scipy.spatial import KDTree

from .._utils import EMPTY, FLOAT32_ERROR, Array
from .measures import Measures

#: Without a grid, the resolution: in standard deviations, or in radians.
FINEST_STEP = 1e-6
#: Angles that differ by less than float32's rounding are the same.
SAME_ANGLE = 4 * FLOAT32_ERROR
#: No coarser step is looked for. Directions at right or straight angles are taken for
#: groups, and not for a coarse instrument.
COARSEST_STEP = np.pi / 4 * 1.001
# The quartiles of the spacing of random directions differ by more than this factor.
_EVEN_SPACING = 1.4
# A spacing is on the grid if it is this close, in steps, to a whole number of steps.
# The slack is for float32, which can move a value by several per cent of a step.
_SLACK = 0.12
#: Values closer than this many steps are one value, computed in two ways.
SAME_VALUE = 1e-4
# The smallest spacing between recorded values may be up to this many steps.
_MAX_DIVISOR = 24
# The chance, at most, that continuous values pass for a grid.
_FALSE_ALARM = 1e-4
_SCREENING_SPACINGS = 64
# Grid values are rounded to so many digits below their step, to drop floating-point
# noise.
_DIGITS = 6


def on_grid(x: Array, origin: float, step: float) -> Array:
    """The nearest values that lie whole steps from the `origin`."""
    nearest = origin + np.rint((x - origin) / step) * step
    return nearest.round(_DIGITS - int(np.log10(step))) + 0.0


def _misses_allowed(n_spacings: int) -> int:
    """How many spacings may be off a grid.

    A clipped end spoils one spacing, and a value that was filled in by a mean spoils
    two.
    """
    return 0 if n_spacings < 4 else min(n_spacings // 2, 4 + n_spacings // 50)


def _refine(spacings: Array, step: float) -> float:
    """Average the step over the spacings that fit it, the short ones first."""
    for longest in (_MAX_DIVISOR, 16 * _MAX_DIVISOR, np.inf):
        steps = np.rint(spacings / step)
        close = abs(spacings / step - steps) < _SLACK
        fits = close & (steps > 0) & (steps <= longest)
        if fits.any():
            step = spacings[fits].sum() / steps[fits].sum()
    return step


def _confirm(spacings: Array, step: float) -> float | None:
    """Return the refined `step` if the spacings fit it beyond chance, and else None."""
    ratio = spacings[spacings > SAME_VALUE * step] / step
    error = np.where(ratio < 0.5, 0.5, np.abs(ratio - np.rint(ratio)))
    order, n = error.argsort(), len(ratio)
    for misses in range(np.count_nonzero(error >= _SLACK), _misses_allowed(n) + 1):
        hits = order[: n - misses]
        worst, median = error[hits[[-1, len(hits) // 2]]]
        chance = (len(hits) - 1) * log(max(2 * worst, 1e-16)) + log(comb(n, misses))
        if chance < log(_FALSE_ALARM / (4 * _MAX_DIVISOR)):
            # A miss that came close by chance must not shift the average.
            hits = hits[error[hits] <= max(10 * median, 1e-9)]
            return float(step * ratio[hits].sum() / np.rint(ratio[hits]).sum())
    return None


def find_step(spacings: Array) -> float | None:
    """Find the coarsest grid that explains the spacings between sorted distinct values.

    Parameters
    ----------
    spacings : ndarray of shape (n_values - 1,)
        Positive differences. A few may be off the grid.

    Returns
    -------
    float or None
        The step, or None if the values look continuous. Two values lie on a grid.
    """
    if len(spacings) < 2:
        return float(spacings[0]) if len(spacings) else None
    spacings = np.sort(np.maximum(spacings, 1e-100 * spacings.max()))
    anchors = spacings[(np.array([0, 0.05, 0.3, 0.6]) * len(spacings)).astype(int)]
    steps = np.sort(np.divide.outer(anchors, np.arange(1, _MAX_DIVISOR + 1)).ravel())
    # A cheap screen on a spread of the shorter spacings leaves few candidates.
    stride = 1 + len(spacings) // _SCREENING_SPACINGS
    few = spacings[: (3 * len(spacings) + 3) // 4 : stride]
    ratio = few / steps[:, None]
    off = (np.abs(ratio - np.rint(ratio)) > 2 * _SLACK) & (ratio < 1e9)
    off |= (ratio > SAME_VALUE) & (ratio < 0.5)
    hopeful = off.sum(axis=1) <= min(_misses_allowed(len(spacings)), len(few) // 8 + 2)
    # Beyond this, float64 cannot tell a whole number from any other.
    hopeful &= spacings[len(spacings) // 2] < 1e6 * steps
    for step in steps[hopeful][::-1]:
        found = _confirm(spacings, step) or _confirm(spacings, _refine(spacings, step))
        if found:
            return found
    return None


def grid_step(x: Array) -> float:
    """The step of a column's (n,) values, or zero if they lie on no grid."""
    values = np.unique(x[~np.isnan(x)])
    step = find_step(np.diff(values)) or 0.0
    if len(values) > 1 and np.array_equal(values, np.rint(values)) and step < 2**40:
        return max(np.rint(step), 1.0)  # Whole numbers lie on a grid, however sparse.
    return step


def _angular(step: float | None) -> float:
    return step if step and FINEST_STEP < step <= COARSEST_STEP else FINEST_STEP


def circle_step(angles: Array) -> float:
    """The step in radians of (n,) angles that lie within one turn."""
    spacings = np.diff(np.sort(angles))
    spacings = spacings[spacings > SAME_ANGLE]
    return _angular(find_step(spacings) if len(spacings) > 1 else None)


def _recurring_angle(angles: Array) -> float | None:
    """The angle between neighbours that recurs beyond chance, or None.

    On a grid of latitude and longitude, that is the step along the meridians.
    """
    ranked = np.sort(angles, axis=None)
    ends = np.searchsorted(ranked, ranked + SAME_ANGLE)
    counts = ends - np.arange(len(ranked))
    # By chance, a narrow window would hold about a hundredth of the wide one around it.
    wide = np.searchsorted(ranked, ranked + np.array([[-50], [50]]) * SAME_ANGLE)
    sharp = (counts >= max(8, len(angles) / 20)) & (2 * counts > wide[1] - wide[0])
    if not sharp.any():
        return None
    # Steps along a parallel are shorter. Two steps at once are rarer than one.
    common = sharp & (counts >= 0.7 * counts[sharp].max())
    first = int(np.argmax(common))
    return float(np.median(ranked[first : ends[first]]))


def sphere_step(points: Array, counts: Array) -> float:
    """The step in radians of (n, 3) distinct unit vectors, seen `counts` times each."""
    if len(points) < 3:
        return FINEST_STEP
    chords = KDTree(points).query(points, np.arange(2, min(len(points), 9) + 1))[0]
    angles = 2 * np.arcsin(np.minimum(chords / 2, 1))
    step, repeated = _recurring_angle(angles), counts >= 2 * counts.min()
    if step is None and repeated.sum() >= max(10, len(points) / 10):
        # Rounded Cartesian coordinates leave no equal angles, only even spacing.
        low, high = np.quantile(angles[:, :4].mean(axis=1), [0.25, 0.75])
        if high < _EVEN_SPACING * low:
            step = float(np.median(angles[repeated, 0]))
    return _angular(step)


def wide_steps(measures: Measures) -> Array:
    """The resolution of each column of a wide table, found without a loop over them.

    The step is 1 for whole numbers, and otherwise a millionth of the range. A column
    that is mostly zeros has ``least * min(1, sqrt(12 p))``, where `least` is its least
    other value and p the median share of other values in such columns. A step of 1
    would hide rare counts, and a fine one would let the rarest columns dominate.
    """
    span = measures.ranges
    finest = FINEST_STEP * np.where(span > 0, span, 1)
    step = np.where(measures.fractional, finest, np.maximum(finest, 1))
    rates = measures.nonzero / np.maximum(measures.observed, EMPTY)
    if (rare := (rates > 0) & (rates < 0.5)).any():
        share = min(np.sqrt(12 * np.median(rates[rare])), 1)
        step[rare] = np.maximum(share * measures.least, finest)[rare]
    return step
