"""Whether the search gets stuck: bits above the true labels' fit and Algorithm 1."""

import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import run_sections, show, table, timed
from generate import Labelled, any_gaussian, any_grid, any_vmf
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture

FAMILIES = {MMLGaussianMixture: any_gaussian, MMLvMFMixture: any_vmf}
SEEDS = range(7000, 7100)
# A fixed K on rows with no groups to find can take minutes. So that rival gets these
# seconds, and twice those of the search.
RIVAL_SECONDS = 15
Problem = tuple[Any, str, Labelled]


def excess(problem: Problem, exhaustive: bool) -> dict[str, Any]:
    estimator, name, (X, y) = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model, seconds = timed(lambda: estimator().fit(X))
        limit = np.inf if exhaustive else RIVAL_SECONDS + 2 * seconds
        if exhaustive:
            fit = estimator(search="exhaustive").fit
        else:
            fit = partial(estimator(len(set(y)), max_time=limit).fit, init_labels=y)
        rival, seconds = timed(lambda: fit(X))
    return {
        "problem": name,
        "K": model.n_components_,
        "rival K": rival.n_components_,
        "bits above": model.message_length_ - rival.message_length_,
        "allowed": max(5, len(X) / 1000),
        "cut short": seconds > limit,
    }


def report(title: str, problems: Iterable[Problem], exhaustive: bool = False) -> None:
    rows = Parallel(-1)(delayed(excess)(problem, exhaustive) for problem in problems)
    misses = [row for row in rows if row["bits above"] > row["allowed"]]
    wins = sum(row["bits above"] < -row["allowed"] for row in rows)
    show(f"{title}: {len(misses)} longer and {wins} shorter of {len(rows)}", misses)
    if cut := [row["bits above"] for row in rows if row["cut short"]]:
        print(f"bits above the rivals that ran out of time: {np.sort(cut).round()}")


def drawn(sizes: list[int], groups: range, quick: bool) -> Iterable[Problem]:
    for seed in SEEDS[: 10 if quick else None]:
        rng = np.random.default_rng(seed)
        n, k = int(rng.choice(sizes)), int(rng.choice(groups))
        for estimator, draw in FAMILIES.items():
            yield estimator, *draw(seed, n, k)


def sets(folder: Path, quick: bool) -> None:
    names = [path.stem for path in sorted((folder / "benchmarks").glob("*.csv"))]
    problems = [
        (MMLGaussianMixture, n, table(folder, f"benchmarks/{n}")) for n in names
    ]
    report("Benchmark sets, against the true labels", problems)


def large(folder: Path, quick: bool) -> None:
    problems = drawn([1000, 3000, 10_000], range(8, 41), quick)
    report("Large problems, against the true labels", problems)


def small(folder: Path, quick: bool) -> None:
    problems = list(drawn([100, 200, 400], range(2, 7), quick))
    report("Small problems, against the true labels", problems)
    report("Small problems, against Algorithm 1", problems, exhaustive=True)


def grids(folder: Path, quick: bool) -> None:
    seeds = SEEDS[-10 if quick else -50 :]
    problems = [(MMLGaussianMixture, *any_grid(seed)) for seed in seeds]
    report("Grids, against the true labels", problems)


if __name__ == "__main__":
    run_sections(__doc__, {each.__name__: each for each in (sets, large, small, grids)})
