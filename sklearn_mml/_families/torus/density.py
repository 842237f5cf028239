"""Products of von Mises distributions with known parameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import i0e, i1e

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.protocols import FisherScores, Imputation, ModeSeeking, Outlyingness
from ..._em.values import Components
from ..._prepare.directions import TURN, Circles
from ..._prepare.ties import Ties
from ..._typing import Array, Matrix, Rng, Self


@dataclass(frozen=True)
class Angles(Components):
    """Components. Their arrays have the shape (n_components, n_features)."""

    kappa: Array
    log_peak: Array  #: The log density at the mean, per radian.

    @classmethod
    def given(cls, mean: Array, kappa: Array, cost: Array | None = None) -> Self:
        """Components with known parameters, which by default cost nothing."""
        cost = np.zeros(len(kappa)) if cost is None else cost
        return cls(cost, mean, kappa, -np.log(TURN * i0e(kappa)))

    @property
    def length(self) -> Array:
        """``E cos(x - mean)``."""
        return i1e(self.kappa) / i0e(self.kappa)

    @property
    def resultant(self) -> Array:
        """``E exp(i x)``."""
        return self.length * np.exp(1j * self.mean)

    @property
    def entropy(self) -> Array:
        return self.kappa * (1 - self.length) - self.log_peak


def wrapped(angles: Array, lowest: Array | float, turn: float = TURN) -> Array:
    """The same angles, from `lowest` up to but excluding one `turn` more."""
    # A tiny negative angle rounds up to a whole turn at the first remainder.
    return (angles - lowest) % turn % turn + lowest


def _features(variances: Array, ties: tuple[Ties, ...], rows: Rows) -> Array:
    """The (3 d, n) features: whether each angle is known, its cosine and its sine.

    The last two are means over a cell, whose variance v scales them by ``e^(-v/2)``.
    """
    angles, variance = np.ascontiguousarray(rows.points.T), variances[:, None]
    if ties:
        variance = variance + [each.variance(x) for each, x in zip(ties, angles)]
    features = np.stack([~np.isnan(angles), np.cos(angles), np.sin(angles)])
    features[1:] *= np.exp(-variance / 2)
    features[1:, features[0] == 0] = 0
    return features.reshape(3 * len(angles), -1)


def _half_deviance(points: Array, components: Angles) -> Array:
    """``2 kappa sin((x - mean) / 2)^2``, summed over known angles: (n_components, n).

    This equals ``kappa (1 - cos(x - mean))``, which cancels where kappa is large.
    """
    total = np.zeros((len(components), len(points)))
    for x, mean, kappa in zip(points.T / 2, components.mean.T / 2, components.kappa.T):
        factors = np.sqrt(2 * kappa) * [np.cos(mean), -np.sin(mean)]
        sines = factors.T @ np.nan_to_num([np.sin(x), np.cos(x)])
        total += np.square(sines, out=sines)
    return total


class TorusDensity(
    Imputation[Angles], Outlyingness[Angles], ModeSeeking[Angles], FisherScores[Angles]
):
    """Evaluates them at rows or, if `dequantised`, over measurement cells.

    Drawn and imputed angles start at zero, or at minus half a turn if `signed`.
    """

    def __init__(
        self, circles: Circles, dequantised: bool, signed: Array | bool = False
    ) -> None:
        self.circles = circles
        self._dequantised = dequantised
        self._lowest = -np.pi * signed
        self.variances = dequantised * circles.steps**2 / 12
        self._basis = partial(_features, self.variances, circles.ties * dequantised)

    def rows(self, points: Matrix, weights: Array) -> Rows:
        return Rows(points, weights, self._basis, bool(np.isnan(points).any()))

    def encode(self, block: Block) -> Rows:
        return self.rows(self.circles.unwrapped(block.X), block.weights)

    def decode(self, angles: Array) -> Array:
        """Radians, as the user writes angles."""
        scale = self.circles.to_radians
        return wrapped(angles / scale, self._lowest / scale, TURN / scale)

    def _sum_over_angles(self, rows: Rows, components: Angles, at_mean: Array) -> Array:
        """The sums of ``at_mean + kappa (cos(x - mean) - 1)`` over the known angles."""
        if not self._dequantised:
            known = ~np.isnan(rows.points).T
            return at_mean @ known - _half_deviance(rows.points, components)
        mean, kappa = components.mean, components.kappa
        factors = [at_mean - kappa, kappa * np.cos(mean), kappa * np.sin(mean)]
        return np.hstack(factors) @ rows.features

    def log_prob(self, rows: Rows, components: Angles) -> Array:
        return self._sum_over_angles(rows, components, components.log_peak)

    def half_deviance(self, rows: Rows, components: Angles) -> Array:
        return -self._sum_over_angles(rows, components, 0 * components.kappa)

    def log_prob_completed(self, rows: Rows, components: Angles) -> Array:
        """A gap has its expected log density."""
        gaps = np.isnan(rows.points).T
        return self.log_prob(rows, components) - components.entropy @ gaps

    def column_half_deviance(self, block: Block, component: Angles) -> Array:
        errors = np.nan_to_num(block.X * self.circles.to_radians - component.mean)
        return 2 * component.kappa * np.sin(errors / 2) ** 2

    def footprint(self, X: Matrix, n_components: int) -> int:
        return n_components + 3 * X.shape[1]

    def log_jacobian(self, X: Matrix) -> Array:
        return np.log(self.circles.to_radians) * np.sum(~np.isnan(X), axis=1)

    def log_cell_volume(self, X: Matrix) -> Array:
        return ~np.isnan(X) @ np.log(self.circles.steps / self.circles.to_radians)

    def sample(self, component: Angles, n: int, rng: Rng) -> Array:
        shape = n, component.mean.shape[1]
        return self.decode(component.mean + rng.vonmises(0, component.kappa, shape))

    def impute(self, block: Block, resp: Array, components: Angles) -> Array:
        """The mean is the circular one."""
        means = self.decode(np.angle(resp.T @ components.resultant))
        return np.where(np.isnan(block.X), means, block.X)

    def scores(self, rows: Rows, component: Angles) -> Array:
        errors = rows.points - component.mean
        return np.hstack([np.sin(errors), np.cos(errors) - component.length])
