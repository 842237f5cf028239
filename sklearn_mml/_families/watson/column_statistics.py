"""Measure a set of axes, by way of one direction that stands for each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.adjacency import Adjacency
from ..._data.evidence import Evidence
from ..._data.rows import Rows
from ..._data.source import Block, Changed
from ..._data.training import TrainingData
from ..._typing import Array
from ..vmf.cells import SAME_ANGLE
from ..vmf.column_statistics import (
    FINEST_STEP,
    DirectionStatistics,
    describe_directions,
)
from ..vmf.sphere import facing, unit_rows


def doubled(points: Array) -> Array:
    """Double the angles of points in a plane, so that opposite ones coincide."""
    x, y = points.T
    return np.column_stack([x * x - y * y, 2 * x * y])


def folded(pole: Array, X: Array) -> Array:
    """Unit vectors along the rows, in the hemisphere about `pole`."""
    return facing(unit_rows(X), pole)


def _scatter(block: Block) -> Array:
    """``sum_i w_i x_i x_i'`` over the unit rows, of shape (d, d)."""
    points = unit_rows(block.X)
    return points.T * block.weights @ points


def _as_directions(pole: Array, block: Block) -> Block:
    points = folded(pole, block.X)
    return block._replace(X=doubled(points) if len(pole) == 2 else points)


def _on_doubled(function: Callable[[Rows], Array], rows: Rows) -> Array:
    return function(Rows(doubled(rows.points), rows.weights))


def _doubled_adjacency(
    adjacency: Adjacency, points: Array
) -> Callable[[Rows], Array] | None:
    function = adjacency(doubled(points))
    return function and partial(_on_doubled, function)


class AxisStatistics(NamedTuple):
    """Facts about the axes that turn with them, whatever their signs."""

    frame: Array  #: The (d, d) principal axes, as columns, narrowest first.
    #: Of the rows folded about the widest. In a plane, its ties are of doubled angles.
    directions: DirectionStatistics
    is_flat: bool  #: Whether all lie in one plane, up to the error of float32.


def describe_axes(
    data: TrainingData, resolution: float | None
) -> tuple[AxisStatistics, Evidence]:
    """Describe the axes and their ties, and count the evidence in them."""
    source = data.cheapest
    scatters, frame = np.linalg.eigh(source.reduce(_scatter, np.add))
    directions = Changed(source, partial(_as_directions, frame[:, -1]))
    found, evidence = describe_directions(data, resolution, directions)
    if len(frame) == 2:
        found = found._replace(
            step=resolution or max(found.step / 2, FINEST_STEP),
            adjacency=partial(_doubled_adjacency, found.adjacency),
        )
    is_flat = scatters[0] < SAME_ANGLE**2 * data.total
    return AxisStatistics(frame, found, is_flat), evidence
