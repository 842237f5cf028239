"""Weigh the rows whose measurement cells adjoin those of given points."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array, Matrix
from .rows import Rows
from .sample import hash_entries

#: From (n, d) points, a function that gives the (n,) weights, among a chunk of rows,
#: in the cells next to each. None if no cells can be next to theirs.
Adjacency = Callable[[Matrix], Callable[[Rows], Array] | None]


def nothing_adjacent(points: Matrix) -> None:
    """The `Adjacency` of rows that have no cells."""


def _lines(points: Array, columns: Array) -> Array:
    """The (n_columns, n) hashes of the points, each without one of some columns."""
    entries = hash_entries(np.nan_to_num(points, nan=np.pi))
    return entries.sum(axis=1) - entries.T[columns]


def _on_lines(points: Array, reaches: Array, columns: Array, rows: Rows) -> Array:
    """``sum_j sum_i w_i [0 < |x_ij - p_j| <= reach_j, x_i = p elsewhere]``: (n,)."""
    out = np.zeros(len(points))
    lines = zip(columns, _lines(points, columns), _lines(rows.points, columns))
    for j, wanted, found in lines:
        wanted, line = np.unique(wanted, return_inverse=True)
        at = np.searchsorted(wanted[:-1], found)
        on = np.flatnonzero((wanted[at] == found) & ~np.isnan(rows.points[:, j]))
        # Complex numbers sort by their real parts, and then by the imaginary ones.
        keys = at[on] + 1j * rows.points[on, j]
        order = np.argsort(keys)
        keys, before = keys[order], np.append(0, np.cumsum(rows.weights[on[order]]))
        own, reach = line + 1j * np.nan_to_num(points[:, j]), 1j * reaches[:, j]
        out += before[np.searchsorted(keys, own + reach, "right")]
        out -= before[np.searchsorted(keys, own, "right")]
        out += before[np.searchsorted(keys, own)]
        out -= before[np.searchsorted(keys, own - reach)]
    return out


def along_columns(
    reach: Callable[[Array], Array], points: Array
) -> Callable[[Rows], Array] | None:
    """An `Adjacency`: rows differ in one column, and there by at most its `reach`."""
    reaches = np.where(np.isnan(points), 0, reach(points))
    columns = np.flatnonzero(reaches.any(axis=0))
    return partial(_on_lines, points, reaches, columns) if len(columns) else None
