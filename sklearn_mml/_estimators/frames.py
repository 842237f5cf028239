"""Read the columns of pandas and polars frames, without importing either library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np


def frame_library(X: object) -> Any:
    """The module pandas or polars if `X` is one's data frame, and otherwise None."""
    for name in ("pandas", "polars"):
        if name in sys.modules and isinstance(X, sys.modules[name].DataFrame):
            return sys.modules[name]
    return None


def without_na(X: Any) -> Any:
    """Put NaN for pandas's missing values in an array of objects."""
    if isinstance(X, np.ndarray) and X.dtype.kind == "O" and "pandas" in sys.modules:
        return np.where(sys.modules["pandas"].isna(X), np.nan, X)
    return X


def columns_of(X: Any) -> list[Any]:
    """The series of a frame, whose names need not be unique."""
    if hasattr(X, "iloc"):
        return [X.iloc[:, j] for j in range(X.shape[1])]
    return X.get_columns()


def is_temporal(column: Any) -> bool:
    """Whether a series holds dates, times or durations, by its dtype."""
    if hasattr(column, "iloc"):
        return column.dtype.kind in "mM" or str(column.dtype).startswith("period")
    return column.dtype.is_temporal()


def has_number_dtype(column: Any) -> bool:
    """Whether a series is of integers or floats. Booleans are neither."""
    if hasattr(column, "iloc"):
        return column.dtype.kind in "iufc"
    return column.dtype.is_numeric()


def as_floats(column: Any) -> Any:
    """A series as an array with NaN in its gaps, or None if it is not of numbers."""
    if is_temporal(column):
        return None
    try:
        if hasattr(column, "iloc"):
            return without_na(column.to_numpy(dtype=object)).astype(np.float64)
        return np.array(column.to_list(), dtype=np.float64).reshape(len(column))
    except (TypeError, ValueError):
        return None


def text_columns(X: Any) -> list[Any]:
    """The names of a frame's columns that cannot be read as numbers."""
    others = [column for column in columns_of(X) if not has_number_dtype(column)]
    return [column.name for column in others if as_floats(column) is None]


def refuse_columns(names: list[Any]) -> None:
    """Raise for the named columns, if any, which are not of numbers."""
    if names:
        raise ValueError(
            f"X has columns that are not numeric: {names}. We could not convert string "
            "or date values to float. Use MMLTableMixture for categories, and drop "
            "dates or encode them as numbers."
        )


def numeric_frame(X: Any) -> Any:
    """The frame with floats in each column whose dtype is not one of numbers."""
    converted = {
        j: as_floats(column)
        for j, column in enumerate(columns_of(X))
        if not has_number_dtype(column)
    }
    refuse_columns([X.columns[j] for j, values in converted.items() if values is None])
    if converted and hasattr(X, "iloc"):
        X = X.copy(deep=False)
        for j, values in converted.items():
            X.isetitem(j, values)
    elif converted:
        series = frame_library(X).Series
        X = X.with_columns(series(X.columns[j], v) for j, v in converted.items())
    return X
