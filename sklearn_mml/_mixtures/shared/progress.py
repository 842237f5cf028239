"""Show the course of a search under `verbose`."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

from ..._em.mixture import BIT, Fit
from ..._typing import Self

T = TypeVar("T")


class Progress(ExitStack):
    """Prints a line per round, under a running bar where tqdm is installed."""

    def __init__(self, verbose: int, started: float) -> None:
        super().__init__()
        self._verbose, self._started, self._round = verbose, started, 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._verbose:
            try:
                from tqdm import tqdm
            except ImportError:
                return self
            bar = tqdm(desc="search", unit=" rounds", leave=False)
            self._bar = self.enter_context(bar)
        return self

    def __call__(self, move: str, fit: Fit) -> None:
        if not self._verbose:
            return
        self._round += 1
        state = f"K = {len(fit)}, {fit.length / BIT:,.1f} bits"
        seconds = time.time() - self._started
        line = f"round {self._round}: {move}, {state}, {seconds:.2f} s"
        if self._bar is None:
            print(line, flush=True)
        else:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
            self._bar.write(line)


def counted(items: Iterable[T], total: int, name: str) -> Iterator[T]:
    """Pass items on, under a bar where tqdm is installed and else a line per tenth."""
    try:
        from tqdm import tqdm
    except ImportError:
        for done, item in enumerate(items, 1):
            if 10 * done // total > 10 * (done - 1) // total:
                print(f"{name}: {done}/{total}", file=sys.stderr, flush=True)
            yield item
    else:
        yield from tqdm(items, name, total, leave=False)
