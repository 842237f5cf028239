"""The values that the Gaussian family passes around, in standardised units.

A "matrix" here has the shape (d, d) or, for the diagonal structures, (d,).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf, log, pi, sqrt
from typing import NamedTuple

from ..._typing import Array
from ..values import Components, Shared, Statistics
from .forms import form_of

LOG_2PI = log(2 * pi)
#: The choices of nu above the least proper value: from nearly free to nearly tied.
EXCESS = (3.0, 10.0, 30.0, 100.0, 3000.0)
# Bounds the relative rounding error of a product, so pooled matrices stay definite.
_ROUNDING = 1e-15


class Marginals(NamedTuple):
    """The Gaussians of the observed entries. Arrays broadcast to (k, n)."""

    distance: Array  #: The squared Mahalanobis distance, averaged over the cell.
    log_det: Array  #: Of the covariance of those entries.
    n_observed: Array

    def log_prob(self) -> Array:
        return -0.5 * (self.distance + (self.log_det + self.n_observed * LOG_2PI))


@dataclass(frozen=True)
class Moments(Statistics):
    """Statistics, centred so that distant groups keep their digits."""

    mean: Array  #: (n_components, d)
    scatter: Array  #: ``W = sum_i r_i (x_i - mean)(x_i - mean)'``, a matrix each.

    def pool(self, other: Moments) -> Moments:
        """``W = W_1 + W_2 + n_1 n_2 / n (mean_2 - mean_1)(mean_2 - mean_1)'``."""
        form, count = form_of(self.scatter), self.count + other.count
        share, shift = other.count / count, other.mean - self.mean
        between = form.times(self.count * share, form.outer(shift))
        mean = (1 - share)[:, None] * self.mean + share[:, None] * other.mean
        scatter = self.scatter + other.scatter + between
        form.diagonal(scatter)[:] += _ROUNDING * form.d * form.diagonal(between)
        return Moments(count, mean, scatter)

    def scaled(self, factor: float) -> Moments:
        return Moments(factor * self.count, self.mean, factor * self.scatter)


@dataclass(frozen=True)
class Gaussians(Components):
    """Components, with the factors that an E-step needs."""

    covariance: Array
    whitener: Array  #: The inverse of the covariance's lower Cholesky factor.
    precision: Array
    log_det: Array  #: (n_components,) of the covariance.

    def scaled(self, factor: float) -> Gaussians:
        """The same, with the covariances multiplied."""
        return Gaussians(
            self.cost,
            self.mean,
            self.covariance * factor,
            self.whitener / sqrt(factor),
            self.precision / factor,
            self.log_det + self.mean.shape[1] * log(factor),
        )


@dataclass(frozen=True, kw_only=True)
class Prior(Shared):
    """The inverted Wishart prior ``IW(nu, nu s_j B)``, apart from the scales s_j."""

    excess: float  #: nu above the least that is proper. Infinity ties all to B.
    shape: str  #: Whether B is "diagonal" or "full".
    base: Gaussians  #: B and its factors, as the covariance of a stack of one.

    def loosened(self) -> Prior:
        return self if self.excess <= EXCESS[1] else replace(self, excess=EXCESS[0])

    def tightened(self) -> Prior:
        return replace(self, excess=inf)
