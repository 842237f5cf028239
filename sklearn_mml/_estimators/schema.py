"""Turn a table of mixed columns into numbers and codes, and back."""

from __future__ import annotations

import datetime
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from .frames import (
    Dtype,
    as_floats,
    as_objects,
    columns_of,
    factorise,
    frame_library,
    has_category_dtype,
    has_number_dtype,
    is_temporal,
    make_table,
    replace_columns,
)

# A column of up to so many levels is never taken for identifiers, dates or numbers.
_FEW_LEVELS = 20
# The shares of distinct values from which text is refused, and warned of.
_IDENTIFIERS, _MANY_LEVELS = 0.9, 0.2
# Digits with only the signs that dates, times and formatted numbers have.
_FIGURES = re.compile(r"\s*[-+$€£]?\d[-+\d\s.,:/%TZ]*")
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta, np.datetime64)


def _refuse_dates(name: Any) -> ValueError:
    return ValueError(
        f"Column {name!r} of X holds dates or times. Drop it, or turn it into numbers, "
        "such as days since the first, or into categories, such as the month."
    )


def _is_text(column: Any) -> bool:
    """Whether ``"from_dtype"`` takes a column for categories."""
    if has_number_dtype(column):
        return False
    if has_category_dtype(column):
        return True
    kinds = set(map(type, as_objects(column)))
    return any(
        issubclass(kind, (str, bytes, bool, np.bool_, *_TEMPORAL)) for kind in kinds
    )


def _chosen(features: Any, names: list[Any]) -> Array:
    """The mask of the columns that `categorical_features` lists."""
    listed, d = np.asarray([] if features is None else features), len(names)
    if listed.ndim == 1 and listed.dtype.kind == "b":
        if len(listed) == d:
            return listed
        fault = f"is a mask of {len(listed)} entries, but X has {d} columns"
    elif listed.ndim == 1 and (listed.dtype.kind in "iu" or not listed.size):
        if np.all((listed >= 0) & (listed < d)):
            return np.isin(np.arange(d), listed)
        fault = f"has positions outside 0 to {d - 1}"
    elif listed.ndim == 1 and listed.dtype.kind in "OU":
        if not (unknown := [name for name in listed.tolist() if name not in names]):
            return np.array([name in listed.tolist() for name in names])
        fault = f"names {unknown}, which X has no column of"
    else:
        fault = f"is {features!r}"
    raise ValueError(
        f"categorical_features {fault}. Pass 'from_dtype', or the categorical columns' "
        "names, their positions or a Boolean mask."
    )


def _check_levels(name: Any, levels: list[Any], n_values: int) -> None:
    """Object to text that is unlikely to be categories."""
    if len(levels) <= _FEW_LEVELS:
        return
    words = [v for v in levels if not (isinstance(v, str) and _FIGURES.fullmatch(v))]
    if len(words) < len(levels) / 2:
        kind = f"numbers or dates stored as text, such as {(words or levels)[0]!r}"
        remedy = "Convert it to numbers"
    elif len(levels) > _MANY_LEVELS * n_values:
        kind, remedy = "identifiers or free text", "Group its rare levels"
    else:
        return
    message = (
        f"Column {name!r} of X has {len(levels):,} distinct values in {n_values:,} "
        f"rows, and looks like {kind}. {remedy}, or drop it. To keep it as categories, "
        "list it in categorical_features."
    )
    if len(levels) > _IDENTIFIERS * n_values:
        raise ValueError(message)
    warnings.warn(message, stacklevel=6)


def _check_numbers(name: Any, x: Array) -> None:
    """Warn of whole numbers that are all distinct and nearly consecutive."""
    serial = len(x) > _FEW_LEVELS and x.max() < x.min() + 2 * len(x)
    if serial and np.all(x == np.rint(x)) and len(np.unique(x)) == len(x):
        warnings.warn(
            f"Column {name!r} of X looks like row numbers or identifiers, and is "
            "modelled as a measurement. Drop it, unless it is one.",
            stacklevel=6,
        )


def _numbers(name: Any, column: Any) -> Array:
    if (x := as_floats(column)) is not None:
        return x
    if isinstance(column, np.ndarray) and not _is_text(column):
        column.astype(np.float64)  # NumPy's own error says what it met.
    raise ValueError(
        f"Column {name!r} of X is taken for numbers, but we could not convert string "
        "or other values in it to float. Correct them, or fit with the column in "
        "categorical_features."
    )


def _in_order(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=repr)


@dataclass(frozen=True)
class Schema:
    """A table's columns. Every field is plain data, because saved models hold them."""

    library: str  #: "pandas", "polars" or "numpy".
    names: list[Any]
    dtypes: list[tuple[Any, ...]]  #: The fields of each column's `Dtype`.
    levels: list[list[Any] | None]  #: In the order of their codes; None for numbers.

    @classmethod
    def of(cls, X: Any, categorical_features: Any) -> Schema:
        """Describe a data frame or a two-dimensional array."""
        library, columns = frame_library(X), columns_of(X)
        names = list(X.columns if library else range(X.shape[1]))
        inferred = isinstance(categorical_features, str) and (
            categorical_features == "from_dtype"
        )
        chosen = (
            map(_is_text, columns) if inferred else _chosen(categorical_features, names)
        )
        all_levels: list[list[Any] | None] = []
        for name, column, categorical in zip(names, columns, chosen):
            if is_temporal(column):
                raise _refuse_dates(name)
            if not categorical:
                _check_numbers(name, _numbers(name, column))
                all_levels.append(None)
                continue
            codes, levels = factorise(column)
            if any(isinstance(level, _TEMPORAL) for level in levels):
                raise _refuse_dates(name)
            if inferred:
                _check_levels(name, levels, int(np.sum(codes >= 0)))
            all_levels.append(_in_order(levels))
        dtypes = [tuple(Dtype.of(column)) for column in columns]
        return cls(library.__name__ if library else "numpy", names, dtypes, all_levels)

    def with_levels_of(self, X: Any) -> Schema:
        """Add the new levels of another such table. All codes stay as they are."""
        levels = [
            own and list(dict.fromkeys([*own, *_in_order(factorise(column)[1])]))
            for own, column in zip(self.levels, columns_of(X))
        ]
        return replace(self, levels=levels)

    def of_columns(self, kept: Array) -> Schema:
        """The schema of a table that has only these columns."""
        names, dtypes, levels = (
            [each[j] for j in kept] for each in (self.names, self.dtypes, self.levels)
        )
        names = list(range(len(kept))) if self.library == "numpy" else names
        return Schema(self.library, names, dtypes, levels)

    @property
    def is_categorical(self) -> Array:
        return np.array([levels is not None for levels in self.levels])

    def encode(self, X: Any) -> Array:
        """Numbers as they are, and levels as codes. An unknown level is NaN."""
        out = np.empty(X.shape)
        for j, (column, levels) in enumerate(zip(columns_of(X), self.levels)):
            if levels is None:
                out[:, j] = _numbers(self.names[j], column)
            else:
                codes, found = factorise(column)
                known = {level: code for code, level in enumerate(levels)}
                out[:, j] = np.array([*(known.get(v, np.nan) for v in found), np.nan])[
                    codes
                ]
        return out

    def values(self, j: int, x: Array) -> Array:
        """What complete numbers or codes of one column stand for."""
        if (levels := self.levels[j]) is None:
            return x
        return np.fromiter(levels, object, len(levels))[x.astype(np.intp)]

    def decode(self, X: Array) -> Any:
        """A table of the kind that was described, from complete encoded rows."""
        columns = [self.values(j, x) for j, x in enumerate(X.T)]
        dtypes = [Dtype(*fields) for fields in self.dtypes]
        return make_table(self.library, self.names, columns, dtypes)

    def fill(self, X: Any, filled: Array) -> Any:
        """A copy of the table `X`, with its gaps taken from complete encoded rows."""
        new = {}
        for j, column in enumerate(columns_of(X)):
            numeric = self.levels[j] is None
            gaps = np.isnan(as_floats(column)) if numeric else factorise(column)[0] < 0
            if gaps.any():
                new[j] = as_objects(column).copy()
                new[j][gaps] = self.values(j, filled[gaps, j])
        return replace_columns(X, new)
