"""Migration from format version 2, which kept constraints, a layout and dtype names."""

import ast
import re
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from .._input.dtypes import pickle_dtype
from .._prepare.columns import Columns
from .._prepare.limits import sign_limits
from .._prepare.relations import Linear
from .state import from_state

State = dict[str, Any]

# For each scale that a curve's source could have: the equivalent power and shift, and
# the ratio of the new scale to the old.
_SCALES = {
    "linear": (1, 0, 1),
    "log": (0, 0, 1),
    "log1p": (0, 1, 1),
    "root": (0.5, 0, 2),
    "reciprocal": (-1, 0, -1),
}


def migrate(kind: type, state: State) -> None:
    """Bring a state up to version 3, in place. Nested objects are migrated first."""
    if "mixture_" in state and hasattr(kind, "predict_quantiles"):
        state["_is_sheared"] = False  # A regressor goes on predicting as it did.
    # Version 2 did not calibrate thresholds or probabilities on held-out rows.
    if "offset_" in state:
        state["_halves"] = []
    if "mixtures_" in state or "linkage_" in state:
        state["temperature_"] = 1.0
    if "linkage_" in state:
        _clustering(state)
    if not (model := state.get("model_")):
        return
    _drop_reaches(model)
    if model.get("message"):
        model["message"] |= {"n_empty": 0, "n_copies": 0.0, "n_masses": 0}
    if old := model.pop("constraints", None):
        low, high = sign_limits(old["low"], old["high"])
        is_whole = (old["step"] > 0) & (old["step"] % 1 + old["origin"] % 1 == 0)
        model["limits"] = {"low": low, "high": high, "is_whole": is_whole}
    if "factors" in model:
        model["part"], _ = model.pop("factors"), model.pop("is_student")
        model["resolution"] = model["part"]["subspace"]["step"]
    elif "covariances" in model:
        names = "columns", "means", "covariances", "covariance_type"
        tails = {"is_student": "df" in model, "df": model.pop("df", np.inf)}
        model["part"] = {name: model.pop(name) for name in names} | tails
    elif "layout" in model:
        _table(model, old)


def _clustering(state: State) -> None:
    """Add what version 2 lacked: stability, ids, and the spreads within components."""
    k, totals, model = state["n_clusters_"], state["_totals"], state["mixture_"].model_
    state |= {"stability_": np.nan, "cluster_stability_": np.full(k, np.nan)}
    state |= {"cluster_ids_": np.arange(k), "_next_id": None}
    state |= {"_dates": None, "_piped_names": None}
    ends = np.cumsum([len(levels or [None]) for levels in model.schema.levels]) - 1
    sums, known = totals["sums"][:, ends], totals["known"][:, ends]
    # Use the components' spreads for those of their rows. Directions have none.
    spreads = np.full(known.shape, np.nan)
    if hasattr(model, "marginals"):
        spreads[:-1] = np.column_stack([each.deviations() for each in model.marginals])
    elif hasattr(model, "part"):
        spreads[:-1] = model.part.spreads
    totals["centres"] = sums / np.maximum(known, 1e-300)
    totals["distances"], totals["squares"] = known * np.nan, known * spreads**2
    totals["size_variance"] = totals["sizes"].sum() / model.evidence(1)


def _table(model: State, constraints: State | None) -> None:
    (layout := model.pop("layout")).pop("hides_derived", None)
    relations = list(map(_function, layout.pop("derived", ())))
    model["encoding"] = layout | {"relations": relations}
    model["part"] = part = model.pop("numbers")
    if part and "columns" in part:
        columns = from_state(Columns, part["columns"])
        part["means"] = columns.decode(part.pop("centres"))
        part["covariances"] = columns.decode_covariances(part.pop("scales"))
        part |= {"covariance_type": "full", "is_student": True}
    if old := constraints:
        others = [_function(f) for f in old["functions"] if not f["is_redundant"]]
        model["ranges"] = {"low": old["low"], "high": old["high"]}
        model["ranges"]["orders"] = [tuple(each.values()) for each in old["orders"]]
        model["ranges"]["relations"] = [*map(_total, old["totals"]), *others]
    library = model["schema"]["library"]
    for column in model["schema"]["columns"]:
        dtype, column["had_gaps"] = column["dtype"], True
        # If the dtype's library is absent or its name is unusable, infer it on use.
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            if name := dtype.pop("name"):
                dtype["pickled"] = pickle_dtype(_dtype(library, name))


def _drop_reaches(value: Any) -> None:
    """Remove the former field ``reaches`` from all ties, at any depth of a model."""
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
        new["target_power"] = 1 - new.pop("is_logged")
        new["domain"] = ratio * new["domain"]
    return new


def _total(old: State) -> State:
    sources = np.setdiff1d(np.flatnonzero(old["coefficients"]), old["column"])
    line = -old["coefficients"][sources], old["constant"], old["tolerance"]
    return vars(Linear(sources.tolist(), old["column"], *line, np.ones(len(sources))))


def _dtype(library: str, name: str) -> Any:
    """The library's object for a name, such as "timestamp[us, tz=UTC]"."""
    module = import_module(library)
    kind, *words = re.findall(r"(?:\w+=|np\.\w+\()?([^][()<>, ]+)", name)
    words = [int(word) if word.lstrip("-").isdigit() else word for word in words]
    if library == "numpy":
        return np.dtype(name)
    if library == "polars":
        kind = {"timestamp": "Datetime", "duration": "Duration"}.get(kind, kind)
        return getattr(module, kind)(*words)
    if library == "pyarrow" and kind == "dictionary":
        return module.dictionary(words[1], words[0], words[2])
    if library == "pyarrow":
        make = getattr(module, kind) if "," in name else None
        return make(*words) if make else module.type_for_alias(name)
    if name.endswith("[pyarrow]"):
        return module.ArrowDtype(_dtype("pyarrow", name.removesuffix("[pyarrow]")))
    if kind == "Sparse" and words[1] not in ("nan", "NA"):
        return module.SparseDtype(words[0], ast.literal_eval(str(words[1])))
    return module.api.types.pandas_dtype(name.replace(", <NA>", ""))
