"""Show the course of a search under `verbose`."""

import time
from contextlib import ExitStack
from threading import Event, Thread

from tqdm import tqdm

from .._em.message import BIT, Fit
from .._utils import Self

# The seconds between two refreshes of the bar.
_REFRESH = 0.5


class Progress(ExitStack):
    """Prints a line for each round of the search, above a bar that names the `stage`.

    A thread refreshes the bar, so that its clock runs during a long pass over the rows.
    """

    def __init__(self, verbose: int, started: float) -> None:
        super().__init__()
        self._verbose, self._started = verbose, started
        self.stage = "reading the rows"

    def __enter__(self) -> Self:
        if self._verbose:
            bar = tqdm(desc=self.stage, unit=" rounds", leave=False)
            self._bar = self.enter_context(bar)
            ticker = Thread(target=self._tick, args=(done := Event(),), daemon=True)
            ticker.start()
            self.callback(ticker.join)
            self.callback(done.set)
        return self

    def _tick(self, done: Event) -> None:
        while not done.wait(_REFRESH):
            self._bar.set_description(self.stage)

    def __call__(self, move: str, fit: Fit) -> None:
        if self._verbose:
            self._bar.update()
            state = f"K = {len(fit)}, {fit.length / BIT:,.1f} bits"
            seconds = time.time() - self._started
            self._bar.write(f"round {self._bar.n}: {move}, {state}, {seconds:.2f} s")
