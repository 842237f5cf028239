"""Write columns with the user's dtypes.

narwhals gives one dtype for pandas's NumPy, nullable, sparse and Arrow forms of a
column, so the frame library's own dtype object is kept. It is stored as a pickle, so
that a model opens where that library is not installed.
"""

import pickle
from collections.abc import Sequence
from decimal import Decimal
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._utils import Array, Self
from .frames import as_frame, kind_of, native_dtype


def library_of(X: Any) -> str:
    """The name of the library that a table belongs to, such as "pandas"."""
    return "numpy" if (frame := as_frame(X)) is None else frame.implementation.value


def pickle_dtype(dtype: Any) -> bytes:
    """The stored form of a library's dtype.

    The default text of pandas 3 goes by its name. The object would need that version,
    and often pyarrow, wherever the model is opened.
    """
    return pickle.dumps("str" if str(dtype) == "str" else dtype)


class Dtype(NamedTuple):
    """A column's dtype. If `pickled` is None, the frame library infers one."""

    #: The dtype without its levels, as rare ones must not be stored.
    pickled: bytes | None = None
    categories: list[Any] | None = None  #: The levels that the dtype declares.
    ordered: bool = False

    @classmethod
    def of(cls, column: Any) -> Self:
        if not isinstance(column, nw.Series):
            return cls(pickle_dtype(column.dtype))
        if column.dtype == nw.Unknown and column.is_null().all():
            return cls()
        dtype, levels = native_dtype(column), None
        if column.implementation.is_polars():
            if column.dtype == nw.Enum:
                dtype, levels = type(dtype), list(dtype.categories)
        elif hasattr(dtype, "categories"):
            dtype, levels = type(dtype)(), dtype.categories.tolist()
        elif column.dtype == nw.Categorical:
            arrow = column.to_frame().to_arrow()[0].combine_chunks()
            levels = arrow.dictionary.to_pylist()
        return cls(pickle_dtype(dtype), levels, kind_of(column) == "ordinal")

    def _series(self, library: str, values: Any) -> Any:
        """A column of the library's own kind, from values that the dtype can hold."""
        module = import_module(library)
        dtype: Any = self.pickled and pickle.loads(self.pickled)
        new = [value for value in values if value is not None]
        levels = self.categories and list(dict.fromkeys([*self.categories, *new]))
        if library == "polars":
            if dtype is module.Enum:
                dtype = dtype(levels or sorted(set(new)))
            return module.Series(values=values, dtype=dtype)
        if library == "pyarrow":
            return module.chunked_array([_arrow_array(dtype, values, levels)])
        plain = getattr(dtype, "subtype", dtype)
        # NumPy's integers and Booleans cannot hold a gap.
        if isinstance(plain, np.dtype) and len(new) < len(values):
            dtype = {"b": object, "i": float, "u": float}.get(plain.kind, dtype)
        if library == "numpy":
            values = [np.nan if value is None else value for value in values]
            return np.array(values, object if dtype is None else dtype)
        if isinstance(dtype, module.CategoricalDtype):
            dtype = module.CategoricalDtype(levels or None, self.ordered)
        if isinstance(dtype, module.ArrowDtype):
            values = _arrow_array(dtype.pyarrow_dtype, values, levels)
        if isinstance(dtype, np.dtype) and dtype.kind == "M":
            values = np.array(values, "M8[us]")  # pandas 2.0 would go by nanoseconds.
        series = module.Series(values, dtype=dtype)
        # pandas 2.0 gives nanoseconds to any new series of times in a zone.
        return series.astype(dtype) if hasattr(dtype, "tz") else series

    def column(self, library: str, values: Array) -> Any:
        """A narwhals series of the `library`, or an array. NaN and None are gaps."""
        known = (values == values) & (values != None)  # noqa: E711
        own = values[known].tolist()
        own = _conformed(self._series(library, []), own) if self.pickled else own
        entries = np.full(len(values), None)
        entries[known] = np.fromiter(own, object, len(own))
        series = self._series(library, entries.tolist())
        return nw.from_native(series, pass_through=True, allow_series=True)


def _conformed(empty: Any, values: list[Any]) -> list[Any]:
    """The nearest values that the dtype of an `empty` column can hold."""
    column = nw.from_native(empty, pass_through=True, allow_series=True)
    if isinstance(dtype := column.dtype, nw.Decimal):
        most = Decimal(f"{'9' * dtype.precision}e{-dtype.scale}")
        rounded = (Decimal(f"{v:.{max(dtype.scale, 0)}f}") for v in values)
        return [min(max(v, most.copy_negate()), most) for v in rounded]
    if isinstance(dtype, nw.Int128 | nw.UInt128):  # NumPy has no such integers.
        return list(map(round, values))
    if isinstance(column, nw.Series) and kind_of(column) == "number":
        dtype = column.to_numpy().dtype
    if getattr(dtype, "kind", None) in ("i", "u"):
        limits = np.iinfo(dtype)
        return [min(max(round(v), limits.min), limits.max) for v in values]
    return list(map(bool, values)) if isinstance(dtype, nw.Boolean) else values


def _arrow_array(dtype: Any, values: list[Any], levels: Any) -> Any:
    pa = import_module("pyarrow")
    if not isinstance(dtype, pa.DictionaryType):
        return pa.array(values, dtype)
    codes = {v: i for i, v in enumerate(levels or sorted(set(values) - {None}))}
    indices = pa.array([codes.get(v) for v in values], dtype.index_type)
    levels = pa.array(list(codes), dtype.value_type)
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=dtype.ordered)


def make_table(library: Any, names: Sequence[Any], columns: Sequence[Any]) -> Any:
    """A frame of the `library`, or an array, from what `Dtype.column` gives."""
    if library == "numpy":
        return np.column_stack(columns)
    native = {name: column.to_native() for name, column in zip(names, columns)}
    return nw.from_dict(native, backend=library).to_native()


def with_columns(X: Any, new: dict[Any, Any]) -> Any:
    """A copy of a table with some columns replaced or, in a frame, added.

    `new` maps names, or an array's positions, to results of `Dtype.column`.
    """
    if (frame := as_frame(X)) is not None:
        series = [column.alias(name) for name, column in new.items()]
        return (frame.with_columns(*series) if new else frame).clone().to_native()
    keeps_dtype = all(column.dtype == X.dtype for column in new.values())
    out = X.astype(X.dtype if keeps_dtype else object)
    for j, column in new.items():
        out[:, j] = column
    return out


def with_floats(X: Any, new: dict[Any, Array]) -> Any:
    """Like `with_columns`, for a frame and arrays of floats."""
    frame = nw.from_dict(new, backend=as_frame(X).implementation)
    return with_columns(X, dict(zip(new, frame.iter_columns())))
