"""The cells of rounded directions: tied bearings, and which cells adjoin."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._data.rows import Rows
from ..._data.sample import Sample, hash_rows
from ..._data.ties import Tally, Ties, find_ties
from ..._typing import Array, Self
from .sphere import unit_rows

#: Angles that differ by less than float32's rounding are the same.
SAME_ANGLE = 5e-7
#: A few directions at right or straight angles are groups, not a protractor.
COARSEST_STEP = np.pi / 4 * 1.001


def _angles(points: Array, origin: float) -> Array:
    """The (n,) angles of (n, 2) points past the `origin`, from 0 to 2 pi."""
    return (np.arctan2(points[:, 1], points[:, 0]) - origin) % (2 * np.pi)


class Bearings(NamedTuple):
    """The ties among directions on a circle, which is cut at `origin`."""

    origin: float
    ties: Ties

    @classmethod
    def among(cls, sample: Sample, step: float) -> Self | None:
        """Cut the circle in its widest spacing, and find the ties, if there are any."""
        angles = np.sort(_angles(sample.points, 0.0))
        spacings = np.diff(angles, append=angles[0] + 2 * np.pi)
        origin = float(angles[spacings.argmax()] + spacings.max() / 2)
        angles = _angles(sample.points, origin)
        ties = find_ties(Tally.of(angles, sample.counts, sample.inflation, step), step)
        ties = ties._replace(widths=np.minimum(ties.widths, COARSEST_STEP))
        return cls(origin, ties) if len(ties.values) else None

    def variance(self, points: Array) -> Array:
        return self.ties.variance(_angles(points, self.origin))


def total_weights(rows: Rows) -> Array:
    """Each row's weight, with that of its copies that came at other lengths."""
    group = np.unique(hash_rows(rows.points.astype(np.float32)), return_inverse=True)[1]
    return np.bincount(group, rows.weights)[group]


def _in_balls(points: Array, radii: Array, rows: Rows) -> Array:
    """The (n,) weights of the other rows within a chord's length of each point."""
    tree, out = KDTree(unit_rows(rows.points)), np.zeros(len(points))
    for sign, radius in ((1, radii), (-1, SAME_ANGLE)):
        balls = tree.query_ball_point(points, radius)
        owner = np.repeat(np.arange(len(balls)), list(map(len, balls)))
        members = np.fromiter(chain.from_iterable(balls), np.intp, len(owner))
        out += sign * np.bincount(owner, rows.weights[members], len(out))
    return out


def within_reach(cells: Bearings, points: Array) -> Callable[[Rows], Array]:
    """An `Adjacency`: the other directions within the reach of each point's cell."""
    angles = np.minimum(cells.ties.reach(_angles(points, cells.origin)), np.pi)
    return partial(_in_balls, unit_rows(points), 2 * np.sin(angles / 2))
