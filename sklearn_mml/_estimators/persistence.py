"""The saved form of an estimator: plain values under a format version."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .validation import is_dask

#: Raise this when the name or the meaning of a stored attribute changes. Convert the
#: older states in `__setstate__`, and add fixtures with tests/fixtures/make.py.
FORMAT_VERSION = 1


class VersionedState:
    """Pickles the attributes, none of which is an instance of a private class."""

    def __getstate__(self) -> dict[str, Any]:
        # The graph of a lazy array, such as `labels_`, refers to the whole data.
        state = {
            name: value for name, value in vars(self).items() if not is_dask(value)
        }
        return dict(state, _format_version=FORMAT_VERSION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format version {version}, and this release "
                f"of sklearn-mml reads up to {FORMAT_VERSION}. Upgrade sklearn-mml."
            )
        # A parameter that was added after the model was saved takes its default.
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        vars(self).update(state)


@contextmanager
def restore_on_failure(estimator: object) -> Iterator[None]:
    """Leave the estimator as it was if the block raises, or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
