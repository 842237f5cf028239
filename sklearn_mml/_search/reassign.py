"""Assign each row by components that were estimated without it.

A component with few rows for its parameters bends towards each of them. EM then
leaves a row where it is, although another component would suit it better.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._data.dataset import Resident
from .._families.base import Statistics
from .._mixture.expectation import expect, log_joint
from .._mixture.mixture import Fit
from .problem import Problem

_N_FOLDS, _ROUNDS = 8, 2
# Every fold holds statistics as large as the mixture.
_MOST_PARAMETERS = 1_000_000


def _folds(problem: Problem, fit: Fit) -> list[Resident]:
    """Deal out each component's rows in order of their density."""
    joint = log_joint(problem.family, fit.mixture, problem.rows)
    order = np.lexsort([joint.max(axis=0).round(6), joint.argmax(axis=0)])
    return [Resident(problem.rows.take(order[i::_N_FOLDS])) for i in range(_N_FOLDS)]


def holds_on(problem: Problem, fit: Fit) -> bool:
    """Whether components are small enough to need this, and folds fit in memory."""
    plenty = np.median(fit.statistics.count) > problem.parameters_per_component
    too_large = problem.family.n_parameters(len(fit)) > _MOST_PARAMETERS
    return not (plenty or too_large or len(problem.rows) < 2 * _N_FOLDS)


def cross_validated(problem: Problem, fit: Fit, rounds: int = _ROUNDS) -> Statistics:
    """The statistics of memberships that no row had a say in."""
    family, shared, folds = problem.family, fit.mixture.shared, _folds(problem, fit)
    each: list[Statistics] = [expect(family, fold, fit.mixture)[0] for fold in folds]
    for _ in range(rounds):
        for i, fold in enumerate(folds):
            others = reduce(family.pool, each[:i] + each[i + 1 :])
            mixture = problem.criterion.estimate(others, shared)
            each[i], _ = expect(family, fold, mixture)
    return reduce(family.pool, each)


def reassign(problem: Problem, fit: Fit) -> tuple[str, Fit] | None:
    """Run EM from cross-validated memberships, and return the outcome if better."""
    if len(fit) == 1 or not holds_on(problem, fit):
        return None
    new = problem.em(rough=True).run(cross_validated(problem, fit), target=fit.length)
    return ("reassign", new) if problem.improves(new, fit) else None
