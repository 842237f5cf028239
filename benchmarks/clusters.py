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
from common import (
    SMALL_TABLES,
    classes,
    labelled,
    paths_of,
    run_sections,
    show,
    table,
    timed,
    whole_table,
)
from scipy.stats import gmean
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score, roc_auc_score, silhouette_score
from sklearn.preprocessing import normalize, scale
from speed import SETS
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLvMFMixture

#: The design saw every second table, by name, and was checked on the others.
HALVES = {"tune": slice(0, None, 2), "check": slice(1, None, 2)}
KINDS = [f"{kind} {half}" for kind in ("classes", "mixed") for half in HALVES]
KINDS += ["embeddings", "cytometry", "shapes", "tables", "benchmarks"]
#: Parts of the method, and the values that turn each off.
PARTS = {
    "logarithms": ("_clusters.view._SKEWED", np.inf),
    "drawing in": ("_clusters.view._FAR", 1e6),
    "blur": ("_clusters.view._BLUR", 1e-6),
    "joins": ("_clusters.joins._LEAST_ROWS", np.inf),
}


def sets(folder: Path, kind: str) -> Iterator[tuple[str, Any, np.ndarray]]:
    if " " in kind:
        kind, half = kind.split()
        yield from list(sets(folder, kind))[HALVES[half]]
    elif kind == "classes":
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
    """k-means and HDBSCAN. On embeddings that needs UMAP, and is in `peers.csv`."""
    numbers, k = pd.get_dummies(pd.DataFrame(X), dtype=float), len(set(y))
    Z = X if kind == "embeddings" else scale(numbers.fillna(numbers.median()))
    sizes = np.unique(np.geomspace(2, max(10, 1.5 * k), 24).astype(int))
    fits = [KMeans(j, n_init=3, random_state=0).fit_predict(Z) for j in sizes]
    score = partial(silhouette_score, Z, sample_size=3000, random_state=0)
    labels = {
        "silhouette": max(fits, key=score),
        "k-means told": KMeans(k, n_init=5, random_state=0).fit_predict(Z),
    }
    if kind != "embeddings":
        size = max(5, len(y) // 100)
        labels["hdbscan"] = HDBSCAN(min_cluster_size=size, copy=True).fit_predict(Z)
    found = {peer: adjusted_rand_score(y, each) for peer, each in labels.items()}
    if kind == "embeddings" and (folder / "peers.csv").exists():
        known = pd.read_csv(folder / "peers.csv", index_col=["kind", "name"])
        found["hdbscan"] = known.hdbscan.get((kind, name), np.nan)
    return found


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
        scores = show(kind, rows).iloc[:, 3:]
        lead = scores["ARI"] - scores["silhouette"]
        means.append({"data": kind, **scores.mean(), "error of lead": lead.sem()})
    show("Mean adjusted Rand index", means)


def stability(folder: Path, quick: bool) -> None:
    """Two fits, each to a random nine tenths of a whole table, label all of it."""
    rows = []
    for path in paths_of(folder, "classes", "mixed", "frames")[:: 20 if quick else 1]:
        X, _ = whole_table(path)
        fits = [MMLClustering().fit(X.sample(frac=0.9, random_state=s)) for s in (0, 1)]
        index = adjusted_rand_score(*(each.predict(X) for each in fits))
        rows.append({"data": path.stem, "rows": len(X), "agreement": index})
        rows[-1]["stability_"] = np.mean([each.stability_ for each in fits])
        rows[-1]["clear"] = np.mean(["is clear" in str(m.summary()) for m in fits])
    found = show("Agreement of two fits", rows).set_index("data")
    print("mean:", found.mean().round(3).to_dict())
    print(f"over 1,500 rows: {found.query('rows > 1500').agreement.mean():.3f}")
    belied = found.query("agreement < 0.8").clear.sum() / found.clear.sum()
    print(f"called clear, but agreeing by under 0.8: {belied:.0%}")


def probabilities(folder: Path, quick: bool) -> None:
    """A label is right if it is its cluster's commonest class. K is given."""
    rows = []
    for name, X, y in list(sets(folder, "embeddings"))[: 1 if quick else None]:
        model = clustering("embeddings", len(set(y))).fit(X)
        commonest = pd.Series(y).groupby(model.labels_).transform(lambda s: s.mode()[0])
        sure, right = model.predict_proba(X).max(axis=1), commonest == y
        cosines = np.sort(normalize(X) @ model.mixture_.means_.T)
        rows.append({"data": name, "right": right.mean(), "mean": sure.mean()})
        rows[-1] |= {"over 0.99": np.mean(sure > 0.99)}
        rows[-1] |= {"of those, right": right[sure > 0.99].mean()}
        rows[-1] |= {"AUC": roc_auc_score(right, sure)}
        rows[-1] |= {"margin AUC": roc_auc_score(right, np.diff(cosines)[:, -1])}
    show("The greatest probability of each row", rows)


def times(folder: Path, quick: bool) -> None:
    """Our time over a peer's, with one thread on each side."""

    def seconds(model: Any, X: Any) -> float:
        return timed(partial(model.fit, X), 1)[1]

    pairs = np.array(
        [
            [seconds(model, X) for model in (MMLClustering(), MMLGaussianMixture())]
            for _, X, _ in list(classes(folder))[: 2 if quick else None]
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

    frame = pd.read_csv(folder / "frames" / "diamonds.csv")
    dummies = scale(pd.get_dummies(frame, dtype=float))
    ours, peer = seconds(MMLClustering(), frame), seconds(kmeans, dummies)
    print(f"\ndiamonds: {ours:.1f} s, {ours / peer:.2f} of KMeans(50, n_init=10)")


_LARGE = ["classes/dry_bean", "classes/pendigits", "cytometry/hipc_1228"]


def ablation(folder: Path, quick: bool) -> None:
    rows = []
    for name in ["nothing", *PARTS]:
        rows.append({"without": name})
        with ExitStack() as stack:
            if name in PARTS:
                target, value = PARTS[name]
                stack.enter_context(patch(f"sklearn_mml.{target}", value))
            for kind in ("classes tune", "mixed tune"):
                rows[-1][kind] = np.mean(
                    [
                        adjusted_rand_score(y, clustering(kind).fit_predict(X))
                        for _, X, y in list(sets(folder, kind))[: 1 if quick else None]
                    ]
                )
    show("Mean adjusted Rand index with one part off", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sections = agreement, stability, probabilities, times, ablation
        run_sections(__doc__, {each.__name__: each for each in sections})
