"""Hold BLAS to one thread, so that it neither oversubscribes nor changes sums.

That is mostly a global setting, and threadpoolctl lets only the thread that changed it
change it back. So of fits that overlap, one holds the limit, and restores the caller's
setting when it ends. The next takes over at its next pass over the rows. But a BLAS
that is built on OpenMP follows a setting that each thread has for itself.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_holder = threading.Lock()


def is_held() -> bool:
    """Whether some thread holds the limit."""
    return _holder.locked()


def limit_this_thread() -> AbstractContextManager[Any]:
    """Limit OpenMP from now on, or for a block. Microsoft's has no limit per thread."""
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
