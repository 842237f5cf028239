"""A fit with the moves around it, which are scored when first asked for."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._data.rows import Resident
from .._em.em import EM
from .._em.expectation import Responsibilities, expect_each_row
from .._em.family import Shared, Statistics
from .._em.message import Fit
from .._utils import Array
from . import moves
from .moves import Move, Removals, Splits
from .problem import BUDGET, Budget, Problem

#: The kinds of move. To halve is to split through the middle, and to carve is to
#: split off a core or a bump.
KINDS = ("halve", "carve", "merge", "delete")


class Start(NamedTuple):
    """Where a run of EM begins."""

    move: str  #: The name of the move in the history.
    statistics: Statistics
    shared: Shared


class Proposal(NamedTuple):
    """Starts that the driver runs side by side, to accept the best that improves."""

    em: EM
    starts: list[Start]
    #: Pairs of a change in K and the nats that it would lose, for moves not tried.
    estimates: Iterable[tuple[int, float]] = ()


#: A function that yields proposals, the most promising first, until one is accepted.
Proposer: TypeAlias = Callable[["Neighbourhood"], Iterator[Proposal]]


class _Score(NamedTuple):
    move: Move
    #: The square root of the nats by which the move's parents have changed since it was
    #: scored.
    drift: float


class Neighbourhood:
    """The moves around one fit.

    Only the driver's thread uses this; workers get tasks.
    """

    def __init__(self, problem: Problem, fit: Fit, budget: Budget = BUDGET) -> None:
        self.problem, self.fit, self._budget = problem, fit, budget
        self._price = {g: problem.price(len(fit), g) for g in (-1, 1) if len(fit) + g}
        self._scores: dict[tuple[str, tuple[int, ...]], _Score] = {}

    @cached_property
    def responsibilities(self) -> Responsibilities:
        if kept := self.fit.responsibilities:
            return kept
        problem = self.problem
        model = problem.family, Resident(problem.rows, problem.workers.map)
        return expect_each_row(*model, self.fit.mixture, problem.checkpoint)[2]

    @cached_property
    def _nearest(self) -> Array:
        return moves.nearest(self.problem.family, self.fit.mixture)

    def profit(self, move: Move) -> float:
        """The nats that a move saves in all."""
        return move.gain - self._price[move.growth]

    def ranked(self, some: Iterable[Move]) -> list[Move]:
        """The possible moves, best first."""
        possible = [move for move in some if np.isfinite(move.gain)]
        return sorted(possible, key=lambda move: -round(self.profit(move), 5))

    def start(self, some: list[Move]) -> Start:
        """Make moves that have no parent in common, and name them, as "merge+split"."""
        name = "+".join(sorted({move.name for move in some}))
        statistics = moves.apply(self.fit.statistics, some)
        return Start(name, statistics, self.fit.mixture.shared)

    def after(self, fit: Fit) -> "Neighbourhood":
        """Move to a new fit, keeping the scores that it can hardly have changed.

        A component changes by ``n KL(new || old) + 2 (sqrt(n) - sqrt(n_old))^2`` nats.
        A move keeps its score until its parents have changed by
        ``max(1, stale_losses * loss)`` nats.
        """
        if fit is self.fit:
            return self
        there = Neighbourhood(self.problem, fit, self._budget)
        if not self._scores:
            return there
        count, old = fit.statistics.count[:, None], self.fit
        kl = self.problem.family.kl(fit.mixture.components, old.mixture.components)
        change = count * kl + 2 * (np.sqrt(count) - np.sqrt(old.statistics.count)) ** 2
        heir, drifts = change.argmin(axis=0), np.sqrt(np.maximum(change.min(axis=0), 0))
        drifts[change.argmin(axis=1)[heir] != np.arange(len(old))] = np.inf
        heir_of, drift_of = heir.tolist(), drifts.tolist()
        for (kind, parents), (move, drift) in self._scores.items():
            drift += sum(drift_of[j] for j in parents)
            if drift**2 < max(-BUDGET.stale_losses * self.profit(move), 1):
                heirs = tuple(heir_of[j] for j in move.parents)
                new = Move(move.name, heirs, move.children, move.gain)
                there._scores[_key(kind, heirs)] = _Score(new, drift)
        return there

    def moves(self, *kinds: str) -> list[Move]:
        """All moves of some of the `KINDS`."""
        found = []
        for kind in kinds:
            parents = self._parents(kind)
            keys = [_key(kind, tuple(group)) for group in parents.tolist()]
            if any(fresh := [key not in self._scores for key in keys]):
                for move in self._score(kind, parents[fresh]):
                    self._scores[_key(kind, move.parents)] = _Score(move, 0.0)
            found += [self._scores[key].move for key in keys if key in self._scores]
        return found

    def _parents(self, kind: str) -> Array:
        """The (n_moves, n_parents) components that the moves of a kind replace."""
        fit, own = self.fit, np.arange(len(self.fit))[:, None]
        if kind in ("halve", "carve"):
            return own[fit.statistics.count > self.problem.settings.halting_count]
        if kind == "merge" or len(fit) == 1:
            return moves.merge_parents(self._nearest)
        # Without its component, a row loses ``-log(1 - r)``. Raising the other weights
        # gives r back.
        losses = self.responsibilities.resp.copy()
        losses.data = -np.log1p(-np.minimum(losses.data, 1 - 1e-6)) - losses.data
        costs = np.maximum(fit.mixture.components.cost, fit.mean_component_cost)
        hopeful = losses @ self.problem.rows.weights < BUDGET.hopeless_costs * costs
        return np.hstack([own, self._nearest[:, : BUDGET.n_heirs]])[hopeful]

    def _score(self, kind: str, parents: Array) -> list[Move]:
        problem, fit = self.problem, self.fit
        tasks = [self._task(kind, batch) for batch in self._batches(parents)]
        em, share = tasks[0].em, fit.mixture.weights[parents].sum()
        work = problem.work(share * em.n_children * em.max_iter)
        results = problem.workers.run(tasks, problem.rows, work)
        return [move for result in results for move in result]

    def _task(self, kind: str, parents: Array) -> Splits | Removals:
        fit, size = self.fit, parents.shape[1]
        members = self.responsibilities.members(parents)
        if size == 1:
            em = self.problem.local_em(fit, 1, 2, self._budget.split_iter)
            return Splits(kind == "halve", em, parents, members)
        em = self.problem.local_em(fit, size, size - 1, self._budget.removal_iter)
        if kind == "merge":
            return Removals(kind, em, parents, members, moves.pooled(fit, parents))
        heirs = fit.statistics[parents[:, 1:].ravel()]
        return Removals(kind, em, parents, members, heirs)

    def _batches(self, parents: Array) -> list[Array]:
        """Group the candidates into batches that each share their array operations."""
        family = self.problem.family
        in_cache = BUDGET.batch_work * family.row_footprint / family.row_work
        room = min(BUDGET.batch_rows, in_cache)
        sizes = np.diff(self.responsibilities.resp.indptr)[parents].sum(axis=1)
        # The parameters of a candidate can take more room than its rows.
        loads = np.cumsum(sizes + 3 * family.n_parameters(1) / family.row_work)
        batch = np.floor(loads * np.ceil(loads[-1] / room) / (loads[-1] + 1))
        return np.split(parents, np.flatnonzero(np.diff(batch)) + 1)


def _key(kind: str, parents: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    """A key for a move's score. Only a deletion depends on which parent comes first."""
    first = int(kind == "delete")
    return kind, (*parents[:first], *sorted(parents[first:]))
