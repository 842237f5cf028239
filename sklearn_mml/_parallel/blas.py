"""Hold BLAS to one thread, so that it neither oversubscribes nor changes sums.

The setting is global, and threadpoolctl lets only the thread that changed it change it
back. So of fits that overlap, one holds the limit, and restores the caller's setting
when it ends. The next takes over at its next pass over the rows.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_holder = threading.Lock()


def is_held() -> bool:
    """Whether some thread holds the limit."""
    return _holder.locked()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold the limit, unless it is held already."""
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()
