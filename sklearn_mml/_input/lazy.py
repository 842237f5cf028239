"""Dask collections: as lazy arrays of floats, and as samples in memory.

Dask is imported only when one of its collections is passed.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .._utils import is_dask
from .frames import factorise, numbers_of, without_mask, without_na
from .weights import check_weights, one_per_row


def is_dask_frame(X: Any) -> bool:
    return is_dask(X) and hasattr(X, "columns")


def with_known_chunks(array: Any, axis: int | None = None) -> Any:
    """Find unknown chunk sizes, on one axis or all, in a copy of the array."""
    shape = array.shape if axis is None else array.shape[axis]
    return array.copy().compute_chunk_sizes() if np.isnan(shape).any() else array


def as_array(collection: Any) -> Any:
    """The Dask array in a Dask frame, a series or an xarray."""
    if hasattr(collection, "to_dask_array"):
        return collection.to_dask_array()
    return import_module("dask.array").asanyarray(collection)


def _floats(chunk: Any) -> Array:
    """NaN wherever an entry is masked or one of pandas's missing values."""
    chunk = without_mask(chunk)
    return without_na(chunk).astype(np.float64) if chunk.dtype.kind == "O" else chunk


def as_float_array(collection: Any, ndim: int = 2) -> Any:
    """An array of numbers, whose shape is known but for its length."""
    array = as_array(collection)
    if array.ndim != ndim or array.dtype.kind not in "biufO":
        raise ValueError(
            f"Expected a {ndim}D array of real numbers, got a {array.ndim}D Dask array "
            f"of {array.dtype}. Reshape or convert it."
        )
    array = with_known_chunks(array, axis=1) if ndim == 2 else array
    dtype = np.float64 if array.dtype.kind == "O" else array.dtype
    return array.map_blocks(_floats, meta=np.empty((0,) * ndim, dtype))


def empty_frame(frame: Any) -> Any:
    """A frame in memory with the names and the dtypes of a Dask frame."""
    return import_module("dask.dataframe.utils").make_meta(frame)


def rows_of(encode: Callable[[Any], Array], table: Any) -> Any:
    """The lazy floats that `encode` gives for each partition, in as many columns."""
    if not is_dask_frame(table):
        return table.rechunk({1: -1}).map_blocks(encode, meta=np.empty((0, 0)))
    meta = empty_frame(table)
    frame: Any = partial(meta.__class__, columns=meta.columns, dtype=float, copy=False)
    rows = table.map_partitions(lambda p: frame(encode(p), p.index), meta=frame())
    return rows.to_dask_array()


def _floats_of(partition: Any) -> Array:
    return np.asarray(without_na(np.asarray(numbers_of(partition))), dtype=np.float64)


def frame_as_float_array(frame: Any) -> Any:
    """The rows of a Dask frame. Dates are refused at once, and text when it is read."""
    numbers_of(empty_frame(frame))
    return rows_of(_floats_of, frame)


def take(values: Array, positions: Any) -> Any:
    """The values at some positions, lazily if those are lazy."""
    if is_dask(positions):
        return positions.map_blocks(values.take, meta=values[:0])
    return values.take(positions)


def computed(*values: Any) -> tuple[Any, ...]:
    """Values in memory. Those that are lazy are computed in one pass."""
    if not any(map(is_dask, values)):
        return values
    # Dask shares no work between a series and an array.
    arrays = (as_array(v) if is_dask(v) and v.ndim == 1 else v for v in values)
    return import_module("dask").compute(*arrays, traverse=False)


def _come_from_one(X: Any, other: Any) -> bool:
    """Whether a Dask frame and a lazy series share tasks, and have like partitions."""
    if not (is_dask_frame(X) and is_dask(other) and hasattr(other, "index")):
        return False
    return X.npartitions == other.npartitions and not set(X.dask).isdisjoint(other.dask)


def together(X: Any, *others: Any) -> list[Any]:
    """A Dask frame and the lazy series that go with its rows, from one computation.

    Alone, each would be shuffled or merged anew, and so come in an order of its own.
    """
    each = [X, *others]
    if kin := [i for i, other in enumerate(others, 1) if _come_from_one(X, other)]:
        how = {"enforce_metadata": False, "align_dataframes": False}
        series = [each[i] for i in kin]
        tuples = X.map_partitions(lambda *p: p, *series, meta=empty_frame(X), **how)
        for at, i in enumerate([0, *kin]):
            meta = empty_frame(each[i])
            each[i] = tuples.map_partitions(itemgetter(at), meta=meta, **how)
    return each


# A sample has about so many rows, or fewer if they would exceed so many entries.
SAMPLE_ROWS, _SAMPLE_ENTRIES = 100_000, 5_000_000
# It has about so many rows of a rare class from each partition.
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
    weights: Array  #: Their own.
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
    """Take all rows if they are few. Otherwise sample them, and each value of `y`."""
    table = table if is_dask_frame(table) else with_known_chunks(as_array(table), 1)
    # Dask may join a frame's partitions, and not alike for every use of it.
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
