"""The values that the Gaussian family passes around, and their linear algebra.

A "matrix" here has the shape (d, d) or, for the diagonal structures, (d,).
"""

from dataclasses import dataclass, replace
from functools import cache
from math import inf, log, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._em.family import Components, Shared, Statistics
from ..._utils import EPSILON, LOG_2PI, Array, Self


@cache
def _pairs(d: int) -> tuple[Array, Array, Array, Array]:
    """The row, column and multiplicity of each distinct entry of a symmetric matrix.

    The fourth array has the position of entry (i, j) among those.
    """
    rows, columns = np.triu_indices(d)
    position = np.empty((d, d), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return rows, columns, np.where(rows == columns, 1.0, 2.0), position


class Full:
    """Matrices of shape (d, d)."""

    def __init__(self, d: int) -> None:
        self.d = d
        self.n_entries = d * (d + 1) // 2

    @property
    def squares(self) -> Array:
        """The places of the squares among the products."""
        return _pairs(self.d)[3].diagonal()

    def write_products(self, columns: Array, out: Array) -> None:
        """Fill `out` with the distinct entries of ``x x'``, for each column x."""
        start = 0
        for i in range(self.d):
            np.multiply(columns[i], columns[i:], out=out[start : start + self.d - i])
            start += self.d - i

    def pack(self, matrices: Array) -> Array:
        """The coefficient of each distinct product ``x_i x_j`` in ``x' M x``."""
        rows, columns, multiplicity, _ = _pairs(self.d)
        return matrices[:, rows, columns] * multiplicity

    def unpack(self, products: Array) -> Array:
        return products[:, _pairs(self.d)[3]]

    def outer(self, vectors: Array) -> Array:
        return vectors[:, :, None] * vectors[:, None, :]

    def diagonal(self, matrices: Array) -> Array:
        """A view of the diagonals, which is writable if the matrices are."""
        view = matrices.diagonal(0, -2, -1)
        view.setflags(write=matrices.flags.writeable)
        return view

    def from_diagonal(self, vectors: Array) -> Array:
        matrices = np.zeros((*vectors.shape, self.d))
        self.diagonal(matrices)[:] = vectors
        return matrices

    def times(self, factors: Array, matrices: Array) -> Array:
        return factors[..., None, None] * matrices

    def apply(self, matrices: Array, vectors: Array) -> Array:
        return (matrices @ vectors[:, :, None])[:, :, 0]

    def whiteners(self, covariances: Array) -> tuple[Array, Array]:
        """The inverses of the lower Cholesky factors, and the log determinants."""
        whitener = np.ascontiguousarray(np.linalg.cholesky(covariances))
        log_det = 2 * np.log(whitener.diagonal(0, 1, 2)).sum(axis=-1)
        # Each is inverted in place, as an upper triangle in Fortran order.
        for each in whitener.transpose(0, 2, 1):
            dtrtri(each, False, False, True)
        return whitener, log_det

    def factor(self, covariances: Array) -> tuple[Array, Array, Array]:
        """Whiteners, precisions and log determinants."""
        whitener, log_det = self.whiteners(covariances)
        return whitener, whitener.transpose(0, 2, 1) @ whitener, log_det

    def spectrum(self, matrices: Array, whitener: Array) -> Array:
        """The (..., d) rising eigenvalues of ``inv(B) M``, given B's whitener."""
        values = np.linalg.eigvalsh(whitener @ matrices @ whitener.swapaxes(-1, -2))
        return np.maximum(values, EPSILON * values[..., -1:])

    def whiten(self, deviations: Array, whitener: Array) -> Array:
        return deviations @ whitener.swapaxes(-1, -2)

    def gram(self, vectors: Array) -> Array:
        """``sum_i x_i x_i'`` over (n, d) vectors."""
        return np.dot(vectors.T, vectors)


class Diagonal:
    """Matrices of shape (d,), with the operations of `Full` in O(d)."""

    squares = slice(None)

    def __init__(self, d: int) -> None:
        self.d = self.n_entries = d

    def write_products(self, columns: Array, out: Array) -> None:
        np.square(columns, out=out)

    def pack(self, matrices: Array) -> Array:
        return matrices

    unpack = diagonal = from_diagonal = pack

    def outer(self, vectors: Array) -> Array:
        return vectors**2

    def times(self, factors: Array, matrices: Array) -> Array:
        return factors[..., None] * matrices

    def apply(self, matrices: Array, vectors: Array) -> Array:
        return matrices * vectors

    def spectrum(self, matrices: Array, whitener: Array) -> Array:
        return np.sort(matrices * whitener**2, axis=-1)

    def whiten(self, deviations: Array, whitener: Array) -> Array:
        return deviations * whitener[..., None, :]

    def factor(self, covariances: Array) -> tuple[Array, Array, Array]:
        precision = 1 / covariances
        return np.sqrt(precision), precision, np.log(covariances).sum(axis=-1)

    def gram(self, vectors: Array) -> Array:
        return np.einsum("ij,ij->j", vectors, vectors)


Form: TypeAlias = Full | Diagonal


def form_of(stack: Array) -> Form:
    """The form of a stack of shape (n_components, d, d) or (n_components, d)."""
    return (Full if stack.ndim == 3 else Diagonal)(stack.shape[-1])


#: The choices of nu above the least proper value: from nearly free to nearly tied.
EXCESS = (3.0, 10.0, 30.0, 100.0, 3000.0)


class Marginals(NamedTuple):
    """The terms of the Gaussian log density of the observed entries, each (k, n)."""

    distance: Array  #: The squared Mahalanobis distance, averaged over the cell.
    log_det: Array  #: The log determinant of those entries' covariance.
    n_observed: Array

    def log_prob(self) -> Array:
        return -0.5 * (self.distance + (self.log_det + self.n_observed * LOG_2PI))


@dataclass(frozen=True)
class Moments(Statistics):
    """Statistics, centred so that distant groups keep their digits."""

    mean: Array  #: (n_components, d)
    scatter: Array  #: ``W = sum_i r_i (x_i - mean)(x_i - mean)'``, a matrix each.

    def pool(self, other: "Moments") -> "Moments":
        """``W = W_1 + W_2 + n_1 n_2 / n (mean_2 - mean_1)(mean_2 - mean_1)'``."""
        form, count = form_of(self.scatter), self.count + other.count
        share, shift = other.count / count, other.mean - self.mean
        between = form.times(self.count * share, form.outer(shift))
        mean = (1 - share)[:, None] * self.mean + share[:, None] * other.mean
        scatter = self.scatter + other.scatter + between
        # A bound on the rounding error keeps the pooled matrices definite.
        form.diagonal(scatter)[:] += EPSILON * form.d * form.diagonal(between)
        return Moments(count, mean, scatter)


@dataclass(frozen=True)
class Gaussians(Components):
    """Components, with the factors that an E-step needs."""

    covariance: Array
    whitener: Array  #: The inverse of the covariance's lower Cholesky factor.
    precision: Array
    log_det: Array  #: (n_components,) of the covariance.

    @staticmethod
    def given(mean: Array, covariance: Array) -> "Gaussians":
        """Components with known parameters, which cost nothing."""
        factors = form_of(covariance).factor(covariance)
        return Gaussians(np.zeros(len(mean)), mean, covariance, *factors)

    def scaled(self, factor: float) -> "Gaussians":
        """The same components, with their covariances multiplied by `factor`."""
        log_det = self.log_det + self.mean.shape[1] * log(factor)
        factors = self.whitener / sqrt(factor), self.precision / factor, log_det
        return Gaussians(self.cost, self.mean, self.covariance * factor, *factors)


@dataclass(frozen=True, kw_only=True)
class Prior(Shared):
    """The inverted Wishart prior ``IW(nu, nu s_j B)``, apart from the scales s_j."""

    excess: float  #: nu above the least that is proper. Infinity ties all to B.
    base: Gaussians  #: B and its factors, as the covariance of a stack of one.

    def loosened(self) -> Self:
        return self if self.excess <= EXCESS[1] else replace(self, excess=EXCESS[0])

    def tightened(self) -> Self:
        return replace(self, excess=inf)
