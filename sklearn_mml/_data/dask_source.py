"""Rows in a Dask array. This module is imported only when one is passed."""

import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from sklearn.utils import gen_batches

from .._utils import Array
from .source import ArraySource, Block, Combine, Source, fold

# Results are combined in a fixed tree, so that no schedule can change their sum.
_FAN_IN = 4


class DaskSource(Source):
    """A Dask array with a known number of columns, reduced where its chunks are."""

    def __init__(self, X: Any, weights: Any = None, labels: Any = None) -> None:
        self._X = X.rechunk({1: -1})
        self.shape, self.row_entries = X.shape, X.shape[1]
        # Pairs of an array and its index, as `blockwise` takes them.
        self._arrays = [self._X, "ij"]
        for values in (weights, labels):
            if values is None:
                self._arrays += [None, None]
            else:
                self._arrays += [da.asarray(values).rechunk((X.chunks[0],)), "i"]

    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        # As a blockwise operation this is fused with whatever makes the chunks, so
        # that they are never sent from one worker to another.
        results = da.blockwise(
            lambda *chunk: ArraySource(*chunk).reduce(function, combine),
            "ij",
            *self._arrays,
            name=(name := f"mml-pass-{uuid.uuid4().hex}"),
            align_arrays=False,
            meta=np.empty((0, 0), dtype=object),
        )
        pending = list(results.to_delayed().ravel())
        join = dask.delayed(lambda *each: fold(each, combine), name=f"{name}-join")
        while len(pending) > 1:
            batches = gen_batches(len(pending), _FAN_IN)
            pending = [join(*pending[batch]) for batch in batches]
        return pending[0].compute()

    def map(self, function: Callable[[Block], Array], like: Array) -> Any:
        return self._X.map_blocks(
            lambda chunk: ArraySource(chunk).map(function, like),
            chunks=(self._X.chunks[0], *((size,) for size in like.shape[1:])),
            drop_axis=[1] if like.ndim == 1 else [],
            meta=like[:0],
        )
