"""Single entries as numbers, and back. A time is its seconds since 1970, in UTC."""

import re
from datetime import date, datetime, timedelta, timezone
from typing import Any
from unicodedata import normalize

import numpy as np

from .._utils import require

# Text that marks a gap: `_BLANKS` in any column, and `_NO_NUMBER` among numbers or
# dates.
_BLANKS = frozenset(["", "?"])
_NO_NUMBER = _BLANKS | {"-", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaT"}
_NO_NUMBER |= {"NULL", "null", "None"}

_EPOCH = datetime(1970, 1, 1)
# Python's dates reach only from the year 1 to 9999, which many files use for "never".
_FIRST, _LAST = datetime.min - _EPOCH, datetime.max - _EPOCH
# Only text of these forms is handed to a parser, as pandas would read "5" or "P1M" too.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DURATION = re.compile(r"P(?=.*\d)(\d+[WD])*(T([\d.]+[HMS])+)?|-?\d+ days[ +\d:.]*")


def is_blank(level: Any) -> bool:
    """Whether an entry stands for a gap among categories."""
    return isinstance(level, str) and level.strip() in _BLANKS


def is_no_number(value: Any) -> bool:
    """Whether an entry stands for a gap among numbers or dates."""
    return value is None or (isinstance(value, str) and value.strip() in _NO_NUMBER)


def to_number(value: Any) -> float:
    """Like `float`, with NaN for a blank."""
    return np.nan if is_no_number(value) else float(value)


def to_time(value: Any) -> date | timedelta:
    """A date, a time or a duration, which may be ISO text. Anything else raises."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value := getattr(value, "start_time", value), date | timedelta):
        return value  # A period of pandas counts as its start.
    if _ISO_DATE.match(text := str(value).strip()):
        return datetime.fromisoformat(re.sub("Z| UTC", "+00:00", text))
    if _DURATION.fullmatch(text):
        return require("pandas", "pandas").Timedelta(text).to_pytimedelta()
    raise ValueError(f"{value!r} is no ISO date or duration")


def clock_of(time: date | timedelta) -> str:
    """The kind of a time: "duration", "date", "naive", or "utc" if it has a zone."""
    if isinstance(time, datetime):
        return "naive" if time.tzinfo is None else "utc"
    return "date" if isinstance(time, date) else "duration"


def to_seconds(value: Any) -> float:
    """The seconds of a duration, or those since 1970 of a time. A blank gives NaN."""
    if is_no_number(value):
        return np.nan
    if isinstance(time := to_time(value), timedelta):
        return time.total_seconds()
    if not isinstance(time, datetime):
        return (time - _EPOCH.date()).total_seconds()
    return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()


def from_seconds(seconds: float, clock: str) -> date | timedelta:
    """The inverse of `to_seconds`, for a `clock_of`."""
    if clock == "duration":
        return timedelta(seconds=seconds)
    seconds = np.clip(seconds, _FIRST.total_seconds(), _LAST.total_seconds() - 1)
    time = _EPOCH + timedelta(seconds=seconds)
    if clock == "date":
        return time.date()
    return time.replace(tzinfo=timezone.utc if clock == "utc" else None)


def spellings(level: Any) -> tuple[Any, Any, Any]:
    """Three forms of a level: as it is, without stray spaces, and normalised.

    The last ignores case, and turns text such as "1" or "true" into its value.
    """
    if not isinstance(level, str):
        return level, level, level
    plain = (trimmed := " ".join(normalize("NFKC", level).split())).casefold()
    if plain in ("true", "false"):
        return level, trimmed, plain == "true"
    if re.fullmatch(r"[-+]?\d+(\.\d*)?", plain):
        return level, trimmed, float(plain) if "." in plain else int(plain)
    return level, trimmed, plain


def spelt_like(other: Any, level: Any) -> Any:
    """Convert a `level` to text or to a number, to match an `other`
    entry of its column.
    """
    if isinstance(other, str) == isinstance(level, str):
        return level
    if isinstance(other, str):
        return str(level)
    return level if isinstance(plain := spellings(level)[-1], str) else plain
