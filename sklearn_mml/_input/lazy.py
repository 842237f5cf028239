"""Dask collections as lazy arrays of floats. Dask is imported when one is passed."""

from importlib import import_module
from typing import Any

import numpy as np

from .._typing import Array
from .frames import numbers_of, without_mask, without_na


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


def _partition_floats(partition: Any) -> Any:
    numbers = numbers_of(partition)
    if numbers is partition:
        return partition.astype(np.float64)
    return type(partition)(numbers, partition.index, partition.columns)


def frame_as_float_array(frame: Any) -> Any:
    """The rows of a Dask frame. Dates are refused at once, and text when it is read."""
    meta = _partition_floats(empty_frame(frame))
    return as_float_array(frame.map_partitions(_partition_floats, meta=meta))
