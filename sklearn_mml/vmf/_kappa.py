"""The eight estimators of the concentration in Kasarapu & Allison (2015)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array
from ._message import paper_kappa
from ._special import Ratio, check_dimension, ratio_derivatives

# Halley's method is cubic, and starts within a few per cent of the root.
_STEPS_TO_CONVERGE = 4
# Stands for r_bar = 1, where only some estimates are finite.
_SMALLEST_DISPERSION = 1e-18


class Sample(NamedTuple):
    """The sufficient statistics for kappa: dimension, count and mean
    resultant length.
    """

    d: int
    n: Array
    r_bar: Array
    dispersion: Array  #: 1 - r_bar, which the caller may know to more digits.


_Equation = Callable[[Sample, Array], list[Array]]


def _misfit(sample: Sample, ratio: Ratio) -> Array:
    """``A - r_bar``, computed from ``1 - A`` where A is near one, to
    keep its digits.
    """
    a = ratio.a[0]
    return np.where(a < 0.5, a - sample.r_bar, sample.dispersion - ratio.one_minus_a)


def _likelihood_equation(sample: Sample, kappa: Array) -> list[Array]:
    """``A(kappa) - r_bar`` and its first two derivatives."""
    ratio = ratio_derivatives(sample.d, kappa, 2)
    return [_misfit(sample, ratio), *ratio.a[1:]]


def _log_derivatives(f: list[Array]) -> list[Array]:
    """The first three derivatives of ``log f``."""
    u, v, w = (derivative / f[0] for derivative in f[1:4])
    return [u, v - u**2, w - 3 * u * v + 2 * u**3]


def _message_equation(sample: Sample, kappa: Array) -> list[Array]:
    """The paper's ``G`` and its first two derivatives."""
    d = sample.d
    ratio = ratio_derivatives(d, kappa, 4)
    u = 1 + kappa**2
    prior = [kappa / u, (1 - kappa**2) / u**2, 2 * kappa * (kappa**2 - 3) / u**3]
    fit = [_misfit(sample, ratio), *ratio.a[1:3]]
    terms = zip(prior, _log_derivatives(ratio.e), _log_derivatives(ratio.a[1:]), fit)
    return [
        (d + 1) * p - (d - 1) * e / 2 + a / 2 + sample.n * f for p, e, a, f in terms
    ]


def _step(equation: _Equation, sample: Sample, kappa: Array, halley: bool) -> Array:
    """Newton's ``kappa - f / f'``, or Halley's ``kappa - f / (f' - f f'' / 2 f')``."""
    f, slope, curve = equation(sample, kappa)
    return kappa - f / (slope - f * curve / (2 * slope) if halley else slope)


def _banerjee(sample: Sample) -> Array:
    """``r (d - r^2) / (1 - r^2)``, in the shape of the sample's arrays."""
    r = sample.r_bar
    return r * (sample.d - r**2) / (sample.dispersion * (1 + r))


def _tanabe(sample: Sample) -> Array:
    """A secant step to ``phi(kappa) = kappa``, from ``(d - 2, d) r / (1 - r^2)``."""
    d, r = sample.d, sample.r_bar
    bounds = np.multiply.outer([d - 2, d], r / (sample.dispersion * (1 + r)))
    ratio = ratio_derivatives(d, bounds)
    # phi(kappa) - kappa, for the paper's phi(kappa) = r_bar * kappa / A(kappa).
    low, high = -ratio.e[0] * _misfit(sample, ratio)
    share = np.divide(low, low - high, out=np.ones_like(low), where=low > high)
    return bounds[0] + share * (bounds[1] - bounds[0])


def _solve_likelihood(sample: Sample, *, steps: int, halley: bool) -> Array:
    kappa = _banerjee(sample)
    for _ in range(steps):
        kappa = _step(_likelihood_equation, sample, kappa, halley)
    return kappa


def _two_message_steps(sample: Sample, *, halley: bool) -> Array:
    """Take two steps from Banerjee's estimate.

    If they diverge, return that estimate.
    """
    start = kappa = _banerjee(sample)
    for _ in range(2):
        with np.errstate(all="ignore"):
            kappa = _step(_message_equation, sample, kappa, halley)
    return np.where((kappa > 0) & (kappa <= start), kappa, start)


def _solve_message(sample: Sample) -> Array:
    """The tabulated root, polished with the exact equation."""
    rough = paper_kappa(*sample)
    with np.errstate(all="ignore"):
        kappa = _step(_message_equation, sample, rough, halley=True)
    return np.where(np.abs(kappa - rough) < 1e-2 * rough, kappa, rough)


METHODS: dict[str, Callable[[Sample], Array]] = {
    "mml": _solve_message,
    "mml_halley": partial(_two_message_steps, halley=True),
    "mml_newton": partial(_two_message_steps, halley=False),
    "ml": partial(_solve_likelihood, steps=_STEPS_TO_CONVERGE, halley=True),
    "banerjee": _banerjee,
    "tanabe": _tanabe,
    "sra": partial(_solve_likelihood, steps=2, halley=False),
    "song": partial(_solve_likelihood, steps=2, halley=True),
}


def estimate_kappa(
    d: int, n: ArrayLike, r_bar: ArrayLike, method: str = "mml"
) -> Array:
    """Estimate the concentration of a von Mises-Fisher distribution.

    Parameters
    ----------
    d : int or array-like of int
        Length of the unit vectors, at least 2.
    n : float or array-like
        Number of vectors; it may be fractional. Only the MML methods use it.
    r_bar : float or array-like
        Length of the mean of the vectors, from 0 to 1.
    method : str, default="mml"
        - ``"mml"``: the largest root of ``G``, the derivative of the message
          length in Kasarapu & Allison (2015).
        - ``"mml_halley"``, ``"mml_newton"``: two steps towards that root from
          Banerjee's estimate, which is returned if they do not end between zero
          and it.
        - ``"ml"``: maximum likelihood, the root of ``A_d(kappa) = r_bar``.
        - ``"banerjee"``, ``"tanabe"``: closed approximations to ``"ml"``.
        - ``"sra"``, ``"song"``: two Newton or Halley steps towards ``"ml"``.

    Returns
    -------
    float or ndarray
        The estimates, broadcast over the arguments. They are 0 at ``r_bar = 0``.
        At ``r_bar = 1`` they are infinite, unless the method is ``"mml"`` and
        ``(n - 1) * (d - 1) < 2``.

    Examples
    --------
    >>> from sklearn_mml.vmf import estimate_kappa
    >>> estimate_kappa(3, [10, 1000], 0.8).round(2)
    array([3.9 , 4.99])
    """
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {list(METHODS)}, got {method!r}.")
    dims, n, r_bar = np.broadcast_arrays(
        d, np.asarray(n, dtype=np.float64), np.asarray(r_bar, dtype=np.float64)
    )
    if not np.all(np.isfinite(n) & (n > 0)):
        raise ValueError("n must be finite and positive.")
    if not np.all((r_bar >= 0) & (r_bar <= 1)):
        raise ValueError(
            "r_bar must lie in [0, 1]: it is the length of the mean of the unit "
            "vectors, not of their sum."
        )
    kappa = np.zeros(r_bar.shape)
    for dim in np.unique(dims).tolist():
        check_dimension(dim)
        here = (dims == dim) & (r_bar > 0)
        dispersion = np.maximum(1 - r_bar[here], _SMALLEST_DISPERSION)
        kappa[here] = METHODS[method](Sample(dim, n[here], r_bar[here], dispersion))
    bounded = (method == "mml") & ((n - 1) * (dims - 1) < 2)
    return np.where((r_bar == 1) & ~bounded, np.inf, kappa)[()]
