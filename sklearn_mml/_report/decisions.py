"""List what was decided about the user's columns and weights, a line for each."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any

import numpy as np

from .._families.gaussian.model import GaussianModel
from .._families.table.model import TableModel
from .._families.torus.model import TorusModel
from .._input.column_types import TYPES
from .._input.table_schema import TableSchema
from .._model.base import Message, Model
from .._prepare.encoding import Encoding
from .._prepare.steps import FINEST_STEP
from .._utils import short
from .tables import Table

# The width, and the most lines, of the list of the columns that a decision is about.
_WIDTH, _LINES = 72, 8

#: A decision, the column that it is about, and any particulars.
Note = tuple[str, int, str]


def _of_types(schema: TableSchema) -> Iterator[Note]:
    for kind in TYPES:
        yield from (
            (kind, j, c.reason) for j, c in enumerate(schema.columns) if c.type == kind
        )
    for j, column in enumerate(schema.columns):
        if column.n_rare_levels:
            yield "rare levels pooled", j, str(column.n_rare_levels)
        if column.zone:
            yield "times shown in UTC", j, column.zone


def _of_encoding(encoding: Encoding, schema: TableSchema) -> Iterator[Note]:
    for run in encoding.one_hot:
        yield "one-hot, as one category", run[0], f"to {short(schema.labels[run[-1]])}"
    for numbers in encoding.numbers:
        j = numbers.column
        if numbers.power != 1 and j not in encoding.targets:
            yield (
                f"on the power {numbers.power}" if numbers.power else "on a log scale",
                j,
                "",
            )
        if len(numbers.masses):
            yield (
                "point masses",
                j,
                ", ".join(map(short, schema.shown(j, numbers.masses))),
            )


def _of_rounding(model: Any) -> Iterator[Note]:
    """Steps and ties, of any model that has them for each column."""
    d = model.schema.n_features
    if isinstance(model, TableModel):
        for numbers in model.encoding.numbers:
            if numbers.gridded:
                yield "rounded to a step", numbers.column, f"{numbers.step:.6g}"
            if numbers.heaps.size:
                yield "ties read as rounding", numbers.column, ""
        return
    if isinstance(model, GaussianModel):
        constant, scales, ties = (
            model.columns.constant,
            model.columns.scale,
            model.columns.ties,
        )
        yield from (("constant", j, "") for j in constant)
    elif isinstance(model, TorusModel):
        constant, scales, ties = (
            np.empty(0),
            1 / model.circles.to_radians,
            model.circles.ties,
        )
    else:
        return
    steps = np.zeros(d) if model.resolution is None else model.resolution
    for j in np.setdiff1d(np.flatnonzero(steps > 2 * FINEST_STEP * scales), constant):
        yield "rounded to a step", j, f"{steps[j]:.6g}"
    yield from (
        ("ties read as rounding", j, "")
        for j, own in enumerate(ties)
        if len(own.values)
    )


def _of_columns(model: Any) -> Iterator[Note]:
    schema = model.schema
    if isinstance(model, TableModel):
        yield from _of_types(schema)
        yield from _of_encoding(model.encoding, schema)
    for each in model.relations:
        sources = ", ".join(short(schema.labels[j]) for j in each.sources)
        yield "counted once", each.target, f"from {sources}"
    yield from _of_rounding(model)
    if limits := getattr(model, "limits", None):  # That a sign is kept goes unsaid.
        for word, ends in (("least", limits.low), ("most", limits.high)):
            for j in np.flatnonzero(
                np.isfinite(ends) & (ends != 0) & schema.is_modelled
            ):
                if schema.levels[j] is None:
                    yield (
                        f"fills are at {word}",
                        j,
                        short(schema.shown(j, ends[[j]])[0]),
                    )


def _of_rows(message: Message) -> Iterator[tuple[str, str]]:
    if message.row_weight != 1:
        yield "weights", f"a weight of {message.row_weight:.4g} counts as one row"
    if message.n_copies >= 1:
        yield (
            "copies",
            f"{message.n_copies:,.0f} rows had no say in the number of components",
        )
    if message.n_masses:
        yield (
            "repeated rows",
            f"{message.n_masses} took a component each, as point masses",
        )
    if message.n_empty:
        yield "empty rows", f"{message.n_empty:,} are not counted"


def decisions(model: Model) -> list[Table]:
    """A table of them, unless there are none."""
    found: dict[str, list[str]] = {}
    for decision, j, more in _of_columns(model):
        found.setdefault(decision, []).append(
            short(model.schema.labels[j]) + f" ({more})" * bool(more)
        )
    rows = [
        [decision * (not i), line]
        for decision, names in found.items()
        for i, line in enumerate(wrap(", ".join(names), _WIDTH, max_lines=_LINES))
    ]
    rows += map(list, _of_rows(model.message) if model.message else ())
    return (
        [Table("Columns and weights", ["decision", "for"], rows, is_prose=True)]
        if rows
        else []
    )
