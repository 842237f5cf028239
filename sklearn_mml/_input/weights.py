"""Check what comes with each row, and join it with the rows as a source of blocks."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._data.source import ArraySource, Mapper, Source
from .._utils import Array, is_dask
from .frames import without_na
from .lazy import as_array, as_float_array, with_known_chunks


def one_per_row(values: Any, name: str, n_rows: int) -> Any:
    """Check that `values` has one entry per row, and return it as an
    array or a lazy one.
    """
    lazy = is_dask(values)
    values = with_known_chunks(as_array(values)) if lazy else np.asarray(values)
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one entry per row of X: expected shape {(n_rows,)}, "
            f"got {values.shape}."
        )
    return values


def check_weights(sample_weight: Any, n_rows: int) -> Any:
    """Check counts of rows, given as an array, a Dask array, one number or None."""
    if sample_weight is None or isinstance(sample_weight, Real):
        each = 1.0 if sample_weight is None else float(sample_weight)
        sample_weight = np.broadcast_to(each, n_rows)
    weights = one_per_row(sample_weight, "sample_weight", n_rows)
    if is_dask(weights):
        weights = as_float_array(weights, ndim=1)
    else:
        how = {"ensure_2d": False, "ensure_all_finite": False}
        weights = check_array(without_na(weights), input_name="sample_weight", **how)
    low, high = np.asarray(np.stack([weights.min(), weights.max()]), dtype=np.float64)
    if not (np.isfinite(low) and high < 1e100):
        raise ValueError("sample_weight contains NaN, infinity or a value too large.")
    if low < 0:
        raise ValueError(
            "Negative values in sample_weight. Weights are counts of rows, and must "
            "be zero or more."
        )
    if high == 0:
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


def _check_labels(init_labels: Any, n_rows: int) -> tuple[Any, Array]:
    labels = one_per_row(init_labels, "init_labels", n_rows)
    try:
        groups = np.asarray(np.unique(labels))
    except TypeError as error:
        raise ValueError(
            "init_labels mixes types or has missing entries. Give every row a label, "
            "all numbers or all strings."
        ) from error
    if groups.dtype.kind == "f" and np.isnan(groups).any():
        raise ValueError("init_labels contains NaN. Give every row a label.")
    return labels, groups


def make_source(
    X: Any, sample_weight: Any = None, init_labels: Any = None, mapper: Mapper = map
) -> tuple[Source, Array | None]:
    """Join checked rows with weights and labels, and list the distinct labels."""
    if is_dask(X) and (sample_weight is not None or init_labels is not None):
        X = with_known_chunks(X)
    weights = labels = groups = None
    if sample_weight is not None:
        weights = check_weights(sample_weight, X.shape[0])
    if init_labels is not None:
        labels, groups = _check_labels(init_labels, X.shape[0])
    if is_dask(X):
        from .._data.dask_source import DaskSource  # It imports Dask.

        return DaskSource(X, weights, labels), groups
    weights, labels = (None if v is None else np.asarray(v) for v in (weights, labels))
    return ArraySource(X, weights, labels, mapper), groups
