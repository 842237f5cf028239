"""The Watson normaliser and its moments, accurate for any d and kappa.

The density is ``exp(log_peak - |kappa| g)``, where the dispersion g is the squared sine
of the angle to the nearest mode: ``1 - (mean' x)^2`` for a cluster, ``(mean' x)^2`` for
a girdle. Among uniform axes g is Beta(p, q), so under the density it is proportional to
``exp(-|kappa| g) g^(p - 1) (1 - g)^(q - 1)``. Its integral is Kummer's function
``M(p, p + q, -|kappa|)``, whose series overflows or cancels. So this uses quadrature.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from ..._typing import Array
from ...vmf._special import log_uniform

# The integrand has one mode in the logit of g, and exponential tails. At the sinh of
# even steps from there, the trapezoid rule reaches float64's accuracy with these nodes.
_REACH, _N_NODES = 7.0, 201
# The nodes of the distribution function that draws invert.
_N_FINE_NODES = 1 << 14


class Moments(NamedTuple):
    """Of the dispersion g under Watson distributions."""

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


def dispersion_quantiles(d: int, kappa: float, levels: Array) -> Array:
    """The values that g stays below with these probabilities."""
    (dispersion,), (log_terms,) = _nodes(d, np.array([kappa]), _N_FINE_NODES)
    terms = np.exp(log_terms - log_terms.max())
    return np.interp(levels * terms.sum(), terms.cumsum() - terms / 2, dispersion)
