"""A fitted mixture's report, as text and as HTML."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._typing import Array

# Beyond this many columns, a component is described by the few that set it apart.
_MAX_COLUMNS, _LEADING_COLUMNS = 16, 5
_LINE_WIDTH = 100
_TERM_NAMES = {"n_components": "number of components"}


@dataclass(frozen=True)
class _Table:
    caption: str
    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        """Aligned columns. Those that do not fit go below, beside the first again."""
        columns = list(zip(self.header, *self.rows))
        widths = [max(map(len, column)) for column in columns]
        panels, used = [[0]], widths[0]
        for i in range(1, len(columns)):
            if used + 2 + widths[i] > _LINE_WIDTH and len(panels[-1]) > 1:
                panels.append([0])
                used = widths[0]
            panels[-1].append(i)
            used += 2 + widths[i]
        blocks = [
            "\n".join(
                "  ".join(
                    [
                        row[0].ljust(widths[0]),
                        *(row[i].rjust(widths[i]) for i in panel[1:]),
                    ]
                )
                for row in [self.header, *self.rows]
            )
            for panel in panels
        ]
        return f"{self.caption}\n" + "\n\n".join(blocks)

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"
            )

        body = "".join(line(row, "td") for row in self.rows)
        return (
            f"<table><caption>{escape(self.caption)}</caption>"
            f"<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


@dataclass(frozen=True, repr=False)
class Summary:
    """Shows as text in a terminal, and as tables in a notebook."""

    _title: str
    _tables: list[_Table]

    def __repr__(self) -> str:
        return "\n\n".join([self._title, *(table.text() for table in self._tables)])

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in self._tables)
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._title)}</strong></p>{tables}</div>"
        )


def _measured(mean: float, spread: float) -> str:
    """A mean, to the digits that its spread warrants."""
    digits = np.clip(np.ceil(np.log10(max(abs(mean), spread) / spread)) + 3, 3, 15)
    return f"{mean:.{int(digits)}g} ({spread:.3g})"


def _components(model: Any, spread_name: str, spreads: Array) -> _Table:
    means, weights = model.means_, model.weights_
    names = getattr(
        model, "feature_names_in_", [f"x{i}" for i in range(means.shape[1])]
    )
    names = [" ".join(str(name).splitlines()) for name in names]
    header = ["component", "weight"]
    rows = [[str(j), f"{weight:.3g}"] for j, weight in enumerate(weights)]
    per_column = spreads.ndim == 2
    if not per_column:
        header.append(spread_name)
        rows = [[*row, f"{spread:.4g}"] for row, spread in zip(rows, spreads)]

    def cell(j: int, i: int) -> str:
        return (
            _measured(means[j, i], spreads[j, i])
            if per_column
            else f"{means[j, i]:.3f}"
        )

    caption = (
        f"Components: mean ({spread_name})"
        if per_column
        else "Components: mean direction"
    )
    if len(names) <= _MAX_COLUMNS:
        rows = [
            row + [cell(j, i) for i in range(len(names))] for j, row in enumerate(rows)
        ]
        return _Table(caption, header + names, rows)
    contrast = np.abs(
        (means - weights @ means) / (weights @ spreads) if per_column else means
    )
    leading = np.argsort(-contrast, axis=1, kind="stable")[:, :_LEADING_COLUMNS]
    rows = [
        row + [f"{names[i]}: {cell(j, i)}" for i in leading[j]]
        for j, row in enumerate(rows)
    ]
    header += [f"column {rank + 1}" for rank in range(_LEADING_COLUMNS)]
    return _Table(f"{caption}, in the leading of {len(names)} columns", header, rows)


def _evidence(model: Any) -> list[_Table]:
    k, total, evidence = model.n_components_, model.message_length_, model._evidence
    terms = {**model.message_length_terms_, "total": total}
    message = [
        [_TERM_NAMES.get(name, name), f"{bits:,.1f}"] for name, bits in terms.items()
    ]
    rivals = [["one component", f"{evidence['one_component_bits'] - total:,.1f}"]]
    for step, sign in ((-1, "-"), (1, "+")):
        if k + step:
            margin = evidence["margin_bits"].get(step)
            shown = "none found" if margin is None else f"{margin:,.1f}"
            rivals.append([f"best K {sign} 1 = {k + step} found", shown])
    return [
        _Table("Message length", ["term", "bits"], message),
        _Table("Margins", ["over", "bits saved"], rivals),
    ]


def summarise(model: Any, spread_name: str, spreads: Array) -> Summary:
    """Report on a mixture whose components have the given widths."""
    k = model.n_components_
    title = f"{type(model).__name__}: {k} component{'s' * (k > 1)}"
    tables = [_components(model, spread_name, spreads)]
    if hasattr(model, "covariance_type_"):
        title += f", {model.covariance_type_} covariance"
    if hasattr(model, "degrees_of_freedom_"):
        title += f", {model.degrees_of_freedom_:g} degrees of freedom"
    if hasattr(model, "message_length_"):
        title += f", {model._evidence['total_weight']:,.10g} rows"
        if model._unit > 1:
            evidence = model._evidence["total_weight"] / model._unit
            title += f" that count as {evidence:,.0f}"
        tables += _evidence(model)
    return Summary(title, tables)
