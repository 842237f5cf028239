"""Hierarchies over the components of a mixture, in SciPy's linkage format."""

from collections.abc import Callable

import numpy as np

from .._model.base import Model
from .._utils import ROUNDING, Array

# The height of a merge is ``-log(overlap / overlap by chance)``. A single cluster lasts
# up to the height `_APART`, and heights above `_FAR_APART` all count as that.
_APART, _FAR_APART = 3.0, 6.0

#: Gives the (n, n) costs of merging groups, from the (n, n) sums of some quantity over
#: their pairs of components and from their (n,) weights.
Cost = Callable[[Array, Array], Array]


def _agglomerate(sums: Array, weights: Array, cost: Cost, groups: Array) -> Array:
    """Merge the cheapest pair repeatedly, within the given `groups`
    before between them.

    The heights of merges between groups are added to that of the last merge within one.
    """
    k = len(weights)
    nodes, leaves, sums, weights = np.arange(k), np.ones(k), sums.copy(), weights.copy()
    linkage, base, height = np.empty((k - 1, 4)), 0.0, 0.0
    for step in range(k - 1):
        costs, same = cost(sums, weights), groups[:, None] == groups
        within = np.triu(same, 1)
        allowed = within if within.any() else np.triu(~same, 1)
        i, j = divmod(int(np.where(allowed, costs, np.inf).argmin()), len(weights))
        # Each merge is a little higher than the last, so that every cut has a height.
        height = max(base + costs[i, j], height) * (1 + ROUNDING) + ROUNDING
        base = height if within.any() else base
        linkage[step] = *sorted(nodes[[i, j]]), height, leaves[i] + leaves[j]
        sums[i] += sums[j]
        sums[:, i] += sums[:, j]
        nodes[i] = k + step
        leaves[i] = linkage[step, 3]
        weights[i] = weights[[i, j]].sum()
        left = np.arange(len(weights)) != j
        nodes, leaves = nodes[left], leaves[left]
        weights, groups = weights[left], groups[left]
        sums = sums[np.ix_(left, left)]
    return linkage


def affinity(model: Model) -> Array:
    """``log w_i + log f_i(peak_j)``, of shape (n_components, n_components)."""
    peaks = model.density.locations(model.components)
    log_prob = model.density.log_prob_at(peaks, model.components)
    return log_prob + np.log(model.weights)[:, None]


def _distances(model: Model) -> Array:
    """``2 h_ij h_ji / (h_ij + h_ji)``, where log f_i falls by h_ij at peak j."""
    found = affinity(model)
    h = np.maximum(np.diag(found)[:, None] - found, 0)
    return 2 * h * h.T / np.maximum(h + h.T, 1e-100)


def _ward(sums: Array, weights: Array) -> Array:
    """A `Cost`: ``sqrt(D_ab / (1 / w_a + 1 / w_b))``, for centroids D apart."""
    means = sums / np.outer(weights, weights)
    within = np.diag(means) / 2
    squares = np.maximum(means - within - within[:, None], 0)
    return np.sqrt(squares / (1 / weights + 1 / weights[:, None]))


def by_distance(model: Model, groups: Array) -> Array:
    """Ward's hierarchy: a merge costs ``sqrt(w_a w_b / (w_a + w_b) distance)``."""
    weights = model.weights
    sums = _distances(model) * np.outer(weights, weights)
    return _agglomerate(sums, weights, _ward, groups)


def _surprise(sums: Array, weights: Array) -> Array:
    """A `Cost`: ``max(0, -log(sums_ab / (w_a w_b)))``."""
    return np.maximum(-np.log(sums / np.outer(weights, weights)), 0)


def by_overlap(model: Model, overlap: Array, groups: Array) -> Array:
    """The hierarchy in which a merge costs ``-log(overlap_ab / (w_a w_b))``.

    `overlap` is the mean over rows of ``r_i r_j``. Among components that do not overlap
    at all, distance decides.
    """
    weights = model.weights
    faint = 1e-6 * np.outer(weights, weights) / (1 + _distances(model))
    return _agglomerate(overlap + faint, weights, _surprise, groups)


def lifetimes(linkage: Array, most: int) -> Array:
    """For 1, ..., `most` clusters, the range of heights in `by_overlap`
    that gives so many.
    """
    heights = np.append(0, linkage[:, 2])[-most:]
    heights = np.append(np.minimum(heights - heights[0], _FAR_APART), _APART)
    return np.pad(np.diff(heights)[::-1], (0, len(linkage) + 1 - most))


def cut(linkage: Array, n_clusters: int, weights: Array) -> Array:
    """Label each leaf with one of `n_clusters`, numbered by falling weight."""
    k = len(weights)
    above = np.arange(2 * k - n_clusters)
    above[linkage[: k - n_clusters, :2].astype(int)] = above[k:, None]
    for _ in range(k.bit_length()):
        above = above[above]
    labels = np.unique(above[:k], return_inverse=True)[1]
    order = np.argsort(-np.bincount(labels, weights).round(10), kind="stable")
    return np.argsort(order)[labels]
