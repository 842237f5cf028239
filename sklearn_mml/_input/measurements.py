"""Tell a matrix of measurements from a table, without reading all of a large one."""

from typing import Any

import numpy as np
from scipy import sparse

from .._utils import is_dask
from .column_types import infer_type, names_of
from .frames import as_frame, columns_of, without_mask
from .partitions import draw


def holds_only_measurements(X: Any) -> bool:
    """Whether all columns are numbers. It is also true of what no table mixture reads."""
    if sparse.issparse(X) or (is_dask(X) and X.ndim != 2):
        return True
    X = draw(X).table if is_dask(X) else X
    if as_frame(X) is None and (
        (X := np.asarray(without_mask(X))).ndim != 2 or np.iscomplexobj(X)
    ):
        return True
    if not all(X.shape):
        return True
    # An array of numbers has no names, so only an empty column can be no number.
    is_plain = isinstance(X, np.ndarray) and X.dtype.kind in "iuf"
    each = zip(names_of(X), columns_of(X))
    doubtful = (own for own in each if not is_plain or np.isnan(own[1][0]))
    return all(infer_type(*own).type == "number" for own in doubtful)
