"""The first pass over the rows: check them, count them and, if few, load them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array, Matrix
from .distinct import hash_rows, join, merge_repeats, sketch
from .source import ArraySource, Block, Source

# The search holds rows in memory up to these bounds, and a summary beyond them.
_MAX_ROWS = 20_000
_MIN_ROWS = 2_000
# Sparse rows are cheap to hold.
_MAX_SPARSE_ROWS = 100_000

#: Raises for a bad block, and otherwise says which of its rows hold information.
Screen = Callable[[Matrix], Array]


class Census(NamedTuple):
    """What one pass tells about the rows of positive weight."""

    n_rows: int  #: Rows that hold information.
    n_empty: int  #: Rows that hold none.
    total: float  #: Weight of the rows that hold information.
    hashes: Array  #: Of the distinct rows, until there are too many to hold.


def row_limit(source: Source, max_entries: int) -> int:
    """The number of rows that the search may hold."""
    most = _MAX_SPARSE_ROWS if source.row_entries < source.shape[1] else _MAX_ROWS
    return int(np.clip(max_entries / max(source.row_entries, 1), _MIN_ROWS, most))


def usable(screen: Screen, block: Block) -> Block:
    """Keep the rows that have both weight and information."""
    keep = screen(block.X) & (block.weights > 0)
    return block if keep.all() else block.take(np.flatnonzero(keep))


def _count(screen: Screen, limit: int, block: Block) -> Census:
    kept = usable(screen, block)
    n_empty = np.count_nonzero(block.weights) - len(kept.weights)
    # Two floats that differ in 53 random bits are as good as two hashes.
    keys = (hash_rows(kept.X) >> np.uint64(11)).astype(np.float64)
    total = float(kept.weights.sum())
    return Census(len(keys), int(n_empty), total, sketch(keys, limit + 1))


def _add(limit: int, a: Census, b: Census) -> Census:
    hashes = a.hashes
    if len(hashes) <= limit:
        hashes = sketch(np.concatenate([hashes, b.hashes]), limit + 1)
    return Census(a.n_rows + b.n_rows, a.n_empty + b.n_empty, a.total + b.total, hashes)


def take_census(source: Source, screen: Screen, limit: int) -> Census:
    """Check and count all rows, and the distinct ones up to beyond `limit`."""
    census = source.reduce(partial(_count, screen, limit), partial(_add, limit))
    return census or Census(0, 0, 0.0, np.empty(0))


def _distinct(screen: Screen, block: Block) -> Block:
    return merge_repeats(usable(screen, block))


def load_distinct(source: Source, screen: Screen) -> Block | None:
    """Load the distinct rows.

    Their order does not depend on that of the input, and a repeat becomes a count,
    so neither can change a single bit of the result.
    """
    return source.reduce(partial(_distinct, screen), join)


def as_source(block: Block) -> Source:
    """Offer loaded rows through the block interface."""
    return ArraySource(block.X, block.weights)
