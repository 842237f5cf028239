"""The numbers and the categories of a sample, in which clusters are looked for."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.functions import find_functions
from .._data.rows import dense
from .._data.ties import Tally, shared_anchors
from .._data.training import WIDE
from .._families.factor.column_statistics import without_wild_rows
from .._families.factor.principal import principal_scores
from .._typing import Array, Matrix

# The principal components that stand for the numbers of a wide table.
_N_COMPONENTS = 10
# A column's range counts as at most this multiple of this quantile of them all. So
# does a wild row's score, of the largest of the others.
_WIDEST, _QUANTILE = 2.0, 0.9


class Features(NamedTuple):
    """Columns that vary, and that no other determines. Levels are numbered anew."""

    numbers: Array
    codes: Array
    #: Whether the numbers are principal components, and so have one unit.
    is_wide: bool


def _principal_components(X: Matrix, weights: Array) -> Array:
    """Those of the columns as they are, since wide ones mostly have one unit.

    A few with far larger ranges are scaled down, so that they do not decide. Unlike a
    deviation, a range tells the unit of a column that is mostly zeros too.
    """
    weights, found = without_wild_rows(X, weights)
    widest = _WIDEST * np.quantile(found.ranges, _QUANTILE) or found.ranges.max()
    scale = np.maximum(found.ranges, widest)
    scores = principal_scores(X, found.centre, scale, weights, _N_COMPONENTS)
    bounds = _WIDEST * np.abs(scores[weights > 0]).max(axis=0)
    return np.clip(scores, -bounds, bounds)


def features(X: Matrix, weights: Array, categorical: Array) -> Features:
    """Those of weighted rows, whose `categorical` columns hold codes."""
    if sparse.issparse(X):
        varying = (dense(X.min(axis=0)) < dense(X.max(axis=0))).ravel()
    else:
        varying = np.fmin.reduce(X) < np.fmax.reduce(X)
        for function in find_functions(X, weights, categorical):
            varying[function.target] = not function.is_redundant
    codes = dense(X[:, np.flatnonzero(varying & categorical)])
    for x in codes.T:
        x[:] = np.where(np.isnan(x), np.nan, np.searchsorted(np.unique(x), x))
    numbers = X[:, np.flatnonzero(varying & ~categorical)]
    if numbers.shape[1] < WIDE:
        numbers, ones = dense(numbers), np.ones(len(weights))
        tallies = (Tally.of(x, weights, ones, 0.0) for x in numbers.T)
        for x, anchors in zip(numbers.T, shared_anchors(tallies)):
            x[np.isin(x, anchors)] = np.nan
        return Features(numbers, codes, False)
    return Features(_principal_components(numbers, weights), codes, True)
