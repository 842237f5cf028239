"""Independent von Mises angles: their density, their estimates and the fitted model.

The prior of ``log kappa`` is logistic, about a centre for each column. Each mean angle
is integrated out. Throughout, `n` is the weight of a component's known angles, and
`dispersion` is one minus their mean resultant length. Both have the shape
(n_components, n_features).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import i0e, i1e
from scipy.stats import hmean

from .._data.rows import Rows
from .._data.sample import mixed_keys
from .._data.source import Block
from .._em.family import PAPER_DIGITS, Components, Density, Family, Shared, Statistics
from .._em.message import Fit
from .._model.base import Estimates
from .._model.columnar import ColumnarModel
from .._model.cones import cone_angles, overlap_factors
from .._prepare.directions import TURN, AngleColumns, Circles
from .._prepare.ties import Ties
from .._utils import EMPTY, EPSILON, Array, Matrix, Rng, Self
from ..vmf._message import largest_root, ratio_terms
from .gaussian.structures import WIDTH
from .vmf import SHORTEST


@dataclass(frozen=True)
class Angles(Components):
    """Von Mises components. The arrays have the shape (n_components, n_features)."""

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
    """Wrap angles into the interval ``[lowest, lowest + turn)``."""
    # A tiny negative angle rounds up to a whole turn at the first remainder.
    return (angles - lowest) % turn % turn + lowest


def _features(variances: Array, ties: tuple[Ties, ...], rows: Rows) -> Array:
    """The (3 d, n) features: whether each angle is known, its cosine and its sine.

    The cosine and sine are averaged over the angle's rounding interval. If that has the
    variance v, averaging multiplies them by ``exp(-v / 2)``.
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


class TorusDensity(Density[Angles]):
    """The density of von Mises components.

    If `dequantised`, the log density is averaged over each row's rounding interval.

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
        """Convert radians to the user's unit and range."""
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
        """The log density, in which a gap adds its expected log density."""
        gaps = np.isnan(rows.points).T
        return self.log_prob(rows, components) - components.entropy @ gaps

    def column_half_deviance(self, block: Block, component: Angles) -> Array:
        errors = np.nan_to_num(block.X * self.circles.to_radians - component.mean)
        return 2 * component.kappa * np.sin(errors / 2) ** 2

    def log_jacobian(self, X: Matrix) -> Array:
        return np.log(self.circles.to_radians) * np.sum(~np.isnan(X), axis=1)

    def log_cell_volume(self, X: Matrix) -> Array:
        return ~np.isnan(X) @ np.log(self.circles.steps / self.circles.to_radians)

    def sample(self, component: Angles, n: int, rng: Rng) -> Array:
        shape = n, component.mean.shape[1]
        return self.decode(component.mean + rng.vonmises(0, component.kappa, shape))

    def impute(self, block: Block, resp: Array, components: Angles) -> Array:
        """Fill each gap with its circular mean."""
        means = self.decode(np.angle(resp.T @ components.resultant))
        return np.where(np.isnan(block.X), means, block.X)

    def scores(self, rows: Rows, component: Angles) -> Array:
        errors = rows.points - component.mean
        return np.hstack([np.sin(errors), np.cos(errors) - component.length])


# The scale of the prior of ``log kappa`` that in effect ties the concentrations. The
# usual scale is `WIDTH`, as for the variances of Gaussian components.
_TIGHT = 0.01
# The prior of a centre is logistic about zero. Under this scale, the prior of kappa has
# the same tail as in Kasarapu & Allison (2015).
_CENTRE_WIDTH = 1.0
_CENTRE_STEPS = 8


@dataclass(frozen=True, kw_only=True)
class KappaPrior(Shared):
    """The logistic distribution of ``log kappa``."""

    centres: Array  #: (n_features,)
    width: float

    def tightened(self) -> Self:
        return replace(self, width=_TIGHT)


def _cost(offset: Array, width: float, information: Array) -> Array:
    """The nats that state a value at `offset` from the centre of a logistic prior.

    This is Laplace's approximation for the given Fisher `information`. It is adjusted
    so that a value at the centre with no information costs nothing.
    """
    half = offset / (2 * width)
    prior = 2 * (np.logaddexp(half, -half) - np.log(2))
    return prior + np.log1p(8 / np.pi * width**2 * information) / 2


def _likeliest(dispersion: Array) -> Array:
    """Approximate the maximum likelihood estimate of kappa (Banerjee et al., 2005)."""
    length = 1 - dispersion
    return length * (2 - length**2) / (dispersion * (1 + length))


def fit_prior(n: Array, dispersion: Array, width: float, paid: Array) -> KappaPrior:
    """Centre the prior on the components' unshrunk estimates of ``log kappa``.

    Only the centres of the columns marked `paid` add to the cost.
    """
    spare = np.maximum(n - 1, 1e-9)
    own = np.log(_likeliest(dispersion) * spare / (spare + 1))
    weights = trust = spare / (spare + 4)
    for _ in range(_CENTRE_STEPS):  # Reweighted means converge to the likeliest centre.
        centres = (weights * own).sum(axis=0) / (weights.sum(axis=0) + 1e-6)
        half = np.abs(own - centres) / (2 * WIDTH) + 1e-9
        weights = trust * np.tanh(half) / half
    costs = _cost(centres, _CENTRE_WIDTH, trust.sum(axis=0) / (3 * WIDTH**2))
    return KappaPrior(float(costs @ paid), centres=centres, width=width)


def estimate_kappa(
    n: Array, dispersion: Array, prior: KappaPrior
) -> tuple[Array, Array]:
    """Return kappa at the posterior mode of ``log kappa``, and the cost of stating it.

    With the resultant length R, the likelihood is ``I0(kappa R) / I0(kappa)^n``.
    """
    shape, width = n.shape, prior.width
    centres = np.tile(prior.centres, len(n))
    n, dispersion = n.ravel(), dispersion.ravel()
    resultant, slack = n * (1 - dispersion), n * dispersion
    log_resultant = np.log(resultant)

    def slopes(t: Array, active: Array) -> tuple[Array, Array]:
        own, own_slope = ratio_terms(2, t)
        of_sum, sum_slope = ratio_terms(2, t + log_resultant[active])
        fit = slack[active] - n[active] * own + resultant[active] * of_sum
        bend = fit + n[active] * own_slope - resultant[active] * sum_slope
        pull, kappa = np.tanh((t - centres[active]) / (2 * width)), np.exp(t)
        return kappa * fit + pull / width, kappa * bend + (1 - pull**2) / (2 * width**2)

    # The posterior mode lies between the prior's centre and the likelihood's mode. With
    # two rows or fewer the likelihood has no mode, so start from the centre.
    high = np.maximum(1.1 * _likeliest(dispersion), np.exp(centres + width))
    kappa = largest_root(slopes, np.where(n > 2, high, np.exp(centres)), high)
    information = np.maximum(n - 1, 0) * kappa * ratio_terms(2, np.log(kappa))[1]
    cost = _cost(np.log(kappa) - centres, width, information)
    return kappa.reshape(shape), cost.reshape(shape)


@dataclass(frozen=True)
class AngleSums(Statistics):
    """Sufficient statistics: the weight of each column's known angles,
    and their sum.
    """

    sums: Array  #: (n_components, 3, n_features) of one, the cosine and the sine.


class TorusFamily(TorusDensity, Family[AngleSums, Angles, KappaPrior]):
    """Components whose means are integrated out. See `Family` for the methods."""

    def __init__(self, stats: AngleColumns) -> None:
        super().__init__(stats.circles, dequantised=True)
        self.stats, self.d = stats, len(stats.centres)
        self.reference_length = self.d * PAPER_DIGITS
        self._rounding = np.maximum(-np.expm1(-self.variances / 2), EPSILON)
        if self.d <= 2 and np.allclose(stats.observed, 1, 1e-13, 0):
            self.chart = self._chart

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        return (rows.points - self.circles.origins) / TURN, rows.features

    def bins(self, features: Array, weights: Array) -> Rows:
        _, cosines, sines = np.split(features, 3)
        return Rows(np.arctan2(sines, cosines).T, weights, features)

    def keys(self, rows: Rows) -> Array:
        return mixed_keys(rows.points - self.circles.origins)

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> AngleSums:
        sums = np.dot(resp, rows.features.T).reshape(len(resp), 3, self.d)
        return AngleSums(np.maximum(resp.sum(axis=1), EMPTY), sums)

    def _dispersions(self, statistics: AngleSums) -> tuple[Array, Array]:
        """Return `n` and `dispersion`, as the module's docstring defines them."""
        known, cosines, sines = statistics.sums.transpose(1, 0, 2)
        n = np.maximum(known, EMPTY)
        dispersion = 1 - np.hypot(cosines, sines) / n
        return n, np.clip(dispersion, self._rounding, 1 - SHORTEST)

    def share(self, statistics: AngleSums, kept: KappaPrior | None) -> KappaPrior:
        width = kept.width if kept else WIDTH
        return fit_prior(*self._dispersions(statistics), width, ~self.stats.constant)

    def estimate(self, statistics: AngleSums, shared: KappaPrior) -> Angles:
        n, dispersion = self._dispersions(statistics)
        kappa, cost = estimate_kappa(n, dispersion, shared)
        mean = np.arctan2(statistics.sums[:, 2], statistics.sums[:, 1])
        # The mean is integrated out, at the cost ``kappa R - log I0(kappa R)``.
        cost -= np.log(i0e(kappa * n * (1 - dispersion)))
        # A constant column gets the spread of its rounding interval, at no cost.
        if (constant := self.stats.constant).any():
            mean[:, constant] = self.stats.centres[constant]
            kappa[:, constant], cost[:, constant] = 0.5 / self._rounding[constant], 0
        return Angles.given(mean, kappa, cost.sum(axis=1))

    def expected(self, components: Angles, counts: Array) -> AngleSums:
        resultant = components.resultant
        sums = np.stack([np.ones(resultant.shape), resultant.real, resultant.imag], 1)
        return AngleSums(counts, sums * counts[:, None, None] * self.stats.observed)

    def n_parameters(self, n_components: int) -> int:
        return 2 * self.d * n_components

    def n_rounded(self, n_components: int) -> int:
        """Count only the weights, as the other parameters are integrated out."""
        return max(n_components - 1, 1)

    def kl(self, first: Angles, second: Angles) -> Array:
        length = first.length[:, None]
        drop = 2 * np.sin((first.mean[:, None] - second.mean) / 2) ** 2
        cross = second.kappa * (1 - length + length * drop) - second.log_peak
        return np.maximum((cross - first.entropy[:, None]).sum(axis=2), 0)

    def embed(self, rows: Rows, component: Angles, shared: KappaPrior) -> Array:
        """The cosine and sine of each angle from the mean.

        A gap has their expectations.
        """
        turned = np.exp(1j * np.nan_to_num(rows.points - component.mean))
        turned = np.where(np.isnan(rows.points), component.length, turned)
        return np.hstack([turned.real, turned.imag])


@dataclass(frozen=True, kw_only=True, eq=False)
class TorusModel(ColumnarModel):
    """A fitted torus mixture. Parameters have the shape (n_components, n_features)."""

    means: Array  #: In the user's unit.
    concentrations: Array
    circles: Circles
    signed: Array  #: Marks the columns that are written within half a turn of zero.
    observed: Array | None = None  #: The share of each column that the fit saw.

    _per_component = ("means", "concentrations")

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        components: Any = fit.mixture.components
        circles, signed = family.circles, common["signed"]
        return cls(
            means=TorusDensity(circles, False, signed).decode(components.mean),
            concentrations=components.kappa,
            circles=circles,
            observed=family.stats.observed,
            **common,
        )

    @classmethod
    def stated(
        cls, to_radians: float, signed: Array, means: Array, **fields: Any
    ) -> Self:
        """Build a model from given parameters, for which no resolution is known."""
        ones = np.ones(len(signed))
        circles = Circles(to_radians, 0 * ones, to_radians * ones)
        means = TorusDensity(circles, False, signed).decode(means * to_radians)
        return cls(means=means, circles=circles, signed=signed, **fields)

    @property
    def resolution(self) -> Array | None:
        fitted = self.observed is not None
        return self.circles.steps / self.circles.to_radians if fitted else None

    def _density(self, *, dequantised: bool) -> TorusDensity:
        return TorusDensity(self.circles, dequantised, self.signed)

    def _components(self) -> Angles:
        return Angles.given(self.means * self.circles.to_radians, self.concentrations)

    @property
    def n_parameters(self) -> int:
        return 2 * self.means.size

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        kappa = hmean(lender.concentrations, weights=lender.weights[:, None])
        kappa = np.where(few[:, None], kappa, self.concentrations)
        return replace(self, concentrations=kappa)

    def condition(self, row: Array, kept: Array) -> Self:
        to_radians = self.circles.to_radians
        given = self.density.rows(row[None] * to_radians, np.ones(1))
        log_prob = self.density.log_prob(given, self.components)[:, 0]
        return self.stated(
            to_radians,
            self.signed[kept],
            self.means[:, kept],
            concentrations=self.concentrations[:, kept],
            weights=self._posterior(log_prob),
            schema=self.schema.of_columns(kept),
        )

    def cones(self, confidence: float) -> Array:
        """The half-widths of the means' confidence intervals, in the user's unit.

        One row has the Fisher information ``kappa A(kappa)``.
        """
        assert self.observed is not None
        n, angles = np.outer(self.counts, self.observed), self.components
        factors = overlap_factors(self, self.schema.n_features)
        precision = n * angles.kappa * angles.length / factors
        return cone_angles(precision, n - 1, 1, confidence) / self.circles.to_radians

    def estimates(self, near: Any) -> Estimates:
        means = self.aligned(self.means, near.means)
        return self._by_column(mean=means, kappa=self.concentrations)

    def to_average(self, X: Matrix) -> Matrix:
        return self.aligned(X, self.pooled_means(self.weights))

    def aligned(self, means: Array, near: Array) -> Array:
        turn = TURN / self.circles.to_radians
        return wrapped(means, near - turn / 2, turn)

    def pooled_means(self, shares: Array) -> Array:
        """The circular mean of each group of components, with the given `shares`."""
        return self.density.decode(np.angle(shares @ self.components.resultant))
