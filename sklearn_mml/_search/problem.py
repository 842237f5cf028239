"""What every strategy of search shares: the rules, the data and the record."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from .._data.dataset import Dataset, Resident
from .._data.rows import Rows
from .._families.base import AnyFamily, Shared
from .._mixture.em import EM
from .._mixture.local import LocalEM
from .._mixture.mixture import Criterion, Fit, Mixture, Terms
from .moves import Move
from .workers import Workers

# A move must save this many nats, so that rounding error cannot decide it.
_LEAST_GAIN = 0.01
# The tolerance of EM between moves, in nats: at least the first, plus some per row.
_ROUGH_NATS, _ROUGH_PER_ROW = 0.1, 1e-4
#: The exponential and the sums for one row and component, in multiplications.
OVERHEAD_WORK = 50
# An M-step takes as long as an E-step on this many rows per dimension.
_M_STEP_ROWS = 20
# The most rows per parameter, and the most work, of a rugged problem.
_RUGGED_ROWS, _RUGGED_WORK = 16, 4e5
_AFFORDABLE_WORK = 2e8


@dataclass(frozen=True)
class Settings:
    """The user's rules for the search."""

    fewest: int
    most: float
    strategy: Literal["fast", "exhaustive", "hasty"]
    min_improvement: float
    tol: float
    max_iter: int
    deadline: float

    def distance(self, k: int) -> float:
        """How far a number of components is from the allowed ones."""
        return max(self.fewest - k, k - self.most, 0)


class State(NamedTuple):
    """An accepted state of the search."""

    move: str
    mixture: Mixture
    terms: Terms
    time: float


@dataclass
class Record:
    """The course of a search."""

    #: Told of each round's outcome.
    report: Callable[[str, Fit], None]
    states: list[State] = field(default_factory=list)
    #: For -1 and +1, the nats by which the best mixture with so many more was longer.
    margins: dict[int, float] = field(default_factory=dict)
    timed_out: bool = False

    def accept(self, move: str, fit: Fit) -> Fit:
        """Add a state. One reached by EM alone takes the place of the last."""
        if move != "em":
            self.margins = {}
            self.report(move, fit)
        elif self.states and len(self.states[-1].mixture) == len(fit):
            move, _, before, _ = self.states.pop()
            saved = sum(before) - fit.length
            self.margins = {step: gap + saved for step, gap in self.margins.items()}
        self.states.append(State(move, fit.mixture, fit.terms, time.time()))
        return fit

    def rival(self, growth: int, margin: float) -> None:
        """Note how much longer a rejected mixture was."""
        if abs(growth) == 1 and np.isfinite(margin):
            self.margins[growth] = min(self.margins.get(growth, np.inf), margin)


@dataclass(frozen=True)
class Problem:
    """A criterion to minimise on some data, under the user's rules."""

    criterion: Criterion
    data: Dataset
    settings: Settings
    workers: Workers
    record: Record
    #: Fixes the form of the shared parameters while moves are made.
    like: Shared | None = None

    @property
    def family(self) -> AnyFamily:
        return self.criterion.family

    @property
    def rows(self) -> Rows:
        """The rows, for the strategies that need them in memory."""
        assert isinstance(self.data, Resident)
        return self.data.rows

    @property
    def parameters_per_component(self) -> int:
        """The free parameters that one more component brings, with its weight."""
        return self.family.n_parameters(2) - self.family.n_parameters(1) + 1

    def em(self, *, rough: bool = False, max_iter: int | None = None) -> EM:
        """EM to the user's tolerance, or just far enough to judge a move."""
        settings = self.settings
        return EM(
            self.criterion,
            self.data,
            settings.tol,
            rough * self.slack,
            min(settings.max_iter, max_iter or settings.max_iter),
            settings.fewest,
            settings.deadline,
        )

    def local_em(
        self, fit: Fit, n_parents: int, n_children: int, max_iter: int
    ) -> LocalEM:
        """EM on the children of moves of one shape."""
        overhead, k = self.criterion.overhead, len(fit)
        return LocalEM(
            self.family,
            fit.mixture,
            fit.mixture.shared,
            n_children,
            bar=overhead(k + n_children - n_parents) - overhead(k),
            max_iter=max_iter,
            deadline=self.settings.deadline,
        )

    def on_rows(self, rows: Rows, record: Record) -> Problem:
        """The same problem on a summary of the rows."""
        total = float(rows.weights.sum())
        share = self.criterion.share * total / self.criterion.total
        criterion = replace(self.criterion, total=total, share=share)
        data = Resident(rows, self.workers.map)
        return replace(self, criterion=criterion, data=data, record=record)

    def with_toll(self, nats: float) -> Problem:
        """The same problem, with a charge per component instead of a least gain."""
        criterion = replace(self.criterion, toll=nats)
        settings = replace(self.settings, min_improvement=0.0)
        return replace(self, criterion=criterion, settings=settings)

    def work(self, k: int) -> float:
        """The time of an iteration with `k` components, in multiplications."""
        n_rows = len(self.rows) + _M_STEP_ROWS * self.family.dimension
        return n_rows * k * (self.family.row_work + OVERHEAD_WORK)

    @property
    def most_affordable(self) -> float:
        """The most components that a step may take on with little hope of success."""
        return _AFFORDABLE_WORK / self.work(1)

    def has_few_rows(self, k: int) -> bool:
        """Whether rows are so few that local optima abound."""
        return len(self.rows) < _RUGGED_ROWS * self.family.n_parameters(k + 1)

    def is_rugged(self, k: int) -> bool:
        """Whether rows are few, and effort is cheap."""
        return self.has_few_rows(k) and self.work(k) < _RUGGED_WORK

    def must_stop(self, fit: Fit) -> bool:
        """Whether time is up. A number of components out of bounds overrides that."""
        if time.time() > self.settings.deadline:
            self.record.timed_out = True
        return self.record.timed_out and not self.settings.distance(len(fit))

    @property
    def slack(self) -> float:
        """The nats that a rough EM may leave unsaved."""
        return _ROUGH_NATS + _ROUGH_PER_ROW * self.criterion.total

    def threshold(self, fit: Fit, growth: int) -> float:
        """The nats that a move must save.

        A split must also stand out from what a rough EM leaves. Otherwise splits and
        merges take turns at claiming the credit for EM's progress.
        """
        reference = fit.length + self.criterion.share * self.family.reference_offset
        least = _LEAST_GAIN + (growth >= 0) * self.slack / 10
        return max(self.settings.min_improvement * abs(reference), least)

    def target(self, fit: Fit, k: int) -> float:
        """The length below which a mixture of `k` components would replace `fit`."""
        nearer = self.settings.distance(len(fit)) - self.settings.distance(k)
        if nearer:
            return np.inf * nearer
        return fit.length - self.threshold(fit, k - len(fit)) * max(k - len(fit), 1)

    def improves(self, new: Fit, fit: Fit) -> bool:
        return new.length < self.target(fit, len(new))

    def net_gain(self, move: Move, k: int) -> float:
        """What a move saves, in all, when made on `k` components."""
        overhead = self.criterion.overhead
        return move.gain + overhead(k) - overhead(k + move.growth)

    def ranked(self, moves: Iterable[Move], k: int) -> list[Move]:
        """The possible moves, best first."""
        possible = [move for move in moves if np.isfinite(move.gain)]
        return sorted(possible, key=lambda move: -round(self.net_gain(move, k), 5))
