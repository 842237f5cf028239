"""Measure a set of directions: their frame, and the angle they were rounded to."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._data.adjacency import Adjacency, nothing_adjacent
from ..._data.evidence import Evidence
from ..._data.grid import find_step
from ..._data.rows import Rows, Streamed, dense
from ..._data.sample import draw_distinct, join, merge_repeats
from ..._data.source import Block, Source
from ..._data.ties import Ties
from ..._data.training import TrainingData
from ..._typing import Array
from .cells import COARSEST_STEP, SAME_ANGLE, Bearings, within_reach
from .sphere import has_direction, unit_rows

#: Up to this dimension a direction can recur by rounding, rather than as a copy.
LOW_DIMENSION = 3
#: Without a grid, the resolution in radians.
FINEST_STEP = 1e-6
_SKETCH_ROWS = 4096
# The quartiles of the spacing of random directions differ by more than this factor.
_EVEN_SPACING = 1.4
# The sample that ties and copies are judged on.
_SAMPLE_ROWS, _SAMPLE_ENTRIES = 20_000, 1 << 20


class DirectionStatistics(NamedTuple):
    """Facts about the directions that turn with them."""

    total: float
    row_entries: float
    pole: Array  #: A direction that turns with the data, unless they balance.
    axes: Array | None  #: In low dimension, the principal axes, narrowest first.
    step: float
    ties: Bearings | None = None
    adjacency: Adjacency = nothing_adjacent


def _pole(resultant: Array, total: float) -> Array:
    """``resultant / |resultant|`` or, if that is undefined, a fixed (d,) vector."""
    length = np.linalg.norm(resultant)
    if length <= 1e-9 * total:
        return np.sqrt(np.arange(len(resultant)) + np.pi) % 1
    return resultant / length


def _sums(block: Block) -> Array:
    """The resultant, and below it in low dimension the sum of the products."""
    points = unit_rows(block.X)
    sums = points.T.dot(block.weights)[None]
    if points.shape[1] > LOW_DIMENSION:
        return sums
    points = dense(points)
    return np.vstack([sums, (points.T * block.weights) @ points])


def _bounded(block: Block) -> Block:
    """Distinct rows come in the order of their hashes, so the first are a sample."""
    return block.take(np.arange(min(len(block.weights), _SKETCH_ROWS)))


def _directions(block: Block) -> Rows:
    block = block.take(np.flatnonzero(has_direction(block.X) & (block.weights > 0)))
    points = unit_rows(block.X)
    narrow = sparse.issparse(points) and points.shape[1] <= LOW_DIMENSION
    return Rows(points.toarray() if narrow else points, block.weights)


def _sketch(block: Block) -> Block:
    rows = _directions(block)
    return _bounded(merge_repeats(Block(rows.points, rows.weights)))


def _join_sketches(a: Block, b: Block) -> Block:
    return _bounded(join(a, b))


def _neighbours(block: Block) -> tuple[Array, Array, Array]:
    """The distinct directions, their weights and the angles to their nearest few."""
    tree = KDTree(block.X)
    nearest = tree.query_ball_point(block.X, SAME_ANGLE, return_length=True)
    group = np.arange(len(block.X))
    for i in np.flatnonzero(nearest > 1):
        if group[i] == i:
            group[tree.query_ball_point(block.X[i], SAME_ANGLE)] = i
    points, weights, _ = merge_repeats(block, group)
    ranks = np.arange(2, min(len(points), 9) + 1)
    if not ranks.size:
        return points, weights, np.empty((1, 0))
    chords = KDTree(points).query(points, ranks)[0]
    return points, weights, 2 * np.arcsin(np.minimum(chords / 2, 1))


def _circle_step(points: Array) -> float | None:
    angles = np.sort(np.arctan2(points[:, 1], points[:, 0]))
    spacings = np.sort(np.diff(angles, append=angles[0] + 2 * np.pi))[:-1]
    return find_step(spacings) if len(spacings) > 1 else None


def _sphere_step(angles: Array) -> float | None:
    """On a grid of latitude and longitude, one angle recurs: the meridians' step."""
    ranked = np.sort(angles, axis=None)
    ends = np.searchsorted(ranked, ranked + SAME_ANGLE)
    counts = ends - np.arange(len(ranked))
    # Chance alone would put as many in this window as in those around it.
    wide = np.searchsorted(ranked, ranked + np.array([[-50], [50]]) * SAME_ANGLE)
    sharp = (counts >= max(8, len(angles) / 20)) & (2 * counts > wide[1] - wide[0])
    if not sharp.any():
        return None
    # Steps along a parallel are shorter. Two steps at once are rarer than one.
    common = sharp & (counts >= 0.7 * counts[sharp].max())
    first = int(np.argmax(common))
    return float(np.median(ranked[first : ends[first]]))


def _detect_step(block: Block) -> float:
    points, weights, angles = _neighbours(block)
    if len(points) < 3:
        return FINEST_STEP
    step = _circle_step(points) if points.shape[1] == 2 else _sphere_step(angles)
    if step is None and np.sum(weights >= 2) >= max(10, len(points) / 10):
        # Rounded Cartesian coordinates leave no equal angles, only even spacing.
        low, high = np.quantile(angles[:, :4].mean(axis=1), [0.25, 0.75])
        if high < _EVEN_SPACING * low:
            step = float(np.median(angles[weights >= 2, 0]))
    return max(step, FINEST_STEP) if step and step <= COARSEST_STEP else FINEST_STEP


def measure_directions(
    source: Source, total: float, resolution: float | None
) -> DirectionStatistics:
    """Describe the directions. `resolution` is None to detect it."""
    sums = source.reduce(_sums, np.add)
    low = source.shape[1] <= LOW_DIMENSION
    if resolution is None:
        resolution = FINEST_STEP
        if low:
            resolution = _detect_step(source.reduce(_sketch, _join_sketches))
    axes = np.linalg.eigh(sums[1:])[1] if low else None
    pole = _pole(sums[0], total)
    return DirectionStatistics(total, source.row_entries, pole, axes, resolution)


def keys(pole: Array, rows: Rows) -> Array:
    """A number for each direction that a rotation of all, and of the `pole`, keeps."""
    if sparse.issparse(rows.points):
        return rows.points @ pole
    return np.einsum("ij,j->i", rows.points, pole)


def describe_directions(
    data: TrainingData, resolution: float | None, source: Source | None = None
) -> tuple[DirectionStatistics, Evidence]:
    """Describe the directions and their ties, and count the evidence in them.

    A `resolution` overrides the cells. A `source` gives the rows as other directions.
    """
    source = source or data.cheapest
    stats = measure_directions(source, data.total, None)
    rows, key = Streamed(source, _directions), partial(keys, stats.pole)
    size = int(np.clip(_SAMPLE_ENTRIES / source.row_entries, 100, _SAMPLE_ROWS))
    sample = draw_distinct(rows, key, size)
    ties = Bearings.among(sample, stats.step) if source.shape[1] == 2 else None
    adjacency: Adjacency = nothing_adjacent
    step = max(stats.step, resolution or 0)
    if source.shape[1] <= LOW_DIMENSION and (ties or step > FINEST_STEP):
        adjacency = partial(within_reach, ties or Bearings(0, Ties.none(step)))
    evidence = Evidence.of(data, sample, rows, adjacency, by_column=False)
    if resolution is not None:
        stats, ties = stats._replace(step=resolution), None
    total = evidence.data.total
    return stats._replace(total=total, ties=ties, adjacency=adjacency), evidence
