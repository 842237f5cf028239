"""Check parameters and input, and turn input into a source of blocks."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_scalar
from sklearn.utils.validation import validate_data

from .._data.source import ArraySource, Mapper, Source
from .._typing import Array, Matrix
from .frames import frame_library, numeric_frame, refuse_columns, without_na
from .summary import short


def check_option(value: object, name: str, options: Collection[Any]) -> None:
    """Raise unless `value` is one of some strings or Booleans."""
    if not isinstance(value, str | bool | np.bool_) or value not in options:
        choices = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_real(value: Any, name: str, **bounds: Any) -> None:
    """Like `check_scalar`, which lets NaN through."""
    check_scalar(value, name, Real, **bounds)
    if np.isnan(value):
        raise ValueError(f"{name} must be a number, got NaN.")


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def is_dask(X: object) -> bool:
    """Whether `X` is a Dask collection. If Dask is not yet imported, it is not."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


@dataclass(frozen=True)
class Screen:
    """Raises for a bad block of rows, and marks the rows that hold information."""

    informative: Callable[[Matrix], Array]
    #: Why NaN is refused, or None if it is allowed.
    nan_refusal: str | None

    def __call__(self, X: Matrix) -> Array:
        values = X.data if sparse.issparse(X) else X
        if not np.isfinite(values).all():
            if np.isinf(values).any():
                raise ValueError(
                    "Input X contains infinity or a value too large for float64. "
                    "Remove those rows, or replace the values."
                )
            if self.nan_refusal:
                raise ValueError(f"Input X contains NaN. {self.nan_refusal}")
        return self.informative(X)


def _floats(partition: Any) -> Any:
    return numeric_frame(partition).astype(np.float64)


def _dask_rows(estimator: BaseEstimator, X: Any, reset: bool) -> Any:
    from .._data.dask_source import as_float_array

    if hasattr(X, "to_dask_array") and X.ndim == 2:
        # An empty frame in memory has the names and the dtypes.
        empty = X._meta
        refuse_columns([name for name, t in empty.dtypes.items() if t.kind in "mM"])
        validate_data(estimator, empty, reset=reset, skip_check_array=True)
        return as_float_array(X.map_partitions(_floats, meta=empty.astype(float)))
    if X.ndim != 2 or X.dtype.kind not in "biufO":
        raise ValueError(
            f"Expected a 2D array of real numbers, got a {X.ndim}D Dask array of "
            f"{X.dtype}. Reshape or convert it."
        )
    return validate_data(
        estimator, as_float_array(X), reset=reset, skip_check_array=True
    )


def check_rows(
    estimator: BaseEstimator, X: Any, *, reset: bool, accept_sparse: bool
) -> Any:
    """Check the form of `X` without copying it. A `Screen` checks its values."""
    if is_dask(X):
        return _dask_rows(estimator, X, reset)
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    X = validate_data(
        estimator,
        numeric_frame(X) if frame_library(X) else without_na(X),
        reset=reset,
        accept_sparse="csr" if accept_sparse else False,
        dtype="numeric",
        ensure_all_finite=False,
    )
    return X.astype(np.float64) if X.dtype.kind == "O" else X


def _one_per_row(values: Any, name: str, n_rows: int) -> Any:
    if is_dask(values):
        from .._data.dask_source import as_array, with_known_chunks

        values = with_known_chunks(as_array(values))
    else:
        values = np.asarray(values)
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one entry per row of X: expected shape {(n_rows,)}, "
            f"got {values.shape}."
        )
    return values


def check_weights(sample_weight: Any, n_rows: int) -> Any:
    """Check counts of rows, given as an array, a Dask array or one number."""
    if isinstance(sample_weight, Real):
        sample_weight = np.broadcast_to(float(sample_weight), n_rows)
    weights = _one_per_row(sample_weight, "sample_weight", n_rows)
    if not is_dask(weights):
        weights = check_array(
            weights,
            ensure_2d=False,
            ensure_all_finite=False,
            input_name="sample_weight",
        )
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
    labels = _one_per_row(init_labels, "init_labels", n_rows)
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
    lazy = is_dask(X)
    if lazy:
        from .._data.dask_source import DaskSource, with_known_chunks

        if sample_weight is not None or init_labels is not None:
            X = with_known_chunks(X)
    weights = labels = groups = None
    if sample_weight is not None:
        weights = check_weights(sample_weight, X.shape[0])
    if init_labels is not None:
        labels, groups = _check_labels(init_labels, X.shape[0])
    if lazy:
        return DaskSource(X, weights, labels), groups
    weights, labels = (None if v is None else np.asarray(v) for v in (weights, labels))
    return ArraySource(X, weights, labels, mapper), groups


def column_positions(columns: Any, names: list[str]) -> list[int]:
    """The positions of one or more distinct columns, given by name or by position."""
    found = []
    for column in [columns] if isinstance(columns, str | Integral) else columns:
        is_position = isinstance(column, Integral) and not isinstance(column, bool)
        if isinstance(column, str) and column in names:
            found.append(names.index(column))
        elif is_position and -len(names) <= int(column) < len(names):
            found.append(int(column) % len(names))
        else:
            raise ValueError(
                f"{column!r} is not a column. Give a position below {len(names)}, or "
                f"one of the names: {short(', '.join(names), 200)}"
            )
    if not found or len(set(found)) < len(found):
        raise ValueError(f"Name at least one column, and each once; got {columns!r}.")
    return found


def check_mixing_weights(weights: Any) -> Array:
    """Check the weights of a mixture that the user states."""
    weights = check_array(
        weights, ensure_2d=False, dtype=np.float64, input_name="weights"
    )
    if weights.ndim != 1 or weights.min() <= 0 or abs(weights.sum() - 1) > 1e-4:
        raise ValueError(
            "weights must be one positive number per component, and sum to 1. Drop "
            "components of zero weight, and divide by the sum."
        )
    return weights / weights.sum()


def check_shape(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Copy finite values of a given shape."""
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return array
