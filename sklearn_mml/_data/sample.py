"""Summarise rows by a priority sample that does not depend on their order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from .._typing import Array, Matrix
from .dataset import CHUNK_ROWS, Dataset
from .distinct import stack
from .rows import Rows

# The digits of a key from here on serve as its random number. Those that rounding
# error can reach hardly move it.
_KEY_SCALE = 104729.0
_BUCKETS_PER_ROW = 4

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
    keys = np.einsum("ij,j->i", points, mix)
    if np.isnan(keys).any():
        return np.einsum("ij,j->i", np.nan_to_num(points, nan=np.sqrt(7)), mix)
    return keys


class _Pool(NamedTuple):
    """The rows of highest priority so far. Their points are gathered lazily."""

    keys: Array
    counts: Array
    importance: Array
    pieces: list[Matrix]
    threshold: float


@dataclass(frozen=True)
class _PrioritySampler:
    """Keeps the `size` rows of highest priority."""

    rate: Rater
    size: int
    #: Whether a row's own weight multiplies its importance.
    weighted: bool

    def odds(self, pool: _Pool) -> Array:
        return pool.importance * pool.counts if self.weighted else pool.importance

    def priority(self, pool: _Pool) -> Array:
        return self.odds(pool) / np.maximum((pool.keys * _KEY_SCALE) % 1, 1e-12)

    def trim(self, pool: _Pool) -> _Pool:
        """Merge repeats, and drop the rows that are too many."""
        keys, first, group = np.unique(
            pool.keys, return_index=True, return_inverse=True
        )
        counts, importance = np.bincount(group, pool.counts), pool.importance[first]
        priority = self.priority(_Pool(keys, counts, importance, [], 0.0))
        threshold, rank = pool.threshold, -self.size - 1
        if len(keys) > self.size:
            threshold = max(threshold, np.partition(priority, rank)[rank])
        keep = priority > threshold
        points = stack(pool.pieces)[first[keep]]
        return _Pool(keys[keep], counts[keep], importance[keep], [points], threshold)

    def draw(self, rows: Rows) -> _Pool:
        keys, importance = self.rate(rows)
        return self.trim(_Pool(keys, rows.weights, importance, [rows.points], 0.0))

    def join(self, a: _Pool, b: _Pool) -> _Pool:
        threshold = max(a.threshold, b.threshold)
        if len(b.pieces) == 1:
            keep = np.flatnonzero(self.priority(b) > threshold)
            points = [b.pieces[0][keep]]
            b = _Pool(
                b.keys[keep], b.counts[keep], b.importance[keep], points, threshold
            )
        keys, counts, importance = (np.concatenate(pair) for pair in zip(a[:3], b[:3]))
        pool = _Pool(keys, counts, importance, a.pieces + b.pieces, threshold)
        return self.trim(pool) if len(keys) > 1.25 * self.size else pool

    def run(self, data: Dataset, chunk_rows: int) -> Sample:
        pool = self.trim(data.reduce(self.draw, self.join, chunk_rows))
        inflation = np.maximum(pool.threshold / self.odds(pool), 1)
        return Sample(pool.pieces[0], pool.counts, inflation)


def draw_sample(data: Dataset, rate: Rater, size: int, chunk_rows: int) -> Sample:
    """Draw at most `size` rows, each in proportion to its weight and importance.

    This is priority sampling (Duffield, Lund & Thorup, 2007): sums weighted by
    ``counts * inflation`` are unbiased, and samples of parts merge into the sample
    of the whole. Repeats in different chunks draw their lots as if they were alone.
    """
    return _PrioritySampler(rate, size, weighted=True).run(data, chunk_rows)


def extend_sample(
    held: Rows, threshold: float, data: Dataset, rate: Rater, size: int
) -> tuple[Matrix, Array, float]:
    """The points, counts and threshold of the sample of `data` and of earlier rows.

    `held` is the sample of those, in which every priority is above `threshold`.
    """
    sampler = _PrioritySampler(rate, size, weighted=True)
    keys, importance = rate(held)
    old = _Pool(keys, held.weights, importance, [held.points], threshold)
    new = data.reduce(sampler.draw, sampler.join, CHUNK_ROWS)
    pool = sampler.trim(sampler.join(old, new))
    return pool.pieces[0], pool.counts, float(pool.threshold)


def _buckets(keys: Array, n_buckets: int) -> Array:
    return (keys * np.sqrt(_KEY_SCALE) % 1 * n_buckets).astype(np.intp) % n_buckets


def _bucket_sums(key: Callable[[Rows], Array], n_buckets: int, rows: Rows) -> Array:
    return np.bincount(_buckets(key(rows), n_buckets), rows.weights, n_buckets)


def _by_bucket(
    key: Callable[[Rows], Array], sums: Array, rows: Rows
) -> tuple[Array, Array]:
    keys = key(rows)
    return keys, sums[_buckets(keys, len(sums))]


def draw_distinct(data: Dataset, key: Callable[[Rows], Array], size: int) -> Sample:
    """Draw at most `size` rows with all of their repeats, wherever those lie.

    A first pass sums the weights by buckets of keys. A row is then drawn in proportion
    to its bucket's sum, which all its repeats share and which is high if they are many.
    """
    count = partial(_bucket_sums, key, _BUCKETS_PER_ROW * size)
    rate = partial(_by_bucket, key, data.reduce(count, add, CHUNK_ROWS))
    return _PrioritySampler(rate, size, weighted=False).run(data, CHUNK_ROWS)
