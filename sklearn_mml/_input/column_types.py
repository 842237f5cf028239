"""Decide what each column of a table holds."""

import re
import sys
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from .._prepare.relations import FEW_VALUES
from .._utils import Array, short, warn
from .frames import as_floats, as_frame, as_objects, columns_of, factorise, kind_of
from .partitions import SAMPLE_ROWS
from .values import is_blank, is_no_number, to_seconds

TYPES = ("number", "category", "ordinal", "date", "ignored")
#: A level that fewer rows have is rare.
COMMON_ROWS = 5

# Matches digits mixed with the punctuation of dates, times and formatted numbers.
_FIGURES = re.compile(r"\s*[-+(]?[$€£¥]?\s?\d[-+\d\s.,:/'%$€£)]*([AP]M)?\s*")
# Names that say that whole numbers are codes: "id", "customerID", "order_no", "zip",
# and the row labels that pandas and R write to a file.
_ID = re.compile(
    r"(?i:(.*[\W_])?(id|(zip|post|postal)?_?code|zip|(tele)?phone)|.+[\W_](no|nr)\.?"
    r"|(order|account|invoice|serial|customer|phone|ticket|card|row)[\W_]?(number|num|no)"
    r"|index|rownames|unnamed: \d+)|.*[a-z](I[Dd]|No|Code)"
)
# Digit strings that all have one length of at least this are codes. Years are shorter.
# Strings with more digits than a float holds are codes too.
_CODE_DIGITS = 5


class Verdict(NamedTuple):
    """A column's type and, if it is ignored without being asked, the reason."""

    type: str
    reason: str = ""


_NUMBER, _CATEGORY, _DATE = Verdict("number"), Verdict("category"), Verdict("date")
_TEXT = Verdict("ignored", "identifiers or free text")


def _of_numbers(name: Any, x: Array) -> Verdict:
    """The type of a numeric column: a number, unless it is whole and
    named as a code.
    """
    if not len(x := x[~np.isnan(x)]):
        return Verdict("ignored", "empty")
    if not _ID.fullmatch(str(name)) or np.any(x != np.rint(x)) or np.isinf(x).any():
        return _NUMBER
    is_rare = _is_mostly_rare(np.unique(x, return_counts=True)[1])
    return Verdict("ignored", "named as identifiers") if is_rare else _CATEGORY


def _is_mostly_rare(counts: Array) -> bool:
    """Whether most rows have a rare level, given the `counts` of all levels.

    Rarity is judged as in a sample of a Dask table, so that both get the same type.
    """
    rate = min(SAMPLE_ROWS / max(counts.sum(), 1), 1)
    rare = counts @ binom.cdf(COMMON_ROWS - 2, counts - 1, rate)
    return len(counts) > FEW_VALUES and rare > counts.sum() / 2


def _are_codes(levels: list[Any], counts: Array) -> bool:
    """Whether strings of digits are labels, such as postcodes, and not numbers."""
    texts = [str(level).strip() for level in levels if not is_no_number(level)]
    if not (texts and all(map(str.isdigit, texts))):
        return False
    widths = set(map(len, texts))
    is_padded = any(len(text) > 1 and text[0] == "0" for text in texts)
    # They are text by choice, not because of a blank.
    are_few = len(texts) == len(levels) <= FEW_VALUES
    if is_padded or are_few or max(widths) > sys.float_info.dig:
        return True
    return max(widths) == min(widths) >= _CODE_DIGITS and not _is_mostly_rare(counts)


def _are_times(levels: list[Any]) -> bool:
    try:
        return not np.isnan(list(map(to_seconds, levels))).all()
    except ValueError:
        return False


def _is_text(column: Any) -> bool:
    """Whether a column of objects holds any text, Booleans or times."""
    text = str, bytes, bool, np.bool_, date, timedelta, np.datetime64
    return any(issubclass(kind, text) for kind in set(map(type, as_objects(column))))


def _of_text(name: Any, column: Any) -> Verdict:
    codes, levels = factorise(column)
    counts = np.bincount(codes[codes >= 0])
    if all(isinstance(level, bool) for level in levels):
        return _CATEGORY
    if (x := as_floats(column)) is not None:
        if not _are_codes(levels, counts):
            return _of_numbers(name, x)
    elif _are_times(levels):
        return _DATE
    elif len(levels) > FEW_VALUES:
        figures = np.array([bool(_FIGURES.fullmatch(str(v))) for v in levels])
        if counts @ figures > counts.sum() / 2:
            text = [v for v in levels if as_floats(np.array([v], object)) is None]
            odd = next((v for v in text if not _are_times([v])), text[0])
            return Verdict(
                "ignored",
                f"numbers or dates in an ambiguous form, such as {odd!r}; convert "
                "them, as with pandas.to_numeric or to_datetime",
            )
    named = [not is_blank(level) for level in levels]
    return _TEXT if _is_mostly_rare(counts[named]) else _CATEGORY


def infer_type(name: Any, column: Any) -> Verdict:
    """Infer the type of one column from its name, its dtype and its values."""
    if (kind := kind_of(column)) == "number":
        return _of_numbers(name, as_floats(column))
    if kind == "other" and _is_text(column):
        return _of_text(name, column)
    if kind == "other":
        if (x := as_floats(column)) is not None:
            return _of_numbers(name, x)
        # Reading it will raise NumPy's own error.
        return Verdict("ignored", "neither numbers nor text")
    counts = np.bincount(1 + factorise(column)[0])[1:]
    if not len(counts):
        return Verdict("ignored", "empty")
    unique = kind != "date" and len(counts) > FEW_VALUES and counts.max() == 1
    return _TEXT if unique else Verdict(kind)


def _listed(features: Any, names: list[Any]) -> Array:
    """The mask of the columns that `categorical_features` lists."""
    listed, d = np.asarray([] if features is None else features), len(names)
    if listed.ndim == 1 and listed.dtype.kind == "b":
        if len(listed) == d:
            return listed
        fault = f"is a mask of {len(listed)} entries, but X has {d} columns"
    elif listed.ndim == 1 and (listed.dtype.kind in "iu" or not listed.size):
        if np.all((listed >= 0) & (listed < d)):
            return np.isin(np.arange(d), listed)
        fault = f"has positions outside 0 to {d - 1}"
    elif listed.ndim == 1 and listed.dtype.kind in "OU":
        if not (unknown := [name for name in listed.tolist() if name not in names]):
            return np.array([name in listed.tolist() for name in names])
        fault = f"names {unknown}, which X has no column of"
    else:
        fault = f"is {features!r}"
    raise ValueError(
        f"categorical_features {fault}. Pass 'from_dtype', or the categorical columns' "
        "names, their positions or a Boolean mask."
    )


def _check_overrides(overrides: Any, names: list[Any]) -> dict[Any, str]:
    if not isinstance(overrides, Mapping | None):
        raise TypeError(
            f"column_types must be a dict of names and types, got {overrides!r}."
        )
    for name, kind in (overrides := dict(overrides or {})).items():
        if not (isinstance(kind, str) and kind in TYPES):
            raise ValueError(
                f"column_types gives {name!r} the type {kind!r}. Use one of {TYPES}."
            )
    if unknown := list(overrides.keys() - set(names)):
        raise ValueError(
            f"column_types names {unknown}, which are no columns. Use the columns' "
            "names or, for an array, their positions."
        )
    return overrides


def names_of(table: Any) -> list[Any]:
    """The names of a frame's columns, or the positions of an array's."""
    frame = as_frame(table)
    return list(range(table.shape[1]) if frame is None else frame.columns)


def infer_types(table: Any, features: Any, overrides: Any) -> list[Verdict]:
    """Infer the type of every column, under the user's settings.

    `features` is ``categorical_features``, and `overrides` is ``column_types``. One
    warning names all columns that are ignored without being asked.
    """
    names = names_of(table)
    given, verdicts = _check_overrides(overrides, names), []
    inferred = isinstance(features, str) and features == "from_dtype"
    listed = np.zeros(len(names), bool) if inferred else _listed(features, names)
    for name, column, is_listed in zip(names, columns_of(table), listed):
        if name in given:
            verdict = Verdict(given[name])
        elif is_listed:
            verdict = Verdict("ordinal") if kind_of(column) == "ordinal" else _CATEGORY
        else:
            verdict = infer_type(name, column)
            if not inferred and verdict.type in ("category", "ordinal"):
                verdict = _NUMBER
        verdicts.append(verdict)
    reasons: dict[str, list[str]] = {}
    for name, (_, reason) in zip(names, verdicts):
        if reason:
            reasons.setdefault(reason, []).append(short(repr(name), 60))
    said = "; ".join(f"{', '.join(own)} ({why})" for why, own in reasons.items())
    remedy = "To decide otherwise, pass column_types, as MMLTableMixture takes them."
    if all(each.type == "ignored" for each in verdicts):
        hint = " If X is a whole file, check its separator." * (len(names) == 1)
        raise ValueError(f"Every column is ignored: {said}. {remedy}{hint}")
    if said:
        warn(f"These columns are ignored: {said}. {remedy}")
    return verdicts
