"""How good the default mixtures are on real data, beside a BIC sweep."""

from pathlib import Path

import numpy as np
from common import (
    SMALL_TABLES,
    bic_sweep,
    documents,
    proteins,
    run_sections,
    show,
    table,
)
from sklearn.ensemble import IsolationForest
from sklearn.metrics import adjusted_rand_score, mutual_info_score, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import scale

from sklearn_mml import MMLGaussianMixture, MMLOutlierDetector, MMLvMFMixture


def tables(folder: Path, quick: bool) -> None:
    methods = {
        "MML": lambda X: MMLGaussianMixture().fit(X),
        "sweep": lambda X: bic_sweep(X, 10),
    }
    rows = []
    for name in SMALL_TABLES:
        X, y = table(folder, f"tables/{name}")
        folds = list(KFold(2 if quick else 10, shuffle=True, random_state=0).split(X))
        rows.append({"data": name})
        for label, fit in methods.items():
            model = fit(X)
            rows[-1][f"{label} K"] = len(model.weights_)
            rows[-1][f"{label} ARI"] = adjusted_rand_score(y, model.predict(X))
            rows[-1][f"{label} held-out"] = np.mean(
                [fit(X[a]).score(X[b]) for a, b in folds]
            )
    frame = show("Tables: adjusted Rand index, and held-out nats per row", rows)
    print(
        f"mean ARI: MML {frame['MML ARI'].mean():.3f}, sweep "
        f"{frame['sweep ARI'].mean():.3f}"
    )


def headline(folder: Path, quick: bool) -> None:
    acidity = MMLGaussianMixture().fit(table(folder, "univariate/acidity")[0])
    print(f"\nacidity: {acidity.n_components_} components")
    X, y = documents(folder, "classic3")
    labels = MMLvMFMixture(3, accept_sparse=True).fit_predict(X)
    print(
        f"Classic3 at K = 3: mutual information {mutual_info_score(y, labels):.3f} nats"
    )
    steps = proteins(folder)
    model = MMLvMFMixture(resolution=1e-3).fit(steps["X"][steps["class"] == "b"])
    print(
        f"beta proteins: {model.message_length_:,.0f} bits at K = {model.n_components_}"
    )


def outliers(folder: Path, quick: bool) -> None:
    """The outliers are each table's smallest class, cut to 5% of the rest."""
    rows = []
    for name in SMALL_TABLES:
        X, y = table(folder, f"tables/{name}")
        classes, sizes = np.unique(y, return_counts=True)
        rare, areas = y == classes[sizes.argmin()], []
        for seed in range(2 if quick else 10):
            kept = np.random.default_rng(seed).permutation(X[rare])[
                : (~rare).sum() // 20
            ]
            mixed = scale(np.vstack([kept, X[~rare]]))
            scores = [
                MMLOutlierDetector().fit(mixed).score_samples(mixed),
                IsolationForest(random_state=seed).fit(mixed).score_samples(mixed),
                LocalOutlierFactor().fit(mixed).negative_outlier_factor_,
            ]
            areas.append(
                [roc_auc_score(np.arange(len(mixed)) >= len(kept), s) for s in scores]
            )
        names = ["MML", "IsolationForest", "LocalOutlierFactor"]
        rows.append({"data": name, **dict(zip(names, np.mean(areas, axis=0)))})
    print(show("Outliers: ROC AUC", rows)[names].mean().round(3).to_dict())


if __name__ == "__main__":
    run_sections(
        __doc__, {"tables": tables, "headline": headline, "outliers": outliers}
    )
