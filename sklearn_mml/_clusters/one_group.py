"""Whether the rows of a table are one group, although no single Gaussian suits them.

The null hypothesis is that each number has one mode, and that their copula is symmetric
about its centre, as the Gaussian's and Student's are. Categories are independent of all
other columns. Each statistic is about standard normal, or less, under the null.
"""

from contextlib import suppress

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.special import ndtri

from .._em import cuts
from .._utils import Array

# A statistic above this speaks against one group.
_CRITICAL = 3.0
# The test uses at most so many rows, and only the levels that so many of them have.
_MOST_ROWS, _LEVEL_ROWS = 1500, 10
# The quantiles at which histogram bins end. They are closer in the tails, where a
# density falls fast.
_RANKS = (1 - np.cos(np.linspace(0, np.pi, 25)[1:-1])) / 2
# Added to the normal scores' variances, so that a column's copy is not magnified.
_RIDGE = 0.05
# A convex hull is quick for up to so many columns.
_HULL_COLUMNS = 4


def _evenly(weights: Array) -> Array:
    """The positions of unweighted rows that stand for weighted ones."""
    n = int(np.clip(weights.sum().round(), 1, _MOST_ROWS))
    return np.searchsorted(weights.cumsum(), (np.arange(n) + 0.5) * weights.sum() / n)


def _rising(masses: Array, widths: Array) -> Array:
    """For the first 0, 1, ... bins, the score of the best histogram that only rises.

    Adjacent bins that break the order are pooled. A pooled block of mass m scores
    ``m log(m / width) - 1``.
    """
    blocks, scores = [(0.0, 1.0, 0.0)], [0.0]
    for mass, width in zip(masses.tolist(), widths.tolist()):
        while blocks[-1][0] * width >= mass * blocks[-1][1] and len(blocks) > 1:
            last = blocks.pop()
            mass, width = mass + last[0], width + last[1]
        scores.append(blocks[-1][2] + mass * np.log(mass / width) - 1)
        blocks.append((mass, width, scores[-1]))
    return np.array(scores)


def _valleys(x: Array) -> float:
    """The nats by which a free histogram beats one that rises and then falls.

    The least and the greatest value are left out, as a clipped column heaps there.
    """
    values, counts = (a[1:-1] for a in np.unique(x[~np.isnan(x)], return_counts=True))
    if len(values) < 3:
        return 0.0
    padded, ranks = np.pad(values, 1, "reflect", reflect_type="odd"), counts.cumsum()
    ends = np.unique([0, *np.searchsorted(ranks, _RANKS * ranks[-1]) + 1, len(values)])
    masses = np.diff(np.append(0, ranks)[ends])
    widths = np.diff(padded[ends] / 2 + padded[ends + 1] / 2)
    widths = np.maximum(widths / widths.sum(), 1e-100)
    scores = _rising(masses, widths) + _rising(masses[::-1], widths[::-1])[::-1]
    return masses @ np.log(masses / widths) - len(masses) - scores.max()


def _normal_scores(numbers: Array) -> Array:
    """Each column's normal scores. Seeded random numbers break ties and fill gaps."""
    scores = np.random.default_rng(0).normal(size=numbers.shape)
    for x, z in zip(numbers.T, scores.T):
        n = np.count_nonzero(~np.isnan(x))
        z[np.lexsort([z, x])[:n]] = ndtri((np.arange(n) + 0.5) / n)
    return scores


def _skewness(scores: Array) -> float:
    """Mardia's (1970) skewness of the whitened rows' directions, which ignores tails.

    That is ``sum_ij k_ij / sqrt(2 sum_ij k_ij^2)``, with ``k_ij = (u_i' u_j)^3``.
    """
    variances, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    white = scores @ axes / np.sqrt(variances + _RIDGE)
    white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-100
    kernel = white @ white.T
    kernel *= kernel * kernel
    np.fill_diagonal(kernel, 0)
    return kernel.sum() / np.sqrt(2 * np.vdot(kernel, kernel))


def _flatness(scores: Array, labels: Array) -> float:
    """The z-score by which the bimodality falls below 3 in the flattest direction.

    The directions tried are the widest axis and those to the mean of each label.
    """
    n = len(scores)
    along = (labels == np.unique(labels)[:, None]) @ scores @ scores.T
    along = np.vstack([along, cuts.principal_scores(scores, np.ones(n))])
    along /= along.std(axis=1, keepdims=True) + 1e-100
    least = cuts.bimodality(along, np.ones(n))[along.std(axis=1) > 0.5].min(initial=3)
    return np.log(3 / least) * np.sqrt(3 * n / 8)


def _dependence(scores: Array, codes: Array) -> float:
    """Pearson's chi-squared of the categories with all other columns, standardised."""
    blocks = [scores]
    for x in codes.T:
        levels, counts = np.unique(x[~np.isnan(x)], return_counts=True)
        common, shares = counts >= _LEVEL_ROWS, counts / max(counts.sum(), 1)
        centred = (x[:, None] == levels[common]) - shares[common]
        blocks.append(centred * ~np.isnan(x)[:, None] / np.sqrt(shares[common]))
    owners = np.repeat(np.arange(len(blocks)), [each.shape[1] for each in blocks])
    features, apart = np.hstack(blocks), owners[:, None] < owners
    products = features.T @ features / len(features)
    squares, variances = products**2, np.diag(products)
    excess = len(features) * squares - np.outer(variances, variances)
    own = np.bincount(owners, (squares * (owners[:, None] == owners)).sum(axis=1))
    return excess[apart].sum() / np.sqrt(max(own.sum() ** 2 - own @ own, 1))


def _is_convex(numbers: Array, log_density: Array) -> bool:
    """Whether a uniform density on a convex body beats the mean of `log_density`.

    The rows' hull, with v vertices, falls short of the body by the factor
    ``1 - v / (n + 1)`` (Baldin & Reiss, 2016), and by half a cell on each side.
    """
    if not 1 < numbers.shape[1] <= _HULL_COLUMNS or np.isnan(numbers).any():
        return False
    spans = np.ptp(numbers, axis=0)
    with suppress(QhullError, ValueError):  # The rows are too few, or lie in a plane.
        hull = ConvexHull((numbers - numbers.min(axis=0)) / np.where(spans, spans, 1))
        steps = [np.median(np.diff(np.unique(x))) for x in numbers.T]
        share = len(hull.vertices) / (len(numbers) + 1)
        log_volume = np.log(hull.volume / (1 - share)) + np.log(spans + steps).sum()
        return bool(-log_volume - share > log_density.mean())
    return False


def is_one_group(
    numbers: Array, codes: Array, weights: Array, labels: Array, log_density: Array
) -> bool:
    """Whether no test rejects one group, for rows to which a mixture gave `labels`.

    Rows that fail only the test of symmetry still pass if a uniform convex body suits
    them better than the mixture's (n,) `log_density`.
    """
    at = _evenly(weights)
    numbers, codes = numbers[at], codes[at]
    if any(_valleys(x) > _CRITICAL for x in numbers.T):
        return False
    scores = _normal_scores(numbers)
    if codes.size and _dependence(scores, codes) > _CRITICAL:
        return False
    if numbers.shape[1] < 2:
        return True
    # Centring takes about one from the skewness, and makes it vary less.
    if _flatness(scores, labels[at]) < _CRITICAL and _skewness(scores) < _CRITICAL / 2:
        return True
    return not codes.size and _is_convex(numbers, log_density[at])
