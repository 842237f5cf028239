"""The two studies of vMF mixtures."""

from pathlib import Path

import numpy as np
from common import show

from sklearn_mml import MMLvMFMixture

from . import PAPER

#: Dimension, angle between the means, concentrations, and the rows the paper needs.
STUDIES = [
    (3, 5, (10, 100), "180"),
    (3, 20, (10, 100), "100"),
    (3, 5, (100, 100), "never"),
    (3, 10, (100, 100), "K 1.8 at 1000"),
    (3, 15, (100, 100), "300"),
    (2, 0, (10, 100), "450"),
    (3, 0, (10, 100), "450"),
    (10, 0, (10, 100), "25"),
    (2, 0, (10, 100, 1000), "over 2500"),
    (3, 0, (10, 100, 1000), "2500"),
    (10, 0, (10, 100, 1000), "100"),
]


def mixtures(folder: Path, quick: bool) -> None:
    settings = {"paper's": PAPER, "default": {}}
    rows = []
    for d, degrees, kappas, needed in STUDIES[:: 3 if quick else 1]:
        k, means = len(kappas), np.zeros((len(kappas), d))
        angles = np.radians(degrees) * np.arange(k)
        means[:, 0], means[:, 1] = np.cos(angles), np.sin(angles)
        truth = MMLvMFMixture.from_parameters(np.full(k, 1 / k), means, kappas)
        for name, parameters in settings.items():
            rows.append(
                {
                    "d": d,
                    "angle": degrees,
                    "kappa": kappas,
                    "paper needs": needed,
                    "settings": name,
                }
            )
            for n in (100, 1000) if quick else (100, 300, 1000):
                samples = [
                    truth.set_params(random_state=s).sample(n)[0]
                    for s in range(2 if quick else 50)
                ]
                fits = [MMLvMFMixture(**parameters).fit(X) for X in samples]
                rows[-1][f"N={n}"] = np.mean([fit.n_components_ for fit in fits])
    show("vMF mixtures: mean number of components", rows)
