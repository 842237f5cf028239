"""Numbers and names as text, for reports and messages."""

import numpy as np


def measured(value: float, spread: float, digits: int = 3) -> str:
    """A value, to the `digits` of its spread."""
    extra = np.ceil(np.log10(abs(value) / spread)) if abs(value) > spread > 0 else 0
    return f"{float(f'{value:.{min(digits + int(extra), 15)}g}'):.15g}"


def short(value: object, width: int = 24) -> str:
    """A level or a name on one line, cut to `width`."""
    text = f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
