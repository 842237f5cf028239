"""The course of a fit: a start, a search on rows or on a summary, and a final EM."""

from __future__ import annotations

import time

import numpy as np

from .._data.dataset import Resident
from .._data.rows import Rows
from .._mixture.mixture import Fit, Mixture
from .._mixture.ownership import Ownership
from .._typing import Array
from . import summaries
from .exhaustive import exhaustive_search
from .fast import fast_search, hasty_search
from .problem import Problem, Record, State
from .starts import clouds, subdivide
from .whole import refine

_STRATEGIES = {
    "fast": fast_search,
    "exhaustive": exhaustive_search,
    "hasty": hasty_search,
}
# A component that spans fewer cells than this may hide others.
_RESOLVED_CELLS = 12
# Iterations that settle a given start before the first move.
_START_ITER = 13


def _spread(problem: Problem, fit: Fit, n_initial: int) -> Fit:
    """Cut a single component into as many as the user asked to start from."""
    if n_initial == 1:
        return fit
    ownership = Ownership(problem.family, fit.mixture)
    whole = clouds(problem.family, problem.rows, ownership, fit.mixture.shared)
    start, _ = subdivide(problem.family, fit.mixture, whole, n_initial)
    return problem.em(rough=True, max_iter=_START_ITER).run(start)


def _search_rows(problem: Problem, fit: Fit, n_initial: int) -> Fit:
    fit = problem.record.accept("start", _spread(problem, fit, n_initial))
    return _STRATEGIES[problem.settings.strategy](problem, fit)


def _lift(problem: Problem, mixture: Mixture) -> Fit:
    """Move a mixture to other rows. The costs that it came with do not hold there."""
    em = problem.em()
    return em.step(em.score(mixture).statistics)


def _search_summary(
    problem: Problem, fit: Fit, rows: Rows, n_initial: int
) -> tuple[Fit, Record]:
    """Search on stand-in rows, and converge the result on the real ones."""
    record = Record(problem.record.report)
    inner = problem.on_rows(rows, record)
    found = _search_rows(inner, _lift(inner, fit.mixture), n_initial)
    problem.record.timed_out = record.timed_out
    return problem.em().run(_lift(problem, found.mixture)), record


def _adopt(problem: Problem, fit: Fit, new: Fit, path: list[State]) -> Fit:
    """Record the way from `fit` to `new`, by the states that fall in between."""
    record, distance = problem.record, problem.settings.distance
    record.states.append(State("start", fit.mixture, fit.terms, time.time()))
    if not problem.improves(new, fit):
        return fit
    for state in path[1:-1]:
        falling = sum(record.states[-1].terms) > sum(state.terms) > new.length
        if falling or distance(len(record.states[-1].mixture)):
            record.states.append(state)
    if path:
        record.states[0] = record.states[0]._replace(time=path[0].time)
    move = path[-1].move if len(path) > 1 else "summary"
    return record.accept("em" if len(path) < 2 and len(new) == len(fit) else move, new)


def _search_without_copies(
    problem: Problem, fit: Fit, rows: Rows, n_initial: int
) -> Fit:
    new, inner = _search_summary(problem, fit, rows, n_initial)
    path = [s._replace(terms=_lift(problem, s.mixture).terms) for s in inner.states]
    fit = _adopt(problem, _spread(problem, fit, n_initial), new, path)
    problem.record.margins = inner.margins
    return fit


def _unresolved(problem: Problem, fit: Fit, cells: Rows) -> Array:
    """The components that are too narrow for the cells to have shown their shape."""
    shares, _ = Ownership(problem.family, fit.mixture).memberships(cells)
    mass, squares = shares @ cells.weights, shares @ cells.weights**2
    # A few rows in as many cells are seen as they are.
    return np.flatnonzero((mass**2 < _RESOLVED_CELLS * squares) & (squares > 4 * mass))


def _search_large(problem: Problem, fit: Fit, n_initial: int, size: int) -> Fit:
    by_cells = problem.family.chart is not None
    if by_cells:
        rows = summaries.cells(problem)
    else:
        rows = summaries.at_face_value(summaries.sample(problem, fit.mixture, size))
    new, inner = _search_summary(problem, fit, rows, n_initial)
    if n_initial > 1:
        fit = _lift(problem, inner.states[0].mixture)
    # A length on cells bounds that on the rows from above. One on a sample does not.
    fit = _adopt(problem, fit, new, inner.states if by_cells else [])
    doubtful = np.arange(len(fit))
    if by_cells:
        problem.record.margins = inner.margins
        doubtful = _unresolved(problem, fit, rows)
    if len(doubtful):
        fit = refine(problem, fit, doubtful, size)
    return fit


def search(problem: Problem, fit: Fit, n_initial: int, size: int) -> Fit:
    """Find the best mixture.

    Parameters
    ----------
    problem : Problem
        Its record receives the course of the search.
    fit : Fit
        The mixture to start from.
    n_initial : int
        If above one, the number of pieces to cut a single component into first.
    size : int
        The number of rows in a sample, if the data is not in memory.
    """
    if len(fit) > 1:
        fit = problem.em(rough=True, max_iter=_START_ITER).run(fit)
    if not isinstance(problem.data, Resident):
        fit = _search_large(problem, fit, n_initial, size)
    elif (rows := summaries.without_copies(problem.family, problem.rows)) is not None:
        fit = _search_without_copies(problem, fit, rows, n_initial)
    else:
        fit = _search_rows(problem, fit, n_initial)
    fit = problem.em().run(fit)
    problem.must_stop(fit)
    return problem.record.accept("em", fit)
