"""A search under each of several families, from the start that the user gave."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from .._data.input import Input
from .._data.source import Block
from .._em.expectation import Interrupted, log_joint, normalise
from .._em.mixture import Criterion, Fit, Mixture
from .._em.partition import Partition, partition_statistics, whole_statistics
from .._families.base import AnyFamily
from .._parallel.workers import Workers
from .._typing import Array
from . import engine, pieces, summaries
from .budget import BUDGET
from .driver import Deadline, Driver
from .greedy import retune
from .history import History
from .neighbourhood import Neighbourhood
from .problem import Problem, Settings

# Lengths within these nats are equal, and the earlier family wins.
_ROUNDING = 1e-6


class Outcome(NamedTuple):
    """The result of one search."""

    family: AnyFamily
    fit: Fit
    history: History
    one_component: float  #: The length of the message with a single component.


#: Works like `engine.search`, and also returns the family that its result is of.
Search = Callable[[Problem, Fit, History, int, int], tuple[AnyFamily, Fit]]


def shortest(problem: Problem, *arguments: Any) -> tuple[AnyFamily, Fit]:
    """The `Search` for the shortest message."""
    return problem.family, engine.search(problem, *arguments)


def refitted(
    problem: Problem, fit: Fit, history: History, *limits: int
) -> tuple[AnyFamily, Fit]:
    """The `Search` that keeps the start's components, and chooses what they share."""
    driver, history.forced = Driver(problem, fit, history), True
    driver.search([retune])
    driver.converge()
    return problem.family, driver.fit


def partition_by(family: AnyFamily, mixture: Mixture, block: Block) -> Array:
    """A `Partition`: the responsibilities under a mixture."""
    resp = log_joint(family, mixture, family.encode(block))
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
    search: Search = shortest
    refit: bool = False  #: Whether the `start` is only refitted, and not searched from.

    def best(self, families: Iterable[AnyFamily]) -> tuple[int, Outcome, list[float]]:
        """The position and outcome of the best family, and the lengths of all."""
        best, lengths, timed_out = None, [], False
        for i, family in enumerate(families):
            job = replace(self, data=self.data.in_units(family.unit))
            start, refit = self.start, self.refit
            if best and family.borrows_partition:
                start = partial(partition_by, best[1].family, best[1].fit.mixture)
                refit = True
            elif not start and (surrogate := self._surrogate(family)):
                with suppress(Interrupted):
                    start, refit = job._annealed(surrogate), True
            outcome = job._run(family, start, refit)
            lengths.append(outcome.fit.length)
            timed_out |= outcome.history.timed_out
            if not best or lengths[i] < lengths[best[0]] - _ROUNDING:
                best = i, outcome
        assert best is not None
        best[1].history.timed_out = timed_out
        return *best, lengths

    def _single(self, family: AnyFamily) -> tuple[Problem, Fit]:
        """The problem, and its fit with one component."""
        dataset = self.data.dataset(family.encode, self.workers.map)
        criterion = Criterion(family, self.data.total, self.prior)
        problem = Problem(
            criterion, dataset, self.settings, self.workers, self.deadline
        )
        fit = problem.without_deadline.em().step(
            whole_statistics(family, dataset), None
        )
        return problem, fit

    def _surrogate(self, family: AnyFamily) -> AnyFamily | None:
        settings = self.settings
        pinned = settings.fewest == settings.most > 1 and settings.strategy == "fast"
        return family.surrogate(settings.fewest) if pinned else None

    def _annealed(self, family: AnyFamily) -> Partition:
        problem, fit = self._single(family)
        problem = summaries.evidence(problem, fit.mixture, self.data.limit)
        small = problem.on_rows(engine.summary(problem, fit.mixture, self.data.limit))
        here = Neighbourhood(small, engine.lift(small, fit.mixture))
        return partial(
            partition_by, family, pieces.annealed(here, self.settings.fewest)
        )

    def _run(self, family: AnyFamily, start: Partition | None, refit: bool) -> Outcome:
        """Search from a partition or from one component, or only `refit` the first."""
        data, history = self.data, History(self.report)
        problem, single = self._single(family)
        if family.has_latents and data.loaded is not None:
            single = problem.em(max_iter=BUDGET.trial_iter).resume(single)
        fit, n_initial = single, min(int(self.n_initial), data.n_distinct)
        if start:
            statistics = partition_statistics(family, data.source, data.screen, start)
            fit, n_initial = problem.without_deadline.em().step(statistics, None), 1
            if not refit:
                fit = problem.em(max_iter=BUDGET.split_iter).resume(fit)
        if refit and not self.settings.distance(len(fit)):
            driver = Driver(
                problem, single if problem.improves(single, fit) else fit, history
            )
            history.forced = True  # The partition is not this family's own choice.
            driver.converge()
            fit = driver.fit
        else:
            family, fit = self.search(problem, fit, history, n_initial, data.limit)
            if family is not problem.family:
                problem, single = self._single(family)
        if family.has_latents and len(fit) > 1:
            single = problem.em().resume(single)
        return Outcome(family, fit, history, (fit if len(fit) == 1 else single).length)
