"""The stored form: public names and plain data, under a format version.

Each older version has a module here that brings its states up to the next. Nothing
outside of this folder knows that they exist.
"""

import inspect
from copy import deepcopy
from importlib import import_module
from typing import Any

from .._utils import is_dask
from .state import from_state, to_state

#: Raise this when a stored field changes its name or its meaning.
FORMAT_VERSION = 3


def new_instance(module: str, name: str) -> Any:
    """Create an empty object of a public class. A pickle then sets its state."""
    return object.__new__(getattr(import_module(module), name))


new_instance.__module__ = "sklearn_mml"


class Stored:
    """Pickles under its public name, so that private modules stay free to move."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        public, private, _ = type(self).__module__.partition("._")
        if not (private and public.partition(".")[0] == "sklearn_mml"):
            return super().__reduce_ex__(protocol)
        return new_instance, (public, type(self).__name__), self.__getstate__()

    def __copy__(self) -> Any:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        other = memo[id(self)] = self.__copy__()
        own = {name: v for name, v in vars(self).items() if name != "model_"}
        vars(other).update(deepcopy(own, memo))
        return other

    def __getstate__(self) -> dict[str, Any]:
        # The graph of a lazy array, such as `labels_`, refers to the whole data.
        state = {name: v for name, v in vars(self).items() if not is_dask(v)}
        if model := state.get("model_"):
            state |= {"model_": to_state(type(model), model), "_held": None}
        return dict(state, _format_version=FORMAT_VERSION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format version {version}, and this release "
                f"of sklearn-mml reads up to {FORMAT_VERSION}. Upgrade sklearn-mml."
            )
        # A parameter that was added after the object was saved takes its default.
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        for old in range(version, FORMAT_VERSION):
            import_module(f"{__name__}.version_{old}").migrate(type(self), state)
        if "model_" in state:
            state["model_"] = from_state(self._model_class, state["model_"])  # type: ignore[attr-defined]
        vars(self).update(state)
