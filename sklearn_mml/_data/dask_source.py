"""Rows in a Dask array. This module is imported only when one is passed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from .._typing import Array
from .source import ArraySource, Block, fold

T = TypeVar("T")

# Results are combined in a fixed tree, so that no schedule can change their sum.
_FAN_IN = 4


def _reduce_chunk(job: tuple[Any, Any], X: Any, weights: Any, labels: Any) -> Any:
    return ArraySource(X, weights, labels).reduce(*job)


def _combine(job: tuple[Any, Any], *results: Any) -> Any:
    return fold(results, job[1])


def _map_chunk(X: Any, function: Callable[[Block], Array], like: Array) -> Array:
    return ArraySource(X).map(function, like)


def with_known_chunks(array: Any, axis: int | None = None) -> Any:
    """Find unknown chunk sizes, on one axis or all, in a copy of the array."""
    shape = array.shape if axis is None else array.shape[axis]
    return array.copy().compute_chunk_sizes() if np.isnan(shape).any() else array


class DaskSource:
    """A two-dimensional Dask array, reduced where its chunks are."""

    def __init__(self, X: Any, weights: Any = None, labels: Any = None) -> None:
        self._X = with_known_chunks(X, axis=1).rechunk({1: -1})
        self._per_row = (weights, labels)

    @property
    def shape(self) -> tuple[int, int]:
        return self._X.shape

    @property
    def row_entries(self) -> float:
        return self.shape[1]

    @cached_property
    def _chunks(self) -> list[tuple[Any, ...]]:
        """The delayed rows, weights and labels of each chunk."""
        columns = [self._X.to_delayed().ravel()]
        for values in self._per_row:
            if values is None:
                columns.append([None] * self._X.numblocks[0])
            else:
                aligned = da.asarray(values).rechunk((self._X.chunks[0],))
                columns.append(aligned.to_delayed())
        return list(zip(*columns))

    def reduce(
        self, function: Callable[[Block], T | None], combine: Callable[[T, T], T]
    ) -> T | None:
        job = dask.delayed((function, combine), traverse=False)
        level = [dask.delayed(_reduce_chunk)(job, *chunk) for chunk in self._chunks]
        while len(level) > 1:
            level = [
                dask.delayed(_combine)(job, *level[start : start + _FAN_IN])
                for start in range(0, len(level), _FAN_IN)
            ]
        return level[0].compute()

    def map(self, function: Callable[[Block], Array], like: Array) -> Any:
        return self._X.map_blocks(
            _map_chunk,
            function,
            dask.delayed(like),
            chunks=(self._X.chunks[0], *((size,) for size in like.shape[1:])),
            drop_axis=[1] if like.ndim == 1 else [],
            meta=like[:0],
        )
