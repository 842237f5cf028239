"""Quantiles of (n,) values under (n,) weights. NumPy has them only from version 2."""

import numpy as np

from .._typing import Array


def quantile(values: Array, weights: Array, share: float) -> float:
    """The least value that has a `share` of the weight at or below it."""
    order = np.argsort(values)
    ranks = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(ranks, share * ranks[-1])]])


def interpolated_quantile(values: Array, counts: Array, share: float) -> float:
    """What `np.quantile` gives when each value is repeated so many times."""
    order = np.argsort(values)
    order = order[counts[order] > 0]
    # Weights that are too light to be counts of rows are scaled up to be.
    ends = np.cumsum(counts[order] / min(counts[order].mean(), 1))
    position = share * (ends[-1] - 1)
    ranks = np.searchsorted(ends, np.floor(position) + np.arange(2) + 1e-9, "right")
    low, high = values[order[np.minimum(ranks, len(order) - 1)]]
    return float(low + (position % 1) * (high - low))
