"""Encoded rows, and the data sets that EM passes over, in memory or streamed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._utils import Array, Matrix
from .source import Block, Combine, Mapper, Source, fold

T = TypeVar("T")


def stack(pieces: list[Matrix]) -> Matrix:
    """Stack dense or sparse pieces of rows vertically."""
    if sparse.issparse(pieces[0]):
        return sparse.csr_array(sparse.vstack(pieces, format="csr"))
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def dense(X: Matrix) -> Array:
    return X.toarray() if sparse.issparse(X) else X


def _select(array: Matrix, index: Array | slice, axis: int) -> Matrix:
    # On dense arrays, `take` is several times as fast as indexing.
    if isinstance(array, np.ndarray) and isinstance(index, np.ndarray):
        return array.take(index, axis=axis)
    return array[:, index] if axis else array[index]


@dataclass(eq=False)
class Rows:
    """Rows in a family's coordinates, with their weights. Treat them as immutable."""

    points: Matrix  #: (n_samples, n_features)
    weights: Array  #: (n_samples,)
    #: The `features` array, or a function that computes it from these rows. Computing
    #: is quicker than copying a subset out of order. None if the family needs no
    #: features.
    basis: Array | Callable[[Rows], Array] | None = None
    #: Whether `points` may hold NaN.
    incomplete: bool = False
    #: (n_samples, n_features) the variance of each entry's cell, beyond its column's.
    tie_variance: Matrix = None
    #: For a product of families, the rows of each.
    factors: tuple[Rows, ...] = ()
    #: Cached results that depend only on `points`. A reweighted copy shares this cache.
    _of_points: dict[str, Any] = field(default_factory=dict, kw_only=True)
    _chunks: list[Rows] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return len(self.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the rows without their caches, as when they are sent to a worker."""
        return Rows, tuple(getattr(self, f.name) for f in fields(self)[:-2])

    @property
    def features(self) -> Matrix:
        """The (n_statistics, n_samples) values in which the log density is linear."""
        basis = self.basis
        assert basis is not None
        if isinstance(basis, np.ndarray):
            return basis
        return self.derived("features", lambda: basis(self))

    def derived(self, name: str, make: Callable[[], T]) -> T:
        """Return ``make()``, which depends only on `points`, and cache it under `name`.

        Two threads may both compute it, which does no harm.
        """
        if name not in self._of_points:
            self._of_points[name] = make()
        return self._of_points[name]

    def take(self, index: Array | slice) -> Rows:
        """The rows at the given positions."""
        basis = self.basis
        if isinstance(basis, np.ndarray):
            basis = _select(basis, index, axis=1)
        points = _select(self.points, index, axis=0)
        ties = self.tie_variance
        ties = None if ties is None else _select(ties, index, axis=0)
        factors = tuple(factor.take(index) for factor in self.factors)
        return Rows(points, self.weights[index], basis, self.incomplete, ties, factors)

    def weighted(self, weights: Array) -> Rows:
        """The same rows with other weights."""
        factors = tuple(factor.weighted(weights) for factor in self.factors)
        return replace(self, weights=weights, factors=factors)

    def chunks(self, at_most: int) -> list[Rows]:
        """Split into consecutive chunks, which are cached for the next pass."""
        if len(self) <= at_most:
            return [self]
        size, kept = 1 << (at_most.bit_length() - 1), self._chunks
        if not kept or len(kept[0]) != size:
            self._chunks = kept = list(map(self.take, gen_batches(len(self), size)))
        return kept


def distinct_patterns(points: Array) -> tuple[Array, Array]:
    """Return the first row that has each pattern of gaps, and each row's pattern."""
    bits = np.packbits(np.isnan(points), axis=1)
    keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


#: The size of a chunk, for passes that compute little for each row.
CHUNK_ROWS = 1 << 15
#: A function that a pass applies to each chunk.
OfRows: TypeAlias = Callable[[Rows], Any]


@dataclass(frozen=True)
class Resident:
    """Rows that were encoded once and are held in memory."""

    rows: Rows
    mapper: Mapper = map

    def reduce(self, function: OfRows, combine: Combine, size: int) -> Any:
        """Combine the results for chunks of at most `size` rows, in a fixed order."""
        return fold(self.mapper(function, self.rows.chunks(size)), combine)


@dataclass(frozen=True)
class Streamed:
    """Rows that are read and encoded anew on every pass."""

    source: Source
    encode: Callable[[Block], Rows]

    def reduce(self, function: OfRows, combine: Combine, size: int) -> Any:
        encode = self.encode

        def on_block(block: Block) -> Any:
            rows = encode(block)
            return Resident(rows).reduce(function, combine, size) if len(rows) else None

        return self.source.reduce(on_block, combine)


#: The rows that EM passes over. There is always at least one.
Dataset: TypeAlias = Resident | Streamed
