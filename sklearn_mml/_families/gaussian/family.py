"""The Gaussian family: columns, a covariance structure and an E-step, put together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import log

import numpy as np

from ..._data.cells import Chart
from ..._data.rows import Rows
from ..._data.source import Block
from ..._typing import Array, Matrix
from .. import cuts
from ..base import Expectation
from .columns import Columns
from .forms import Diagonal, Form
from .held_out import HeldOut
from .kernels import LOG_2PI, Centred, Expanded, PartByPart, expand, log_peaks
from .missing import CorrelatedGaps, IndependentGaps
from .structures import Structure
from .survey import Survey
from .values import Gaussians, Moments, Prior

# Products of columns are precomputed while a row has no more than this many.
_MAX_PRODUCTS = 200
_PAPER_RESOLUTION = 1e-3


def has_values(X: Array) -> Array:
    """Mark the rows with at least one entry."""
    missing = np.isnan(X)
    if not missing.any():  # Far quicker than a reduction along short rows.
        return np.ones(len(X), dtype=bool)
    return ~np.asarray(missing.all(axis=1))


class GaussianDensity:
    """Evaluates Gaussians at rows or, if `blurred`, over their measurement cells."""

    def __init__(self, columns: Columns, form: Form, blurred: bool) -> None:
        self.columns, self.form, self.blurred = columns, form, blurred
        self.noise = columns.noise[columns.active] * blurred
        expands = form.n_entries <= max(_MAX_PRODUCTS, form.d)
        self._basis = partial(expand, form) if expands else None

    def rows(self, points: Array, weights: Array) -> Rows:
        if np.isnan(points).any():
            return Rows(points, weights, incomplete=True)
        return Rows(points, weights, self._basis)

    def encode(self, block: Block) -> Rows:
        return self.rows(self.columns.encode(block.X), block.weights)

    def given(self, mean: Array, covariance: Array) -> Gaussians:
        """Components with known parameters, which cost nothing."""
        cost = np.zeros(len(mean))
        return Gaussians(cost, mean, covariance, *self.form.factor(covariance))

    def adopt(self, means: Array, covariances: Array) -> Gaussians:
        """The same, from parameters in the user's units."""
        columns = self.columns
        return self.given(
            columns.encode(means), columns.encode_covariances(covariances)
        )

    def expect_gaps(
        self, rows: Rows, components: Gaussians
    ) -> IndependentGaps | CorrelatedGaps:
        if isinstance(self.form, Diagonal):
            return IndependentGaps(self.form, self.noise, rows, components)
        return CorrelatedGaps(self.form, self.noise, rows, components)

    def expect(self, parts: Sequence[Rows], components: Gaussians) -> Expectation:
        if parts[0].basis is not None:
            return Expanded(self.form, self.noise, parts, components)
        k = len(components) // len(parts)
        each: list[Expectation] = []
        for i, part in enumerate(parts):
            own = components[i * k : (i + 1) * k]
            if part.incomplete:
                each.append(self.expect_gaps(part, own))
            else:
                each.append(Centred(self.form, self.noise, part, own))
        return PartByPart(parts, each)


class GaussianFamily(GaussianDensity):
    """Gaussian components under the default criterion. See `Family` for the methods."""

    max_multiplicity = np.inf
    halting_membership = 0.0

    def __init__(
        self,
        survey: Survey,
        columns: Columns,
        structure: Structure,
        blurred: bool = True,
    ) -> None:
        super().__init__(columns, structure.form, blurred)
        self.structure = structure
        d = self.dimension = structure.d
        incomplete, observed = survey.extent.incomplete, survey.extent.observed
        self.incomplete = incomplete
        self.min_membership = structure.min_membership
        self.row_footprint = d if incomplete else 1
        self.row_work = (d + self.form.n_entries) * (20.0 if incomplete else 1.0)
        self.chart: Chart | None = self._chart if d <= 2 and not incomplete else None

        log_steps = np.log(columns.step / columns.scale)
        redundant, residuals = survey.redundant(columns), columns.residuals
        self.data_offset = float(
            redundant @ (1 + LOG_2PI + np.log(residuals)) / 2 - observed @ log_steps
        )
        self.reference_offset = float(
            (observed * (log_steps - log(_PAPER_RESOLUTION)))[columns.active].sum()
        )
        # A derived column's coefficients are stated as finely as they are known.
        known = observed[columns.derived] / residuals[len(columns.constant) :]
        terms = 1 + np.count_nonzero(columns.slopes, axis=1)
        self._relation_cost = float(terms @ np.log1p(known) / 2)

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        return 0.5 + np.arctan(rows.points / 4) / np.pi, expand(self.form, rows.points)

    def cells(self, features: Array, weights: Array) -> Rows:
        return Rows(features[1 : 1 + self.dimension].T.copy(), weights, features)

    def keys(self, rows: Rows) -> Array:
        mix = np.sqrt(np.arange(self.dimension) + np.pi) % 1 + 0.5
        return np.einsum("ij,j->i", np.nan_to_num(rows.points, nan=np.sqrt(7)), mix)

    def vague(self) -> Gaussians:
        ones = np.ones((1, self.dimension))
        return self.given(0 * ones, self.form.from_diagonal(ones + self.noise))

    def pool(self, first: Moments, second: Moments) -> Moments:
        count = first.count + second.count
        share, shift = second.count / count, second.mean - first.mean
        between = self.form.times(first.count * share, self.form.outer(shift))
        mean = (1 - share)[:, None] * first.mean + share[:, None] * second.mean
        scatter = first.scatter + second.scatter + between
        self.form.diagonal(scatter)[:] += (
            1e-15 * self.dimension * self.form.diagonal(between)
        )
        return Moments(count, mean, scatter)

    def estimate_shared(self, statistics: Moments, like: Prior | None = None) -> Prior:
        return self.structure.estimate_prior(statistics, like)

    def loosen(self, shared: Prior) -> Prior:
        return self.structure.loosen(shared)

    def tighten(self, shared: Prior) -> Prior:
        return self.structure.tighten(shared)

    def estimate(self, statistics: Moments, shared: Prior) -> Gaussians:
        return self.structure.estimate(statistics, shared)

    def statistics_behind(self, components: Gaussians, count: Array) -> Moments:
        freedom = np.where(count > 1, count - 1, count)
        return Moments(
            count, components.mean, self.form.times(freedom, components.covariance)
        )

    def n_parameters(self, n_components: int) -> int:
        return self.structure.n_parameters(n_components)

    def lattice_cost(self, n_components: int) -> float:
        return self.structure.lattice_cost(n_components) + self._relation_cost

    def mean_log_density(self, components: Gaussians) -> Array:
        return log_peaks(self.form, 0 * self.noise, components) - self.dimension / 2

    def log_likelihood(self, statistics: Moments, components: Gaussians) -> Array:
        form, count = self.form, statistics.count
        shift = form.outer(statistics.mean - components.mean)
        squares = (statistics.scatter + form.times(count, shift)) * components.precision
        peaks = log_peaks(form, 0 * self.noise, components)
        return count * peaks - squares.reshape(len(count), -1).sum(axis=1) / 2

    def held_out(
        self,
        rows: Rows,
        own: Matrix,
        statistics: Moments,
        components: Gaussians,
        shared: Prior,
    ) -> Array:
        without = HeldOut(self.structure, statistics, components, shared)
        zeros = np.zeros(len(components))
        if rows.incomplete:  # A missing entry counts as a typical one.
            gaps = self.expect_gaps(rows, components)
            distance = gaps.distances() + np.isnan(rows.points).sum(axis=1)
            peaks = gaps.log_joint(zeros) + distance / 2
        else:
            peaks = log_peaks(self.form, self.noise, components)[:, None]
            plain = self.expect([rows], components).log_joint(zeros)
            distance = np.maximum(2 * (peaks - plain), 0)
        out = without.falloff(np.arange(len(zeros))[:, None], distance, 0.0)
        at = own.row, own.col
        out[at] = without.falloff(own.row, distance[at], own.data)
        return out + peaks

    def burden(
        self, rows: Rows, statistics: Moments, components: Gaussians, shared: Prior
    ) -> Array | float:
        if rows.incomplete:
            return 0.0
        return HeldOut(self.structure, statistics, components, shared).burden(
            rows.points
        )

    def divergence(self, first: Gaussians, second: Gaussians) -> Array:
        flat = first.covariance.reshape(len(first), -1)
        out = flat @ second.precision.reshape(len(second), -1).T
        for j in range(len(second)):
            white = self.form.whiten(first.mean - second.mean[j], second.whitener[j])
            out[:, j] += np.einsum("ij,ij->i", white, white)
        return (out + second.log_det - first.log_det[:, None] - self.dimension) / 2

    def embed(self, rows: Rows, component: Gaussians, shared: Prior) -> Array:
        """Complete rows, in units of the spread within the groups found so far."""
        points = rows.points
        if rows.incomplete:
            points = self.expect_gaps(rows, component).completed()[0]
        # A harmonic B is far too narrow, and a tied one makes every component round.
        if shared.shape == "harmonic" or np.isinf(shared.excess):
            return points
        return points / np.sqrt(self.form.diagonal(shared.scale))

    def cuts(
        self, rows: Rows, component: Gaussians, shared: Prior
    ) -> list[list[Array]]:
        weights = rows.weights
        deviations = cuts.centred(self.embed(rows, component, shared), weights)
        variances = weights @ deviations**2 / weights.sum()
        z = deviations / np.sqrt(np.maximum(variances, 1e-12 * variances.max() or 1.0))
        scores = [cuts.widest_scores(deviations, weights)]
        if isinstance(self.form, Diagonal):
            white = z
            flattest = np.argmin(weights @ (z**2 - 1) ** 2 + 1e300 * ~z.any(axis=0))
            scores.append(z[:, flattest])
        else:
            plain = z * np.sqrt(self.form.diagonal(component.covariance[0]))
            white = self.form.whiten(plain, component.whitener[0])
            if 1 < self.dimension <= cuts.EIGH_LIMIT:
                scores += cuts.telling_scores(deviations, weights)
                if shared.shape == "full":  # Widest, compared with the other groups.
                    unit = shared.scale / self.form.outer(
                        np.sqrt(np.diag(shared.scale))[None]
                    )
                    relative = self.form.whiten(
                        deviations, self.form.factor(unit)[0][0]
                    )
                    scores.append(cuts.widest_scores(relative, weights))
        masks = [cuts.best_threshold(score, weights) for score in scores]
        distances = np.einsum("ij,ij->i", white, white)
        parts = [cuts.core(distances, weights), cuts.bump(z, weights)]
        if self.dimension > 2:  # A row can be far without being so in any column.
            parts.append(cuts.fringe(distances * np.minimum(2 * weights, 1), weights))
        return [masks, parts]
