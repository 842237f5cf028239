"""What a row would add to each Gaussian's message, had it been in none of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..._typing import Array
from .forms import Diagonal
from .structures import Structure
from .values import Gaussians, Moments, Prior

# Rounding must not take a count or a determinant to zero when a row is removed.
_LEAST_COUNT, _LEAST_SHARE = 1e-3, 1e-6


@dataclass(frozen=True)
class HeldOut:
    """Student's densities, by rank-one updates of the components."""

    structure: Structure
    moments: Moments
    components: Gaussians
    prior: Prior

    def falloff(self, component: Array, distance: Array, own: Array | float) -> Array:
        """The log density of rows, less that at the peak of the plain Gaussian.

        `distance` is the squared one from the component, and `own` is the weight that
        the row has in it. A diagonal form takes all columns to be equally far.
        """
        d, count = self.structure.d, self.moments.count[component]
        rest = np.maximum(count - own, _LEAST_COUNT)
        certainty, stretch = rest / (rest + 1), count / rest
        outside = certainty * stretch**2 * distance
        if np.isinf(self.prior.excess):
            return (d * np.log(certainty) - outside) / 2
        nu = self.structure.nu(self.prior)
        freedom, posterior = np.maximum(count - 1, 0) + nu, np.maximum(rest, 1) + nu
        n_blocks = d if isinstance(self.structure.form, Diagonal) else 1
        left = 1 - own * stretch * distance / (freedom * n_blocks)
        left = np.maximum(left, _LEAST_SHARE)
        tail = np.log1p(outside / (freedom * n_blocks * left))
        spare = np.maximum(posterior - d / n_blocks, _LEAST_COUNT)
        gammas = gammaln(posterior / 2) - gammaln(spare / 2)
        per_block = gammas - (np.log(left) + posterior * tail) / 2
        return n_blocks * per_block + d / 2 * np.log(2 * certainty / freedom)

    def burden(self, points: Array) -> Array | float:
        """What each row costs all components by moving B, from within each one.

        No form of B is quite the best, so this is of the first order.
        """
        form, prior = self.structure.form, self.prior
        if not 0 < prior.excess < np.inf:
            return 0.0
        nu, m = self.structure.nu(prior), np.maximum(self.moments.count - 1, 0)
        unit = form.factor(prior.scale[None])[1]
        slope = nu / 2 * (self.components.precision - unit).sum(axis=0)
        if prior.shape == "harmonic":
            return self._harmonic_burden(points, form.diagonal(slope), m + nu)
        if prior.shape == "diagonal":
            slope = form.from_diagonal(form.diagonal(slope))
        mean, say = self.moments.mean, nu / (m + nu)
        sloped, usual = form.whiten(points, slope), np.sum(slope * prior.scale)
        squares = np.einsum("ni,ni->n", sloped, points) - 2 * mean @ sloped.T
        offset = np.einsum("ki,ki->k", form.whiten(mean, slope), mean) - usual
        # One more row also lessens the say of the component's other rows.
        others = (self.moments.scatter * slope).reshape(len(m), -1).sum(axis=1)
        offset -= (others - m * usual) / (m + nu)
        return (say / max(say @ m, 1))[:, None] * (squares + offset[:, None])

    def _harmonic_burden(self, points: Array, slope: Array, freedom: Array) -> Array:
        form, mean = self.structure.form, self.moments.mean
        variances = form.diagonal(self.components.covariance)
        say = (form.diagonal(self.prior.scale) / variances) ** 2 / freedom[:, None]
        slopes = slope * say / len(mean)
        offset = np.einsum("ki,ki->k", slopes, mean**2 - variances)
        return slopes @ points.T**2 - 2 * (slopes * mean) @ points.T + offset[:, None]
