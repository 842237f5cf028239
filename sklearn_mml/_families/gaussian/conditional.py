"""The distribution of some columns of a Gaussian or Student's t, given the others.

A "matrix" here has the shape (d, d) or, for the diagonal structures, (d,).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._data.rows import distinct_patterns
from ..._utils import Array
from .values import Marginals, form_of


class Conditional(NamedTuple):
    """The Gaussians of m wanted columns W, for n rows of the given columns G."""

    given: Marginals  #: The distances and normalisers of the given values.
    mean: Array  #: (k, n, m) ``m_W + C_WG inv(C_GG) (x - m_G)``
    covariance: Array  #: k matrices ``C_WW - C_WG inv(C_GG) C_GW``


def condition(
    mean: Array, covariance: Array, given: Array, values: Array, wanted: Array
) -> Conditional:
    """Condition k Gaussians on (n, p) `values` in the columns at the `given` places."""
    deviations, centre = values - mean[:, None, given], mean[:, None, wanted]
    if covariance.ndim == 2:
        white = deviations / np.sqrt(covariance[:, None, given])
        log_det, left = np.log(covariance[:, given]).sum(axis=1), covariance[:, wanted]
        centre = centre.repeat(len(values), axis=1)
    else:
        lower = np.linalg.cholesky(covariance[:, given[:, None], given])
        white = np.linalg.solve(lower, deviations.swapaxes(1, 2)).swapaxes(1, 2)
        slopes = np.linalg.solve(lower, covariance[:, given[:, None], wanted])
        log_det = 2 * np.log(np.einsum("kii->ki", lower)).sum(axis=1)
        left = covariance[:, wanted[:, None], wanted] - slopes.swapaxes(1, 2) @ slopes
        centre = centre + white @ slopes
    distance = np.sum(white**2, axis=2)
    marginals = Marginals(distance, log_det[:, None], np.array(len(given)))
    return Conditional(marginals, centre, left)


def stretch(given: Marginals, df: Array) -> Array:
    """The factor ``(df + distance) / (df + p)`` on Student's conditional scale matrix.

    The conditional has ``df + p`` degrees of freedom. `df` has the shape (k, 1).
    """
    return (df + given.distance) / (df + given.n_observed)


def patterns(points: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each pattern of gaps, yield its rows, its known columns and
    its missing ones.
    """
    missing = np.isnan(points)
    first, pattern = distinct_patterns(points)
    order = np.argsort(pattern, kind="stable")
    for row, rows in zip(first, np.split(order, np.bincount(pattern).cumsum())):
        yield rows, np.flatnonzero(~missing[row]), np.flatnonzero(missing[row])


def decorrelated(deviations: Array, covariance: Array) -> Array:
    """The uncorrelated, standard columns that are nearest to (n, d) `deviations`.

    That is ``R^(-1/2) z``, for the standardised rows z and the correlations R of the
    entries that are no gaps. Their squares add up to the Mahalanobis distance.
    """
    spreads = np.sqrt(form_of(covariance[None]).diagonal(covariance[None])[0])
    z = deviations / spreads
    if covariance.ndim == 2:
        correlations = covariance / np.outer(spreads, spreads)
        for rows, known, _ in patterns(z):
            values, axes = np.linalg.eigh(correlations[np.ix_(known, known)])
            z[np.ix_(rows, known)] @= axes / np.sqrt(np.abs(values)) @ axes.T
    return np.nan_to_num(z)
