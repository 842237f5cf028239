"""Von Mises-Fisher components: their density, their estimates and the fitted model."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from math import log, pi
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.stats import hmean

from .._data.rows import Dataset, Rows, dense
from .._data.sample import PILOT_ROWS, draw_distinct
from .._data.source import Block
from .._em.family import PAPER_DIGITS, Components, Density, Family, Shared, Statistics
from .._em.message import Fit
from .._model.base import Estimates, Model
from .._model.cones import cone_angles, overlap_factors, vmf_errors
from .._prepare.directions import LOW_DIMENSION, Bearings, Sphere
from .._prepare.sphere import DIRECTIONS, draw, unit_rows
from .._utils import EMPTY, EPSILON, ROUNDING, Array, Matrix, Rng, Self
from ..vmf._kappa import METHODS, Sample
from ..vmf._message import exact_kappa, kappa_cost, mean_dispersion, paper_kappa
from ..vmf._special import divergence, log_peak, log_uniform


@dataclass(frozen=True)
class Resultants(Statistics):
    """Sufficient statistics: the weighted sums of the unit vectors."""

    resultant: Array  #: (n_components, d)


@dataclass(frozen=True)
class Directions(Components):
    """Von Mises-Fisher components."""

    kappa: Array
    log_peak: Array  #: The log density at the mean.


class VMFDensity(Density[Directions]):
    """The density of von Mises-Fisher components.

    If `dequantised`, the log density is averaged over each row's rounding cell.
    """

    support = DIRECTIONS

    def __init__(
        self, d: int, step: float, dequantised: bool, ties: Bearings | None = None
    ) -> None:
        self.d, self.step, self._ties = d, step, ties if dequantised else None
        self.log_prob_empty = log_uniform(d)  # A row of zeros is any direction.
        #: One minus the mean resultant length of the directions within a rounding cell.
        self.rounding = dequantised * float(-np.expm1(-(d - 1) * step**2 / 24))

    def rows(self, points: Matrix, weights: Array) -> Rows:
        # Three columns take less room dense than their indices would.
        return Rows(points if self.d > LOW_DIMENSION else dense(points), weights)

    def encode(self, block: Block) -> Rows:
        rows = self.rows(unit_rows(block.X), block.weights)
        if self._ties is None:
            return rows
        # Directions in a rounding cell of variance v have a mean of length exp(-v / 2).
        lengths = np.exp(-self._ties.variance(rows.points) / 2)
        return self.rows(rows.points * lengths[:, None], block.weights)

    def given(self, mean: Array, kappa: Array) -> Directions:
        """Components with known parameters, which cost nothing."""
        return Directions(np.zeros(len(kappa)), mean, kappa, log_peak(self.d, kappa))

    def log_prob(self, rows: Rows, components: Directions) -> Array:
        """``log C(kappa) + kappa mean' x``."""
        kappa = components.kappa[:, None]
        pull = (1 - self.rounding) * kappa * components.mean
        out = np.ascontiguousarray(pull @ rows.points.T)
        out += components.log_peak[:, None] - kappa
        return out

    def sample(self, component: Directions, n: int, rng: Rng) -> Array:
        return draw(component.mean[0], component.kappa[0], n, rng)

    def log_cell_volume(self, X: Matrix) -> Array:
        return np.full(X.shape[0], (self.d - 1) * np.log(self.step))

    def column_half_deviance(self, block: Block, component: Directions) -> Array:
        """``kappa (x - mean)^2 / 2``, which adds up to ``kappa (1 - cos)``."""
        return component.kappa * (dense(unit_rows(block.X)) - component.mean) ** 2 / 2

    def scores(self, rows: Rows, component: Directions) -> Array:
        across = rows.points @ null_space(component.mean)
        dispersion = np.sum((rows.points - component.mean) ** 2, axis=1) / 2
        return np.c_[across, dispersion - mean_dispersion(self.d, component.kappa)]


# A mean resultant shorter than this is taken to have no direction.
SHORTEST = 1e-12
# A sparse product takes this many times as long per entry as a dense one.
_SPARSE_WORK = 8
# Rows count as anisotropic if their effective dimension falls short of ``d - 1`` by at
# least this share. Sampling error alone gives less.
_LARGE_MISFIT = 0.25


@dataclass(frozen=True, kw_only=True)
class Concentration(Shared):
    """The kappa that all components share, or None if each has its own."""

    kappa: float | None

    def loosened(self) -> "Concentration":
        return self if self.kappa is None else Concentration(kappa=None)

    def tightened(self) -> "Concentration":
        return Concentration(kappa=0.0)


class VMFFamily(VMFDensity, Family[Resultants, Directions, Concentration]):
    """Components whose means are integrated out. See `Family` for the methods."""

    rotation_invariant = True

    def __init__(self, stats: Sphere, method: str, tied: bool) -> None:
        d = len(stats.pole)
        super().__init__(d, stats.step, dequantised=True, ties=stats.ties)
        self.stats, self.method, self.tied = stats, method, tied
        self._least_dispersion = max(self.rounding, EPSILON)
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

    def keys(self, rows: Rows) -> Array:
        if sparse.issparse(rows.points):
            return rows.points @ self.stats.pole
        return np.einsum("ij,j->i", rows.points, self.stats.pole)

    def for_clusters(self, data: Dataset) -> "VMFFamily | None":
        """Tie the concentrations if, as in text, rows spread over few dimensions.

        With free concentrations, one broad component would take the doubtful rows of
        every group.
        """
        if self.d <= LOW_DIMENSION:
            return None
        points = draw_distinct(data, self.keys, PILOT_ROWS).points
        misfit = 1 - effective_dimension(points) / (self.d - 1)
        if misfit < _LARGE_MISFIT:
            return None
        return VMFFamily(self.stats, self.method, tied=True)

    @property
    def row_work(self) -> float:
        entries = self.stats.row_entries
        return entries * (_SPARSE_WORK if entries < self.d else 1)

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Resultants:
        return Resultants(np.maximum(resp.sum(axis=1), EMPTY), resp @ rows.points)

    def sample_of(self, statistics: Resultants) -> tuple[Array, Sample]:
        """Return the mean directions, and the counts and resultant
        lengths that set kappa.
        """
        average = statistics.resultant / statistics.count[:, None]
        length = np.sqrt(np.einsum("ij,ij->i", average, average))
        aimless = length < SHORTEST
        mean = average / np.where(aimless, 1, length)[:, None]
        mean[aimless] = np.eye(1, self.d)
        dispersion = 1 - length + length * self.rounding
        dispersion = np.clip(dispersion, self._least_dispersion, 1 - SHORTEST)
        return mean, Sample(self.d, statistics.count, 1 - dispersion, dispersion)

    def _kappa(self, sample: Sample) -> Array:
        """Estimate kappa from (n_estimates, n_sharing) arrays: one
        value for each row.
        """
        if self.method == "mml":
            return exact_kappa(*sample)
        return METHODS[self.method](pool_samples(sample))

    def _kappa_cost(self, count: Array, kappa: Array) -> Array:
        """``max(0, log(n A'(kappa) / 2 pi) / 2 - log h(kappa))``, of shape (k,)."""
        return np.maximum(kappa_cost(self.d, count, kappa), 0)

    def _mean_cost(self, sample: Sample, kappa: Array) -> Array:
        """``kappa R - log(C(0) / C(kappa R))``, which is never negative."""
        return log_peak(self.d, kappa * sample.n * sample.r_bar) - log_uniform(self.d)

    def share(self, statistics: Resultants, kept: Any) -> Concentration:
        if not (kept.kappa is not None if kept else self.tied):
            return Concentration(kappa=None)
        _, (d, n, r_bar, dispersion) = self.sample_of(statistics)
        kappa = self._kappa(Sample(d, n[None], r_bar[None], dispersion[None]))
        return Concentration(self._kappa_cost(n.sum(), kappa)[0], kappa=kappa[0])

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

    def expected(self, components: Directions, counts: Array) -> Resultants:
        length = counts * (1 - mean_dispersion(self.d, components.kappa))
        return Resultants(counts, length[:, None] * components.mean)

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.d - 1) + (1 if self.tied else n_components)

    def n_rounded(self, n_components: int) -> int:
        """Count the weights and concentrations, as the means are integrated out."""
        return n_components - 1 + (1 if self.tied else n_components)

    def loo_log_prob(
        self,
        rows: Rows,
        resp: Matrix,
        statistics: Resultants,
        components: Directions,
        shared: Concentration,
    ) -> Array:
        """Leave each row out of the means, which are integrated out.

        Keep every kappa.
        """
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


# With fewer rows, `effective_dimension` is too noisy and returns the full dimension.
_LEAST_ROWS = 100


def _to_neighbours(points: Matrix) -> Matrix:
    """The unit vectors from the points to their nearest others."""
    squares = 2 - 2 * dense(points @ points.T)
    squares[squares < ROUNDING] = np.inf  # A copy of a point is not its neighbour.
    differences = points[squares.argmin(axis=1)] - points
    return sparse.diags_array(squares.min(axis=1) ** -0.5) @ differences


def effective_dimension(points: Matrix) -> float:
    """``tr(C)^2 / tr(C^2)`` for the covariance C within groups, from unit vectors.

    It equals one over the mean squared cosine between two independent deviations from a
    group's mean. The groups are unknown, so differences between nearest neighbours
    serve as deviations. Taking them from two halves of the points keeps them
    independent.
    """
    if points.shape[0] < _LEAST_ROWS:
        return points.shape[1]
    first, second = (_to_neighbours(points[i::2]) for i in (0, 1))
    return 1 / max(float(np.mean(dense(first @ second.T) ** 2)), 1 / points.shape[1])


class PaperVMFFamily(VMFFamily):
    """The family of ``criterion="mml87"``, with the normalised prior."""

    # The cost of a mean falls without bound as its component empties.
    min_count = 1.0

    def __init__(self, stats: Sphere, method: str) -> None:
        super().__init__(stats, method, tied=False)
        # The resolution still bounds kappa, which identical rows would make infinite.
        self.rounding = 0.0

    def _kappa(self, sample: Sample) -> Array:
        if self.method == "mml":
            return paper_kappa(*pool_samples(sample))
        return super()._kappa(sample)

    def _kappa_cost(self, count: Array, kappa: Array) -> Array:
        return kappa_cost(self.d, count, kappa)

    def _mean_cost(self, sample: Sample, kappa: Array) -> Array:
        """``(d - 1) log(n kappa A(kappa) / 2 pi) / 2 - log C(0)``, of shape (k,)."""
        ratio = np.maximum(1 - mean_dispersion(self.d, kappa), kappa / (kappa + self.d))
        fisher = np.log(sample.n) + np.log(kappa * ratio / (2 * pi))
        return (self.d - 1) * fisher / 2 - log_uniform(self.d)

    def share(self, statistics: Resultants, kept: Any) -> Concentration:
        """Share nothing: in the paper each component has its own kappa."""
        return Concentration(kappa=None)

    def lattice_cost(self, n_components: int) -> float:
        p = self.n_parameters(n_components) + n_components - 1
        return (log(p * pi) - (n_components - 1) * log(2 * pi)) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class SphericalModel(Model):
    """A fitted mixture on the sphere. Each component has a mean and a concentration."""

    means: Array  #: (n_components, n_features), of unit length.
    concentrations: Array  #: (n_components,)
    resolution: float | None = None
    ties: Bearings | None = None

    _per_component: ClassVar[tuple[str, ...]] = ("means", "concentrations")
    _density_class: ClassVar[Any]

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        components: Any = fit.mixture.components
        fields = {"means": components.mean, "concentrations": components.kappa} | fields
        return cls(resolution=family.step, ties=family.stats.ties, **fields)

    def _density(self, *, dequantised: bool) -> Any:
        d, step = self.schema.n_features, self.resolution or 1.0
        return self._density_class(d, step, dequantised, self.ties)

    @abstractmethod
    def _errors(self) -> tuple[Array, Array]:
        """The result of `errors`, if each row's component were known."""

    def errors(self) -> tuple[Array, Array]:
        """The precision of each mean, and the degrees of freedom of its kappa."""
        precision, freedom = self._errors()
        factors = overlap_factors(self, self.schema.n_features - 1).mean(axis=1)
        return precision / factors, freedom

    def cones(self, confidence: float) -> Array:
        """The half-angles in radians of the means' confidence cones."""
        return cone_angles(*self.errors(), self.schema.n_features - 1, confidence)

    def _components(self) -> Any:
        return self.density.given(self.means, self.concentrations)

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        # Girdles have no spread to lend to a cluster.
        if not (tight := lender.concentrations >= 0).any():
            return self
        kappa = hmean(lender.concentrations[tight], weights=lender.weights[tight])
        return replace(self, concentrations=np.where(few, kappa, self.concentrations))

    def estimates(self, near: Any) -> Estimates:
        means = self._by_column(mean=self.aligned(self.means, near.means))
        return {("kappa", ""): self.concentrations, **means}


@dataclass(frozen=True, kw_only=True, eq=False)
class VMFModel(SphericalModel):
    """A fitted von Mises-Fisher mixture."""

    is_tied: bool = False
    #: (n_components,) one minus the mean resultant length of a component's training
    #: rows.
    dispersions: Array | None = None

    max_entries = 8_000_000
    _per_component = ("means", "concentrations", "dispersions")
    _density_class = VMFDensity

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        fields["dispersions"] = family.sample_of(fit.statistics)[1].dispersion
        return super().from_fit(family, fit, is_tied=family.tied, **fields)

    @property
    def n_parameters(self) -> int:
        k = self.n_components
        return k * (self.schema.n_features - 1) + (1 if self.is_tied else k)

    def _errors(self) -> tuple[Array, Array]:
        assert self.dispersions is not None
        d = self.schema.n_features
        return vmf_errors(d, self.counts, self.dispersions, tied=self.is_tied)

    def to_average(self, X: Matrix) -> Matrix:
        return unit_rows(X)
