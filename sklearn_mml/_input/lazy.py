"""Dask collections as lazy arrays of floats. Dask is imported when one is passed."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from operator import itemgetter
from typing import Any

import numpy as np

from .._utils import Array, is_dask
from .frames import numbers_of, without_mask, without_na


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
    """Replace masked entries and pandas's missing values in a chunk by NaN."""
    chunk = without_mask(chunk)
    return without_na(chunk).astype(np.float64) if chunk.dtype.kind == "O" else chunk


def as_float_array(collection: Any, ndim: int = 2) -> Any:
    """A lazy array of numbers, in which only the number of rows may be unknown."""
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
    """Apply `encode` to each partition, for a lazy float array of the table's shape."""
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
    """The values in memory. All lazy ones among them are computed in one pass."""
    if not any(map(is_dask, values)):
        return values
    # Dask shares no work between a series and an array.
    arrays = (as_array(v) if is_dask(v) and v.ndim == 1 else v for v in values)
    return import_module("dask").compute(*arrays, traverse=False)


def _come_from_one(X: Any, other: Any) -> bool:
    """Whether a Dask frame and a lazy series derive from one frame, part for part."""
    if not (is_dask_frame(X) and is_dask(other) and hasattr(other, "index")):
        return False
    return X.npartitions == other.npartitions and not set(X.dask).isdisjoint(other.dask)


def together(X: Any, *others: Any) -> list[Any]:
    """Tie a Dask frame to the lazy series that belong to its rows, such as `y`.

    If each were computed alone, a shuffle or a merge in their graphs would run again,
    and could give each a different row order. Other input is returned as it is.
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
