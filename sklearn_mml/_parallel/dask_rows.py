"""Keep the search's rows on each Dask worker. Imported only under that backend."""

from typing import Any

from distributed import WorkerPlugin, get_worker

from .._data.rows import Rows


class Holder(WorkerPlugin):
    """Unlike scattered data, a plugin is never evicted, and reaches new workers too."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows


def fetch(name: str) -> Rows:
    """On a worker, its own copy of the rows that were registered under a name."""
    holder: Any = get_worker().plugins[name]
    return holder.rows
