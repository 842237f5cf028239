"""Encoded rows that EM can pass over, whether or not they fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Protocol, TypeVar

import numpy as np

from .._typing import Array, Matrix
from .distinct import stack
from .rows import Rows
from .source import Block, Mapper, Source, fold

T = TypeVar("T")

#: The rows of a chunk, where little is computed for each.
CHUNK_ROWS = 1 << 15


class Dataset(Protocol):
    """At least one weighted row."""

    def reduce(
        self, function: Callable[[Rows], T], combine: Callable[[T, T], T], size: int
    ) -> T:
        """Combine the results for chunks of at most `size` rows, in a fixed order."""


def _listed(rows: Rows) -> list[tuple[Matrix, Array]]:
    return [(rows.points, rows.weights)]


def collect(data: Dataset) -> tuple[Matrix, Array]:
    """The points and the weights of all rows, in memory."""
    points, weights = zip(*data.reduce(_listed, add, CHUNK_ROWS))
    return stack(list(points)), np.concatenate(weights)


@dataclass(frozen=True)
class Resident:
    """Rows that were encoded once and are held in memory."""

    rows: Rows
    mapper: Mapper = map

    def reduce(
        self, function: Callable[[Rows], T], combine: Callable[[T, T], T], size: int
    ) -> T:
        return fold(self.mapper(function, self.rows.chunks(size)), combine)


def _reduce_block(
    encode: Callable[[Block], Rows],
    function: Callable[[Rows], T],
    combine: Callable[[T, T], T],
    size: int,
    block: Block,
) -> T | None:
    rows = encode(block)
    return Resident(rows).reduce(function, combine, size) if len(rows) else None


@dataclass(frozen=True)
class Streamed:
    """Rows that are read and encoded anew on every pass."""

    source: Source
    encode: Callable[[Block], Rows]

    def reduce(
        self, function: Callable[[Rows], T], combine: Callable[[T, T], T], size: int
    ) -> T:
        on_block = partial(_reduce_block, self.encode, function, combine, size)
        return self.source.reduce(on_block, combine)


@dataclass(frozen=True)
class Reweighted:
    """Another `Dataset`, with its weights multiplied."""

    data: Dataset
    factors: Callable[[Rows], Array]  #: Gives one for each row.

    def _apply(self, function: Callable[[Rows], T], rows: Rows) -> T:
        return function(rows.weighted(rows.weights * self.factors(rows)))

    def reduce(
        self, function: Callable[[Rows], T], combine: Callable[[T, T], T], size: int
    ) -> T:
        return self.data.reduce(partial(self._apply, function), combine, size)
