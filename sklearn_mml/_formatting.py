"""Numbers and names as text, for reports and messages."""

from datetime import datetime

import numpy as np


def measured(value: float, spread: float, digits: int = 3) -> str:
    """A value, to the `digits` of its spread."""
    extra = np.ceil(np.log10(abs(value) / spread)) if abs(value) > spread > 0 else 0
    return f"{float(f'{value:.{min(digits + int(extra), 15)}g}'):.15g}"


def timed(time: object, spread: float) -> str:
    """A date or a duration. A time of day shows if its `spread` is under a week."""
    if isinstance(time, datetime):
        return f"{time:%Y-%m-%d}" if spread > 7 * 86400 else f"{time:%Y-%m-%d %H:%M:%S}"
    return str(time)


def short(value: object, width: int = 24) -> str:
    """A level or a name on one line, cut to `width`."""
    text = f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
