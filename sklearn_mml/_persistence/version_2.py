"""From format version 2, which kept constraints, a layout, and dtypes by their names."""

import ast
import pickle
import re
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

State = dict[str, Any]

# For each scale of a curve's source: its power and shift, and the ratio of the two.
_SCALES = {
    "linear": (1, 0, 1),
    "log": (0, 0, 1),
    "log1p": (0, 1, 1),
    "root": (0.5, 0, 2),
    "reciprocal": (-1, 0, -1),
}


def migrate(kind: type, state: State) -> None:
    """Bring a state up to version 3, in place. Objects within it already are."""
    if not (model := state.get("model_")):
        return
    _drop_reaches(model)
    if old := model.pop("constraints", None):
        low, high = (
            np.where(old["low"] >= 0, 0, -np.inf),
            np.where(old["high"] <= 0, 0, np.inf),
        )
        is_whole = (old["step"] > 0) & (old["step"] % 1 + old["origin"] % 1 == 0)
        model["limits"] = {"low": low, "high": high, "is_whole": is_whole}
    if not (layout := model.pop("layout", None)):
        return
    layout.pop("hides_derived", None)
    relations = list(map(_function, layout.pop("derived", ())))
    model["encoding"] = layout | {"relations": relations}
    if old:
        others = [_function(f) for f in old["functions"] if not f["is_redundant"]]
        model["ranges"] = {
            "low": old["low"],
            "high": old["high"],
            "orders": [tuple(order.values()) for order in old["orders"]],
            "relations": [*map(_total, old["totals"]), *others],
        }
    for column in model["schema"]["columns"]:
        dtype, column["had_gaps"] = column["dtype"], True
        name, dtype["pickled"] = dtype.pop("name"), None
        # Without its library, or in a form that never worked, a dtype is inferred.
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            dtype["pickled"] = name and pickle.dumps(
                _dtype(model["schema"]["library"], name)
            )


def _drop_reaches(value: Any) -> None:
    """Ties had them, wherever a model has ties."""
    if isinstance(value, dict):
        value.pop("reaches", None)
        value = list(value.values())
    for each in value if isinstance(value, list | tuple) else ():
        _drop_reaches(each)


def _function(old: State) -> State:
    new = {name: value for name, value in old.items() if name != "is_redundant"}
    new["sources"] = [new.pop("source")]
    if "scale" in new:
        new["power"], new["shift"], ratio = _SCALES[new.pop("scale")]
        new |= {
            "target_power": 1 - new.pop("is_logged"),
            "domain": ratio * new["domain"],
        }
    return new


def _total(old: State) -> State:
    sources = np.setdiff1d(np.flatnonzero(old["coefficients"]), old["column"])
    new = {
        "sources": sources.tolist(),
        "target": old["column"],
        "intercept": old["constant"],
    }
    new |= {"slopes": -old["coefficients"][sources], "scales": np.ones(len(sources))}
    return new | {"deviation": old["tolerance"]}


def _dtype(library: str, name: str) -> Any:
    """The library's object for a name, such as "timestamp[us, tz=UTC]"."""
    module = import_module(library)
    kind, *words = re.findall(r"(?:\w+=|np\.\w+\()?([^][()<>, ]+)", name)
    words = [int(word) if word.lstrip("-").isdigit() else word for word in words]
    if library == "numpy":
        return np.dtype(name)
    if library == "polars":
        kind = getattr(
            module, {"timestamp": "Datetime", "duration": "Duration"}.get(kind, kind)
        )
        return kind(*words) if words else kind
    if library == "pyarrow" and kind == "dictionary":
        return module.dictionary(words[1], words[0], words[2])
    if library == "pyarrow":
        return (
            getattr(module, kind)(*words)
            if "," in name
            else module.type_for_alias(name)
        )
    if name.endswith("[pyarrow]"):
        return module.ArrowDtype(_dtype("pyarrow", name.removesuffix("[pyarrow]")))
    if kind == "Sparse" and words[1] not in ("nan", "NA"):
        return module.SparseDtype(words[0], ast.literal_eval(str(words[1])))
    return module.api.types.pandas_dtype(name.replace(", <NA>", ""))
