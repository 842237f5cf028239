"""Wide steps out of the local optima that single moves leave."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._families.base import Statistics
from .._mixture.expectation import expect
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .problem import Problem
from .starts import subdivide

# An over-split has twice the components, and then at least each of these numbers.
_WIDER = (8, 32)
_RIGID_ITER, _FREE_ITER = 5, 5
# An over-split is pruned if its fit repays this share of its extra cost.
_PROMISE = 0.5
# Annealing is for components with fewer rows than this per dimension.
_SCARCE = 4.0
_START_GAP, _COOLING, _STEPS_PER_STAGE = 1.0, 1.2, 3


def over_splits(problem: Problem, fit: Fit) -> Iterator[Fit]:
    """Mixtures with many more components that show promise."""
    family, rows, k = problem.family, problem.rows, len(fit)
    ownership = Ownership(family, fit.mixture)
    room = min(len(rows), problem.criterion.total) / max(4, 2 * family.min_membership)
    room = min(room, 4 * problem.settings.most)
    factors = {2, *(wider // k for wider in _WIDER)}
    for factor in sorted(f for f in factors if f >= 2 and f * k <= room):
        if problem.must_stop(fit):
            return
        start = subdivide(family, rows, ownership, factor)
        # Equal shapes first, lest a component stretch over several groups.
        like = family.tighten(fit.mixture.shared)
        rigid = problem.em(rough=True, max_iter=_RIGID_ITER).run(start, like=like)
        wide = problem.em(rough=True, max_iter=_FREE_ITER).run(rigid.statistics)
        saved = fit.terms.data - wide.terms.data
        if saved > _PROMISE * (wide.length - fit.length + saved):
            yield wide


def anneal(problem: Problem, fit: Fit) -> tuple[str, Fit] | None:
    """Soften all memberships, then harden them slowly.

    Where rows are few for the dimension, each pulls its own component's mean so
    near that EM never moves it.
    """
    family, criterion, k = problem.family, problem.criterion, len(fit)
    if k == 1 or criterion.total / k > _SCARCE * family.dimension:
        return None
    shared = family.estimate_shared(fit.statistics, family.tighten(fit.mixture.shared))
    mixture = criterion.estimate(fit.statistics, shared)
    divergences = family.divergence(mixture.components, mixture.components)
    gap = mixture.weights @ divergences @ mixture.weights
    sharpness = min(_START_GAP / max(gap, 1e-9), 1)
    statistics: Statistics = fit.statistics
    while sharpness < 1 and not problem.must_stop(fit):
        for _ in range(_STEPS_PER_STAGE):
            statistics, _ = expect(family, problem.data, mixture, sharpness)
            mixture = replace(criterion.estimate(statistics, shared), weights=np.full(k, 1 / k))
        sharpness *= _COOLING
    new = problem.em(rough=True).run(statistics, target=fit.length)
    return ("anneal", new) if problem.improves(new, fit) else None
