"""Fit rows that are generated block by block, on Dask workers that cannot hold them."""

import resource
from unittest import mock

import dask
import dask.array as da
import numpy as np
from common import parser, show, timed
from distributed import Client, LocalCluster

from sklearn_mml import MMLGaussianMixture
from sklearn_mml._data.dask_source import DaskSource

N_COLUMNS, N_GROUPS, BLOCK_ROWS = 8, 6, 500_000


def block(block_id: tuple[int, ...]) -> np.ndarray:
    centres = 4 * np.random.default_rng(0).normal(size=(N_GROUPS, N_COLUMNS))
    rng = np.random.default_rng([1, block_id[0]])
    rows = rng.standard_normal((BLOCK_ROWS, N_COLUMNS))
    for j, centre in enumerate(centres):
        rows[j::N_GROUPS] += centre
    return rows


def loopback_bytes() -> int:
    """All traffic between the client, the scheduler and the workers."""
    import psutil  # Dask's distributed scheduler depends on it.

    counters = psutil.net_io_counters(pernic=True)
    return sum(c.bytes_sent for name, c in counters.items() if name.startswith("lo"))


def run(n_rows: int, n_workers: int) -> dict[str, float]:
    chunks = ((BLOCK_ROWS,) * (n_rows // BLOCK_ROWS), (N_COLUMNS,))
    X = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0)))
    options = {
        "threads_per_worker": 1,
        "memory_limit": "800MB",
        "dashboard_address": None,
    }
    counted = mock.patch.object(
        DaskSource, "reduce", autospec=True, side_effect=DaskSource.reduce
    )
    with (
        LocalCluster(n_workers=n_workers, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
        counted as passes,
    ):
        before = loopback_bytes()
        model, seconds = timed(lambda: MMLGaussianMixture().fit(X))
        return {
            "rows": n_rows,
            "workers": n_workers,
            "K": model.n_components_,
            "seconds": seconds,
            "passes": passes.call_count,
            "MB moved": (loopback_bytes() - before) / 1e6,
            "worker MB": max(client.run(peak_megabytes).values()),
            "client MB": peak_megabytes(),
        }


def peak_megabytes() -> float:
    """The most that this process has had resident, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    arguments = parser(__doc__, data=False)
    arguments.add_argument("--rows", type=int, default=40_000_000)
    n_rows = arguments.parse_args().rows
    # Dask's default makes glibc return and map anew every temporary array.
    limits = {f"MALLOC_{name}_THRESHOLD_": 2**26 for name in ("TRIM", "MMAP")}
    key = "distributed.nanny.pre-spawn-environ"
    dask.config.set({key: {**dask.config.get(key), **limits}})
    runs = [(n_rows, 2), (n_rows // 5, 2), (n_rows // 5, 1)]
    title = f"{N_COLUMNS} columns, up to {n_rows * N_COLUMNS * 8 / 1e9:.1f} GB"
    seconds = show(title, (run(*each) for each in runs))["seconds"]
    print(f"speed-up from one worker to two: {seconds[2] / seconds[1]:.2f}")
