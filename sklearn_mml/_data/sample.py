"""Summarise rows by a priority sample that does not depend on their order."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array, Matrix
from .dataset import Dataset
from .distinct import stack
from .rows import Rows

# The digits of a key from here on serve as its random number. Those that rounding
# error can reach hardly move it.
_KEY_SCALE = 104729.0

#: Gives each row a key, which only its repeats share, and a relative importance.
Rater = Callable[[Rows], tuple[Array, Array]]


class Sample(NamedTuple):
    """Distinct rows, drawn with known probabilities."""

    points: Matrix
    counts: Array  #: The weight of each row itself.
    inflation: Array  #: One over the probability that it was drawn.


def mixed_keys(points: Array) -> Array:
    """A key for each standardised point, which no units or origin can change."""
    mix = np.sqrt(np.arange(points.shape[1]) + np.pi) % 1 + 0.5
    return np.einsum("ij,j->i", np.nan_to_num(points, nan=np.sqrt(7)), mix)


class _Pool(NamedTuple):
    """The rows of highest priority so far. Their points are gathered lazily."""

    keys: Array
    counts: Array
    importance: Array
    pieces: list[Matrix]
    threshold: float


def _priority(keys: Array, counts: Array, importance: Array) -> Array:
    return counts * importance / np.maximum((keys * _KEY_SCALE) % 1, 1e-12)


def _trim(pool: _Pool, size: int) -> _Pool:
    """Merge repeats, and keep the `size` rows of highest priority."""
    keys, first, group = np.unique(pool.keys, return_index=True, return_inverse=True)
    counts, importance = np.bincount(group, pool.counts), pool.importance[first]
    priority, threshold = _priority(keys, counts, importance), pool.threshold
    if len(keys) > size:
        threshold = max(threshold, np.partition(priority, -size - 1)[-size - 1])
    keep = priority > threshold
    points = stack(pool.pieces)[first[keep]]
    return _Pool(keys[keep], counts[keep], importance[keep], [points], threshold)


def _draw(rate: Rater, size: int, rows: Rows) -> _Pool:
    keys, importance = rate(rows)
    return _trim(_Pool(keys, rows.weights, importance, [rows.points], 0.0), size)


def _join(size: int, a: _Pool, b: _Pool) -> _Pool:
    threshold = max(a.threshold, b.threshold)
    if len(b.pieces) == 1:
        keep = np.flatnonzero(_priority(*b[:3]) > threshold)
        points = [b.pieces[0][keep]]
        b = _Pool(b.keys[keep], b.counts[keep], b.importance[keep], points, threshold)
    keys, counts, importance = (np.concatenate(pair) for pair in zip(a[:3], b[:3]))
    pool = _Pool(keys, counts, importance, a.pieces + b.pieces, threshold)
    return _trim(pool, size) if len(keys) > 1.25 * size else pool


def draw_sample(data: Dataset, rate: Rater, size: int, chunk_rows: int) -> Sample:
    """Draw at most `size` rows, each in proportion to its weight and importance.

    This is priority sampling (Duffield, Lund & Thorup, 2007): sums weighted by
    ``counts * inflation`` are unbiased, and samples of parts merge into the sample
    of the whole.
    """
    pool = data.reduce(partial(_draw, rate, size), partial(_join, size), chunk_rows)
    pool = _trim(pool, size)
    inflation = np.maximum(pool.threshold / (pool.counts * pool.importance), 1)
    return Sample(pool.pieces[0], pool.counts, inflation)
