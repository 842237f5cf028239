"""The search for a coarse mixture, whose components stand for groups and not detail.

No real group has exactly the family's shape, so more rows always buy more components.
This search halves the evidence until the number of clusters stops changing.
"""

from dataclasses import replace
from math import ceil, log2

import numpy as np

from .._data.dataset import Resident, Reweighted
from .._data.rows import Rows
from .._em.expectation import Interrupted, label_counts, log_joint
from .._em.mixture import Mixture
from .._families.protocols import Coarsening, ModeSeeking, offered
from .._search import engine, stand_ins
from .._search.driver import Driver
from .._search.greedy import greedy, retune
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


def _first_problem(problem: Problem, mixture: Mixture) -> Problem:
    """All rows, or a sample if bins cannot stand in for them.

    A misfit discounts N rows to E instead, where ``1 / E = 1 / N + misfit / 1200``.
    """
    data, total, family = problem.data, problem.criterion.total, problem.family
    if not (found := isinstance(family, Coarsening) and family.for_clusters(data)):
        if problem.chart or isinstance(data, Resident):
            return problem
        return problem.on_rows(stand_ins.summary(problem.without_deadline, mixture))
    family, misfit = found
    problem, factor = problem.of_family(family), 1 / (1 + total * misfit / _MISFIT_ROWS)
    # Escapes would take three times as long, to shorten a message that is not trusted.
    problem = problem.with_settings(escapes=False)
    if isinstance(data, Resident):
        return problem.on_rows(data.rows.weighted(factor * data.rows.weights))
    return problem.on_data(Reweighted(data, factor), factor * total)


def _discounted(
    problem: Problem, mixture: Mixture, groups: Array, to: float
) -> Problem:
    """Scale the evidence down `to` so many rows, but spare small `groups`."""
    rows = problem.rows
    labels = groups[log_joint(problem.family, mixture, rows).argmax(axis=0)]
    sizes = np.bincount(labels, rows.weights)[labels]
    factors = np.maximum(to / rows.weights.sum(), _CLUSTER_ROWS / sizes)
    return problem.on_rows(rows.weighted(rows.weights * np.minimum(factors, 1)))


def _without_copies(problem: Problem, mixture: Mixture) -> Rows:
    if isinstance(problem.data, Resident):
        return problem.without_copies(problem.rows)
    return stand_ins.sample(problem, mixture).rows


def _modes(level: Driver) -> Array:
    family = offered(level.problem.family, ModeSeeking, "clusters")
    mixture = level.fit.mixture
    return Modes(family, mixture.components, mixture.weights).by_mode()


def _search_roughly(level: Driver, **settings: int) -> None:
    problem = level.problem
    level.problem = problem.with_settings(tol=_ROUGH_TOL, **settings)
    engine.shortest(level)
    level.problem, level.fit = problem, replace(level.fit, converged=False)


def _descend(level: Driver, evidence: Problem) -> Driver:
    """Halve the `evidence` in steps, until one would leave as many clusters."""
    total, groups = evidence.criterion.total, _modes(level)
    coarsened = evidence.family is not level.problem.family
    n_steps = max(ceil(log2(total / _LEAST_ROWS)), coarsened)
    for to in np.geomspace(total, min(total, _LEAST_ROWS), n_steps + 1)[1:]:
        lower = level.branch(_discounted(evidence, level.fit.mixture, groups, to))
        lower.search([retune, greedy])
        lower.settle(lower.problem)
        before, groups = groups, _modes(lower)
        if len(set(groups)) >= len(set(before)):
            break
        level = lower
    return level


def _afresh(level: Driver, evidence: Problem) -> Driver:
    """Search again for a fixed number of components, on the least evidence.

    The rows of small components keep their weight, and the `level` is a second start.
    """
    mixture, k = level.fit.mixture, len(level.fit)
    problem = _discounted(evidence, mixture, np.arange(k), _LEAST_ROWS)
    slight = problem.criterion.total > evidence.criterion.total / 2
    if slight and evidence.family is level.problem.family:
        return level
    lower = level.branch(problem)
    refitted = problem.em().run(lower.fit.statistics, lower.fit.mixture.shared)
    lower.restart(problem.single())
    _search_roughly(lower, n_initial=1)
    if len(refitted) == k and refitted.length < lower.fit.length:
        lower.fit = refitted
    counts = label_counts(problem.family, problem.data, lower.fit.mixture)
    return lower if np.count_nonzero(counts) == k else level


def coarse_search(driver: Driver, *, coarsen: bool) -> None:
    """A `Search`, which may end with a coarser family.

    Without `coarsen`, that family keeps the resolution.
    """
    problem, history = driver.problem, driver.history
    first = _first_problem(problem, driver.fit.mixture)
    level = driver if first is problem else driver.branch(first)
    _search_roughly(level)
    history.timed_out, history.forced = level.history.timed_out, level.history.forced
    family, mixture = first.family, level.fit.mixture
    try:
        if len(mixture) > 1 and not history.timed_out:
            rows = _without_copies(first, mixture)
            if coarsen and isinstance(family, Coarsening):
                family = family.coarsened(rows, mixture.components, mixture.weights)
            evidence = first.of_family(family).on_rows(rows)
            if problem.settings.fewest < len(mixture):
                lower = _descend(level, evidence)
                # Topics in a large vocabulary are faint, and all fade at once.
                faded = lower.fit.mixture.weights.max() > _NEARLY_ALL
                misfit = first.family is not problem.family
                level = level if misfit and faded else lower
            else:
                level = _afresh(level, evidence)
    except Interrupted:
        history.timed_out = True

    level.converge()
    if level is not driver:
        # One step on all rows gives them their shares, and the message its length.
        history.timed_out |= level.history.timed_out
        driver.problem = whole = problem.of_family(level.problem.family)
        fit, last = whole.lift(level.fit.mixture), level.fit
        driver.restart(whole.single())
        fit = replace(fit, n_iter=last.n_iter, converged=last.converged)
        driver.accept("coarsen", fit)
