"""The user's columns, and the way from any table of numbers to rows of floats."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, get_tags
from sklearn.utils.validation import validate_data

from .._data.source import Source
from .._utils import Array, Matrix, Self, is_dask, measured, short, timed
from . import lazy
from .column import Column
from .dtypes import Dtype, library_of, with_columns
from .frames import (
    as_floats,
    as_frame,
    columns_of,
    kind_of,
    numbers_of,
    without_mask,
    without_na,
)
from .weights import make_source


def _header(table: Any) -> Any:
    """An empty frame in place of a Dask frame, and any other table as it is."""
    return lazy.empty_frame(table) if lazy.is_dask_frame(table) else table


def _frame_names(table: Any) -> list[Any] | None:
    return None if (frame := as_frame(table)) is None else list(frame.columns)


def _checked(X: Any, estimator: BaseEstimator) -> Matrix:
    sparse = "csr" if get_tags(estimator).input_tags.sparse else False
    names = {"estimator": estimator, "input_name": "X"}
    return check_array(X, sparse, ensure_all_finite=False, **names)


def check_columns(estimator: BaseEstimator, table: Any, *, reset: bool = False) -> None:
    """Compare the number and the names of the columns with the estimator's."""
    validate_data(estimator, _header(table), reset=reset, skip_check_array=True)


@dataclass(frozen=True, kw_only=True)
class Schema:
    """Columns that all hold numbers."""

    n_features: int
    feature_names: Array | None = None  #: None unless all names are strings.
    library: str = "numpy"  #: The library that the training table belonged to.
    #: The column names of a frame, if they are not strings.
    other_names: list[Any] | None = None

    @staticmethod
    def as_table(X: Any, estimator: BaseEstimator) -> Any:
        """Return a frame as it is, and convert other input to an array.

        The values are checked later, as blocks of them are read.
        """
        if lazy.is_dask_frame(X) or as_frame(X) is not None:
            return X
        if is_dask(X):
            return lazy.as_float_array(X)
        X = _checked(without_na(without_mask(X)), estimator)
        return X.astype(np.float64) if X.dtype.kind == "O" else X

    @classmethod
    def of(cls, table: Any, **fields: Any) -> Self:
        """Describe the columns of a `table` that `as_table` returned."""
        check_columns(seen := BaseEstimator(), table, reset=True)
        header, names = _header(table), getattr(seen, "feature_names_in_", None)
        return cls(
            n_features=header.shape[1],
            feature_names=names,
            library=library_of(header),
            other_names=_frame_names(header) if names is None else None,
            **fields,
        )

    def check_order(self, table: Any) -> None:
        """Refuse columns that have moved, where scikit-learn does not compare names."""
        fitted, found = self.other_names or [], _frame_names(_header(table)) or []
        known = set(fitted)
        if any(new != old and new in known for new, old in zip(found, fitted)):
            raise ValueError(
                "The feature names should match those that were passed during fit.\n"
                "Feature names must be in the same order as they were in fit.\n"
            )

    def read(self, table: Any, estimator: BaseEstimator) -> "CheckedInput":
        """Convert a `table` from `as_table` to rows of floats.

        An array is not copied.
        """
        self.check_order(rows := table)
        if lazy.is_dask_frame(table):
            rows = lazy.frame_as_float_array(table)
        elif as_frame(table) is not None:
            rows = _checked(numbers_of(table), estimator)
        return CheckedInput(self, rows, table)

    def to_store(
        self, X: "CheckedInput", sample_weight: Any, earlier: Self | None = None
    ) -> "CheckedInput":
        """Recode training rows under a schema that is safe to store:
        without rare levels.

        The new schema keeps all levels of an `earlier` one, under the same codes.
        """
        return X

    def recoded(self, X: "CheckedInput") -> "CheckedInput":
        """Recode rows that another schema of the same columns has read."""
        return X

    def translated(self, other: "Schema", rows: Matrix) -> Matrix:
        """Recode rows of the `other` schema, whose columns may have other types."""
        return rows

    def imputed(self, X: "CheckedInput", impute: Callable[[Source], Array]) -> Any:
        """A copy of the table that was read, with its gaps taken from complete rows."""
        return self.fill(X.table, impute(X.source()))

    def fill(self, table: Any, filled: Array) -> Any:
        """A copy of the `table`, with its gaps taken from complete rows."""
        if as_frame(table) is None:
            return filled
        new = {}
        for column, values in zip(columns_of(table), filled.T):
            if np.isnan(as_floats(column)).any():
                dtype = Dtype.of(column) if kind_of(column) == "number" else Dtype()
                new[column.name] = dtype.column(library_of(table), values)
        return with_columns(table, new)

    def with_levels_of(self, table: Any) -> Self:
        """Add the new levels of another `table`. The old levels keep their codes."""
        return self

    def named(self, names: Any) -> Self:
        """The same columns under other names, for a report."""
        if np.shape(names) != (self.n_features,):
            raise ValueError(
                f"feature_names must list one name for each of the {self.n_features} "
                f"columns, got the shape {np.shape(names)}."
            )
        return replace(self, feature_names=np.array(list(map(str, names)), object))

    def of_columns(self, kept: Array) -> Self:
        """The schema of a table that has only these columns."""
        names = None if self.feature_names is None else self.feature_names[kept]
        others = self.other_names and [self.other_names[j] for j in kept]
        own = replace(self, feature_names=names, other_names=others)
        return replace(own, n_features=len(kept))

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """What each column holds."""
        return (Column(None, "number", Dtype()),) * self.n_features

    def entry(self, j: int, value: Any) -> float:
        """The float for one value that the user gives in column `j`."""
        column, name, x = self.columns[j], self.labels[j], value
        if not column.is_modelled:
            raise ValueError(f"Column {name!r} is ignored, so it cannot be given.")
        if column.type != "number":
            x = column.encode(np.fromiter([value], object))[0]
        if column.levels and not x >= 0:
            known = short(column.levels, 200)
            raise ValueError(f"{value!r} is no level of column {name!r}: {known}.")
        if isinstance(x, Real | np.bool_) and abs(float(x)) < 1e100:
            return float(x)
        raise ValueError(f"Column {name!r} needs a finite number, got {value!r}.")

    @cached_property
    def is_categorical(self) -> Array:
        return np.array([levels is not None for levels in self.levels])

    def text(self, j: int, value: float, spread: float, digits: int = 3) -> str:
        """Format a `value` of column `j` for a report, to the `digits`
        of its `spread`.
        """
        if self.columns[j].clock and not np.isnan(value):
            return timed(self.shown(j, np.array([round(value)]))[0], spread)
        return measured(value, spread, digits)

    def shown(self, j: int, x: Array) -> Array:
        """Convert floats of column `j` to the numbers, times or levels
        that they stand for.
        """
        return self.columns[j].values(x)

    @cached_property
    def levels(self) -> list[list[Any] | None]:
        """What the codes of each column stand for, or None if it holds numbers."""
        return [column.levels for column in self.columns]

    @cached_property
    def is_nominal(self) -> Array:
        """Marks the columns whose codes have no order."""
        return self.is_categorical & [c.type == "category" for c in self.columns]

    @cached_property
    def is_modelled(self) -> Array:
        """Marks the columns that are not ignored. Ignored ones are read as all gaps."""
        return np.array([column.is_modelled for column in self.columns])

    @property
    def is_rating(self) -> Array:
        """Marks the columns whose levels have an order, in the model or as declared."""
        ordered = [c.type == "ordinal" or c.dtype.ordered for c in self.columns]
        return self.is_categorical & ordered

    @property
    def is_date(self) -> Array:
        """Marks the columns whose numbers are seconds since 1970."""
        return np.array([c.clock not in (None, "duration") for c in self.columns])

    @property
    def keys(self) -> Array:
        """The columns' names or else their positions, for errors."""
        named = self.feature_names is not None
        return np.asarray(self.feature_names) if named else np.arange(self.n_features)

    @cached_property
    def labels(self) -> list[str]:
        """The columns' names, or "x0" and so on, for reports."""
        return [key if isinstance(key, str) else f"x{key}" for key in self.keys]

    def positions(self, columns: Any) -> list[int]:
        """The positions of one or more distinct columns, given by name
        or by position.
        """
        found, labels, d = [], self.labels, self.n_features
        for column in [columns] if isinstance(columns, str | Integral) else columns:
            is_position = isinstance(column, Integral) and not isinstance(column, bool)
            if isinstance(column, str) and column in labels:
                found.append(labels.index(column))
            elif is_position and -d <= int(column) < d:
                found.append(int(column) % d)
            else:
                raise ValueError(
                    f"{column!r} is not a column. Give a position below {d}, or one of "
                    f"the names: {short(', '.join(labels), 200)}"
                )
        if not found or len(set(found)) < len(found):
            raise ValueError(f"Name some columns, and each once; got {columns!r}.")
        return found


class CheckedInput(NamedTuple):
    """The user's `X`, as every estimator reads it."""

    schema: Schema
    rows: Matrix  #: (n_samples, n_features), with a category as its code. May be lazy.
    table: Any = None  #: The table that the rows were read from.
    #: Like `rows`, but a level that the schema lacks has the code `OTHER` in place of a
    #: gap. It is None if there are no such levels.
    marked: Array | None = None

    def source(self, sample_weight: Any = None) -> Source:
        return make_source(self.rows, sample_weight)[0]

    def to_score(self, sample_weight: Any = None) -> Source:
        """The rows for scoring, in which an unknown level is improbable
        and not a gap.
        """
        rows = self.rows if self.marked is None else self.marked
        return make_source(rows, sample_weight)[0]
