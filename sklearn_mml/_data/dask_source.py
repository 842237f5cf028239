"""Rows in a Dask array. This module is imported only when one is passed."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from .._typing import Array
from .source import ArraySource, Block, Combine, fold

T = TypeVar("T")

# Results are combined in a fixed tree, so that no schedule can change their sum.
_FAN_IN = 4


def _reduce_chunk(
    function: Any, combine: Any, X: Any, weights: Any, labels: Any
) -> Any:
    return ArraySource(X, weights, labels).reduce(function, combine)


def _combine(combine: Any, *results: Any) -> Any:
    return fold(results, combine)


def _map_chunk(X: Any, function: Callable[[Block], Array], like: Array) -> Array:
    return ArraySource(X).map(function, like)


class DaskSource:
    """A Dask array with a known number of columns, reduced where its chunks are."""

    def __init__(self, X: Any, weights: Any = None, labels: Any = None) -> None:
        self._X = X.rechunk({1: -1})
        # Pairs of an array and its index, as `blockwise` takes them.
        self._per_row: list[Any] = []
        for values in (weights, labels):
            if values is None:
                self._per_row += [None, None]
            else:
                self._per_row += [da.asarray(values).rechunk((self._X.chunks[0],)), "i"]

    @property
    def shape(self) -> tuple[int, int]:
        return self._X.shape

    @property
    def row_entries(self) -> float:
        return self.shape[1]

    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        # As a blockwise operation this is fused with whatever makes the chunks, so
        # that they are never sent from one worker to another.
        results = da.blockwise(
            partial(_reduce_chunk, function, combine),
            "ij",
            self._X,
            "ij",
            *self._per_row,
            name=f"mml-pass-{uuid.uuid4().hex}",
            align_arrays=False,
            meta=np.empty((0, 0), dtype=object),
        )
        level = list(results.to_delayed().ravel())
        join = dask.delayed(
            partial(_combine, combine), name=f"mml-join-{uuid.uuid4().hex}"
        )
        while len(level) > 1:
            level = [
                join(*level[start : start + _FAN_IN])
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
