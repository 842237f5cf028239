"""Hashes of rows, and samples and quantiles that do not depend on their order."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils import Array, Matrix
from .rows import CHUNK_ROWS, Dataset, OfRows, Rows, stack
from .source import Block

#: The size of a pilot sample, which guides a choice but gives no estimates.
PILOT_ROWS = 1000


def _mix(x: Array) -> Array:
    """Scramble 64-bit integers one to one, with SplitMix64's constants."""
    x = x ^ (x >> np.uint64(30))
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def hash_values(values: Array) -> Array:
    """Hash floats so that equal ones agree, and zero of either sign gives 0."""
    return _mix(np.add(values, 0.0, dtype=np.float64).view(np.uint64))


def _column_factors(n_columns: int) -> Array:
    return _mix(np.arange(1, n_columns + 1, dtype=np.uint64)) | np.uint64(1)


def hash_entries(X: Array) -> Array:
    """Hash each entry with its column. A row's hash is the sum of its entries'."""
    return hash_values(X) * _column_factors(X.shape[1])


def hash_rows(X: Matrix) -> Array:
    """Hash each row. The dense and the sparse form of a row agree."""
    factors = _column_factors(X.shape[1])
    if not sparse.issparse(X):
        return hash_values(X) @ factors
    sums = np.zeros(X.nnz + 1, dtype=np.uint64)
    np.cumsum(hash_values(X.data) * factors[X.indices], out=sums[1:])
    return np.diff(sums[X.indptr])


def hash_keys(X: Matrix) -> Array:
    """A number from 0 to 1 for each row. Only identical rows get the same one."""
    return (hash_rows(X) >> np.uint64(11)) / 2.0**53


def merge_repeats(block: Block) -> Block:
    """Keep each distinct row once, with its summed weight, in the order of its hash."""
    keys = hash_rows(block.X)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return Block(block.X[first], np.bincount(group, block.weights))


def join(*blocks: Block) -> Block:
    """The distinct rows of some blocks."""
    weights = np.concatenate([block.weights for block in blocks])
    return merge_repeats(Block(stack([block.X for block in blocks]), weights))


# A row's pseudo-random number is the fractional part of its key times this. The factor
# is small enough that rounding error in a key hardly changes that number.
_KEY_SCALE = 104729.0
_BUCKETS_PER_ROW = 4

#: Maps rows to their keys, which only identical rows share, and their importances.
Rater = Callable[[Rows], tuple[Array, Array]]


class Sample(NamedTuple):
    """Distinct rows, drawn with known probabilities."""

    points: Matrix
    counts: Array  #: The weight of each row itself.
    inflation: Array  #: One over the probability that it was drawn.

    @property
    def mean_inflation(self) -> float:
        """The number of rows of the whole data that one unit of
        `weights` stands for.
        """
        return float(np.average(self.inflation, weights=self.counts * self.inflation))

    @property
    def weights(self) -> Array:
        """Weights that are unbiased for the rows' shares, and sum to
        the sample's size.
        """
        return self.counts * self.inflation / self.mean_inflation


def mixed_keys(points: Array) -> Array:
    """A key for each standardised point, so that units and origin do not change it."""
    mix = np.sqrt(np.arange(points.shape[1]) + np.pi) % 1 + 0.5
    return np.einsum("ij,j->i", np.where(np.isnan(points), np.sqrt(7), points), mix)


class _Pool(NamedTuple):
    """The rows of highest priority so far. Their points are gathered lazily."""

    keys: Array
    counts: Array
    importance: Array
    pieces: list[Matrix]
    threshold: float


@dataclass(frozen=True)
class Sampler:
    """Draws at most `size` rows, each in proportion to its weight and importance.

    This is priority sampling (Duffield, Lund & Thorup, 2007): sums weighted by
    ``counts * inflation`` are unbiased, and samples of parts merge into the sample of
    the whole. Repeats of a row that lie in different chunks get their priority from
    their own chunk's weight alone.
    """

    rate: Rater
    size: int
    #: Whether a row's own weight multiplies its importance.
    weighted: bool = True

    def _odds(self, pool: _Pool) -> Array:
        return pool.importance * pool.counts if self.weighted else pool.importance

    def _priority(self, pool: _Pool) -> Array:
        return self._odds(pool) / np.maximum((pool.keys * _KEY_SCALE) % 1, 1e-12)

    def trim(self, pool: _Pool) -> _Pool:
        """Merge repeats, and keep the `size` rows of highest priority."""
        found = np.unique(pool.keys, return_index=True, return_inverse=True)
        keys, first, group = found
        counts, importance = np.bincount(group, pool.counts), pool.importance[first]
        priority = self._priority(_Pool(keys, counts, importance, [], 0.0))
        threshold, rank = pool.threshold, -self.size - 1
        if len(keys) > self.size:
            threshold = max(threshold, np.partition(priority, rank)[rank])
        keep = priority > threshold
        points = stack(pool.pieces)[first[keep]]
        return _Pool(keys[keep], counts[keep], importance[keep], [points], threshold)

    def pool(self, rows: Rows, threshold: float = 0.0) -> _Pool:
        """The sample of some rows, among those whose priority exceeds a `threshold`."""
        keys, importance = self.rate(rows)
        pool = _Pool(keys, rows.weights, importance, [rows.points], threshold)
        return self.trim(pool)

    def join(self, a: _Pool, b: _Pool) -> _Pool:
        """Merge the pools of two sets of rows.

        The result may exceed `size` by a quarter.
        """
        threshold = max(a.threshold, b.threshold)
        keep = np.flatnonzero(self._priority(b) > threshold)
        keys, counts, importance = (np.append(x, y[keep]) for x, y in zip(a[:3], b[:3]))
        pieces = [*a.pieces, stack(b.pieces)[keep]]
        pool = _Pool(keys, counts, importance, pieces, threshold)
        return self.trim(pool) if len(keys) > 1.25 * self.size else pool

    def draw(self, data: Dataset, chunk_rows: int = CHUNK_ROWS) -> Sample:
        pool = self.trim(data.reduce(self.pool, self.join, chunk_rows))
        inflation = np.maximum(pool.threshold / self._odds(pool), 1)
        return Sample(pool.pieces[0], pool.counts, inflation)


def draw_distinct(data: Dataset, key: OfRows, size: int) -> Sample:
    """Draw at most `size` rows with all of their repeats, wherever those lie.

    A first pass sums the weights in buckets of keys. Each row is then drawn in
    proportion to the sum of its bucket. All repeats of a row share that sum, so they
    are drawn together, and a row with many repeats is likely to be drawn.
    """
    n = _BUCKETS_PER_ROW * size

    def bucket(keys: Array) -> Array:
        return (keys * np.sqrt(_KEY_SCALE) % 1 * n).astype(np.intp) % n

    def count(rows: Rows) -> Array:
        return np.bincount(bucket(key(rows)), rows.weights, n)

    sums = data.reduce(count, add, CHUNK_ROWS)
    sampler = Sampler(lambda rows: (keys := key(rows), sums[bucket(keys)]), size, False)
    return sampler.draw(data)


def quantile(values: Array, weights: Array, share: float) -> float:
    """The least value that has a `share` of the weight at or below it."""
    order = np.argsort(values)
    ranks = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(ranks, share * ranks[-1])]])
