"""The course of a fit: a start, a search on rows or on a summary, and a final EM."""

from __future__ import annotations

from functools import partial

from .._data.dataset import Resident
from .._data.rows import Rows
from .._mixture.expectation import Interrupted
from .._mixture.mixture import Fit, Mixture
from . import escapes, summaries
from .budget import BUDGET
from .driver import Driver
from .exhaustive import every_move
from .greedy import greedy, retune
from .history import History
from .neighbourhood import Neighbourhood
from .pieces import subdivide
from .problem import Problem
from .whole import on_all_rows


def _search_rows(
    problem: Problem, fit: Fit, history: History, n_initial: int
) -> Driver:
    if n_initial > 1:
        here = Neighbourhood(problem.unhurried, fit)
        em = here.problem.em(max_iter=BUDGET.round_iter)
        fit = em.run(subdivide(here, n_initial), fit.mixture.shared)
    history.report("start", fit)
    driver = Driver(problem, fit, history)
    if len(fit) > problem.settings.most:
        driver.reach_bounds()
    if problem.settings.strategy == "fast":
        driver.search([retune, greedy], escapes.ESCAPES)
    else:
        driver.converge()
        driver.search([retune, every_move])
    driver.reach_bounds()
    return driver


def lift(problem: Problem, mixture: Mixture) -> Fit:
    """Move a mixture to other rows, and estimate it there if there is time."""
    fit = problem.unhurried.em().score(mixture)
    try:
        return problem.em().step(fit.statistics, mixture.shared)
    except Interrupted:
        return fit


def summary(problem: Problem, mixture: Mixture, size: int) -> Rows:
    """The rows to search on: all of them, cells, or a sample of `size`."""
    if isinstance(problem.data, Resident):
        return problem.family.evidence(problem.rows)
    if problem.family.chart is not None:
        return summaries.cells(problem)
    return summaries.sample(problem, mixture, size).at_face_value()


def _search_summary(
    problem: Problem, fit: Fit, rows: Rows, history: History, n_initial: int, size: int
) -> Driver:
    """Search on stand-in rows, and go on from the result on the real ones."""
    small, inner = problem.on_rows(rows), History(history.report)
    on_summary = _search_rows(small, lift(small, fit.mixture), inner, n_initial)
    if problem.family.chart:  # A step on cells does the work of a pass over all rows.
        on_summary.converge()
    found = on_summary.fit
    if n_initial > 1:
        fit = lift(problem, inner.states[0].mixture)
    # A length on cells bounds that on the rows from above. One on a sample does not.
    cells, path = (rows, inner.states) if problem.family.chart else (None, [])
    if in_memory := isinstance(problem.data, Resident):
        path = [s._replace(terms=lift(problem, s.mixture).terms) for s in inner.states]
    driver = Driver(problem, fit, history)
    driver.adopt(inner, path, lift(problem, found.mixture))
    if not (in_memory or inner.forced):
        driver.settle(problem)
        driver.search([retune, partial(on_all_rows, size, cells)])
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
    out_of_bounds = problem.settings.distance(len(fit))
    try:
        rows = summary(
            problem.unhurried if out_of_bounds else problem, fit.mixture, size
        )
    except Interrupted:
        Driver(problem, fit, history).converge()
        return fit
    if isinstance(problem.data, Resident) and rows is problem.rows:
        driver = _search_rows(problem, fit, history, n_initial)
    else:
        driver = _search_summary(problem, fit, rows, history, n_initial, size)
    driver.converge()
    return driver.fit
