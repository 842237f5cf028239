"""The course of a fit: a start, a search on rows or on a summary, and a final EM."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

from .._data.dataset import Resident
from .._data.rows import Rows
from .._em.expectation import Interrupted
from .._em.mixture import Fit, Mixture
from . import escapes, summaries
from .budget import BUDGET
from .driver import Driver
from .exhaustive import every_move
from .greedy import greedy, retune
from .history import History, State
from .neighbourhood import Neighbourhood
from .pieces import subdivide
from .problem import Problem
from .whole import on_all_rows


def _start_on_a_tenth(driver: Driver) -> None:
    """Make the first moves on a tenth of many rows, or of high counts.

    The first is quicker. The second is needed: with high counts any split pays while
    EM is unfinished, and no removal undoes that. If components can cross, counts are
    high as soon as rows are many.
    """
    problem, rows, mixture = driver.problem, driver.problem.rows, driver.fit.mixture
    tenth, least = problem.criterion.total / 10, BUDGET.least_evidence
    if high := tenth >= (least if problem.family.can_cross else max(len(rows), least)):
        rows = rows.weighted(rows.weights / 10)
    elif len(rows) >= 10 * least:
        sample = summaries.sample(problem, mixture, len(rows) // 10)
        rows = sample.at_face_value()
    else:
        return
    small = problem.on_rows(rows)
    inner = Driver(small, lift(small, mixture), History(driver.history.report))
    _start_on_a_tenth(inner)
    inner.search([retune, greedy])
    driver.adopt(inner.history, [], lift(problem, inner.fit.mixture))
    if high:
        driver.converge()


def _search_rows(
    problem: Problem, fit: Fit, history: History, n_initial: int, bins: bool = False
) -> Driver:
    if n_initial > 1:
        here = Neighbourhood(problem.without_deadline, fit)
        em = here.problem.em(max_iter=BUDGET.round_iter)
        fit = em.run(subdivide(here, n_initial), fit.mixture.shared)
    history.report("start", fit)
    driver = Driver(problem, fit, history)
    if len(fit) > problem.settings.most:
        driver.reach_bounds()
    if problem.settings.strategy == "fast":
        from_one = len(fit) == problem.settings.fewest == 1
        if from_one and (problem.family.can_cross or not bins):
            with suppress(Interrupted):
                _start_on_a_tenth(driver)
        driver.search([retune, greedy], escapes.ESCAPES * problem.settings.escapes)
    else:
        driver.converge()
        driver.search([retune, every_move])
    driver.reach_bounds()
    return driver


def lift(problem: Problem, mixture: Mixture) -> Fit:
    """Move a mixture to other rows, and estimate it there if there is time."""
    fit = problem.without_deadline.em().score(mixture)
    try:
        return problem.em().step(fit.statistics, mixture.shared)
    except Interrupted:
        return fit


def summary(problem: Problem, mixture: Mixture, size: int) -> Rows:
    """The rows to search on: all of them, bins, or a sample of `size`."""
    if isinstance(problem.data, Resident):
        return problem.rows
    if problem.family.chart is not None:
        return summaries.bins(problem)
    return summaries.sample(problem, mixture, size).at_face_value()


def _take_over(
    problem: Problem, fit: Fit, inner: Driver, path: list[State], history: History
) -> Driver:
    """Go on from the result of a search on stand-in rows."""
    if len(first := inner.history.states[0].mixture) > len(fit):
        fit = lift(problem, first)
    driver = Driver(problem, fit, history)
    driver.adopt(inner.history, path, lift(problem, inner.fit.mixture))
    return driver


def _search_data(
    problem: Problem, fit: Fit, history: History, n_initial: int, size: int
) -> Driver:
    """Search on the rows or, if they are not in memory, first on a summary."""
    if isinstance(problem.data, Resident):
        return _search_rows(problem, fit, history, n_initial)
    out_of_bounds = problem.settings.distance(len(fit))
    try:
        rows = summary(
            problem.without_deadline if out_of_bounds else problem, fit.mixture, size
        )
    except Interrupted:
        return Driver(problem, fit, history)
    small, on_bins = problem.on_rows(rows), problem.family.chart is not None
    inner = _search_rows(
        small, lift(small, fit.mixture), History(history.report), n_initial, on_bins
    )
    bins, path = None, []
    if on_bins:
        inner.converge()  # A step on bins does the work of a pass over all rows.
        # A length on bins bounds that on the rows. One on a sample does not.
        bins, path = rows, inner.history.states
    driver = _take_over(problem, fit, inner, path, history)
    if not history.forced:
        driver.settle(problem)
        driver.search([retune, partial(on_all_rows, size, bins)])
    return driver


def search(
    problem: Problem, fit: Fit, history: History, n_initial: int, size: int
) -> Fit:
    """Find the best mixture.

    Parameters
    ----------
    problem : Problem
        The criterion, the data and the rules.
    fit : Fit
        The mixture to start from.
    history : History
        Receives the course of the search.
    n_initial : int
        If above one, the number of pieces to cut a single component into first.
    size : int
        The number of rows in a sample, if the data is not in memory.
    """
    evidence = summaries.evidence(problem.without_deadline, fit.mixture, size)
    if evidence.data is problem.data:
        driver = _search_data(problem, fit, history, n_initial, size)
    else:  # Copies have no say in the search, and a full one in the final EM.
        evidence = replace(evidence, checkpoint=problem.checkpoint)
        start = lift(evidence, fit.mixture), History(history.report)
        inner = _search_data(evidence, *start, n_initial, size)
        states = inner.history.states if isinstance(problem.data, Resident) else []
        path = [s._replace(terms=lift(problem, s.mixture).terms) for s in states]
        driver = _take_over(problem, fit, inner, path, history)
    driver.converge()
    return driver.fit
