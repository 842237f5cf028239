"""How well `MMLClustering` finds known classes, and how fast, beside its peers."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import SMALL_TABLES, classes, labelled, run_sections, show, table, timed
from scipy.stats import gmean
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from speed import SETS
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLvMFMixture

KINDS = [
    "classes",
    "embeddings",
    "cytometry",
    "mixed",
    "shapes",
    "tables",
    "benchmarks",
]
#: Each mechanism, and what stands in for it when it is off.
MECHANISMS = {
    "discount": ("_clusters.level._descend", lambda level, _: level),
    "coarser": ("_families.gaussian.family.GaussianFamily.coarsened", lambda f, *_: f),
    "misfit": ("_families.vmf.family.VMFFamily.for_clusters", lambda f, _: None),
    "modes": ("_clusters.modes.Modes.by_mode", lambda p: np.arange(len(p.weights))),
    "unimodal": ("_clusters.joins._join_unimodal", lambda _, groups: groups),
}


def sets(folder: Path, kind: str) -> Iterator[tuple[str, Any, np.ndarray]]:
    if kind == "classes":
        yield from classes(folder)
    elif kind == "embeddings":
        for path in sorted((folder / kind).glob("*.npz")):
            stored = np.load(path)
            yield path.stem, stored["X"].astype(np.float32), stored["labels"]
    elif kind in ("tables", "benchmarks"):
        for name in SMALL_TABLES if kind == "tables" else SETS:
            yield name, *table(folder, f"{kind}/{name}")
    else:
        most = {"cytometry": 6000, "mixed": 3000, "shapes": 10**9}[kind]
        yield from labelled(folder / kind, most)


def clustering(kind: str, n_clusters: int | str = "auto") -> MMLClustering:
    return MMLClustering(
        MMLvMFMixture() if kind == "embeddings" else None,
        n_clusters=n_clusters,
        shape="connected" if kind == "shapes" else "compact",
    )


def peers(
    folder: Path, kind: str, name: str, X: Any, y: np.ndarray
) -> dict[str, float]:
    """Those of `peers.csv`, which need R and UMAP, or else two of scikit-learn's."""
    if (folder / "peers.csv").exists():
        known = pd.read_csv(folder / "peers.csv", index_col=["kind", "name"])
        if (kind, name) in known.index:
            return known.loc[(kind, name), ["kmeans", "mclust", "hdbscan"]].to_dict()
    numbers = pd.get_dummies(pd.DataFrame(X), dtype=float)
    Z = X if kind == "embeddings" else scale(numbers.fillna(numbers.median()))
    models = {
        "kmeans": KMeans(len(set(y)), n_init=5, random_state=0),
        "hdbscan": HDBSCAN(min_cluster_size=max(5, len(y) // 100), copy=True),
    }
    return {n: adjusted_rand_score(y, m.fit_predict(Z)) for n, m in models.items()}


def agreement(folder: Path, quick: bool) -> None:
    means = []
    for kind in KINDS:
        rows = []
        for name, X, y in list(sets(folder, kind))[: 2 if quick else None]:
            k = len(set(y))
            free, told = clustering(kind).fit(X), clustering(kind, k).fit(X)
            rows.append({"data": name, "classes": k, "clusters": free.n_clusters_})
            rows[-1]["ARI"] = adjusted_rand_score(y, free.labels_)
            rows[-1]["told K"] = adjusted_rand_score(y, told.labels_)
            rows[-1].update(peers(folder, kind, name, X, y))
        means.append({"data": kind, **show(kind, rows).iloc[:, 3:].mean()})
    show("Mean adjusted Rand index; k-means is told K", means)


def times(folder: Path, quick: bool) -> None:
    """Our time over a peer's, with one thread on each side."""

    def seconds(model: Any, X: Any) -> float:
        return timed(partial(model.fit, X), 1 if quick else 2)[1]

    pairs = np.array(
        [
            [seconds(model, X) for model in (MMLClustering(), MMLGaussianMixture())]
            for _, X, _ in classes(folder)
        ]
    )
    ratios, total = pairs[:, 0] / pairs[:, 1], pairs[:, 0].sum() / pairs[:, 1].sum()
    print(
        f"\nclasses, over the mixture's own fit: {total:.2f} in all, geometric mean "
        f"{gmean(ratios):.2f}, at most {ratios.max():.2f}"
    )
    kmeans, rows = KMeans(50, n_init=10, random_state=0), []
    for name, X, _ in sets(folder, "embeddings"):
        ratio = seconds(clustering("embeddings"), X) / seconds(kmeans, X)
        rows.append({"data": name, "ratio": ratio})
    show("Embeddings, over KMeans(50, n_init=10)", rows)

    rng, rows = np.random.default_rng(0), []
    large = {name: table(folder, name)[0] for name in _LARGE}
    large["generated"] = rng.gamma(3, size=(500_000, 6))
    large["generated"] += 12 * np.eye(6)[rng.integers(6, size=500_000)]
    for name, X in large.items():
        tenth = rng.permutation(X)[: len(X) // 10]
        ratio = seconds(MMLClustering(), X) / seconds(MMLClustering(), tenth)
        rows.append({"data": name, "rows": len(X), "ratio": ratio})
    show("All rows, over a tenth of them", rows)


_LARGE = ["classes/dry_bean", "classes/pendigits", "cytometry/hipc_1228"]


def ablation(folder: Path, quick: bool) -> None:
    kinds, rows = [kind for kind in KINDS if kind != "shapes"], []
    for name in ["nothing", *MECHANISMS]:
        rows.append({"without": name})
        with ExitStack() as stack:
            if name in MECHANISMS:
                target, replacement = MECHANISMS[name]
                stack.enter_context(patch(f"sklearn_mml.{target}", replacement))
            for kind in kinds:
                rows[-1][kind] = np.mean(
                    [
                        adjusted_rand_score(y, clustering(kind).fit_predict(X))
                        for _, X, y in list(sets(folder, kind))[: 1 if quick else None]
                    ]
                )
    show("Mean adjusted Rand index with one mechanism off", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sections = {"agreement": agreement, "times": times, "ablation": ablation}
        run_sections(__doc__, sections)
