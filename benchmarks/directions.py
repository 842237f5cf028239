"""Axes and tori: real sets, the coverage of cones, and speed beside the vMF mixture."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import bic_sweep, run_sections, show, timed
from sklearn.base import clone
from sklearn.utils import shuffle
from threadpoolctl import threadpool_limits

from sklearn_mml import (
    MMLGaussianMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
)
from sklearn_mml.directions import from_angles, from_dip_direction, from_trend_plunge


def _held_out(model: Any, X: np.ndarray) -> float:
    """The mean log density over five folds. None is a GaussianMixture by BIC."""
    fold, total = np.random.default_rng(0).permutation(len(X)) % 5, 0.0
    for train, test in ((X[fold != i], X[fold == i]) for i in range(5)):
        fitted = bic_sweep(train, 20) if model is None else clone(model).fit(train)
        total += fitted.score_samples(test).sum()
    return total / len(X)


def tori(folder: Path, quick: bool) -> None:
    models = {"torus": MMLTorusMixture(), "sweep": None, "MML": MMLGaussianMixture()}
    rows = []
    for path in sorted((folder / "directional").glob("torus_*.csv"))[2 * quick :]:
        X = pd.read_csv(path).drop(columns="label").to_numpy()
        rows.append({"data": path.stem, "K": MMLTorusMixture().fit(X).n_components_})
        rows[-1].update({name: _held_out(m, X) for name, m in models.items()})
    show("Held-out nats per row, beside Gaussian mixtures on the raw angles", rows)


def axes(folder: Path, quick: bool) -> None:
    rows = []
    for path in sorted((folder / "directional").glob("axial_*.csv")):
        frame = pd.read_csv(path)
        convert = from_dip_direction if "dip" in frame else from_trend_plunge
        X = convert(frame.iloc[:, 0], frame.iloc[:, 1], degrees=True)
        kappa = MMLWatsonMixture().fit(X).concentrations_
        rows.append(
            {
                "data": path.stem,
                "clusters": np.sum(kappa > 0),
                "girdles": np.sum(kappa < 0),
                "vMF components": MMLvMFMixture().fit(X).n_components_,
            }
        )
    show("Components of real axes, in the lower hemisphere", rows)


def _covered(truth: Any, n: int, seed: int) -> np.ndarray:
    """Whether each fitted cone holds a true mean."""
    X, _ = truth.set_params(random_state=seed).sample(n)
    model = type(truth)(truth.n_components_).fit(X)
    if isinstance(truth, MMLTorusMixture):
        cones = np.degrees(model.summary().to_frame()["x0 95% cone"])
        cosines = np.cos(model.means_ - truth.means_.T)
    else:
        cones = model.summary("trend_plunge").to_frame()["95% cone"]
        cosines = model.means_ @ truth.means_.T
        cosines = np.abs(cosines) if isinstance(truth, MMLWatsonMixture) else cosines
    return cosines.max(axis=1) >= np.cos(np.radians(cones.to_numpy()))


def cones(folder: Path, quick: bool) -> None:
    up, close, halves = [[0, 0, 1]], [[0, 0, 1], [0, 0.7, 1]], [0.5, 0.5]
    cases = {
        "vMF": (MMLvMFMixture.from_parameters([1], up, 20), [10, 100]),
        "vMF, overlapping": (MMLvMFMixture.from_parameters(halves, close, 20), [1000]),
        "cluster": (MMLWatsonMixture.from_parameters([1], up, 10), [10, 100]),
        "girdle": (MMLWatsonMixture.from_parameters([1], up, -10), [30, 100]),
        "axes, overlapping": (
            MMLWatsonMixture.from_parameters(halves, close, 12),
            [1000],
        ),
        "angle": (MMLTorusMixture.from_parameters([1], [[0]], 5), [10, 100]),
        "angles, overlapping": (
            MMLTorusMixture.from_parameters(halves, [[0], [1.3]], 6),
            [1000],
        ),
    }
    seeds = range(40 if quick else 1000)
    rows = [
        {
            "data": name,
            "rows": n,
            "coverage": np.mean([_covered(truth, n, seed) for seed in seeds]),
        }
        for name, (truth, sizes) in cases.items()
        for n in sizes
    ]
    show("Coverage of the 95% cones", rows)


def _ten_groups(d: int, seed: int) -> dict[str, Any]:
    """Mixtures with as many dimensions and like spreads."""
    rng, weights = np.random.default_rng(seed), np.full(10, 0.1)
    means, angles = rng.normal(size=(10, d)), rng.uniform(0, 2 * np.pi, (10, d - 1))
    axes = means
    if d == 2:  # Ten random places on a circle would overlap.
        angles = 2 * np.pi / 10 * np.arange(10)[:, None]
        means, axes = (from_angles(a, degrees=False) for a in (angles, angles / 2))
    return {
        "vMF": MMLvMFMixture.from_parameters(weights, means, 400),
        "Watson": MMLWatsonMixture.from_parameters(weights, axes, 200),
        "torus": MMLTorusMixture.from_parameters(weights, angles, 400),
    }


def speed(folder: Path, quick: bool) -> None:
    rows = []
    for d in (2, 3) if quick else (2, 3, 5, 10):
        seconds = defaultdict(list)
        for seed in range(2 if quick else 10):
            for name, truth in _ten_groups(d, seed).items():
                X = shuffle(
                    truth.set_params(random_state=seed).sample(100_000)[0],
                    random_state=0,
                )
                seconds[name].append(timed(partial(type(truth)().fit, X), 2)[1])
        rows.append({"data": f"d = {d}"})
        for name in ("Watson", "torus"):
            ratios = np.divide(seconds[name], seconds["vMF"])
            rows[-1] |= {name: np.median(ratios), f"{name}, worst": ratios.max()}
    show("Time on 100,000 rows of ten groups, over that of MMLvMFMixture", rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run_sections(__doc__, {f.__name__: f for f in (tori, axes, cones, speed)})
