"""Data and helpers that the benchmarks share. The manual names each set's source."""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

from sklearn_mml.directions import from_lat_lon
from sklearn_mml.text import BM25Transformer

SMALL_TABLES = [
    "iris",
    "wine",
    "crabs",
    "olive",
    "penguins",
    "banknote",
    "thyroid",
    "diabetes",
]


def parser(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    if data:
        made.add_argument("data", type=Path, help="the folder of data sets")
    return made


def run_sections(
    description: str | None, sections: dict[str, Callable[..., None]]
) -> None:
    """Run the sections named on the command line, each with the folder and `quick`."""
    made = parser(description)
    made.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    made.add_argument("--quick", action="store_true", help="fewer and smaller runs")
    arguments = made.parse_args()
    for name in arguments.only:
        sections[name](arguments.data, arguments.quick)


def show(title: str, rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows))
    print(f"\n{title}", flush=True)
    if len(frame):
        print(
            frame.to_string(index=False, na_rep="-", float_format=_number), flush=True
        )
    return frame


def _number(value: float) -> str:
    return (
        f"{value:.4g}"
        if abs(value) < 10
        else f"{value:.{2 if abs(value) < 1e5 else 0}f}"
    )


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least of the times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def peak_megabytes(function: Callable[[], Any]) -> float:
    """The most memory that a call allocates at once. Tracing slows it."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def bic_sweep(X: np.ndarray, most: int) -> GaussianMixture:
    """The loop that users write today."""
    fits = (GaussianMixture(k, random_state=0).fit(X) for k in range(1, most + 1))
    return min(fits, key=lambda model: model.bic(X))


def table(folder: Path, name: str) -> tuple[np.ndarray, Any]:
    """The complete rows of a CSV file, and their labels if it has any."""
    frame = pd.read_csv(folder / f"{name}.csv").dropna()
    labels = frame.pop("label").to_numpy() if "label" in frame else None
    return frame.to_numpy(dtype=float), labels


def labelled(
    folder: Path, most: int = 3000
) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """The CSV files of a folder, cut to the `most` rows, and their labels."""
    for path in sorted(folder.glob("*.csv")):
        frame = pd.read_csv(path)
        frame = frame.sample(most, random_state=0) if len(frame) > most else frame
        yield path.stem, frame.drop(columns="label"), frame["label"].to_numpy()


def classes(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The tables of `classes/`: at most 3,000 rows, varying columns, gaps filled."""
    for name, frame, labels in labelled(folder / "classes"):
        frame = frame.loc[:, frame.nunique() > 1]
        yield name, frame.fillna(frame.median()).to_numpy(dtype=float), labels


def paths_of(folder: Path, *kinds: str) -> list[Path]:
    return [path for kind in kinds for path in sorted((folder / kind).iterdir())]


def whole_table(path: Path) -> tuple[pd.DataFrame, Any]:
    """All rows of a CSV file, and any labels. Those of `classes/` have gaps filled."""
    frame = pd.read_csv(path)
    labels = frame.pop("label") if "label" in frame else None
    is_filled = path.parent.name == "classes"
    return frame.fillna(frame.median()) if is_filled else frame, labels


def folds(X: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Training and held-out rows: five folds, or one of them from 1,000 rows up.

    Columns are standardised and given noise, so that ties do not decide a score.
    """
    rng = np.random.default_rng(0)
    Z, fold = scale(X) + 0.02 * rng.normal(size=X.shape), rng.permutation(len(X)) % 5
    return [(Z[fold != i], Z[fold == i]) for i in range(5 if len(X) < 1000 else 1)]


def documents(
    folder: Path, name: str, n_terms: int | None = None
) -> tuple[Any, np.ndarray]:
    """BM25-weighted documents, without the empty ones, and their labels."""
    path = folder / "text" / f"{name}.npz"
    counts = sparse.load_npz(path)[:, :n_terms]
    keep = np.diff(counts.indptr) > 0
    return BM25Transformer().fit_transform(counts)[keep], np.load(path)["labels"][keep]


def proteins(folder: Path) -> dict[str, np.ndarray]:
    """The unit vector, length, domain number and fold class of each SCOP-40 step."""
    stored = np.load(folder / "protein" / "scop40_directions.npz")
    sizes = np.diff(stored["offsets"])
    latitude = 90 - stored["theta_deg"].astype(float)
    return {
        "X": from_lat_lon(latitude, stored["phi_deg"], degrees=True),
        "r": stored["r"].astype(float),
        "domain": np.repeat(np.arange(len(sizes)), sizes),
        "class": np.repeat(stored["scop_class"], sizes),
    }
