"""Time large and wide fits beside those of another checkout, with one thread each."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show, timed

from sklearn_mml import MMLGaussianMixture, MMLTableMixture


def measure(folder: Path) -> dict[str, list[float]]:
    """The seconds and the components of the package that this process imports."""
    taxis = pd.read_csv(folder / "frames/taxis.csv").drop(columns=["pickup", "dropoff"])
    frames = {
        "3,000 taxi trips": taxis.sample(3000, random_state=0),
        "53,940 diamonds": pd.read_csv(folder / "frames/diamonds.csv"),
    }
    fits = {name: partial(MMLTableMixture().fit, X) for name, X in frames.items()}
    for name in ("coil20", "fashion_mnist"):
        X = np.load(folder / "wide" / f"{name}.npz")["X"].astype(float)
        fits[name] = partial(MMLGaussianMixture().fit, X)
    found = {}
    for name, fit in fits.items():
        model, seconds = timed(fit)
        found[name] = [seconds, model.n_components_]
    return found


def in_checkout(checkout: Path, folder: Path) -> dict[str, list[float]]:
    command = [sys.executable, __file__, str(folder), str(checkout), "--measure"]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("checkout", type=Path, help="such as a worktree of a release")
    options.add_argument("--measure", action="store_true", help="time one side only")
    given = options.parse_args()
    if given.measure:
        print(json.dumps(measure(given.data)))
    else:
        here = Path(__file__).resolve().parents[1]
        new, old = (in_checkout(each, given.data) for each in (here, given.checkout))
        rows = (
            {"data": name, "K": k, "their K": old[name][1], "seconds": seconds}
            | {"speed": old[name][0] / seconds}
            for name, (seconds, k) in new.items()
        )
        show(f"Against {given.checkout}", rows)
