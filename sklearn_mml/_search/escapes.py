"""Wide steps out of the local optima that single moves leave."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._families.base import Shared, Statistics
from .._mixture.expectation import expect
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .._typing import Array
from .problem import Problem
from .starts import subdivide

# Components are also cut into about these numbers of pieces: always if they are few,
# and otherwise if the first cut was of interest.
_WIDER, _FEW = (8, 32), 4
_RIGID_ITER = 5
# A cut is pruned only if its fit repays this share of its extra cost: the first cut,
# which can fit worse by losing the shapes, and a wider one.
_PROMISE, _WIDER_PROMISE = -0.3, 0.5
# Components are apart if no more than this share of any one's rows is in doubt.
_APART = 0.15
# Cutting a single group loses about 0.17 nats per row. This loss is too small for one.
_SUSPECT_LOSS = 0.03
# Annealing is for components with fewer rows than this per dimension.
_SCARCE = 2.0
# Beyond this many such components, an over-split costs more than all the rest.
_MANY = 48
# It starts where components are this many nats apart, before they all coincide.
_START_GAP, _COOLING, _STEPS_PER_STAGE, _MAX_STAGES = 0.8, 1.25, 3, 25


def _are_apart(problem: Problem, ownership: Ownership) -> bool:
    shares, _ = ownership.memberships(problem.rows, problem.workers.map)
    weights = problem.rows.weights
    return bool(np.all(shares.power(2) @ weights >= (1 - _APART) * (shares @ weights)))


def _hides_groups(
    problem: Problem, fit: Fit, pieces: Statistics, parents: Array
) -> bool:
    """Whether any component's rows suffer less from a hard cut than a group's would."""
    family = problem.family
    loose = family.loosen(family.estimate_shared(pieces))
    count = np.bincount(parents, pieces.count)
    gains = family.log_likelihood(pieces, family.estimate(pieces, loose))
    gains -= family.log_likelihood(
        pieces, family.estimate(fit.statistics, loose)[parents]
    )
    gains += pieces.count * np.log(pieces.count / count[parents])
    # Chance gains half a nat per parameter and, among few rows, by the choice of cut.
    choice = np.maximum(2 / np.pi * np.sqrt(count * family.dimension) - count / 5, 0)
    n_cuts = np.maximum(np.bincount(parents) - 1, 0)
    excess = np.bincount(parents, gains) + _SUSPECT_LOSS * count
    return bool(
        np.any(excess > 1 + n_cuts * (problem.parameters_per_component / 2 + choice))
    )


def over_splits(problem: Problem, fit: Fit, ownership: Ownership) -> Iterator[Fit]:
    """Mixtures with many more components, all of one shape.

    Free shapes would let a component stretch over several groups again.
    """
    family, rows, k = problem.family, problem.rows, len(fit)
    rugged = problem.is_rugged(k)
    room = min(len(rows), problem.criterion.total) / max(4, 2 * family.min_membership)
    room = min(room, 4 * problem.settings.most)
    scarce = is_scarce(problem, k)
    if k > _MANY and scarce:
        return
    sizes = [2 * k, *([3 * k] if rugged else [])]
    sizes += [wider for wider in _WIDER if wider >= 2 * sizes[-1]]
    # Where components overlap, a fault may lie between them rather than in one.
    apart = not rugged and k > 1 and _are_apart(problem, ownership)
    like = family.tighten(fit.mixture.shared)
    # Components that each span a row of groups look round in their own units. Few
    # rows need those units, to see groups that the widest columns hide.
    units = fit.mixture.shared if problem.has_few_rows(k) else like
    for size in sizes:
        if size > room or problem.must_stop(fit):
            return
        pieces, parents = subdivide(family, rows, ownership, size, units)
        first = size == 2 * k
        suspect = rugged or _hides_groups(problem, fit, pieces, parents)
        if suspect or scarce or not apart:
            if is_scarce(problem, size):
                pieces = _cool(problem, pieces, like)
            wide = problem.em(rough=True, max_iter=_RIGID_ITER).run(pieces, like=like)
            saved = fit.terms.data - wide.terms.data
            promise = _PROMISE if first else _WIDER_PROMISE
            promising = saved > promise * (wide.length - fit.length + saved)
            trusted = (suspect or scarce) if first else suspect and (rugged or apart)
            if promising or trusted:
                yield wide
        if not (suspect or scarce) and k > _FEW:
            return


def is_scarce(problem: Problem, k: int) -> bool:
    """Whether each row pulls its own mean so near that EM never moves it."""
    return problem.criterion.total < _SCARCE * k * problem.family.dimension


def _cool(problem: Problem, statistics: Statistics, like: Shared) -> Statistics:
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


def anneal(problem: Problem, fit: Fit) -> tuple[str, Fit] | None:
    """Free the rows that are stuck, where they are few for the dimension."""
    if len(fit) == 1 or not is_scarce(problem, len(fit)):
        return None
    cooled = _cool(problem, fit.statistics, problem.family.tighten(fit.mixture.shared))
    new = problem.em(rough=True).run(cooled, target=fit.length)
    return ("anneal", new) if problem.improves(new, fit) else None
