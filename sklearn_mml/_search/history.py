"""The course of a search, and the rivals that its result beat."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._em.mixture import Fit, Mixture, Terms


class State(NamedTuple):
    """An accepted state of the search."""

    move: str
    mixture: Mixture
    terms: Terms
    time: float


@dataclass
class History:
    """What the driver writes."""

    #: Told of each accepted move.
    report: Callable[[str, Fit], None]
    states: list[State] = field(default_factory=list)
    #: For -1 and +1, the nats by which the best mixture with so many more was longer.
    margins: dict[int, float] = field(default_factory=dict)
    timed_out: bool = False
    #: Whether splits that do not pay were made, to reach the fewest components allowed.
    forced: bool = False

    def add(self, move: str, fit: Fit, time: float) -> None:
        """Add a state. One reached by EM alone takes the place of the last."""
        if move == "em" and len(self.states[-1].mixture) == len(fit):
            move, _, before, _ = self.states.pop()
            saved = sum(before) - fit.length
            self.margins = {step: gap + saved for step, gap in self.margins.items()}
        else:
            self.margins = {}
            self.report(move, fit)
        self.states.append(State(move, fit.mixture, fit.terms, time))

    def add_rival(self, growth: int, margin: float) -> None:
        """Note how much longer a rejected mixture was."""
        if abs(growth) == 1 and np.isfinite(margin):
            self.margins[growth] = min(self.margins.get(growth, np.inf), margin)
