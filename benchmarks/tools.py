"""The mixture as a tool on real tables, each job beside its usual peers."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    SMALL_TABLES,
    classes,
    folds,
    labelled,
    proteins,
    run_sections,
    show,
    table,
)
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import IsolationForest, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale
from sklearn.semi_supervised import LabelSpreading, SelfTrainingClassifier
from threadpoolctl import threadpool_limits

from sklearn_mml import (
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLvMFMixture,
)


def _tables(folder: Path, quick: bool) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    return (each for each in classes(folder) if not quick or each[1].size < 6000)


def _report(title: str, rows: list[dict[str, Any]]) -> Any:
    frame = show(title, rows).drop(columns="data")
    print("mean:", frame.mean().round(3).to_dict())
    return frame


def imputation(folder: Path, quick: bool) -> None:
    """A tenth of the entries of standardised columns are hidden at random."""
    rows = []
    for name, X, _ in _tables(folder, quick):
        Z, hidden = scale(X), np.random.default_rng(0).random(X.shape) < 0.1
        imputers = {
            "ours": MMLImputer(),
            "iterative": IterativeImputer(random_state=0),
            "neighbours": KNNImputer(),
        }
        rows.append({"data": name})
        for method, imputer in imputers.items():
            errors = (imputer.fit_transform(np.where(hidden, np.nan, Z)) - Z)[hidden]
            rows[-1][method] = np.sqrt(np.mean(errors**2))
    frame = _report("Root mean squared error of imputation", rows)
    print("wins:", frame.idxmin(axis=1).value_counts().to_dict())


def regression(folder: Path, quick: bool) -> None:
    """The column with the most distinct values is predicted from the others."""
    rows = []
    for name, X, _ in _tables(folder, quick):
        target = np.argmax([len(np.unique(column)) for column in X.T])
        X, y = np.delete(X, target, axis=1), X[:, target]
        fold, found = np.random.default_rng(0).permutation(len(y)) % 5, []
        for i in range(5 if len(y) < 1000 else 2):
            train, (new, truth) = (
                (X[fold != i], y[fold != i]),
                (X[fold == i], y[fold == i]),
            )
            model = MMLMixtureRegressor().fit(*train)
            forest = RandomForestRegressor(30, random_state=0).fit(*train)
            ends = model.predict_quantiles(new, [0.05, 0.95]).T
            found.append([truth, *ends, model.predict(new), forest.predict(new)])
        truth, low, high, ours, forests = np.hstack(found)
        rows.append(
            {
                "data": name,
                "new rows": len(truth),
                "coverage": np.mean((low <= truth) & (truth <= high)),
                "R2": r2_score(truth, ours),
                "forest R2": r2_score(truth, forests),
            }
        )
    _report("Regression, with 90% intervals", rows)


def classification(folder: Path, quick: bool) -> None:
    rows, cv = [], StratifiedKFold(3, shuffle=True, random_state=0)
    models = {"ours": MMLMixtureClassifier(), "linear": LinearDiscriminantAnalysis()}
    for name, X, y in _tables(folder, quick):
        scores = {k: cross_val_score(m, X, y, cv=cv).mean() for k, m in models.items()}
        rows.append({"data": name, **scores})
    _report("Accuracy over three folds", rows)


def _with_three_labels(Z: np.ndarray, y: np.ndarray, seed: int) -> dict[str, float]:
    rng, given = np.random.default_rng(seed), np.full(len(y), -1)
    for c in np.unique(y):
        given[rng.choice(np.flatnonzero(y == c), 3, replace=False)] = c
    known = given >= 0
    models = {
        "ours": MMLMixtureClassifier(unlabeled=-1).fit(Z, given),
        "labelled only": MMLMixtureClassifier().fit(Z[known], y[known]),
        "spreading": LabelSpreading().fit(Z, given),
        "spreading, neighbours": LabelSpreading("knn").fit(Z, given),
        "self-training": SelfTrainingClassifier(LogisticRegression()).fit(Z, given),
    }
    return {name: m.score(Z[~known], y[~known]) for name, m in models.items()}


def few_labels(folder: Path, quick: bool) -> None:
    rows = []
    for name in SMALL_TABLES:
        X, y = table(folder / "tables", name)
        y = np.unique(y, return_inverse=True)[1]
        draws = [_with_three_labels(scale(X), y, s) for s in range(4 if quick else 20)]
        means = {method: np.mean([d[method] for d in draws]) for method in draws[0]}
        rows.append({"data": name, **means})
    _report("Accuracy on the unlabelled rows, with three labels a class", rows)


def _gain_of_batches(model: Any, train: np.ndarray, test: np.ndarray) -> float:
    whole = clone(model).fit(train)
    for batch in np.array_split(np.random.default_rng(0).permutation(train), 20):
        model.partial_fit(batch)
    return model.score(test) - whole.score(test)


def batches(folder: Path, quick: bool) -> None:
    """The tables are held whole, and protein directions are more than can be held."""
    rows = []
    for name, X, _ in _tables(folder, quick):
        rows.append({"data": name})
        for method, warm in {"gain": False, "with warm_start": True}.items():
            gains = [
                _gain_of_batches(MMLGaussianMixture(warm_start=warm), *fold)
                for fold in folds(X)[: 1 if quick else None]
            ]
            rows[-1][method] = np.mean(gains)
    _report("Held-out nats per row after 20 batches, less those of one fit", rows)
    if not quick:
        X = np.random.default_rng(0).permutation(proteins(folder)["X"])
        gain = _gain_of_batches(MMLvMFMixture(), X[:100_000], X[-100_000:])
        print(f"100,000 protein directions: {gain:.3f}")


def outliers(folder: Path, quick: bool) -> None:
    rows = []
    for name, frame, y in labelled(folder / "outliers", 1000 if quick else 3000):
        Z = scale(X := frame.to_numpy(dtype=float))
        scores = {
            "ours": -MMLOutlierDetector().fit(X).score_samples(X),
            "neighbours": NearestNeighbors().fit(Z).kneighbors()[0][:, -1],
            "forest": -IsolationForest(random_state=0).fit(X).score_samples(X),
        }
        rows.append(
            {"data": name, **{k: roc_auc_score(y, s) for k, s in scores.items()}}
        )
    _report("ROC AUC of outlier scores", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = [imputation, regression, classification, few_labels, batches, outliers]
    with threadpool_limits(1):
        run_sections(__doc__, {section.__name__: section for section in sections})
