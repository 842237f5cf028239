"""Independent categorical columns with known probabilities.

A point holds each column's code, from zero, or NaN. The levels of all columns lie end
to end along one axis, of length ``n_levels``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import entr

from ..._data.rows import Rows
from ..._data.source import Block
from ..._typing import Array, Matrix, Rng
from ..protocols import Imputation, ModeSeeking, Outlyingness
from ..values import Components

# Beyond so many levels a column, on average, sparse indicators are quicker.
_DENSE_LEVELS = 16


@dataclass(frozen=True)
class Categoricals(Components):
    """Components, whose `mean` is each column's mean code."""

    probabilities: Array  #: (n_components, n_levels)


class CategoricalDensity(
    Imputation[Categoricals], Outlyingness[Categoricals], ModeSeeking[Categoricals]
):
    """Evaluates columns that have (n_columns,) `sizes` levels."""

    def __init__(self, sizes: Array) -> None:
        self.sizes, self.n_levels = sizes, int(sizes.sum())
        self.starts = np.cumsum(sizes) - sizes
        self._codes = np.arange(self.n_levels) - self.starts.repeat(sizes)
        self._dense = self.n_levels <= _DENSE_LEVELS * len(sizes)

    def by_column(self, values: Array) -> Array:
        """Sum (..., n_levels) values over the levels of each column."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def split(self, values: Array) -> list[Array]:
        """Cut (..., n_levels) values into those of each column."""
        return np.split(values, self.starts[1:], axis=-1)

    def positions(self, points: Array) -> Array:
        """The place of each entry among the levels, or ``n_levels`` for a gap."""
        return np.fmin(points + self.starts, self.n_levels).astype(np.intp)

    def indicators(self, points: Array) -> Matrix:
        """The (n_levels, n_samples) features in which the log density is linear."""
        at, n = self.positions(points), len(points)
        if self._dense:
            out = np.zeros((self.n_levels + 1, n))
            out[at, np.arange(n)[:, None]] = 1
            return out[:-1]
        known = at < self.n_levels
        bounds = np.append(0, known.sum(axis=1).cumsum())
        entries = np.ones(bounds[-1]), at[known], bounds
        return sparse.csc_array(entries, shape=(self.n_levels, n))

    def rows(self, points: Array, weights: Array) -> Rows:
        return Rows(points, weights, self._features)

    def _features(self, rows: Rows) -> Matrix:
        return self.indicators(rows.points)

    def encode(self, block: Block) -> Rows:
        return self.rows(block.X, block.weights)

    def given(self, probabilities: Array, cost: Array | None = None) -> Categoricals:
        """Components with known probabilities, which by default cost nothing."""
        cost = np.zeros(len(probabilities)) if cost is None else cost
        mean = self.by_column(probabilities * self._codes)
        return Categoricals(cost, mean, probabilities)

    def coefficients(self, components: Categoricals) -> Array:
        """The (n_components, n_levels) nats that each level adds to a log density."""
        return np.log(components.probabilities)

    def log_prob(self, rows: Rows, components: Categoricals) -> Array:
        return np.ascontiguousarray(self.coefficients(components) @ rows.features)

    def sample(self, component: Categoricals, n: int, rng: Rng) -> Array:
        each = self.split(component.probabilities[0])
        return np.column_stack([rng.choice(len(p), n, p=p) for p in each]).astype(float)

    def footprint(self, X: Array, n_components: int) -> int:
        return n_components + (self.n_levels if self._dense else len(self.sizes))

    def impute(self, block: Block, resp: Array, components: Categoricals) -> Array:
        """Fill each gap with its likeliest level."""
        out = block.X.copy()
        for column, probabilities in zip(out.T, self.split(components.probabilities)):
            gaps = np.isnan(column)
            column[gaps] = (resp[:, gaps].T @ probabilities).argmax(axis=1)
        return out

    def log_prob_completed(self, rows: Rows, components: Categoricals) -> Array:
        """A gap has the expected log probability."""
        entropies = self.by_column(entr(components.probabilities))
        return self.log_prob(rows, components) - entropies @ np.isnan(rows.points).T

    def _below_peaks(self, components: Categoricals) -> Array:
        """(n_components, n_levels) the nats below each column's commonest level."""
        p = components.probabilities
        peaks = np.log(np.maximum.reduceat(p, self.starts, axis=1))
        return peaks.repeat(self.sizes, axis=1) - np.log(p)

    def column_half_deviance(self, block: Block, component: Categoricals) -> Array:
        return np.append(self._below_peaks(component), 0)[self.positions(block.X)]

    def locations(self, components: Categoricals) -> Array:
        return components.probabilities

    def log_prob_at(self, locations: Array, components: Categoricals) -> Array:
        """``-KL(location || component)``."""
        cross = np.log(components.probabilities) @ locations.T
        return cross + entr(locations).sum(axis=1)

    def half_deviance(self, rows: Rows, components: Categoricals) -> Array:
        """Below each column's commonest level. A gap counts as a typical entry."""
        p, below = components.probabilities, self._below_peaks(components)
        typical = self.by_column(p * below) @ np.isnan(rows.points).T
        return below @ rows.features + typical
