"""The ranges of any number of columns, dense or sparse, from one pass over the rows."""

from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.source import Block, Source
from .._data.training import has_values
from .._utils import EMPTY, Array

# Squares of values, and of their ratios to the scale, must fit in float64.
_LARGEST, _WIDEST = 1e140, 1e60


class Measures(NamedTuple):
    """Facts about the d columns of some rows. Arrays have the shape (d,)."""

    observed: Array  #: The weight of the entries present.
    sums: Array
    nonzero: Array  #: The weight of the entries that are not zero.
    fractional: Array  #: Marks the columns with a value that is not whole.
    low: Array
    high: Array
    least: Array  #: The least absolute value above zero, or infinity if there is none.
    incomplete: bool  #: Whether some row has both an entry and a gap.

    @property
    def ranges(self) -> Array:
        return np.nan_to_num(self.high - self.low)

    @property
    def centre(self) -> Array:
        """The mean of each column.

        It is exact for a constant, and zero without entries.
        """
        means = self.sums / np.maximum(self.observed, EMPTY)
        return np.where(self.high == self.low, self.low, means)


def _measure(block: Block) -> Measures | None:
    X, weights, _ = block.counted()
    if not len(weights):
        return None
    if sparse.issparse(X):
        observed, incomplete = np.full(X.shape[1], weights.sum()), False
        low, high = (end(axis=0).toarray().ravel() for end in (X.min, X.max))
        least = np.full(X.shape[1], np.inf)
        np.minimum.at(least, X.indices, np.abs(X.data))
    else:
        missing = np.isnan(X)
        observed, incomplete = weights @ ~missing, missing[has_values(X)].any()
        low, high = np.fmin.reduce(X), np.fmax.reduce(X)
        X = np.nan_to_num(X)
        least = np.abs(X).min(axis=0, where=X != 0, initial=np.inf)
    fractional = weights @ abs(X - np.rint(X)) > 0
    # `measure` refuses values that overflow here.
    with np.errstate(over="ignore", invalid="ignore"):
        sums = observed, weights @ X, weights @ (X != 0)
    return Measures(*sums, fractional, low, high, least, incomplete)


def _join(a: Measures, b: Measures) -> Measures:
    joins: Any = add, add, add, np.logical_or, np.fmin, np.fmax, np.fmin, max
    return Measures(*(join(x, y) for join, x, y in zip(joins, a, b)))


def measure(
    source: Source, names: Array | None = None, used: Array | bool = True
) -> Measures:
    """Measure the columns in one pass. Given their `names`, check the `used` ones."""
    found = source.reduce(_measure, _join)
    if names is not None:
        check_observed(np.where(used, found.observed, 1), names)
        _refuse(np.maximum(-found.low, found.high) > _LARGEST, names, "too large")
        check_spread(found.ranges, found.ranges, names)
    return found


def check_observed(observed: Array, names: Array) -> None:
    """Refuse columns whose known entries have no weight."""
    if (empty := observed == 0).any():
        raise ValueError(
            f"Column {', '.join(map(repr, names[empty].tolist()))} of X is empty: it "
            "has only missing values (NaN) in the rows that carry weight. Drop it."
        )


def check_spread(ranges: Array, spreads: Array, names: Array) -> None:
    """Refuse columns whose typical `spreads` are too small for float64."""
    _refuse((ranges > 0) & (spreads < 1 / _LARGEST), names, "too close together")
    _refuse(ranges > _WIDEST * spreads, names, "too widely spread")


def _refuse(bad: Array, names: Array, fault: str) -> None:
    if bad.any():
        raise ValueError(
            f"The values in column {names[bad].tolist()[0]!r} of X are {fault} for a "
            "variance in float64. Rescale the column, or remove extreme rows."
        )


def robust_scale(X: Array) -> tuple[Array, Array]:
    """The median of each column's distinct values, and their typical deviation.

    Neither depends on the rows' weights. Without two values, the deviation is one.
    """
    origin, spread = np.zeros(X.shape[1]), np.ones(X.shape[1])
    for j, x in enumerate(X.T):
        if n := len(values := np.unique(x[~np.isnan(x)])):
            origin[j] = (values[(n - 1) // 2] + values[n // 2]) / 2
            spread[j] = np.sort(np.abs(values - origin[j]))[(2 * n) // 3] or 1.0
    return origin, spread


def known_mean(X: Array, weights: Array) -> Array:
    """The (d,) weighted means of the entries that are no gaps, or zero without any."""
    return weights @ np.nan_to_num(X) / np.maximum(weights @ ~np.isnan(X), EMPTY)
