"""The family of independent von Mises angles.

``log kappa`` is logistic about its column's centre. `n` and `dispersion` have the
shape (n_components, n_features): the weight of the known angles, and one minus the
length of their mean. Each mean angle is integrated out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e

from ..._data.rows import Rows
from ..._data.sample import mixed_keys
from ..._em.family import PAPER_DIGITS, Family, lattice_cost, with_surplus
from ..._em.protocols import Binning, Pricing
from ..._em.values import Shared, Statistics
from ..._prepare.directions import TURN, AngleColumns
from ..._typing import Array, Self
from ..._utils import EMPTY
from ...vmf._message import largest_root, ratio_terms
from ..vmf.family import SHORTEST, SMALLEST_DISPERSION
from .density import Angles, TorusDensity

#: The scale of that logistic, which is that of the Gaussian components' sizes.
WIDTH = 0.7
# That under which components have one concentration.
_TIGHT = 0.01
# A centre is itself logistic about zero. This scale gives kappa the paper's tail.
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
    """The nats for a value so far from the centre, with this Fisher information.

    This is Laplace's approximation, made to vanish with the information at the centre.
    """
    half = offset / (2 * width)
    prior = 2 * (np.logaddexp(half, -half) - np.log(2))
    return prior + np.log1p(8 / np.pi * width**2 * information) / 2


def _likeliest(dispersion: Array) -> Array:
    """Nearly the maximum likelihood estimate (Banerjee et al., 2005)."""
    length = 1 - dispersion
    return length * (2 - length**2) / (dispersion * (1 + length))


def fit_prior(n: Array, dispersion: Array, width: float, paid: Array) -> KappaPrior:
    """Centre the prior on the components' own estimates. Only `paid` columns cost."""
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
    """The posterior modes of ``log kappa``, as concentrations, and their costs.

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

    # The mode lies between the centre and the likelihood's, unless few rows leave none.
    high = np.maximum(1.1 * _likeliest(dispersion), np.exp(centres + width))
    kappa = largest_root(slopes, np.where(n > 2, high, np.exp(centres)), high)
    information = np.maximum(n - 1, 0) * kappa * ratio_terms(2, np.log(kappa))[1]
    cost = _cost(np.log(kappa) - centres, width, information)
    return kappa.reshape(shape), cost.reshape(shape)


@dataclass(frozen=True)
class AngleSums(Statistics):
    """Statistics: for each column, the weight of its known angles, and their sum."""

    sums: Array  #: (n_components, 3, n_features) of one, the cosine and the sine.


class TorusFamily(
    TorusDensity,
    Family[AngleSums, Angles, KappaPrior],
    Binning,
    Pricing,
):
    """Components whose means are integrated out. See `Family` for the methods."""

    def __init__(self, stats: AngleColumns) -> None:
        super().__init__(stats.circles, dequantised=True)
        self.stats, self.d = stats, len(stats.centres)
        self.reference_length = self.d * PAPER_DIGITS
        self._rounding = np.maximum(-np.expm1(-self.variances / 2), SMALLEST_DISPERSION)
        if self.d <= 2 and np.allclose(stats.observed, 1, 1e-13, 0):
            self.chart = self._chart

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        return (rows.points - self.circles.origins) / TURN, rows.features

    def bins(self, features: Array, weights: Array) -> Rows:
        _, cosines, sines = np.split(features, 3)
        return Rows(np.arctan2(sines, cosines).T, weights, features)

    def keys(self, rows: Rows) -> Array:
        return mixed_keys(rows.points - self.circles.origins)

    def statistics(
        self, rows: Rows, resp: Array, components: Angles | None = None
    ) -> AngleSums:
        sums = np.dot(resp, rows.features.T).reshape(len(resp), 3, self.d)
        return AngleSums(np.maximum(resp.sum(axis=1), EMPTY), sums)

    def _dispersions(self, statistics: AngleSums) -> tuple[Array, Array]:
        """The weights of the known angles, and one minus the lengths of their means."""
        known, cosines, sines = statistics.sums.transpose(1, 0, 2)
        n = np.maximum(known, EMPTY)
        dispersion = 1 - np.hypot(cosines, sines) / n
        return n, np.clip(dispersion, self._rounding, 1 - SHORTEST)

    def m_step(
        self,
        statistics: AngleSums,
        previous: KappaPrior | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Angles, KappaPrior]:
        width = WIDTH if choose or previous is None else previous.width
        prior = fit_prior(*self._dispersions(statistics), width, ~self.stats.constant)
        return self.estimate(statistics, prior), prior

    def estimate(self, statistics: AngleSums, shared: KappaPrior) -> Angles:
        n, dispersion = self._dispersions(statistics)
        kappa, cost = estimate_kappa(n, dispersion, shared)
        mean = np.arctan2(statistics.sums[:, 2], statistics.sums[:, 1])
        # The mean is integrated out, at the cost ``kappa R - log I0(kappa R)``.
        cost -= np.log(i0e(kappa * n * (1 - dispersion)))
        if (constant := self.stats.constant).any():  # Its cell is its distribution.
            mean[:, constant] = self.stats.centres[constant]
            kappa[:, constant], cost[:, constant] = 0.5 / self._rounding[constant], 0
        return Angles.given(mean, kappa, cost.sum(axis=1))

    def price(self, components: Angles, counts: Array) -> tuple[Angles, KappaPrior]:
        resultant = components.resultant
        sums = np.stack([np.ones(resultant.shape), resultant.real, resultant.imag], 1)
        sums *= counts[:, None, None] * self.stats.observed
        own, shared = self.m_step(AngleSums(counts, sums))
        return with_surplus(self, components, own, counts), shared

    def n_parameters(self, n_components: int) -> int:
        return 2 * self.d * n_components

    def lattice_cost(self, n_components: int) -> float:
        """Only the weights are rounded: the other parameters are integrated out."""
        return lattice_cost(max(n_components - 1, 1), n_components)

    def kl(self, first: Angles, second: Angles) -> Array:
        length = first.length[:, None]
        drop = 2 * np.sin((first.mean[:, None] - second.mean) / 2) ** 2
        cross = second.kappa * (1 - length + length * drop) - second.log_peak
        return np.maximum((cross - first.entropy[:, None]).sum(axis=2), 0)

    def embed(self, rows: Rows, component: Angles, shared: KappaPrior) -> Array:
        """Cosines and sines about the mean. A gap has their expectations."""
        turned = np.exp(1j * np.nan_to_num(rows.points - component.mean))
        turned = np.where(np.isnan(rows.points), component.length, turned)
        return np.hstack([turned.real, turned.imag])
