"""The concentration that minimises a message length, fast enough for an M-step.

The continued fraction costs hundreds of array operations whatever the size of its
argument. All that a solver needs from it is smooth in ``log(kappa)``, so it is
tabulated once per dimension, with a relative error of about 1e-8.
"""

from collections.abc import Callable
from functools import lru_cache
from math import lgamma, log, pi

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit

from .._utils import Array
from ._special import ratio_derivatives

_LOG_MIN, _LOG_MAX = log(1e-20), log(1e36)
_KNOTS_PER_UNIT = 25
# Stop after a Newton step this small. The remaining error is about its square.
_NEWTON_STEP = 1e-4
_MAX_STEPS = 60

# Columns of the table. A name that ends in _SLOPE is a derivative in log(kappa).
_LOGIT, _PAPER, _EXACT, _COST, _LOGIT_SLOPE, _PAPER_SLOPE, _EXACT_SLOPE = range(7)


@lru_cache(maxsize=16)
def _table(d: int) -> CubicSpline:
    """Splines in log kappa of logit A, of `kappa_cost` and of the costs' slopes."""
    t = np.linspace(_LOG_MIN, _LOG_MAX, int((_LOG_MAX - _LOG_MIN) * _KNOTS_PER_UNIT))
    kappa = np.exp(t)
    a, dispersion, e = ratio_derivatives(d, kappa, 2)
    log_scale = log(2 / np.sqrt(pi)) + lgamma((d + 1) / 2) - lgamma(d / 2)
    log_prior = log_scale - (d + 1) / 2 * np.log1p(kappa**-2) - 2 * t
    # kappa times the derivative of the parameter cost, under either criterion.
    common = (d + 1) / (1 + kappa**-2) + kappa * a[2] / (2 * a[1])
    paper = common - (d - 1) * kappa * e[1] / (2 * e[0])
    cost = np.log(a[1] / (2 * pi)) / 2 - log_prior
    values = np.column_stack([np.log(a[0] / dispersion), paper, common - (d - 1), cost])
    slopes = CubicSpline(t, values[:, :_COST])(t, 1)
    return CubicSpline(t, np.hstack([values, slopes]))


def _look_up(d: int, log_kappa: Array) -> Array:
    return _table(d)(np.clip(log_kappa, _LOG_MIN, _LOG_MAX)).T


def _log(kappa: Array) -> Array:
    return np.log(np.maximum(kappa, np.exp(_LOG_MIN)))


def mean_dispersion(d: int, kappa: Array) -> Array:
    """``1 - A_d(kappa)``."""
    return expit(-_look_up(d, _log(kappa))[_LOGIT])


def kappa_cost(d: int, n: Array, kappa: Array) -> Array:
    """``-log h(kappa) + log(n A' / 2 pi) / 2``, with ``h`` the marginal prior."""
    return _look_up(d, _log(kappa))[_COST] + np.log(n) / 2


def _ratio_terms(row: Array) -> tuple[Array, Array]:
    """``1 - A`` and the derivative of ``A`` in ``log(kappa)``."""
    dispersion = expit(-row[_LOGIT])
    return dispersion, dispersion * expit(row[_LOGIT]) * row[_LOGIT_SLOPE]


def ratio_terms(d: int, log_kappa: Array) -> tuple[Array, Array]:
    """``1 - A_d(kappa)``, and the derivative of ``A_d`` in ``log(kappa)``."""
    return _ratio_terms(_look_up(d, log_kappa))


def largest_root(
    function: Callable[[Array, Array], tuple[Array, Array]], start: Array, high: Array
) -> Array:
    """Descend to a root of ``function(log_kappa, active)`` by bracketed Newton steps.

    The functions here are convex to the right of their largest root, so steps from
    that side do not pass it.
    """
    t, high = _log(start), _log(high)
    low = np.full_like(t, _LOG_MIN)
    active = np.arange(t.size)
    for _ in range(_MAX_STEPS):
        now = t[active]
        value, slope = function(now, active)
        low[active] = lo = np.where(value <= 0, now, low[active])
        high[active] = hi = np.where(value >= 0, now, high[active])
        new = now - value / np.where(slope > 0, slope, np.nan)
        inside = (new >= np.maximum(lo, now - 2)) & (new <= hi)
        t[active] = new = np.where(inside, new, np.maximum((lo + hi) / 2, now - 2))
        active = active[np.abs(new - now) > _NEWTON_STEP]
        if not active.size:
            break
    return np.exp(t)


def _upper_bound(d: int, r_bar: Array, dispersion: Array) -> Array:
    """Tanabe et al.'s bound on the maximum likelihood estimate."""
    return d * r_bar / (dispersion * (1 + r_bar))


def paper_kappa(d: int, n: Array, r_bar: Array, dispersion: Array) -> Array:
    """The largest root of the paper's ``G``, where ``dispersion = 1 - r_bar > 0``."""

    def function(t: Array, active: Array) -> tuple[Array, Array]:
        row, scale = _look_up(d, t), np.exp(t) * n[active]
        one_minus_a, a_slope = _ratio_terms(row)
        small = expit(row[_LOGIT]) - r_bar[active]
        fit = scale * np.where(row[_LOGIT] < 0, small, dispersion[active] - one_minus_a)
        return row[_PAPER] + fit, row[_PAPER_SLOPE] + fit + scale * a_slope

    bound = _upper_bound(d, r_bar, dispersion)
    return largest_root(function, bound, bound)


def exact_kappa(d: int, n: Array, r_bar: Array, dispersion: Array) -> Array:
    """Minimise the message with the mean directions integrated out.

    The arguments have shape (n_estimates, n_sharing): the components along the last
    axis share one kappa. The function minimised is ``max(0, kappa_cost)`` plus the
    sum of ``log C(kappa R) - n log C(kappa)``.
    """
    total = n.sum(axis=1)
    resultant, slack = n * r_bar, (n * dispersion).sum(axis=1)
    log_r, half_log_n = _log(resultant), np.log(total) / 2

    def function(t: Array, active: Array) -> tuple[Array, Array]:
        row, kappa, r = _look_up(d, t), np.exp(t), resultant[active].T
        own, own_slope = _ratio_terms(row)
        of_sum, sum_slope = _ratio_terms(_look_up(d, t[:, None] + log_r[active]))
        fit = slack[active] - total[active] * own + (r * of_sum).sum(axis=0)
        fit_slope = total[active] * own_slope - (r * sum_slope).sum(axis=0)
        paid = row[_COST] + half_log_n[active] > 0
        return (
            paid * row[_EXACT] + kappa * fit,
            paid * row[_EXACT_SLOPE] + kappa * (fit + fit_slope),
        )

    mean_r = resultant.sum(axis=1) / total
    # The prior's mode, below sqrt(d), can lie above the likelihood's.
    high = np.maximum(_upper_bound(d, mean_r, slack / total), 2 * np.sqrt(d))
    return largest_root(function, high * (1 - mean_r**2 / d), high)
