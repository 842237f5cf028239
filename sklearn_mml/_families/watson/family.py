"""Watson components for axes: their density, their estimates and the fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.family import PAPER_DIGITS, Components, Density, Family, Shared, Statistics
from ..._em.message import Fit
from ..._prepare.directions import LOW_DIMENSION, Bearings, Sphere
from ..._prepare.sphere import DIRECTIONS, draw_tangents, facing, folded, unit_rows
from ..._utils import EMPTY, EPSILON, Array, Matrix, Rng, Self
from ...vmf._special import log_uniform
from ..gaussian.values import Full
from ..vmf import SphericalModel
from .special import dispersion_quantiles, least_length, moments, shortest

# Up to this many coordinates, the 36 distinct entries of ``x x'`` are cheap enough to
# store with the rows, and to search for cuts.
_FEW_AXES = 8


@dataclass(frozen=True)
class Axes(Components):
    """Watson components. A mean is the axis of a cluster, or the pole of a girdle."""

    kappa: Array  #: Positive for a cluster, and negative for a girdle.
    log_peak: Array  #: The log density at a mode.
    dispersion: Array  #: The expected squared sine of the angle to the nearest mode.

    @property
    def along(self) -> Array:
        """``E (mean' x)^2``."""
        return np.where(self.kappa < 0, self.dispersion, 1 - self.dispersion)

    def scatter(self) -> Array:
        """The (n_components, d, d) expectations of ``x x'``."""
        d = self.mean.shape[1]
        across = (1 - self.along)[:, None, None] / (d - 1)
        excess = self.along[:, None, None] - across
        return across * np.eye(d) + excess * Full(d).outer(self.mean)


def doubled(points: Array) -> Array:
    """Double the angles of points in a plane, so that opposite ones coincide."""
    x, y = points.T
    return np.column_stack([x * x - y * y, 2 * x * y])


def _products(rows: Rows) -> Array:
    """The (d * d, n) features ``x x'``, in which the log density is linear.

    A tied point is shorter than one. Its missing squared length is spread evenly over
    the diagonal, so that the trace is one.
    """
    x, d = np.ascontiguousarray(rows.points.T), rows.points.shape[1]
    features = (x[:, None] * x).reshape(d * d, -1)
    features[:: d + 1] += (1 - np.einsum("ij,ij->j", x, x)) / d
    return features


class WatsonDensity(Density[Axes]):
    """The density of Watson components.

    If `dequantised`, the log density is averaged over each row's rounding cell.
    """

    support = DIRECTIONS

    def __init__(
        self, d: int, step: float, dequantised: bool, ties: Bearings | None = None
    ) -> None:
        self.d, self.step, self._ties = d, step, ties if dequantised else None
        self.log_prob_empty = log_uniform(d)  # A row of zeros is any axis.
        #: The mean of ``x x'`` over a cell is ``(1 - d rounding) x x' + rounding I``.
        self.rounding = dequantised * float(-np.expm1(-d * step**2 / 12)) / d

    def rows(self, points: Matrix, weights: Array) -> Rows:
        """Store the products ``x x'`` only for a fit.

        They are quicker, but lose digits on the ridge of a thin girdle.
        """
        keep = self.rounding and self.d <= _FEW_AXES
        return Rows(points, weights, _products if keep else None)

    def encode(self, block: Block) -> Rows:
        points = unit_rows(block.X)
        if self._ties is not None:  # Ties were found among the doubled angles.
            points *= np.exp(-self._ties.variance(doubled(points)) / 4)[:, None]
        return self.rows(points, block.weights)

    def given(self, mean: Array, kappa: Array, cost: Array | None = None) -> Axes:
        """Components with known parameters, which by default cost nothing."""
        log_peak, dispersion, _ = moments(self.d, kappa)
        cost = np.zeros(len(kappa)) if cost is None else cost
        return Axes(cost, mean, kappa, log_peak, dispersion)

    def _squares(self, rows: Rows, mean: Array) -> Array:
        """The (n_components, n_samples) squared cosines."""
        if rows.basis is None:
            return (mean @ rows.points.T) ** 2
        return Full(self.d).outer(mean).reshape(len(mean), -1) @ rows.features

    def log_prob(self, rows: Rows, components: Axes) -> Array:
        kappa, out = components.kappa, self._squares(rows, components.mean)
        out *= (kappa * (1 - self.d * self.rounding))[:, None]
        constant = components.log_peak - np.maximum(kappa, 0) + kappa * self.rounding
        out += constant[:, None]
        return out

    def sample(self, component: Axes, n: int, rng: Rng) -> Array:
        mean, kappa = component.mean[0], component.kappa[0]
        g = dispersion_quantiles(self.d, kappa, rng.uniform(size=(n, 1)))
        along, across = (g, 1 - g) if kappa < 0 else (1 - g, g)
        tangent = draw_tangents(mean, n, rng)
        ends = rng.choice([-1.0, 1.0], (n, 1))
        return ends * np.sqrt(along) * mean + np.sqrt(across) * tangent

    def log_cell_volume(self, X: Matrix) -> Array:
        """The log area of the two rounding cells at the ends of an axis."""
        return np.full(X.shape[0], np.log(2) + (self.d - 1) * np.log(self.step))

    def column_half_deviance(self, block: Block, component: Axes) -> Array:
        """``|kappa|`` times each squared coordinate of a row's offset from the mode.

        The offset is from the axis of a cluster, or from the plane of a girdle.
        """
        points, kappa = unit_rows(block.X), component.kappa[0]
        along = points @ component.mean.T * component.mean
        return abs(kappa) * (along if kappa < 0 else points - along) ** 2

    def scores(self, rows: Rows, component: Axes) -> Array:
        along = rows.points @ component.mean.T
        across = rows.points @ null_space(component.mean)
        return np.hstack([along * across, along**2 - component.along])

    def locations(self, components: Axes) -> Array:
        """The modes.

        A girdle's is the point of its ridge where the others are densest.
        """
        mean, kappa = components.mean, components.kappa
        found = mean.copy()
        for j in np.flatnonzero(kappa < 0):
            plane = null_space(mean[j : j + 1]).T
            others = mean @ plane.T
            found[j] = np.linalg.eigh(others.T * kappa @ others)[1][:, -1] @ plane
        return found


@dataclass(frozen=True)
class Scatters(Statistics):
    """Sufficient statistics: the weighted sums of ``x x'``."""

    scatter: Array  #: (n_components, d, d)


class WatsonFamily(WatsonDensity, Family[Scatters, Axes, Shared]):
    """Components whose axes are integrated out. See `Family` for the methods."""

    rotation_invariant = True

    def __init__(self, stats: Sphere) -> None:
        super().__init__(len(stats.pole), stats.step, dequantised=True, ties=stats.ties)
        self.frame, self.stats = stats.frame, stats
        self.reference_length = (self.d - 1) * PAPER_DIGITS
        if self.d <= LOW_DIMENSION:
            self.chart = self._chart

    def encode(self, block: Block) -> Rows:
        """Fold the rows onto one hemisphere, so that opposite rows become equal."""
        return super().encode(block._replace(X=folded(self.frame[:, -1], block.X)))

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        """The stereographic projection of the hemisphere."""
        x = rows.points @ self.frame
        return np.clip(0.5 + x[:, :-1] / (2 + 2 * x[:, -1:]), 0, 1), rows.features

    def bins(self, features: Array, weights: Array) -> Rows:
        axes = np.linalg.eigh(features.T.reshape(-1, self.d, self.d))[1][:, :, -1]
        return Rows(axes, weights, features)

    def keys(self, rows: Rows) -> Array:
        return np.abs(np.einsum("ij,j->i", rows.points, self.frame[:, -1]))

    @property
    def row_work(self) -> float:
        return self.d**2

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Scatters:
        if rows.basis is None:
            scatter = np.array([rows.points.T * r @ rows.points for r in resp])
        else:
            scatter = np.dot(resp, rows.features.T).reshape(-1, self.d, self.d)
        return Scatters(np.maximum(resp.sum(axis=1), EMPTY), scatter)

    def _dispersion(self, share: Array, n_directions: int) -> Array:
        """Add rounding error to the `share` of the scatter in `n_directions` axes."""
        share = np.clip(share, 0, 1) * (1 - self.d * self.rounding)
        return np.maximum(share + n_directions * self.rounding, EPSILON)

    def estimate(self, statistics: Scatters, shared: Shared) -> Axes:
        """A cluster on the widest principal axis, or a girdle about the narrowest."""
        d, n = self.d, statistics.count
        shares, axes = np.linalg.eigh(statistics.scatter / n[:, None, None])
        dispersion = self._dispersion(shares[:, :-1].sum(axis=1), d - 1)
        kappa, cost, length = shortest(d, 1, n, dispersion)
        mean = axes[:, :, -1].copy()
        if d == 2:  # A girdle is the cluster at right angles to its pole.
            return self.given(mean, kappa, cost)
        dispersion = self._dispersion(shares[:, 0], 1)
        # Fewer rows leave a girdle's pole and thickness undetermined.
        hopeful = (n > d + 1) & (least_length(d, -1, n, dispersion) < length)
        if len(at := np.flatnonzero(hopeful)):
            k, girdle_cost, girdle_length = shortest(d, -1, n[at], dispersion[at])
            at = at[wins := girdle_length < length[at]]
            mean[at], kappa[at], cost[at] = axes[at, :, 0], -k[wins], girdle_cost[wins]
        return self.given(mean, kappa, cost)

    def expected(self, components: Axes, counts: Array) -> Scatters:
        return Scatters(counts, counts[:, None, None] * components.scatter())

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.d

    def n_rounded(self, n_components: int) -> int:
        """Count the weights and concentrations, as the axes are integrated out."""
        return 2 * n_components - 1

    def kl(self, first: Axes, second: Axes) -> Array:
        along, squares = first.along[:, None], (first.mean @ second.mean.T) ** 2
        seen = along * squares + (1 - along) * (1 - squares) / (self.d - 1)
        fall = abs(second.kappa) * np.where(second.kappa < 0, seen, 1 - seen)
        own = first.log_peak - np.abs(first.kappa) * first.dispersion
        return np.maximum(own[:, None] - second.log_peak + fall, 0)

    def embed(self, rows: Rows, component: Axes, shared: Shared) -> Array:
        """``x x'``, which opposite points share, in the leading principal axes."""
        x = rows.points
        if self.d > _FEW_AXES:
            x = x @ np.linalg.eigh(x.T * rows.weights @ x)[1][:, -_FEW_AXES:]
        i, j = np.triu_indices(x.shape[1])
        return x[:, i] * x[:, j] * np.where(i == j, 1, np.sqrt(2))

    def cuts(self, rows: Rows, component: Axes, shared: Shared, *, even: bool) -> Array:
        """The usual cuts and a band, as no straight cut separates
        girdles that cross.
        """
        masks = super().cuts(rows, component, shared, even=even)
        if even and self.d > 2:
            return np.vstack([masks, fullest_band(rows.points, rows.weights)])
        return masks


# Poles through the whole-numbered points on a cube's faces, at most 11 degrees apart.
# A change of any coordinate's sign leaves them the same.
_LATTICE = np.mgrid[-5:6, -5:6, 0:6].reshape(3, -1).T
_POLES = unit_rows(_LATTICE[np.abs(_LATTICE).max(axis=1) == 5] * 1.0)
# The sine of a band's half-width. Every great circle lies within some pole's band.
_BAND = 0.15


def fullest_band(points: Array, weights: Array) -> Array:
    """Mark the (n, d) axes near the plane that holds most of them.

    The plane's pole is sought in the span of the three narrowest principal axes.
    """
    narrow = points @ np.linalg.eigh(points.T * weights @ points)[1][:, :3] / _BAND
    misses = []
    for some in np.array_split(_POLES, min(1 + len(points) // 100, len(_POLES))):
        heights = some @ narrow.T
        heights *= heights
        misses.append(heights.clip(0, 1, out=heights) @ weights)
    return np.abs(narrow @ _POLES[np.argmin(np.concatenate(misses))]) < 1


@dataclass(frozen=True, kw_only=True, eq=False)
class WatsonModel(SphericalModel):
    """A fitted Watson mixture.

    A mean is the axis of a cluster or, if kappa is negative, the pole of a girdle.
    """

    _density_class = WatsonDensity

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        means = lower_ends(fit.mixture.components.mean)
        return super().from_fit(family, fit, means=means, **fields)

    @property
    def n_parameters(self) -> int:
        return self.means.size

    def _errors(self) -> tuple[Array, Array]:
        """One row's information is ``2 kappa (along - across)``.

        Those are the expected squared coordinates along the axis and across it.
        """
        m, n, kappa = self.schema.n_features - 1, self.counts, self.concentrations
        along, freedom = self.components.along, np.where(kappa < 0, n - m, m * (n - 1))
        return 2 * n * kappa * (along - (1 - along) / m), freedom

    def cones(self, confidence: float) -> Array:
        return np.minimum(super().cones(confidence), np.pi / 2)

    def to_average(self, X: Matrix) -> Matrix:
        return facing(unit_rows(X), self.pooled_means(self.weights[None]))

    def aligned(self, means: Array, near: Array) -> Array:
        return facing(means, near)

    def pooled_means(self, shares: Array) -> Array:
        """The widest principal axis of each group of components, with
        the given `shares`.
        """
        scatters = np.tensordot(shares, self.components.scatter(), 1)
        return lower_ends(np.linalg.eigh(scatters)[1][:, :, -1])


def lower_ends(axes: Array) -> Array:
    """Flip each axis to point down, if the last coordinate is depth."""
    return axes * np.where(axes[:, -1:] < 0, -1, 1) + 0.0
