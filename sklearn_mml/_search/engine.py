"""The course of a fit: a start, a search on rows or on a summary, and a final EM."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .._data.dataset import Resident
from .._data.rows import Rows
from .._mixture.expectation import Interrupted, carry_on
from .._mixture.mixture import Fit, Mixture
from . import escapes, summaries
from .budget import BUDGET
from .driver import Driver
from .exhaustive import every_move
from .greedy import greedy, retune
from .history import History
from .neighbourhood import Neighbourhood
from .over_split import subdivide
from .problem import Problem
from .whole import on_all_rows


def _search_rows(problem: Problem, fit: Fit, history: History) -> Driver:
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


def _spread(problem: Problem, fit: Fit, n_initial: int) -> Fit:
    """Cut a single component into as many as the user asked to start from."""
    if n_initial == 1:
        return fit
    problem, shared = replace(problem, checkpoint=carry_on), fit.mixture.shared
    pieces = subdivide(Neighbourhood(problem, fit), n_initial, shared)
    return problem.em(max_iter=BUDGET.round_iter).run(pieces, shared)


def _lift(problem: Problem, mixture: Mixture) -> Fit:
    """Move a mixture to other rows. The costs that it came with do not hold there."""
    fit = replace(problem.em(), checkpoint=carry_on).score(mixture)
    try:
        return problem.em().step(fit.statistics, mixture.shared)
    except Interrupted:
        return fit


def _search_summary(
    problem: Problem, fit: Fit, history: History, n_initial: int, size: int
) -> Driver:
    """Search on stand-in rows, and go on from the result on the real ones."""
    cells: Rows | None = None
    if isinstance(problem.data, Resident):
        rows = problem.family.evidence(problem.rows)
    elif problem.family.chart is not None:
        rows = cells = summaries.cells(problem)
    else:
        unhurried = replace(problem, checkpoint=carry_on)
        rows = summaries.sample(unhurried, fit.mixture, size).at_face_value()
    small, inner = problem.on_rows(rows), History(history.report)
    start = _spread(small, _lift(small, fit.mixture), n_initial)
    found = _search_rows(small, start, inner).fit
    report, history.report = history.report, lambda move, fit: None
    driver = Driver(
        problem, fit if n_initial == 1 else _lift(problem, start.mixture), history
    )
    # A length on cells bounds that on the rows from above. One on a sample does not.
    path = inner.states if cells is not None else []
    if isinstance(problem.data, Resident):
        path = [s._replace(terms=_lift(problem, s.mixture).terms) for s in inner.states]
    new = _lift(problem, found.mixture)
    driver.adopt(inner, path, new if inner.forced else problem.em().resume(new))
    history.report = report
    if path:
        history.margins = inner.margins
    if not isinstance(problem.data, Resident) and not inner.forced:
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
    in_memory = isinstance(problem.data, Resident)
    if in_memory and problem.family.evidence(problem.rows) is problem.rows:
        driver = _search_rows(problem, _spread(problem, fit, n_initial), history)
    else:
        driver = _search_summary(problem, fit, history, n_initial, size)
    driver.converge()
    return driver.fit
