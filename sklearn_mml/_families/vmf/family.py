"""The von Mises-Fisher family under the default criterion."""

from __future__ import annotations

from dataclasses import dataclass
from math import pi

import numpy as np
from scipy import sparse

from ..._data.rows import Dataset, Rows, dense
from ..._data.sample import draw_distinct
from ..._em.family import PAPER_DIGITS, Family, lattice_cost, with_surplus
from ..._em.protocols import Binning, Coarsening, LeaveOneOut, Pricing
from ..._em.values import Shared
from ..._prepare.directions import LOW_DIMENSION, Sphere
from ..._typing import Array, Matrix
from ...vmf._kappa import METHODS, Sample
from ...vmf._message import exact_kappa, kappa_cost, mean_dispersion
from ...vmf._special import divergence, log_peak, log_uniform
from .density import Directions, Resultants, VMFDensity, resultants

# float64 cannot place a mean length closer to one than this.
SMALLEST_DISPERSION = 1e-15
# A shorter mean has no direction to speak of.
SHORTEST = 1e-12
# A sparse product takes this many times as long per entry as a dense one.
_SPARSE_WORK = 8
# The rows that isotropy is judged on, and the least misfit that is not put to chance.
_ISOTROPY_ROWS, _LARGE_MISFIT = 1000, 0.25


@dataclass(frozen=True, kw_only=True)
class Concentration(Shared):
    """The kappa that all components share, or None if each has its own."""

    kappa: float | None

    def loosened(self) -> Concentration:
        return self if self.kappa is None else Concentration(kappa=None)

    def tightened(self) -> Concentration:
        return Concentration(kappa=0.0)


class VMFFamily(
    VMFDensity,
    Family[Resultants, Directions, Concentration],
    Binning,
    Coarsening,
    LeaveOneOut,
    Pricing,
):
    """Components whose means are integrated out. See `Family` for the methods."""

    rotation_invariant = True

    def __init__(self, stats: Sphere, method: str, tied: bool) -> None:
        d = len(stats.pole)
        super().__init__(d, stats.step, dequantised=True, ties=stats.ties)
        self.stats, self.method, self.tied = stats, method, tied
        self._least_dispersion = max(self.rounding, SMALLEST_DISPERSION)
        self.reference_length = (d - 1) * PAPER_DIGITS
        if d <= LOW_DIMENSION:
            self.chart = self._chart

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        """Longitude and latitude about the principal axes, of either sign."""
        x = (rows.points @ self.stats.frame).T
        angles = [np.arctan2(x[-2], x[-1])]
        if self.d == 3:
            angles.append(np.arctan2(x[0], np.hypot(x[1], x[2])))
        return 0.5 + np.column_stack(angles) / (2 * pi), rows.points.T

    def bins(self, features: Array, weights: Array) -> Rows:
        return self.rows(features.T.copy(), weights)

    def keys(self, rows: Rows) -> Array:
        if sparse.issparse(rows.points):
            return rows.points @ self.stats.pole
        return np.einsum("ij,j->i", rows.points, self.stats.pole)

    def for_clusters(self, data: Dataset) -> VMFFamily | None:
        """Tie the concentrations if, as in text, rows spread over few dimensions.

        Free ones let a broad component take the doubtful rows of all groups.
        """
        if self.d <= LOW_DIMENSION:
            return None
        points = draw_distinct(data, self.keys, _ISOTROPY_ROWS).points
        misfit = 1 - effective_dimension(points) / (self.d - 1)
        return (
            VMFFamily(self.stats, self.method, True)
            if misfit >= _LARGE_MISFIT
            else None
        )

    @property
    def row_work(self) -> float:
        entries = self.stats.row_entries
        return entries * (_SPARSE_WORK if entries < self.d else 1)

    def statistics(
        self, rows: Rows, resp: Array, components: Directions | None = None
    ) -> Resultants:
        return resultants([rows], resp)

    def sample_of(self, statistics: Resultants) -> tuple[Array, Sample]:
        """The mean directions, and what else the statistics say."""
        average = statistics.resultant / statistics.count[:, None]
        length = np.sqrt(np.einsum("ij,ij->i", average, average))
        aimless = length < SHORTEST
        mean = average / np.where(aimless, 1, length)[:, None]
        mean[aimless] = np.eye(1, self.d)
        dispersion = 1 - length + length * self.rounding
        dispersion = np.clip(dispersion, self._least_dispersion, 1 - SHORTEST)
        return mean, Sample(self.d, statistics.count, 1 - dispersion, dispersion)

    def _kappa(self, sample: Sample) -> Array:
        """One estimate for each row of the sample's arrays, shared along that row."""
        if self.method == "mml":
            return exact_kappa(*sample)
        return METHODS[self.method](pool_samples(sample))

    def _kappa_cost(self, count: Array, kappa: Array) -> Array:
        """``max(0, log(n A'(kappa) / 2 pi) / 2 - log h(kappa))``, of shape (k,)."""
        return np.maximum(kappa_cost(self.d, count, kappa), 0)

    def _mean_cost(self, sample: Sample, kappa: Array) -> Array:
        """``kappa R - log(C(0) / C(kappa R))``, which is never negative."""
        return log_peak(self.d, kappa * sample.n * sample.r_bar) - log_uniform(self.d)

    def m_step(
        self,
        statistics: Resultants,
        previous: Concentration | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Directions, Concentration]:
        shared = Concentration(kappa=None)
        if self.tied if choose or previous is None else previous.kappa is not None:
            _, (d, n, r_bar, dispersion) = self.sample_of(statistics)
            kappa = self._kappa(Sample(d, n[None], r_bar[None], dispersion[None]))
            shared = Concentration(self._kappa_cost(n.sum(), kappa)[0], kappa=kappa[0])
        return self.estimate(statistics, shared), shared

    def estimate(self, statistics: Resultants, shared: Concentration) -> Directions:
        mean, sample = self.sample_of(statistics)
        d, n = sample.d, sample.n
        if shared.kappa is None:
            kappa = self._kappa(Sample(d, *(each[:, None] for each in sample[1:])))
            cost = self._kappa_cost(n, kappa) + self._mean_cost(sample, kappa)
        else:
            kappa = np.full(len(n), shared.kappa)
            cost = self._mean_cost(sample, kappa)
        return Directions(cost, mean, kappa, log_peak(d, kappa))

    def price(
        self, components: Directions, counts: Array
    ) -> tuple[Directions, Concentration]:
        length = counts * (1 - mean_dispersion(self.d, components.kappa))
        own, shared = self.m_step(Resultants(counts, length[:, None] * components.mean))
        return with_surplus(self, components, own, counts), shared

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d - 1) + (1 if self.tied else n_components)

    def lattice_cost(self, n_components: int) -> float:
        """Only weights and concentrations are rounded: means are integrated out."""
        p = n_components - 1 + (1 if self.tied else n_components)
        return lattice_cost(p, n_components)

    def loo_log_prob(
        self,
        rows: Rows,
        resp: Matrix,
        statistics: Resultants,
        components: Directions,
        shared: Concentration,
    ) -> Array:
        """The means are integrated out, and the concentrations stay as they are."""
        kappa, half = components.kappa, (self.d - 1) / 2
        along = (rows.points @ statistics.resultant.T).T
        squares = np.einsum("ij,ij->i", statistics.resultant, statistics.resultant)

        def log_marginal(j: Array, along: Array, added: Array | float) -> Array:
            """``-log C(kappa R)``, by the integral of Amos's bound on its slope."""
            length = np.maximum(squares[j] + added * (2 * along + added), 0)
            root = np.sqrt(half**2 + ((1 - self.rounding) * kappa[j]) ** 2 * length)
            return root - half * np.log(half + root)

        every, at = np.arange(len(kappa))[:, None], (resp.row, resp.col)
        out = log_marginal(every, along, 1.0) - log_marginal(every, along[:, :1], 0.0)
        out[at] = log_marginal(resp.row, along[at], 1 - resp.data)
        out[at] -= log_marginal(resp.row, along[at], -resp.data)
        return out + (components.log_peak - kappa)[:, None]

    def kl(self, first: Directions, second: Directions) -> Array:
        kappa, cosine = first.kappa[:, None], np.minimum(first.mean @ second.mean.T, 1)
        dispersion = mean_dispersion(self.d, first.kappa)[:, None]
        return divergence(self.d, kappa, second.kappa, cosine, dispersion)


def pool_samples(sample: Sample) -> Sample:
    """Pool samples along their last axis, as if their means were aligned."""
    n = sample.n.sum(axis=-1)
    dispersion = (sample.n * sample.dispersion).sum(axis=-1) / n
    return Sample(sample.d, n, 1 - dispersion, dispersion)


# Rows at a smaller squared distance are copies.
_SAME = 1e-9
# Fewer rows say too little.
_LEAST_ROWS = 100


def _cosines(first: Matrix, second: Matrix) -> Array:
    """The dense (n, m) products of (n, d) with (m, d) unit vectors."""
    products = first @ second.T
    return dense(products)


def _to_neighbours(points: Matrix) -> Matrix:
    """The unit vectors from the points to their nearest others."""
    squares = 2 - 2 * _cosines(points, points)
    squares[squares < _SAME] = np.inf
    differences = points[squares.argmin(axis=1)] - points
    return sparse.diags_array(squares.min(axis=1) ** -0.5) @ differences


def effective_dimension(points: Matrix) -> float:
    """``tr(C)^2 / tr(C^2)`` for the covariance C within groups, from unit vectors.

    That is one over the mean squared cosine between two independent deviations. The
    differences between neighbours, in each half of the points, stand in for those.
    """
    if points.shape[0] < _LEAST_ROWS:
        return points.shape[1]
    first, second = (_to_neighbours(points[i::2]) for i in (0, 1))
    return 1 / max(float(np.mean(_cosines(first, second) ** 2)), 1 / points.shape[1])
