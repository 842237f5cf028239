"""Prepare angles, directions and axes: their steps, evidence and ties.

A direction or an axis in a plane is prepared as its one angle.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._data.rows import dense
from .._data.sample import Sample
from .._data.source import Block
from .._data.training import TrainingData
from .._utils import ROUNDING, Array, Matrix
from .sphere import folded, unit_rows
from .steps import COARSEST_STEP, FINEST_STEP, SAME_ANGLE, circle_step, sphere_step
from .ties import ADJOINING, Tally, Ties, find_ties
from .weights import ColumnRounding, Prepared, Rounding, weigh

TURN = 2 * np.pi
#: Up to this dimension a direction can recur by rounding, rather than as a copy.
LOW_DIMENSION = 3
# A circle is cut this far past the opposite of its mean. Symmetric data may have a
# value exactly opposite, which rounding error would put on either side.
_PAST_OPPOSITE = np.sqrt(2) / 1000


class Circles(NamedTuple):
    """How columns of angles are read. All but the user's own angles are in radians."""

    to_radians: float  #: The radians in one of the user's units.
    origins: Array  #: (n_features,) where each circle is cut.
    steps: Array  #: (n_features,)
    ties: tuple[Ties, ...] = ()  #: The ties of each column, or () if no column has any.

    def unwrapped(self, X: Array) -> Array:
        """The user's angles, within one turn above the `origins`."""
        angles = X * self.to_radians
        angles -= TURN * np.floor((angles - self.origins) / TURN)
        return angles.clip(self.origins, self.origins + TURN)  # Huge ones are inexact.


class AngleColumns(NamedTuple):
    """What a torus family is made from. Arrays have the shape (n_features,)."""

    circles: Circles
    observed: Array  #: The share of each column's entries that are present.
    centres: Array  #: The mean angles.
    constant: Array  #: Marks the columns that have a single value.


def _unit_sums(angles: Array) -> Array:
    """The (n, 2 d) terms ``exp(i x)`` and 1 of the known angles, and else zeros."""
    return np.nan_to_num(np.hstack([np.exp(1j * angles), 1 + 0 * angles]))


def prepare_angles(
    data: TrainingData, to_angles: Callable[[Matrix], Array], resolution: Array | None
) -> Prepared:
    """Prepare rows that `to_angles` turns into (n, d) angles in radians.

    A heap of angles, such as a code for calm among winds, is not spread.
    """
    resultants, known = np.split(data.sum(lambda X: _unit_sums(to_angles(X))), 2)
    centres = np.angle(resultants)
    circles = Circles(1.0, centres - np.pi + _PAST_OPPOSITE, np.empty(0))
    rounding = Rounding(np.inf, lambda X: circles.unwrapped(to_angles(X)))
    sample = rounding.sample(data)
    angles = circles.unwrapped(to_angles(sample.points))
    grid = np.array(list(map(circle_step, angles.T)))
    constant = ~(np.fmax.reduce(angles) - np.fmin.reduce(angles) > SAME_ANGLE)
    steps = grid if resolution is None else np.maximum(grid, resolution)
    length, steps = np.log(TURN / steps) @ ~constant, steps * (steps > FINEST_STEP)
    rounding = ColumnRounding(length, rounding.canonical, steps=steps)
    evidence, bulk, _ = weigh(data, sample, rounding)
    ties = []
    for j, step in enumerate(grid if resolution is None else ()):
        tally = Tally.of(bulk._replace(points=angles), j, step)
        found = find_ties(tally, step, spread_heaps=False)
        ties.append(found._replace(widths=np.minimum(found.widths, COARSEST_STEP)))
    circles = circles._replace(steps=grid if resolution is None else resolution)
    if any(len(each.values) for each in ties):
        circles = circles._replace(ties=tuple(ties))
    columns = AngleColumns(circles, known.real / data.total, centres, constant)
    return Prepared(evidence, columns, {})


def _bearings(points: Matrix) -> Array:
    """The (n,) angles of (n, 2) points."""
    return np.arctan2(*dense(points).T[::-1])


class Bearings(NamedTuple):
    """The ties among directions on a circle, which is cut at `origin`."""

    origin: float
    ties: Ties  #: In terms of the angle past the origin.

    def variance(self, points: Array) -> Array:
        return self.ties.variance((_bearings(points) - self.origin) % TURN)


@dataclass(frozen=True, kw_only=True)
class _SphereRounding(Rounding):
    """Rounding on the sphere, where directions adjoin if they are about
    a `step` apart.
    """

    step: float

    def adjacent(self, data: TrainingData, sample: Sample, at: Array) -> Array:
        points = dense(self.points(sample.points[at]))
        reach = 2 * np.sin(ADJOINING * self.step / 2)

        def in_balls(block: Block) -> Array:
            tree, out = KDTree(dense(self.points(block.X))), np.zeros(len(points))
            for sign, radius in ((1, reach), (-1, SAME_ANGLE)):
                balls = tree.query_ball_point(points, radius)
                out += sign * np.array([block.weights[ball].sum() for ball in balls])
            return out

        return data.cheapest.reduce(in_balls, add)


class Sphere(NamedTuple):
    """What a family of directions or axes is made from. It rotates with the rows."""

    row_entries: float
    #: The direction of the rows' mean, or a fixed one if that mean is zero.
    pole: Array
    #: For axes or in low dimension, the (d, d) principal axes, narrowest first.
    frame: Array
    step: float
    #: Ties on a circle. For axes they are among the doubled angles.
    ties: Bearings | None
    is_flat: bool  #: Whether all rows lie in one plane, up to the error of float32.


def _scatter(block: Block) -> Array:
    """``sum_i w_i x_i x_i'`` over the unit rows, of shape (d, d)."""
    points = dense(unit_rows(block.X))
    return points.T * block.weights @ points


def prepare_directions(
    data: TrainingData, resolution: float | None, *, axial: bool = False
) -> Prepared:
    """Prepare unit vectors. If they are `axial`, opposite vectors are the same."""
    d, scatters, frame = data.source.shape[1], np.full(1, np.inf), np.empty(0)
    if axial or d <= LOW_DIMENSION:
        scatters, frame = np.linalg.eigh(data.cheapest.reduce(_scatter, add))
    pole, ties = data.sum(unit_rows), None
    if np.linalg.norm(pole) <= ROUNDING * data.total:
        pole = np.sqrt(np.arange(d) + np.pi) % 1
    if d == 2:
        turns = 1 + axial
        given = None if resolution is None else np.array([turns * resolution])
        found = prepare_angles(data, lambda X: turns * _bearings(X)[:, None], given)
        evidence, circles = found.evidence, found.columns.circles
        (origin,), step = circles.origins, circles.steps[0] / turns
        for own in circles.ties:
            ties = Bearings(float(origin), own.moved(origin, 1))
    else:
        canonical = partial(folded, frame[:, -1]) if axial else unit_rows
        rounding = Rounding(np.inf, canonical)
        sample, step = rounding.sample(data), FINEST_STEP
        if d == LOW_DIMENSION:
            step = sphere_step(dense(rounding.points(sample.points)), sample.counts)
        widest = max(step, resolution or 0)
        rounding = replace(rounding, length=(d - 1) * -np.log(widest))
        if d == LOW_DIMENSION and widest > FINEST_STEP:
            rounding = _SphereRounding(**vars(rounding), step=widest)
        evidence = weigh(data, sample, rounding).evidence
    step = resolution or max(step, FINEST_STEP)
    is_flat = scatters[0] < SAME_ANGLE**2 * data.total
    rest = pole / np.linalg.norm(pole), frame, float(step), ties, is_flat
    return Prepared(evidence, Sphere(data.source.row_entries, *rest), {})
