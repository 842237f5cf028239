"""Find the step to which measurements were rounded."""

from math import comb, log

import numpy as np

from .._typing import Array

# A spacing is on the grid if it is this close, in steps, to a whole number of steps.
# The slack is for float32, which can move a value by several per cent of a step.
_SLACK = 0.12
# Values closer than this many steps are one value, computed in two ways.
_SAME = 1e-4
# The smallest spacing between recorded values may be up to this many steps.
_MAX_DIVISOR = 24
# The chance, at most, that continuous values pass for a grid.
_FALSE_ALARM = 1e-4
_SCREENING_SPACINGS = 64
# Grid values keep so many digits below their step, which drops rounding error.
_DIGITS = 6


def on_grid(x: Array, origin: float, step: float) -> Array:
    """The nearest values that lie whole steps from the `origin`."""
    nearest = origin + np.rint((x - origin) / step) * step
    return nearest.round(_DIGITS - int(np.log10(step))) + 0.0


def _misses_allowed(n_spacings: int) -> int:
    """A clipped end spoils one spacing, and a value filled in by its mean two."""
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
    """Average a step, if so many spacings fit it so well that chance is ruled out."""
    ratio = spacings[spacings > _SAME * step] / step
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
    off |= (ratio > _SAME) & (ratio < 0.5)
    hopeful = off.sum(axis=1) <= min(_misses_allowed(len(spacings)), len(few) // 8 + 2)
    # Beyond this, float64 cannot tell a whole number from any other.
    hopeful &= spacings[len(spacings) // 2] < 1e6 * steps
    for step in steps[hopeful][::-1]:
        found = _confirm(spacings, step) or _confirm(spacings, _refine(spacings, step))
        if found:
            return found
    return None
