"""Speed and quality on real tables, beside a BIC sweep with one thread on each side."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import bic_sweep, classes, folds, run_sections, show, timed
from scipy.stats import gmean
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLClustering, MMLGaussianMixture


def compare(name: str, X: np.ndarray, y: np.ndarray, quick: bool) -> dict[str, Any]:
    sweep = partial(bic_sweep, most=max(10, int(1.5 * len(set(y)))))
    repeats, Z = 3 if len(X) < 1000 else 1, scale(X)
    theirs, their_time = timed(lambda: sweep(Z), repeats)
    ours, our_time = timed(lambda: MMLGaussianMixture().fit(X), repeats)
    _, clustering_time = timed(lambda: MMLClustering().fit(X), repeats)
    gains = [
        MMLGaussianMixture().fit(train).score(test) - sweep(train).score(test)
        for train, test in ([] if quick else folds(X))
    ]
    return {
        "data": name,
        "K": ours.n_components_,
        "under four rows": int(np.sum(ours.weights_ * len(X) < 4)),
        "ARI": adjusted_rand_score(y, ours.labels_),
        "sweep ARI": adjusted_rand_score(y, theirs.predict(Z)),
        "speed": their_time / our_time,
        "clustering speed": their_time / clustering_time,
        "held-out gain": np.mean(gains) if gains else np.nan,
    }


def tables(folder: Path, quick: bool) -> None:
    frame = show("Real tables", (compare(*each, quick) for each in classes(folder)))
    for name in ("speed", "clustering speed"):
        low, high = frame[name].agg(["min", "max"])
        print(
            f"{name}: geometric mean {gmean(frame[name]):.2f}, {low:.2f} to {high:.1f}"
        )
    print(f"median held-out gain: {frame['held-out gain'].median():.2f}")
    print(f"held-out wins: {(frame['held-out gain'] > 0).sum()} of {len(frame)}")
    print(frame[["under four rows", "ARI", "sweep ARI"]].mean().round(2).to_dict())


def many_components(folder: Path, quick: bool) -> None:
    skewed = np.random.default_rng(0).lognormal(size=(10_000 if quick else 40_000, 6))
    rows = []
    for name, X, most in [("digits", load_digits().data, 15), ("skewed", skewed, 30)]:
        model, ours = timed(lambda X=X: MMLGaussianMixture().fit(X))
        _, theirs = timed(partial(bic_sweep, scale(X), most))
        rows.append({"data": name, "K": model.n_components_, "speed": theirs / ours})
    show("Tables that take many components", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        run_sections(__doc__, {"tables": tables, "many_components": many_components})
