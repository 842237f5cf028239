"""Find the rows that belong to no cluster, and the components that hold them."""

import numpy as np

from .._data.quantiles import quantile
from .._typing import Array
from .hierarchy import affinity
from .joins import Assigned

# The share of its own rows that the bulk of a component holds.
_BULK = 0.9
# A component is background if less than this share of the rows in its bulk are its own.
_OWN_SHARE = 1 / 3
# Tukey's fence, in distances between the quartiles.
_FAR = 1.5


def background(assigned: Assigned) -> Array:
    """Mark the components of scattered rows.

    They lie thinly over others, or peak where a typical one's rows would be noise.
    """
    weights, shares = assigned.sample.weights, np.zeros(len(assigned.counts))
    for j in np.flatnonzero(assigned.counts):
        own, half_deviance = assigned.labels == j, assigned.half_deviance[j]
        bulk = half_deviance <= quantile(half_deviance[own], weights[own], _BULK)
        shares[j] = weights[own & bulk].sum() / weights[bulk].sum()
    peaks = np.diag(affinity(assigned.model))
    typical = quantile(peaks, assigned.model.weights, 0.5)
    thin = shares < min(_OWN_SHARE, shares.max())
    return thin | (
        peaks < min(typical - threshold(assigned, ~thin), peaks[~thin].max())
    )


def threshold(assigned: Assigned, core: Array) -> float:
    """The half deviance beyond which a row is far from a component.

    The cube root of a chi-squared variable is nearly normal (Wilson & Hilferty, 1931).
    This is Tukey's fence on that scale, among the rows of the `core` components.
    """
    own = np.flatnonzero(core[assigned.labels])
    roots = np.cbrt(assigned.half_deviance[assigned.labels[own], own])
    low, high = (quantile(roots, assigned.sample.weights[own], q) for q in (0.25, 0.75))
    return float((high + _FAR * (high - low)) ** 3 * (1 + 1e-9))
