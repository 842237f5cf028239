"""Summarise rows on a line or a surface by the sums within the bins of a quadtree."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils import Array
from .rows import CHUNK_ROWS, Dataset, Rows

# The depth of the quadtree, and the most leaves that a pass keeps.
_DEPTH = 24
_MAX_LEAVES = 1 << 18

#: Gives each row's (n, 1 or 2) position in the unit square and its (m, n) features.
Chart = Callable[[Rows], tuple[Array, Array]]


class _Leaves(NamedTuple):
    keys: Array  #: Sorted Morton codes, so that a bin's descendants are adjacent.
    sums: Array  #: (1 + m, n) weights, then weighted features.
    n_axes: int
    shift: int  #: Low bits of the keys that have been cleared.


def _morton(position: Array) -> Array:
    """Interleave the bits of the coordinates."""
    index = np.minimum(position * (1 << _DEPTH), (1 << _DEPTH) - 1).astype(np.int64)
    if position.shape[1] == 1:
        return index[:, 0]
    for width in (16, 8, 4, 2, 1):
        mask = ((1 << 64) - 1) // ((1 << width) + 1)
        index = (index | (index << width)) & mask
    return index[:, 0] << 1 | index[:, 1]


def _collect(keys: Array, sums: Array, n_axes: int, shift: int) -> _Leaves:
    """Add up the sums of equal keys, coarsening the tree until few
    enough leaves remain.
    """
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    change = keys[1:] ^ keys[:-1]
    while np.count_nonzero(change >> shift) >= _MAX_LEAVES:
        shift += n_axes
    starts = np.flatnonzero(np.concatenate([[1], change >> shift]))
    sums = np.add.reduceat(sums.take(order, axis=1), starts, axis=1)
    return _Leaves(keys[starts] >> shift << shift, sums, n_axes, shift)


def _leaves(chart: Chart, rows: Rows) -> _Leaves:
    position, features = chart(rows)
    sums = np.vstack([rows.weights, features * rows.weights])
    return _collect(_morton(position), sums, position.shape[1], 0)


def _join(a: _Leaves, b: _Leaves) -> _Leaves:
    keys, sums = np.concatenate([a.keys, b.keys]), np.hstack([a.sums, b.sums])
    return _collect(keys, sums, a.n_axes, max(a.shift, b.shift))


def summarise_bins(data: Dataset, chart: Chart, n_bins: int) -> tuple[Array, Array]:
    """Return the weights and mean features of at most `n_bins` bins.

    A bin is divided while its weight times its squared width is large. That keeps
    the detail of dense regions, and still gives a small, distant group its own bins.
    """
    keys, sums, n_axes, _ = data.reduce(partial(_leaves, chart), _join, CHUNK_ROWS)
    starts = np.arange(len(keys))
    if len(keys) > n_bins:
        # For each two adjacent leaves, find the smallest bin that holds both.
        depth = -(-np.frexp(keys[1:] ^ keys[:-1])[1].astype(np.int64) // n_axes)
        first = keys[1:] >> (depth * n_axes) << (depth * n_axes)
        bounds = np.searchsorted(keys, [first, first + (1 << (depth * n_axes))])
        before = np.concatenate([[0], np.cumsum(sums[0])])
        distortion = (before[bounds[1]] - before[bounds[0]]) * 4.0**depth
        threshold = np.partition(distortion, -n_bins)[-n_bins]
        starts = np.flatnonzero(np.concatenate([[True], distortion > threshold]))
    sums = np.add.reduceat(sums, starts, axis=1)
    return sums[0], sums[1:] / sums[0]
