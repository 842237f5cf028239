"""Tell a matrix of measurements from a table, without reading all of a large one."""

from typing import Any

import numpy as np
from scipy import sparse

from .._data.functions import MOST_COLUMNS
from .._data.ties import Tally, shared_anchors
from .._typing import Array
from .._utils import is_dask
from .column_types import SERIAL, infer_type, is_named_as_id, names_of
from .frames import as_floats, as_frame, unusual_columns, without_mask, without_na
from .partitions import draw

# The first rows, which show most columns to be no identifiers, and any to be ratings.
_SCREENING_ROWS, _RATING_ROWS = 100, 5000


def _column(X: Any, j: int) -> Any:
    return X[:, j] if isinstance(X, np.ndarray) else X.get_column(X.columns[j])


def _may_be_no_measurements(X: Any, names: list[Any]) -> Array:
    """Mark the columns that their dtype and their first rows do not clear."""
    is_array = isinstance(X, np.ndarray)
    if X.dtype.kind not in "iuf" if is_array else unusual_columns(X):
        return np.ones(len(names), dtype=bool)
    head = X[:_SCREENING_ROWS]
    head = np.sort(head if is_array else without_na(head.to_numpy()).astype(float), 0)
    is_distinct = np.sum(head[1:] == head[:-1], axis=0) <= len(head) / 2
    is_whole = ~np.any(head > np.floor(head), axis=0)
    return is_whole & (is_distinct | list(map(is_named_as_id, names)))


def holds_only_measurements(X: Any) -> bool:
    """Whether all columns are numbers, and they are not ratings with anchors.

    It is also true of what no table mixture can read.
    """
    if sparse.issparse(X) or (is_dask(X) and X.ndim != 2):
        return True
    X = draw(X).table if is_dask(X) else X
    if (frame := as_frame(X)) is not None:
        X = frame
    elif (X := np.asarray(without_mask(X))).ndim != 2 or np.iscomplexobj(X):
        return True
    if not all(X.shape):
        return True
    names, d = names_of(X), X.shape[1]
    for j in np.flatnonzero(_may_be_no_measurements(X, names)).tolist():
        verdict = infer_type(names[j], _column(X, j))
        if verdict.type != "number" and not (d == 1 and verdict == SERIAL):
            return False
    if d > MOST_COLUMNS:
        return True
    columns = (as_floats(_column(X, j)[:_RATING_ROWS]) for j in range(d))
    tallies = (Tally.plain(x) for x in columns if x is not None)
    return not any(map(len, shared_anchors(tallies)))
