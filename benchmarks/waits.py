"""The fits that users wait for, each as a multiple of another's time in the same run.

The tools' other figures are in `tools.py`.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import (
    classes,
    labelled,
    paths_of,
    peak_megabytes,
    run_sections,
    show,
    timed,
)
from generate import gaussian_groups
from scipy.stats import gmean
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from sklearn_mml import (
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTableMixture,
)

#: A column of text with more values is left out of a forest's one-hot columns.
MOST_LEVELS = 200


def seconds(estimator: Any, *data: Any, repeats: int = 1) -> float:
    return timed(partial(estimator.fit, *data), repeats)[1]


def with_gaps(X: Any) -> Any:
    """A tenth of the entries are hidden."""
    gaps = np.random.default_rng(0).random(X.shape) < 0.1
    return X.mask(gaps) if isinstance(X, pd.DataFrame) else np.where(gaps, np.nan, X)


def one_hot(frame: pd.DataFrame) -> pd.DataFrame:
    words = frame.select_dtypes(exclude="number")
    many = words.columns[words.nunique() > MOST_LEVELS]
    return pd.get_dummies(frame.drop(columns=many), dtype=float)


def target_of(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The other columns and the number with the most values, unless all differ."""
    counts = frame.select_dtypes("number").nunique()
    name = counts.where(counts < len(frame), 0).idxmax()
    frame = frame[frame[name].notna()]
    return frame.drop(columns=name), frame[name]


def show_ratios(title: str, rows: dict[str, dict[str, float]]) -> None:
    summaries = [
        {
            "work": work,
            "geometric mean": gmean(ratios.dropna()),
            "ninth decile": ratios.quantile(0.9),
            "worst": ratios.max(),
            "on": ratios.idxmax(),
        }
        for work, ratios in pd.DataFrame(rows).T.items()
    ]
    show(title, summaries)


def tools(folder: Path, quick: bool) -> None:
    """On 1,000 rows of each labelled table, against a forest's classification."""
    rows = {}
    for kind in ("classes", "mixed"):
        for name, X, y in list(labelled(folder / kind, 1000))[: 2 if quick else None]:
            numbers = X.select_dtypes("number")
            times = {
                "classifier": seconds(MMLMixtureClassifier(), X, y),
                "detector": seconds(MMLOutlierDetector(), X),
                "imputer": seconds(MMLImputer(), X.assign(**with_gaps(numbers))),
            }
            if numbers.shape[1]:
                times["regressor"] = seconds(MMLMixtureRegressor(), *target_of(X))
            peer = seconds(RandomForestClassifier(random_state=0), one_hot(X), y)
            rows[name] = {tool: own / peer for tool, own in times.items()}
    show_ratios("Time over that of RandomForestClassifier", rows)


def frames(folder: Path, quick: bool) -> None:
    rows = []
    for path in paths_of(folder, "frames")[-1 if quick else 0 :]:
        X, y = target_of(frame := pd.read_csv(path))
        peer = seconds(RandomForestRegressor(random_state=0), one_hot(X), y)
        rows.append(
            {
                "file": path.stem,
                "forest's seconds": peer,
                "detector": seconds(MMLOutlierDetector(), frame) / peer,
                "imputer": timed(partial(MMLImputer().fit_transform, frame))[1] / peer,
                "regressor": seconds(MMLMixtureRegressor(), X, y) / peer,
            }
        )
    show("Whole files: time over that of RandomForestRegressor", rows)


def mixtures(folder: Path, quick: bool) -> None:
    rows = {}
    for name, X, y in list(classes(folder))[: 3 if quick else None]:
        plain, k = seconds(MMLGaussianMixture(), X), len(set(y))
        peer = seconds(GaussianMixture(k, random_state=0), X, repeats=3)
        rows[name] = {
            "gaps over none": seconds(MMLGaussianMixture(), with_gaps(X)) / plain,
            "table over Gaussian": seconds(MMLTableMixture(), X) / plain,
            "required K over GaussianMixture": seconds(MMLGaussianMixture(k), X) / peer,
        }
    show_ratios("The numeric tables", rows)


def growth(folder: Path, quick: bool) -> None:
    """Six groups in eight columns."""
    rows = []
    for n in (1000,) if quick else (1000, 10_000):
        X = gaussian_groups(10 * n, 8, 6, 0)[0]
        for kind in (MMLGaussianMixture, MMLTableMixture):
            for gaps, own in ((False, X), (True, with_gaps(X))):
                fits = [partial(kind().fit, own[:size]) for size in (n, 10 * n)]
                times = [timed(fit)[1] for fit in fits]
                peaks = [peak_megabytes(fit) for fit in fits]
                ratios = {"time": times[1] / times[0], "memory": peaks[1] / peaks[0]}
                rows.append(
                    {"from": n, "mixture": kind.__name__, "gaps": gaps} | ratios
                )
    show("Ten times the rows", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sections = tools, frames, mixtures, growth
        run_sections(__doc__, {each.__name__: each for each in sections})
