"""A search under one family, from the start that the user gave."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .._data.evidence import Evidence
from .._data.source import Block
from .._em.expectation import log_joint, normalise
from .._em.mixture import Criterion, Fit, Mixture
from .._em.partition import Partition, partition_statistics
from .._families.base import AnyFamily
from .._parallel.workers import Workers
from .._typing import Array
from . import engine, pieces, stand_ins
from .budget import BUDGET
from .driver import Deadline, Driver, Search
from .history import History
from .neighbourhood import Neighbourhood
from .problem import Problem, Settings


def _responsibilities(family: AnyFamily, mixture: Mixture, block: Block) -> Array:
    resp = log_joint(family, mixture, family.encode(block))
    normalise(resp)
    return resp


class Outcome(NamedTuple):
    """The result of one search."""

    family: AnyFamily
    fit: Fit
    history: History
    one_component: float  #: The length of the message with a single component.
    #: The length under each of the families that were compared, by its name.
    rivals: dict[str, float] | None = None

    @property
    def partition(self) -> Partition:
        return partial(_responsibilities, self.family, self.fit.mixture)


@dataclass(frozen=True)
class Job:
    """Everything about a fit, except the family."""

    evidence: Evidence
    settings: Settings
    prior: Callable[[int], float] | None
    start: Partition | None
    deadline: Deadline
    workers: Workers
    report: Callable[[str, Fit], None]
    search: Search = engine.shortest

    def run(self, family: AnyFamily, *, refit: bool = False) -> Outcome:
        """Search from the `start` or from one component, or only `refit` the first."""
        data, problem = self.evidence.data, self._problem(family)
        single = problem.single()
        if family.has_latents and data.loaded is not None:
            single = problem.em(max_iter=BUDGET.trial_iter).resume(single)
        fit = single
        if self.start:
            statistics = partition_statistics(family, data, self.start)
            fit = problem.without_deadline.em().step(statistics, None)
            if not refit:
                fit = problem.em(max_iter=BUDGET.split_iter).resume(fit)
        driver = Driver(problem, fit, History(self.report))
        if refit and not self.settings.distance(len(fit)):
            driver.restart(single if problem.improves(single, fit) else fit)
            driver.history.forced = True  # The partition is not this family's choice.
            driver.converge()
        else:
            self.search(driver)
        problem, fit = driver.problem, driver.fit
        if problem.family is not family:
            single = problem.single()
        if family.has_latents and len(fit) > 1:
            single = problem.em().resume(single)
        one_component = (fit if len(fit) == 1 else single).length
        return Outcome(problem.family, fit, driver.history, one_component)

    def annealed(self, family: AnyFamily) -> Partition:
        """A start with the fewest components allowed, by deterministic annealing."""
        problem = self._problem(family)
        mixture = problem.single().mixture
        problem = stand_ins.without_copies(problem, mixture)
        problem = problem.on_rows(stand_ins.summary(problem, mixture))
        here = Neighbourhood(problem, problem.lift(mixture))
        mixture = pieces.annealed(here, self.settings.fewest)
        return partial(_responsibilities, family, mixture)

    def _problem(self, family: AnyFamily) -> Problem:
        data, settings = self.evidence.data, self.settings
        n_initial = 1 if self.start else min(settings.n_initial, data.n_distinct)
        return Problem(
            Criterion(family, data.total, self.prior),
            data.dataset(family.encode, self.workers.map),
            self.evidence,
            replace(settings, n_initial=n_initial),
            self.workers,
            self.deadline,
        )
