"""Write columns with the user's dtypes, which are kept as plain data.

narwhals gives one dtype for pandas's NumPy, nullable, sparse and Arrow forms of a
column. So a dtype is kept by the name that its own library has for it.
"""

import ast
import re
from collections.abc import Sequence
from decimal import Decimal
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array, Self
from .frames import as_frame

_INTEGER = re.compile(r"(?:sparse\[)?(u?int(?:8|16|32|64))\b")
_DECIMAL = re.compile(r"(?i)(decimal\d*)\((\d+), (-?\d+)\)")
_DICTIONARY = re.compile(r"dictionary<values=(\w+), indices=(\w+), ordered=(\d)>")
_WITHOUT_GAPS = re.compile(r"u?int\d+|bool|Sparse\[(u?int|bool).*")
_TIME = re.compile(r"(timestamp|duration)\[(\w+)(?:, tz=(.*))?\]")
_SPARSE = re.compile(r"Sparse\[(\w+), (?:np\.\w+\()?(.*?)\)?\]")


def library_of(X: Any) -> str:
    """The name of the module that a table is of."""
    return "numpy" if (frame := as_frame(X)) is None else frame.implementation.value


class Dtype(NamedTuple):
    """A column's dtype. Without a name, the library infers one."""

    name: str | None
    categories: list[Any] | None = None  #: Those that the column declares.
    ordered: bool = False

    @classmethod
    def of(cls, column: Any) -> Self:
        if not isinstance(column, nw.Series):
            return cls(str(column.dtype))
        native, dtype = column.to_native(), column.dtype
        if column.implementation.is_polars():
            if dtype == nw.Decimal:
                return cls(f"Decimal({native.dtype.precision}, {native.dtype.scale})")
            if isinstance(dtype, nw.Duration):
                return cls(f"duration[{dtype.time_unit}]")
            if isinstance(dtype, nw.Datetime):
                zone = f", tz={dtype.time_zone}" if dtype.time_zone else ""
                return cls(f"timestamp[{dtype.time_unit}{zone}]")
            categories = list(dtype.categories) if isinstance(dtype, nw.Enum) else None
            kind = None if dtype == nw.Unknown else type(dtype).__name__
            return cls(kind, categories)
        name = str(native.type if column.implementation.is_pyarrow() else native.dtype)
        if name == "category":
            return cls(name, native.dtype.categories.tolist(), native.dtype.ordered)
        if _DICTIONARY.match(name):
            values = import_module("pyarrow").table({"x": native})["x"].combine_chunks()
            return cls(name, values.dictionary.to_pylist(), values.type.ordered)
        return cls(None if name.startswith("null") else name)

    def _conformed(self, values: Array) -> list[Any]:
        """The nearest values that the dtype can hold."""
        name = self.name or ""
        if found := _INTEGER.match(name.lower()):
            limits = np.iinfo(found[1])
            return [min(max(round(v), limits.min), limits.max) for v in values.tolist()]
        if found := _DECIMAL.match(name):
            digits, scale = int(found[2]), int(found[3])
            most = Decimal(f"{'9' * digits}e{-scale}")
            rounded = (Decimal(f"{v:.{max(scale, 0)}f}") for v in values)
            return [min(max(v, most.copy_negate()), most) for v in rounded]
        return (values.astype(bool) if "bool" in name.lower() else values).tolist()

    def column(self, library: str, values: Array) -> Any:
        """A series of the `library`, or an array. NaN and None are gaps."""
        name, known = self.name, (values == values) & (values != None)  # noqa: E711
        entries, own = np.full(len(values), None), self._conformed(values[known])
        entries[known] = np.fromiter(own, object, len(own))
        listed = entries.tolist()
        levels = self.categories and list(dict.fromkeys([*self.categories, *own]))
        of_numpy = library not in ("polars", "pyarrow")
        if of_numpy and not known.all() and _WITHOUT_GAPS.fullmatch(name or ""):
            name = "object" if "bool" in str(name) else "float64"
        if library == "numpy":
            return np.where(known, entries, np.nan).astype(name)
        if library == "polars":
            return _polars_series(name, listed, levels)
        if library == "pyarrow":
            return _arrow_array(name, listed, levels)
        pd, dtype = import_module(library), name
        if name == "category":
            dtype = pd.CategoricalDtype(levels or None, self.ordered)
        elif name and name.endswith("[pyarrow]"):
            array = _arrow_array(name.removesuffix("[pyarrow]"), listed, levels)
            return pd.Series(array, dtype=pd.ArrowDtype(array.type))
        elif found := _SPARSE.fullmatch(name or ""):
            fill = np.nan if found[2] in ("nan", "<NA>") else ast.literal_eval(found[2])
            dtype = pd.SparseDtype(found[1], fill)
        series = pd.Series(listed, dtype=dtype)
        # pandas 2.0 gives nanoseconds to any new series of times in a zone.
        return series.astype(dtype) if series.dtype.kind == "M" and dtype else series


def _polars_series(name: str | None, values: list[Any], levels: Any) -> Any:
    dtype = getattr(nw, name or "", None)
    if found := _DECIMAL.match(name or ""):
        dtype = nw.Decimal(int(found[2]), int(found[3]))
    elif found := _TIME.fullmatch(name or ""):
        unit: Any = found[2]
        is_span = found[1] == "duration"
        dtype = nw.Duration(unit) if is_span else nw.Datetime(unit, found[3])
    elif name == "Enum":
        dtype = nw.Enum(levels or sorted(set(values) - {None}))
    return nw.new_series("", values, dtype, backend="polars").to_native()


def _arrow_array(name: str | None, values: list[Any], levels: Any) -> Any:
    pa = import_module("pyarrow")
    if found := _DICTIONARY.match(name or ""):
        codes = {v: i for i, v in enumerate(levels or sorted(set(values) - {None}))}
        indices = pa.array([codes.get(v) for v in values], found[2])
        levels, ordered = pa.array(list(codes), found[1]), found[3] == "1"
        array = pa.DictionaryArray.from_arrays(indices, levels, ordered=ordered)
    elif found := _DECIMAL.match(name or ""):
        array = pa.array(values, getattr(pa, found[1])(int(found[2]), int(found[3])))
    elif (found := _TIME.fullmatch(name or "")) and found[3]:
        array = pa.array(values, pa.timestamp(found[2], found[3]))
    else:
        array = pa.array(values, name and name.replace("utf8", "string"))
    return pa.chunked_array([array])


def make_table(library: Any, names: Sequence[Any], columns: Sequence[Any]) -> Any:
    """A frame of the `library`, or an array, from its own kind of columns."""
    if library == "numpy":
        return np.column_stack(columns)
    return nw.from_dict(dict(zip(names, columns)), backend=library).to_native()


def with_columns(X: Any, new: dict[Any, tuple[Dtype, Array]]) -> Any:
    """A copy of a frame with these columns, by name, replaced or added."""
    frame, library = as_frame(X), library_of(X)
    series = [
        nw.from_native(dtype.column(library, values), series_only=True).alias(name)
        for name, (dtype, values) in new.items()
    ]
    return (frame.with_columns(*series) if new else frame).clone().to_native()


def replace_columns(X: Any, new: dict[Any, tuple[Dtype, Array]]) -> Any:
    """Like `with_columns`, also for an array, whose names are its positions."""
    if as_frame(X) is not None:
        return with_columns(X, new)
    out = X.astype(object) if any(not t.name for t, _ in new.values()) else X.copy()
    for j, (_, values) in new.items():
        out[:, j] = values
    return out


def frame_like(X: Any, values: Array) -> Any:
    """Floats with the names and the index of `X`, if that is a frame; else `values`."""
    if (frame := as_frame(X)) is None:
        return values
    each = zip(frame.columns, values.T)
    return with_columns(X, {name: (Dtype(None), x) for name, x in each})
