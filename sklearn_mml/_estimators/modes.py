"""Group the components of a mixture: by the modes of its density, or by overlap."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import expit

from .._data.source import Block
from .._typing import Array
from .predictor import Predictor

_MAX_STEPS, _AT_MODE = 500, 1e-9
# The density is read at this many points between two others, from each component
# to this many of the nearest.
_PATH_POINTS, _NEIGHBOURS = 24, 8
# A valley that keeps this share of the lower peak's density is a ripple, such as
# Gaussians leave along a sharp edge. Two equal groups 3 deviations apart keep 0.64.
_SHALLOW = 2 / 3
# The overlap of two equal groups 3 deviations apart, and the draws that measure it.
_OVERLAP, _N_DRAWS = 0.1, 1000
# A mode of fewer rows than this, and than this share of the largest, is a stray.
_STRAY_ROWS, _STRAY_SHARE = 10, 0.05


def _block(points: Array) -> Block:
    return Block(points, np.ones(len(points)))


def _climb(predictor: Predictor, points: Array) -> tuple[Array, Array]:
    """The mode above each point, and its log density."""
    height = predictor.log_density(_block(points))
    for _ in range(_MAX_STEPS):
        points, before = predictor.ascend(_block(points)), height
        height = predictor.log_density(_block(points))
        if np.max(height - before) < _AT_MODE:
            break
    return points, height


def _passes(predictor: Predictor, start: Array, ends: Array) -> Array:
    """The least log density on the straight way from a point to each of some others."""
    share = np.linspace(0, 1, _PATH_POINTS)[:, None, None]
    path = ((1 - share) * start + share * ends).reshape(-1, len(start))
    return (
        predictor.evaluate(predictor.log_density, _block(path))
        .reshape(_PATH_POINTS, -1)
        .min(0)
    )


def group_by_mode(
    predictor: Predictor, means: Array, counts: Array, occupied: Array
) -> Array:
    """Give one label to the components that share a mode.

    `occupied` marks the components that are the most probable for some row.
    """
    k = len(means)
    modes, heights = _climb(predictor, means)
    # Row j says how well each component explains the mean of component j.
    affinity = predictor.log_joint(_block(means)).T
    np.fill_diagonal(affinity, -np.inf)

    links: list[tuple[float, int, int]] = []
    for j in range(k):
        near = np.argsort(-affinity[j], kind="stable")[: min(_NEIGHBOURS, k - 1)]
        if len(near):
            by_modes, by_means = (
                _passes(predictor, p[j], p[near]) for p in (modes, means)
            )
            links += zip(np.maximum(by_modes, by_means), [j] * len(near), near.tolist())
    groups = DisjointSet(range(k))
    for level, i, j in sorted(links, reverse=True):
        peak = min(heights[list(groups.subset(end))].max() for end in (i, j))
        if level >= peak + np.log(_SHALLOW):
            groups.merge(i, j)

    return _without_strays(groups, affinity, counts, occupied)


def group_by_overlap(predictor: Predictor, counts: Array, occupied: Array) -> Array:
    """Give one label to the components that are hard to tell apart.

    Categories have no way from one mode to another. The overlap of f and g is the mean
    of ``g / (f + g)`` over draws from f.
    """
    k, density, components = len(counts), predictor.density, predictor.components
    groups, affinity = DisjointSet(range(k)), np.empty((k, k))
    for j in range(k):
        drawn = density.sample(
            components[j : j + 1], _N_DRAWS, np.random.RandomState(0)
        )
        log_prob = density.log_prob(density.encode(_block(drawn)), components)
        affinity[j] = np.median(log_prob, axis=1) + np.log(predictor.weights)
        for i in np.flatnonzero(expit(log_prob - log_prob[j]).mean(axis=1) > _OVERLAP):
            groups.merge(int(i), j)
    np.fill_diagonal(affinity, -np.inf)
    return _without_strays(groups, affinity, counts, occupied)


def _without_strays(
    groups: DisjointSet, affinity: Array, counts: Array, occupied: Array
) -> Array:
    """Label the groups, but give each stray component to the one that suits it best."""
    k = len(counts)
    labels = np.array([min(groups.subset(j)) for j in range(k)])
    sizes = np.bincount(labels, counts)[labels]
    strays = sizes < min(_STRAY_ROWS, _STRAY_SHARE * sizes.max())
    strays |= ~np.isin(labels, labels[occupied])
    if strays.all():
        return np.zeros(k, dtype=int)
    hosts = np.where(strays, -np.inf, affinity).argmax(axis=1)
    return np.where(strays, labels[hosts], labels)
