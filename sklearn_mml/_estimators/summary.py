"""A fitted mixture's report, as text and as HTML."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._optional import require
from .._typing import Array

# Beyond this many columns, a component is described by the few that set it apart.
_MAX_COLUMNS, _LEADING_COLUMNS = 16, 5
_LINE_WIDTH = 100
_TERM_NAMES = {"n_components": "number of components"}


@dataclass(frozen=True)
class Table:
    """Cells of text, under a caption and a header."""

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
    _tables: list[Table]
    _frame: dict[str, Array]
    _library: str
    _index: str | None = "component"

    def to_frame(self) -> Any:
        """Return the components or the clusters as a data frame, with a row for each.

        A column of the data gives its name to each one's centre or commonest
        level, and further columns add a word to that name, as in ``"age sd"``.

        Returns
        -------
        DataFrame
            One of polars if the table mixture was fitted to one, and else of pandas.
        """
        library = require(self._library, self._library)
        if self._library == "polars":
            return library.DataFrame(
                {k: v.tolist() for k, v in self._frame.items()}, strict=False
            )
        return library.DataFrame(self._frame).rename_axis(self._index)

    def __repr__(self) -> str:
        return "\n\n".join([self._title, *(table.text() for table in self._tables)])

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in self._tables)
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._title)}</strong></p>{tables}</div>"
        )


class ColumnReport(NamedTuple):
    """What the components say of one column."""

    #: (n_components,) values for `to_frame`, by what they add to the column's name.
    values: dict[str, Array]
    cell: Callable[[int], str]  #: The text for a component.


class Description(NamedTuple):
    """What a mixture says of its components."""

    legend: str
    columns: list[ColumnReport]
    contrast: Array  #: (n_components, n_features) how far a column sets each apart.
    #: (n_components,) numbers that belong to no column.
    overall: tuple[tuple[str, Array], ...] = ()
    names: list[str] | None = None  #: Those of the `columns`, if not the data's.


def measured(value: float, spread: float, digits: int = 3) -> str:
    """A value, to the `digits` of its spread."""
    extra = np.ceil(np.log10(abs(value) / spread)) if abs(value) > spread > 0 else 0
    return f"{float(f'{value:.{min(digits + int(extra), 15)}g}'):.15g}"


def short(value: object, width: int = 24) -> str:
    """A level or a name on one line, cut to `width`."""
    text = f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def _with_spread(name: str, means: Array, spreads: Array) -> ColumnReport:
    return ColumnReport(
        {"": means, name: spreads},
        lambda j: f"{measured(means[j], spreads[j])} ({spreads[j]:.3g})",
    )


def describe_means(
    weights: Array, means: Array, name: str, spreads: Array
) -> Description:
    """Describe components by their (n_components, n_features) means and spreads."""
    contrast = np.abs(means - weights @ means) / (weights @ spreads)
    columns = [_with_spread(name, *pair) for pair in zip(means.T, spreads.T)]
    return Description(f"mean ({name})", columns, contrast)


def _coordinate(values: Array, decimals: int = 3) -> ColumnReport:
    return ColumnReport({"": values}, lambda j: f"{values[j]:.{decimals}f}")


def describe_directions(means: Array, kappa: Array) -> Description:
    """Describe components by their mean directions and concentrations."""
    columns = [_coordinate(values) for values in means.T]
    return Description("mean direction", columns, np.abs(means), (("kappa", kappa),))


def describe_angles(columns: dict[str, Array], about: Description) -> Description:
    """Restate mean directions by some named angles in degrees."""
    return about._replace(
        legend=f"{about.legend}, in degrees",
        columns=[_coordinate(values, 1) for values in columns.values()],
        names=list(columns),
    )


def _circular_mean(means: Array, kappa: Array, errors: Array | None) -> ColumnReport:
    if errors is None:
        values = {"": means, "kappa": kappa}
        return ColumnReport(values, lambda j: f"{means[j]:.4g} ({kappa[j]:.3g})")
    return ColumnReport(
        {"": means, "95% cone": errors, "kappa": kappa},
        lambda j: (
            f"{measured(means[j], errors[j], 2)} ± {measured(errors[j], 0, 2)} "
            f"({kappa[j]:.3g})"
        ),
    )


def describe_circular_means(
    means: Array, kappa: Array, errors: Array | None, contrast: Array
) -> Description:
    """Describe components by (n_components, n_features) angles, and their errors."""
    each = [None] * means.shape[1] if errors is None else errors.T
    columns = [_circular_mean(*own) for own in zip(means.T, kappa.T, each)]
    interval = "" if errors is None else " ± 95% cone"
    return Description(f"mean angle{interval} (kappa)", columns, contrast)


def _components(names: list[str], weights: Array, about: Description) -> Table:
    caption = f"Components: {about.legend}"
    header = ["component", "weight", *(name for name, _ in about.overall)]
    rows = [
        [str(j), f"{weight:.3g}", *(f"{values[j]:.4g}" for _, values in about.overall)]
        for j, weight in enumerate(weights)
    ]
    names = [" ".join(name.splitlines()) for name in names]
    if len(names) <= _MAX_COLUMNS:
        for j, row in enumerate(rows):
            row += [column.cell(j) for column in about.columns]
        return Table(caption, header + names, rows)
    leading = np.argsort(-about.contrast, axis=1, kind="stable")[:, :_LEADING_COLUMNS]
    for j, row in enumerate(rows):
        row += [f"{names[i]}: {about.columns[i].cell(j)}" for i in leading[j]]
    header += [f"column {rank + 1}" for rank in range(_LEADING_COLUMNS)]
    return Table(f"{caption}, in the leading of {len(names)} columns", header, rows)


def add_column(frame: dict[str, Array], name: str, values: Array) -> None:
    """Add under a name that is still free: the data may have a "weight" of its own."""
    while name in frame:
        name += "_"
    frame[name] = values


def _frame(names: list[str], weights: Array, about: Description) -> dict[str, Array]:
    frame = {"weight": weights, **dict(about.overall)}
    for name, column in zip(names, about.columns):
        for suffix, values in column.values.items():
            add_column(frame, f"{name} {suffix}" if suffix else name, values)
    return frame


def _evidence(model: Any) -> list[Table]:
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
        Table("Message length", ["term", "bits"], message),
        Table("Margins", ["over", "bits saved"], rivals),
    ]


def summarise(model: Any, about: Description) -> Summary:
    """Report on a mixture."""
    k, weights = model.n_components_, model.weights_
    title = f"{type(model).__name__}: {k} component{'s' * (k > 1)}"
    names = about.names or model._names()
    tables = [_components(names, weights, about)]
    if hasattr(model, "covariance_type_"):
        title += f", {model.covariance_type_} covariance"
    if np.isfinite(getattr(model, "degrees_of_freedom_", np.inf)):
        title += f", {model.degrees_of_freedom_:g} degrees of freedom"
    if hasattr(model, "message_length_"):
        title += f", {model._evidence['total_weight']:,.10g} rows"
        if model._unit > 1:
            evidence = model._evidence["total_weight"] / model._unit
            title += f" that count as {evidence:,.0f}"
        tables += _evidence(model)
    return Summary(title, tables, _frame(names, weights, about), model._library)
