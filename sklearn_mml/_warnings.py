"""Warn at the user's own line, however deep the call."""

import inspect
import warnings

# Pipelines, searches and `set_output` stand between the user and us.
_LIBRARIES = ("sklearn_mml", "sklearn", "joblib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Like `warnings.warn`, with the first frame outside of these libraries."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
