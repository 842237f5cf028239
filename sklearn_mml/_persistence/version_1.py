"""Migration from format version 1, which kept the model in the estimator's attributes.

Its first writer, 733114a, had only the Gaussian and vMF mixtures, and fewer attributes.
"""

from typing import Any

import numpy as np

from .._clusters import hierarchy
from .._clusters.certainty import Certainty
from .._clusters.totals import N_EXEMPLARS
from .._mixtures.batches import Reservoir
from .._report.tables import Table, render
from ..vmf._kappa import METHODS, Sample
from ..vmf._message import exact_kappa
from ..vmf._special import bessel_ratio

State = dict[str, Any]

_TIES = ("values", "widths", "reaches", "step")
# A stored marginal did not record its number of training rows. Assume this many, which
# sets the probability of a new level.
_SOME_ROWS = 1000


def migrate(kind: type, state: State) -> None:
    """Bring a state up to version 2, in place. Nested objects are migrated first."""
    for name in (each.__name__ for each in kind.__mro__):
        if name in _MODELS and "weights_" in state:
            _mixture(name, state)
        elif name in _OTHERS and _OTHERS[name][0] in state:
            _OTHERS[name][1](state)


def _renamed(state: State, **names: str) -> State:
    """Pop each old name that `state` has, and return the values under the new names."""
    return {new: state.pop(old) for new, old in names.items() if old in state}


def _mixture(name: str, state: State) -> None:
    model = _renamed(state, weights="weights_", means="means_")
    model["schema"] = {"feature_names": state.pop("feature_names_in_", None)}
    model["schema"] |= _renamed(state, n_features="n_features_in_")
    if "_evidence" in state:
        old = state.pop("_evidence")
        model["message"] = {
            "rivals": state.pop("covariance_type_lengths_", None),
            "row_weight": old.get("unit", 1.0),
            **_renamed(old, one_component="one_component_bits", margins="margin_bits"),
            **_renamed(old, criterion="criterion", total_weight="total_weight"),
            **_renamed(state, length="message_length_", terms="message_length_terms_"),
            **_renamed(state, history="history_", converged="converged_"),
            **_renamed(state, n_iter="n_iter_"),
        }
    _MODELS[name](state, model)
    state.setdefault("component_ids_", np.arange(state["n_components_"]))
    batches = state.pop("_reservoir", None)
    state["_held"] = batches and (Reservoir(*batches), None)
    state.setdefault("_next_id", state["n_components_"])
    for key in [key for key in state if key.endswith("_")]:
        # Other attributes are now read from the model.
        if key not in ("labels_", "component_ids_"):
            del state[key]
    state["model_"] = model


def _columns(old: State) -> State:
    return old | {"ties": [dict(zip(_TIES, each)) for each in old.get("ties", ())]}


def _gaussian(state: State, model: State) -> None:
    model |= _renamed(state, covariances="covariances_", resolution="resolution_")
    model |= _renamed(state, covariance_type="covariance_type_")
    model["columns"] = _columns(state.pop("_columns"))
    model["takes_gaps"] = state["criterion"] != "mml87"


def _student(state: State, model: State) -> None:
    _gaussian(state, model)
    model["df"] = state["degrees_of_freedom_"]
    model["df_is_chosen"] = state["degrees_of_freedom"] == "auto"


def _spherical(state: State, model: State) -> None:
    model |= _renamed(state, concentrations="concentrations_", resolution="resolution_")
    if ties := state.pop("_ties", None):
        model["ties"] = {"origin": ties[0], "ties": dict(zip(_TIES, ties[1]))}


def _vmf(state: State, model: State) -> None:
    """Find the dispersions that give the concentrations, by bisection."""
    _spherical(state, model)
    model["is_tied"] = tied = state["concentration_type"] == "tied"
    if not (message := model.get("message")):
        return
    d, method = model["schema"]["n_features"], state["kappa_method"]
    n = model["weights"] * message["total_weight"] / message["row_weight"]
    n = n[None] if tied else n[:, None]
    low, high = np.full(len(n), np.log(1e-15)), np.full(len(n), -1e-12)
    for _ in range(40):
        g = np.exp(middle := (low + high) / 2)
        if (method, message["criterion"]) == ("mml", "mml"):
            each = np.broadcast_to(g[:, None], n.shape)
            kappa = exact_kappa(d, n, 1 - each, each)
        else:
            kappa = METHODS[method](Sample(d, n.sum(axis=1), 1 - g, g))
        too_tight = kappa > model["concentrations"][: len(n)]
        low, high = np.where(too_tight, [middle, high], [low, middle])
    model["dispersions"] = np.exp(high).repeat(n.shape[1])


def _torus(state: State, model: State) -> None:
    model |= _renamed(state, concentrations="concentrations_", signed="_signed")
    model |= _renamed(state, observed="_observed")
    to_radians, ones = state.pop("_radians"), np.ones(len(model["signed"]))
    origins, ties = state.pop("_cells", (0 * ones, ()))
    model["circles"] = {
        "to_radians": to_radians,
        "origins": origins,
        "steps": to_radians * state.get("resolution_", ones),
        "ties": [dict(zip(_TIES, each)) for each in ties],
    }


def _table(state: State, model: State) -> None:
    del model["means"]
    old, fields = state.pop("_schema"), ("name", "categories", "ordered")
    n_rows = model.get("message", {}).get("total_weight", _SOME_ROWS)
    columns = [
        {"name": name, "dtype": dict(zip(fields, dtype)), "levels": levels}
        | {"type": "number" if levels is None else "category", "n_rows": n_rows}
        for name, dtype, levels in zip(old["names"], old["dtypes"], old["levels"])
    ]
    model["schema"] |= {"library": old["library"], "columns": columns}
    model |= _renamed(state, layout="_layout", probabilities="_probabilities")
    scaled = [each | {"origin": each["low"]} for each in model["layout"]["numbers"]]
    model["layout"] |= {"numbers": scaled, "n_features": len(columns)}
    model |= _renamed(state, free="_free")
    numbers = _renamed(state, centres="_centres", scales="_scales")
    numbers |= {"df": state["degrees_of_freedom_"], "columns": state.pop("_columns")}
    model["numbers"] = numbers if numbers["columns"] else None
    numbers["columns"] = _columns(numbers["columns"])


def _clustering(state: State) -> None:
    state |= _renamed(state, inlier_components_="_core", _threshold="_fence")
    if "linkage_" not in state:
        _rebuild_clustering(state)
    sizes = state["_totals"]["sizes"][:-1]
    state["sizes_"] = np.bincount(state["component_labels_"], sizes)
    # Version 1 did not record the certainty of the number of clusters.
    unknown, k = Certainty(*np.full((2, len(sizes)), np.nan)), state["n_clusters_"]
    state |= {"_certainty": unknown._asdict(), "alternatives_": unknown.alternatives(k)}
    state["relative_entropy_"] = np.nan


def _rebuild_clustering(state: State) -> None:
    """Make the hierarchy and the description from the components, without exemplars."""
    model, groups = state["mixture_"].model_, state["component_labels_"]
    weights, means, k = model.weights, model.means, len(groups)
    if hasattr(model, "concentrations"):
        d, kappa = means.shape[1], np.maximum(model.concentrations, 1e-9)[:, None]
        length = bessel_ratio(d, kappa)
        squares = length / kappa + (1 - d * length / kappa) * means**2
        means = length * means
        variances = np.maximum(squares - means**2, 0)
    else:
        variances = model.part.spreads**2
    sizes = weights * model.message.total_weight
    if "labels_" in state:
        # If a row's likeliest component is in another cluster than its label, assign
        # the row to the first component of its own cluster.
        labels, own = state["labels_"], state["mixture_"].labels_
        first = np.unique(groups, return_index=True)[1]
        own = np.where(groups[own] == labels, own, first[labels])
        state["_row_components"] = own
        if len(own) == model.message.total_weight:
            sizes = np.bincount(own, minlength=k) * 1.0
    sizes, padded = np.append(sizes, 0), np.vstack([means, means[:1]])
    known = np.outer(sizes, np.ones(means.shape[1]))
    none = np.zeros((k + 1, N_EXEMPLARS))
    totals = {"n_rows": 0, "sizes": sizes, "sums": known * padded, "known": known}
    totals |= {"exemplars": none.astype(int), "ratings": none - np.inf}
    state |= {
        "linkage_": hierarchy.by_distance(model, groups),
        "exemplars_": [np.empty(0, dtype=int) for _ in range(state["n_clusters_"])],
        "inlier_components_": np.ones(k, dtype=bool),
        "_groups": groups,
        "_threshold": np.inf,
        "_totals": totals,
        "_deviations": np.sqrt(weights @ (variances + (means - weights @ means) ** 2)),
    }


def _classifier(state: State) -> None:
    shape = len(state["classes_"]), state["n_features_in_"]
    state["_floor"] = state.pop("_tie_variances", 0.0)
    state.setdefault("_class_evidence", state["class_count_"])
    state.setdefault("_unseen", np.zeros(shape, dtype=bool))


def _detector(state: State) -> None:
    """Note which density `offset_` refers to: 733114a's was in the user's units."""
    state["_standardised"] = "_tie_variances" in state
    state["_floor"] = state.pop("_tie_variances", 0.0)


def _summary(state: State) -> None:
    tables = [Table(**vars(table)) for table in state.pop("_tables")]
    state["_text"], state["_html"] = render(state.pop("_title"), tables)
    state.setdefault("_frame", {})
    state.setdefault("_library", "pandas")
    state.setdefault("_index", "component")


_MODELS = {
    "MMLGaussianMixture": _gaussian,
    "MMLStudentMixture": _student,
    "MMLTableMixture": _table,
    "MMLTorusMixture": _torus,
    "MMLvMFMixture": _vmf,
    "MMLWatsonMixture": _spherical,
}
# For each class, an attribute that shows it to be fitted, and its migration.
_OTHERS = {
    "MMLClustering": ("mixture_", _clustering),
    "MMLMixtureClassifier": ("mixtures_", _classifier),
    "MMLOutlierDetector": ("mixture_", _detector),
    "Summary": ("_tables", _summary),
}
