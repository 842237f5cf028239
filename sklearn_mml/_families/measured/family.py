"""Estimate and price Gaussians from rows with error bars and detection limits.

The M-step is the Gaussian family's, on the expected moments of the true values. That
family prices a component as if those values had been seen. Measured rows tell less, so
the component is stated more coarsely, and the difference is refunded here.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._em.family import EStep, Family, Statistics
from ..._utils import EMPTY, Array
from ..gaussian.family import GaussianFamily
from ..gaussian.kernels import finish_moments
from ..gaussian.values import Diagonal, Full, Gaussians, Moments, Prior
from .density import MeasuredDensity, Posterior, matrices


@dataclass(frozen=True)
class TrueMoments(Statistics):
    """The expected moments of the true values, and the part that was not observed."""

    moments: Moments
    #: The sum of the rows' posterior covariances, which is part of the scatter matrix.
    unobserved: Array


def _gram(vectors: Array) -> Array:
    """The (k, d, d) sums of ``x x'`` over the last axis of (k, d, n) vectors."""
    return vectors @ vectors.swapaxes(1, 2)


class MeasuredFamily(MeasuredDensity, Family[TrueMoments, Gaussians, Prior]):
    """Gaussian components behind packed rows. See `Family` for the methods.

    `typical_errors` holds the usual error variance of each of the user's columns.
    """

    exact: GaussianFamily
    has_latents = has_slow_em = True

    def __init__(self, exact: GaussianFamily, typical_errors: Array) -> None:
        super().__init__(exact)
        self.structure, self.reference_length = exact.structure, exact.reference_length
        self._typical = self.columns.encode_covariances(typical_errors[None])[0]
        self.row_footprint = self.d**2

    @property
    def row_work(self) -> float:
        # These products are elementwise, and ten times as slow as those of BLAS.
        return 10.0 * (self.d + 2) ** 3

    def _on_part(self, rows: Rows, components: Gaussians) -> EStep:
        posterior = Posterior(measured := self.measurements(rows), components)

        def statistics(resp: Array) -> TrueMoments:
            k, d, count = len(resp), self.d, np.maximum(resp.sum(axis=1), EMPTY)
            means, roots = posterior.means, np.sqrt(resp)[:, None]
            mean = np.einsum("kn,kin->ki", resp, means) / count[:, None]
            scatter = _gram((means - mean[..., None]) * roots)
            G = (posterior.explained * roots[:, None]).swapaxes(1, 2)
            # Rounding errors reach the posterior mean through the matrix G' H.
            reach = np.einsum("kicn,kcjn->kijn", G, posterior.whitener)
            scatter += _gram((reach * np.sqrt(measured.rounding)).reshape(k, d, -1))
            left = count[:, None, None] * matrices(components)
            # For exact rows this difference is zero, and must not come out negative.
            values, axes = np.linalg.eigh(left - _gram(G.reshape(k, d, -1)))
            left = _gram(axes * np.sqrt(np.maximum(values, 0))[:, None])
            if isinstance(form := self.exact.form, Diagonal):
                scatter, left = Full(d).diagonal(scatter), Full(d).diagonal(left)
            moments = finish_moments(form, np.zeros(d), count, mean, scatter + left)
            return TrueMoments(count, moments, left)

        return EStep(lambda w: posterior.log_prob + w[:, None], statistics)

    def statistics(
        self, rows: Rows, resp: Array, components: Gaussians | None = None
    ) -> TrueMoments:
        if components is None:  # At first, each has the columns' means and variances.
            k, d = len(resp), self.d
            components = Gaussians.given(np.zeros((k, d)), np.ones((k, d)))
        return self._on_part(rows, components).statistics(resp)

    def _refund(self, statistics: TrueMoments, prior: Prior) -> Array:
        """Half the log of the Fisher information that the measurements lack, in nats.

        With the scatter matrix W and its unobserved part U, the eigenvalues f_a of
        ``I - inv(W) U`` are the fractions of information that the rows keep. Along axis
        a, n rows tell as much of the mean as ``1 + (n - 1) f_a`` exact ones. They tell
        of the entry (a, b) of the covariance as ``n f_a f_b`` do, beside the nu rows
        that the prior amounts to.
        """
        form, m = self.exact.form, np.maximum(statistics.count - 1, 0)[:, None]
        whitener = form.factor(statistics.moments.scatter)[0]
        f = np.clip(1 - form.spectrum(statistics.unobserved, whitener), 0, 1)
        of_mean = np.log((1 + m * f) / (1 + m)).sum(axis=1)
        lost = (1 - f[:, :, None] * f[:, None]).reshape(len(f), -1)
        of_entry = np.log1p(-lost * m / (m + self.structure.nu(prior.excess)))
        n_entries = self.n_parameters(2) - self.n_parameters(1) - self.d
        return -(of_mean + n_entries * of_entry.mean(axis=1)) / 2

    def _priced(
        self, found: Gaussians, statistics: TrueMoments, prior: Prior
    ) -> Gaussians:
        cost = np.maximum(found.cost - self._refund(statistics, prior), 0)
        return replace(found, cost=cost)

    def estimate(self, statistics: TrueMoments, shared: Prior) -> Gaussians:
        found = self.exact.estimate(statistics.moments, shared)
        return self._priced(found, statistics, shared)

    def m_step(
        self,
        statistics: TrueMoments,
        previous: Prior | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Gaussians, Prior]:
        """The refund depends on the prior's nu, so each nu is priced here in turn."""
        moments, options = statistics.moments, []
        excesses: Any = self.structure.excesses
        for excess in [previous.excess] if previous and not choose else excesses:
            kept = SimpleNamespace(excess=excess)
            found, prior = self.structure.m_step(moments, kept, choose=False)
            found = self._priced(found, statistics, prior)
            # The expected length of the true values is (n log|C| + tr(inv(C) W)) / 2.
            traces = np.vdot(found.precision, moments.scatter)
            data = (moments.count @ found.log_det + traces) / 2
            options.append((prior.cost + found.cost.sum() + data, found, prior))
        return min(options, key=lambda option: option[0])[1:]

    def n_parameters(self, n_components: int) -> int:
        return self.exact.n_parameters(n_components)

    def lattice_cost(self, n_components: int) -> float:
        return self.exact.lattice_cost(n_components)

    def kl(self, first: Gaussians, second: Gaussians) -> Array:
        """The divergences of the measurements, if they had the typical errors."""
        blurred = (self.exact.widened(c, self._typical) for c in (first, second))
        return self.exact.kl(*blurred)

    def embed(self, rows: Rows, component: Gaussians, shared: Prior) -> Array:
        """The posterior means, in the units that the Gaussian family cuts in."""
        means = Posterior(self.measurements(rows), component).means[0].T
        return self.exact.embed(Rows(means, rows.weights), component, shared)
