"""Concentrations under a prior that the components share, column by column.

``log kappa`` is logistic about its column's centre. `n` and `dispersion` have the
shape (n_components, n_features): the weight of the known angles, and one minus the
length of their mean. Each mean angle is integrated out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array, Self
from ...vmf._message import largest_root, ratio_terms
from ..values import Shared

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
