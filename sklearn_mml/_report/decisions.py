"""List what was decided about the user's columns and weights, a line for each."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any

import numpy as np

from .._families.gaussian.model import GaussianModel, MatrixPart
from .._families.table.model import TableModel
from .._families.torus import TorusModel
from .._input.column_types import TYPES
from .._model.base import Message, Model
from .._prepare.steps import FINEST_STEP
from .._utils import Array, short
from .tables import LINE_WIDTH, Table

# The most lines of the list of the columns that one decision is about.
_LINES = 8

#: A decision, the column that it is about, and any particulars.
Note = tuple[str, Any, str]


def _of_table(model: TableModel) -> Iterator[Note]:
    schema, encoding = model.schema, model.encoding
    columns = sorted(enumerate(schema.columns), key=lambda c: TYPES.index(c[1].type))
    yield from ((column.type, j, column.reason) for j, column in columns)
    for j, column in columns:
        if column.n_rare_levels:
            yield "rare levels pooled", j, str(column.n_rare_levels)
        if column.zone:
            yield "times shown in UTC", j, f"from {column.zone}"
    for run in encoding.one_hot:
        yield "one-hot, as one category", run[0], f"to {short(schema.labels[run[-1]])}"
    for numbers in encoding.numbers:
        j, power = numbers.column, numbers.power
        if power != 1 and j not in encoding.targets:
            yield f"on the power {power}" if power else "on a log scale", j, ""
        if masses := ", ".join(map(short, schema.shown(j, numbers.masses))):
            yield "point masses", j, masses
        if numbers.gridded:
            unit = " s" if schema.columns[j].clock else ""
            yield "rounded to a step", j, f"{numbers.step:.6g}{unit}"
        if numbers.heaps.size:
            yield "ties read as rounding", j, ""


def _of_numbers(model: Any) -> Iterator[Note]:
    """The notes on steps and ties, for a mixture with full matrices or
    one of angles.
    """
    scales: Array | float
    if isinstance(model, TorusModel):
        constant, scales, ties = [], 1 / model.circles.to_radians, model.circles.ties
    elif isinstance(model, GaussianModel) and isinstance(model.part, MatrixPart):
        own = model.part.columns
        constant, scales, ties = own.constant.tolist(), own.scale, own.ties
    else:
        return
    yield from (("constant", j, "") for j in constant)
    steps = 0 if model.resolution is None else model.resolution
    for j in np.setdiff1d(np.flatnonzero(steps > 2 * FINEST_STEP * scales), constant):
        yield "rounded to a step", j, f"{model.resolution[j]:.6g}"
    for j in (j for j, each in enumerate(ties) if len(each.values)):
        yield "ties read as rounding", j, ""


def _of_columns(model: Any) -> Iterator[Note]:
    schema = model.schema
    yield from (_of_table if isinstance(model, TableModel) else _of_numbers)(model)
    for each in model.relations:
        sources = ", ".join(short(schema.labels[j]) for j in each.sources)
        yield "counted once", each.target, f"from {sources}"
    # Limits that only keep a sign are not listed.
    if limits := getattr(model, "limits", None):
        is_number = schema.is_modelled & ~schema.is_categorical
        for word, ends in (("least", limits.low), ("most", limits.high)):
            for j in np.flatnonzero(np.isfinite(ends) & (ends != 0) & is_number):
                yield f"fills are at {word}", j, short(schema.shown(j, ends[[j]])[0])


def _of_rows(message: Message) -> Iterator[list[str]]:
    if message.row_weight != 1:
        yield ["weights", f"a weight of {message.row_weight:.4g} counts as one row"]
    if message.n_copies >= 1:
        yield ["copies", f"{message.n_copies:,.0f} rows had no say in the search"]
    if message.n_masses:
        yield ["repeated rows", f"{message.n_masses} took a component each"]
    if message.n_empty:
        yield ["empty rows", f"{message.n_empty:,} are not counted"]


def decisions(model: Model) -> list[Table]:
    """The table of all decisions in a list, which is empty if there were none."""
    found: dict[str, list[str]] = {}
    for decision, j, more in _of_columns(model):
        name = short(model.schema.labels[j])
        found.setdefault(decision, []).append(f"{name} ({more})" if more else name)
    rows, width = [], LINE_WIDTH - 2 - max(map(len, found), default=0)
    for decision, names in found.items():
        lines = wrap(", ".join(names), width, max_lines=_LINES)
        rows += [["" if i else decision, line] for i, line in enumerate(lines)]
    rows += _of_rows(model.message) if model.message else ()
    table = Table("Columns and weights", ["decision", "for"], rows, is_prose=True)
    return [table] if rows else []
