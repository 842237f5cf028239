"""The vMF normaliser and the Bessel ratio, accurate for any d and kappa."""

from math import comb, lgamma, log, pi
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import ive
from sklearn.utils import check_scalar

from .._utils import Array

# The depth at which Perron's continued fraction reaches float64 accuracy everywhere.
_FRACTION_DEPTH = 48
# From this value of hypot(order, kappa), four terms of Debye's expansion are exact
# to 1e-12.
_DEBYE_FROM = 200.0
_DEBYE_TERMS = (
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
)
# With kappa**2 <= 2d, term m of the power series is below 1/m!.
_SERIES_TERMS = 20


class Ratio(NamedTuple):
    """``A = A_d(kappa)`` in the forms that avoid cancellation."""

    a: list[Array]  #: A and its derivatives.
    one_minus_a: Array
    e: list[Array]  #: kappa / A and its derivatives.


def _quotient(value: Array, slope: Array, e: list[Array]) -> list[Array]:
    """Derivatives of ``c * kappa / E``, given the first two and those of ``E``."""
    y = [value, slope]
    for n in range(2, len(e)):
        y.append(-sum(comb(n, i) * e[i] * y[n - i] for i in range(1, n + 1)) / e[0])
    return y


def ratio_derivatives(d: int, kappa: Array, order: int = 1) -> Ratio:
    """Differentiate Perron's continued fraction ``order >= 1`` times.

    The textbook recurrence ``A' = 1 - A**2 - (d - 1) A / kappa`` has no correct
    digit at large kappa. The fraction is taken at ``d + 2``, followed by one step
    down, so that ``kappa = 0`` needs no special case.
    """
    tail = [np.zeros_like(kappa)] * (order + 1)
    for depth in range(_FRACTION_DEPTH, -1, -1):
        b = d + 2 + depth
        c, rate = (b + depth - 1, 2) if depth else (1, 1)
        rest = b - tail[0]
        e = [rest + rate * kappa, rate - tail[1], *(-t for t in tail[2:])]
        tail = _quotient(c * kappa / e[0], c * (rest + kappa * tail[1]) / e[0] ** 2, e)
    one_minus_tail = rest / e[0]
    e = [d + kappa * tail[0]]
    e += [n * tail[n - 1] + kappa * tail[n] for n in range(1, order + 1)]
    a = _quotient(kappa / e[0], (d - kappa**2 * tail[1]) / e[0] ** 2, e)
    return Ratio(a, (d - kappa * one_minus_tail) / e[0], e)


def log_uniform(d: int) -> float:
    """``log C_d(0)``: the log density of the uniform distribution on the sphere."""
    return lgamma(d / 2) - log(2) - d / 2 * log(pi)


def log_peak(d: int, kappa: Array) -> Array:
    """``log C_d(kappa) + kappa``: the log density at the mean direction.

    Unlike ``log C`` it stays small at large kappa, so densities keep their digits.
    """
    order = d / 2 - 1
    s = np.hypot(order, kappa)
    out = np.empty_like(s)
    debye = s >= _DEBYE_FROM
    series = ~debye & (kappa <= np.sqrt(2 * d))
    bessel = ~(debye | series)
    if debye.any():
        k, s = kappa[debye], s[debye]
        q, u = (order / s) ** 2, 0.0
        for coefficients in reversed(_DEBYE_TERMS):
            u = (u + polyval(q, coefficients)) / s
        peak = order * np.log(order + s) - order**2 / (s + k) + np.log(s) / 2
        out[debye] = peak - (order + 0.5) * log(2 * pi) - np.log1p(u)
    if series.any():
        k, m = kappa[series], np.arange(1, _SERIES_TERMS + 1)
        terms = np.cumprod(k[:, None] ** 2 / (4 * m * (order + m)), axis=1)
        out[series] = log_uniform(d) + k - np.log1p(terms.sum(axis=1))
    if bessel.any():  # Between the other two regimes, `ive` cannot underflow.
        k = kappa[bessel]
        out[bessel] = order * np.log(k) - d / 2 * log(2 * pi) - np.log(ive(order, k))
    return out


def divergence(d: int, kappa: Array, other: Array, cosine: Array, g: Array) -> Array:
    """KL divergence, from the means' cosine and the dispersion ``g = 1 - A(kappa)``."""
    peaks = log_peak(d, kappa) - log_peak(d, other)
    return peaks + g * (other - kappa) + (1 - g) * other * (1 - cosine)


def check_dimension(d: int) -> None:
    """Raise unless ``d`` is the dimension of a space that holds a sphere."""
    check_scalar(d, "d", Integral, min_val=2)


def _check_kappa(d: int, kappa: ArrayLike) -> Array:
    check_dimension(d)
    kappa = np.asarray(kappa, dtype=np.float64)
    if not np.all(np.isfinite(kappa) & (kappa >= 0)):
        raise ValueError("kappa must be finite and not negative.")
    return kappa


def log_normalizer(d: int, kappa: ArrayLike) -> Array:
    """Compute ``log C_d(kappa)``, the log normaliser of the vMF density.

    Parameters
    ----------
    d : int
        Length of the unit vectors, at least 2.
    kappa : float or array-like
        Concentrations, not negative.

    Returns
    -------
    float or ndarray
        Natural logarithm, for a density with respect to the sphere's area.

    Examples
    --------
    >>> from sklearn_mml.vmf import log_normalizer
    >>> print(f"{log_normalizer(768, 10.0):.4f}")
    1458.6561
    """
    kappa = _check_kappa(d, kappa)
    return (log_peak(d, kappa) - kappa)[()]


def bessel_ratio(d: int, kappa: ArrayLike, *, derivative: int = 0) -> Array:
    """Compute ``A_d(kappa) = I_{d/2}(kappa) / I_{d/2-1}(kappa)``.

    This is the expected cosine between a vMF vector and its mean direction.

    Parameters
    ----------
    d : int
        Length of the unit vectors, at least 2.
    kappa : float or array-like
        Concentrations, not negative.
    derivative : int, default=0
        Order of the derivative with respect to ``kappa``, up to 4.

    Returns
    -------
    float or ndarray
        The ratio, or its derivative.

    Examples
    --------
    >>> from sklearn_mml.vmf import bessel_ratio
    >>> print(f"{bessel_ratio(3, 100.0):.2f}")
    0.99
    """
    check_scalar(derivative, "derivative", Integral, min_val=0, max_val=4)
    kappa = _check_kappa(d, kappa)
    return ratio_derivatives(d, kappa, max(derivative, 1)).a[derivative][()]


def kl_divergence(
    mean1: ArrayLike, kappa1: ArrayLike, mean2: ArrayLike, kappa2: ArrayLike
) -> Array:
    """Compute the Kullback-Leibler divergence ``KL(first || second)`` of two vMFs.

    Parameters
    ----------
    mean1 : array-like of shape (..., d)
        Mean direction of the first distribution; its length is ignored.
    kappa1 : float or array-like
        Concentration of the first distribution.
    mean2 : array-like of shape (..., d)
        Mean direction of the second distribution.
    kappa2 : float or array-like
        Concentration of the second distribution.

    Returns
    -------
    float or ndarray
        The divergence in nats. Leading axes are broadcast.
    """
    first, second = (np.atleast_1d(np.asarray(m, dtype=float)) for m in (mean1, mean2))
    d = first.shape[-1]
    if second.shape[-1] != d:
        raise ValueError(
            f"The means must be of one dimension, got {d} and {second.shape[-1]}."
        )
    kappa1, kappa2 = _check_kappa(d, kappa1), _check_kappa(d, kappa2)
    lengths = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    if not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise ValueError("The means must be finite, non-zero vectors.")
    cosine = np.sum(first * second, axis=-1) / lengths
    dispersion = ratio_derivatives(d, kappa1).one_minus_a
    return np.maximum(divergence(d, kappa1, kappa2, cosine, dispersion), 0)[()]
