"""Ways to cut weighted points in two.

No cut is random, and none depends on the order of the points or on the sign of an
eigenvector. The search inherits its invariances from that. `points` have the shape (n,
d) and may be sparse. `weights`, `scores` and masks have the shape (n,).
"""

import heapq

import numpy as np
from scipy import sparse
from scipy.special import ndtr, xlogy

from .._utils import ROUNDING, Array, Matrix

# Up to this many columns, a full eigendecomposition is cheaper than iterating.
_EIGH_LIMIT = 48
_POWER_ITERATIONS = 12
# The histogram for a bump has bins of a quarter of a standard deviation, out to eight.
_BINS_PER_SD = 4
_LAST_BIN = 32
_BIN_MASS = np.diff(ndtr(np.r_[-np.inf, np.arange(0.5 - _LAST_BIN, 1) / _BINS_PER_SD]))
_BIN_MASS = np.r_[_BIN_MASS, _BIN_MASS[-2::-1]]


def centred(points: Array, weights: Array) -> Array:
    """Subtract the weighted mean."""
    return points - np.dot(weights, points) / weights.sum()


def _principal_axes(deviations: Array, weights: Array) -> tuple[Array, Array]:
    """The (d,) variances and (d, d) axes of centred points, narrowest first."""
    return np.linalg.eigh(np.dot(deviations.T * (weights / weights.sum()), deviations))


def leading_scores(deviations: Array, weights: Array, n_axes: int) -> Array:
    """Project centred points on up to `n_axes` principal axes, widest first."""
    scaled = deviations * np.sqrt(weights)[:, None]
    is_tall = len(scaled) >= scaled.shape[1]
    gram = np.dot(scaled.T, scaled) if is_tall else np.dot(scaled, scaled.T)
    # Asked for only some of many equal eigenvalues, LAPACK can return none.
    variances, axes = (each[..., -n_axes:] for each in np.linalg.eigh(gram))
    if not is_tall:
        varying = variances > ROUNDING * variances[-1]
        axes = scaled.T @ (axes * varying / np.sqrt(np.where(varying, variances, 1)))
    return deviations @ axes[:, ::-1]


def whitened(points: Array, weights: Array) -> Array:
    """The scores, of unit variance, on the principal axes along which points vary."""
    deviations = centred(points, weights)
    variances, axes = _principal_axes(deviations, weights)
    varying = variances > ROUNDING * max(variances[-1], ROUNDING)
    return deviations @ (axes * varying / np.sqrt(np.where(varying, variances, 1)))


def _dense_if_narrow(points: Matrix) -> Matrix:
    narrow = sparse.issparse(points) and points.shape[1] <= _EIGH_LIMIT
    return points.toarray() if narrow else points


def principal_scores(points: Matrix, weights: Array) -> Array:
    """Project the points on their direction of greatest variance."""
    points = _dense_if_narrow(points)
    if sparse.issparse(points):
        mean = points.T @ weights / weights.sum()
        squares = np.asarray(points.multiply(points).sum(axis=1)).ravel()
        scores = squares - 2 * (points @ mean)
    else:
        points = centred(points, weights)
        if points.shape[1] <= _EIGH_LIMIT:
            return points @ _principal_axes(points, weights)[1][:, -1]
        scores = np.einsum("ij,ij->i", points, points)
    # Power iteration, from the squared distances: a start that turns with the data.
    # Centring the scores rather than the points keeps them sparse.
    transposed = points.T
    for _ in range(_POWER_ITERATIONS):
        scores = points @ transposed.dot(weights * centred(scores, weights))
        scores /= np.abs(scores).max() or 1.0
    return scores


def projections(points: Matrix, weights: Array, by_column: bool) -> Array:
    """The (n_directions, n) standardised scores on which groups may show.

    The first direction is the widest. Then come, as far as they are cheap, the other
    principal axes, the axis of least kurtosis (Cardoso's FOBI) and the columns.
    """
    points = _dense_if_narrow(points)
    share = weights / weights.sum()
    if not sparse.issparse(points):
        points = points - np.dot(share, points)
    if points.shape[1] > _EIGH_LIMIT:
        scores = [centred(principal_scores(points, weights), weights)[None]]
    else:
        variances, axes = _principal_axes(points, weights)
        rank = int(np.count_nonzero(variances > ROUNDING * variances[-1])) or 1
        scores = [axes[:, : -rank - 1 : -1].T @ points.T]
        # A simplex has no axis of least kurtosis, and a plane has few to choose from.
        if 2 < rank < len(points) - 1:
            white = scores[0].T / np.sqrt(variances[: -rank - 1 : -1])
            radii = np.einsum("ij,ij->i", white, white)
            scores.append((white @ _principal_axes(white, weights * radii)[1][:, :1]).T)
    if by_column and not sparse.issparse(points):
        scores.append(points.T)
    z = np.concatenate(scores)
    variances = np.dot(z * z, share)
    varying = variances > ROUNDING**2 * variances.max()
    if not varying.any():
        return z[:1]
    return z[varying] / np.sqrt(variances[varying, None])


def _first_least(values: Array) -> int:
    """The position of the least value, or of the first that equals it
    up to rounding.
    """
    least = values.min()
    return int((values <= least + 1e3 * ROUNDING * (1 + abs(least))).argmax())


def bimodality(z: Array, weights: Array) -> Array:
    """``E z^4 - (E z^3)^2`` for each row of standardised scores.

    It is 3 for a normal variable, 1.8 for a uniform one and 1 for two points.
    """
    share, squares = weights / weights.sum(), z * z
    return np.dot(squares * squares, share) - np.dot(squares * z, share) ** 2


def two_means(scores: Array, weights: Array) -> Array:
    """Cut where the two sides differ most: one-dimensional 2-means, solved exactly."""
    order = scores.argsort()
    ranked, mass = scores[order], weights[order]
    left, right = mass.cumsum(), mass[:0:-1].cumsum()[::-1]
    sums = (mass * (ranked - np.dot(mass, ranked) / left[-1])).cumsum()
    between = sums[:-1] ** 2 / (left[:-1] * right)
    between *= ranked[1:] - ranked[:-1] > ROUNDING * (ranked[-1] - ranked[0])
    best = between.argmax()
    return scores > ranked[best if between[best] else -1]


def bump(z: Array, weights: Array) -> Array:
    """Mark the rows of the histogram bin that most exceeds a normal distribution.

    Each row of `z` has a histogram. In a bin with o points where e are expected, the
    excess is ``o log(o / e) - o + e``. This finds a small tight group, a block of ties
    or a distant row.
    """
    n_directions, n_bins = len(z), len(_BIN_MASS)
    bins = np.rint(z * _BINS_PER_SD).clip(-_LAST_BIN, _LAST_BIN).astype(np.intp)
    bins += _LAST_BIN + n_bins * np.arange(n_directions)[:, None]
    seen = np.bincount(
        bins.ravel(), np.tile(weights, n_directions), n_directions * n_bins
    ).reshape(n_directions, n_bins)
    expected = weights.sum() * _BIN_MASS
    excess = (xlogy(seen, seen / expected) - seen + expected) * (seen > expected)
    best = _first_least(-excess.ravel())
    return bins[best // n_bins] == best


def halves(points: Matrix, weights: Array, by_column: bool) -> Array:
    """Return (2, n) masks: cuts across the widest axis and the most bimodal other."""
    z = projections(points, weights, by_column)
    other = 1 + _first_least(bimodality(z[1:], weights)) if len(z) > 1 else 0
    return np.array([two_means(z[0], weights), two_means(z[other], weights)])


def parts(points: Matrix, weights: Array, by_column: bool, log_prob: Array) -> Array:
    """Return (2, n) masks: the rows of above-average `log_prob`, and a `bump`."""
    core = centred(log_prob, weights) > ROUNDING * (1 + np.abs(log_prob))
    return np.array([core, bump(projections(points, weights, by_column), weights)])


def _flattest(z: Array, weights: Array) -> tuple[int, bool]:
    """The most bimodal row of `z`, and whether it is so beyond chance.

    Among n bell-shaped points, ``log(bimodality / 3)`` has a deviation below
    ``sqrt(8 / 3n)``. The least of D such values is seldom more than ``sqrt(2 log 2D)``
    deviations below zero.
    """
    values, n = bimodality(z, weights), min(weights.sum(), len(weights))
    best = _first_least(values)
    chance = np.sqrt(16 / 3 / n * np.log(2 * len(z)))
    return best, bool(0 < values[best] < 3 * np.exp(-chance))


def is_flat(points: Matrix, weights: Array, by_column: bool) -> bool:
    """Whether some direction has shorter tails than a Gaussian, beyond chance.

    Several groups in a line have such tails.
    """
    return _flattest(projections(points, weights, by_column), weights)[1]


def subdivide(
    points: Matrix, weights: Array, by_column: bool, n_parts: int, *, flat: bool = False
) -> Array:
    """Label up to `n_parts` compact parts, always cutting the most scattered one.

    A part is cut across its most bimodal direction if that stands out beyond chance, or
    if the points are known to be `flat`. Otherwise it is cut across its widest axis.
    """
    labels = np.zeros(len(weights), dtype=np.intp)
    queue: list[tuple[float, int, Array]] = [(0.0, 0, np.arange(len(weights)))]
    n_labels = 1
    while queue and n_labels < min(n_parts, len(weights)):
        _, label, index = heapq.heappop(queue)
        mass = weights[index]
        z = projections(points[index], mass, by_column)
        best, clear = _flattest(z, mass)
        side = two_means(z[best if flat or clear else 0], mass)
        if not side.any():
            continue
        labels[index[side]] = n_labels
        for name, half in ((label, index[~side]), (n_labels, index[side])):
            if len(half) > 1 and n_labels + 1 < n_parts:
                spread = scatter(points[half], weights[half])
                heapq.heappush(queue, (-spread, name, half))
        n_labels += 1
    return labels


def scatter(points: Matrix, weights: Array) -> float:
    """``sum_i w_i |x_i - mean|^2``."""
    if not sparse.issparse(points):
        return float(np.sum(weights @ centred(points, weights) ** 2))
    total = points.T @ weights
    return float(np.sum(points.power(2).T @ weights) - total @ total / weights.sum())
