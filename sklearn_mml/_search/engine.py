"""The course of a fit: a start, a search on rows or on a stand-in, and a final EM.

Each public function here is a `Search`, which improves the fit that a driver holds.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from .._data.rows import Resident
from .._data.source import Block, Partition
from .._em.expectation import Interrupted, partition_statistics, responsibilities
from .._em.family import AnyFamily
from .._em.message import CountPrior, Criterion, Fit, Mixture
from .._parallel.workers import Workers
from .._prepare.weights import Evidence
from .._utils import Array
from . import escapes, pieces, point_masses, stand_ins
from .driver import Deadline, Driver, History, Search
from .exhaustive import every_move
from .greedy import greedy, retune
from .neighbourhood import Neighbourhood
from .pieces import subdivide
from .problem import BUDGET, Problem, Settings
from .whole import affordable_rows, on_all_rows


def _greedy_from_a_tenth(driver: Driver, *, sample: bool) -> None:
    _start_on_a_tenth(driver, sample=sample)
    driver.search([greedy])


def _start_on_a_tenth(driver: Driver, *, sample: bool) -> None:
    """Make the first moves on a tenth of the evidence.

    If the rows have high counts, the counts are divided by ten. With high counts, any
    split pays while EM is unfinished, and no later merge undoes it. If `sample` is set
    and the distinct rows are many, a tenth of them is drawn instead, which saves time.
    """
    problem, rows = driver.problem, driver.problem.rows
    first_moves = partial(_greedy_from_a_tenth, sample=sample)
    if problem.criterion.total / 10 >= max(sample * len(rows), BUDGET.least_evidence):
        driver.through(problem.on_rows(rows.weighted(rows.weights / 10)), first_moves)
        driver.converge()
    elif len(rows) >= 10 * BUDGET.least_evidence:
        drawn = stand_ins.sampled_rows(problem, driver.fit.mixture, len(rows) // 10)
        driver.through(problem.on_rows(drawn), first_moves)


def _is_at_the_start(driver: Driver) -> bool:
    settings = driver.problem.settings
    return settings.strategy == "fast" and len(driver.fit) == settings.fewest == 1


def _at_required_size(driver: Driver) -> Fit | None:
    """Cut one component into the K that are required, with no search among sizes.

    An over-split then finds the groups that those cuts missed. Return None, for the
    usual search to run, if K is not fixed, if there is a start, or if there are too few
    rows for 2 K pieces. Also return None if a component ends up small, as only the
    search can tell a small group from a spare component.
    """
    problem, k = driver.problem.without_deadline, driver.problem.settings.fewest
    room = escapes.most_pieces(problem)
    if not len(driver.fit) == 1 < k == problem.settings.most <= room / 2:
        return None
    em, shared = problem.em(max_iter=BUDGET.round_iter), driver.fit.mixture.shared
    start = subdivide(Neighbourhood(problem, driver.fit), k)
    fit = em.run(start, shared.loosened(), choose=False)
    here = Neighbourhood(problem, fit)
    _, start, shared = escapes.cut_and_pruned(here, 2 * k, choose=False)
    new = problem.em(max_iter=1).run(start, shared, choose=False)
    if new.length < fit.length - BUDGET.required_share * fit.mean_component_cost:
        fit = new
    # Choose the prior again. Under a loosened one, which the message cannot state, this
    # fit could beat every later iterate, and the final EM would return it unfinished.
    fit = em.step(fit.statistics, fit.mixture.shared)
    return fit if fit.mixture.weights.min() * k > BUDGET.small_share else None


def _search_rows(
    driver: Driver, *, on_bins: bool = False, is_last: bool = True
) -> None:
    problem, settings = driver.problem, driver.problem.settings
    if settings.n_initial > 1:
        here = Neighbourhood(problem.without_deadline, driver.fit)
        em = here.problem.em(max_iter=BUDGET.round_iter)
        pieces = subdivide(here, settings.n_initial)
        driver.restart(em.run(pieces, driver.fit.mixture.shared))
    driver.history.report("start", driver.fit)
    from_one = _is_at_the_start(driver)
    if len(driver.fit) > settings.most:
        driver.reach_bounds()
    if settings.strategy != "fast":
        driver.converge()
        driver.search([every_move])
    # Bins stand for many rows, so the whole search is cheap beside the passes to come.
    elif not on_bins and (fit := _at_required_size(driver)):
        driver.accept("over-split", fit)
        driver.history.forced = True
        driver.search([retune])
    else:
        if from_one and not on_bins:
            with suppress(Interrupted):
                _start_on_a_tenth(driver, sample=True)
        tried = [e for e in escapes.ESCAPES if is_last or e is not escapes.near_misses]
        driver.search([greedy], tried * settings.escapes)
    driver.reach_bounds()
    if on_bins:
        driver.converge()  # A step on bins does the work of a pass over all rows.


def _can_hold(problem: Problem) -> bool:
    """Whether streamed rows fit in memory, and the family has no
    quicker bins for them.
    """
    is_streamed = not isinstance(problem.data, Resident)
    fits = problem.evidence.data.n_rows <= affordable_rows(problem)
    return is_streamed and fits and not problem.family.chart


def _hold_rows(driver: Driver) -> bool:
    """Load the streamed rows if `_can_hold` allows it.

    Return whether they were loaded.
    """
    if holds := _can_hold(driver.problem) and not driver.history.timed_out:
        driver.problem = stand_ins.in_memory(driver.problem)
    return holds


def _search_data(driver: Driver) -> None:
    """Search on the rows or, if they are not in memory, first on a summary."""
    problem, fit = driver.problem, driver.fit
    if isinstance(problem.data, Resident):
        return _search_rows(driver)
    must_move = problem.settings.distance(len(fit))
    timed = problem.without_deadline if must_move else problem
    try:
        rows = stand_ins.summary(timed, fit.mixture)
        timed.checkpoint()
    except Interrupted:
        return None
    on_bins = problem.family.chart is not None
    # A length on bins bounds the length on the rows, and so is recorded. A sample's is
    # not.
    terms = attrgetter("terms") if on_bins else None
    search = partial(_search_rows, on_bins=on_bins, is_last=not _can_hold(problem))
    driver.through(problem.on_rows(rows), search, terms)
    if driver.history.forced:
        return None
    if _hold_rows(driver):
        driver.search([greedy], [escapes.near_misses] * problem.settings.escapes)
    else:
        driver.settle(problem)
        driver.search([partial(on_all_rows, rows if on_bins else None)])


def shortest(driver: Driver) -> None:
    """Find the shortest message. Copies of rows count only in the final EM."""
    problem = driver.problem
    if (distinct := problem.without_copies()) is problem:
        _search_data(driver)
    else:
        in_memory = isinstance(problem.data, Resident)
        score = problem.without_deadline.em().score
        terms = (lambda state: score(state.mixture).terms) if in_memory else None
        driver.through(distinct, _search_data, terms)
        _hold_rows(driver)
    driver.converge()


def after_lowered_counts(search: Search, driver: Driver) -> None:
    """Make the first moves on a tenth of the counts, and then run `search`."""
    problem, mixture = driver.problem, driver.fit.mixture
    many = problem.criterion.total >= 10 * BUDGET.least_evidence
    if many and _is_at_the_start(driver) and problem.settings.n_initial == 1:
        with suppress(Interrupted):
            distinct = problem.without_copies()
            summary = distinct.on_rows(stand_ins.summary(distinct, mixture))
            driver.through(summary, partial(_start_on_a_tenth, sample=False))
    search(driver)


def refit(driver: Driver) -> None:
    """Keep the number of components, tune their shared parameters, and run EM."""
    driver.history.forced = True
    driver.search([retune])
    driver.converge()


def _partition(family: AnyFamily, mixture: Mixture, block: Block) -> Array:
    return responsibilities(family, mixture, family.encode(block))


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
        return partial(_partition, self.family, self.fit.mixture)


@dataclass(frozen=True)
class Job:
    """Everything about a fit, except the family."""

    evidence: Evidence
    settings: Settings
    prior: CountPrior
    start: Partition | None
    deadline: Deadline
    workers: Workers
    report: Callable[[str, Fit], None]
    search: Search = shortest

    def run(self, family: AnyFamily, *, only_refit: bool = False) -> Outcome:
        """Search from the `start` or from one component, or only `refit` the first."""
        problem = self.problem(family)
        data = problem.evidence.bulk
        single = problem.single()
        if family.has_latents and data.loaded is not None:
            single = problem.em(max_iter=BUDGET.trial_iter).resume(single)
        fit = single
        if self.start:
            statistics = partition_statistics(family, data, self.start)
            fit = problem.without_deadline.em().step(statistics, None)
            if not only_refit:
                fit = problem.em(max_iter=BUDGET.split_iter).resume(fit)
        driver = Driver(problem, fit, History(self.report))
        if only_refit and not problem.settings.distance(len(fit)):
            driver.restart(single if problem.improves(single, fit) else fit)
            # The start may have components that this family would empty.
            driver.history.forced = True
            driver.converge()
        else:
            self.search(driver)
        if problem.evidence.point_masses:
            point_masses.add(driver, self.prior)
        problem, fit = driver.problem, driver.fit
        if problem.family is not family or problem.evidence.point_masses:
            single = problem.single()
        if family.has_latents and len(fit) > 1:
            single = problem.em().resume(single)
        one_component = (fit if len(fit) == 1 else single).length
        return Outcome(problem.family, fit, driver.history, one_component)

    def annealed(self, family: AnyFamily) -> Partition:
        """A start with the fewest components allowed, by deterministic annealing."""
        problem = self.problem(family)
        mixture = problem.single().mixture
        problem = problem.without_copies()
        problem = problem.on_rows(stand_ins.summary(problem, mixture))
        here = Neighbourhood(problem, problem.lift(mixture))
        mixture = pieces.annealed(here, problem.settings.fewest)
        return partial(_partition, family, mixture)

    def problem(self, family: AnyFamily) -> Problem:
        """The problem of a family on the rows, without any that are point masses."""
        evidence, settings, prior = self.evidence, self.settings, self.prior
        evidence, settings, prior = point_masses.set_aside(evidence, settings, prior)
        data = evidence.bulk
        n_initial = 1 if self.start else min(settings.n_initial, data.n_distinct)
        rules = replace(settings, n_initial=n_initial), self.workers, self.deadline
        rows = data.dataset(family.encode, self.workers.map)
        return Problem(Criterion.of(family, data, prior), rows, evidence, *rules)
