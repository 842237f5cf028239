"""Weighted rows, in the coordinates that a family works in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Matrix


class Gaps(NamedTuple):
    """The rows that lack the same number ``m`` of entries."""

    rows: Array  #: (n,) their positions.
    columns: Array  #: (n_patterns, m) the distinct sets of missing columns.
    pattern: Array  #: (n,) the set that each row lacks.


def _select(array: Matrix, index: Array | slice, axis: int) -> Matrix:
    # Where it applies, `take` is several times as fast as indexing.
    if isinstance(array, np.ndarray) and isinstance(index, np.ndarray):
        return array.take(index, axis=axis)
    return array[:, index] if axis else array[index]


@dataclass(eq=False)
class Rows:
    """Rows and their counts. Nothing changes them once they are made."""

    points: Matrix
    weights: Array
    #: The `features`, or a function that makes them from the points, which is quicker
    #: than copying them out of order. None if the family works without.
    basis: Array | Callable[[Array], Array] | None = None
    #: Whether `points` may hold NaN.
    incomplete: bool = False
    _made: list[Array] = field(default_factory=list, init=False)
    _chunks: dict[int, list[Rows]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the caches behind when sent to a worker."""
        return Rows, (self.points, self.weights, self.basis, self.incomplete)

    @property
    def features(self) -> Array:
        """The (n_statistics, n) sufficient statistics, made on first use."""
        if not self._made:
            assert self.basis is not None
            basis = self.basis
            self._made.append(basis(self.points) if callable(basis) else basis)
        return self._made[0]

    def take(self, index: Array | slice) -> Rows:
        """The rows at the given positions."""
        basis = self.basis
        if isinstance(basis, np.ndarray):
            basis = _select(basis, index, axis=1)
        points = _select(self.points, index, axis=0)
        return Rows(points, self.weights[index], basis, self.incomplete)

    def weighted(self, weights: Array) -> Rows:
        """The same rows with other counts."""
        rows = replace(self, weights=weights)
        rows._made = self._made
        return rows

    def chunks(self, at_most: int) -> list[Rows]:
        """Cut into consecutive pieces, which are kept for the next pass."""
        if len(self) <= at_most:
            return [self]
        size = 1 << (at_most.bit_length() - 1)
        if size not in self._chunks:
            cuts = [slice(start, start + size) for start in range(0, len(self), size)]
            self._chunks = {size: [self.take(cut) for cut in cuts]}
        return self._chunks[size]

    @cached_property
    def gaps(self) -> list[Gaps]:
        """The incomplete rows, grouped so that each group is one array operation."""
        missing = np.isnan(self.points)
        counts = missing.sum(axis=1)
        groups = []
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            bits = np.packbits(missing[rows], axis=1)
            keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
            _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
            columns = np.nonzero(missing[rows[first]])[1].reshape(-1, count)
            groups.append(Gaps(rows, columns, pattern))
        return groups
