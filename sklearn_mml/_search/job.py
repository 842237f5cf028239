"""A search under each of several families, from the start that the user gave."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._data.input import Input
from .._data.source import Block
from .._families.base import AnyFamily
from .._mixture.expectation import carry_on, log_joint, normalise
from .._mixture.mixture import Criterion, Fit
from .._mixture.partition import Partition, partition_statistics, whole_statistics
from .._parallel.workers import Workers
from .._typing import Array
from .budget import BUDGET
from .driver import Deadline, Driver
from .engine import search
from .history import History
from .problem import Problem, Settings


class Outcome(NamedTuple):
    """The result of one search."""

    family: AnyFamily
    fit: Fit
    history: History
    one_component: float  #: The length of the message with a single component.

    def partition(self, block: Block) -> Array:
        resp = log_joint(self.family, self.fit.mixture, self.family.encode(block))
        normalise(resp)
        return resp


@dataclass(frozen=True)
class Job:
    """Everything about a fit, except the family."""

    data: Input
    settings: Settings
    prior: Callable[[int], float] | None
    start: Partition | None
    n_initial: int
    deadline: Deadline
    workers: Workers
    report: Callable[[str, Fit], None]

    def best(self, families: Iterable[AnyFamily]) -> tuple[int, Outcome, list[float]]:
        """The position and outcome of the best family, and the lengths of all."""
        outcomes: list[Outcome] = []
        best = 0
        for family in families:
            lender = outcomes[best] if outcomes and family.borrows_partition else None
            fewest, most, strategy, *_ = vars(self.settings).values()
            pinned = fewest == most > 1 and self.start is None and strategy == "fast"
            if pinned and (surrogate := family.surrogate(fewest)):
                lender = self._run(surrogate)
            outcomes.append(self._run(family, lender))
            if outcomes[-1].fit.length < outcomes[best].fit.length - 1e-6:
                best = len(outcomes) - 1
        outcomes[best].history.timed_out = any(o.history.timed_out for o in outcomes)
        return best, outcomes[best], [outcome.fit.length for outcome in outcomes]

    def _run(self, family: AnyFamily, lender: Outcome | None = None) -> Outcome:
        """Search or, given another family's outcome, only refit its partition."""
        data, history = self.data, History(self.report)
        dataset = data.dataset(family.encode, self.workers.map)
        criterion = Criterion(family, data.total, self.prior)
        problem = Problem(
            criterion, dataset, self.settings, self.workers, self.deadline
        )
        # There must be a first fit, whatever the time.
        first, em = replace(problem.em(), checkpoint=carry_on), problem.em()
        fit = single = first.step(whole_statistics(family, dataset), None)
        if family.has_latents:
            fit = single = em.resume(single)

        if start := lender.partition if lender else self.start:
            statistics = partition_statistics(family, data.source, data.screen, start)
            fit = replace(em, max_iter=min(em.max_iter, BUDGET.split_iter)).resume(
                first.step(statistics, None)
            )
        if lender and not self.settings.distance(len(fit)):
            driver = Driver(
                problem, single if problem.improves(single, fit) else fit, history
            )
            history.timed_out = lender.history.timed_out
            driver.converge()
            fit = driver.fit
        else:
            n_initial = 1 if start else min(int(self.n_initial), data.n_distinct)
            fit = search(problem, fit, history, n_initial, data.limit)
        return Outcome(family, fit, history, (fit if len(fit) == 1 else single).length)
