"""MMLTableMixture on real tables of mixed columns, beside StepMix, on one thread each.

It needs `pip install stepmix`.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import peak_megabytes, run_sections, show, timed
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedKFold, cross_val_score
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLTableMixture

MOST_ROWS = 3000
EPOCH = pd.Timestamp(0)


class StepMixSweep:
    """The StepMix of least BIC: independent Gaussians and categories, with gaps."""

    def __init__(self, frame: pd.DataFrame, most: int) -> None:
        from stepmix import StepMix

        numbers = frame.select_dtypes("number")
        self.centre, self.scale = numbers.mean(), numbers.std()
        text = frame.drop(columns=numbers.columns)
        self.levels = {name: pd.Index(x.dropna().unique()) for name, x in text.items()}
        self.blocks = {
            name: {"model": f"{name}_nan", "n_columns": len(columns)}
            for name, columns in (
                ("continuous", self.centre),
                ("categorical", self.levels),
            )
            if len(columns)
        }
        X = np.hstack(self.encode(frame))
        options = {"measurement": self.blocks, "random_state": 0, "progress_bar": 0}
        fits = (StepMix(k, **options).fit(X) for k in range(1, most + 1))
        self.model = min(
            fits, key=lambda model: np.nan_to_num(model.bic(X), nan=np.inf)
        )

    def encode(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Standardised numbers, and codes. An unknown level is a gap."""
        z = ((frame[self.centre.index] - self.centre) / self.scale).to_numpy(float)
        codes = [known.get_indexer(frame[name]) for name, known in self.levels.items()]
        return z, np.where(np.transpose(codes) < 0, np.nan, np.transpose(codes))

    def log_probability(self, frame: pd.DataFrame, steps: pd.Series) -> np.ndarray:
        """Of each row, with each number's density integrated over its step.

        No level has a probability below 1e-4, and no cell one below 1e-15. StepMix's
        own floor of 1e-15 for levels would let a few rows decide against it.
        """
        parameters, (z, codes) = self.model.get_parameters(), self.encode(frame)
        joint = np.log(parameters["weights"]) + np.zeros((len(frame), 1))
        if len(self.centre):
            own = parameters["measurement"]["continuous"]
            half = (steps[self.centre.index] / self.scale).to_numpy() / 2
            distance = np.abs(z[:, None] - own["means"])
            law = norm(0, np.sqrt(own["covariances"]))
            cells = law.sf(distance - half) - law.sf(distance + half)
            joint += np.nansum(np.log(np.maximum(cells, 1e-15)), axis=2)
        shares = parameters["measurement"]["categorical"]["pis"]
        shares = shares.reshape(len(shares), len(self.levels), -1)
        for j, column in enumerate(codes.T):
            known = ~np.isnan(column)
            found = shares[:, j, column[known].astype(int)].T
            joint[known] += np.log(np.maximum(found, 1e-4))
        return logsumexp(joint, axis=1)


def log_probability(model: Any, frame: pd.DataFrame) -> np.ndarray:
    """Of each row: its density, times the step of each number that has one."""
    out = model.score_samples(frame)
    for j in np.flatnonzero(~np.isnan(model.powers_)):
        x = frame.iloc[:, j]
        dense = x.notna() & ~x.isin(model.point_masses_[j])
        out += dense.to_numpy() * np.log(model.resolution_[j])
    return out


def compare(path: Path, most_rows: float) -> dict[str, Any]:
    """Both sides fit four fifths of the rows, and are scored on the rest."""
    frame = pd.read_csv(path)
    frame = frame.sample(int(min(len(frame), most_rows)), random_state=0)
    y = frame.pop("label")
    train, test = frame[len(frame) // 5 :], frame[: len(frame) // 5]
    # StepMix has no probability for a new level, so neither side is scored on one.
    text = frame.columns.difference(frame.select_dtypes("number").columns)
    test = test.assign(**{c: test[c].where(test[c].isin(train[c])) for c in text})
    model, ours = timed(lambda: MMLTableMixture().fit(train))
    peer, theirs = timed(lambda: StepMixSweep(train, max(10, int(1.5 * y.nunique()))))
    steps = pd.Series(model.resolution_, frame.columns)
    return {
        "data": path.stem,
        "K": model.n_components_,
        "ARI": adjusted_rand_score(y, model.predict(frame)),
        "held-out": log_probability(model, test).mean(),
        "StepMix K": peer.model.n_components,
        "StepMix held-out": peer.log_probability(test, steps).mean(),
        "times faster": theirs / ours,
    }


def mixed(folder: Path, quick: bool) -> None:
    paths = sorted((folder / "mixed").glob("*.csv"))
    show("Mixed tables", (compare(path, 300 if quick else MOST_ROWS) for path in paths))


def one_hot_sample(frame: pd.DataFrame) -> pd.DataFrame:
    """Draws from the `GaussianMixture` of least BIC, rounded and clipped."""
    wide = pd.get_dummies(frame, prefix_sep="=", dtype=float)
    z = ((wide - wide.mean()) / wide.std()).to_numpy()
    fits = (GaussianMixture(k, random_state=0).fit(z) for k in range(1, 11))
    drawn = min(fits, key=lambda model: model.bic(z)).sample(len(z))[0]
    drawn = pd.DataFrame(drawn, columns=wide.columns) * wide.std() + wide.mean()
    out = {}
    for name, x in frame.items():
        if name in drawn:
            out[name] = drawn[name].round().clip(x.min(), x.max())
        else:
            own = drawn.filter(regex=f"^{name}=").idxmax(axis=1)
            out[name] = own.str.removeprefix(f"{name}=")
    return pd.DataFrame(out)


def distinguishability(real: pd.DataFrame, drawn: pd.DataFrame) -> float:
    """The cross-validated ROC AUC of boosted trees that tell real rows from drawn."""
    both = pd.concat([real, drawn], ignore_index=True)
    text = both.columns.difference(both.select_dtypes("number").columns)
    both = both.astype(dict.fromkeys(text, "category"))
    trees = HistGradientBoostingClassifier(random_state=0)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    is_real = np.arange(len(both)) < len(real)
    return cross_val_score(trees, both, is_real, cv=folds, scoring="roc_auc").mean()


def samples(folder: Path, quick: bool) -> None:
    """On the complete loans, so that gaps do not give the real ones away."""
    frame = pd.read_csv(folder / "tables/credit.csv").drop(columns="label").dropna()
    ours = MMLTableMixture(random_state=0).fit(frame).sample(len(frame))[0]
    drawn = {"MMLTableMixture": ours, "one-hot": one_hot_sample(frame)}
    rows = ({"model": k, "AUC": distinguishability(frame, v)} for k, v in drawn.items())
    show("Real loans against drawn ones", rows)


def frames(folder: Path, quick: bool) -> None:
    """Files as they come, with their gaps, but without the columns that are ignored."""
    rows = []
    for path in sorted((folder / "frames").glob("*.csv")):
        frame = pd.read_csv(path)
        frame = frame.sample(
            min(len(frame), 300 if quick else MOST_ROWS), random_state=0
        )
        model = MMLTableMixture(random_state=0).fit(frame)
        both = [frame, model.sample(len(frame), gaps=True)[0]]
        for name, kind in model.column_types_.items():
            for each in both:
                if kind == "ignored":
                    del each[name]
                elif kind == "date":
                    each[name] = (pd.to_datetime(each[name]) - EPOCH).dt.total_seconds()
                elif kind == "number":
                    each[name] = pd.to_numeric(each[name], errors="coerce")
        found = {"K": model.n_components_, "AUC": distinguishability(*both)}
        rows.append({"data": path.stem, **found})
    show("Real rows against drawn ones", rows)


def loans(folder: Path, quick: bool) -> None:
    show("Loans", [compare(folder / "tables/credit.csv", 1000 if quick else np.inf)])


def memory(folder: Path, quick: bool) -> None:
    n, rng = 100_000 if quick else 1_000_000, np.random.default_rng(0)
    group = rng.integers(5, size=n)
    columns: dict[str, Any] = {}
    for j in range(10):
        x = 2 * rng.normal(size=5)[group] + rng.normal(size=n)
        columns[f"x{j}"] = np.exp(x / 2) if j % 2 else x
        bounds = rng.dirichlet(np.ones(6), 5).cumsum(axis=1)[:, :-1]
        codes = (rng.random((n, 1)) > bounds[group]).sum(axis=1)
        columns[f"c{j}"] = pd.Categorical.from_codes(codes, list("abcdef"))
    frame, model = pd.DataFrame(columns), MMLTableMixture()
    peak = peak_megabytes(lambda: model.fit(frame))
    size = frame.memory_usage(deep=True).sum() / 1e6
    row = {"K": model.n_components_, "input MB": size, "peak MB": peak}
    show(f"{n} rows of five groups, in 10 numbers and 10 categories", [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.filterwarnings("ignore", "These columns")
    warnings.filterwarnings("ignore", category=RuntimeWarning, module="stepmix")
    sections = [mixed, loans, samples, frames, memory]
    with threadpool_limits(1):
        run_sections(__doc__, {section.__name__: section for section in sections})
