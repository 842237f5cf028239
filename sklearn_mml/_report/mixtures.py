"""The summary of a mixture: its components, its message and its margins."""

from typing import Any

import numpy as np

from .._model.base import Message, Model
from .._utils import Array
from ..report import Summary
from .components import Description
from .decisions import decisions
from .names import cluster_names, given_names
from .tables import Table, add_column, plural

# Beyond this many columns, a component is described by the few that set it apart.
_MAX_COLUMNS, _LEADING_COLUMNS = 16, 5


def _components(
    titles: list[str], names: list[str], weights: Array, about: Description
) -> Table:
    caption = f"Components: {about.legend}"
    header = ["component", "weight", *(name for name, _ in about.overall)]
    rows = [[title, f"{weight:.3g}"] for title, weight in zip(titles, weights)]
    for j, row in enumerate(rows):
        row += [f"{values[j]:.4g}" for _, values in about.overall]
    names = [" ".join(name.splitlines()) for name in names]
    if len(names) <= _MAX_COLUMNS:
        for j, row in enumerate(rows):
            row += [column.text(j) for column in about.columns]
        return Table(caption, header + names, rows)
    leading = np.argsort(-about.contrast, axis=1, kind="stable")[:, :_LEADING_COLUMNS]
    for j, row in enumerate(rows):
        row += [f"{names[i]}: {about.columns[i].text(j)}" for i in leading[j]]
    header += [f"column {rank + 1}" for rank in range(_LEADING_COLUMNS)]
    return Table(f"{caption}, in the leading of {len(names)} columns", header, rows)


def _frame(names: list[str], weights: Array, about: Description) -> dict[str, Array]:
    frame = {"weight": weights, **dict(about.overall)}
    for name, column in zip(names, about.columns):
        for suffix, values in column.values.items():
            add_column(frame, f"{name} {suffix}" if suffix else name, values)
    return frame


def _lengths(message: Message, k: int) -> list[Table]:
    terms = [
        [name.replace("n_components", "number of components"), f"{bits:,.1f}"]
        for name, bits in {**message.terms, "total": message.length}.items()
    ]
    margins = [["one component", f"{message.one_component - message.length:,.1f}"]]
    for step, sign in ((-1, "-"), (1, "+")):
        if k + step:
            margin = message.margins.get(step)
            shown = "none found" if margin is None else f"{margin:,.1f}"
            margins.append([f"best K {sign} 1 = {k + step} found", shown])
    return [
        Table("Message length", ["term", "bits"], terms),
        Table("Margins", ["over", "bits saved"], margins),
    ]


def summarise(name: str, model: Model, about: Description, given: Any) -> Summary:
    """Report on the model of the estimator of this `name`, with the `given` names."""
    k, names = model.n_components, about.names or model.schema.labels
    title = f"{name}: {plural(k, 'component')}{about.remarks}"
    titles = cluster_names(given, np.arange(k))
    tables = [_components(titles, names, model.weights, about)]
    if message := model.message:
        title += f", {message.total_weight:,.10g} rows"
        if model.counts.sum() < message.total_weight * (1 - 1e-9):
            title += f" that count as {model.counts.sum():,.0f}"
        tables += _lengths(message, k)
    tables += decisions(model)
    frame = _frame(names, model.weights, about)
    if given is not None:
        add_column(frame, "name", np.array(given_names(given, np.arange(k)), object))
    return Summary(title, tables, frame, model.schema.library, "component")
