"""Three-step estimates against the truth by simulation, and against StepMix.

The comparison needs `pip install stepmix`.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import run_sections, show
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLTableMixture
from sklearn_mml.inference import covariate_effects, distal_outcomes

MEANS, SHARES, SLOPES = (
    np.array([0, 1, 2]),
    np.array([0.2, 0.5, 0.7]),
    np.array([0, 1, -1]),
)
PATTERNS = np.array([[1] * 6, [1] * 3 + [0] * 3, [0] * 6])
CENTRES = np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.87, 0]])
#: The kind of columns, how well they separate the classes, the rows, and the model.
DESIGNS = {
    "items 0.9": ("items", 0.9, 1000, MMLTableMixture(3)),
    "items 0.8": ("items", 0.8, 2000, MMLTableMixture(3)),
    "numbers 3": ("numbers", 3, 1000, MMLGaussianMixture(3)),
    "numbers 2.5": ("numbers", 2.5, 2000, MMLGaussianMixture(3)),
    "items 0.8, survey": ("survey", 0.8, 2000, MMLTableMixture(3)),
    "items 0.8, clustering": ("items", 0.8, 2000, MMLClustering(n_clusters=3)),
    "numbers 3, clustering": ("numbers", 3, 1000, MMLClustering(n_clusters=3)),
}


def replicate(seed: int, kind: str, separation: float, n: int, model: Any) -> Any:
    """Three classes that follow a covariate, and that two outcomes follow.

    A survey has unequal weights, and a tenth of each outside column is missing.
    """
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    bounds = softmax(np.outer(z, SLOPES), axis=1).cumsum(axis=1)
    t = np.sum(rng.random((n, 1)) > bounds[:, :-1], axis=1)
    X: Any = rng.normal(separation * CENTRES[t])
    if kind != "numbers":
        X = pd.DataFrame(PATTERNS[t] == (rng.random((n, 6)) < separation))
    outside = np.c_[
        rng.normal(MEANS[t]), rng.random(n) < SHARES[t], z, rng.normal(size=n)
    ]
    weights = None
    if kind == "survey":
        weights = rng.uniform(200, 1800, n)
        outside[rng.random(outside.shape) < 0.1] = np.nan
    labels = model.fit(X, sample_weight=weights).labels_
    own = linear_sum_assignment(-np.eye(3)[t].T @ np.eye(3)[labels])[1]

    distal = distal_outcomes(model, X, outside[:, [0, 1, 3]], sample_weight=weights)
    effects = covariate_effects(
        model, X, outside[:, 2], sample_weight=weights, reference=own[0]
    )
    found = pd.concat([distal.to_frame(), effects.to_frame()])
    found = found.set_index(["column", "cluster"])
    keys = [(name, j) for name in ("y0", "y1") for j in own] + [
        ("z0", j) for j in own[1:]
    ]
    known = ~np.isnan(outside[:, 2])
    logit = (
        LogisticRegression(C=1e6).fit(outside[known, 2:3], labels[known]).coef_[own, 0]
    )
    hard = pd.DataFrame(outside[:, :2]).groupby(labels).mean().to_numpy()[own].T.ravel()
    truth = np.r_[MEANS, SHARES, SLOPES[1:]]
    found = found.loc[keys].assign(
        error=lambda f: f["estimate"] - truth,
        hard=np.r_[hard, logit[1:] - logit[0]] - truth,
        covers=lambda f: (f["low"] <= truth) & (truth <= f["high"]),
        alarm=distal.p_values["y2"] < 0.05,
    )
    return found[["error", "hard", "covers", "alarm"]].to_numpy(float)


def simulation(folder: Path, quick: bool) -> None:
    """Bias is the largest over the classes. Coverage is that of 95% intervals."""
    rows, parts = (
        [],
        {"means": slice(3), "shares": slice(3, 6), "log odds": slice(6, 8)},
    )
    for name, design in DESIGNS.items():
        calls = (delayed(replicate)(s, *design) for s in range(100 if quick else 400))
        error, hard, covers, alarm = np.mean(Parallel(-1)(calls), axis=0).T
        rows.append({"design": name, "false alarms": alarm[0]})
        for part, at in parts.items():
            rows[-1][f"{part}: bias"] = np.abs(error[at]).max()
            rows[-1][f"{part}: hard"] = np.abs(hard[at]).max()
            rows[-1][f"{part}: cover"] = covers[at].mean()
    show(
        "Three-step estimates and those from hard labels",
        np.round(pd.DataFrame(rows), 3).to_dict("records"),
    )


def stepmix(folder: Path, quick: bool) -> None:
    """Three classes of the complete rows of a survey, and their shares of one vote."""
    from stepmix import StepMix

    items = pd.read_csv(folder / "mixed/likert_us_election.csv").dropna()
    items, vote = items.iloc[:, :12], (items["label"] == 1) * 1.0
    model = MMLTableMixture(3).fit(items)
    codes = items.apply(lambda x: pd.factorize(x)[0])
    options = {"n_steps": 3, "n_init": 5, "random_state": 0}
    options |= {"measurement": "categorical", "progress_bar": 0}
    peer = StepMix(3, structural="gaussian_unit", correction="BCH", **options)
    peer.fit(codes, vote.to_frame())
    overlap = model.predict_proba(items).T @ peer.predict_proba_class(codes)
    own = linear_sum_assignment(-overlap)[1]
    frame = distal_outcomes(model, items, vote).to_frame()[["estimate", "std_error"]]
    frame["StepMix"] = peer.get_parameters()["structural"]["means"][own, 0]
    frame["hard labels"] = vote.groupby(model.labels_).mean()
    show("Shares of the vote", frame.to_dict("records"))

    peer = StepMix(3, structural="covariate", correction="ML", **options)
    peer.set_params(
        structural_params={"method": "newton-raphson", "lr": 1, "max_iter": 1}
    )
    beta = peer.fit(codes, vote.to_frame()).get_parameters()["structural"]["beta"][
        own, 1
    ]
    frame = covariate_effects(model, items, vote).to_frame()[1::2]
    frame = frame[["cluster", "estimate", "std_error"]].assign(
        StepMix=beta[1:] - beta[0]
    )
    show("Log odds on the vote", frame.to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, {"simulation": simulation, "stepmix": stepmix})
