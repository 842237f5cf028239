"""Measure columns of angles: where to cut each circle, its step, ties and copies."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.adjacency import Adjacency, along_columns
from ..._data.evidence import Evidence
from ..._data.grid import find_step
from ..._data.rows import Rows, Streamed
from ..._data.sample import draw_distinct, mixed_keys
from ..._data.source import Block
from ..._data.ties import Tally, Ties, find_ties
from ..._data.training import NUMBERS, TrainingData
from ..._typing import Array
from ..gaussian.cells import reaches
from ..gaussian.column_statistics import check_observed
from ..vmf.cells import COARSEST_STEP, SAME_ANGLE
from ..vmf.column_statistics import FINEST_STEP

TURN = 2 * np.pi
# A cut lies this far past the opposite of the mean, where symmetric data has a value.
_PAST_OPPOSITE = np.sqrt(2) / 1000


class Circles(NamedTuple):
    """How the columns are read. All angles but the user's are in radians."""

    to_radians: float  #: The radians in one of the user's units.
    origins: Array  #: (n_features,) where each circle is cut.
    steps: Array  #: (n_features,)
    ties: tuple[Ties, ...] = ()  #: Those of each column, or none at all.

    def unwrapped(self, X: Array) -> Array:
        """The user's angles, within one turn above the `origins`."""
        angles = X * self.to_radians
        angles -= TURN * np.floor((angles - self.origins) / TURN)
        return angles.clip(self.origins, self.origins + TURN)  # Huge ones are inexact.


class AngleStatistics(NamedTuple):
    """Facts about the angles that do not depend on their zeros."""

    circles: Circles
    total: float
    observed: Array  #: (n_features,) the weights of the entries present.
    centres: Array  #: (n_features,) the mean angles.
    constant: Array  #: Marks the columns that have a single value.
    largest: float  #: The greatest size of an angle, in radians.
    signed: Array  #: Marks the columns that have a negative angle.
    adjacency: Adjacency


def _sums(to_radians: float, block: Block) -> tuple[Array, Array]:
    """Sums and maxima, of the shapes (3, n_features) and (2, n_features)."""
    rows = NUMBERS.rows(block)
    known, angles = ~np.isnan(rows.points), np.nan_to_num(rows.points * to_radians)
    sums = [rows.weights @ (known * x) for x in (1, np.cos(angles), np.sin(angles))]
    return np.array(sums), np.array([angles, -angles]).max(axis=1, initial=0)


def _add(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return a[0] + b[0], np.maximum(a[1], b[1])


def _unwrapped_rows(circles: Circles, block: Block) -> Rows:
    rows = NUMBERS.rows(block)
    return Rows(circles.unwrapped(rows.points), rows.weights)


def keys(origins: Array, rows: Rows) -> Array:
    """A number for each row that no change of the columns' zeros alters."""
    return mixed_keys(rows.points - origins)


def _spacings(angles: Array) -> Array:
    spacings = np.diff(np.sort(angles))
    return spacings[spacings > SAME_ANGLE]


def _step(spacings: Array) -> float:
    step = find_step(spacings) if len(spacings) > 1 else None
    return step if step and FINEST_STEP < step <= COARSEST_STEP else FINEST_STEP


def describe_circles(
    data: TrainingData, to_radians: float, resolution: Array | None, names: Array
) -> tuple[AngleStatistics, Evidence]:
    """Describe the angles. A `resolution`, in the user's units, overrides the cells."""
    source, size = data.cheapest, min(data.n_distinct, data.limit)
    sums, ends = source.reduce(partial(_sums, to_radians), _add)
    check_observed(sums[0], names)
    centres = np.arctan2(sums[2], sums[1])
    origins = centres - np.pi + _PAST_OPPOSITE
    circles = Circles(to_radians, origins, np.empty(0))
    rows = Streamed(source, partial(_unwrapped_rows, circles))
    sample = draw_distinct(rows, partial(keys, origins), size)

    spacings = [_spacings(angles) for angles in sample.points.T]
    steps, ties = np.array([_step(each) for each in spacings]), []
    for angles, step in zip(sample.points.T, steps):
        found = find_ties(Tally.of(angles, sample.counts, sample.inflation, step), step)
        ties.append(found._replace(widths=np.minimum(found.widths, COARSEST_STEP)))
    if resolution is None:
        wide = any(len(each.values) for each in ties)
        circles = circles._replace(steps=steps, ties=tuple(ties) if wide else ())
    else:
        circles = circles._replace(steps=resolution * to_radians)
        steps = np.maximum(steps, circles.steps)
        ties = [each._replace(step=step) for each, step in zip(ties, steps)]

    adjacency = partial(along_columns, partial(reaches, ties, steps > FINEST_STEP))
    evidence = Evidence.of(data, sample, rows, adjacency, by_column=True)
    return AngleStatistics(
        circles,
        evidence.data.total,
        evidence.count(sums[0]),
        centres,
        np.array([not len(each) for each in spacings]),
        float(ends.max()),
        ends[1] > 0,
        adjacency,
    ), evidence
