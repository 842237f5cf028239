"""The factor analysis that finds the subspace in which components differ.

Each step divides the columns by their noise and finds the principal axes. The message
length chooses how many axes are factors, and the residuals give the next estimate of
the noise.

For a wide table, the subspace is spanned by the factors of all rows together. For a
narrow table it is the whole space.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr

from ..._data.rows import dense
from ..._data.sample import quantile
from ..._data.source import Block, Partition, Source
from ..._data.training import WIDE
from ..._prepare.wide import Deviations, Wide, oriented
from ..._utils import EMPTY, LOG_2PI, Array, Matrix, Self
from ..gaussian.structures import VARIANCE_COST
from .rank import choose_ranks
from .related import MOST_COMPARED, related_columns
from .values import Subspace

#: The greatest number of factors. The work per component grows with its cube.
MOST_FACTORS = 100
# If the last step chose q factors, the next computes ``2 q + _SPARE`` axes.
_SPARE = 16
# The least noise, as a share of a column's variance. Less would be lost to rounding.
_LEAST_NOISE = 1e-8
# Leverages are capped at this value, as a left-out residual is infinite at one.
_MOST_LEVERAGE = 0.75
# A row is far if its squared residual is over this many times the median.
_FAR = 2.0


class Solution(NamedTuple):
    """The covariance ``D (A (V - I) A' + I) D``, for diagonal D and V."""

    scale: Array  #: (d,) D
    axes: Array  #: (d, q) A
    variances: Array  #: (q,) V
    cost: float  #: The nats that state A and V.
    #: How much larger the squared residuals of new rows are than those of the sample.
    inflation: float

    def with_noise(self, columns: Array, noise: Array) -> "Solution":
        """The same covariance, rewritten so that some `columns` have less `noise`.

        Each of those columns gets a factor of its own for the rest of its variance.
        Naming the column costs ``log d`` nats.
        """
        if not len(columns):
            return self
        scale, own = self.scale.copy(), np.zeros((len(self.scale), len(columns)))
        scale[columns] = np.sqrt(noise)
        own[columns, range(len(columns))] = np.sqrt(self.scale[columns] ** 2 - noise)
        common = self.scale[:, None] * self.axes * np.sqrt(np.abs(self.variances - 1))
        loadings = np.hstack([common, own]) / scale[:, None]
        axes, roots, _ = np.linalg.svd(loadings, full_matrices=False)
        cost = self.cost + len(columns) * np.log(len(scale))
        return Solution(scale, axes, 1 + roots**2, cost, self.inflation)


def _shrunk(variances: Array, freedom: float) -> Array:
    """Shrink log variances to their mean (James-Stein), at a variance
    of 2 / freedom.
    """
    logs = np.log(variances)
    share = 1 - 2 / max(max(freedom, 1) * logs.var(), 2)
    return np.exp(logs.mean() + share * (logs - logs.mean()))


class Steps:
    """The iteration.

    It keeps the noise, the axes and the imputed gaps between steps.
    """

    def __init__(self, X: Matrix, weights: Array, centre: Array, step: Array) -> None:
        self._rows, self._total = Deviations.of(X, centre, weights), weights.sum()
        self._weights = weights
        no_gaps = np.zeros((len(weights), 1), bool)
        self._gaps = no_gaps if sparse.issparse(X) else np.isnan(X)
        #: The share of each column's entries that are present.
        self.known = np.maximum(weights @ ~self._gaps / self._total, 1 / len(weights))
        own = self._rows.squares(weights) / self._total / self.known
        # A constant column may vary in new rows. Give it the least variance of the
        # others.
        constant = own[own > 0].min() if own.any() else step**2 / 12
        #: (d,) the variance that is added to each column, for rounding.
        self.floor = np.where(own > 0, step**2 / 12 + _LEAST_NOISE * own, constant)
        self._noise = self._variances = own + self.floor
        self._axes, self._rank = np.empty((len(centre), 0)), 0

    def take(self) -> Solution:
        """Take a step, and return the solution under the noise that it began with."""
        rows, scale, m = self._rows, np.sqrt(self._noise), max(self._total - 1, 0)
        d, known = len(scale), self.known.mean()
        most = min(MOST_FACTORS, d // 2)
        values, axes = rows.axes(scale, self._axes, min(2 * self._rank, most) + _SPARE)
        squares, values = np.sum(rows.squares(rows.weights) / scale**2), values[:most]
        rounding = self._total * known * np.sum(self.floor / scale**2)

        # Gaps bias the factors towards zero. So impute with the rank that complete rows
        # would support, but report the rank that the observed share supports.
        shares = np.array([1, known])
        rest = np.full(2, max(squares - values.sum(), 0) + rounding)
        n_rows = shares * m
        found = choose_ranks(np.outer(shares, values), rest, n_rows, n_rows * d, d)
        (self._rank, q), noise = found.rank, found.noise[1]
        own = values[: self._rank], axes[:, : self._rank]
        left = self._left_out(scale, *own)
        fitted = max(squares - own[0].sum(), 0) + rounding
        inflation = (left.sum() + rounding) / fitted
        inflation = float(np.clip(inflation, 1, (1 - _MOST_LEVERAGE) ** -2))

        # Correct each column's residuals for its own leverage on the axes.
        left /= 1 - np.minimum(np.sum(own[1] ** 2, axis=1), _MOST_LEVERAGE)
        left = left * scale**2 / (self._total * self.known) + self.floor
        uniqueness = _shrunk(left / self._variances, m * known - self._rank)
        self._noise = self._variances * np.minimum(uniqueness, 1)
        self._axes = axes * (scale / np.sqrt(self._noise))[:, None]
        if self._gaps.any():
            gains = np.maximum(1 - found.noise[0] * m / own[0], 0)
            scores = rows.times(own[1] * gains / scale[:, None])
            np.copyto(rows.values, scores @ (own[1].T * scale), where=self._gaps)
        variances = values[:q] / (m * noise)
        scale, cost = scale * noise**0.5, found.cost[1]
        return Solution(scale, axes[:, :q], variances, cost, inflation)

    def discount_far_rows(self, solution: Solution) -> None:
        """Down-weight far rows, so that none of them gets a factor of its own.

        A row's weight is multiplied by ``min(1, _FAR * median / r)``, where r is its
        squared left-out residual.
        """
        rows, (scale, axes, *_) = self._rows, solution
        squares = rows.times(axes / scale[:, None]) ** 2
        shares = squares @ (1 / (rows.weights @ squares))
        leverage = np.minimum(rows.weights, 1) * shares
        whole = rows.row_squares(scale**-2) + np.sum(self.floor / scale**2)
        left = (whole - squares.sum(axis=1)) / np.maximum(1 - leverage, 1e-3) ** 2
        left = np.clip(left, 1e-100, whole)
        limit = _FAR * quantile(left, self._weights, 0.5)
        weights = self._weights * np.minimum(limit / left, 1)
        self._rows = replace(rows, weights=weights * self._total / weights.sum())

    def related(self, solution: Solution) -> tuple[Array, Array]:
        """Find columns in strong relations that the factors miss, and
        the noise they need.
        """
        rows, (scale, axes, variances, *_) = self._rows, solution
        if (d := len(scale)) > MOST_COMPARED or self._total <= 2:
            return np.empty(0, int), np.empty(0)
        weights = rows.weights[:MOST_COMPARED]
        Z = (dense(rows.values[:MOST_COMPARED]) - rows.offset) / scale
        Z -= Z @ axes * (1 - variances**-0.5) @ axes.T
        Z *= np.sqrt(weights / weights.sum())[:, None]
        room = min(MOST_FACTORS, d // 2) - len(variances)
        m = max(weights.sum() * self.known.mean() - 1, 1)
        noise = related_columns(Z.T @ Z, m, room) * scale**2 + self.floor
        columns = np.flatnonzero(noise < scale**2)
        return columns, noise[columns]

    def _left_out(self, scale: Array, values: Array, axes: Array) -> Array:
        """The (d,) sums of the squares that (d, q) `axes` leave of ``Z / scale``.

        Each residual is divided by one minus its row's leverage. That gives the
        residual that the row would have if it were left out of the fit (Allen's PRESS).
        """
        rows = self._rows
        scores = rows.times(axes / scale[:, None])
        leverage = scores**2 @ (1 / values) + 1 / self._total
        leverage = np.minimum(np.minimum(rows.weights, 1) * leverage, _MOST_LEVERAGE)
        weights = rows.weights / (1 - leverage) ** 2
        weighted = weights[:, None] * scores
        cross = 2 * rows.transposed_times(weighted) / scale[:, None]
        explained = np.sum(axes * (cross - axes @ (scores.T @ weighted)), axis=1)
        return np.maximum(rows.squares(weights) / scale**2 - explained, 0)


# If a share p of the entries is known, the analysis takes
# ``_N_STEPS / max(p, _LEAST_KNOWN)^2`` steps, as gaps slow it down.
_N_STEPS, _LEAST_KNOWN = 6, 0.3
# `with_groups` adds an axis only if the means differ along it by more than this share
# of the noise.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class FactorAnalysis:
    """The subspace that a factor family works in, and its cost."""

    subspace: Subspace
    cost: float  #: The nats that state the subspace.

    @classmethod
    def of(cls, wide: Wide, max_time: float | None, *, heavy_tails: bool) -> Self:
        """Analyse the sampled rows that `wide` holds, for at most
        `max_time` seconds.
        """
        until = time.time() + (max_time or np.inf)
        X, weights, centre, ranges, step, n = wide
        steps = Steps(X, weights, centre, step)
        for _ in range(round(_N_STEPS / max(steps.known.mean(), _LEAST_KNOWN) ** 2)):
            solution = steps.take()
            if time.time() > until:
                break
            if heavy_tails:
                steps.discount_far_rows(solution)
        solution = solution.with_noise(*steps.related(solution))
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
        """Add the axes along which the means of the labelled groups differ.

        Groups can differ along an axis by less than would make it a factor.
        """
        subspace, (d, r) = self.subspace, self.subspace.basis.shape
        sums, known = source.reduce(partial(_group_sums, subspace.centre, labels), add)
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


# `bimodal_columns` returns at most this many columns, whose smaller group holds at
# least this share of the rows. With a lower share, skewed columns would pass.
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
    # The cubic is convex, so Newton's steps fall to its largest root.
    for _ in range(_NEWTON_STEPS):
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
