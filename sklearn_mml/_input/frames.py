"""Read the columns of data frames, through narwhals, and those of arrays.

A column is a narwhals series or a one-dimensional array.
"""

from collections import defaultdict
from itertools import count
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas

from .._utils import Array, is_dask
from .values import to_number


def as_frame(X: Any) -> Any:
    """A narwhals frame if `X` is a data frame in memory, and otherwise None."""
    frame = None if is_dask(X) else nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X must be in memory. Pass X.collect().")
    return frame if isinstance(frame, nw.DataFrame) else None


def columns_of(X: Any) -> list[Any]:
    """The columns of a frame or of a two-dimensional array."""
    return list(X.T if (frame := as_frame(X)) is None else frame.iter_columns())


def without_mask(X: Any) -> Any:
    """Replace the masked entries of a masked array by NaN."""
    if not np.ma.isMaskedArray(X):
        return X
    return np.ma.filled(X.astype(float if X.dtype.kind in "iuf" else object), np.nan)


def without_na(X: Any) -> Any:
    """Replace pandas's missing values in an array of objects by NaN."""
    if isinstance(X, np.ndarray) and X.dtype.kind == "O" and (pd := get_pandas()):
        return np.where(pd.isna(X), np.nan, X)
    return X


def native_dtype(column: Any) -> Any:
    """The dtype of a narwhals series, as its own library represents it."""
    native = column.to_native()
    return native.type if column.implementation.is_pyarrow() else native.dtype


def _is_ordered(column: Any) -> bool:
    if column.implementation.is_polars():
        return column.dtype == nw.Enum
    dtype = native_dtype(column)
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "ordered", False)


def kind_of(column: Any) -> str:
    """The column type that a dtype declares, or "other" for text and objects."""
    if isinstance(column, nw.Series):
        if column.dtype.is_numeric():
            return "number"
        if column.dtype in (nw.Date, nw.Datetime, nw.Duration):
            return "date"
        if column.dtype in (nw.Categorical, nw.Enum, nw.Boolean):
            return "ordinal" if _is_ordered(column) else "category"
        # narwhals does not know pandas's sparse dtypes or periods.
        column = column.to_native()
    dtype = getattr(column, "dtype", None)
    kind = "M" if hasattr(dtype, "freq") else getattr(dtype, "kind", "O")
    return "number" if kind in "iuf" else "date" if kind in "mM" else "other"


def as_objects(column: Any) -> Array:
    """A new array of a column's values as Python objects, with NaN in its gaps."""
    if not isinstance(column, nw.Series):
        return without_na(column.astype(object))
    values = np.fromiter(column.to_list(), object, len(column))
    values[np.asarray(column.is_null().to_numpy(), dtype=bool)] = np.nan
    return values


def as_floats(column: Any) -> Any:
    """A column as an array with NaN in its gaps, or None if it is not of numbers."""
    if (kind := kind_of(column)) == "number":
        series = isinstance(column, nw.Series)
        values = column.cast(nw.Float64).to_numpy() if series else column
        return np.asarray(without_na(values), dtype=np.float64)
    try:
        numbers = map(to_number, as_objects(column))
        return None if kind == "date" else np.fromiter(numbers, np.float64)
    except (TypeError, ValueError):
        return None


def as_seconds(column: Any) -> Array | None:
    """The seconds since 1970 of a column with a dtype for times, and else None."""
    if not (isinstance(column, nw.Series) and column.dtype == nw.Datetime):
        return None
    return as_floats(column.dt.timestamp("us")) / 1e6


def factorise(column: Any) -> tuple[Array, list[Any]]:
    """Number a column's distinct values, and list them. A gap has the code -1."""
    if isinstance(column, nw.Series) and column.implementation.is_pandas():
        native = column.to_native()
        # This is many times as fast, but pandas 2.0 fails on Arrow's dictionaries.
        arrow = getattr(native.dtype, "pyarrow_dtype", None)
        if native.dtype != object and not hasattr(arrow, "index_type"):
            codes, levels = native.factorize()
            if not any(level != level for level in levels.tolist()):
                return codes, levels.tolist()
    seen: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(seen.__getitem__, as_objects(column)), np.intp, len(column))
    known = np.array([v is not None and v == v for v in seen], dtype=bool)
    levels = [v.item() if isinstance(v, np.number | np.bool_) else v for v in seen]
    codes = np.where(known, known.cumsum() - 1, -1)[codes]
    return codes, [level for level, kept in zip(levels, known) if kept]


def numbers_of(X: Any) -> Any:
    """Return a frame of integers and floats as it is, and convert any
    other to floats.
    """
    frame = as_frame(X)
    dtypes = frame.schema.items()
    names = [name for name, t in dtypes if not (t.is_integer() or t.is_float())]
    odd = map(frame.get_column, names)
    # scikit-learn reads pandas's sparse columns itself, so those need no conversion.
    if all(kind_of(c) == "number" and c.dtype != nw.Decimal for c in odd):
        return X
    columns = [as_floats(column) for column in columns_of(X)]
    if text := [name for name, x in zip(frame.columns, columns) if x is None]:
        raise ValueError(
            f"X has columns that are not numeric: {text}. We could not "
            "convert string or date values to float. Use MMLTableMixture, which "
            "takes categories and dates, or drop those columns."
        )
    return np.column_stack(columns)
