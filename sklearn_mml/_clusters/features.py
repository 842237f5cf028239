"""The numbers and the categories of a sample, in which clusters are looked for."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import dense
from .._data.training import WIDE
from .._prepare.relations import find_relations, one_hot_code
from .._prepare.ties import Tally, shared_anchors
from .._prepare.wide import Deviations, oriented, without_wild_rows
from .._utils import Array, Matrix

# The steps of subspace iteration, and the extra axes that speed up their convergence.
_N_STEPS, _SPARE = 6, 10
# The principal components that stand for the numbers of a wide table.
_N_COMPONENTS = 10
# After scaling, a column's squared range is within this factor of the median one. A
# wild row's scores are clipped to this factor times the largest of the other rows.
_WIDEST = 2.0


class Features(NamedTuple):
    """The columns that vary and that no other determines.

    Their levels are renumbered.
    """

    numbers: Array
    codes: Array
    #: Whether the numbers are principal components, and so have one unit.
    is_wide: bool


def _principal_scores(
    X: Matrix, centre: Array, scale: Array, weights: Array, n_axes: int
) -> Array:
    """The scores of ``(X - centre) / scale`` on up to `n_axes` principal axes.

    Each step fills any gaps from the scores so far.
    """
    rows, axes = Deviations.of(X, centre, weights), np.empty((len(scale), 0))
    gaps = np.False_ if sparse.issparse(X) else np.isnan(X)
    for _ in range(_N_STEPS):
        axes = rows.axes(scale, axes, n_axes + _SPARE)[1]
        leading = oriented(axes[:, :n_axes])
        scores = rows.times(leading / scale[:, None])
        if gaps.any():
            np.copyto(rows.values, scores @ leading.T * scale, where=gaps)
    return scores


def _principal_components(X: Matrix, weights: Array) -> Array:
    """The leading principal components of the columns, scaled to about
    the median range.

    Wide columns often share one unit, and then those of a wider range tell more. So a
    squared range may still differ from the median by the factor `_WIDEST`, which is too
    little for a column's unit to hide groups. Ranges are used because a standard
    deviation understates the unit of a column that is mostly zeros.
    """
    weights, found = without_wild_rows(X, weights)
    ranges = np.where(found.ranges > 0, found.ranges, 1)
    scale = ranges / np.clip(ranges / np.median(ranges), _WIDEST**-0.5, _WIDEST**0.5)
    scores = _principal_scores(X, found.centre, scale, weights, _N_COMPONENTS)
    bounds = _WIDEST * np.abs(scores[weights > 0]).max(axis=0)
    return np.clip(scores, -bounds, bounds)


def _counted_once(X: Array, weights: Array, categorical: Array) -> tuple[Array, Array]:
    """Drop the targets of relations, and give each set of one-hot columns one code.

    Also mark the categorical columns of the result.
    """
    is_wide = np.sum(~categorical) >= WIDE
    one_hot, redundant, _ = find_relations(X, weights, categorical, is_wide=is_wide)
    dropped = [each.target for each in redundant] + [j for run in one_hot for j in run]
    codes = [one_hot_code(X[:, run]) for run in one_hot]
    categorical = np.append(np.delete(categorical, dropped), np.ones(len(codes), bool))
    return np.column_stack([np.delete(X, dropped, axis=1), *codes]), categorical


def features(X: Matrix, weights: Array, categorical: Array) -> Features:
    """The `Features` of weighted rows, whose `categorical` columns hold codes."""
    if sparse.issparse(X):
        varying = (dense(X.min(axis=0)) < dense(X.max(axis=0))).ravel()
    else:
        X, categorical = _counted_once(X, weights, categorical)
        varying = np.fmin.reduce(X) < np.fmax.reduce(X)
    codes = dense(X[:, np.flatnonzero(varying & categorical)])
    for x in codes.T:
        x[:] = np.where(np.isnan(x), np.nan, np.searchsorted(np.unique(x), x))
    numbers = X[:, np.flatnonzero(varying & ~categorical)]
    if numbers.shape[1] < WIDE:
        numbers = dense(numbers)
        tallies = (Tally.plain(x, weights) for x in numbers.T)
        for x, anchors in zip(numbers.T, shared_anchors(tallies)):
            x[np.isin(x, anchors)] = np.nan
        return Features(numbers, codes, False)
    return Features(_principal_components(numbers, weights), codes, True)
