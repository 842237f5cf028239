"""Show the course of a search under `verbose`."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from threading import Event, Thread
from typing import Any, TextIO, TypeVar

from .._data.source import Block, Changed, Combine, Source
from .._em.message import BIT, Fit
from .._utils import Self

T = TypeVar("T")

# The seconds without a line after which one is printed, if there is no bar.
_SILENCE = 5.0


class Progress(ExitStack):
    """Prints a line per round, under a running bar where tqdm is installed.

    Between rounds it names the `stage`, on the bar or else in a line now and then.
    """

    def __init__(self, verbose: int, started: float) -> None:
        super().__init__()
        self._verbose, self._started, self._round = verbose, started, 0
        self._bar: Any = None
        self._shown, self.passes = started, 0
        self.stage = "reading the rows"

    def __enter__(self) -> Self:
        if self._verbose:
            with suppress(ImportError):
                from tqdm import tqdm

                bar = tqdm(desc=self.stage, unit=" rounds", leave=False)
                self._bar = self.enter_context(bar)
            ticker = Thread(target=self._tick, args=(done := Event(),), daemon=True)
            ticker.start()
            self.callback(ticker.join)
            self.callback(done.set)
        return self

    def _tick(self, done: Event) -> None:
        while not done.wait(_SILENCE / 10):
            status = f"{self.stage}, {self.passes} passes over the rows"
            if self._bar is not None:
                self._bar.set_description(status)
            elif time.time() > self._shown + _SILENCE:
                self._show(status, sys.stderr)

    def _show(self, text: str, file: TextIO) -> None:
        self._shown = time.time()
        line = f"{text}, {self._shown - self._started:.2f} s"
        if self._bar is None:
            print(line, file=file, flush=True)
        else:
            self._bar.write(line, file=file)

    def __call__(self, move: str, fit: Fit) -> None:
        if not self._verbose:
            return
        self._round += 1
        state = f"K = {len(fit)}, {fit.length / BIT:,.1f} bits"
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        self._show(f"round {self._round}: {move}, {state}", sys.stdout)

    def watching(self, source: Source) -> Source:
        """The same rows, whose passes are counted."""
        return _Watched(source, self) if self._verbose else source


class _Watched(Changed):
    """A source that tells its `progress` of each pass."""

    def __init__(self, source: Source, progress: Progress) -> None:
        super().__init__(source, lambda block: block)
        self._progress = progress

    def reduce(self, function: Callable[[Block], Any], combine: Combine) -> Any:
        result = self.source.reduce(function, combine)
        self._progress.passes += 1
        return result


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
