"""The user's rows, read a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._utils import Array, Matrix

#: Works like the built-in `map`, perhaps on several threads.
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
#: Joins the results for two sets of rows into that for their union.
Combine: TypeAlias = Callable[[Any, Any], Any]

# A block is small enough to stay in cache through several operations.
_BLOCK_ENTRIES = 1 << 19
# With fewer rows, the work on each block's columns would grow with their square.
_BLOCK_ROWS = 128, 1 << 15


class Block(NamedTuple):
    """Rows as float64, with their weights and any ``init_labels``."""

    X: Matrix
    weights: Array
    labels: Array | None = None

    def take(self, index: Array | slice) -> "Block":
        """Select rows by position or by mask."""
        labels = None if self.labels is None else self.labels[index]
        return Block(self.X[index], self.weights[index], labels)

    def counted(self) -> "Block":
        """Drop the rows of zero weight."""
        return self if self.weights.all() else self.take(np.flatnonzero(self.weights))


#: Gives the (n_components, n_samples) responsibilities of a block's rows.
Partition = Callable[[Block], Array]


class Source(ABC):
    """Rows that can be read any number of times, but perhaps not all at once."""

    shape: tuple[int, int]
    row_entries: float  #: The mean number of values that are stored for a row.

    @abstractmethod
    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        """Apply `function` to each block, and `combine` the results in a fixed order.

        Results that are None are skipped. If all are None, so is the outcome.
        """

    @abstractmethod
    def map(self, function: Callable[[Block], Array], like: Array) -> Any:
        """Stack one result per row, with the dtype and trailing shape of `like`."""


def fold(results: Iterable[Any], combine: Combine) -> Any:
    """Combine results from left to right, skipping None."""
    present = (result for result in results if result is not None)
    first = next(present, None)
    return None if first is None else reduce(combine, present, first)


@dataclass
class ArraySource(Source):
    """An array, memory map or CSR matrix. It is never copied or converted whole."""

    X: Matrix
    weights: Array | None = None
    labels: Array | None = None
    mapper: Mapper = map

    def __post_init__(self) -> None:
        self.shape = self.X.shape
        self.row_entries = self.X.size / max(self.shape[0], 1)
        size = int(np.clip(_BLOCK_ENTRIES / max(self.row_entries, 1), *_BLOCK_ROWS))
        self._cuts = [slice(at, at + size) for at in range(0, self.shape[0], size)]

    def _read(self, cut: slice) -> Block:
        if sparse.issparse(self.X):
            X = sparse.csr_array(self.X[cut], dtype=np.float64, copy=True)
            X.sum_duplicates()
            X.eliminate_zeros()
        else:
            X = np.ascontiguousarray(self.X[cut], dtype=np.float64)
        weights = np.ones(X.shape[0]) if self.weights is None else self.weights[cut]
        labels = None if self.labels is None else self.labels[cut]
        return Block(X, np.asarray(weights, dtype=np.float64), labels)

    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        results = self.mapper(lambda cut: function(self._read(cut)), self._cuts)
        return fold(results, combine)

    def map(self, function: Callable[[Block], Array], like: Array) -> Array:
        out = np.empty((self.shape[0], *like.shape[1:]), dtype=like.dtype)
        results = self.mapper(lambda cut: function(self._read(cut)), self._cuts)
        for cut, result in zip(self._cuts, results):
            out[cut] = result
        return out


class Changed(Source):
    """Another source, whose blocks are changed as they are read.

    The functions that it hands to the inner source may be sent to Dask workers. So no
    function of blocks may refer to an object that holds all the rows.
    """

    def __init__(self, source: Source, change: Callable[[Block], Block]) -> None:
        self.source, self.change = source, change
        self.shape, self.row_entries = source.shape, source.row_entries

    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        change = self.change
        return self.source.reduce(lambda block: function(change(block)), combine)

    def map(self, function: Callable[[Block], Array], like: Array) -> Any:
        change = self.change
        return self.source.map(lambda block: function(change(block)), like)
