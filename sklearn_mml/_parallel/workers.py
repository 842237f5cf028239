"""Parallelism: joblib for candidates, and threads for passes over rows in memory.

A fit limits BLAS to one thread. For most builds that limit is global, and threadpoolctl
lets only the thread that set it restore it. So if several fits overlap, one holds the
limit, and restores the caller's setting when it ends. Another fit then takes over at
its next pass over the rows. A BLAS that is built on OpenMP has a setting for each
thread instead, which each worker thread sets for itself.
"""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .._data.rows import Rows
from .._utils import Self

T = TypeVar("T")

# Work of fewer multiplications goes straight to threads. joblib polls for results every
# 10 ms, which would be a large part of its time.
_WORTH_A_CALL = 2e9
# A smaller task holds the interpreter's lock for most of its time.
_WORTH_A_THREAD = 1e6
_CALLS_PER_THREAD = 8


def _run_task(rows: Rows | Callable[[], Rows], task: Callable[[Rows], T]) -> T:
    with one_blas_thread():
        return task(rows if isinstance(rows, Rows) else rows())


class Workers(ExitStack):
    """The workers of one fit, as a context manager.

    How work is divided never depends on their number, so neither does the result.
    """

    def __init__(self, n_jobs: int | None) -> None:
        super().__init__()
        self._n_jobs = effective_n_jobs(n_jobs)
        self._n_threads = min(self._n_jobs, cpu_count()) if self._n_jobs > 1 else 1
        backend = get_active_backend(prefer="threads")[0] if self._n_jobs > 1 else None
        self._is_local = getattr(backend, "supports_sharedmem", False)
        self._client: Any = getattr(backend, "client", None)
        self._placed: Rows | None = None  # The rows that a Dask cluster holds.

    def __enter__(self) -> Self:
        self.enter_context(one_blas_thread())
        if self._n_jobs > 1:
            threads = ThreadPoolExecutor(self._n_threads, initializer=limit_this_thread)
            self._threads = self.enter_context(threads)
            parallel = Parallel(self._n_jobs, prefer="threads")
            self._parallel = self.enter_context(parallel)
        return self

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        """Map over chunks of rows, in order, with few results waiting at a time."""
        if not _holder.locked():  # Another fit held the limit, and has ended.
            self.enter_context(one_blas_thread())
        items, size = list(items), _CALLS_PER_THREAD * self._n_threads
        mapper = self._threads.map if self._n_threads > 1 and items[1:] else map
        for start in range(0, len(items), size):
            yield from mapper(function, items[start : start + size])

    def run(
        self, tasks: Sequence[Callable[[Rows], T]], rows: Rows, work: float
    ) -> list[T]:
        """Evaluate candidates on the rows. `work` counts their multiplications."""
        is_small = work < _WORTH_A_THREAD * len(tasks)
        if self._n_jobs == 1 or (self._is_local and is_small):
            return [task(rows) for task in tasks]
        if self._is_local and (len(tasks) < 2 or work < _WORTH_A_CALL):
            return list(self.map(lambda task: task(rows), tasks))
        placed = self._place(rows)
        return list(self._parallel(delayed(_run_task)(placed, task) for task in tasks))

    def _place(self, rows: Rows) -> Rows | Callable[[], Rows]:
        """Send rows to a Dask cluster once. joblib would send them on every call."""
        if not hasattr(client := self._client, "register_plugin"):
            return rows
        from .dask_rows import Holder, fetch

        if self._placed is None:
            self._name = f"sklearn-mml-rows-{uuid.uuid4().hex}"
            self.callback(client.unregister_worker_plugin, self._name)
        # New rows replace any earlier ones on the workers.
        if self._placed is not rows:
            client.register_plugin(Holder(rows), name=self._name)
            self._placed = rows
        return partial(fetch, self._name)


_controller = cache(ThreadpoolController)
_holder = threading.Lock()


def limit_this_thread() -> AbstractContextManager[Any]:
    """Limit OpenMP to one thread, for good or as a context manager.

    Microsoft's OpenMP is left alone, as it has no limit per thread.
    """
    return _controller().select(prefix=["libgomp", "libiomp", "libomp"]).limit(limits=1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit this thread, and hold the global limit unless it is held already."""
    with ExitStack() as stack:
        stack.enter_context(limit_this_thread())
        if _holder.acquire(blocking=False):
            stack.callback(_holder.release)
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
