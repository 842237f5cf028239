"""A numeric column of a table: its point masses, its grid and its power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils import EMPTY, FLOAT32_ERROR, Array, Rng
from .measures import known_mean
from .steps import on_grid

# The tails of a distribution end this share of the column's range beyond that range.
_MARGIN = 0.5
# Two values are the same up to float32 if they differ by less than both this share of
# their size and this share of the least spacing.
_SAME_SIZE, _SAME_SPACING = 2 * FLOAT32_ERROR, 1e-3


def to_power(y: Array, power: float) -> Array:
    """``y^power / power``, or ``log y`` for a power of 0 (Box & Cox, 1964)."""
    return y**power / power if power else np.log(y)


def from_power(z: Array, power: float) -> Array:
    """The inverse of `to_power`."""
    return (power * z) ** (1 / power) if power else np.exp(z)


def code_of(values: Array, x: Array, default: float) -> Array:
    """The position of each of `x` among the rising `values`, or else `default`."""
    if not len(values):
        return np.full(np.shape(x), default)
    at = np.searchsorted(values[:-1] / 2 + values[1:] / 2, x)
    spacing = np.diff(values).min(initial=np.inf)
    slack = np.minimum(_SAME_SIZE * np.abs(values), _SAME_SPACING * spacing)
    return np.where(np.abs(values[at] - x) <= slack[at], at, default)


@dataclass(frozen=True)
class Numbers:
    """How one numeric column is modelled.

    The values that are not point masses are modelled as ``g(x + shift)``, where g is
    `to_power`. Below half of the least value g goes on in a straight line, so that
    every new value has a density.
    """

    column: int
    masses: Array  #: The values, in rising order, that have a probability of their own.
    low: float  #: The least of the other values.
    high: float
    step: float
    gridded: bool  #: Whether values lie whole steps apart.
    #: (3, n_heaps) each heaped value, the width of its cell, and its share of the rows
    #: in that cell.
    heaps: Array
    origin: float  #: A value on the grid.
    shift: float
    power: float = 1.0

    @property
    def _floor(self) -> float:
        return (self.low + self.shift) / 2

    @property
    def is_code(self) -> Array:
        """Marks the masses, such as -999, that lie over one range from
        all other values.
        """
        middle, span = self.low / 2 + self.high / 2, self.high - self.low
        return np.abs(self.masses - middle) > 1.5 * span

    def mass_codes(self, x: Array) -> Array:
        """For each value: 1 + its position among the masses, 0 if none,
        or NaN in a gap.
        """
        return code_of(self.masses, x, -1) + np.where(np.isnan(x), np.nan, 1)

    def continuous(self, x: Array) -> Array:
        """The values, with gaps in place of the masses."""
        return np.where(self.mass_codes(x) > 0, np.nan, x) if len(self.masses) else x

    def forward(self, x: Array) -> Array:
        """Map values from the user's units to the modelled scale."""
        if self.power == 1:
            return x
        y = np.maximum(x + self.shift, self._floor)
        with np.errstate(over="ignore"):
            below = (x + self.shift - y) * self._floor ** (self.power - 1)
        return to_power(y, self.power) + below

    def log_slope(self, x: Array) -> Array:
        """The log of the derivative of `forward`, which is NaN in a gap."""
        if self.power == 1:
            return 0 * x
        return (self.power - 1) * np.log(np.maximum(x + self.shift, self._floor))

    def step_at(self, z: Array) -> Array:
        """The width of one step on the modelled scale, at values `z` on that scale."""
        return self.step * np.exp(self.log_slope(self.inverse(z)))

    def inverse(self, z: Array) -> Array:
        if self.power == 1:
            return z
        curved = np.maximum(z, self.forward(np.array(self._floor - self.shift)))
        with np.errstate(over="ignore"):
            y = np.minimum(from_power(curved, self.power), 1 / EMPTY)
        return y + (z - curved) * self._floor ** (1 - self.power) - self.shift

    def tail_ends(self, centres: Array, keeps_sign: bool = True) -> tuple[Array, Array]:
        """Where the tails of distributions about some `centres` are cut off.

        Student's tails on a log scale would have no mean. The ends move with a centre
        that lies outside of the column's range.
        """
        low, high = np.minimum(self.low, centres), np.maximum(self.high, centres)
        floor, ceiling = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        if keeps_sign and self.low >= 0:
            least = np.minimum(low, self.step if self.gridded else low / 2)
            floor = np.maximum(floor, np.maximum(least, 0))
        return floor, ceiling.clip(max=0 if keeps_sign and self.high <= 0 else np.inf)

    def values(self, z: Array, centres: Array, keeps_sign: bool = True) -> Array:
        """Map `z` to the user's units, and clip to the `tail_ends`
        around the `centres`.
        """
        ends = self.tail_ends(self.inverse(centres), keeps_sign)
        return np.clip(self.inverse(z), *ends)

    def rounded(self, x: Array) -> Array:
        """The nearest values on the column's grid, if it has one."""
        return on_grid(x, self.origin, self.step) if self.gridded else x

    def heaped(self, x: Array, rng: Rng) -> Array:
        """Move values to the heap whose cell they lie in, as often as the data does."""
        x, free = x.copy(), np.ones(len(x), dtype=bool)
        for value, width, share in self.heaps.T:
            near = np.flatnonzero(free & (np.abs(x - value) <= width / 2))
            moved = near[rng.uniform(size=len(near)) < share]
            x[moved], free[moved] = value, False
        return x


POWERS = (1.0, 0.5, 0.25, 0.0)
#: The nats that state each power. The user's own scale is by far the likeliest.
POWER_COSTS = -np.log([0.97, 0.01, 0.01, 0.01])


def power_cost(columns: Sequence[Numbers]) -> float:
    """The nats that state the powers of the columns that have a choice."""
    return float(sum(POWER_COSTS[POWERS.index(c.power)] for c in columns if c.low >= 0))


def _candidates(numbers: Numbers, x: Array, weights: Array) -> tuple[Array, Any]:
    """The (n, n_powers) values under each power, and their deviation on
    the linear scale.

    Each column is divided by that deviation and by the geometric mean of its slopes. A
    smaller variance then means a greater likelihood.
    """
    x, out = numbers.continuous(x), []
    known = ~np.isnan(x)
    share = weights[known] / max(weights[known].sum(), EMPTY)
    deviation = np.sqrt(share @ (x[known] - share @ x[known]) ** 2) or numbers.step
    for power in POWERS:
        scale = replace(numbers, power=power if numbers.low >= 0 else 1.0)
        slope = np.exp(share @ scale.log_slope(x[known]))
        out.append(scale.forward(x) / slope / deviation)
    return np.column_stack(out), deviation


def _scatter(z: Array, weights: Array) -> Array:
    """The scatter matrix of rows whose gaps are filled with the means."""
    deviations = np.nan_to_num(z - known_mean(z, weights))
    return (deviations.T * weights) @ deviations


def choose_powers(
    columns: Sequence[Numbers], X: Array, weights: Array, labels: Array
) -> tuple[Numbers, ...]:
    """The powers under which Gaussians fit the labelled groups of rows best.

    They minimise ``sum_j n_j log|C_j| / 2`` plus the cost of the powers, by coordinate
    descent. Changing the power of one column alone would break its linear relations, so
    the descent is started from each power in all columns.
    """
    free = [i for i, numbers in enumerate(columns) if numbers.low >= 0]
    if not free:
        return tuple(columns)
    z, deviations = zip(*[_candidates(c, X[:, c.column], weights) for c in columns])
    points, groups = np.hstack(z), [labels == label for label in np.unique(labels)]
    counts = np.array([weights[group].sum() for group in groups])
    scatters = np.array([_scatter(points[group], weights[group]) for group in groups])
    # Rounding error and a prior of a row per column keep the matrices definite.
    noise = (np.array([c.step for c in columns]) / deviations) ** 2 / 12
    noise = np.maximum(noise, 1e-10).repeat(len(POWERS))
    pooled = scatters.sum(axis=0) / counts.sum()
    pooled += np.diag(np.diag(pooled)) * len(columns) / counts.sum()
    scatters += len(columns) * pooled
    covariances = scatters / (counts + len(columns))[:, None, None] + np.diag(noise)

    def length(choice: Array) -> float:
        at = len(POWERS) * np.arange(len(columns)) + choice
        log_dets = np.linalg.slogdet(covariances[:, at[:, None], at])[1]
        return counts @ log_dets / 2 + POWER_COSTS[choice].sum()

    def best_power(choice: Array, i: int) -> np.intp:
        """Only the variance of column i given the others depends on its power."""
        others = np.delete(len(POWERS) * np.arange(len(columns)) + choice, i)
        own = len(POWERS) * i + np.arange(len(POWERS))
        given = covariances[:, others]
        slopes = np.linalg.solve(given[..., others], cross := given[..., own])
        left = covariances[:, own, own] - np.sum(slopes * cross, axis=1)
        return np.argmin(counts @ np.log(left) / 2 + POWER_COSTS)

    def descend(first: int) -> Array:
        choice = np.zeros(len(columns), dtype=np.intp)
        choice[free] = first
        for i in 2 * free:
            choice[i] = best_power(choice, i)
        return choice

    best = min(map(descend, range(len(POWERS))), key=length)
    return tuple(replace(c, power=POWERS[i]) for c, i in zip(columns, best))
