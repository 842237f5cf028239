"""Keep the search's rows on each Dask worker. Imported only under that backend."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import WorkerPlugin, get_worker

from .._data.rows import Rows


class _Holder(WorkerPlugin):
    """Unlike scattered data, a plugin is never evicted, and reaches new workers too."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows


def _fetch(name: str) -> Rows:
    holder: Any = get_worker().plugins[name]
    return holder.rows


@contextmanager
def held_by_workers(client: Any, rows: Rows) -> Iterator[Callable[[], Rows]]:
    """Yield a function that, on any worker, returns that worker's copy of the rows."""
    name = f"sklearn-mml-rows-{uuid.uuid4().hex}"
    client.register_plugin(_Holder(rows), name=name)
    try:
        yield partial(_fetch, name)
    finally:
        client.unregister_worker_plugin(name)
