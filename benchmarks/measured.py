"""MMLDeconvolution on quasars beside astroML's XDGMM, and on simulated groups.

The quasars need `pip install astroML`.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import run_sections, show, timed
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLDeconvolution, MMLGaussianMixture


def quasars(folder: Path, quick: bool) -> None:
    from astroML.density_estimation import XDGMM

    table, n = pd.read_csv(folder / "measured/quasars.csv"), 500 if quick else 3000
    X, errors = table[list("ugriz")].to_numpy(), table.filter(like="error").to_numpy()
    S = errors[:, :, None] ** 2 * np.eye(5)
    ours, seconds = timed(lambda: MMLDeconvolution().fit(X[:n], errors=errors[:n]))
    fits = [("ours", ours.n_components_, ours.score(X[n:], errors=errors[n:]), seconds)]
    for k in (4, 8, 12):
        peer, seconds = timed(lambda k=k: XDGMM(k, random_state=0).fit(X[:n], S[:n]))
        score = logsumexp(peer.logprob_a(X[n:], S[n:]), axis=1).mean()
        fits.append(("XDGMM", k, score, seconds))
    names = "method", "K", "held-out", "seconds"
    show(f"{n} quasars", (dict(zip(names, fit)) for fit in fits))
    print(f"Our time over XDGMM's: {fits[0][-1] / sum(f[-1] for f in fits[1:]):.3f}")


def three_groups(n: int, d: int, design: str, seed: int) -> tuple[np.ndarray, dict]:
    """Groups of unit spread, five apart, with errors of about one or with limits."""
    rng = np.random.default_rng(seed)
    centres = 5 * np.arange(3)[:, None] if d == 1 else 5 / np.sqrt(2) * np.eye(3, d)
    X, given = centres[rng.integers(3, size=n)] + rng.normal(size=(n, d)), {}
    if design != "limits":
        given["errors"] = rng.uniform(0.5, 1.5, X.shape)
        X += rng.normal(0, given["errors"])
    if design != "errors":
        limits = np.quantile(X, 1 / 3, axis=0) + rng.choice([-0.5, 0.5], X.shape)
        X, given["censored"] = np.maximum(X, limits), -1 * (limits > X)
    return X, given


def simulated(folder: Path, quick: bool) -> None:
    rows = []
    for design in ("errors", "limits", "both"):
        for n, d in ((1000, 1), (1000, 3), (10_000, 3)):
            found = []
            for seed in range(3 if quick else 20):
                X, given = three_groups(n, d, design, seed)
                ours, seconds = timed(
                    lambda X=X, g=given: MMLDeconvolution().fit(X, **g)
                )
                plain, other = timed(lambda X=X: MMLGaussianMixture().fit(X))
                sizes = ours.n_components_, plain.n_components_
                found.append([*np.equal(sizes, 3), seconds / other])
            figures = zip(("K right", "plain K right", "time"), np.mean(found, axis=0))
            rows.append({"design": design, "rows": n, "columns": d, **dict(figures)})
    show("Three groups; time is over that of MMLGaussianMixture", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        run_sections(__doc__, {each.__name__: each for each in (quasars, simulated)})
