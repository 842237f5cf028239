"""The search loop. Only the driver accepts moves, records them and reads the clock.

Everything else proposes starts for EM. See `Proposer`.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.rows import Resident, Rows
from .._em.em import EM
from .._em.expectation import Interrupted, label_counts
from .._em.message import Fit, Mixture, Terms
from .._utils import Array
from .escapes import over_split, reassign
from .greedy import retune
from .neighbourhood import KINDS, Neighbourhood, Proposal, Proposer, Start
from .pieces import towards_bounds, without_small_components
from .problem import BUDGET, Problem


class State(NamedTuple):
    """An accepted state of the search."""

    move: str
    mixture: Mixture
    terms: Terms
    time: float


@dataclass
class History:
    """The record of a search: its accepted states, and the margins over
    their rivals.
    """

    #: Called with each accepted move, to show progress.
    report: Callable[[str, Fit], None] = lambda move, fit: None
    states: list[State] = field(default_factory=list)
    #: For -1 and +1, the nats by which the best mixture with so many more was longer.
    margins: dict[int, float] = field(default_factory=dict)
    timed_out: bool = False
    #: Whether splits that do not pay were made, to reach the fewest components allowed.
    forced: bool = False

    def add(self, move: str, fit: Fit, time: float) -> None:
        """Append a state. If only EM ran and K is unchanged, replace the last state."""
        if move == "em" and len(self.states[-1].mixture) == len(fit):
            move, _, before, _ = self.states.pop()
            saved = sum(before) - fit.length
            self.margins = {step: m + saved for step, m in self.margins.items()}
        else:
            self.margins = {}
            self.report(move, fit)
        self.states.append(State(move, fit.mixture, fit.terms, time))

    def add_rival(self, growth: int, margin: float) -> None:
        """Record the `margin` by which a rejected mixture of K +
        `growth` was longer.
        """
        if abs(growth) == 1 and np.isfinite(margin):
            self.margins[growth] = min(self.margins.get(growth, np.inf), margin)


# In the final EM, a forced component keeps at least this share of the rows that it
# labels.
_KEPT_SHARE = 0.25


@dataclass
class Deadline(AbstractContextManager["Deadline"]):
    """A checkpoint that interrupts after a given wall time, in any process.

    The deadline also passes when its ``with`` block is left, as by Ctrl-C, so that
    other threads stop too.
    """

    time: float

    def __exit__(self, *_: object) -> None:
        self.time = -np.inf

    def __call__(self) -> None:
        if time.time() > self.time:
            raise Interrupted


#: A search is a function that improves the fit that a driver holds.
Search = Callable[["Driver"], None]


class Driver:
    """Holds the best fit so far, and the history of the search."""

    def __init__(self, problem: Problem, fit: Fit, history: History) -> None:
        self.problem, self.history = problem, history
        self.restart(fit)

    def restart(self, fit: Fit) -> None:
        """Make `fit` the current fit, and the first state of the history."""
        self.fit = fit
        self.history.states = [State("start", fit.mixture, fit.terms, time.time())]

    def branch(self, problem: Problem) -> "Driver":
        """A new driver that starts from the current mixture, on another `problem`."""
        fit = problem.lift(self.fit.mixture)
        return Driver(problem, fit, History(self.history.report))

    def accept(self, move: str, fit: Fit) -> None:
        self.fit = fit
        self.history.add(move, fit, time.time())

    def search(
        self, moves: Sequence[Proposer], escapes: Sequence[Proposer] = ()
    ) -> None:
        """Alternate rounds of `moves` with `escapes`, until neither
        helps or time is up.

        An escape is tried again only after the message has fallen by
        ``max(least_progress * N, cost of a component)``. Where rounds are quick, the
        last escape needs only the first term. Components are added only where they pay,
        even if there are fewer than the user requires.
        """
        fewest = min(self.problem.settings.fewest, len(self.fit))
        here = Neighbourhood(self.problem.with_settings(fewest=fewest), self.fit)
        has_choices = self.fit.mixture.shared.alternatives() and retune not in moves
        tried_at = dict.fromkeys([*[retune] * bool(has_choices), *escapes], np.inf)
        reached = np.inf
        try:
            while True:
                here = self._before_a_round(here)
                while any(self._improve(here, propose) for propose in moves):
                    before, here = here.fit, self._before_a_round(here)
                    if _is_marginal(before, here):
                        # Drop the escapes that would score all moves again.
                        escapes, quick = (), (retune, over_split, reassign)
                        tried_at = {e: tried_at[e] for e in tried_at if e in quick}
                        break
                if not tried_at:
                    return
                self.settle(here.problem)
                here = here.after(self.fit)
                # EM may have emptied what the moves had added.
                if self.fit.length >= reached or not self._escape(here, tried_at):
                    break
                reached = here.fit.length
            for move in here.moves(*KINDS) if escapes else ():
                self.history.add_rival(move.growth, max(-here.profit(move), 0))
        except Interrupted:
            self.history.timed_out = True

    def _before_a_round(self, here: Neighbourhood) -> Neighbourhood:
        """Move to the current fit, after a rough EM if the family's EM is slow.

        Otherwise a spurious split could claim the nats that EM has yet to save.
        """
        if here.problem.family.has_slow_em:
            self.settle(here.problem)
        return here.after(self.fit)

    def _escape(self, here: Neighbourhood, tried_at: dict[Proposer, float]) -> bool:
        """Accept the first escape that is due and improves, if one does."""
        fit, last = here.fit, list(tried_at)[-1]
        least = BUDGET.least_progress * here.problem.criterion.total
        for escape, length in tried_at.items():
            is_cheap = escape is last and not _is_costly(here)
            needed = least if is_cheap else max(least, fit.mean_component_cost)
            if length - fit.length > needed:
                tried_at[escape] = fit.length
                if self._improve(here, escape):
                    return True
        return False

    def _improve(self, here: Neighbourhood, propose: Proposer) -> bool:
        """Accept the best outcome of the first proposal that improves, if one does."""
        problem, fit = here.problem, here.fit
        target = fit.length - problem.threshold(fit, -1)
        for proposal in propose(here):
            better = []
            for start, new in zip(proposal.starts, run(here, proposal, target)):
                if problem.improves(new, fit):
                    better.append((start.move, new))
                else:
                    self.history.add_rival(len(new) - len(fit), new.length - fit.length)
            if better:
                best = min(better, key=lambda b: round(b[1].length - fit.length, 3))
                self.accept(*best)
                return True
            for growth, margin in proposal.estimates:
                self.history.add_rival(growth, margin)
        return False

    def settle(self, problem: Problem) -> None:
        """Run a rough EM from the current fit, and accept the result."""
        self.accept("em", problem.em().resume(self.fit))

    def reach_bounds(self) -> None:
        """Split or merge until K is within its bounds, even after the deadline."""
        problem = self.problem.without_deadline
        em, here = problem.em(max_iter=1), Neighbourhood(problem, self.fit)
        first = len(self.history.states[0].mixture)
        required = max(first + 1, len(self.fit)) <= problem.settings.fewest
        if required and (start := without_small_components(here)):
            self.accept(start.move, em.run(start.statistics, start.shared))
        while problem.settings.distance(len(self.fit)):
            here = here.after(self.fit)
            start = towards_bounds(here, first=not self.history.forced)
            self.history.forced |= len(self.fit) < problem.settings.fewest
            self.accept(start.move, em.run(start.statistics, start.shared))

    def converge(self) -> None:
        """Run EM to the user's tolerance.

        EM would empty the components that the data does not support. So if some were
        forced in to reach a required K, it stops before any has lost three quarters of
        its rows.
        """
        problem, em = self.problem, self.problem.em(rough=False)
        if self.history.forced and not self.history.timed_out:
            counts = label_counts(problem.family, problem.data, self.fit.mixture)
            least = np.minimum(counts, BUDGET.least_rows)
            floor = np.maximum(_KEPT_SHARE * counts, least)
            em = replace(em, admits=partial(_is_populated, problem, floor))
        self.accept("em", em.resume(self.fit))
        if not self.fit.converged:
            self.read_the_clock()

    def read_the_clock(self) -> None:
        """Record in the history whether the deadline has passed."""
        try:
            self.problem.checkpoint()
        except Interrupted:
            self.history.timed_out = True

    def through(
        self,
        stand_in: Problem,
        search: Search,
        terms: Callable[[State], Terms] | None = None,
    ) -> None:
        """Run `search` on a `stand_in` for the rows, and refit its
        result to the real rows.

        If `terms` gives the length of a state on the real rows, the states of that
        search join the history too.
        """
        search(inner := self.branch(stand_in))
        states, lift = inner.history.states, self.problem.lift
        if len(states[0].mixture) > len(self.fit):
            self.restart(lift(states[0].mixture))
        path = [state._replace(terms=terms(state)) for state in states] if terms else []
        self._adopt(inner.history, path, lift(inner.fit.mixture))

    def _adopt(self, inner: History, path: list[State], new: Fit) -> None:
        """Accept the `new` fit from a search on a stand-in, and the
        `path` that led to it.
        """
        history, distance = self.history, self.problem.settings.distance
        history.timed_out, history.forced = inner.timed_out, inner.forced
        history.margins = inner.margins if path else {}
        if not (distance(len(self.fit)) or self.problem.improves(new, self.fit)):
            return
        for state in path[1:-1]:
            _, mixture, terms, _ = history.states[-1]
            if sum(terms) > sum(state.terms) > new.length or distance(len(mixture)):
                history.states.append(state)
        if path:
            history.states[0] = history.states[0]._replace(time=path[0].time)
        move = path[-1].move if len(path) > 1 else "summary"
        if len(path) < 2 and len(new) == len(self.fit):
            move = history.states.pop().move
        self.fit = new
        history.states.append(State(move, new.mixture, new.terms, time.time()))


def _is_costly(here: Neighbourhood) -> bool:
    """Whether a round of moves takes long enough to be worth saving."""
    problem, k = here.problem, len(here.fit)
    is_streamed = not isinstance(problem.data, Resident)
    return k > BUDGET.many and (is_streamed or problem.work(k) > BUDGET.costly_work)


def _is_marginal(before: Fit, here: Neighbourhood) -> bool:
    """Whether a costly round saved too little to be worth another.

    Such rounds swap one component for another, or gain only what EM had left undone.
    Dozens can follow each other, and they hardly improve the density of new rows.
    """
    settings = here.problem.settings
    # Algorithm 1 makes every move, and so does a search that has no escape to follow.
    may_stop = settings.strategy == "fast" and settings.escapes and _is_costly(here)
    least = BUDGET.marginal_share * here.fit.mean_component_cost * len(here.fit)
    return may_stop and before.length - here.fit.length < least


def _is_populated(problem: Problem, floor: Array, mixture: Mixture) -> bool:
    counts = label_counts(problem.family, problem.data, mixture)
    return len(counts) == len(floor) and bool(np.all(counts >= floor))


@dataclass(frozen=True)
class _Trial:
    """A run of EM, as a task that a worker runs on the rows."""

    em: EM
    start: Start
    target: float
    choose: bool

    def __call__(self, rows: Rows | None = None) -> Fit:
        em = self.em if rows is None else replace(self.em, data=Resident(rows))
        _, statistics, shared = self.start
        return em.run(statistics, shared, choose=self.choose, target=self.target)


def run(here: Neighbourhood, proposal: Proposal, target: float) -> list[Fit]:
    """Run EM from each start.

    A rough run stops once it cannot reach the `target` length.
    """
    problem, fit, (em, starts, _) = here.problem, here.fit, proposal
    target = target if em.slack else np.inf
    # A small change seldom alters the best form of the shared parameters.
    sizes = [abs(len(start.statistics) - len(fit)) for start in starts]
    choices = [not em.slack or size >= len(fit) / 4 for size in sizes]
    if len(starts) < 2 or not isinstance(problem.data, Resident):
        return [_Trial(em, s, target, c)() for s, c in zip(starts, choices)]
    em = replace(em, data=None)  # type: ignore[arg-type]  # Workers have the rows.
    work = problem.work(BUDGET.split_iter * len(starts) * len(fit))
    tasks = [_Trial(em, s, target, c) for s, c in zip(starts, choices)]
    return problem.workers.run(tasks, problem.rows, work)
