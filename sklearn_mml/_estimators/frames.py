"""Read and make the columns of pandas frames, polars frames and NumPy arrays.

Neither library is imported until a frame of it is asked for.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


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


def _is_polars(column: Any) -> bool:
    return not (isinstance(column, np.ndarray) or hasattr(column, "iloc"))


def columns_of(X: Any) -> list[Any]:
    """The columns of an array, or the series of a frame, whose names may repeat."""
    if _is_polars(X):
        return X.get_columns()
    return [getattr(X, "iloc", X)[:, j] for j in range(X.shape[1])]


def is_temporal(column: Any) -> bool:
    """Whether a column holds dates, times or durations, by its dtype."""
    if _is_polars(column):
        return column.dtype.is_temporal()
    return column.dtype.kind in "mM" or str(column.dtype).startswith("period")


def has_number_dtype(column: Any) -> bool:
    """Whether a column is of integers or floats. Booleans are neither."""
    if _is_polars(column):
        return column.dtype.is_numeric()
    return column.dtype.kind in "iuf"


def has_category_dtype(column: Any) -> bool:
    """Whether a column is of text, categories or Booleans, by its dtype alone."""
    if _is_polars(column):
        return Dtype.of(column).name in ("String", "Categorical", "Enum", "Boolean")
    return column.dtype.kind in "bSUT" or column.dtype.name in (
        "category",
        "str",
        "string",
    )


def as_objects(column: Any) -> Array:
    """A column's values as Python objects."""
    if _is_polars(column):
        return np.fromiter(column.to_list(), object, len(column))
    return np.asarray(column.astype(object))


def as_floats(column: Any) -> Any:
    """A column as an array with NaN in its gaps, or None if it is not of numbers."""
    if has_number_dtype(column):
        if hasattr(column, "iloc"):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(column.cast(float) if _is_polars(column) else column, float)
    try:
        return (
            None
            if is_temporal(column)
            else without_na(as_objects(column)).astype(float)
        )
    except (TypeError, ValueError):
        return None


def factorise(column: Any) -> tuple[Array, list[Any]]:
    """Number a column's distinct values, and list them. A gap has the code -1."""
    if hasattr(column, "iloc"):
        codes, levels = column.factorize()
        return codes, levels.tolist()
    values = without_na(as_objects(column)).tolist()
    levels = [v for v in dict.fromkeys(values) if v is not None and v == v]
    known = {level: code for code, level in enumerate(levels)}
    return np.array([known.get(value, -1) for value in values]), levels


class Dtype(NamedTuple):
    """A column's dtype as plain data. Without a name, the library infers one."""

    name: str | None
    categories: list[Any] | None = None  #: Those that the dtype declares.
    ordered: bool = False

    @classmethod
    def of(cls, column: Any) -> Dtype:
        dtype = column.dtype
        if _is_polars(column):
            name = dtype.base_type().__name__
            categories = dtype.categories.to_list() if name == "Enum" else None
            return cls("Float64" if name == "Decimal" else name, categories)
        if dtype.name == "category":
            return cls("category", dtype.categories.tolist(), dtype.ordered)
        # pandas reads "string[pyarrow]" as its own dtype, and not as Arrow's.
        return cls(str(dtype).replace("string[pyarrow]", "utf8[pyarrow]"))

    def column(self, library: Any, values: Array) -> Any:
        """A series of pandas or polars, or an array, of complete `values`."""
        name, categories = self.name, self.categories
        if name and (kind := name.lower().removesuffix("[pyarrow]")) in _INTEGERS:
            limits = np.iinfo(kind)
            values = np.clip(values, limits.min, limits.max)
            values = np.array([min(round(v), limits.max) for v in values], dtype=kind)
        if categories is not None:
            categories = list(dict.fromkeys([*categories, *values]))
        if library is np:
            return values.astype(name)
        if library.__name__ == "polars":
            dtype = getattr(library, name) if name else None
            dtype = dtype if categories is None else library.Enum(categories)
            return library.Series(values=values.tolist(), dtype=dtype, strict=False)
        dtype = (
            name
            if categories is None
            else library.CategoricalDtype(categories, self.ordered)
        )
        return library.Series(values.tolist(), dtype=dtype)


def make_table(
    library: str,
    names: Sequence[Any],
    columns: Sequence[Array],
    dtypes: Sequence[Dtype],
) -> Any:
    """A frame of pandas or polars, or an array, from complete columns."""
    module = import_module(library)
    made = [dtype.column(module, values) for dtype, values in zip(dtypes, columns)]
    if module is np:
        return np.column_stack(made)
    table = module.DataFrame({str(j): column for j, column in enumerate(made)})
    table.columns = names
    return table


def _suits(column: Any, values: Array) -> bool:
    """Whether a column's dtype can hold some values. That of only gaps may be any."""
    if has_number_dtype(column):
        return all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
    return str(column.dtype) != "Null"


def replace_columns(X: Any, new: dict[int, Array]) -> Any:
    """A copy of a table with other values in some columns, of the dtypes they had."""
    library, columns = frame_library(X), columns_of(X)
    out = X.clone() if _is_polars(X) else X.copy()
    for j, values in new.items():
        suits = _suits(columns[j], values)
        dtype = Dtype.of(columns[j]) if suits else Dtype(None)
        if not library:
            out = out if suits else out.astype(object)
            out[:, j] = values
        elif _is_polars(X):
            out = out.with_columns(dtype.column(library, values).alias(X.columns[j]))
        else:
            out.isetitem(j, dtype.column(library, values).set_axis(X.index))
    return out


def with_column(X: Any, values: Array) -> Any:
    """A frame or an array with one more column, of floats, whose name is free."""
    if not (library := frame_library(X)):
        return np.column_stack(
            [X.astype(object) if X.dtype.kind in "USb" else X, values]
        )
    texts = all(isinstance(name, str) for name in X.columns)
    name: Any = "target" if texts else X.shape[1]
    while name in list(X.columns):
        name += "_" if texts else 1
    if _is_polars(X):
        return X.with_columns(library.Series(name, values))
    return library.concat([X, library.Series(values, X.index, name=name)], axis=1)


def frame_like(X: Any, values: Array) -> Any:
    """A frame of `values` with the names of `X`, if that is a frame; else `values`."""
    if not (library := frame_library(X)):
        return values
    if _is_polars(X):
        return library.DataFrame(values, X.columns, orient="row")
    return library.DataFrame(values, X.index, X.columns)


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
    if converted and _is_polars(X):
        series = frame_library(X).Series
        return X.with_columns(series(X.columns[j], v) for j, v in converted.items())
    X = X.copy(deep=False) if converted else X
    for j, values in converted.items():
        X.isetitem(j, values)
    return X
