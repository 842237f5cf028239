"""Dask collections as lazy arrays of floats. Dask is imported when one is passed."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .._typing import Array
from .._utils import is_dask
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
    meta = type(meta)(np.empty(meta.shape), meta.index, meta.columns)
    return table.map_partitions(partial(_as_frame, encode), meta=meta).to_dask_array()


def _as_frame(encode: Callable[[Any], Array], partition: Any) -> Any:
    rows = encode(partition)
    return type(partition)(rows, partition.index, partition.columns, copy=False)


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
    return (
        import_module("dask").compute(*values, traverse=False)
        if any(map(is_dask, values))
        else values
    )


def together(X: Any, *others: Any) -> tuple[Any, ...]:
    """A Dask frame and the lazy series that go with its rows, from one computation.

    Alone, each would be shuffled or merged anew, and so come in an order of its own.
    """
    each = [X, *others]
    lazy = [i for i, one in enumerate(each) if is_dask(one) and hasattr(one, "index")]
    if (
        is_dask_frame(X)
        and len(lazy) > 1
        and len({each[i].npartitions for i in lazy}) == 1
    ):
        dd, own = import_module("dask.dataframe"), [each[i] for i in lazy]
        how = {
            "meta": empty_frame(X),
            "enforce_metadata": False,
            "align_dataframes": False,
        }
        parts = dd.map_partitions(lambda *parts: parts, *own, **how).to_delayed()
        for at, i in enumerate(lazy):
            each[i] = dd.from_delayed(
                [part[at] for part in parts], empty_frame(each[i]), verify_meta=False
            )
    return tuple(each)
