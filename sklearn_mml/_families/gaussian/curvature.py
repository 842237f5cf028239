"""Whether columns determine each other along a curve, as an area does with a length."""

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array

_MOST_ROWS, _MOST_TERMS = 2000, 500


def _unexplained(terms: Array, y: Array, weights: Array) -> float:
    """The variance that a weighted regression leaves, per degree of freedom."""
    root = np.sqrt(weights)
    fit, _, rank, _ = np.linalg.lstsq(terms * root[:, None], y * root, rcond=None)
    return float(weights @ (y - terms @ fit) ** 2) / (len(y) - rank)


def curved_shares(rows: Rows, columns: Array) -> Array:
    """For each of some `columns`, how much of its residual is curvature.

    That is the share of what a linear function of all other columns leaves, which the
    squares and products of the other `columns` explain. Too few rows give zero.
    """
    complete = np.flatnonzero(~np.isnan(rows.points).any(axis=1))
    complete = complete[:: len(complete) // _MOST_ROWS + 1]
    points, weights = rows.points[complete], rows.weights[complete]
    shares = np.zeros(len(columns))
    n_terms = points.shape[1] + len(columns) * (len(columns) - 1) // 2
    if n_terms > min(len(points) / 2, _MOST_TERMS):
        return shares
    for i, j in enumerate(columns):
        linear = np.column_stack([np.ones(len(points)), np.delete(points, j, axis=1)])
        others = points[:, np.delete(columns, i)]
        a, b = np.triu_indices(others.shape[1])
        curved = np.hstack([linear, others[:, a] * others[:, b]])
        left = [
            _unexplained(terms, points[:, j], weights) for terms in (curved, linear)
        ]
        shares[i] = max(1 - left[0] / max(left[1], 1e-300), 0)
    return shares
