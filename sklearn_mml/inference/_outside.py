"""Read the columns that are outside a model, and report estimates for them."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe
from scipy.stats import chi2, norm

from .._input.frames import as_frame
from .._input.table_schema import TableSchema
from .._report.tables import Table
from .._utils import Array, Self, check_in_memory, short, warn
from ..report import Summary
from ._memberships import Memberships


class Outside(NamedTuple):
    """One column: a number, or the indicators of its levels."""

    name: str
    levels: list[Any] | None
    values: Array  #: (n_samples, 1 or n_levels), and zero in a gap.
    known: Array  #: (n_samples,) marks the rows that have it.
    #: The kind of time, if the values are seconds of a date or duration.
    clock: str | None


def _is_reordered(first: Any, second: Any) -> bool:
    """Whether two pandas frames have the same labels on their rows, in other orders."""
    if not (is_pandas_dataframe(first) and is_pandas_dataframe(second)):
        return False
    old, new = first.index, second.index
    return not old.equals(new) and set(old) == set(new)


def read_outside(
    table: Any, letter: str, column_types: Any, found: Memberships
) -> list[Outside]:
    """Read the table of outside columns, leaving out those of the type "ignored".

    `letter` is the argument's name, for messages.
    """
    check_in_memory(table, "Three-step inference")
    series = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(series, nw.Series):
        table = series.alias(series.name or letter.lower()).to_frame().to_native()
    elif as_frame(table) is None and np.ndim(table) == 1:
        table = np.asarray(table, dtype=object)[:, None]
    if (n := np.shape(table)[:1]) != found.weights.shape:
        raise ValueError(
            f"{letter} must have a row for each of the {len(found.weights)} in X, in "
            f"the same order, but has {n[0] if n else 'none'}."
        )
    if _is_reordered(table, found.X.table):
        raise ValueError(
            f"{letter} has the index of X in another order, but rows are paired by "
            f"position. Pass {letter}.loc[X.index]."
        )
    table = TableSchema.as_table(table, None)
    schema = TableSchema.infer(table, "from_dtype", column_types)
    names = [n if isinstance(n, str) else f"{letter.lower()}{n}" for n in schema.types]
    inside = found.X.schema.keys[found.X.schema.is_modelled].tolist()
    if shared := [name for name in names if name in inside]:
        warn(
            f"{letter} has {shared}, which the model was fitted to. Estimates for such "
            "a column are not valid. Fit without it, or see the model's profiles()."
        )
    rows, columns = schema.read(table, None).rows, []
    for j in np.flatnonzero(schema.is_modelled):
        x, levels = rows[:, j], schema.levels[j]
        known = ~np.isnan(x) & (found.weights > 0)
        if np.isinf(x).any() or not known.any():
            raise ValueError(
                f"Column {names[j]!r} of {letter} is empty or has an infinite value. "
                "Correct it, or drop it."
            )
        if levels is None:
            values = np.where(known, x, 0)[:, None]
        else:
            codes = np.unique(x[known])
            levels = [levels[int(code)] for code in codes]
            values = (x[:, None] == codes) * known[:, None] * 1.0
        clock = schema.columns[j].clock
        columns.append(Outside(names[j], levels, values, known, clock))
    return columns


def estimates_frame(
    clusters: Array,
    terms: list[tuple[str, Any]],
    estimates: Array,
    variances: Array,
    confidence_level: float,
) -> dict[str, Array]:
    """The long form of (n_clusters, n_terms) estimates, with Wald's intervals."""
    names, levels = (np.fromiter(each, object) for each in zip(*terms))
    estimates, errors = estimates.ravel(), np.sqrt(np.maximum(variances, 0)).ravel()
    margins = norm.ppf(0.5 + confidence_level / 2) * errors
    return {
        "cluster": clusters.repeat(len(terms)),
        "column": np.tile(names, len(clusters)),
        "level": np.tile(levels, len(clusters)),
        "estimate": estimates,
        "std_error": errors,
        "low": estimates - margins,
        "high": estimates + margins,
    }


def decimals(errors: Array) -> int:
    """The number of decimals that show two digits of the greatest standard error."""
    return max(1 - int(np.floor(np.log10(np.fmax.reduce(errors, initial=1e-6)))), 0)


def _as_text(figures: Array) -> list[list[str]]:
    """A term's (n_clusters, 4) estimates, errors and ends of intervals, as text."""
    if not all(isinstance(value, float) for value in figures.flat):  # They are dates.
        return [list(map(str, row)) for row in figures]
    digits = decimals(figures[:, 1].astype(float))
    return [[f"{value:.{digits}f}" for value in row] for row in figures]


def _estimates_table(frame: dict[str, Array], what: str, confidence: float) -> Table:
    """An `estimates_frame` as text, with each term's clusters together."""
    rows, clusters = [], list(dict.fromkeys(frame["cluster"]))
    numbers = np.column_stack(list(frame.values())[3:]).reshape(len(clusters), -1, 4)
    for name, own, each in zip(frame["column"], frame["level"], numbers.swapaxes(0, 1)):
        term = short(name) if own is None else f"{short(name)} = {short(own)}"
        for i, texts in enumerate(_as_text(each)):
            rows.append(["" if i else term, str(clusters[i]), *texts])
    caption = f"{what}, with {100 * confidence:g}% intervals"
    return Table(caption, ["column", "cluster", *list(frame)[3:]], rows).head()


def _tests_table(caption: str, tests: dict[str, tuple[float, int, float]]) -> Table:
    """Chi-squared tests, by the name of their column."""
    rows = [
        [short(name), f"{value:.1f}", str(df), f"{p:.3f}" if p >= 0.001 else "<0.001"]
        for name, (value, df, p) in tests.items()
    ]
    return Table(caption, ["column", "chi-squared", "df", "p"], rows)


def chi_squared(values: Array, covariance: Array) -> tuple[float, int, float]:
    """The statistic, degrees of freedom and p-value that all `values` are zero."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    used = variances > 1e-9
    statistic = float(np.sum((values / scales @ axes[:, used]) ** 2 / variances[used]))
    df = int(used.sum())
    return statistic, df, float(chi2.sf(statistic, df)) if df else 1.0


class Estimates(Summary):
    """A report of tests, and then of an `estimates_frame`."""

    p_values: dict[str, float]

    @classmethod
    def of(
        cls,
        titles: tuple[str, str, str],
        tests: dict[str, tuple[float, int, float]],
        frame: dict[str, Array],
        confidence: float,
        library: str,
        note: str = "",
    ) -> Self:
        """Build the report.

        `titles` are those of the report, the tests and the estimates.
        """
        tables = [_tests_table(titles[1], tests)]
        tables.append(_estimates_table(frame, titles[2], confidence))
        p_values = {name: p for name, (_, _, p) in tests.items()}
        title = f"{titles[0]}, corrected for uncertain assignment"
        return cls(title, tables, frame, library, None, note, p_values=p_values)
