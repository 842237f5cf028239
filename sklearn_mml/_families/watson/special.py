"""The Watson normaliser, its moments, and the concentration of least message length.

The density is ``exp(log_peak - |kappa| g)``, where the dispersion g is the squared sine
of the angle to the nearest mode: ``1 - (mean' x)^2`` for a cluster, ``(mean' x)^2`` for
a girdle. Among uniform axes g is Beta(p, q), so under the density it is proportional to
``exp(-|kappa| g) g^(p - 1) (1 - g)^(q - 1)``. Its integral is Kummer's function
``M(p, p + q, -|kappa|)``, whose series overflows or cancels. So this uses quadrature.

Let k be ``|kappa|``, g the mean dispersion of n rows, and ``P(k)`` the log density at a
mode less the uniform one. The message is ``n (k g - P(k))`` for the rows, and the costs
of k and of the axis. All that the solver needs is smooth in ``log k``, and tabulated.
"""

from functools import lru_cache
from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import betaln

from ..._utils import Array
from ...vmf._message import largest_root
from ...vmf._special import log_uniform

# In the logit of g, the integrand has one mode and exponential tails. The nodes lie at
# sinh(t) from that mode, for even steps of t up to ``_REACH``. With this many, the
# trapezoid rule is accurate to float64.
_REACH, _N_NODES = 7.0, 201
# The number of nodes in the distribution function that is inverted to draw samples.
_N_FINE_NODES = 1 << 14


class Moments(NamedTuple):
    """The normaliser of Watson distributions, and the moments of the dispersion g."""

    log_peak: Array  #: The log density at a mode.
    mean: Array
    variance: Array


def _nodes(d: int, kappa: Array, n: int) -> tuple[Array, Array]:
    """The (n_kappa, n) values of g, and the log terms of the integral."""
    k, girdle = np.abs(kappa)[:, None], kappa[:, None] < 0
    p = np.where(girdle, 0.5, (d - 1) / 2)
    q = d / 2 - p
    root = np.sqrt((k + q - p) ** 2 + 4 * p * q)
    mode = 2 * p / (k + d / 2 + root)
    width = np.minimum(1 / np.sqrt(root * mode * (1 - mode)), 1)
    steps, step = np.linspace(-_REACH, _REACH, n, retstep=True)
    logit = np.log(mode / (1 - mode)) + width * np.sinh(steps)
    log_dispersion = -np.logaddexp(0, -logit)
    dispersion, log_rest = np.exp(log_dispersion), np.minimum(log_dispersion - logit, 0)
    scale = np.log(width * step) - betaln(p, q) + np.log(np.cosh(steps))
    return dispersion, p * log_dispersion + q * log_rest - k * dispersion + scale


def moments(d: int, kappa: Array) -> Moments:
    """Integrate over the sphere in `d` dimensions, for (n,) `kappa` of either sign."""
    dispersion, log_terms = _nodes(d, kappa, _N_NODES)
    top = log_terms.max(axis=1)
    terms = np.exp(np.maximum(log_terms - top[:, None], -700))
    total = terms.sum(axis=1)
    mean = np.einsum("ij,ij->i", terms, dispersion) / total
    variance = np.einsum("ij,ij->i", terms, (dispersion - mean[:, None]) ** 2) / total
    return Moments(log_uniform(d) - top - np.log(total), mean, variance)


def dispersion_quantiles(d: int, kappa: float, probabilities: Array) -> Array:
    """The quantiles of the dispersion g at the given `probabilities`."""
    (dispersion,), (log_terms,) = _nodes(d, np.array([kappa]), _N_FINE_NODES)
    terms = np.exp(log_terms - log_terms.max())
    below = terms.cumsum() - terms / 2
    return np.interp(probabilities * terms.sum(), below, dispersion)


_LOG_KAPPA = np.linspace(log(1e-8), log(1e32), 1500)
# Columns of the table. A name that ends in _SLOPE is a derivative in log(k).
_LOG_DISPERSION, _PEAK, _COST, _DISPERSION_SLOPE, _COST_SLOPE, _COST_BEND = range(6)


@lru_cache(maxsize=16)
def _table(d: int, sign: int) -> CubicSpline:
    """Splines in log k of the six columns above. `shortest` has the formulas."""
    k = np.exp(_LOG_KAPPA)
    log_peak, dispersion, variance = moments(d, sign * k)
    # On a circle a girdle is a cluster, and the sign needs no stating.
    log_prior = np.log(d * k / min(d - 1, 2)) - 1.5 * np.log(d**2 + k**2)
    cost = CubicSpline(_LOG_KAPPA, np.log(variance / (2 * pi)) / 2 - log_prior)
    columns = [np.log(dispersion), log_peak - moments(d, np.zeros(1)).log_peak]
    columns += [cost(_LOG_KAPPA), -k * variance / dispersion]
    columns += [cost(_LOG_KAPPA, 1), cost(_LOG_KAPPA, 2)]
    return CubicSpline(_LOG_KAPPA, np.column_stack(columns))


def _look_up(d: int, sign: int, log_kappa: Array) -> Array:
    return _table(d, sign)(np.clip(log_kappa, *_LOG_KAPPA[[0, -1]])).T


def _log_likeliest(d: int, sign: int, dispersion: Array) -> Array:
    """Approximate the log of the maximum likelihood k, by inverting the table.

    The spline's constant coefficients are its values at the knots.
    """
    tabulated = _table(d, sign).c[-1, :, _LOG_DISPERSION]
    return np.interp(-np.log(dispersion), -tabulated, _LOG_KAPPA[:-1])


def least_length(d: int, sign: int, n: Array, dispersion: Array) -> Array:
    """A quick lower bound on the length from `shortest`, without the
    parameters' cost.
    """
    t = _log_likeliest(d, sign, dispersion)
    return n * (np.exp(t) * dispersion - _look_up(d, sign, t)[_PEAK])


def shortest(d: int, sign: int, n: Array, dispersion: Array) -> tuple[Array, ...]:
    """Return the best k, the parameters' cost, and the length of the message.

    `sign` is 1 for clusters and -1 for girdles.

    The concentration costs ``max(0, log(n Var(g) / 2 pi) / 2 - log h(k))``, under the
    prior ``h(k) = d k / 2 (d^2 + k^2)^(3/2)`` for either sign. The axis is integrated
    out, as if the rows' scatter had one eigenvalue across it. If that differs from the
    one along it by ``n delta``, the cost is a cluster's ``P(k n delta)``, which bounds
    the true one from above.
    """
    across = dispersion if sign > 0 else 1 - dispersion
    pull = n * np.maximum(np.abs(1 - across - across / (d - 1)), 1e-100)
    log_pull = np.log(pull)

    def slopes(t: Array, active: Array) -> tuple[Array, Array]:
        own, axis = _look_up(d, sign, t), _look_up(d, 1, t + log_pull[active])
        expected = n[active] * np.exp(own[_LOG_DISPERSION] + t)
        doubt = pull[active] * np.exp(axis[_LOG_DISPERSION] + t)
        fit = n[active] * dispersion[active] * np.exp(t) - expected + doubt
        bend = fit - expected * own[_DISPERSION_SLOPE] + doubt * axis[_DISPERSION_SLOPE]
        return fit + own[_COST_SLOPE], bend + own[_COST_BEND]

    # Start from the large-k solution: the maximum likelihood estimate, shrunk by the
    # degrees of freedom that the axis uses up.
    freedom, per_row = ((d - 1) * (n - 1), d - 1) if sign > 0 else (n - d + 1, 1)
    likeliest = np.exp(_log_likeliest(d, sign, dispersion))
    start = np.maximum(likeliest * (freedom - 2) / (per_row * n), 1)
    k = largest_root(slopes, start, 2 * np.maximum(likeliest, d))
    own, axis = _look_up(d, sign, np.log(k)), _look_up(d, 1, np.log(k) + log_pull)
    cost = np.maximum(own[_COST] + np.log(n) / 2, 0) + np.maximum(axis[_PEAK], 0)
    return k, cost, cost + n * (k * dispersion - own[_PEAK])
