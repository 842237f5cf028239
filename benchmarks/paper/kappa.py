"""The estimators of the concentration."""

import itertools
from pathlib import Path

import numpy as np
from common import show
from scipy.stats import chi2

from sklearn_mml import MMLvMFMixture
from sklearn_mml.vmf import estimate_kappa, kl_divergence, score_test

METHODS = ["tanabe", "sra", "song", "mml_newton", "mml_halley", "mml"]
SIZES = list(itertools.product([10, 100], [10, 100, 1000], [10, 100, 1000]))
# The paper's figures for Song's estimate and for MML (Halley), in the order of SIZES.
# fmt: off
REPORTED = {
    "mean absolute error": (
        [2.486, 18.77, 183.8, 27.16, 20.14, 121.5, 341.5, 270.2, 199.1,
         0.5047, 3.915, 37.47, 4.223, 2.186, 14.47, 91.50, 42.99, 18.33],
        [2.012, 13.16, 128.9, 17.28, 12.65, 38.70, 138.6, 165.2, 122.2,
         0.4906, 3.813, 36.69, 3.414, 1.683, 11.29, 82.51, 40.80, 8.821],
    ),
    "mean squared error": (
        [9.984, 592.0, 56870, 746.4, 454.3, 17600, 116700, 73090, 40140,
         0.4022, 24.50, 2319, 18.62, 7.067, 322.6, 8377, 1856, 372.8],
        [5.850, 280.2, 27240, 410.2, 204.9, 2337, 22200, 31010, 15470,
         0.3717, 22.78, 2174, 14.20, 4.395, 202.7, 6970, 1738, 106.0],
    ),
    "squared bias": (
        [5.520, 228.8, 21560, 737.8, 405.3, 14730, 116600, 73010, 39640,
         0.03528, 1.206, 97.28, 17.83, 3.367, 116.1, 8372, 1848, 335.9],
        [1.269, 0.0002577, 31.93, 287.5, 152.2, 19.94, 19210, 27280, 14930,
         0.008129, 0.05504, 6.619, 6.202, 0.7146, 0.3504, 6809, 1628, 69.25],
    ),
    "KL divergence in bits": (
        [0.8750, 0.8798, 0.9005, 8.517, 8.444, 8.472, 84.33, 84.30, 84.51,
         0.07385, 0.07535, 0.07271, 0.7270, 0.7357, 0.7330, 7.324, 7.302, 7.340],
        [0.6445, 0.7199, 0.7446, 5.321, 6.009, 7.120, 17.77, 46.97, 59.77,
         0.07173, 0.07411, 0.07161, 0.6208, 0.7117, 0.7210, 6.201, 7.106, 7.097],
    ),
}
# fmt: on
#: The paper's p-values for Tanabe's estimate and MML (Halley), at a million rows.
REPORTED_FIT = {
    (10, 10): (0, 0.526),
    (10, 100): (0, 0.627),
    (10, 1000): (0, 0.572),
    (100, 10): (0.374, 0.374),
    (100, 100): (0.610, 0.613),
    (100, 1000): (0.543, 0.552),
    (1000, 10): (0.468, 0.469),
    (1000, 100): (0.505, 0.506),
    (1000, 1000): (0.428, 0.420),
}  # fmt: skip


def _draw(d: int, kappa: float, n: int, seed: int) -> np.ndarray:
    return MMLvMFMixture.from_parameters(
        [1], np.eye(1, d), kappa, random_state=seed
    ).sample(n)[0]


def estimates(folder: Path, quick: bool) -> None:
    tables = {name: [] for name in REPORTED}
    for i, (n, d, kappa) in enumerate(SIZES):
        means = np.array(
            [
                _draw(d, kappa, n, seed).mean(axis=0)
                for seed in range(50 if quick else 1000)
            ]
        )
        found = np.array(
            [estimate_kappa(d, n, np.linalg.norm(means, axis=1), m) for m in METHODS]
        )
        errors = found - kappa
        measures = [
            np.abs(errors).mean(axis=1),
            (errors**2).mean(axis=1),
            errors.mean(axis=1) ** 2,
            kl_divergence(np.eye(d)[0], kappa, means, found).mean(axis=1) / np.log(2),
        ]
        for (name, (song, halley)), values in zip(REPORTED.items(), measures):
            paper = {"paper song": song[i], "paper halley": halley[i]}
            tables[name].append(
                {"N": n, "d": d, "kappa": kappa, **dict(zip(METHODS, values)), **paper}
            )
    for name, rows in tables.items():
        show(f"Estimates of kappa: {name}", rows)


def goodness_of_fit(folder: Path, quick: bool) -> None:
    rows = []
    for seed, ((d, kappa), reported) in enumerate(REPORTED_FIT.items()):
        X = _draw(
            d, kappa, min(1_000_000, (1_000_000 if quick else 20_000_000) // d), seed
        )
        results = {
            method: score_test(X, method=method)
            for method in ("tanabe", "song", "mml_halley")
        }
        rows.append(
            {
                "d": d,
                "kappa": kappa,
                "N": len(X),
                "critical": chi2.isf(0.05, results["song"].df),
            }
            | {"statistic": results["mml_halley"].statistic}
            | {method: result.pvalue for method, result in results.items()}
            | dict(zip(["paper tanabe", "paper halley"], reported))
        )
    show("Score test on true vMF samples: p-values", rows)
