"""Hierarchies over the components of a mixture, in SciPy's linkage format."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .modes import Modes

# Groups that overlap less than this, as a share of what chance gives, are apart.
_NO_OVERLAP = 0.02
# Each merge is higher than the last by this share, so that every cut has a height.
_RISE = 1e-9

#: Gives the (n, n) costs of merging groups, from the (n, n) sums of some quantity over
#: their pairs of components and from their (n,) weights.
Cost = Callable[[Array, Array], Array]


def _agglomerate(sums: Array, weights: Array, cost: Cost, groups: Array) -> Array:
    """Merge the cheapest pair again and again, but first within the `groups`.

    The merges between groups stand on top of the highest within one.
    """
    k = len(weights)
    nodes, leaves, sums, weights = np.arange(k), np.ones(k), sums.copy(), weights.copy()
    linkage, base, height = np.empty((k - 1, 4)), 0.0, 0.0
    for step in range(k - 1):
        costs, same = cost(sums, weights), groups[:, None] == groups
        within = np.triu(same, 1)
        allowed = within if within.any() else np.triu(~same, 1)
        i, j = divmod(int(np.where(allowed, costs, np.inf).argmin()), len(weights))
        height = max(base + costs[i, j], height) * (1 + _RISE) + _RISE
        base = height if within.any() else base
        linkage[step] = *sorted(nodes[[i, j]]), height, leaves[i] + leaves[j]
        sums[i] += sums[j]
        sums[:, i] += sums[:, j]
        nodes[i] = k + step
        leaves[i] = linkage[step, 3]
        weights[i] = weights[[i, j]].sum()
        left = np.arange(len(weights)) != j
        nodes, leaves, weights, groups = (
            a[left] for a in (nodes, leaves, weights, groups)
        )
        sums = sums[np.ix_(left, left)]
    return linkage


def _distances(modes: Modes) -> Array:
    """(k, k) harmonic means ``2 h_ij h_ji / (h_ij + h_ji)`` of the half deviances."""
    h = modes.half_deviance
    return 2 * h * h.T / np.maximum(h + h.T, 1e-100)


def _ward(sums: Array, weights: Array) -> Array:
    """A `Cost`: ``sqrt(D_ab / (1 / w_a + 1 / w_b))``, for centroids D apart."""
    means = sums / np.outer(weights, weights)
    within = np.diag(means) / 2
    squares = np.maximum(means - within - within[:, None], 0)
    return np.sqrt(squares / (1 / weights + 1 / weights[:, None]))


def by_distance(modes: Modes, groups: Array) -> Array:
    """Ward's hierarchy: a merge costs ``sqrt(w_a w_b / (w_a + w_b) distance)``."""
    weights = modes.weights
    sums = _distances(modes) * np.outer(weights, weights)
    return _agglomerate(sums, weights, _ward, groups)


def _surprise(sums: Array, weights: Array) -> Array:
    """A `Cost`: ``max(0, -log(sums_ab / (w_a w_b)))``."""
    return np.maximum(-np.log(sums / np.outer(weights, weights)), 0)


def by_overlap(modes: Modes, overlap: Array, groups: Array) -> Array:
    """The hierarchy in which a merge costs ``-log(overlap_ab / (w_a w_b))``.

    `overlap` is the mean over rows of ``r_i r_j``. Distance decides where it is nil.
    """
    weights = modes.weights
    faint = 1e-6 * np.outer(weights, weights) / (1 + _distances(modes))
    return _agglomerate(overlap + faint, weights, _surprise, groups)


def widest_gap(linkage: Array, most: int) -> int:
    """The number of clusters, up to `most`, that lasts longest in `by_overlap`."""
    heights = np.append(0, linkage[:, 2])[-most:]
    heights = np.minimum(np.append(heights - heights[0], np.inf), -np.log(_NO_OVERLAP))
    return most - int(np.diff(heights).argmax())


def members(linkage: Array) -> list[list[int]]:
    """The components under each node: the leaves, and then the merges."""
    found = [[j] for j in range(len(linkage) + 1)]
    for a, b in linkage[:, :2].astype(int):
        found.append(found[a] + found[b])
    return found


def cut(linkage: Array, n_clusters: int, weights: Array) -> Array:
    """Label each component with one of `n_clusters`, numbered by falling weight."""
    k = len(weights)
    labels = np.arange(k)
    for node in members(linkage)[k : 2 * k - n_clusters]:
        labels[node] = min(node)
    labels = np.unique(labels, return_inverse=True)[1]
    order = np.argsort(-np.bincount(labels, weights).round(10), kind="stable")
    return np.argsort(order)[labels]
