"""Free the rows that are stuck where they are few for the dimension."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from .._families.base import Shared, Statistics
from .._mixture.expectation import expect
from .._mixture.mixture import Fit
from .problem import Problem
from .trials import challenge

# Annealing is for components with fewer rows than this per dimension.
_SCARCE = 2.0
# It starts where components are this many nats apart, before they all coincide.
_START_GAP, _COOLING, _STEPS_PER_STAGE, _MAX_STAGES = 0.8, 1.25, 3, 25


def is_scarce(problem: Problem, k: int) -> bool:
    """Whether each row pulls its own mean so near that EM never moves it."""
    return problem.criterion.total < _SCARCE * k * problem.family.dimension


def cool(problem: Problem, statistics: Statistics, like: Shared) -> Statistics:
    """Soften all memberships, then harden them, with equal weights and shapes."""
    family, criterion, k = problem.family, problem.criterion, len(statistics)
    shared = family.estimate_shared(statistics, like)
    mixture = criterion.estimate(statistics, shared)
    divergences = family.divergence(mixture.components, mixture.components)
    sharpness = _START_GAP / max(mixture.weights @ divergences @ mixture.weights, 1e-9)
    for _ in range(_MAX_STAGES):
        if sharpness >= 1 or time.time() > problem.settings.deadline:
            break
        for _ in range(_STEPS_PER_STAGE):
            mixture = replace(mixture, weights=np.full(k, 1 / k))
            statistics, _ = expect(family, problem.data, mixture, sharpness)
            mixture = criterion.estimate(statistics, shared)
        sharpness *= _COOLING
    return statistics


def anneal(problem: Problem, fit: Fit) -> Fit | None:
    """Run EM from cooled memberships, and return the outcome if it is better."""
    if len(fit) == 1 or not is_scarce(problem, len(fit)):
        return None
    cooled = cool(problem, fit.statistics, problem.family.tighten(fit.mixture.shared))
    return challenge(problem, fit, cooled)
