"""Cut out a girdle from among other axes."""

import numpy as np

from ..._typing import Array
from ..vmf.sphere import unit_rows

# Poles through the whole-numbered points on a cube's faces, at most 11 degrees apart.
# A change of any coordinate's sign leaves them the same.
_LATTICE = np.mgrid[-5:6, -5:6, 0:6].reshape(3, -1).T
_POLES = unit_rows(_LATTICE[np.abs(_LATTICE).max(axis=1) == 5] * 1.0)
# The sine of the angle that a band reaches to either side. Any plane lies in some band.
_BAND = 0.15


def fullest_band(points: Array, weights: Array) -> Array:
    """Mark the (n, d) axes near the plane that holds most of them.

    Its pole is sought among the three narrowest principal axes.
    """
    narrow = points @ np.linalg.eigh(points.T * weights @ points)[1][:, :3] / _BAND
    misses = []
    for some in np.array_split(_POLES, min(1 + len(points) // 100, len(_POLES))):
        heights = some @ narrow.T
        heights *= heights
        misses.append(heights.clip(0, 1, out=heights) @ weights)
    return np.abs(narrow @ _POLES[np.argmin(np.concatenate(misses))]) < 1
