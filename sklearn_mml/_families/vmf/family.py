"""The von Mises-Fisher family under the default criterion."""

from __future__ import annotations

from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy import sparse

from ..._data.cells import Chart
from ..._data.rows import Rows
from ..._typing import Array, Matrix
from ...vmf._kappa import METHODS, Sample
from ...vmf._message import exact_kappa, kappa_cost, ratio_gap
from ...vmf._special import divergence, log_peak, log_uniform
from .. import cuts
from ..base import rounding_cost
from .kernel import Directions, Resultants, VMFDensity
from .survey import LOW_DIMENSION, Survey

_PAPER_RESOLUTION = 1e-3
# float64 cannot place a mean length closer to one, or usefully closer to zero.
_SMALLEST_GAP, _SHORTEST = 1e-15, 1e-12


@dataclass(frozen=True)
class Concentration:
    """The kappa that all components share, or None if each has its own."""

    kappa: float | None
    cost: float = 0.0


class VMFFamily(VMFDensity):
    """Components whose means are integrated out. See `Family` for the methods."""

    min_membership = 0.9
    halting_membership = 0.0
    row_footprint = 1
    incomplete = False

    def __init__(self, survey: Survey, method: str, tied: bool) -> None:
        d = len(survey.resultant)
        super().__init__(d, survey.step, blurred=True)
        self.method, self.tied, self._axes = method, tied, survey.axes
        self._least_gap = max(self.blur, _SMALLEST_GAP)
        self.dimension = d - 1
        # In higher dimension a repeat is a copy, and no evidence of a tight group.
        self.max_multiplicity = np.inf if d <= LOW_DIMENSION else 1.0
        self.row_work = survey.row_entries * (8 if survey.row_entries < d else 1)
        self.data_offset = -survey.total * (d - 1) * log(survey.step)
        self.reference_offset = (
            survey.total * (d - 1) * log(survey.step / _PAPER_RESOLUTION)
        )
        self.chart: Chart | None = None if survey.axes is None else self._chart
        length = np.linalg.norm(survey.resultant)
        balanced = length <= 1e-9 * survey.total
        self._pole = (
            np.sqrt(np.arange(d) + pi) % 1 if balanced else survey.resultant / length
        )

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        """Longitude and latitude about the principal axes, of either sign."""
        x = (rows.points @ self._axes).T
        angles = [np.arctan2(x[-2], x[-1])]
        if self.d == 3:
            angles.append(np.arctan2(x[0], np.hypot(x[1], x[2])))
        return 0.5 + np.column_stack(angles) / (2 * pi), rows.points.T

    def cells(self, features: Array, weights: Array) -> Rows:
        return self.rows(features.T.copy(), weights)

    def keys(self, rows: Rows) -> Array:
        if sparse.issparse(rows.points):
            return rows.points @ self._pole
        return np.einsum("ij,j->i", rows.points, self._pole)

    def vague(self) -> Directions:
        return self.given(np.eye(1, self.d), np.zeros(1))

    def pool(self, first: Resultants, second: Resultants) -> Resultants:
        return Resultants(
            first.count + second.count, first.resultant + second.resultant
        )

    def _sample(self, statistics: Resultants) -> tuple[Array, Sample]:
        """The mean directions, and what else the statistics say."""
        average = statistics.resultant / statistics.count[:, None]
        length = np.sqrt(np.einsum("ij,ij->i", average, average))
        aimless = length < _SHORTEST
        mean = average / np.where(aimless, 1, length)[:, None]
        mean[aimless] = np.eye(1, self.d)
        gap = np.clip(1 - length + length * self.blur, self._least_gap, 1 - _SHORTEST)
        return mean, Sample(self.d, statistics.count, 1 - gap, gap)

    def _kappa(self, sample: Sample) -> Array:
        """One estimate for each row of the sample's arrays, shared along that row."""
        if self.method == "mml":
            return exact_kappa(*sample)
        return METHODS[self.method](pool_samples(sample))

    def _kappa_cost(self, count: Array, kappa: Array) -> Array:
        return np.maximum(kappa_cost(self.d, count, kappa), 0)

    def _mean_cost(self, sample: Sample, kappa: Array) -> Array:
        """``kappa R - log(C(0) / C(kappa R))``, which is never negative."""
        return log_peak(self.d, kappa * sample.n * sample.r_bar) - log_uniform(self.d)

    def estimate_shared(
        self, statistics: Resultants, like: Concentration | None = None
    ) -> Concentration:
        if not (self.tied if like is None else like.kappa is not None):
            return Concentration(None)
        _, (d, n, r_bar, gap) = self._sample(statistics)
        kappa = self._kappa(Sample(d, n[None], r_bar[None], gap[None]))
        return Concentration(kappa[0], self._kappa_cost(n.sum(), kappa)[0])

    def loosen(self, shared: Concentration) -> Concentration:
        return shared if shared.kappa is None else Concentration(None)

    def tighten(self, shared: Concentration) -> Concentration:
        return Concentration(0.0)

    def estimate(self, statistics: Resultants, shared: Concentration) -> Directions:
        mean, sample = self._sample(statistics)
        d, n, r_bar, gap = sample
        if shared.kappa is None:
            kappa = self._kappa(Sample(d, n[:, None], r_bar[:, None], gap[:, None]))
            cost = self._kappa_cost(n, kappa) + self._mean_cost(sample, kappa)
        else:
            kappa = np.full(len(n), shared.kappa)
            cost = self._mean_cost(sample, kappa)
        return Directions(cost, mean, kappa, log_peak(d, kappa))

    def statistics_behind(self, components: Directions, count: Array) -> Resultants:
        length = count * (1 - ratio_gap(self.d, components.kappa))
        return Resultants(count, length[:, None] * components.mean)

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d - 1) + (1 if self.tied else n_components)

    def lattice_cost(self, n_components: int) -> float:
        p = n_components - 1 + (1 if self.tied else n_components)
        return rounding_cost(p) - (n_components - 1) * log(2 * pi) / 2

    def mean_log_density(self, components: Directions) -> Array:
        return components.log_peak - components.kappa * ratio_gap(
            self.d, components.kappa
        )

    def log_likelihood(self, statistics: Resultants, components: Directions) -> Array:
        _, mean, kappa, peak = components.arrays()
        along = (1 - self.blur) * np.einsum("ij,ij->i", statistics.resultant, mean)
        return statistics.count * peak - kappa * (statistics.count - along)

    def held_out(
        self,
        rows: Rows,
        own: Matrix,
        statistics: Resultants,
        components: Directions,
        shared: Concentration,
    ) -> Array:
        """The means are integrated out, and the concentrations stay as they are."""
        kappa, half = components.kappa, self.dimension / 2
        along = (rows.points @ statistics.resultant.T).T
        squares = np.einsum("ij,ij->i", statistics.resultant, statistics.resultant)

        def log_evidence(j: Array, along: Array, added: Array | float) -> Array:
            """``-log C(kappa R)``, by the integral of Amos's bound on its slope."""
            length = np.maximum(squares[j] + added * (2 * along + added), 0)
            root = np.sqrt(half**2 + ((1 - self.blur) * kappa[j]) ** 2 * length)
            return root - half * np.log(half + root)

        every, at = np.arange(len(kappa))[:, None], (own.row, own.col)
        out = log_evidence(every, along, 1.0) - log_evidence(every, along[:, :1], 0.0)
        out[at] = log_evidence(own.row, along[at], 1 - own.data)
        out[at] -= log_evidence(own.row, along[at], -own.data)
        return out + (components.log_peak - kappa)[:, None]

    def burden(
        self,
        rows: Rows,
        statistics: Resultants,
        components: Directions,
        shared: Concentration,
    ) -> float:
        return 0.0

    def divergence(self, first: Directions, second: Directions) -> Array:
        kappa, cosine = first.kappa[:, None], first.mean @ second.mean.T
        gap = ratio_gap(self.d, first.kappa)[:, None]
        return divergence(self.d, kappa, second.kappa, np.minimum(cosine, 1), gap)

    def embed(self, rows: Rows, component: Directions, shared: Concentration) -> Matrix:
        return rows.points

    def cuts(
        self, rows: Rows, component: Directions, shared: Concentration
    ) -> list[list[Array]]:
        points, weights = rows.points, rows.weights
        masks = [cuts.best_threshold(cuts.widest_scores(points, weights), weights)]
        distances = 1 - points @ component.mean[0]
        parts = [cuts.core(distances, weights)]
        if self.d <= LOW_DIMENSION:
            deviations = cuts.centred(points, weights)
            variances, axes = cuts.principal_axes(deviations, weights)
            # The narrowest axis of a tight group is radial, and far from normal.
            z = deviations @ axes[:, 1:] / np.sqrt(np.maximum(variances[1:], 1e-24))
            parts.append(cuts.bump(z, weights))
            masks.append(cuts.best_threshold(deviations @ axes[:, -2], weights))
        else:
            parts.append(cuts.fringe(distances * np.minimum(2 * weights, 1), weights))
        return [masks, parts]


def pool_samples(sample: Sample) -> Sample:
    """Pool samples along their last axis, as if their means were aligned."""
    n = sample.n.sum(axis=-1)
    gap = (sample.n * sample.gap).sum(axis=-1) / n
    return Sample(sample.d, n, 1 - gap, gap)
