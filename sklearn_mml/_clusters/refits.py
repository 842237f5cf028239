"""Subsamples of the rows, and how well the groups of a refit agree with others.

A `table` here is an overlap, as `_model.matching.overlap` makes it.
"""

import numpy as np
from scipy.cluster.hierarchy import average, fcluster
from scipy.optimize import brentq
from scipy.spatial.distance import pdist
from scipy.special import softmax

from .._data.sample import Sample
from .._model.halves import TEMPERATURES
from .._utils import EMPTY, ROUNDING, Array

# A consensus keeps a group only if it is at least this share of its rows' own groups.
_LEAST_PART = 0.25


def subsamples(
    sample: Sample, importance: Array, share: float, most: float, n: int
) -> Array:
    """The (n, n_samples) weights of subsamples, each about as heavy as all the rows.

    A row, and each of its repeats, is drawn with a chance in proportion to its
    `importance`, up to one. A subsample has a `share` of them, or `most` distinct rows.
    """
    repeats = np.ceil(sample.counts.clip(max=1e15)).astype(np.int64)

    def chances(log_factor: float) -> Array:
        return np.minimum(np.exp(log_factor) * importance * sample.inflation, 1)

    def excess(log_factor: float) -> float:
        drawn = repeats * chances(log_factor)
        of_all = drawn.sum() / repeats.sum() - share
        return max(of_all, np.minimum(drawn, 1).sum() - most)

    # Round, so that floating-point noise cannot change a draw.
    p = chances(brentq(excess, -200, 0)).astype(np.float32).astype(float)
    lots = np.random.default_rng(0).binomial(repeats, p, (n, len(p))) / (repeats * p)
    lots[~lots.any(axis=1)] = 1  # A few rows may all be left out.
    return lots * sample.counts * sample.inflation


def consensus(labels: Array, weights: Array) -> Array:
    """The (n_groups, n_samples) weights of the rows that most partitions keep together.

    `labels` has the shape (n_partitions, n_samples). The rows with weight are joined by
    average linkage on the share of the partitions that part them, up to one half. Rows
    on a border are left out: those of a group that has under a quarter of the median
    weight of the groups that the partitions gave them.
    """
    at, groups = np.flatnonzero(weights), np.zeros(1, int)
    if len(at) > 1:
        groups = fcluster(average(pdist(labels.T[at], "hamming")), 0.5, "distance") - 1
    own = np.median([np.bincount(x, weights[at])[x] for x in labels[:, at]], axis=0)
    parts = np.bincount(groups, weights[at] / own)
    kept = np.flatnonzero(parts >= min(_LEAST_PART, parts.max()))
    out = np.zeros((len(kept), len(weights)))
    out[:, at] = (groups == kept[:, None]) * weights[at]
    return out


def adjusted_rand(table: Array) -> float:
    """The index of Hubert & Arabie (1985), from an overlap of very many rows."""
    shares = table / max(table.sum(), EMPTY)
    old, new = (np.sum(shares.sum(axis=axis) ** 2) for axis in (1, 0))
    if (room := (old + new) / 2 - old * new) < 1e-12:  # Both have one group.
        return 1.0
    return float((np.sum(shares**2) - old * new) / room)


def jaccard(table: Array) -> Array:
    """For each old group, its greatest Jaccard index with a new one (Hennig, 2007)."""
    union = np.add.outer(table.sum(axis=1), table.sum(axis=0)) - table
    return np.max(table / np.maximum(union, EMPTY), axis=1)


def temperature(
    joint: Array, weights: Array, parts: Array, tables: list[Array]
) -> float:
    """The temperature at which rows are as sure of their part as two
    refits agree on it.

    That is, the mean of a row's greatest probability equals ``a^2``, where a is the
    share of rows on which one refit agrees. A refit agrees on a row if most of the
    row's group in that refit lies in the row's part. `joint` has the (n_samples,
    n_components) log odds, and `parts` has the part of each component.
    """
    members = np.eye(parts.max() + 1)[parts]
    agreed = np.mean([(members.T @ t).max(axis=0).sum() / t.sum() for t in tables])
    for each in TEMPERATURES:
        sure = np.max(softmax(joint / each, axis=1) @ members, axis=1)
        if np.average(sure, weights=weights) < agreed**2 + ROUNDING:
            break
    return float(each)
