"""The mixture as a tool on real tables, each job beside its usual peers."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import (
    SMALL_TABLES,
    classes,
    folds,
    labelled,
    paths_of,
    proteins,
    run_sections,
    show,
    table,
    whole_table,
)
from sklearn.base import clone
from sklearn.ensemble import (
    IsolationForest,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors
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


class Task(NamedTuple):
    """Up to 1,500 shuffled rows of a table, of which two thirds are for training."""

    X: pd.DataFrame
    y: np.ndarray
    train: np.ndarray
    rng: np.random.Generator

    @classmethod
    def of(cls, path: Path) -> "Task":
        X, labels = whole_table(path)
        y = pd.factorize(labels)[0]
        rng = np.random.default_rng(zlib.crc32(path.stem.encode()))
        rows = rng.permutation(len(X))[:1500]
        X, train = X.iloc[rows].reset_index(drop=True), np.arange(len(rows)) % 3 != 0
        return cls(X.loc[:, X[train].nunique() > 1], y[rows], train, rng)

    def target(self) -> str | None:
        """A random numeric column with over ten values, if there is one."""
        counts = self.X.select_dtypes("number").nunique()
        names = counts.index[counts > 10]
        return names[self.rng.integers(len(names))] if len(names) else None


def _for_peers(X: pd.DataFrame, train: np.ndarray) -> pd.DataFrame:
    """Numbers standardised by the training rows, with their gaps, and dummies."""
    numbers = X.select_dtypes("number")
    spread = numbers[train].std().replace(0, 1)
    numbers = (numbers - numbers[train].mean()) / spread
    return pd.get_dummies(numbers.join(X.drop(columns=list(numbers))), dtype=float)


#: The figures of each method on one task.
Figures = Iterator[tuple[str, dict[str, float]]]


def regression(task: Task) -> Figures:
    """A random measurement is predicted from the other columns."""
    if (name := task.target()) is None:
        return
    known = task.X[name].notna().to_numpy()
    X, y, train = (
        task.X[known].drop(columns=name),
        task.X[name][known],
        task.train[known],
    )
    Z, forest = (
        _for_peers(X, train).fillna(0),
        RandomForestRegressor(60, random_state=0),
    )
    for method, model, rows in [
        ("ours", MMLMixtureRegressor(), X),
        ("ridge", RidgeCV(np.logspace(-3, 3, 13)), Z),
        ("forest", forest.set_params(max_features=0.5), Z),
    ]:
        model.fit(rows[train], y[train])
        found = {"R2": max(model.score(rows[~train], y[~train]), -1)}
        if method == "ours":
            ends = model.predict_quantiles(rows[~train], [0.05, 0.95])
            found["coverage"] = y[~train].between(*ends.T).mean()
        yield method, found


def imputation(task: Task) -> Figures:
    """A tenth of the numbers are hidden, and one column where its partner is high."""
    true = task.X.select_dtypes("number")
    if true.shape[1] < 2 or (name := task.target()) is None:
        return
    partner = true[true.corr()[name].drop(name).abs().idxmax()]
    selective = np.outer(
        partner.rank(pct=True, method="first") > 0.8, true.columns == name
    )
    random = (task.rng.random(true.shape) < 0.1) & ~selective
    seen = true.mask(random | selective)
    X = task.X.assign(**seen)
    Z = _for_peers(X, np.ones(len(X), bool))
    for method, model in [
        ("ours", MMLImputer()),
        ("iterative", IterativeImputer(max_iter=5, skip_complete=True, random_state=0)),
        ("neighbours", KNNImputer()),
    ]:
        model.set_output(transform="pandas")
        filled = model.fit_transform(X if method == "ours" else Z)[list(true)]
        if method != "ours":
            filled = seen.mean() + seen.std().replace(0, 1) * filled
        squares = ((filled.astype(float) - true) / true.std()).to_numpy() ** 2
        errors = [min(np.nanmean(squares[at]) ** 0.5, 3) for at in (random, selective)]
        yield method, dict(zip(["random", "selective"], errors))


def classification(task: Task) -> Figures:
    """The log loss takes no probability to be below 1e-4."""
    X, y, train, _ = task
    Z, new = _for_peers(X, train).fillna(0), ~train & np.isin(y, y[train])
    for method, model, rows in [
        ("ours", MMLMixtureClassifier(), X),
        ("logistic", LogisticRegression(max_iter=300), Z),
        ("forest", RandomForestClassifier(random_state=0), Z),
    ]:
        proba = model.fit(rows[train], y[train]).predict_proba(rows[new])
        own = np.maximum(proba[y[new, None] == model.classes_], 1e-4)
        accuracy = model.score(rows[new], y[new])
        yield method, {"accuracy": accuracy, "log loss": -np.log(own).mean()}


def detection(task: Task) -> Figures:
    """The smallest class of five rows or more is held out, and must be found."""
    X, y, train, _ = task
    sizes = pd.Series(np.bincount(y))
    odd = y == sizes[sizes >= 5].idxmin()
    train, new = train & ~odd, ~train | odd
    Z = _for_peers(X, train).fillna(0).to_numpy()
    for method, model, rows in [
        ("ours", MMLOutlierDetector(), X),
        ("local factor", LocalOutlierFactor(novelty=True), Z),
        ("forest", IsolationForest(random_state=0), Z),
    ]:
        model.set_params(contamination=0.05).fit(rows[train])
        scores = model.decision_function(rows[new])
        alarms = np.mean(scores[~odd[new]] < 0)
        yield method, {"AUC": roc_auc_score(odd[new], -scores), "false alarms": alarms}


def _on_tables(job: Callable[[Task], Figures], folder: Path, quick: bool) -> None:
    paths = paths_of(folder, "classes", "mixed")
    rows = [
        {"data": path.stem, "method": method, **figures}
        for path in paths[:: 10 if quick else 1]
        for method, figures in job(Task.of(path))
    ]
    by_method = show(job.__name__, rows).drop(columns="data").groupby("method")
    print("mean:", by_method.mean().round(3), sep="\n")
    print("ninth decile:", by_method.quantile(0.9).round(3), sep="\n")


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
    jobs = regression, imputation, classification, detection
    sections = {job.__name__: partial(_on_tables, job) for job in jobs}
    sections |= {each.__name__: each for each in (few_labels, batches, outliers)}
    with threadpool_limits(1):
        run_sections(__doc__, sections)
