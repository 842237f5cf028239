"""The values of the vMF family, and its E-step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.rows import Rows
from ..._data.source import Block
from ..._typing import Array, Matrix
from ...vmf._special import log_peak
from ..base import Components, Statistics, side_by_side, spans
from .sphere import unit_rows
from .survey import LOW_DIMENSION

# A count that is as good as none, yet safe to divide by.
_EMPTY = 1e-100


@dataclass(frozen=True)
class Resultants(Statistics):
    """Statistics: the weighted sums of the unit vectors."""

    resultant: Array


@dataclass(frozen=True)
class Directions(Components):
    """Components."""

    kappa: Array
    log_peak: Array  #: The log density at the mean.


def _with_ones(points: Array) -> Array:
    """The features ``(1, x)`` in which the log density is linear."""
    features = np.ones((1 + points.shape[1], len(points)))
    features[1:] = points.T
    return features


@dataclass
class _Cosines:
    """Either step is one matrix product per part, dense or sparse."""

    parts: Sequence[Rows]
    components: Directions
    shrink: float

    def log_joint(self, log_weights: Array) -> Array:
        _, mean, kappa, peak = self.components.arrays()
        pull = (self.shrink * kappa)[:, None] * mean
        pull = pull.reshape(len(self.parts), -1, mean.shape[1])
        constant = (log_weights + peak - kappa).reshape(len(self.parts), -1, 1)
        if self.parts[0].basis is not None:
            both = np.concatenate([constant, pull], axis=2)
            return side_by_side(
                [c @ part.features for c, part in zip(both, self.parts)]
            )
        blocks = [
            np.add((part.points @ p.T).T, c, order="C")
            for part, p, c in zip(self.parts, pull, constant)
        ]
        return side_by_side(blocks)

    def statistics(self, memberships: Array) -> Resultants:
        pairs = [
            (memberships[:, s], part) for s, part in zip(spans(self.parts), self.parts)
        ]
        if self.parts[0].basis is not None:
            sums = np.concatenate([np.dot(r, part.features.T) for r, part in pairs])
            count, resultant = sums[:, 0], sums[:, 1:]
        else:
            count = np.concatenate([r.sum(axis=1) for r, _ in pairs])
            resultant = np.concatenate([r @ part.points for r, part in pairs])
        return Resultants(np.maximum(count, _EMPTY), resultant)


class VMFDensity:
    """Evaluates vMFs on the user's rows. With `blurred`, over measurement cells."""

    def __init__(self, d: int, step: float, blurred: bool) -> None:
        self.d, self.step = d, step
        #: One minus the length of the mean of the unit vectors in a cell.
        self.blur = blurred * float(-np.expm1(-(d - 1) * step**2 / 24))

    def rows(self, points: Matrix, weights: Array) -> Rows:
        if self.d > LOW_DIMENSION:
            return Rows(points, weights)
        # Three columns take less room dense than their indices would.
        points = points.toarray() if sparse.issparse(points) else points
        return Rows(points, weights, _with_ones)

    def encode(self, block: Block) -> Rows:
        return self.rows(unit_rows(block.X), block.weights)

    def given(self, mean: Array, kappa: Array) -> Directions:
        """Components with known parameters, which cost nothing."""
        return Directions(np.zeros(len(kappa)), mean, kappa, log_peak(self.d, kappa))

    def expect(self, parts: Sequence[Rows], components: Directions) -> _Cosines:
        return _Cosines(parts, components, 1 - self.blur)
