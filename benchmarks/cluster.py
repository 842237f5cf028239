"""Fit arrays and tables on Dask workers that cannot hold them."""

import resource
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import parser, show, timed
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLTableMixture
from sklearn_mml._data.dask_source import DaskSource

N_COLUMNS, N_GROUPS, BLOCK_ROWS, FILE_ROWS = 8, 6, 500_000, 250_000


def block(block_id: tuple[int, ...]) -> np.ndarray:
    centres = 4 * np.random.default_rng(0).normal(size=(N_GROUPS, N_COLUMNS))
    rng = np.random.default_rng([1, block_id[0]])
    rows = rng.standard_normal((BLOCK_ROWS, N_COLUMNS))
    for j, centre in enumerate(centres):
        rows[j::N_GROUPS] += centre
    return rows


def mixed_rows(part: int, n: int = FILE_ROWS) -> pd.DataFrame:
    """Four numbers, one of them skewed, and four categories. Two columns have gaps."""
    shared, rng = np.random.default_rng(0), np.random.default_rng([1, part])
    y = rng.integers(N_GROUPS, size=n)
    numbers = 3 * shared.normal(size=(N_GROUPS, 4))[y] + rng.normal(size=(n, 4))
    frame = pd.DataFrame(numbers, columns=["a", "b", "c", "amount"])
    frame["amount"] = np.exp(frame["amount"] / 2)
    for size in (2, 3, 5, 12):
        bounds = shared.dirichlet(np.ones(size), N_GROUPS).cumsum(axis=1)[y, :-1]
        codes = np.sum(rng.random((n, 1)) > bounds, axis=1)
        frame[f"of_{size}"] = np.array([f"level {i}" for i in range(size)])[codes]
    gapped = {name: frame[name].mask(rng.random(n) < 0.1) for name in ("a", "of_5")}
    return frame.assign(**gapped)


def loopback_bytes() -> int:
    """All traffic between the client, the scheduler and the workers."""
    import psutil  # Dask's distributed scheduler depends on it.

    counters = psutil.net_io_counters(pernic=True)
    return sum(c.bytes_sent for name, c in counters.items() if name.startswith("lo"))


def peak_megabytes() -> float:
    """The most that this process has had resident, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


@contextmanager
def started(n_workers: int, memory: str) -> Iterator[Client]:
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=n_workers, memory_limit=memory, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def measured(client: Client, fit: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    counted = mock.patch.object(
        DaskSource, "reduce", autospec=True, side_effect=DaskSource.reduce
    )
    with counted as passes:
        before = loopback_bytes()
        model, seconds = timed(fit)
    return model, {
        "K": getattr(model, "n_clusters_", None) or model.n_components_,
        "seconds": seconds,
        "passes": passes.call_count,
        "MB moved": (loopback_bytes() - before) / 1e6,
        "worker MB": max(client.run(peak_megabytes).values()),
        "client MB": peak_megabytes(),
    }


def arrays(n_rows: int) -> None:
    rows = []
    for n, n_workers in [(n_rows, 2), (n_rows // 5, 2), (n_rows // 5, 1)]:
        chunks = ((BLOCK_ROWS,) * (n // BLOCK_ROWS), (N_COLUMNS,))
        X = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0)))
        with started(n_workers, "800MB") as client:
            _, found = measured(client, partial(MMLGaussianMixture().fit, X))
        rows.append({"rows": n, "workers": n_workers, **found})
    title = f"{N_COLUMNS} columns, up to {n_rows * N_COLUMNS * 8 / 1e9:.1f} GB"
    seconds = show(title, rows)["seconds"]
    print(f"speed-up from one worker to two: {seconds[2] / seconds[1]:.2f}")


def tables(n_rows: int, kind: str) -> None:
    """Also compare the labels of some rows with those of a fit to them alone."""
    rows, few = [], mixed_rows(0)[:20_000]
    with tempfile.TemporaryDirectory() as folder, started(2, "1GB") as client:
        for part in range(n_rows // FILE_ROWS):
            write = getattr(mixed_rows(part), f"to_{kind}")
            write(Path(folder) / f"{part:04}.{kind}", index=False)
        X = getattr(dd, f"read_{kind}")(f"{folder}/*.{kind}")
        for make in (MMLClustering, MMLTableMixture):
            model, found = measured(client, partial(make().fit, X))
            ari = adjusted_rand_score(model.predict(few), make().fit_predict(few))
            rows.append({"estimator": make.__name__, **found, "ARI with a sample": ari})
    show(f"{n_rows:,} mixed rows in {kind} files, on two workers of 1 GB", rows)


if __name__ == "__main__":
    arguments = parser(__doc__, data=False)
    arguments.add_argument("input", choices=["array", "parquet", "csv"])
    arguments.add_argument("--rows", type=int, help="by default 40 million, or 10")
    given = arguments.parse_args()
    # Dask's default makes glibc return and map anew every temporary array.
    limits = {f"MALLOC_{name}_THRESHOLD_": 2**26 for name in ("TRIM", "MMAP")}
    key = "distributed.nanny.pre-spawn-environ"
    dask.config.set({key: {**dask.config.get(key), **limits}})
    if given.input == "array":
        arrays(given.rows or 40_000_000)
    else:
        tables(given.rows or 10_000_000, given.input)
