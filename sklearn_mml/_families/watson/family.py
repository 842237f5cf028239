"""The Watson family: clusters and girdles of axes."""

from dataclasses import dataclass

import numpy as np

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.family import PAPER_DIGITS, Family, lattice_cost, with_surplus
from ..._em.protocols import Binning, Pricing
from ..._em.values import Shared, Statistics
from ..._prepare.directions import LOW_DIMENSION, Sphere
from ..._prepare.sphere import folded, unit_rows
from ..._typing import Array
from ..._utils import EMPTY
from ..vmf.family import SMALLEST_DISPERSION
from .density import Axes, WatsonDensity
from .special import least_length, shortest

# Cuts are sought among so many principal axes, whose 36 products are cheap to search.
_CUT_DIMENSION = 8


@dataclass(frozen=True)
class Scatters(Statistics):
    """Statistics: the weighted sums of ``x x'``."""

    scatter: Array  #: (n_components, d, d)


class WatsonFamily(WatsonDensity, Family[Scatters, Axes, Shared], Binning, Pricing):
    """Components whose axes are integrated out. See `Family` for the methods."""

    rotation_invariant = True

    def __init__(self, stats: Sphere) -> None:
        super().__init__(
            len(stats.frame), stats.step, dequantised=True, ties=stats.ties
        )
        self.frame, self.stats = stats.frame, stats
        self.reference_length = (self.d - 1) * PAPER_DIGITS
        if self.d <= LOW_DIMENSION:
            self.chart = self._chart

    def encode(self, block: Block) -> Rows:
        """Rows are folded, so that a row and its opposite are copies."""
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

    def statistics(
        self, rows: Rows, resp: Array, components: Axes | None = None
    ) -> Scatters:
        if rows.basis is None:
            scatter = np.array([rows.points.T * r @ rows.points for r in resp])
        else:
            scatter = np.dot(resp, rows.features.T).reshape(-1, self.d, self.d)
        return Scatters(np.maximum(resp.sum(axis=1), EMPTY), scatter)

    def _dispersion(self, share: Array, n_directions: int) -> Array:
        """The dequantised `share` of the scatter in so many directions."""
        share = np.clip(share, 0, 1) * (1 - self.d * self.rounding)
        return np.maximum(share + n_directions * self.rounding, SMALLEST_DISPERSION)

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

    def price(self, components: Axes, counts: Array) -> tuple[Axes, Shared]:
        scatter = counts[:, None, None] * components.scatter()
        own, shared = self.m_step(Scatters(counts, scatter))
        return with_surplus(self, components, own, counts), shared

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.d

    def lattice_cost(self, n_components: int) -> float:
        """Only weights and concentrations are rounded: axes are integrated out."""
        return lattice_cost(2 * n_components - 1, n_components)

    def kl(self, first: Axes, second: Axes) -> Array:
        along, squares = first.along[:, None], (first.mean @ second.mean.T) ** 2
        seen = along * squares + (1 - along) * (1 - squares) / (self.d - 1)
        fall = abs(second.kappa) * np.where(second.kappa < 0, seen, 1 - seen)
        own = first.log_peak - np.abs(first.kappa) * first.dispersion
        return np.maximum(own[:, None] - second.log_peak + fall, 0)

    def embed(self, rows: Rows, component: Axes, shared: Shared) -> Array:
        """``x x'``, which opposite points share, in the leading principal axes."""
        x = rows.points
        if self.d > _CUT_DIMENSION:
            x = x @ np.linalg.eigh(x.T * rows.weights @ x)[1][:, -_CUT_DIMENSION:]
        i, j = np.triu_indices(x.shape[1])
        return x[:, i] * x[:, j] * np.where(i == j, 1, np.sqrt(2))

    def cuts(self, rows: Rows, component: Axes, shared: Shared, *, even: bool) -> Array:
        """Also a band, as no straight cut parts girdles that cross."""
        masks = super().cuts(rows, component, shared, even=even)
        if even and self.d > 2:
            return np.vstack([masks, fullest_band(rows.points, rows.weights)])
        return masks


# Poles through the whole-numbered points on a cube's faces, at most 11 degrees apart.
# A change of any coordinate's sign leaves them the same.
_LATTICE = np.mgrid[-5:6, -5:6, 0:6].reshape(3, -1).T
_POLES = unit_rows(_LATTICE[np.abs(_LATTICE).max(axis=1) == 5] * 1.0)
# The sine of the angle that a band reaches to either side. Any plane lies in some band.
_BAND = 0.15


def fullest_band(points: Array, weights: Array) -> Array:
    """Mark the (n, d) axes near the plane that holds most of them.

    Its pole is sought among the three narrowest principal axes.
    """
    narrow = points @ np.linalg.eigh(points.T * weights @ points)[1][:, :3] / _BAND
    misses = []
    for some in np.array_split(_POLES, min(1 + len(points) // 100, len(_POLES))):
        heights = some @ narrow.T
        heights *= heights
        misses.append(heights.clip(0, 1, out=heights) @ weights)
    return np.abs(narrow @ _POLES[np.argmin(np.concatenate(misses))]) < 1
