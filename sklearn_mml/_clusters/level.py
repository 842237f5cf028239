"""The search for a coarse mixture, whose components stand for groups and not detail.

No real group has exactly the family's shape, so more rows always buy more components.
This search halves the evidence until the number of clusters stops changing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil, log2

import numpy as np

from .._data.dataset import Resident, Scaled
from .._data.rows import Rows
from .._em.expectation import Interrupted, label_counts, log_joint
from .._em.mixture import Fit, Mixture
from .._em.partition import whole_statistics
from .._families.base import AnyFamily
from .._search import engine, summaries
from .._search.driver import Driver
from .._search.greedy import greedy, retune
from .._search.history import History
from .._search.problem import Problem
from .._typing import Array
from .modes import Modes

# The evidence is not discounted below this many rows in all, or this many a cluster.
_LEAST_ROWS, _CLUSTER_ROWS = 300.0, 10.0
# The most evidence that rows hold if the family's assumptions are wholly wrong.
_MISFIT_ROWS = 1200.0
# A component with this weight has taken the rows of all groups.
_NEARLY_ALL = 0.9
# The tolerance of EM for a mixture that will be estimated again.
_ROUGH_TOL = 1e-3


def _first_problem(problem: Problem, mixture: Mixture, size: int) -> Problem:
    """All rows, or a sample of `size` if bins cannot stand in for them.

    A misfit discounts N rows to E instead, where ``1 / E = 1 / N + misfit / 1200``.
    """
    data, total = problem.data, problem.criterion.total
    family, misfit = problem.family.for_clusters(data)
    if not misfit:
        if isinstance(data, Resident) or family.chart is not None:
            return problem
        sample = summaries.sample(problem.without_deadline, mixture, size)
        return problem.on_rows(sample.at_face_value())
    problem, factor = problem.of_family(family), 1 / (1 + total * misfit / _MISFIT_ROWS)
    # Escapes would take three times as long, to shorten a message that is not trusted.
    problem = replace(problem, settings=replace(problem.settings, escapes=False))
    if isinstance(data, Resident):
        return problem.on_rows(data.rows.weighted(factor * data.rows.weights))
    return problem.on_data(Scaled(data, factor), factor * total)


def _discounted(
    problem: Problem, mixture: Mixture, groups: Array, to: float
) -> Problem:
    """Scale the evidence down `to` so many rows, but spare small `groups`."""
    rows = problem.rows
    labels = groups[log_joint(problem.family, mixture, rows).argmax(axis=0)]
    sizes = np.bincount(labels, rows.weights)[labels]
    factors = np.maximum(to / rows.weights.sum(), _CLUSTER_ROWS / sizes)
    return problem.on_rows(rows.weighted(rows.weights * np.minimum(factors, 1)))


def _evidence(problem: Problem, mixture: Mixture, size: int) -> Rows:
    """The rows without their copies, or a sample of `size`."""
    if isinstance(problem.data, Resident):
        return problem.family.evidence(problem.rows, problem.data)
    return summaries.sample(problem, mixture, size).rows


def _single(problem: Problem) -> Fit:
    statistics = whole_statistics(problem.family, problem.data)
    return problem.without_deadline.em().step(statistics, None)


def _modes(problem: Problem, fit: Fit) -> Array:
    return Modes(problem.family, fit.mixture.components, fit.mixture.weights).by_mode()


@dataclass(frozen=True)
class _Level:
    """A fit to some evidence."""

    problem: Problem
    fit: Fit
    history: History

    @classmethod
    def searched(
        cls, problem: Problem, fit: Fit, history: History, n_initial: int, size: int
    ) -> _Level:
        rough = replace(problem, settings=replace(problem.settings, tol=_ROUGH_TOL))
        fit = engine.search(rough, fit, history, n_initial, size)
        return cls(problem, replace(fit, converged=False), history)

    def moved_to(self, problem: Problem) -> _Level:
        """Make the greedy moves that other evidence calls for."""
        history = History(self.history.report)
        driver = Driver(problem, engine.lift(problem, self.fit.mixture), history)
        driver.search([retune, greedy])
        driver.settle(problem)
        return _Level(problem, driver.fit, history)


def _descend(level: _Level, evidence: Problem) -> _Level:
    """Halve the `evidence` in steps, until one would leave as many clusters."""
    total, groups = evidence.criterion.total, _modes(level.problem, level.fit)
    coarsened = evidence.family is not level.problem.family
    n_steps = max(ceil(log2(total / _LEAST_ROWS)), coarsened)
    for to in np.geomspace(total, min(total, _LEAST_ROWS), n_steps + 1)[1:]:
        lower = level.moved_to(_discounted(evidence, level.fit.mixture, groups, to))
        before, groups = groups, _modes(lower.problem, lower.fit)
        if len(set(groups)) >= len(set(before)):
            break
        level = lower
    return level


def _afresh(level: _Level, evidence: Problem, size: int) -> _Level:
    """Search again for a fixed number of components, on the least evidence.

    The rows of small components keep their weight, and the `level` is a second start.
    """
    mixture, k = level.fit.mixture, len(level.fit)
    problem = _discounted(evidence, mixture, np.arange(k), _LEAST_ROWS)
    slight = problem.criterion.total > evidence.criterion.total / 2
    if slight and evidence.family is level.problem.family:
        return level
    history = History(level.history.report)
    lower = _Level.searched(problem, _single(problem), history, 1, size)
    start = engine.lift(problem, mixture)
    refitted = problem.em().run(start.statistics, start.mixture.shared)
    if len(refitted) == k and refitted.length < lower.fit.length:
        lower = replace(lower, fit=refitted)
    counts = label_counts(problem.family, problem.data, lower.fit.mixture)
    return lower if np.count_nonzero(counts) == k else level


def coarse_search(
    problem: Problem,
    fit: Fit,
    history: History,
    n_initial: int,
    size: int,
    *,
    coarsen: bool,
) -> tuple[AnyFamily, Fit]:
    """Like `engine.search`, but also return the family, which may be a coarser one.

    Without `coarsen`, that family keeps the resolution.
    """
    first = _first_problem(problem, fit.mixture, size)
    start = fit if first is problem else engine.lift(first, fit.mixture)
    level = _Level.searched(first, start, history, n_initial, size)
    family, mixture = first.family, level.fit.mixture
    try:
        if len(mixture) > 1 and not history.timed_out:
            rows = _evidence(first, mixture, size)
            if coarsen:
                family = family.coarsened(rows, mixture.components, mixture.weights)
            evidence = first.of_family(family).on_rows(rows)
            if problem.settings.fewest < len(mixture):
                lower = _descend(level, evidence)
                # Topics in a large vocabulary are faint, and all fade at once.
                faded = lower.fit.mixture.weights.max() > _NEARLY_ALL
                misfit = first.family is not problem.family
                level = level if misfit and faded else lower
            else:
                level = _afresh(level, evidence, size)
    except Interrupted:
        history.timed_out = True

    last = History(history.report, forced=level.history.forced)
    driver = Driver(level.problem, level.fit, last)
    driver.converge()
    history.timed_out |= last.timed_out
    fit, family = driver.fit, level.problem.family
    if level.problem is problem:
        history.add("em", fit, last.states[-1].time)
        return family, fit
    # One step on all rows gives them their shares, and the message its length.
    whole = problem.of_family(family)
    fit = replace(
        engine.lift(whole, fit.mixture), n_iter=fit.n_iter, converged=fit.converged
    )
    history.states.clear()
    driver = Driver(whole, _single(whole), history)
    driver.accept("coarsen", fit)
    return family, fit
