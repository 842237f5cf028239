"""The subspace in which the components of a mixture differ, and what it costs.

That of a wide table is spanned by the factors of all its rows together. A narrow table
keeps all dimensions.
"""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import entr

from ..._data.source import Block, Partition, Source
from ..._data.training import WIDE
from ..._prepare.wide import Deviations, Wide, oriented
from ..._typing import Array, Matrix, Self
from ..._utils import EMPTY, LOG_2PI
from ..gaussian.structures import VARIANCE_COST
from .steps import Steps
from .values import Subspace

# The steps on complete rows. Gaps slow them by the square of the share that is present,
# which counts down to the second number.
_N_STEPS, _LEAST_KNOWN = 6, 0.3
# Means that differ along an axis by less than this share of the noise do not need it.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class FactorAnalysis:
    """What a factor family needs to know of its rows."""

    subspace: Subspace
    cost: float  #: The nats that state the subspace.

    @classmethod
    def of(cls, wide: Wide, max_time: float | None, *, heavy_tails: bool) -> Self:
        """Analyse the sample of some columns."""
        until = time.time() + (max_time or np.inf)
        X, weights, centre, ranges, step, n = wide
        steps = Steps(X, weights, centre, step)
        for _ in range(round(_N_STEPS / max(steps.known.mean(), _LEAST_KNOWN) ** 2)):
            solution = steps.take()
            if time.time() > until:
                break
            if heavy_tails:
                steps.discount_far_rows(solution)
        own = bimodal_columns(X, weights, centre, solution.scale**2, steps.floor)
        scale, axes, variances, cost, inflation = solution.with_noise(*own)

        d, q = axes.shape
        r = max(q, 1) if d >= WIDE else d
        basis = oriented(np.linalg.qr(np.hstack([axes, np.eye(d, r - q)]))[0])
        variances = np.append(variances, np.ones(r - q))
        rounding = float(np.mean(steps.floor / scale**2))
        inflation = inflation if r < d else 1.0
        subspace = Subspace(centre, scale, step, basis, variances, rounding, inflation)
        spans = np.maximum(ranges, step) / scale
        centres = np.maximum(np.log(spans) + (np.log(n) - LOG_2PI) / 2, 0).sum()
        noise = np.maximum(np.log(n / 2) / 2 + VARIANCE_COST, 0).sum()
        # A basis of the whole space needs no stating.
        return cls(subspace, noise + (r < d) * cost + (1 - r / d) * centres)

    def with_groups(self, source: Source, labels: Partition) -> Self:
        """Add the axes that the means of some groups need, as in `Projecting`.

        Groups can differ along an axis by less than would make it a factor.
        """
        subspace, (d, r) = self.subspace, self.subspace.basis.shape
        sums, known = source.reduce(
            partial(_group_sums, subspace.centre, labels), np.add
        )
        sizes = known.max(axis=1, keepdims=True)
        means = sums / np.maximum(known, EMPTY) / subspace.scale
        # Far means are scaled down, so that they do not hide the others.
        outside = means / np.sqrt(1 + np.sum(means**2, axis=1, keepdims=True) / d)
        outside -= outside @ subspace.basis @ subspace.basis.T
        _, spreads, axes = np.linalg.svd(outside, full_matrices=False)
        axes = oriented(axes[spreads > _LEAST_SPREAD][: d - r].T)
        between = np.average((means @ axes) ** 2, axis=0, weights=sizes[:, 0])
        basis = np.hstack([subspace.basis, axes])
        variances = np.append(subspace.variances, 1 + between)
        cost = d * np.sum(1 + np.log1p(sizes.sum() * between / d)) / 2
        wider = replace(subspace, basis=basis, variances=variances)
        return replace(self, subspace=wider, cost=self.cost + cost)


def _group_sums(centre: Array, labels: Partition, block: Block) -> Array:
    """The (2, n_groups, d) sums of the deviations, and weights of the entries."""
    resp = labels(block) * block.weights
    sums = Deviations.of(block.X, centre, block.weights).transposed_times(resp.T).T
    gaps = 0 * sums if sparse.issparse(block.X) else resp @ np.isnan(block.X)
    return np.array([sums, resp.sum(axis=1, keepdims=True) - gaps])


# The most columns that are taken, and the least share of the smaller group in one.
# With less, a skewed column would pass.
_MOST_COLUMNS, _LEAST_SHARE = 10, 0.1
_NEWTON_STEPS = 12


def _moments(X: Matrix, weights: Array, centre: Array, unit: Array) -> Array:
    """The (4, d) weighted sums of the powers 0, 2, 3 and 4 of standardised entries."""
    if not sparse.issparse(X):
        known = weights @ ~np.isnan(X)
        z = np.nan_to_num((X - centre) / unit, copy=False)
        squares = z * z
        higher = (np.einsum("i,ij,ij->j", weights, squares, u) for u in (z, squares))
        return np.array([known, weights @ squares, *higher])
    X, origin = sparse.coo_array(X), -centre / unit
    z, own = X.data / unit[X.col] + origin[X.col], weights[X.row]
    sums = [np.bincount(X.col, own * z**p, len(centre)) for p in (0, 2, 3, 4)]
    return sums + (weights.sum() - sums[0]) * origin ** np.c_[[0, 2, 3, 4]]


def bimodal_columns(
    X: Matrix, weights: Array, centre: Array, noise: Array, floor: Array
) -> tuple[Array, Array]:
    """The columns that two Gaussians state more briefly than their (d,) `noise` does.

    Also return their variances within the two, which include the `floor`. If a share v
    of a column's variance is between two equally wide groups, of the shares p and q,
    its standardised cumulants have ``2 v^3 + k_4 v = k_3^2`` and
    ``1 / (p q) = 4 + k_3^2 / v^3``.
    """
    n, *sums = _moments(X, weights, centre, np.sqrt(noise))
    second, third, fourth = sums / np.maximum(n, 1e-100)
    second = np.maximum(second, 1e-50)
    k3, k4, v = third**2 / second**3, fourth / second**2 - 3, np.ones(len(n))
    for _ in range(_NEWTON_STEPS):  # The cubic is convex, so they fall to its root.
        v -= (2 * v**3 + k4 * v - k3) / np.maximum(6 * v**2 + k4, 1e-9)
    v = np.clip(v, 1e-9, 1)
    p = (1 - np.sqrt(1 - 4 / (4 + k3 / v**3))) / 2
    within = (1 - v) * second * noise
    gains = n * (np.log(noise / (within + floor)) / 2 - entr(p) - entr(1 - p))
    # Groups that are narrower than the rounding are only the values of a grid.
    gains *= (p >= _LEAST_SHARE) & (within > floor)
    best = np.argsort(-gains, kind="stable")[:_MOST_COLUMNS]
    best = best[gains[best] > 2 * np.log1p(n[best] * len(n))]
    return best, (within + floor)[best]
