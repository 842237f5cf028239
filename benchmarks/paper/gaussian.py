"""Gaussian mixtures, against the search of Figueiredo & Jain (FJ)."""

from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import show, table

from sklearn_mml import MMLGaussianMixture, baselines
from sklearn_mml._em.em import EM

from . import PAPER

#: Dimension, rows and separation, with what the paper reports for its search and FJ's.
STUDIES = [
    (2, 800, 1.8, "alike; under 50 and over 200 iterations"),
    (2, 800, 2.0, "alike"),
    (2, 800, 2.3, "alike"),
    (2, 800, 2.6, "alike"),
    (2, 4000, 2.0, "both right"),
    (2, 100, 2.0, "mean K 1.00 and 2.04"),
    (2, 100, 2.6, "mean K 1.10 and 2.42"),
    (10, 800, 1.0, "FJ worse"),
    (10, 800, 1.2, "FJ worse; about 50 and 20 iterations"),
    (10, 800, 1.45, "over 90% right"),
    (10, 2000, 1.2, "mean K 2 and 1.9"),
    (10, 50, 10, "always and never right; 18 and 3 iterations"),
    (10, 50, 100, "always and never right"),
    (10, 50, 1000, "always and never right"),
]


def real_tables(folder: Path, quick: bool) -> None:
    rows = []
    for name, k, bits in [
        ("univariate/acidity", 2, 1837.61),
        ("tables/iris_uci", 4, 6373.01),
    ]:
        X, _ = table(folder, name)
        model = MMLGaussianMixture(**PAPER).fit(X)
        ours = {"K": model.n_components_, "bits": model.message_length_}
        rows.append({"data": name, "paper K": k, "paper bits": bits, **ours})
    show("Real tables, under the paper's settings", rows)


def _trial(d: int, n: int, delta: float, seed: int) -> list[dict[str, Any]]:
    shift = np.full(d, delta) if d > 2 else [delta, 0]
    truth = MMLGaussianMixture.from_parameters(
        [0.5, 0.5],
        [np.zeros(d), shift],
        np.eye(d),
        covariance_type="tied",
        random_state=seed,
    )
    X, fresh = np.split(
        np.random.default_rng(seed).permutation(truth.sample(n + 5000)[0]), [n]
    )
    rival = baselines.FigueiredoJainMixture(random_state=seed).fit(X)
    models = {
        "paper's": MMLGaussianMixture(**PAPER),
        "default": MMLGaussianMixture(),
        "FJ": rival,
    }
    scale, rows = {"criterion": "mml87", "resolution": 1e-3}, []
    for name, model in models.items():
        with mock.patch.object(
            EM, "score", autospec=True, side_effect=EM.score
        ) as e_steps:
            if model is not rival:
                model.fit(X)
        bits = [baselines.message_length(each, X, **scale) for each in (rival, model)]
        scores = [baselines.figueiredo_jain_score(each, X) for each in (rival, model)]
        rows.append(
            {
                "search": name,
                "right K": model.n_components_ == 2,
                "mean K": model.n_components_,
                "dI MML": bits[0] - bits[1],
                "dI FJ": scores[0] - scores[1],
                "KL": baselines.empirical_kl_divergence(truth, model, fresh),
                "EM its": e_steps.call_count or rival.n_iter_,
            }
        )
    return rows


def simulations(folder: Path, quick: bool) -> None:
    """dI is FJ's length less this search's, in bits, under either criterion."""
    rows = []
    for d, n, delta, claim in STUDIES[:: 2 if quick else 1]:
        trials = [
            row
            for seed in range(2 if quick else 50)
            for row in _trial(d, n, delta, seed)
        ]
        means = pd.DataFrame(trials).groupby("search", sort=False).mean().reset_index()
        for row, note in zip(means.to_dict("records"), [claim, "", ""]):
            rows.append({"d": d, "N": n, "delta": delta, **row, "paper": note})
    show("Two unit Gaussians; dI is FJ's length less this search's", rows)


def message_parts(folder: Path, quick: bool) -> None:
    truth = MMLGaussianMixture.from_parameters(
        np.full(3, 1 / 3),
        [[0, -2], [0, 0], [0, 2]],
        [[2, 0.2]] * 3,
        covariance_type="diag",
        random_state=0,
    )
    X, rows = truth.sample(900)[0], []
    for k in range(1, 5 if quick else 9):
        state = MMLGaussianMixture(k, **PAPER).fit(X).history_[-1]
        rows.append(
            {
                key: state[key]
                for key in ("n_components", "model_bits", "data_bits", "message_length")
            }
        )
    show("The three-component example against K (paper: shortest at 3)", rows)
