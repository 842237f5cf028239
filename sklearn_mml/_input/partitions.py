"""Work on the partitions of a Dask frame or array, with what belongs to their rows."""

from functools import partial
from importlib import import_module
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from .._utils import Array
from .frames import factorise
from .lazy import as_array, as_float_array, is_dask_frame, with_known_chunks
from .weights import check_weights, one_per_row

# A sample has about `SAMPLE_ROWS` rows, or fewer if it would exceed so many entries.
SAMPLE_ROWS, _SAMPLE_ENTRIES = 100_000, 5_000_000
# A sample takes about so many rows of each rare class from each partition.
_CLASS_ROWS = 20


def _delayed(collection: Any) -> list[Any]:
    """The partitions, each with all columns."""
    if is_dask_frame(collection):
        return list(collection.to_delayed())
    # Fused tasks would repeat work that other collections share, such as a shuffle.
    whole = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole.to_delayed(optimize_graph=False).ravel())


def _cut_like(values: Any, name: str, lengths: tuple[int, ...]) -> Any:
    """A Dask array of one value for each row, in partitions of these lengths."""
    values = one_per_row(values, name, sum(lengths))
    return as_array(values).rechunk((lengths,))


def with_column(rows: Any, values: Any, name: str) -> Any:
    """Lazy rows of floats with one more column."""
    rows = with_known_chunks(rows).rechunk({1: -1})
    column = as_float_array(_cut_like(values, name, rows.chunks[0])[:, None])
    return np.concatenate([rows, column], axis=1)


class Drawn(NamedTuple):
    """Random rows of a lazy table, in memory."""

    table: Any
    weights: Array  #: The rows' own sample weights.
    inflation: Array  #: One over the probability that each was drawn.
    y: Any


def _draw(
    rate: float, most: float, seed: int, rows: Any, weights: Array, y: Any
) -> Drawn:
    chances = np.full(len(rows), rate)
    if y is not None and len(y):
        counts = np.bincount(codes := 1 + factorise(y)[0])
        least = min(_CLASS_ROWS, most / len(counts))
        chances = np.clip(least / counts[codes], rate, 1)
    at = np.flatnonzero(np.random.default_rng(seed).random(len(rows)) < chances)
    rows = rows.iloc[at] if hasattr(rows, "iloc") else rows[at]
    return Drawn(rows, weights[at], 1 / chances[at], None if y is None else y[at])


def draw(table: Any, sample_weight: Any = None, y: Any = None) -> Drawn:
    """Sample the rows of a lazy table, with some of every value of `y`.

    Few are all kept.
    """
    table = table if is_dask_frame(table) else with_known_chunks(as_array(table), 1)
    # Dask may merge a frame's partitions differently for each use, so fix them once.
    parts, dask = _delayed(table), import_module("dask")
    lengths = dask.compute(*map(dask.delayed(len), parts))
    size = min(SAMPLE_ROWS, _SAMPLE_ENTRIES / max(table.shape[-1], 1))
    weights = import_module("dask.array").ones(sum(lengths), chunks=(lengths,))
    if sample_weight is not None:
        weights = check_weights(sample_weight, sum(lengths))
        weights = _cut_like(weights, "sample_weight", lengths)
    targets = repeat(None) if y is None else _delayed(_cut_like(y, "y", lengths))
    rates = min(size / max(sum(lengths), 1), 1), size / len(lengths)
    later = dask.delayed(partial(_draw, *rates))
    each = range(len(parts)), parts, _delayed(weights), targets
    tables, *others, ys = zip(*dask.compute(*map(later, *each)))
    if is_dask_frame(table):
        join = import_module("dask.dataframe.dispatch").concat
    else:
        join = np.ma.concatenate if np.ma.isMaskedArray(tables[0]) else np.concatenate
    weights, inflation = map(np.concatenate, others)
    y = None if y is None else np.concatenate(ys)
    return Drawn(join(list(tables)), weights, inflation, y)
