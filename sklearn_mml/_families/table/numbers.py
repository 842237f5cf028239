"""A numeric column of a table: its point masses, its power scale and its grid."""

from dataclasses import dataclass

import numpy as np

from ..._data.grid import on_grid
from ..._typing import Array, Rng

# Predictions stay within this share of the column's range beyond either end of it.
_MARGIN = 0.5
# A value this near another, for its size and their spacing, is that one in float32.
_SAME_SIZE, _SAME_SPACING = 2e-7, 1e-3


def code_of(values: Array, x: Array, default: float) -> Array:
    """The position of each of `x` among the rising `values`, or else `default`."""
    at = np.searchsorted(values[:-1] / 2 + values[1:] / 2, x)
    spacing = np.diff(values).min(initial=np.inf)
    slack = np.minimum(_SAME_SIZE * np.abs(values), _SAME_SPACING * spacing)
    return np.where(np.abs(values[at] - x) <= slack[at], at, default)


@dataclass(frozen=True)
class Numbers:
    """How one numeric column is modelled.

    The values that are not point masses are modelled as ``g(x + shift)``, with
    ``g(y) = y^power / power``, or the log for a power of 0. Below half of the least
    value g goes on in a straight line, so that every new value has a density.
    """

    column: int
    masses: Array  #: The values, in rising order, that have a probability of their own.
    low: float  #: The least of the other values.
    high: float
    step: float
    gridded: bool  #: Whether values lie whole steps apart.
    #: (3, n_heaps) heaped values, their cells' widths, and their shares of those cells.
    heaps: Array
    origin: float  #: A value on the grid.
    power: float = 1.0
    shift: float = 0.0

    @property
    def _floor(self) -> float:
        return (self.low + self.shift) / 2

    def mass_codes(self, x: Array) -> Array:
        """One more than the position of each value among the masses, 0 or NaN."""
        return code_of(self.masses, x, -1) + np.where(np.isnan(x), np.nan, 1)

    def continuous(self, x: Array) -> Array:
        """The values, with gaps in place of the masses."""
        return np.where(self.mass_codes(x) > 0, np.nan, x) if len(self.masses) else x

    def forward(self, x: Array) -> Array:
        if self.power == 1:
            return x
        y = np.maximum(x + self.shift, self._floor)
        curved = y**self.power / self.power if self.power else np.log(y)
        with np.errstate(over="ignore"):
            return curved + (x + self.shift - y) * self._floor ** (self.power - 1)

    def log_slope(self, x: Array) -> Array:
        """The log of the derivative of `forward`, which is NaN in a gap."""
        if self.power == 1:
            return 0 * x
        return (self.power - 1) * np.log(np.maximum(x + self.shift, self._floor))

    def step_at(self, z: Array) -> Array:
        """The step at some values on the modelled scale, on that scale."""
        return self.step * np.exp(self.log_slope(self.inverse(z)))

    def inverse(self, z: Array) -> Array:
        if self.power == 1:
            return z
        curved = np.maximum(z, self.forward(np.array(self._floor - self.shift)))
        with np.errstate(over="ignore"):
            p = self.power
            y = (p * curved) ** (1 / p) if p else np.exp(curved)
        return y + (z - curved) * self._floor ** (1 - self.power) - self.shift

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of plausible values. It is on one side of zero if the data is."""
        margin = _MARGIN * (self.high - self.low)
        low, high = self.low - margin, self.high + margin
        if self.low >= 0:
            low = max(low, min(self.low, self.step if self.gridded else self.low / 2))
        return low, min(high, 0) if self.high <= 0 else high

    def rounded(self, x: Array) -> Array:
        """The nearest values on the column's grid, if it has one."""
        return on_grid(x, self.origin, self.step) if self.gridded else x

    def is_plausible(self, x: Array) -> Array:
        """Mark the values that lie within the bounds, and are no point mass."""
        low, high = self.bounds
        x = self.rounded(np.clip(x, 2 * low - high, 2 * high - low))
        return (x >= low) & (x <= high) & ~np.isin(x, self.masses)

    def heaped(self, x: Array, rng: Rng) -> Array:
        """Move values to the heap whose cell they lie in, as often as the data does."""
        x, free = x.copy(), np.ones(len(x), dtype=bool)
        for value, width, share in self.heaps.T:
            near = np.flatnonzero(free & (np.abs(x - value) <= width / 2))
            moved = near[rng.uniform(size=len(near)) < share]
            x[moved], free[moved] = value, False
        return x
