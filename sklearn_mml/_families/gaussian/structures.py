"""The covariance structures: each one's prior, estimate and cost.

The covariance of component j is drawn from ``IW(nu, nu s_j B)``, and the message
chooses nu, B and the scales s_j. With ``m = max(count - 1, 0)`` and the scatter matrix
W, the estimate is nearly the posterior mean, ``C = (W + nu s B) / (m + nu - d - 1)``.

With the eigenvalues l_i of ``inv(nu B) W_j`` and m degrees of freedom, the log marginal
likelihood is ``nu d log(s) / 2 - (nu + m) sum_i log(s + l_i) / 2`` plus a constant.
It is concave in log s, and greatest where ``sum_i s / (s + l_i) = nu d / (nu + m)``.

`spectrum` has the shape (..., n_components, d), and rises along its last axis. `m` and
`nu` broadcast to the shape of the results, (..., n_components).
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import log, pi
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln
from sklearn.utils import gen_batches

from ..._em.family import combine, lattice_cost
from ..._utils import LOG_2PI, ROUNDING, Array
from .regressions import shrunk
from .values import EXCESS, Diagonal, Form, Full, Gaussians, Moments, Prior

#: Nats to state one variance of B, beyond its precision.
VARIANCE_COST = 1.3
# With more components than this, only the neighbours of the last nu are tried first.
_FEW = 4
# Choices of nu are compared in one array operation up to this many entries.
_BATCH_ENTRIES = 1 << 20


class _Options(NamedTuple):
    """Several candidate priors, each with the scales that it gives the components."""

    excess: Array  #: (n_priors,)
    base: Gaussians  #: Each B as a covariance, with its cost, before it is resized.
    size: Array  #: (n_priors,) the factor that resizes each B.
    #: (n_priors, n_components, d) the eigenvalues of ``inv(nu B) W``, unless tied.
    spectrum: Array
    #: (2, n_priors, n_components) the logs of the scales, and their costs.
    scales: Array


def _freedom(count: Array) -> Array:
    """``m = max(count - 1, 0)``, of shape (n_components,)."""
    return np.maximum(count - 1, 0)


def _sizes(squares: Array, m: Array) -> Array:
    """The size ``mean_i(W_jii / p_i)`` of each of (n_components, d) diagonals.

    p is their common shape, found by one step of Tyler's iteration. It starts as the
    sum of the diagonals, which one distant row can dominate, and becomes their mean
    once each is divided by its size.
    """
    sizes = squares @ (1 / squares.sum(axis=0))
    common = (m / sizes) @ squares
    return squares @ (1 / common) * (m.sum() / squares.shape[1])


def _log_gamma_ratio(nu: Array, m: Array, d: int) -> Array:
    """``log Gamma_d(nu / 2) - log Gamma_d((nu + m) / 2)``."""
    base = (nu[..., None] - np.arange(d)) / 2
    return (gammaln(base) - gammaln(base + m[..., None] / 2)).sum(axis=-1)


class Structure(ABC):
    """A covariance structure for `d` columns whose means span `log_volume`."""

    name: str
    form_class: type[Form]
    #: The values that the prior's excess may take.
    excesses = np.array(EXCESS)

    def __init__(self, d: int, log_volume: float) -> None:
        self.d, self.log_volume, self.form = d, log_volume, self.form_class(d)

    @abstractmethod
    def n_parameters(self, n_components: int) -> int:
        """Free parameters of the means and covariances."""

    @abstractmethod
    def nu(self, excess: Array | float) -> Array:
        """The prior's degrees of freedom."""

    @abstractmethod
    def _log_gammas(self, nu: Array, m: Array) -> Array:
        """The log ratio of the prior's and the posterior's gamma functions."""

    def _project(self, moments: Moments) -> Moments:
        """The moments, reduced to the part of the scatter matrices that is modelled."""
        return moments

    def _base(self, pooled: Array, n_rows: Array) -> tuple[Array, Array | float]:
        """B for some pooled covariances, and the cost of nu and of B's correlations."""
        return pooled, log(len(EXCESS) + 1)

    @property
    def _n_variances(self) -> int:
        return self.d

    def lattice_cost(self, n_components: int) -> float:
        """Only weights and means are rounded: covariances are integrated out."""
        return lattice_cost(n_components * (self.d + 1) - 1, n_components)

    # The components, under a known prior.

    def _marginal_length(
        self, m: Array, nu: Array, log_prior: Array, log_sum: Array
    ) -> Array:
        """The length of W, its covariance integrated out, less ``m d log(2 pi) / 2``.

        From ``log_prior = log|nu B|`` and ``log_sum = log|W + nu B|``, that is
        ``log(Gamma_d(nu / 2) / Gamma_d((nu + m) / 2)) - nu log_prior / 2
        + (nu + m) log_sum / 2 - m d log(2) / 2``.
        """
        dets = nu * (log_sum - log_prior) + m * (log_sum - self.d * log(2))
        return self._log_gammas(nu, m) + dets / 2

    def divisor(self, m: Array, nu: Array) -> Array:
        """The divisor of ``W + nu s B``, which is ``m + nu - (d + 1) m / (m + 1)``.

        Without the factor ``m / (m + 1)`` the estimate would be the posterior mean,
        which is the covariance of new rows. With it, a component of one row gets s B.
        For a diagonal or spherical structure, d is one here.
        """
        return m + nu - self.nu(2.0) * m / (m + 1)

    def _mean_cost(self, count: Array, log_det: Array) -> Array:
        """``max(0, log(volume) + d log(n / 2 pi) / 2 - log|C| / 2)``."""
        precision = self.d * (np.log(count) - LOG_2PI) - log_det
        return np.maximum(self.log_volume + precision / 2, 0)

    def estimate(self, moments: Moments, prior: Prior) -> Gaussians:
        """Estimate and cost each component under a fixed prior."""
        return self._estimate(self._project(moments), prior, None)

    def _estimate(self, moments: Moments, prior: Prior, known: Any) -> Gaussians:
        """``C_j = (W_j + nu s_j B) / divisor``, or B if tied, for (k,) components.

        Its cost is `_marginal_length` less ``(m log|C| + tr(inv(C) W)) / 2``, which the
        second part of the message charges. The logs of the scales and their costs may
        be `known`.
        """
        count, mean, scatter = moments.count, moments.mean, moments.scatter
        base = prior.base
        if prior.excess == np.inf:
            tied = combine(
                lambda a: np.broadcast_to(a[0], (len(count), *a[0].shape[1:])), [base]
            )
            return replace(tied, cost=self._mean_cost(count, base.log_det), mean=mean)
        m, nu = _freedom(count), self.nu(prior.excess)
        if known is None:
            spectrum = self.form.spectrum(scatter, base.whitener) / nu
            known = estimate_scales(spectrum, m, nu)
        log_factor = known[0] + log(nu)
        target = self.form.times(np.exp(log_factor), base.covariance)
        divisor = self.divisor(m, nu)
        covariance = self.form.times(1 / divisor, scatter + target)
        whitener, precision, log_det = self.form.factor(covariance)
        log_target = base.log_det + self.d * log_factor
        log_sum = log_det + self.d * np.log(divisor)
        trace = (precision * scatter).reshape(len(m), -1).sum(axis=1)
        length = self._marginal_length(m, nu, log_target, log_sum)
        cost = np.maximum(length - (m * log_det + trace) / 2, 0)
        cost += known[1] + self._mean_cost(count, log_det)
        return Gaussians(cost, mean, covariance, whitener, precision, log_det)

    # The prior.

    def m_step(
        self, moments: Moments, last: Any, choose: bool
    ) -> tuple[Gaussians, Prior]:
        """Estimate the components and a prior, with the `last` nu unless `choose`."""
        moments = self._project(moments)
        if choose or last is None:
            best, i = self._choose(moments, last)
        else:
            best, i = self._options(moments, np.array([last.excess])), 0
        base = best.base[i : i + 1].scaled(best.size[i])
        prior = Prior(base.cost[0], excess=best.excess[i], base=base)
        return self._estimate(moments, prior, best.scales[:, i]), prior

    def _choose(self, moments: Moments, last: Any) -> tuple[_Options, int]:
        """Choose nu. Return the batch of options that has the best, and its position.

        With many components, the `last` choice is kept if it beats its two neighbours.
        """
        choices, found = self.excesses, []
        if is_near := last and len(moments) > _FEW and last.excess in choices:
            choices = choices[max(choices.searchsorted(last.excess) - 1, 0) :][:3]
        size = max(_BATCH_ENTRIES // moments.scatter.size, 1)
        for batch in gen_batches(len(choices), size):
            options = self._options(moments, choices[batch])
            lengths = options.base.cost + self._lengths(moments, options)
            found.append((lengths[j := int(lengths.argmin())], options, j))
        _, options, j = min(found, key=lambda each: each[0])
        if is_near and options.excess[j] != last.excess:
            return self._choose(moments, None)
        return options, j

    def _lengths(self, moments: Moments, options: _Options) -> Array:
        """The (n_priors,) lengths of the components and their rows."""
        m, nu = _freedom(moments.count), self.nu(options.excess)[:, None]
        log_scale, scale_cost = options.scales
        log_b = options.base.log_det + self.d * np.log(options.size * nu[:, 0])
        shifted = options.spectrum + np.exp(log_scale)[..., None]
        log_sum = log_b[:, None] + np.log(shifted).sum(axis=-1)
        log_prior = log_b[:, None] + self.d * log_scale
        length = self._marginal_length(m, nu, log_prior, log_sum)
        log_c = log_sum - self.d * np.log(self.divisor(m, nu))
        means = self._mean_cost(moments.count, log_c) + log_c / 2
        return (length + scale_cost + means).sum(axis=1)

    def _options(self, moments: Moments, excess: Array) -> _Options:
        """Estimate B for each of some values of nu.

        Component j tells as much about B as ``m nu / (m + nu)`` rows would. B has the
        shape of the mean of the matrices W_j / m_j under those weights, each divided
        by its own size unless they are tied.
        """
        form, m, scatter = self.form, _freedom(moments.count), moments.scatter
        nu, tied = self.nu(excess)[:, None], excess[0] == np.inf
        share = 1 / (1 + m / nu)
        # The floor is for rows too few, or too light, to leave a degree of freedom.
        mass = np.maximum(share @ m, min(moments.count.sum(), 1))
        sized = not tied and m.sum() >= 1
        if sized:
            share *= m / _sizes(form.diagonal(scatter), m)
        pooled = share / mass[:, None] @ scatter.reshape(len(m), -1)
        pooled = pooled.reshape(len(mass), *scatter.shape[1:])

        matrices, cost = self._base(pooled, mass)
        precision = np.maximum(np.log(mass / 2) / 2 + VARIANCE_COST, 0)
        cost = cost + self._n_variances * precision
        base = Gaussians.given(np.zeros((len(mass), self.d)), matrices)
        base, size = replace(base, cost=cost), np.ones(len(mass))
        if tied:
            return _Options(excess, base, size, np.empty(0), np.empty((2, len(mass))))
        spectrum = form.spectrum(scatter, base.whitener[:, None]) / nu[..., None]
        if sized:
            size = typical_scale(spectrum, m, nu)
            spectrum /= size[:, None, None]
        found = np.array(estimate_scales(spectrum, m, nu))
        return _Options(excess, base, size, spectrum, found)


class FullCovariance(Structure):
    """Each component has its own covariance matrix."""

    name = "full"
    form_class = Full

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d + self.form.n_entries)

    def nu(self, excess: Array | float) -> Array:
        return np.asarray(excess + (self.d - 1))

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        return _log_gamma_ratio(nu, m, self.d)

    def _base(self, pooled: Array, n_rows: Array) -> tuple[Array, Array]:
        matrices, cost = shrunk(pooled, n_rows)
        # Each nu goes with two ways of stating the penalties.
        return matrices, cost + log(2 * len(EXCESS) + 1)


class TiedCovariance(FullCovariance):
    """All components have the covariance B: the limit of an infinite nu."""

    name = "tied"
    excesses = np.array([np.inf])

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.d + self.form.n_entries

    def _lengths(self, moments: Moments, options: _Options) -> Array:
        """``(N log|B| + tr(inv(B) sum_j W_j)) / 2`` and the means' costs, by prior."""
        precision, log_det = options.base.precision, options.base.log_det
        trace = np.einsum("gij,ij->g", precision, moments.scatter.sum(axis=0))
        means = self._mean_cost(moments.count, log_det[:, None]).sum(axis=1)
        return means + (moments.count.sum() * log_det + trace) / 2


class DiagonalCovariance(Structure):
    """Each component has a variance per column, under inverse gamma priors."""

    name = "diag"
    form_class = Diagonal

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d + self._n_variances)

    def nu(self, excess: Array | float) -> Array:
        return np.asarray(excess)

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        return self.d * _log_gamma_ratio(nu, m, 1)


class SphericalCovariance(DiagonalCovariance):
    """Each component has one variance, of which every column gives a sample."""

    name = "spherical"

    @property
    def _n_variances(self) -> int:
        return 1

    def nu(self, excess: Array | float) -> Array:
        return np.asarray(excess / self.d)

    def _project(self, moments: Moments) -> Moments:
        pooled = moments.scatter.mean(axis=1, keepdims=True)
        return replace(moments, scatter=pooled.repeat(self.d, axis=1))

    def _log_gammas(self, nu: Array, m: Array) -> Array:
        """``log(Gamma(nu d / 2) / Gamma((nu + m) d / 2)) + m d log(d) / 2``."""
        d = self.d
        return _log_gamma_ratio(nu * d, m * d, 1) + m * d * log(d) / 2


_CLASSES = SphericalCovariance, DiagonalCovariance, TiedCovariance, FullCovariance
STRUCTURES: dict[str, type[Structure]] = {each.name: each for each in _CLASSES}
#: Those that have whole matrices.
CORRELATED = ("tied", "full")


#: The width of the Laplace prior on log s: groups often differ twofold in variance.
WIDTH = 0.7
# From their starting bound, so many steps come within 0.05 nats of the optimum.
_NEWTON_STEPS = 2


def _solve(spectrum: Array, total: Array, n_steps: int) -> Array:
    """Solve ``sum_i s / (s + l_i) = total`` for log s, given the eigenvalues l.

    The r least eigenvalues alone give the bound ``s <= l_r total / (r - total)``. The
    sum is convex in 1 / s, so Newton's steps from the least bound never pass the root.
    """
    d = spectrum.shape[-1]
    # The root stays finite where the likelihood has no maximum, as for a lone row.
    total = np.minimum(np.maximum(total, ROUNDING**2), d - ROUNDING)
    inverse = ((np.arange(1, d + 1) - total[..., None]) / spectrum).max(-1) / total
    ones = np.ones(d)  # A product sums short rows quicker than `sum` does.
    for _ in range(n_steps):
        terms = 1 / (1 + inverse[..., None] * spectrum)
        value = terms @ ones
        slope = value - terms**2 @ ones
        inverse *= 1 + np.maximum(value - total, 0) / np.maximum(slope, ROUNDING**3)
    return -np.log(inverse)


def typical_scale(spectrum: Array, m: Array, nu: Array) -> Array:
    """The (n_priors,) factors on B that centre the Laplace prior on the components.

    Each is the median of the likeliest scales. A component of few rows counts for less.
    """
    d = spectrum.shape[-1]
    weights = np.minimum(m * (d * WIDTH / 2), 1)
    kept = (weights > ROUNDING).nonzero()[0]
    medians = []
    for logs in _solve(spectrum, nu * d / (nu + m), 1):
        order = kept[logs[kept].argsort()]
        through = (ranked := weights[order]).cumsum()
        medians.append(np.interp(through[-1] / 2, through - ranked / 2, logs[order]))
    return np.exp(medians)


def estimate_scales(spectrum: Array, m: Array, nu: Array) -> tuple[Array, Array]:
    """The logs of the scales of greatest posterior density, and the nats to state them.

    That cost is ``|log s| / WIDTH + max(0, log(2 WIDTH) + log((1 + F) / 2 pi) / 2)``,
    with the Fisher information ``F = d m nu / 2 (m + nu)``.
    """
    d, posterior = spectrum.shape[-1], nu + m
    at_one = (1 / (1 + spectrum)).sum(axis=-1)
    # The Laplace prior shifts the root, and holds s at 1 unless the likelihood pulls
    # harder.
    likeliest, pull = nu * d / posterior, 2 / WIDTH / posterior
    total = np.minimum(np.maximum(at_one, likeliest - pull), likeliest + pull)
    logs = _solve(spectrum, total, _NEWTON_STEPS) * (total != at_one)
    precision = np.log((2 + m * likeliest) * (WIDTH**2 / pi))
    return logs, np.abs(logs) / WIDTH + np.maximum(precision, 0) / 2
