"""Densities with one mode, but with the sharp edges for which Gaussians need many.

Each function gives the log likelihood of (n, d) `points` under `weights`, less a nat
for each number that it estimates. The columns were measured to (d,) `steps`.
"""

from contextlib import suppress

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..._typing import Array
from .kernels import LOG_2PI

# A convex hull is quick for up to so many columns and points.
_HULL_COLUMNS, _HULL_POINTS = 4, 4000
# The ranks at which bins end. They are finer in the tails, where a density falls fast.
_RANKS = (1 - np.cos(np.linspace(0, np.pi, 25)[1:-1])) / 2


def convex(points: Array, weights: Array, steps: Array) -> float:
    """Uniform over a convex body.

    The points' hull, with v vertices, falls short of the body by the factor
    ``1 - v / (n + 1)`` (Baldin & Reiss, 2016), and by their cells.
    """
    if not 1 < points.shape[1] <= _HULL_COLUMNS or np.isnan(points).any():
        return -np.inf
    points = points[:: len(points) // _HULL_POINTS + 1]
    with suppress(QhullError):  # The points are too few, or lie in a plane.
        hull = ConvexHull(points)
        share = len(hull.vertices) / (len(points) + 1)
        cells = np.log1p(steps / np.ptp(points, axis=0)).sum()
        return -weights.sum() * (np.log(hull.volume / (1 - share)) + cells + share)
    return -np.inf


def _rising(masses: list[float], widths: list[float]) -> Array:
    """The scores of the rising histograms on the first 0, 1, ... bins.

    Bins that break the order are pooled. A block scores ``m log(m / width) - 1``.
    """
    blocks, scores = [(0.0, 1.0, 0.0)], [0.0]
    for mass, width in zip(masses, widths):
        while blocks[-1][0] * width >= mass * blocks[-1][1] and len(blocks) > 1:
            last = blocks.pop()
            mass, width = mass + last[0], width + last[1]
        scores.append(blocks[-1][2] + mass * np.log(mass / width) - 1)
        blocks.append((mass, width, scores[-1]))
    return np.array(scores)


def _column(x: Array, weights: Array, step: float) -> float:
    """The better of a normal density and a histogram that rises and then falls."""
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    if len(order) < 2:
        return -np.inf
    x, weights, total = x[order], weights[order], weights[order].sum()
    variance = weights @ (x - weights @ x / total) ** 2 / total + step**2 / 12
    normal = -total * (1 + LOG_2PI + np.log(variance)) / 2 - 2
    ranks = np.cumsum(weights)
    ends = np.unique(x[np.searchsorted(ranks, _RANKS * ranks[-1])])
    ends = np.append(ends[(ends > x[0]) & (ends < x[-1])], x[-1])
    masses = np.bincount(np.searchsorted(ends, x), weights).tolist()
    widths = np.diff(ends, prepend=x[0] - step).tolist()
    scores = _rising(masses, widths) + _rising(masses[::-1], widths[::-1])[::-1]
    return max(normal, scores.max() - total * np.log(total) - 2)


def independent(points: Array, weights: Array, steps: Array) -> float:
    """Independent columns, each with one mode."""
    return sum(_column(x, weights, step) for x, step in zip(points.T, steps))
