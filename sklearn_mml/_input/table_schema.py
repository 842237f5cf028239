"""Turn a table of mixed columns into numbers and codes, and back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from .._data.source import Source
from .._data.training import WIDE
from .._prepare.ties import Tally, shared_anchors
from .._utils import Array, Self, check_in_memory, is_dask, warn
from . import lazy
from .column import OTHER, Column
from .column_types import infer_type, infer_types, names_of
from .dtypes import Dtype, library_of, make_table, with_columns
from .frames import as_floats, as_frame, columns_of, native_dtype, without_mask
from .partitions import SAMPLE_ROWS, draw
from .schema import CheckedInput, Schema
from .weights import check_weights


@dataclass(frozen=True, kw_only=True)
class TableSchema(Schema):
    """Columns of any types."""

    columns: tuple[Column, ...] = field()

    @staticmethod
    def as_table(X: Any, estimator: BaseEstimator | None) -> Any:
        if is_dask(X):
            return X if lazy.is_dask_frame(X) else lazy.as_float_array(X)
        if (frame := as_frame(X)) is not None:
            check_array(np.empty(frame.shape, dtype=bool), estimator=estimator)
            return X
        X = without_mask(X)
        table = check_array(X, dtype=None, ensure_all_finite=False, estimator=estimator)
        # NumPy turns the numbers in a list into text, if there is any text beside them.
        mixed = table.dtype.kind == "U" and isinstance(X, list | tuple)
        return np.array(X, dtype=object) if mixed else table

    @classmethod
    def infer(cls, table: Any, features: Any, overrides: Any) -> Self:
        """Infer the columns' types of a `table` from `as_table`. See `infer_types`."""
        check_in_memory(table, "partial_fit of a table mixture")
        verdicts = infer_types(table, features, overrides)
        columns = map(Column.of, names_of(table), verdicts, columns_of(table))
        return cls.of(table, columns=tuple(columns))

    def with_levels_of(self, table: Any) -> Self:
        check_in_memory(table, "partial_fit of a table mixture")
        columns = map(Column.with_levels_of, self.columns, columns_of(table))
        return replace(self, columns=tuple(columns))

    def of_columns(self, kept: Array) -> Self:
        columns = [self.columns[j] for j in kept]
        if self.library == "numpy":
            columns = [replace(each, name=j) for j, each in enumerate(columns)]
        return replace(super().of_columns(kept), columns=tuple(columns))

    @property
    def types(self) -> dict[Any, str]:
        return {column.name: column.type for column in self.columns}

    def _checked(self, marked: Array, table: Any) -> CheckedInput:
        if not (other := (marked == OTHER) & self.is_categorical).any():
            return CheckedInput(self, marked, table)
        return CheckedInput(self, np.where(other, np.nan, marked), table, marked)

    def read(self, table: Any, estimator: BaseEstimator | None) -> CheckedInput:
        self.check_order(table)
        if not is_dask(table):
            return self._checked(self._marked(table), table)
        marked = lazy.rows_of(self._marked, table)
        rows = marked.map_blocks(lambda x: self._checked(x, None).rows, meta=np.eye(0))
        return CheckedInput(self, rows, table, marked)

    def _marked(self, table: Any) -> Array:
        """Encode a table in memory, with `OTHER` for the levels that
        the schema lacks.
        """
        codes = np.empty(table.shape)
        for x, column, entries in zip(codes.T, self.columns, columns_of(table)):
            x[:] = column.encode(entries)
        unknown = [
            repr(column.name)
            for column, x in zip(self.columns, codes.T)
            if column.levels
            and column.rare_share < 1 / 2
            and np.sum(x == OTHER) > np.sum(x >= 0)
        ]
        if unknown:
            warn(
                f"Most entries in column {', '.join(unknown)} of X are levels that fit "
                "did not see, or saw in only a few rows. They tell nothing of a row's "
                "component. Check that X is coded as it was in fit."
            )
        return codes

    def to_store(
        self, X: CheckedInput, sample_weight: Any, earlier: Self | None = None
    ) -> CheckedInput:
        weights = np.asarray(check_weights(sample_weight, len(X.rows)), np.float64)
        kept = earlier.levels if earlier else [None] * self.n_features
        columns = tuple(
            column.without_rare_levels(x, weights, levels or [])
            for column, x, levels in zip(self.columns, X.rows.T, kept)
        )
        if not (schema := replace(self, columns=columns)).is_modelled.any():
            raise ValueError(
                f"X has nothing to model: among its {len(X.rows)} sample(s), every "
                "level is one that only a few rows have. Pass more rows or columns."
            )
        return schema.recoded(X)

    def recoded(self, X: CheckedInput) -> CheckedInput:
        assert isinstance(X.schema, TableSchema)
        if self.levels == X.schema.levels:
            return X._replace(schema=self)
        codes = map(Column.recoded, self.columns, X.schema.columns, X.rows.T)
        return self._checked(np.column_stack(list(codes)), X.table)

    def translated(self, other: Schema, rows: Array) -> Array:
        each = zip(self.columns, other.columns, rows.T)
        codes = [own.encode(theirs.values(x)) for own, theirs, x in each]
        return self._checked(np.column_stack(codes), None).rows

    def decode(self, rows: Array) -> Any:
        """Convert rows of floats to a table like the training one, with its dtypes."""
        each = zip(self.columns, rows.T)
        columns = [c.dtype.column(self.library, c.values(x)) for c, x in each]
        return make_table(self.library, list(self.types), columns)

    def fill(self, table: Any, filled: Array) -> Any:
        each = zip(self.columns, columns_of(table), filled.T)
        found = (c.filled(entries, x, library_of(table)) for c, entries, x in each)
        new = {name: x for name, x in zip(names_of(table), found) if x is not None}
        return with_columns(table, new)

    def _typed(self, frame: Any) -> Any:
        """A pandas frame, in which the text columns that filling
        converts get new dtypes.
        """
        dtypes = {}
        for column, entries in zip(self.columns, columns_of(frame)):
            if column.is_converted(entries):
                some = Dtype().column("pandas", column.values(np.zeros(1)))
                dtypes[entries.name] = native_dtype(some)
        return frame.astype(dtypes)

    def imputed(self, X: CheckedInput, impute: Callable[[Source], Array]) -> Any:
        if not is_dask(X.table):
            return super().imputed(X, impute)

        def on_partition(table: Any) -> Any:
            return self.imputed(self.read(table, None), impute)

        if not lazy.is_dask_frame(X.table):
            return lazy.rows_of(on_partition, X.table)
        meta = self._typed(lazy.empty_frame(X.table))
        return X.table.map_partitions(lambda p: self._typed(on_partition(p)), meta=meta)


def holds_only_measurements(X: Any) -> bool:
    """Whether ``mixture=None`` should take a mixture of numbers for
    `X`, and not a table's.

    That is so if all columns are numbers, unless they are ratings whose `anchors` need
    point masses. It is also so for input that a table mixture cannot read at all.
    """
    if sparse.issparse(X) or (is_dask(X) and X.ndim != 2):
        return True
    X = draw(X).table if is_dask(X) else X
    X = np.asarray(without_mask(X)) if as_frame(X) is None else X
    kind = X.dtype.kind if isinstance(X, np.ndarray) else "O"
    if len(X.shape) != 2 or not all(X.shape) or kind == "c":
        return True
    # A column of a numeric array is a number, unless it is empty.
    each = list(zip(names_of(X), columns_of(X)))
    doubtful = (own for own in each if kind not in "iuf" or np.isnan(own[1][0]))
    if any(infer_type(*own).type != "number" for own in doubtful):
        return False
    heads = (as_floats(x[:SAMPLE_ROWS]) for _, x in each if len(each) < 2 * WIDE)
    heads = (x for x in heads if x is not None and not np.isinf(x).any())
    tallies = (Tally.plain(x, np.ones(len(x))) for x in heads)
    return not any(map(len, shared_anchors(tallies)))
