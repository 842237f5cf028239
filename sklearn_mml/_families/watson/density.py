"""Watson distributions with known parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.protocols import FisherScores, ModeSeeking, Outlyingness
from ..._em.values import Components
from ..._prepare.directions import Bearings
from ..._prepare.sphere import DIRECTIONS, draw_tangents, unit_rows
from ..._typing import Array, Matrix, Rng
from ...vmf._special import log_uniform
from .special import dispersion_quantiles, moments

# Up to this dimension, the products of the coordinates are kept with the rows.
_FEATURES_UP_TO = 8


@dataclass(frozen=True)
class Axes(Components):
    """Components. A mean is a cluster's axis, or the pole of a girdle."""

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
        return across * np.eye(d) + excess * outer(self.mean)


def doubled(points: Array) -> Array:
    """Double the angles of points in a plane, so that opposite ones coincide."""
    x, y = points.T
    return np.column_stack([x * x - y * y, 2 * x * y])


def outer(vectors: Array) -> Array:
    """The (n, d, d) products of each vector with itself."""
    return vectors[:, :, None] * vectors[:, None, :]


def _products(rows: Rows) -> Array:
    """The (d * d, n) features ``x x'``, in which the log density is linear.

    What a point lacks of unit length is spread evenly over all directions.
    """
    x, d = np.ascontiguousarray(rows.points.T), rows.points.shape[1]
    features = (x[:, None] * x).reshape(d * d, -1)
    features[:: d + 1] += (1 - np.einsum("ij,ij->j", x, x)) / d
    return features


class WatsonDensity(Outlyingness[Axes], ModeSeeking[Axes], FisherScores[Axes]):
    """Evaluates Watsons at rows or, if `dequantised`, over measurement cells."""

    support = DIRECTIONS

    def __init__(
        self, d: int, step: float, dequantised: bool, ties: Bearings | None = None
    ) -> None:
        self.d, self.step, self._ties = d, step, ties if dequantised else None
        self.log_prob_empty = log_uniform(d)  # A row of zeros is any axis.
        #: The mean of ``x x'`` over a cell is ``(1 - d rounding) x x' + rounding I``.
        self.rounding = dequantised * float(-np.expm1(-d * step**2 / 12)) / d

    def rows(self, points: Matrix, weights: Array) -> Rows:
        """Only a fit keeps products: their sums cancel on a thin girdle's ridge."""
        keep = self.rounding and self.d <= _FEATURES_UP_TO
        return Rows(points, weights, _products if keep else None)

    def encode(self, block: Block) -> Rows:
        points = unit_rows(block.X)
        if self._ties is not None:  # They are those of the doubled angles.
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
        return outer(mean).reshape(len(mean), -1) @ rows.features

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
        """That of the cells at both ends."""
        return np.full(X.shape[0], np.log(2) + (self.d - 1) * np.log(self.step))

    def half_deviance(self, rows: Rows, components: Axes) -> Array:
        return components.log_peak[:, None] - self.log_prob(rows, components)

    def column_half_deviance(self, block: Block, component: Axes) -> Array:
        """``|kappa|`` times the squares of what lies off the axis, or off the plane."""
        points, kappa = unit_rows(block.X), component.kappa[0]
        along = points @ component.mean.T * component.mean
        return abs(kappa) * (along if kappa < 0 else points - along) ** 2

    def scores(self, rows: Rows, component: Axes) -> Array:
        along = rows.points @ component.mean.T
        across = rows.points @ null_space(component.mean)
        return np.hstack([along * across, along**2 - component.along])

    def locations(self, components: Axes) -> Array:
        """A girdle's is the point of its ridge that the other components like best."""
        mean, kappa = components.mean, components.kappa
        found = mean.copy()
        for j in np.flatnonzero(kappa < 0):
            plane = null_space(mean[j : j + 1]).T
            others = mean @ plane.T
            found[j] = np.linalg.eigh(others.T * kappa @ others)[1][:, -1] @ plane
        return found
