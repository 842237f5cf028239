"""Signs of several groups in a cloud of points, which no cut in two would show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from .cuts import EIGH_LIMIT, centred, principal_axes

# The most points that are tried as a knot's centre, and the neighbours counted.
_N_CENTRES, _SIZES = 128, np.array([2, 4, 8, 16])
# A cloud is not searched for a knot with arrays larger than this.
_MOST_ENTRIES = 3_000_000
# Standard deviations by which an axis must be flatter than the flattest by chance.
_FLAT = 0.5
# Clouds that are flat in more directions than this only overlap.
_MOST_FLAT = 3


def _whitened(points: Matrix, weights: Array) -> Array:
    """Centre the points and make them round, turning them as little as possible."""
    points = points.toarray() if sparse.issparse(points) else points
    deviations = centred(points, weights)
    if points.shape[1] > min(EIGH_LIMIT, len(points) / 2):
        return deviations / (deviations.std() or 1.0)
    variances, axes = principal_axes(deviations, weights)
    spread = variances > 1e-10 * variances[-1]
    axes = axes[:, spread]
    return deviations @ (axes / np.sqrt(variances[spread]) @ axes.T)


def flat_axes(clouds: Sequence[tuple[Matrix, Array]]) -> Array | None:
    """The directions in which weighted clouds have shorter tails than normal ones.

    They are eigenvectors of the pooled fourth moments. For normal clouds those form a
    Wigner matrix, whose eigenvalues reach ``2 sqrt(d)`` standard deviations.
    """
    d = clouds[0][0].shape[1]
    excess, total = np.zeros((d, d)), 0.0
    for points, weights in clouds:
        if min(count := weights.sum(), len(weights)) > 2 * d + 2:
            white = _whitened(points, weights)
            squares = np.einsum("ij,ij->i", white, white)
            usual = (weights @ squares / count + 2) * (count - 1) / (count + 1)
            excess += (white.T * (weights * (squares - usual))) @ white
            total += count
    values, axes = np.linalg.eigh(excess)
    if values[0] >= -(2 * np.sqrt(d) + _FLAT) * np.sqrt(total * (2 * d + 8)):
        return None
    flat = values < values[0] / 3
    return axes[:, flat] if flat.sum() <= _MOST_FLAT else None


def _log_chance(centre: Array, radius: Array, d: int) -> Array:
    """Of a standard normal point in a ball, by saddlepoint. Lengths are squared."""
    tilt = np.minimum(2 * radius / (d + np.sqrt(d**2 + 4 * centre * radius)), 1)
    exponent = (1 - tilt) * (radius / tilt - centre) + d * np.log(tilt)
    return (exponent - np.log1p(np.pi * d * (1 - tilt) ** 2)) / 2


def knot(points: Matrix) -> tuple[Array, float]:
    """Mark the ball that is most crowded for a normal cloud, and give the log odds.

    The odds allow for the number of balls that were tried.
    """
    n, d = points.shape
    sizes = _SIZES[: np.searchsorted(_SIZES, n / 2)]
    if not len(sizes) or n * max(d, _N_CENTRES) > _MOST_ENTRIES:
        return np.zeros(n, dtype=bool), -np.inf
    white = _whitened(points, np.ones(n))
    squares = np.einsum("ij,ij->i", white, white)
    centres = np.argsort(-squares)[:: -(-n // _N_CENTRES)]
    centre = squares[centres, None]
    distances = (-2 * white[centres]) @ white.T  # Less `centre`, which keeps the order.
    distances += squares
    nearest = np.sort(np.partition(distances, sizes[-1])[:, : sizes[-1] + 1])[:, sizes]
    log_chance = _log_chance(centre, np.maximum(nearest + centre, 1e-9), d)
    log_ratio = np.minimum(log_chance + np.log(n / sizes), 0)
    surprise = sizes * (np.expm1(log_ratio) - log_ratio)  # Poisson's tail.
    i, size = np.unravel_index(surprise.argmax(), surprise.shape)
    inside = distances[i] <= nearest[i, size] + 1e-9
    return inside, surprise[i, size] - np.log(surprise.size)
