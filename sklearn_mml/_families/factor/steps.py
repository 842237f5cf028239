"""The factor analysis of a sample of rows, one step at a time.

A step finds the principal axes of the columns over their noise, lets the message choose
how many are factors, and takes the noise from what those leave.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.sample import quantile
from ..._prepare.wide import Deviations
from ..._typing import Array, Matrix
from .rank import choose_ranks

#: The most factors. The work on a component grows with the cube of their number.
MOST_FACTORS = 100
# A step looks at twice as many axes as the last took, and so many more.
_SPARE = 16
# The least noise, as a share of a column's variance, at which squares keep digits.
_LEAST_NOISE = 1e-8
# A leverage counts up to this. At one, the fit says nothing of a new value.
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
        """The same covariance, in which some `columns` have less `noise`.

        The rest of it becomes a factor for each, which costs the column's name.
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
    """James and Stein's estimate of the logs, each of variance 2 / freedom."""
    logs = np.log(variances)
    share = 1 - 2 / max(max(freedom, 1) * logs.var(), 2)
    return np.exp(logs.mean() + share * (logs - logs.mean()))


class Steps:
    """Holds the noise, the axes and the filled gaps between the steps."""

    def __init__(self, X: Matrix, weights: Array, centre: Array, step: Array) -> None:
        self._rows, self._total = Deviations.of(X, centre, weights), weights.sum()
        self._weights = weights
        no_gaps = np.zeros((len(weights), 1), bool)
        self._gaps = no_gaps if sparse.issparse(X) else np.isnan(X)
        #: The share of each column's entries that are present.
        self.known = np.maximum(weights @ ~self._gaps / self._total, 1 / len(weights))
        own = self._rows.squares(weights) / self._total / self.known
        # A constant column may vary in new rows, as little as any other does.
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

        # Gaps first shrink the factors, so they are filled from as many as complete
        # rows would show. Once filled, they must not count as evidence.
        shares = np.array([1, known])
        rest = np.full(2, max(squares - values.sum(), 0) + rounding)
        found = choose_ranks(
            np.outer(shares, values), rest, shares * m, shares * m * d, d
        )
        (self._rank, q), noise = found.rank, found.noise[1]
        own = values[: self._rank], axes[:, : self._rank]
        left = self._left_out(scale, *own)
        inflation = (left.sum() + rounding) / (
            max(squares - own[0].sum(), 0) + rounding
        )
        inflation = float(np.clip(inflation, 1, (1 - _MOST_LEVERAGE) ** -2))

        # Each column has pulled the axes towards itself, by its own leverage.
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
        return Solution(
            scale * noise**0.5, axes[:, :q], variances, found.cost[1], inflation
        )

    def discount_far_rows(self, solution: Solution) -> None:
        """Weigh rows as under heavy tails, so that far ones earn no factors each.

        A row's weight falls in proportion to its squared residual beyond a limit.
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

    def _left_out(self, scale: Array, values: Array, axes: Array) -> Array:
        """The (d,) sums of the squares that (d, q) `axes` leave of ``Z / scale``.

        A residual is divided by one less its row's leverage, which makes it that of a
        row that was left out of the fit (Allen's PRESS).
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
