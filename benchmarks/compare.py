"""Fit every estimator to the real sets, to show that a change leaves results alone.

Run it with ``--save FILE`` before the change, and with ``--against FILE`` after it.
"""

import json
import sys
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import documents, labelled, parser, proteins, show, table, timed

import sklearn_mml as mml
from sklearn_mml.directions import from_dip_direction

#: The name of a set, an estimator, its rows and the other arguments of its `fit`.
Case = tuple[str, Any, Any, dict[str, Any]]


def _tables(folder: Path) -> Iterator[Case]:
    for i, (name, X, y) in enumerate(labelled(folder / "classes")):
        yield name, mml.MMLGaussianMixture(), X, {}
        yield name, mml.MMLClustering(), X, {}
        if X.size > 10_000:
            continue
        survey = {"sample_weight": np.random.default_rng(0).uniform(50, 200, len(X))}
        yield name, mml.MMLClustering(n_clusters=len(set(y))), X, survey
        yield name, mml.MMLMixtureClassifier(), X, {"y": y}
        yield name, mml.MMLOutlierDetector(), X, {}
        yield name, mml.MMLMixtureRegressor(), X.iloc[:, 1:], {"y": X.iloc[:, 0]}
        others = [
            mml.MMLStudentMixture(),
            mml.MMLGaussianMixture(covariance_type="auto", init_components=4),
        ]
        yield name, others[i % 2], X, {}
    for name in ("iris", "faithful", "diabetes"):
        paper = mml.MMLGaussianMixture(criterion="mml87", search="exhaustive")
        yield name, paper, table(folder, f"tables/{name}")[0], {}
    for name, X, y in labelled(folder / "mixed", 1000):
        yield name, mml.MMLTableMixture(), X, {}
        yield name, mml.MMLClustering(), X, {}
        yield name, mml.MMLMixtureClassifier(), X, {"y": y}
    for name, X, _ in labelled(folder / "shapes", 1000):
        yield name, mml.MMLClustering(shape="connected", noise=True), X, {}
    for name in ("benchmarks/birch2", "frames/diamonds"):
        X = pd.read_csv(folder / f"{name}.csv").select_dtypes("number").iloc[:, :3]
        X = X.drop(columns="label", errors="ignore")
        yield name, mml.MMLGaussianMixture(), X, {}
        yield name, mml.MMLClustering(), X, {}


def _directions(folder: Path) -> Iterator[Case]:
    for path in sorted((folder / "directional").glob("*_*.csv")):
        X = pd.read_csv(path).drop(columns="label").to_numpy()
        if path.name.startswith("axial"):
            X, mixture = from_dip_direction(*X.T, degrees=True), mml.MMLWatsonMixture
        else:
            on_torus = path.name.startswith("torus")
            mixture = mml.MMLTorusMixture if on_torus else mml.MMLvMFMixture
        yield path.stem, mixture(), X, {}
        yield path.stem, mml.MMLClustering(mixture()), X, {}
    yield "proteins", mml.MMLvMFMixture(), proteins(folder)["X"][:200_000], {}
    X = np.load(folder / "embeddings" / "agnews4.npz")["X"]
    yield "agnews4", mml.MMLClustering(mml.MMLvMFMixture()), X, {}
    X, _ = documents(folder, "classic3")
    yield "classic3", mml.MMLvMFMixture(3, accept_sparse=True), X, {}


def measure(name: str, model: Any, X: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    print(name, model, file=sys.stderr, flush=True)
    _, seconds = timed(partial(model.fit, X, **arguments))
    mixtures = getattr(model, "mixtures_", [getattr(model, "mixture_", model)])
    labelling = model.mixture_ if hasattr(model, "sample_y") else model
    labels = getattr(labelling, "labels_", None)
    labels = model.predict(X) if labels is None else labels
    return {
        "data": name,
        "estimator": type(model).__name__,
        "labels": zlib.crc32(str(labels.tolist()).encode()),
        "bits": sum(mixture.message_length_ for mixture in mixtures),
        "seconds": seconds,
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--save", type=Path)
    options.add_argument("--against", type=Path)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    cases = [*_tables(arguments.data), *_directions(arguments.data)]
    rows = [measure(*case) for case in cases]
    if arguments.save:
        arguments.save.write_text(json.dumps(rows))
    if arguments.against:
        old, new = pd.read_json(arguments.against), pd.DataFrame(rows)
        new["same labels"] = new.pop("labels") == old["labels"]
        new["bits"] = (new["bits"] - old["bits"]).abs()
        new["time ratio"] = new.pop("seconds") / old["seconds"]
        changed = ~new["same labels"] | (new["bits"] > 1e-3)
        show("Fits that changed", new[changed].to_dict("records"))
        totals = new.groupby("estimator", as_index=False).agg(
            fits=("data", "size"),
            same_labels=("same labels", "sum"),
            most_bits=("bits", "max"),
            time_ratio=("time ratio", "median"),
        )
        show("All fits", totals.to_dict("records"))


if __name__ == "__main__":
    main()
