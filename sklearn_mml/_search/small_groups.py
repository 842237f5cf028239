"""Split off groups that have too few rows for EM to draw them apart."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._families.base import Shared, Statistics
from .._families.crowding import knot
from .._mixture.mixture import Fit
from .._typing import Array
from .candidates import Memory
from .moves import Move, apply, hard_lengths
from .problem import Problem
from .reassign import HARD, left_out, part_in_two
from .starts import Cloud, clouds
from .trials import adopt_each, challenge

# The log odds at which a knot in a large component is more than chance.
_SURPRISING = 3.0
# A lone row is left to the ordinary splits.
_FEWEST_ROWS = 1.5
# The splits that are tried although they seem to lose.
_N_DOUBTFUL = 2


def _starts(problem: Problem, fit: Fit, cloud: Cloud) -> list[Array]:
    """Masks that mark a knot and, in a small component, its ordinary cuts."""
    j, rows, points, share = cloud
    small = fit.statistics.count[j] < 2 * problem.parameters_per_component
    masks, sure = [], share > 0.5
    if small:
        groups = problem.family.cuts(
            rows, fit.mixture.components[[j]], fit.mixture.shared
        )
        masks = [mask for group in groups for mask in group]
    inside, odds = knot(points[sure])
    if small or odds > _SURPRISING:
        sure[sure] = inside
        masks.append(sure)
    return [mask for mask in masks if mask.any()]


def _lengths(problem: Problem, statistics: Statistics, shared: Shared) -> Array:
    weights = (statistics.count + 0.5) / problem.criterion.total
    components = problem.family.estimate(statistics, shared)
    return hard_lengths(problem.family, statistics, components, weights)


def _whole_length(problem: Problem, statistics: Statistics, like: Shared) -> float:
    shared = problem.family.estimate_shared(statistics, like)
    return shared.cost + _lengths(problem, statistics, shared).sum()


def _splits(problem: Problem, fit: Fit, memory: Memory) -> Iterator[Move]:
    """Each component's best split, scored as if memberships were certain."""
    family, (components, shared) = (
        problem.family,
        (fit.mixture.components, fit.mixture.shared),
    )
    fewest = max(_FEWEST_ROWS, family.halting_membership)
    before = _lengths(problem, fit.statistics, shared)
    whole = _whole_length(problem, fit.statistics, shared)
    for cloud in clouds(family, problem.rows, memory.scorer.ownership, shared):
        j = cloud.component
        if fit.statistics.count[j] < 2 * fewest or problem.must_stop(fit):
            continue
        if not (masks := _starts(problem, fit, cloud)):
            continue
        children = part_in_two(family, cloud.rows, components[[j]], shared, masks)
        gains = before[j] - _lengths(problem, children, shared).reshape(-1, 2).sum(1)
        gains[children.count.reshape(-1, 2).min(axis=1) < fewest] = -np.inf
        # Starts that have met differ only by rounding, which must not choose.
        best = int(np.argmax(gains >= gains.max() - 1e-6))
        move = Move("split", (j,), children[[2 * best, 2 * best + 1]], gains[best])
        if problem.net_gain(move, len(fit)) > -fit.stake:
            # Small components sway the shared parameters, which can decide the matter.
            after = _whole_length(problem, apply(fit.statistics, [move]), shared)
            yield Move("split", (j,), move.children, whole - after)


def split_small(problem: Problem, fit: Fit, memory: Memory) -> Fit | None:
    """Make the splits that pay once no row has a say in its own side."""
    k = len(fit)
    # In the plane, groups that matter have rows enough, and show as bumps.
    if problem.family.dimension <= 2 or sparse.issparse(problem.rows.points):
        return None
    if problem.settings.distance(k + 1):
        return None
    memory.follow(fit)
    ranked = problem.ranked(_splits(problem, fit, memory), k)
    near = [move for move in ranked if problem.net_gain(move, k) > -fit.stake / 2]
    n_gaining = sum(problem.net_gain(move, k) > 0 for move in near)
    found = adopt_each(problem, fit, near[: max(n_gaining, _N_DOUBTFUL)])
    if found or not near:
        return found
    # The new component may need rows that others hold on to.
    wider = problem.em().step(apply(fit.statistics, near[:1]), fit.mixture.shared)
    return challenge(problem, fit, left_out(problem, wider, HARD))
