"""Text and proteins."""

from pathlib import Path
from typing import Any

import numpy as np
from common import documents, proteins, show
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from sklearn_mml import MMLvMFMixture
from sklearn_mml.protein import load_null_model

METHODS = ["banerjee", "tanabe", "sra", "song", "mml_halley"]
# Algorithm 1 would take hours here, so this criterion runs under the fast search.
CRITERION = {"criterion": "mml87", "resolution": 1e-3}
#: Terms, classes, the paper's K when free, and its F-measures and mutual informations.
TEXTS = {
    "classic3": (
        None,
        3,
        16,
        [0.9644, 0.9758, 0.9758, 0.9780, 0.9761],
        [0.944, 0.975, 0.975, 0.982, 0.976],
    ),
    "newsgroups20": (
        6448,
        20,
        21,
        [0.502, 0.470, 0.487, 0.435, 0.509],
        [1.391, 1.383, 1.417, 1.244, 1.379],
    ),
}
#: The paper's K, and its bits for all methods but Banerjee's.
PROTEINS = {
    "beta": (11, [5514800, 5518679, 5520073, 5513507]),
    "all": (13, [27818524, 27833704, 27839802, 27803427]),
}


def f_measure(classes: np.ndarray, clusters: np.ndarray) -> float:
    """The mean F1 of the classes, each matched with a cluster of its own."""
    counts = contingency_matrix(classes, clusters)
    f1 = 2 * counts / (counts.sum(axis=0) + counts.sum(axis=1, keepdims=True))
    return f1[linear_sum_assignment(-f1)].sum() / len(f1)


def _text_row(name: str, model: MMLvMFMixture, y: np.ndarray) -> dict[str, Any]:
    scores = {
        "F": f_measure(y, model.labels_),
        "MI": mutual_info_score(y, model.labels_),
    }
    return {
        "settings": name,
        "K": model.n_components_,
        "bits": model.message_length_,
        **scores,
    }


def text(folder: Path, quick: bool) -> None:
    for name, (n_terms, k, free_k, paper_f, paper_mi) in list(TEXTS.items())[
        : 1 if quick else 2
    ]:
        X, y = documents(folder, name, n_terms)
        runs = {
            "default": {"n_components": k},
            "tied": {"n_components": k, "concentration_type": "tied"},
            f"K free, 1e-4 (paper: {free_k})": {"min_improvement": 1e-4},
        }
        fits = {
            label: MMLvMFMixture(accept_sparse=True, **p).fit(X)
            for label, p in runs.items()
        }
        rows = [_text_row(label, fit, y) for label, fit in fits.items()]
        for method, f, mi in zip(METHODS, paper_f, paper_mi):
            # From one start, and with no move allowed, only the estimator differs.
            model = MMLvMFMixture(
                k,
                accept_sparse=True,
                kappa_method=method,
                min_improvement=0.5,
                **CRITERION,
            )
            model.fit(X, init_labels=fits["default"].labels_)
            rows.append({**_text_row(method, model, y), "paper F": f, "paper MI": mi})
        show(name, rows)


def protein(folder: Path, quick: bool) -> None:
    steps, rows = proteins(folder), []
    for name, (k, reported) in list(PROTEINS.items())[: 1 if quick else 2]:
        X = steps["X"][steps["class"] == "b"] if name == "beta" else steps["X"]
        found = MMLvMFMixture(min_improvement=1e-4, **CRITERION).fit(X)
        rows.append(
            {
                "set": name,
                "method": "K free, 1e-4",
                "K": found.n_components_,
                "bits": found.message_length_,
            }
        )
        for method, bits in zip(METHODS[1:], reported):
            model = MMLvMFMixture(k, kappa_method=method, **CRITERION).fit(X)
            rows.append(
                {
                    "set": name,
                    "method": method,
                    "K": k,
                    "bits": model.message_length_,
                    "paper": bits,
                }
            )
    show("Proteins, under the paper's criterion", rows)

    cells, X = 2 * np.log2(steps["r"] / 1e-3), steps["X"]
    held = steps["domain"] % 5 == 0
    trained = MMLvMFMixture(resolution=1e-3).fit(X[~held][:: 10 if quick else 1])
    lengths = {
        "uniform (paper: 27.437)": cells.mean() + np.log2(4 * np.pi),
        "shipped (paper: 24.968)": cells.mean()
        - load_null_model().score(X) / np.log(2),
        "every fifth domain, held out": cells[held].mean()
        - trained.score(X[held]) / np.log(2),
    }
    show(
        "Null models",
        ({"model": key, "bits a residue": f"{v:.3f}"} for key, v in lengths.items()),
    )
