"""Describe the components of a table's mixture, in the user's units."""

from __future__ import annotations

import numpy as np

from .._families.table.marginals import Marginal
from .._families.table.numbers import Numbers
from .._typing import Array
from .schema import Schema
from .summary import ColumnReport, Description, measured, short

_QUARTILES = np.array([0.25, 0.5, 0.75])
# A point mass is shown in a component if it has this probability.
_SHOWN = 0.05


def _levels(schema: Schema, i: int, column: Marginal) -> ColumnReport:
    levels = schema.values(i, column.values[column.probabilities.argmax(axis=1)])
    shares = column.probabilities.max(axis=1)
    return ColumnReport(
        {"": levels, "share": shares}, lambda j: f"{short(levels[j])} {shares[j]:.0%}"
    )


def _numbers(column: Marginal, numbers: Numbers) -> ColumnReport:
    low, median, high = numbers.rounded(column.quantiles(_QUARTILES)).T
    values = {"": median, "lower quartile": low, "upper quartile": high}
    for mass, shares in zip(column.values, column.probabilities.T):
        values[f"share at {mass:g}"] = shares

    def cell(j: int) -> str:
        width = max(high[j] - low[j], numbers.step)
        a, b, c = (measured(x[j], width, digits=2) for x in (median, low, high))
        shown = [f"{a} ({b} to {c})"] * bool(column.rest[j] >= _SHOWN)
        masses = zip(column.values, column.probabilities[j])
        return ", ".join(
            [f"{v:g} in {p:.0%}" for v, p in masses if p >= _SHOWN] + shown
        )

    return ColumnReport(values, cell)


def describe_table(
    schema: Schema, columns: list[Marginal], weights: Array
) -> Description:
    """Give numbers by their quartiles, and categories by their commonest level."""
    reports = [
        _numbers(column, column.numbers)
        if column.numbers
        else _levels(schema, i, column)
        for i, column in enumerate(columns)
    ]
    contrast = np.column_stack([column.divergences(weights) for column in columns])
    legend = "median (quartiles), or commonest level and its share"
    return Description(legend, reports, contrast)
