"""Rows as points on the unit sphere, and random draws from it."""

import numpy as np
from scipy import sparse

from .._data.training import Support
from .._utils import Array, Matrix, Rng


def has_direction(X: Matrix) -> Array:
    """Mark the rows that are not all zero."""
    return np.diff(X.indptr) > 0 if sparse.issparse(X) else X.any(axis=1)


DIRECTIONS = Support(
    has_direction,
    "is all zeros and so has no direction",
    "A direction cannot have missing values; drop or complete those rows.",
)


def unit_rows(X: Matrix) -> Matrix:
    """Scale rows to unit length, however large or small. Rows of zeros stay zero."""
    if sparse.issparse(X):
        row = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
        largest = np.zeros(X.shape[0])
        filled = has_direction(X)
        largest[filled] = np.maximum.reduceat(np.abs(X.data), X.indptr[:-1][filled])
        data = X.data / largest[row]
        data /= np.sqrt(np.bincount(row, data**2))[row]
        return sparse.csr_array((data, X.indices, X.indptr), shape=X.shape)
    with np.errstate(over="ignore"):
        squares = np.einsum("ij,ij->i", X, X)
    if not np.all((squares > 1e-200) & (squares < 1e200)):
        largest = np.abs(X).max(axis=1, keepdims=True)
        X = X / np.where(largest > 0, largest, 1)
        squares = np.maximum(np.einsum("ij,ij->i", X, X), 1)
    return X / np.sqrt(squares)[:, None]


def facing(axes: Array, towards: Array) -> Array:
    """The end of each axis that is nearer to the vector `towards`."""
    away = np.einsum("...i,...i->...", axes, towards) < 0
    return axes * np.where(away, -1, 1)[..., None]


def folded(pole: Array, X: Array) -> Array:
    """Unit vectors along the rows, in the hemisphere about `pole`."""
    return facing(unit_rows(X), pole)


def draw_tangents(mean: Array, n: int, rng: Rng) -> Array:
    """Draw (n, d) unit vectors evenly from those at right angles to `mean`."""
    normal = rng.standard_normal((n, len(mean)))
    return unit_rows(normal - np.outer(normal @ mean, mean))


def draw(mean: Array, kappa: float, n: int, rng: Rng) -> Array:
    """Draw from a vMF by the rejection method of Wood (1994).

    It works with one minus the cosine, which keeps its digits at any kappa. Unlike
    SciPy's sampler, it needs no d x d rotation.
    """
    m = len(mean) - 1
    b = m / (2 * kappa + np.hypot(2 * kappa, m))
    drop = np.empty(0)
    while len(drop) < n:
        z = rng.beta(m / 2, m / 2, size=n)
        below = 1 - z + b * z
        proposed = 2 * b * z / below
        log_ratio = kappa * (2 * b / (1 + b) - proposed)
        log_ratio += m * np.log((1 + b) / (2 * below))
        drop = np.concatenate([drop, proposed[rng.uniform(size=n) < np.exp(log_ratio)]])
    drop = drop[:n, None]
    tangent = draw_tangents(mean, n, rng)
    return (1 - drop) * mean + np.sqrt(np.maximum(drop * (2 - drop), 0)) * tangent
