"""Time and memory, as ratios to peers in the same run, with one thread on each side."""

import shutil
import subprocess
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import (
    bic_sweep,
    documents,
    peak_megabytes,
    proteins,
    run_sections,
    show,
    table,
    timed,
)
from generate import KINDS, gaussian_groups, vmf_groups
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml._families.vmf import VMFFamily

SETS = ["s1", "s2", "s3", "s4", "a1", "a2", "a3", "d31", "unbalance", "r15"]
#: The kind of group, and the rows, columns and groups.
GENERATED = [
    ("plain", 10_000, 3, 8),
    ("plain", 10_000, 32, 8),
    ("uneven", 10_000, 8, 12),
    ("close", 20_000, 16, 10),
    ("thin", 20_000, 8, 16),
    ("plain", 20_000, 6, 40),
    ("round", 30_000, 16, 20),
    ("round", 100_000, 32, 8),
    ("plain", 100_000, 4, 24),
]
MCLUST_SECONDS = 100
MCLUST = """
suppressMessages(library(mclust)); set.seed(0); a <- commandArgs(TRUE)
X <- read.csv(a[1], header = FALSE)
t <- system.time(m <- Mclust(X, G = 1:as.integer(a[2]), verbose = FALSE))[["elapsed"]]
cat(t, m$classification)
"""


def mclust(X: np.ndarray, most: int) -> tuple[np.ndarray, float] | None:
    """mclust's labels and time, over all its structures, if R has it and is in time."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "X.csv", X, delimiter=",")
        command = [
            "Rscript",
            "-e",
            MCLUST.strip().replace("\n", "; "),
            str(path),
            str(most),
        ]
        try:
            result = subprocess.run(
                command,
                capture_output=True,
                text=True,
                check=True,
                timeout=MCLUST_SECONDS,
            )
        except subprocess.SubprocessError:
            return None
    seconds, *labels = map(float, result.stdout.split())
    return np.array(labels, dtype=int), seconds


def compare(
    name: str, X: np.ndarray, y: np.ndarray, peers: bool
) -> list[dict[str, Any]]:
    """Times and clusters are of fits to all rows; held-out scores, of fits to 80%."""
    most = max(10, int(1.5 * len(set(y))))
    methods = {"sweep": lambda X: bic_sweep(X, most), "MML": MMLGaussianMixture().fit}
    if peers:
        methods["Bayesian"] = BayesianGaussianMixture(
            n_components=most, random_state=0
        ).fit
    held, rows, seconds = np.random.default_rng(0).random(len(X)) < 0.2, [], {}

    def row(method: str, labels: np.ndarray, k: int) -> dict[str, Any]:
        ari, ratio = adjusted_rand_score(y, labels), seconds["sweep"] / seconds[method]
        return {
            "data": name,
            "method": method,
            "K": k,
            "ARI": ari,
            "times faster": ratio,
        }

    for method, fit in methods.items():
        model, seconds[method] = timed(
            lambda fit=fit: fit(X), 3 if most <= 22 and X.size <= 3e4 else 1
        )
        labels = model.predict(X)
        rows.append(
            row(method, labels, getattr(model, "n_components_", len(set(labels))))
        )
        if peers:
            rows[-1]["held-out"] = fit(X[~held]).score(X[held])
            largest = (
                GaussianMixture(most, random_state=0).fit if method == "sweep" else fit
            )
            rows[-1]["peak MB"] = peak_megabytes(lambda largest=largest: largest(X))
    if peers and name in SETS and (result := mclust(X, most)):
        labels, seconds["mclust"] = result
        rows.append(row("mclust", labels, len(set(labels))))
    return rows


def report(title: str, rows: list[dict[str, Any]]) -> None:
    ratios = show(title, rows).groupby("method")["times faster"]
    print(f"geometric means: {ratios.apply(gmean).round(2).to_dict()}")


def sets(folder: Path, quick: bool) -> None:
    rows = [
        r
        for name in SETS
        for r in compare(name, *table(folder, f"benchmarks/{name}"), not quick)
    ]
    report("Benchmark sets", rows)


def generated(folder: Path, quick: bool) -> None:
    rows = []
    for kind, n, d, k in GENERATED:
        X, y = gaussian_groups(n, d, k, seed=k, **KINDS[kind])
        rows += compare(f"{n} x {d}, {k} {kind}", X, y, not quick)
    report("Generated problems", rows)


def share_of_products(X: Any, **parameters: Any) -> dict[str, Any]:
    """Fit, then fit again and repeat each product of the rows with a matrix alone."""
    model = MMLvMFMixture(accept_sparse=True, **parameters)
    _, seconds = timed(lambda: model.fit(X))
    alone, log_prob, statistics = [], VMFFamily.log_prob, VMFFamily.statistics

    def e_step(self: VMFFamily, rows: Any, components: Any) -> np.ndarray:
        alone.append(timed(lambda: components.mean @ rows.points.T)[1])
        return log_prob(self, rows, components)

    def m_step(self: VMFFamily, rows: Any, resp: np.ndarray, *rest: Any) -> Any:
        alone.append(timed(lambda: resp @ rows.points)[1])
        return statistics(self, rows, resp, *rest)

    with mock.patch.multiple(VMFFamily, log_prob=e_step, statistics=m_step):
        model.fit(X)
    return {
        "K": model.n_components_,
        "seconds": seconds,
        "products' share": sum(alone) / seconds,
    }


def directions(folder: Path, quick: bool) -> None:
    X = proteins(folder)["X"][:: 10 if quick else 1]
    model, ours = timed(lambda: MMLvMFMixture().fit(X))
    _, peer = timed(lambda: GaussianMixture(13, random_state=0).fit(X))
    print(
        f"\nproteins: K = {model.n_components_} in {ours / peer:.2f} "
        f"of GaussianMixture(13)'s {peer:.0f} s"
    )
    embeddings = vmf_groups(20_000 if quick else 100_000, 384, 20, 0, 300)[0].astype(
        np.float32
    )
    jobs = {
        "Classic3": (documents(folder, "classic3")[0], {}),
        "20 Newsgroups, 1e-4": (
            documents(folder, "newsgroups20", 6448)[0],
            {"min_improvement": 1e-4},
        ),
        f"{len(embeddings)} x 384": (embeddings, {}),
    }
    show(
        "Directions",
        ({"data": name, **share_of_products(X, **p)} for name, (X, p) in jobs.items()),
    )


def workers(folder: Path, quick: bool) -> None:
    square = np.random.default_rng(0).random((300, 300))

    def products(n_threads: int) -> None:
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(lambda _: (square @ square).sum(), range(600)))

    jobs = {"matrix products alone": products}
    for n, d, k in [(300, 2, 3), (100_000, 32, 20), (1_000_000, 8, 10)][
        : 2 if quick else 3
    ]:
        X = gaussian_groups(n, d, k, 0)[0]
        jobs[f"{n} x {d}"] = lambda n_jobs, X=X: MMLGaussianMixture(n_jobs=n_jobs).fit(
            X
        )
    rows = []
    for name, job in jobs.items():
        times = [
            [timed(lambda n=n, job=job: job(n))[1] for n in (1, 2)] for _ in range(3)
        ]
        one, two = np.min(times, axis=0)
        rows.append({"job": name, "seconds": one, "speed-up": one / two})
    show("From n_jobs=1 to n_jobs=2", rows)


def scaling(folder: Path, quick: bool) -> None:
    rows = []
    for d in (2, 8):
        X = gaussian_groups(1_000_000, d, 10, 0)[0].astype(np.float32)
        fit = MMLGaussianMixture().fit
        small, large = (
            timed(lambda rows=rows, fit=fit: fit(rows))[1] for rows in (X[:100_000], X)
        )
        memory = {
            "input MB": X.nbytes / 1e6,
            "peak MB": peak_megabytes(lambda X=X, fit=fit: fit(X)),
        }
        rows.append({"columns": d, "time ratio": large / small, **memory})
    show("From 100,000 to a million float32 rows", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    sections = [sets, generated, directions, workers, scaling]
    with threadpool_limits(1):
        run_sections(__doc__, {section.__name__: section for section in sections})
