"""Turn a table of mixed columns into numbers and codes, and back."""

import re
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from .._optional import check_in_memory
from .._typing import Array, Self
from .._warnings import warn
from .dtypes import Dtype, make_table, replace_columns
from .frames import (
    as_floats,
    as_frame,
    as_objects,
    columns_of,
    factorise,
    kind_of,
    without_mask,
)
from .schema import Schema

# A column of up to so many levels is never taken for identifiers, dates or numbers.
_FEW_LEVELS = 20
# The shares of distinct values from which text is refused, and warned of.
_IDENTIFIERS, _MANY_LEVELS = 0.9, 0.2
# Digits with only the signs that dates, times and formatted numbers have.
_FIGURES = re.compile(r"\s*[-+$€£]?\d[-+\d\s.,:/%TZ]*")


def _is_date(kind: type) -> bool:
    return hasattr(kind, "strftime") or issubclass(kind, (timedelta, np.datetime64))


def _refuse_dates(name: Any) -> ValueError:
    return ValueError(
        f"Column {name!r} of X holds dates or times. Drop it, or turn it into numbers, "
        "such as days since the first, or into categories, such as the month."
    )


def _is_text(column: Any) -> bool:
    """Whether ``"from_dtype"`` takes a column for categories."""
    if (kind := kind_of(column)) != "other":
        return kind == "category"
    kinds = set(map(type, as_objects(column)))
    text = str | bytes | bool | np.bool_
    return any(issubclass(each, text) or _is_date(each) for each in kinds)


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
    warn(message)


def _check_numbers(name: Any, x: Array) -> None:
    """Warn of whole numbers that are all distinct and nearly consecutive."""
    serial = len(x) > _FEW_LEVELS and x.max() < x.min() + 2 * len(x)
    if serial and np.all(x == np.rint(x)) and len(np.unique(x)) == len(x):
        warn(
            f"Column {name!r} of X looks like row numbers or identifiers, and is "
            "modelled as a measurement. Drop it, unless it is one.",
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


@dataclass(frozen=True, kw_only=True)
class TableSchema(Schema):
    """Columns of numbers and of categories."""

    names: list[Any]  #: Of any type. Those of an array's columns are their positions.
    dtypes: tuple[Dtype, ...]
    levels: list[list[Any] | None] = field()

    @staticmethod
    def as_table(X: Any, estimator: BaseEstimator) -> Any:
        check_in_memory(X, "A table mixture")
        if (frame := as_frame(X)) is not None:
            check_array(np.empty(frame.shape, dtype=bool), estimator=estimator)
            return X
        X = without_mask(X)
        table = check_array(X, dtype=None, ensure_all_finite=False, estimator=estimator)
        # NumPy turns the numbers in a list into text, if there is any text beside them.
        mixed = table.dtype.kind == "U" and isinstance(X, list | tuple)
        return np.array(X, dtype=object) if mixed else table

    @classmethod
    def infer(cls, X: Any, features: Any) -> Self:
        """Describe what `as_table` gave, under some ``categorical_features``."""
        frame, columns = as_frame(X), columns_of(X)
        names = list(range(X.shape[1]) if frame is None else frame.columns)
        inferred = isinstance(features, str) and features == "from_dtype"
        chosen = map(_is_text, columns) if inferred else _chosen(features, names)
        all_levels: list[list[Any] | None] = []
        for name, column, categorical in zip(names, columns, chosen):
            if kind_of(column) == "date":
                raise _refuse_dates(name)
            if not categorical:
                _check_numbers(name, _numbers(name, column))
                all_levels.append(None)
                continue
            codes, levels = factorise(column)
            if any(map(_is_date, set(map(type, levels)))):
                raise _refuse_dates(name)
            if inferred:
                _check_levels(name, levels, int(np.sum(codes >= 0)))
            all_levels.append(_in_order(levels))
        dtypes = tuple(map(Dtype.of, columns))
        return cls.of(X, names=names, dtypes=dtypes, levels=all_levels)

    def with_levels_of(self, table: Any) -> Self:
        levels = [
            own and list(dict.fromkeys([*own, *_in_order(factorise(column)[1])]))
            for own, column in zip(self.levels, columns_of(table))
        ]
        return replace(self, levels=levels)

    def of_columns(self, kept: Array) -> Self:
        names, dtypes, levels = (
            [each[j] for j in kept] for each in (self.names, self.dtypes, self.levels)
        )
        names = list(range(len(kept))) if self.library == "numpy" else names
        schema = super().of_columns(kept)
        return replace(schema, names=names, dtypes=tuple(dtypes), levels=levels)

    @property
    def is_categorical(self) -> Array:
        return np.array([levels is not None for levels in self.levels])

    def encode(self, table: Any, estimator: BaseEstimator) -> Array:
        """Numbers as they are, and levels as codes. An unknown level is NaN."""
        out = np.empty(table.shape)
        for j, (column, levels) in enumerate(zip(columns_of(table), self.levels)):
            if levels is None:
                out[:, j] = _numbers(self.names[j], column)
            else:
                codes, found = factorise(column)
                known = {level: code for code, level in enumerate(levels)}
                own = [known.get(level, np.nan) for level in found]
                out[:, j] = np.array([*own, np.nan])[codes]
        return out

    def values(self, j: int, x: Array) -> Array:
        """What complete numbers or codes of one column stand for."""
        if (levels := self.levels[j]) is None:
            return x
        return np.fromiter(levels, object, len(levels))[x.astype(np.intp)]

    def decode(self, rows: Array) -> Any:
        """A table of the kind that was described, from complete rows."""
        each = enumerate(zip(self.dtypes, rows.T))
        columns = [t.column(self.library, self.values(j, x)) for j, (t, x) in each]
        return make_table(self.library, self.names, columns)

    def fill(self, table: Any, filled: Array) -> Any:
        new = {}
        for j, column in enumerate(columns_of(table)):
            numeric = self.levels[j] is None
            gaps = np.isnan(as_floats(column)) if numeric else factorise(column)[0] < 0
            if gaps.any():
                new[j] = as_objects(column)
                new[j][gaps] = self.values(j, filled[gaps, j])
        return replace_columns(table, new)
