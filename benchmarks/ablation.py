"""What each escape of the fast search is worth: turn it off, on real and made data."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import SMALL_TABLES, classes, folds, run_sections, show, table, timed
from generate import any_grid
from scipy.stats import gmean
from search import SEEDS, Problem, drawn
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import MMLGaussianMixture
from sklearn_mml._search import escapes


def variants() -> Iterator[str]:
    """Name each variant of the search, while it is in force."""
    yield "all"
    for escape in escapes.ESCAPES:
        others = [other for other in escapes.ESCAPES if other is not escape]
        with mock.patch.object(escapes, "ESCAPES", others):
            yield f"no {escape.__name__}"


def measure(problem: Problem, held_out: bool) -> dict[str, Any]:
    estimator, _, (X, y) = problem
    model, seconds = timed(lambda: estimator().fit(X))
    row = {
        "K error": abs(model.n_components_ - len(set(y))),
        "ARI": adjusted_rand_score(y, model.labels_),
        "seconds": seconds,
    }
    if held_out:
        train, test = folds(X)[0]
        row["held-out"] = estimator().fit(train).score(test)
    return row


def report(title: str, problems: list[Problem], held_out: bool = False) -> None:
    """Print means over the problems. Time and held-out nats are relative to "all"."""
    frames = {
        name: pd.DataFrame([measure(problem, held_out) for problem in problems])
        for name in variants()
    }
    rows, full = [], frames["all"]
    for name, frame in frames.items():
        time = gmean(frame["seconds"] / full["seconds"])
        rows.append({"search": name, **frame[["K error", "ARI"]].mean(), "time": time})
        if held_out:
            rows[-1]["held-out"] = np.mean(frame["held-out"] - full["held-out"])
    show(title, rows)


def real(folder: Path, quick: bool) -> None:
    tables = [(name, *table(folder, f"tables/{name}")) for name in SMALL_TABLES]
    tables += [each for each in classes(folder) if not quick or len(each[1]) < 1000]
    problems = [(MMLGaussianMixture, name, (X, y)) for name, X, y in tables]
    report("Real tables", problems, held_out=True)


def generated(folder: Path, quick: bool) -> None:
    report("Small problems", list(drawn([100, 200, 400], range(2, 7), quick))[:80])
    report("Large problems", list(drawn([1000, 3000], range(8, 41), quick))[:30])
    grids = [
        (MMLGaussianMixture, *any_grid(seed)) for seed in SEEDS[: 5 if quick else 15]
    ]
    report("Grids", grids)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    run_sections(__doc__, {"real": real, "generated": generated})
