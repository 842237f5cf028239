"""The covariance structures: each one's prior, estimate and cost.

Covariances are drawn from ``IW(nu, nu * B)``, and the message chooses ``nu`` and
``B``. With ``m = max(count - 1, 0)`` and scatter ``W``, the estimate is
``(W + nu * B) / (m + nu)``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from math import log
from operator import itemgetter

import numpy as np
from scipy.special import gammaln

from ..._typing import Array
from ..base import rounding_cost
from .forms import Diagonal, Form, Full
from .kernels import LOG_2PI
from .values import Gaussians, Moments, Prior

# The choices of nu above the least proper value: from nearly free to nearly tied.
_EXCESS = np.array([2.0, 6.0, 20.0, 100.0, 3000.0])
# Nats to state one scale, beyond its precision, and to state the factor s.
_SCALE_COST, _FACTOR_COST = 1.3, 2.0
# A harmonic B is for groups whose widths differ by well over an order of magnitude:
# it is tried once the mean variance is this many times the harmonic mean.
_HARMONIC_GAIN = 300.0
# It is also tried if a component with this many times the prior's rows would still
# owe more of its variance to the prior than to them, or if there are several such
# components and even the freest prior is the best of the others.
_LARGE = 20
# Choices of nu are compared in one array operation up to this many entries.
_BATCH_ENTRIES = 1 << 20


def _freedom(count: Array) -> Array:
    return np.maximum(count - 1, 0)


def _log_gamma_ratio(nu: Array, m: Array, d: int) -> Array:
    """``log Gamma_d(nu / 2) - log Gamma_d((nu + m) / 2)``."""
    base = (nu[..., None] - np.arange(d)) / 2
    return (gammaln(base) - gammaln(base + m[..., None] / 2)).sum(axis=-1)


class Structure(ABC):
    """A covariance structure for `d` columns whose means span `log_volume`."""

    form: Form
    #: The ways to estimate B.
    shapes: tuple[str, ...] = ("diagonal", "harmonic")
    #: A lone row may be a component: it takes B as its covariance.
    min_membership = 0.9

    def __init__(self, d: int, log_volume: float) -> None:
        self.d, self.log_volume = d, log_volume

    @abstractmethod
    def n_parameters(self, n_components: int) -> int:
        """Free parameters of the means and covariances."""

    @abstractmethod
    def _nu(self, excess: Array) -> Array:
        """The prior's degrees of freedom."""

    @abstractmethod
    def _log_gammas(self, nu: Array, m: Array) -> Array:
        """The ratio of the prior's and the posterior's gamma functions."""

    def nu(self, prior: Prior) -> Array:
        return self._nu(np.asarray(prior.excess))

    def _project(self, scatter: Array) -> Array:
        """What the structure sees of a scatter matrix."""
        return scatter

    @property
    def _n_scales(self) -> int:
        return self.d

    def lattice_cost(self, n_components: int) -> float:
        """The weights' lattice terms; the other costs hold their own."""
        p = n_components * (self.d + 1) - 1
        return rounding_cost(p) - (n_components - 1) * LOG_2PI / 2

    def _evidence(self, m: Array, nu: Array, log_b: Array, log_c: Array) -> Array:
        """The exact length of a scatter matrix, with its covariance integrated out."""
        shrinkage = nu * np.log1p(m / nu) + m * np.log((m + nu) / 2)
        dets = nu * (log_c - log_b) + m * log_c
        return self._log_gammas(nu, m) + (self.d * shrinkage + dets) / 2

    def _covariance_cost(
        self,
        scatter: Array,
        m: Array,
        nu: Array,
        log_b: Array,
        factors: tuple[Array, ...],
    ) -> Array:
        """The evidence, less what the second part of the message will charge."""
        _, precision, log_det = factors
        trace = (precision * scatter).reshape(len(m), -1).sum(axis=1)
        evidence = self._evidence(m, nu, log_b, log_det)
        return np.maximum(evidence - (m * log_det + trace) / 2, 0)

    def _mean_cost(self, count: Array, log_det: Array) -> Array:
        precision = self.d * (np.log(count) - LOG_2PI) - log_det
        return np.maximum(self.log_volume + precision / 2, 0)

    def _shrink(self, scatter: Array, m: Array, nu: Array, scale: Array) -> Array:
        times = self.form.times
        return times(1 / (m + nu), scatter + times(nu, scale))

    def estimate(self, moments: Moments, prior: Prior) -> Gaussians:
        """Estimate and cost each component under a fixed prior."""
        count, m = moments.count, _freedom(moments.count)
        if np.isinf(prior.excess):
            one = (prior.scale[None], *self.form.factor(prior.scale[None]))
            tied = [np.broadcast_to(a, (len(m), *a.shape[1:])) for a in one]
            return Gaussians(self._mean_cost(count, tied[-1]), moments.mean, *tied)
        scatter, nu = self._project(moments.scatter), self.nu(prior)
        covariance = self._shrink(scatter, m, nu, prior.scale)
        factors = self.form.factor(covariance)
        cost = self._covariance_cost(scatter, m, nu, prior.log_det, factors)
        cost += self._mean_cost(count, factors[-1])
        return Gaussians(cost, moments.mean, covariance, *factors)

    def loosen(self, prior: Prior) -> Prior:
        return (
            prior if prior.excess <= _EXCESS[1] else replace(prior, excess=_EXCESS[0])
        )

    def tighten(self, prior: Prior) -> Prior:
        return replace(
            prior, excess=np.inf, shape=prior.shape.replace("harmonic", "diagonal")
        )

    def estimate_prior(self, moments: Moments, like: Prior | None) -> Prior:
        """Choose the prior that gives the shortest message, or update `like`."""
        moments = replace(moments, scatter=self._project(moments.scatter))
        if like is not None:
            excess = np.array([like.excess])
            scale, cost = self._scales(moments, excess, like.shape)
            return self._prior(like.excess, like.shape, scale[0], cost[0])
        options = [self._best(moments, *choice) for choice in self._choices(moments)]
        chosen = min(options, key=itemgetter(0))[1]
        if np.isfinite(chosen) and self._widths_differ(moments, chosen):
            options.append(self._best(moments, _EXCESS[:1], "harmonic"))
        return self._prior(*min(options, key=itemgetter(0))[1:])

    def _best(
        self, moments: Moments, excess: Array, shape: str
    ) -> tuple[float, float, str, Array, float]:
        """The least length over some choices of nu, and the prior that gives it."""
        scale, cost = self._scales(moments, excess, shape)
        lengths = cost + self._lengths(moments, excess, scale)
        i = lengths.argmin()
        return lengths[i], excess[i], shape, scale[i], cost[i]

    def _prior(self, excess: float, shape: str, scale: Array, cost: float) -> Prior:
        return Prior(excess, shape, scale, self.form.log_det(scale), cost)

    def _choices(self, moments: Moments) -> list[tuple[Array, str]]:
        small = moments.scatter.size * len(_EXCESS) <= _BATCH_ENTRIES
        batches = [_EXCESS] if small else list(_EXCESS[:, None])
        plain = [shape for shape in self.shapes if shape != "harmonic"]
        return [(excess, shape) for shape in plain for excess in batches]

    def _widths_differ(self, moments: Moments, excess: float) -> bool:
        """Whether a pooled B, at its best with `excess`, blurs narrow components."""
        variances = self._variances(moments)
        if np.any(
            variances.mean(axis=0) * (1 / variances).mean(axis=0) > _HARMONIC_GAIN
        ):
            return True
        nu = float(self._nu(_EXCESS[0]))
        large = self.form.diagonal(moments.scatter)[moments.count > _LARGE * max(nu, 1)]
        unlike = len(large) > 1 and excess == _EXCESS[0]
        return bool(unlike or np.any(nu * variances.mean(axis=0) > large))

    def _variances(self, moments: Moments) -> Array:
        """The column variances of the components that are large enough to have any."""
        sound = moments.count >= min(3, moments.count.max())
        return self.form.diagonal(moments.scatter)[sound] / moments.count[sound, None]

    def _lengths(self, moments: Moments, excess: Array, scale: Array) -> Array:
        """The length of the components and their rows, under each of some priors."""
        m, nu = _freedom(moments.count), self._nu(excess)[:, None]
        log_c = self.form.log_det(self._shrink(moments.scatter, m, nu, scale[:, None]))
        evidence = self._evidence(m, nu, self.form.log_det(scale)[:, None], log_c)
        means = self._mean_cost(moments.count, log_c) + log_c / 2
        return (evidence + means).sum(axis=1)

    def _scales(
        self, moments: Moments, excess: Array, shape: str
    ) -> tuple[Array, Array]:
        """B and its cost, for each choice of nu."""
        form, m = self.form, _freedom(moments.count)
        nu = self._nu(excess)[:, None]
        share = 1 / (1 + m / nu)
        # The floor is for rows too few, or too light, to leave a degree of freedom.
        mass = np.maximum(share @ m, min(moments.count.sum(), 1))
        flat = share @ moments.scatter.reshape(len(m), -1) / mass[:, None]
        pooled = flat.reshape(len(mass), *moments.scatter.shape[1:])
        cost = self._n_scales * np.maximum(np.log(mass / 2) / 2 + _SCALE_COST, 0)
        cost += self._choice_cost(shape)
        if shape == "full":
            scale, extra = self._correlated_scale(pooled, mass)
            return scale, cost + extra
        scales = form.diagonal(pooled)
        if shape == "harmonic":
            # The likeliest B averages precisions. One tight group pulls it far
            # below the pooled variance, which would blur that group.
            narrow = 1 / (1 / self._variances(moments)).mean(axis=0)
            for _ in range(2):
                spread = form.diagonal(moments.scatter) + nu * narrow
                narrow = 1 / ((m + nu).T / spread).mean(axis=0)
            surprise = np.log1p(np.abs(np.log(scales / narrow))).mean()
            return form.from_diagonal(narrow[None]), cost + self._n_scales * surprise
        return form.from_diagonal(scales), cost

    def _choice_cost(self, shape: str) -> float:
        return log(len(_EXCESS) * (len(self.shapes) - 1) + 1)

    def _correlated_scale(self, pooled: Array, mass: Array) -> tuple[Array, Array]:
        """A full B, itself shrunk towards a diagonal matrix, and what that costs."""
        form, d = self.form, self.d
        variances = form.diagonal(pooled)
        correlation = pooled / form.outer(np.sqrt(variances))
        form.diagonal(correlation)[:] += 1e-9 + np.maximum(d / mass - 0.25, 0)[:, None]
        # Without this factor, strongly correlated columns would be very costly.
        s = d / form.diagonal(form.factor(correlation)[1]).sum(axis=1)
        target = s[:, None] * variances
        scatter, nu = form.times(mass, pooled), np.asarray(float(d))
        scale = self._shrink(scatter, mass, nu, form.from_diagonal(target))
        log_target = np.log(target).sum(axis=1)
        cost = self._covariance_cost(scatter, mass, nu, log_target, form.factor(scale))
        return scale, cost + _FACTOR_COST


class FullCovariance(Structure):
    """Each component has its own covariance matrix."""

    shapes: tuple[str, ...] = ("diagonal", "full", "harmonic")

    def __init__(self, d: int, log_volume: float) -> None:
        super().__init__(d, log_volume)
        self.form = Full(d)

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d + self.form.n_entries)

    def _nu(self, excess: Array) -> Array:
        return excess + self.d - 1

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        return _log_gamma_ratio(nu, m, self.d)


class TiedCovariance(FullCovariance):
    """All components have the covariance B: the limit of an infinite nu."""

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.d + self.form.n_entries

    def _choices(self, moments: Moments) -> list[tuple[Array, str]]:
        return [(np.array([np.inf]), shape) for shape in ("diagonal", "full")]

    def _choice_cost(self, shape: str) -> float:
        # Uncorrelated columns cost what they do under "full", and so go to "diag".
        return log(2) if shape == "full" else super()._choice_cost(shape)

    def _lengths(self, moments: Moments, excess: Array, scale: Array) -> Array:
        _, precision, log_det = self.form.factor(scale)
        trace = np.einsum("gij,ij->g", precision, moments.scatter.sum(axis=0))
        means = self._mean_cost(moments.count, log_det[:, None]).sum(axis=1)
        return means + (moments.count.sum() * log_det + trace) / 2


class DiagonalCovariance(Structure):
    """Each component has a variance per column, under inverse gamma priors."""

    def __init__(self, d: int, log_volume: float) -> None:
        super().__init__(d, log_volume)
        self.form = Diagonal(d)

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d + self._n_scales)

    def _nu(self, excess: Array) -> Array:
        return excess

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        return self.d * _log_gamma_ratio(nu, m, 1)


class SphericalCovariance(DiagonalCovariance):
    """Each component has one variance, of which every column gives a sample."""

    @property
    def _n_scales(self) -> int:
        return 1

    def _nu(self, excess: Array) -> Array:
        return excess / self.d

    def _project(self, scatter: Array) -> Array:
        return scatter.mean(axis=1, keepdims=True).repeat(self.d, axis=1)

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        d = self.d
        return _log_gamma_ratio(nu * d, m * d, 1) + m * d * log(d) / 2


STRUCTURES: dict[str, type[Structure]] = {
    "spherical": SphericalCovariance,
    "diag": DiagonalCovariance,
    "tied": TiedCovariance,
    "full": FullCovariance,
}
