"""Von Mises-Fisher distributions with known parameters, and their E-step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._data.rows import Rows, dense
from ..._data.source import Block
from ..._em.family import side_by_side, spans
from ..._em.protocols import FisherScores, ModeSeeking, Outlyingness
from ..._em.values import Components, Statistics
from ..._prepare.directions import LOW_DIMENSION, Bearings
from ..._prepare.sphere import DIRECTIONS, draw, unit_rows
from ..._typing import Array, Matrix, Rng
from ..._utils import EMPTY
from ...vmf._message import mean_dispersion
from ...vmf._special import log_peak, log_uniform


@dataclass(frozen=True)
class Resultants(Statistics):
    """Statistics: the weighted sums of the unit vectors."""

    resultant: Array  #: (n_components, d)


@dataclass(frozen=True)
class Directions(Components):
    """Components."""

    kappa: Array
    log_peak: Array  #: The log density at the mean.


def _with_ones(rows: Rows) -> Array:
    """The features ``(1, x)`` in which the log density is linear."""
    features = np.ones((1 + rows.points.shape[1], len(rows)))
    features[1:] = rows.points.T
    return features


@dataclass
class _Cosines:
    """Either step is one matrix product per part, dense or sparse."""

    parts: Sequence[Rows]
    components: Directions
    shrink: float

    def log_joint(self, log_weights: Array) -> Array:
        """``log w + log C(kappa) + kappa mean' x``."""
        components = self.components
        mean, kappa, peak = components.mean, components.kappa, components.log_peak
        pull = (self.shrink * kappa)[:, None] * mean
        pull = pull.reshape(len(self.parts), -1, mean.shape[1])
        constant = (log_weights + peak - kappa).reshape(len(self.parts), -1, 1)
        if self.parts[0].basis is not None:
            both = np.concatenate([constant, pull], axis=2)
            return side_by_side([c @ p.features for c, p in zip(both, self.parts)])
        blocks = [
            np.add((part.points @ p.T).T, c, order="C")
            for part, p, c in zip(self.parts, pull, constant)
        ]
        return side_by_side(blocks)

    def statistics(self, resp: Array) -> Resultants:
        return resultants(self.parts, resp)


def resultants(parts: Sequence[Rows], resp: Array) -> Resultants:
    """``sum_i r_i x_i`` for each part, under (k, n) responsibilities."""
    pairs = [(resp[:, span], part) for span, part in zip(spans(parts), parts)]
    if parts[0].basis is not None:
        sums = np.concatenate([np.dot(r, part.features.T) for r, part in pairs])
        count, resultant = sums[:, 0], sums[:, 1:]
    else:
        count = np.concatenate([r.sum(axis=1) for r, _ in pairs])
        resultant = np.concatenate([r @ part.points for r, part in pairs])
    return Resultants(np.maximum(count, EMPTY), resultant)


class VMFDensity(
    Outlyingness[Directions], ModeSeeking[Directions], FisherScores[Directions]
):
    """Evaluates vMFs at rows or, if `dequantised`, over measurement cells."""

    support = DIRECTIONS

    def __init__(
        self, d: int, step: float, dequantised: bool, ties: Bearings | None = None
    ) -> None:
        self.d, self.step, self._ties = d, step, ties if dequantised else None
        self.log_prob_empty = log_uniform(d)  # A row of zeros is any direction.
        #: One minus the length of the mean of the unit vectors in a cell.
        self.rounding = dequantised * float(-np.expm1(-(d - 1) * step**2 / 24))

    def rows(self, points: Matrix, weights: Array) -> Rows:
        if self.d > LOW_DIMENSION:
            return Rows(points, weights)
        # Three columns take less room dense than their indices would.
        points = dense(points)
        return Rows(points, weights, _with_ones)

    def encode(self, block: Block) -> Rows:
        rows = self.rows(unit_rows(block.X), block.weights)
        if self._ties is None:
            return rows
        # The mean of the unit vectors in a cell of variance v has the length e^(-v/2).
        lengths = np.exp(-self._ties.variance(rows.points) / 2)
        return self.rows(rows.points * lengths[:, None], block.weights)

    def given(self, mean: Array, kappa: Array) -> Directions:
        """Components with known parameters, which cost nothing."""
        return Directions(np.zeros(len(kappa)), mean, kappa, log_peak(self.d, kappa))

    def e_step(self, parts: Sequence[Rows], components: Directions) -> _Cosines:
        return _Cosines(parts, components, 1 - self.rounding)

    def log_prob(self, rows: Rows, components: Directions) -> Array:
        return self.e_step([rows], components).log_joint(np.zeros(len(components)))

    def sample(self, component: Directions, n: int, rng: Rng) -> Array:
        return draw(component.mean[0], component.kappa[0], n, rng)

    def log_cell_volume(self, X: Matrix) -> Array:
        return np.full(X.shape[0], (self.d - 1) * np.log(self.step))

    def column_half_deviance(self, block: Block, component: Directions) -> Array:
        """``kappa (x - mean)^2 / 2``, which adds up to ``kappa (1 - cos)``."""
        points = unit_rows(block.X)
        points = dense(points)
        return component.kappa * (points - component.mean) ** 2 / 2

    def scores(self, rows: Rows, component: Directions) -> Array:
        across = rows.points @ null_space(component.mean)
        dispersion = np.sum((rows.points - component.mean) ** 2, axis=1) / 2
        return np.c_[across, dispersion - mean_dispersion(self.d, component.kappa)]

    def half_deviance(self, rows: Rows, components: Directions) -> Array:
        return components.log_peak[:, None] - self.log_prob(rows, components)
