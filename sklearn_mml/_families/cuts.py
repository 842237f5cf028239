"""Ways to cut a weighted cloud of points in two.

None is random, and none depends on the order of the points or on the sign of an
eigenvector. The search inherits its invariances from that.
"""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse
from scipy.special import ndtr, xlogy

from .._typing import Array, Matrix

# Up to this size, a full eigendecomposition is cheaper than iterating.
EIGH_LIMIT = 48
_POWER_ITERATIONS = 12
# Bins of a quarter of a standard deviation, centred on the mean, out to eight.
_BINS_PER_SD, _LAST_BIN = 4, 32
_BIN_MASS = np.diff(ndtr(np.r_[-np.inf, np.arange(0.5 - _LAST_BIN, 1) / _BINS_PER_SD]))
_BIN_MASS = np.r_[_BIN_MASS, _BIN_MASS[-2::-1]]
# A bin's excess, in nats, that is worth narrowing the bump for.
_CLEAR_EXCESS = 8.0


def centred(points: Array, weights: Array) -> Array:
    """Subtract the weighted mean."""
    return points - np.dot(weights, points) / weights.sum()


def principal_axes(deviations: Array, weights: Array) -> tuple[Array, Array]:
    """Variances and axes of centred points, narrowest first."""
    return np.linalg.eigh(np.dot(deviations.T * (weights / weights.sum()), deviations))


def widest_scores(points: Matrix, weights: Array) -> Array:
    """Project the points on their direction of greatest variance."""
    if sparse.issparse(points):
        mean = points.T @ weights / weights.sum()
        if len(mean) <= EIGH_LIMIT:  # As for dense points, so that the two agree.
            products = points.T @ points.multiply(weights[:, None] / weights.sum())
            return points @ np.linalg.eigh(products - np.outer(mean, mean))[1][:, -1]
        squares = np.asarray(points.multiply(points).sum(axis=1)).ravel()
        scores = squares - 2 * (points @ mean)
    else:
        points = centred(points, weights)
        if points.shape[1] <= EIGH_LIMIT:
            return points @ principal_axes(points, weights)[1][:, -1]
        scores = np.einsum("ij,ij->i", points, points)
    # Power iteration, from the squared distances: a start that turns with the data.
    # Centring the scores rather than the points keeps them sparse.
    transposed = points.T
    for _ in range(_POWER_ITERATIONS):
        scores = points @ transposed.dot(weights * centred(scores, weights))
        scores /= np.abs(scores).max() or 1.0
    return scores


def best_threshold(scores: Array, weights: Array) -> Array:
    """Cut where the two sides differ most: one-dimensional 2-means, solved exactly."""
    order = np.argsort(scores)
    ranked, mass = centred(scores, weights)[order], weights[order]
    left = np.cumsum(mass)[:-1]
    right = np.cumsum(mass[::-1])[-2::-1]
    between = np.cumsum(mass * ranked)[:-1] ** 2 / (left * right)
    # Scores that differ only by rounding stay together.
    between *= np.diff(ranked) > 1e-9 * (ranked[-1] - ranked[0])
    if not between.any():
        return np.zeros(len(scores), dtype=bool)
    return scores > scores[order[between.argmax()]]


def core(distances: Array, weights: Array) -> Array:
    """The points that are nearer the centre than average."""
    return distances < (1 - 1e-9) * (weights @ distances) / weights.sum()


def fringe(distances: Array, weights: Array) -> Array:
    """The farthest point, with any that are nearly as far."""
    return distances > (weights @ distances / weights.sum() + 3 * distances.max()) / 4


def bump(scores: Array, weights: Array) -> Array:
    """The bin that holds most in excess of a normal distribution.

    `scores` has standardised columns. This finds a small tight group, a block of
    ties or a distant row, none of which a cut through the middle would.
    """
    n_columns, n_bins = scores.shape[1], len(_BIN_MASS)
    bins = np.rint(np.clip(scores * _BINS_PER_SD, -_LAST_BIN, _LAST_BIN)).astype(int)
    bins += _LAST_BIN + n_bins * np.arange(n_columns)
    inside = np.arange(len(scores))
    used: list[int] = []
    for _ in range(min(n_columns, 2)):
        mass = weights[inside]
        seen = np.bincount(
            bins[inside].ravel(), mass.repeat(n_columns), n_columns * n_bins
        ).reshape(n_columns, n_bins)
        expected = mass.sum() * _BIN_MASS
        excess = (xlogy(seen, seen / expected) - seen + expected) * (seen > expected)
        excess[used] = 0
        best = int(np.argmax(excess > (1 - 1e-9) * excess.max()))
        if excess.flat[best] <= (_CLEAR_EXCESS if used else 0):
            break
        used.append(best // n_bins)
        inside = inside[bins[inside, used[-1]] == best]
    mask = np.zeros(len(scores), dtype=bool)
    mask[inside] = True
    return mask


def telling_scores(deviations: Array, weights: Array) -> list[Array]:
    """Project centred points where groups part although the variance is not greatest.

    These are the narrowest axis, the second widest, and a direction of least
    kurtosis. In the plane the first two are one.
    """
    variances, axes = principal_axes(deviations, weights)
    spread = variances > 1e-10 * variances[-1]
    spread[-1] = True
    scores = deviations @ axes[:, spread]
    flattest = scores[:, -1]
    if 1 < spread.sum() < len(deviations) - 1:  # A simplex has no such direction.
        white = scores / np.sqrt(variances[spread])
        radii = np.einsum("ij,ij->i", white, white)
        flattest = white @ principal_axes(white, weights * radii)[1][:, 0]
    second = [scores[:, -2:][:, 0]] if len(variances) > 2 else []
    return [scores[:, 0], *second, flattest]


def subdivide(points: Matrix, weights: Array, n_parts: int) -> Array:
    """Label up to `n_parts` compact parts, always cutting the most scattered one."""
    labels = np.zeros(len(weights), dtype=np.intp)
    queue: list[tuple[float, int, Array]] = [(0.0, 0, np.arange(len(weights)))]
    n_labels = 1
    while queue and n_labels < n_parts:
        _, label, index = heapq.heappop(queue)
        mass = weights[index]
        side = best_threshold(widest_scores(points[index], mass), mass)
        if not side.any():
            continue
        labels[index[side]] = n_labels
        for name, half in ((label, index[~side]), (n_labels, index[side])):
            if len(half) > 1 and n_labels + 1 < n_parts:
                heapq.heappush(
                    queue, (-scatter(points[half], weights[half]), name, half)
                )
        n_labels += 1
    return labels


def scatter(points: Matrix, weights: Array) -> float:
    """The weighted sum of squared distances from the mean."""
    if not sparse.issparse(points):
        return float(np.sum(weights @ centred(points, weights) ** 2))
    total = points.T @ weights
    return float(np.sum(points.power(2).T @ weights) - total @ total / weights.sum())
