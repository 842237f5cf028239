"""Describe the components of each kind of model, in the user's units."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from .._families.gaussian.model import GaussianModel
from .._families.table.marginals import Marginal
from .._families.table.model import TableModel
from .._families.torus import TorusModel
from .._families.vmf import SphericalModel
from .._families.watson.family import WatsonModel
from .._input.table_schema import TableSchema
from .._prepare.powers import Numbers
from .._utils import Array, measured, short

_QUARTILES = np.array([0.25, 0.5, 0.75])
# A point mass is shown in a component if it has this probability.
_SHOWN = 0.05


class ColumnReport(NamedTuple):
    """What the components say of one column."""

    #: (n_components,) values for `to_frame`, by what they add to the column's name.
    values: dict[str, Array]
    text: Callable[[int], str]  #: The text for a component.


class Description(NamedTuple):
    """What a summary says of a mixture's components."""

    legend: str
    columns: list[ColumnReport]
    contrast: Array  #: (n_components, n_features) how far a column sets each apart.
    #: (n_components,) numbers that belong to no column.
    overall: tuple[tuple[str, Array], ...] = ()
    #: The names of the `columns`, if they are not those of the data.
    names: list[str] | None = None
    remarks: str = ""  #: Words to append to the title.


def _plain(values: Array, spec: str) -> ColumnReport:
    return ColumnReport({"": values}, lambda j: format(values[j], spec))


@singledispatch
def describe(model: Any) -> Description:
    """Describe a model's components. By default that is by their means alone."""
    contrast = np.abs(model.means - model.weights @ model.means)
    return Description("mean", [_plain(x, ".4g") for x in model.means.T], contrast)


def _with_spread(name: str, means: Array, spreads: Array) -> ColumnReport:
    return ColumnReport(
        {"": means, name: spreads},
        lambda j: f"{measured(means[j], spreads[j])} ({spreads[j]:.3g})",
    )


@describe.register
def _elliptical(model: GaussianModel) -> Description:
    weights, means, spreads = model.weights, model.means, model.part.spreads
    name = model.spread_name
    remarks = f", {model.part.covariance_type} covariance{_tails(model.part.df)}"
    contrast = np.abs(means - weights @ means) / (weights @ spreads)
    columns = [_with_spread(name, *pair) for pair in zip(means.T, spreads.T)]
    return Description(f"mean ({name})", columns, contrast, remarks=remarks)


def _tails(df: float) -> str:
    return f", {df:g} degrees of freedom" if np.isfinite(df) else ""


@describe.register
def _spherical(model: SphericalModel) -> Description:
    axial = isinstance(model, WatsonModel)
    return Description(
        "axis, or pole of a girdle if kappa is negative" if axial else "mean direction",
        [_plain(values, ".3f") for values in model.means.T],
        np.abs(model.means),
        (("kappa", model.concentrations),),
    )


def in_degrees(model: SphericalModel, angles: dict[str, Array]) -> Description:
    """Describe mean directions by some named `angles`, and by their cones."""
    if model.message:
        angles = angles | {"95% cone": np.degrees(model.cones(0.95))}
    about = describe(model)
    return about._replace(
        legend=f"{about.legend}, in degrees",
        columns=[_plain(values, ".1f") for values in angles.values()],
        names=list(angles),
    )


def _circular_mean(means: Array, kappa: Array, errors: Array | None) -> ColumnReport:
    if errors is None:
        values = {"": means, "kappa": kappa}
        return ColumnReport(values, lambda j: f"{means[j]:.4g} ({kappa[j]:.3g})")

    def text(j: int) -> str:
        mean, error = measured(means[j], errors[j], 2), measured(errors[j], 0, 2)
        return f"{mean} ± {error} ({kappa[j]:.3g})"

    return ColumnReport({"": means, "95% cone": errors, "kappa": kappa}, text)


@describe.register
def _torus(model: TorusModel) -> Description:
    errors: Any = model.cones(0.95).T if model.message else [None] * model.means.size
    each = zip(model.means.T, model.concentrations.T, errors)
    resultant = model.components.resultant
    return Description(
        f"mean angle{' ± 95% cone' * bool(model.message)} (kappa)",
        [_circular_mean(*own) for own in each],
        np.abs(resultant - model.weights @ resultant),
    )


def _levels(schema: TableSchema, i: int, column: Marginal) -> ColumnReport:
    p = column.probabilities
    levels, shares = schema.shown(i, column.values[p.argmax(axis=1)]), p.max(axis=1)
    values = {"": levels, "share": shares}
    if schema.columns[i].type != "ordinal":
        return ColumnReport(values, lambda j: f"{short(levels[j])} {shares[j]:.0%}")
    ranks = np.sum(p.cumsum(axis=1) < _QUARTILES[:, None, None], axis=2)
    low, median, high = (schema.shown(i, each * 1.0) for each in ranks)
    values |= {"median": median, "lower quartile": low, "upper quartile": high}
    return ColumnReport(
        values, lambda j: f"{short(median[j])} ({short(low[j])} to {short(high[j])})"
    )


def _numbers(schema: TableSchema, numbers: Numbers, column: Marginal) -> ColumnReport:
    i = numbers.column
    low, median, high = numbers.rounded(column.quantiles(_QUARTILES)).T
    values = {"": median, "lower quartile": low, "upper quartile": high}
    values = {name: schema.shown(i, x) for name, x in values.items()}
    names = list(map(short, schema.shown(i, column.values)))
    values |= {f"share at {v}": p for v, p in zip(names, column.probabilities.T)}

    def text(j: int) -> str:
        width = max(high[j] - low[j], numbers.step)
        a, b, c = (schema.text(i, x[j], width, digits=2) for x in (median, low, high))
        shown = [f"{a} ({b} to {c})"] * bool(column.rest[j] >= _SHOWN)
        masses = zip(names, column.probabilities[j])
        heaps = [f"{v} in {p:.0%}" for v, p in masses if p >= _SHOWN]
        return ", ".join(heaps + shown)

    return ColumnReport(values, text)


@describe.register
def _table(model: TableModel) -> Description:
    schema, kept = model.schema, np.flatnonzero(model.schema.is_modelled).tolist()
    reports = [
        _numbers(schema, own.numbers, own) if own.numbers else _levels(schema, i, own)
        for i, own in ((i, model.marginals[i]) for i in kept)
    ]
    return Description(
        "median (quartiles), or commonest level and its share",
        reports,
        model.divergences[:, kept],
        names=[schema.labels[i] for i in kept],
        remarks=_tails(model.df),
    )
