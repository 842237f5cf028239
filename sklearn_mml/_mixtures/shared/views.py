"""An estimator's fitted attributes, as views of its model."""

import copy
from typing import Any

import numpy as np


class View:
    """A read-only attribute, at a dotted `path` below ``model_``.

    It is absent where that leads to None, as a search's are from a stated mixture.
    """

    def __init__(self, path: str) -> None:
        self._path = ["model_", *path.split(".")]
        self.__doc__ = None  # The estimator's own docstring lists its attributes.

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if (value := estimator) is None:
            return self
        for name in self._path:
            if (value := getattr(value, name, None)) is None:
                kind = type(estimator).__name__
                raise AttributeError(f"{kind!r} object has no attribute {self._name!r}")
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        return copy.deepcopy(value) if isinstance(value, dict | list) else value

    def __set__(self, estimator: Any, value: Any) -> None:
        raise AttributeError(
            f"{self._name} cannot be set, as a fitted mixture does not change. Make "
            "another with from_parameters."
        )
