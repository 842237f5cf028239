"""Weighted rows, in the coordinates that a family works in."""

from __future__ import annotations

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


@dataclass(eq=False)
class Rows:
    """Rows and their counts. Nothing changes them once they are made."""

    points: Matrix
    weights: Array
    #: (n_statistics, n) sufficient statistics, where the family precomputes them.
    features: Array | None = None
    #: Whether `points` may hold NaN.
    incomplete: bool = False
    _chunks: dict[int, list[Rows]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the caches behind when sent to a worker."""
        return Rows, (self.points, self.weights, self.features, self.incomplete)

    def take(self, index: Array) -> Rows:
        """Copy the rows at the given positions."""
        features = None if self.features is None else self.features.take(index, axis=1)
        dense = isinstance(self.points, np.ndarray)
        points = self.points.take(index, axis=0) if dense else self.points[index]
        return Rows(points, self.weights[index], features, self.incomplete)

    def weighted(self, weights: Array) -> Rows:
        """The same rows with other counts."""
        return replace(self, weights=weights)

    def chunks(self, at_most: int) -> list[Rows]:
        """Cut into consecutive pieces, which are kept for the next pass."""
        if len(self) <= at_most:
            return [self]
        size = 1 << (at_most.bit_length() - 1)
        if size not in self._chunks:
            cuts = [slice(start, start + size) for start in range(0, len(self), size)]
            self._chunks = {size: [self._slice(cut) for cut in cuts]}
        return self._chunks[size]

    def _slice(self, cut: slice) -> Rows:
        features = None if self.features is None else self.features[:, cut]
        return Rows(self.points[cut], self.weights[cut], features, self.incomplete)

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
