"""One column of a table: the way from its entries to floats, and back."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from .._prepare.relations import FEW_VALUES
from .._utils import Array, Self, warn
from .column_types import COMMON_ROWS, Verdict
from .dtypes import Dtype
from .frames import as_floats, as_objects, as_seconds, factorise, kind_of
from .values import (
    clock_of,
    from_seconds,
    is_blank,
    spellings,
    spelt_like,
    to_seconds,
    to_time,
)

#: The code of a level that is not among a column's own: a rare one, or a new one.
OTHER = -1.0
# In a small table, a level that two rows have is common from this share on.
_COMMON_SHARE = 0.05


def _in_order(levels: list[Any], key: Any = None) -> list[Any]:
    try:
        return sorted(levels, key=key)
    except TypeError:
        return sorted(levels, key=repr)


def _levels_in(entries: Any) -> list[Any]:
    return [level for level in factorise(entries)[1] if not is_blank(level)]


def _is_parsed(entries: Any) -> bool:
    """Whether a frame's column is text, which is returned as numbers or dates."""
    if isinstance(entries, np.ndarray) or kind_of(entries) in ("number", "date"):
        return False
    return str in map(type, as_objects(entries))


def _first_time(entries: Any, seconds: Array) -> Any:
    first = int(np.isnan(seconds).argmin())
    return to_time(as_objects(entries[first : first + 1])[0])


def _ranked(name: Any, entries: Any) -> list[Any]:
    """The levels of an ordinal column that declares no order."""
    levels = _levels_in(entries)
    if any(isinstance(spellings(level)[-1], str) for level in levels):
        warn(
            f"The levels of column {name!r} are taken in alphabetical order. To give "
            "another, make it an ordered category."
        )
    return _in_order(levels, lambda level: spellings(level)[-1])


@dataclass(frozen=True)
class Column:
    """How one column's entries become floats.

    A number stays as it is, a date becomes its seconds, and a level its position. An
    ignored column becomes all gaps.
    """

    name: Any
    type: str
    dtype: Dtype  #: The dtype of the fills and draws that are returned.
    levels: list[Any] | None = None  #: The levels of a category or an ordinal.
    clock: str | None = None  #: The `clock_of` a date.
    n_rows: int = 0  #: The training rows that had an entry.
    #: The share of those rows whose level was too rare to keep.
    rare_share: float = 0.0
    n_rare_levels: int = 0
    #: Whether the training rows had gaps. If so, filling converts text to numbers or
    #: dates.
    had_gaps: bool = False
    zone: str | None = None  #: The time zone that the training rows were written in.
    reason: str = ""  #: Why the column is ignored, unless the user asked for that.

    @classmethod
    def of(cls, name: Any, verdict: Verdict, entries: Any) -> Self:
        """Describe a column from its `entries`.

        Every level among them is kept for now.
        """
        (kind, reason), dtype = verdict, Dtype.of(entries)
        if kind == "ordinal":
            return cls(name, kind, dtype, dtype.categories or _ranked(name, entries))
        if kind == "category":
            levels = dtype.categories if kind_of(entries) == "ordinal" else None
            return cls(name, kind, dtype, levels or _in_order(_levels_in(entries)))
        dtype = Dtype() if _is_parsed(entries) else dtype._replace(categories=None)
        column = cls(name, kind, dtype, reason=reason)
        if kind != "date":
            return column
        time = _first_time(entries, column.encode(entries))
        zone = getattr(time, "tzinfo", None)
        return replace(column, clock=clock_of(time), zone=zone and str(zone))

    @property
    def is_modelled(self) -> bool:
        return self.type in ("number", "date") or self.levels is not None

    def with_levels_of(self, entries: Any) -> Self:
        """Add the levels that some more entries have. Codes stay as they are."""
        if self.type != "category":
            return self
        new = [v for v in _levels_in(entries) if self.code(v) == OTHER]
        return replace(self, levels=[*(self.levels or []), *_in_order(new)])

    def without_rare_levels(self, x: Array, weights: Array, kept: list[Any]) -> Self:
        """Drop the levels that few of the coded rows `x` have, so that
        no model stores them.

        The levels in `kept` stay in any case, and come first. Booleans and short
        ordered scales reveal nothing about a person, and stay whole.
        """
        known = ~np.isnan(x) & (weights > 0)
        levels, had_gaps = self.levels, bool(np.isnan(x).any())
        column = replace(self, n_rows=int(known.sum()), had_gaps=had_gaps)
        if levels is None or (self.type == "ordinal" and len(levels) <= FEW_VALUES):
            return column
        codes = x[known].astype(np.intp)
        rows = np.bincount(codes, minlength=len(levels))
        sums = np.bincount(codes, weights[known], len(levels))
        shares = sums / (sums.sum() or 1)
        common = (shares >= _COMMON_SHARE) & (np.maximum(rows, sums) >= 2)
        common |= rows >= COMMON_ROWS
        common |= (rows > 0) & np.array([isinstance(v, bool) for v in levels], bool)
        named = dict.fromkeys([*kept, *(v for v, c in zip(levels, common) if c)])
        if self.type == "ordinal":
            named = dict.fromkeys(level for level in levels if level in named)
        declared = [level for level in self.dtype.categories or [] if level in named]
        dtype = self.dtype._replace(categories=declared or None)
        column = replace(column, levels=list(named) or None, dtype=dtype)
        rare = (column.recoded(self, np.arange(len(levels))) == OTHER) & (rows > 0)
        share = float(shares @ rare)
        return replace(column, rare_share=share, n_rare_levels=int(rare.sum()))

    @cached_property
    def _codes(self) -> list[dict[Any, int]]:
        """For each kind of `spellings`, a map from unambiguous spellings to codes."""
        found = []
        for spelt in zip(*map(spellings, self.levels or [])):
            counts = Counter(spelt)
            found.append({v: i for i, v in enumerate(spelt) if counts[v] == 1})
        return found

    def code(self, level: Any) -> float:
        """The position of a level however it is spelt, NaN if it is blank, or OTHER."""
        for codes, spelt in zip(self._codes, spellings(level)):
            if spelt in codes:
                return codes[spelt]
        return np.nan if is_blank(level) else OTHER

    def _coded(self, levels: list[Any], positions: Array) -> Array:
        return np.array([*map(self.code, levels), np.nan])[positions]

    def recoded(self, other: Self, x: Array) -> Array:
        """Convert the codes `x` of an `other` column to the codes of this one."""
        if not self.is_modelled:
            return np.full(len(x), np.nan)
        if self.levels == other.levels:
            return x
        positions = np.where(np.isnan(x), -1, x).astype(np.intp)
        return self._coded(other.levels or [], positions)

    def encode(self, entries: Any) -> Array:
        """Convert `entries` to floats, with NaN in the gaps."""
        if not self.is_modelled:
            return np.full(len(entries), np.nan)
        if self.levels is not None:
            return self._coded(*factorise(entries)[::-1])
        read = self._numbers if self.type == "number" else self._seconds
        return read(entries)

    def _seconds(self, entries: Any) -> Array:
        try:
            if (seconds := as_seconds(entries)) is None:
                positions, found = factorise(entries)
                seconds = np.array([*map(to_seconds, found), np.nan])[positions]
        except ValueError as error:
            raise ValueError(
                f"Column {self.name!r} is taken for dates, but {error}. Convert "
                "it, as with pandas.to_datetime."
            ) from None
        if self.clock and not np.isnan(seconds).all():
            has_zone = clock_of(_first_time(entries, seconds)) == "utc"
            if has_zone != (self.clock == "utc"):
                raise ValueError(
                    f"Column {self.name!r} had {'no' if has_zone else 'a'} time zone "
                    f"in fit, and has {'one' if has_zone else 'none'} now. Pass its "
                    f"times as in fit, as with .dt.tz_localize({self.zone!r})."
                )
        return seconds

    def _numbers(self, entries: Any) -> Array:
        if (x := as_floats(entries)) is not None:
            return x
        raise ValueError(
            f"Column {self.name!r} is taken for numbers, but we could not convert "
            "string or other values in it to float. Correct them, or fit with another "
            "type for it in column_types."
        )

    def is_converted(self, entries: Any) -> bool:
        """Whether filling turns text into the numbers or dates that it stands for."""
        is_text = _is_parsed(entries) if len(entries) else kind_of(entries) == "other"
        return self.type in ("number", "date") and self.had_gaps and is_text

    def filled(self, entries: Any, x: Array, library: str) -> Any:
        """The `entries` with their gaps taken from `x`, or None if
        nothing would change.
        """
        if self.is_converted(entries):
            return Dtype().column(library, self.values(x))
        if not (gaps := np.isnan(self.encode(entries)) & self.is_modelled).any():
            return None
        dtype, values, kind = Dtype.of(entries), as_objects(entries), kind_of(entries)
        if kind == "date" and library != "numpy":  # Objects would lose nanoseconds.
            return entries.fill_null(dtype.column(library, self.values(x)))
        like = values[gaps.argmin()]
        fills = (v if gaps.all() else spelt_like(like, v) for v in self.values(x[gaps]))
        values[gaps] = np.fromiter(fills, object)
        # A column of only gaps may have a numeric dtype, which cannot hold text.
        numeric = all(isinstance(v, Number) and not isinstance(v, bool) for v in values)
        dtype = dtype if numeric or kind != "number" else Dtype()
        return dtype.column(library, values)

    def values(self, x: Array) -> Array:
        """Convert floats back to numbers, times or levels.

        Among objects a gap is None.
        """
        if self.type == "number":
            return x
        out, known = np.full(len(x), None), ~np.isnan(x) & self.is_modelled
        if self.clock:
            out[known] = [from_seconds(v, self.clock) for v in x[known].tolist()]
        elif self.levels:
            levels = np.fromiter(self.levels, object, len(self.levels))
            out[known] = levels.take(np.rint(x[known]).astype(np.intp), mode="clip")
        return out
