"""Gaussians with known parameters, as functions of rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.special import betaln, gammaln

from ..._data.rows import Rows
from ..._data.source import Block
from ..._typing import Array
from ..base import Density
from ..e_step import EStep, part_by_part
from . import one_group
from .blur import Blurred, blur_distances, blur_moments
from .columns import Columns
from .forms import Diagonal, Form
from .kernels import (
    LOG_2PI,
    Centred,
    Expanded,
    expand,
    expanded_moments,
    two_pass_moments,
)
from .missing import CorrelatedGaps, IndependentGaps, Marginals
from .values import Gaussians, Moments

G = TypeVar("G", bound=Gaussians)

# Products of columns are precomputed while a row has no more than this many.
_MAX_PRODUCTS = 200
#: The fewest degrees of freedom in a predictive density. Even a lone row's component
#: has a covariance that many rows helped to estimate.
LEAST_FREEDOM = 20


def has_values(X: Array) -> Array:
    """Mark the rows with at least one entry."""
    missing = np.isnan(X)
    if not missing.any():  # Far quicker than a reduction along short rows.
        return np.ones(len(X), dtype=bool)
    return ~np.asarray(missing.all(axis=1))


def student_log_prob(marginals: Marginals, df: Array) -> Array:
    """The (k, n) log densities of Student's t, with (k, 1) finite degrees of freedom.

    ``log Gamma((df + d) / 2) - log Gamma(df / 2) - d log(pi df) / 2 - log|C| / 2
    - (df + d) log(1 + distance / df) / 2``
    """
    distance, log_det, d = marginals
    half = np.maximum(d, 1e-100) / 2  # The beta function keeps its digits at any df.
    peak = gammaln(half) - betaln(df / 2, half) - (d * np.log(np.pi * df) + log_det) / 2
    return peak - (df + d) / 2 * np.log1p(distance / df)


class GaussianDensity(Density[G]):
    """Evaluates Gaussians at rows or, if `blurred`, over their measurement cells."""

    def __init__(self, columns: Columns, form: Form, blurred: bool) -> None:
        self.columns, self.form, self.blurred = columns, form, blurred
        self.noise = columns.noise[columns.active] * blurred
        self._ties = columns.active_ties(columns.ties if blurred else ())
        expands = form.n_entries <= max(_MAX_PRODUCTS, form.d)
        self._basis = partial(expand, form) if expands else None

    def rows(self, points: Array, weights: Array) -> Rows:
        incomplete, blur = bool(np.isnan(points).any()), None
        if self._ties:
            blur = np.column_stack(
                [t.variance(x) for t, x in zip(self._ties, points.T)]
            )
        return Rows(
            points, weights, None if incomplete else self._basis, incomplete, blur
        )

    def encode(self, block: Block) -> Rows:
        return self.rows(self.columns.encode(block.X), block.weights)

    def adopt(self, means: Array, covariances: Array) -> Gaussians:
        """Components that cost nothing, from parameters in the user's units."""
        mean = self.columns.encode(means)
        covariance = self.columns.encode_covariances(covariances)
        factors = self.form.factor(covariance)
        return Gaussians(np.zeros(len(mean)), mean, covariance, *factors)

    def gaps(
        self, rows: Rows, components: Gaussians
    ) -> IndependentGaps | CorrelatedGaps:
        """The E-step on rows with missing entries."""
        if isinstance(self.form, Diagonal):
            return IndependentGaps(self.form, self.noise, rows, components)
        return CorrelatedGaps(self.form, self.noise, rows, components)

    def _kernel(self, rows: Rows, components: Gaussians) -> EStep:
        if rows.incomplete:
            return self.gaps(rows, components)
        if rows.basis is None:
            return Centred(self.form, self.noise, rows, components)
        return Expanded(self.form, self.noise, [rows], components)

    def e_step(self, parts: Sequence[Rows], components: G) -> EStep:
        step: EStep
        if parts[0].basis is not None:
            step = Expanded(self.form, self.noise, parts, components)
        else:
            step = part_by_part(self._kernel, parts, components)
        if parts[0].blur is None:
            return step
        return Blurred(self.form, parts, components, step)

    def log_prob(self, rows: Rows, components: G) -> Array:
        return self.e_step([rows], components).log_joint(np.zeros(len(components)))

    def marginals(
        self,
        rows: Rows,
        components: Gaussians,
        gaps: IndependentGaps | CorrelatedGaps | None = None,
    ) -> Marginals:
        """The distances and normalisers that make up the Gaussian log densities."""
        if rows.incomplete:
            found = (gaps or self.gaps(rows, components)).marginals()
        else:
            d, log_det = np.array(self.form.d), components.log_det
            peaks = (d * LOG_2PI + log_det) / 2
            falloff = self._kernel(rows, components).log_joint(peaks)
            found = Marginals(np.maximum(-2 * falloff, 0), log_det[:, None], d)
        if rows.blur is not None:
            found.distance[:] += blur_distances(self.form, [rows], components)
        return found

    def moments(
        self,
        rows: Rows,
        resp: Array,
        latent: Array | None = None,
        gaps: IndependentGaps | CorrelatedGaps | None = None,
    ) -> Moments:
        """The moments under (k, n) responsibilities, times any `latent` weights.

        Rows with missing entries need their `gaps`.
        """
        weights = resp if latent is None else resp * latent
        if gaps:
            found = gaps.statistics(resp, 1.0 if latent is None else latent)
        elif rows.basis is None:
            found = two_pass_moments(self.form, self.noise, rows.points, weights)
        else:
            found = expanded_moments(self.form, self.noise, [rows], weights)
        if rows.blur is None:
            return found
        return blur_moments(self.form, [rows], weights, found)

    def _deviations(self, component: G, n: int, rng: np.random.RandomState) -> Array:
        """(n, d) draws about the component's mean."""
        normal, covariance = (
            rng.standard_normal((n, self.form.d)),
            component.covariance[0],
        )
        if covariance.ndim == 2:
            return normal @ np.linalg.cholesky(covariance).T
        return normal * np.sqrt(covariance)

    def sample(self, component: G, n: int, rng: np.random.RandomState) -> Array:
        return self.columns.decode(component.mean + self._deviations(component, n, rng))

    def footprint(self, X: Array, n_components: int) -> int:
        if np.isnan(X).any():
            return n_components * self.form.d
        return n_components + min(self.form.n_entries, _MAX_PRODUCTS)

    def log_jacobian(self, X: Array) -> Array:
        return self.columns.log_density_outside(X, self.blurred)

    def log_cell_volume(self, X: Array) -> Array:
        return ~np.isnan(X) @ np.log(self.columns.step)

    def log_predictive(self, rows: Rows, components: G, counts: Array) -> Array:
        """Student's tails, with a degree of freedom per row."""
        df = np.maximum(counts, LEAST_FREEDOM)[:, None]
        return student_log_prob(self.marginals(rows, components), df)

    def ascend(self, locations: Array, resp: Array, components: G) -> Array:
        """``x = inv(sum_j r_j P_j) sum_j r_j P_j mean_j``, for the precisions P."""
        form = self.form
        precision = np.tensordot(resp.T, components.precision, axes=1)
        pull = resp.T @ form.apply(components.precision, components.mean)
        if precision.ndim == 2:
            return pull / precision
        return np.linalg.solve(precision, pull[..., None])[..., 0]

    def falloff(self, rows: Rows, components: G) -> Array:
        """Half the squared Mahalanobis distance. A gap counts as a typical entry."""
        distance, _, n_observed = self.marginals(rows, components)
        return (distance + self.form.d - n_observed) / 2

    def as_one_group(self, rows: Rows, components: G, weights: Array) -> float:
        steps = (self.columns.step / self.columns.scale)[self.columns.active]
        shapes = (one_group.convex, one_group.independent)
        return max(shape(rows.points, rows.weights, steps) for shape in shapes)

    def impute(self, block: Block, resp: Array, components: Gaussians) -> Array:
        rows = self.encode(block)
        points = rows.points
        if rows.incomplete:
            points = np.einsum(
                "kn,kni->ni", resp, self.gaps(rows, components).completed
            )
        return np.where(np.isnan(block.X), self.columns.decode(points), block.X)
