"""Split off groups that have too few rows for EM to draw them apart."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._families.base import Shared, Statistics
from .._families.crowding import knot
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .._typing import Array
from .moves import Move, apply, hard_lengths
from .problem import Problem
from .reassign import HARD, left_out, part_in_two
from .starts import Cloud, clouds
from .trials import adopt_each, challenge

# The log odds at which a knot in a large component is more than chance.
_SURPRISING = 3.0
# A lone row is left to the ordinary splits.
_FEWEST_ROWS = 1.5
# So many splits are tried although they seem to lose, if by less than these nats.
_N_DOUBTFUL, _DOUBT = 2, 25.0


def _starts(problem: Problem, fit: Fit, cloud: Cloud) -> list[Array]:
    """Masks that mark a knot and, in a small component, its ordinary cuts."""
    (j, rows, points, share), mixture, masks = cloud, fit.mixture, []
    rows_per_parameter = fit.statistics.count[j] / problem.parameters_per_component
    if rows_per_parameter < 1:
        groups = problem.family.cuts(rows, mixture.components[[j]], mixture.shared)
        masks = [mask for group in groups for mask in group]
    own = np.flatnonzero(share > 0.5)
    inside, odds = knot(points[own])
    if rows_per_parameter < 2 or odds > _SURPRISING:
        masks.append(np.isin(np.arange(len(rows)), own[inside]))
    return [mask for mask in masks if mask.any()]


def _lengths(problem: Problem, statistics: Statistics, shared: Shared) -> Array:
    weights = (statistics.count + 0.5) / problem.criterion.total
    components = problem.family.estimate(statistics, shared)
    return hard_lengths(problem.family, statistics, components, weights)


def _whole_length(problem: Problem, statistics: Statistics, like: Shared) -> float:
    shared = problem.family.estimate_shared(statistics, like)
    return shared.cost + _lengths(problem, statistics, shared).sum()


def _splits(problem: Problem, fit: Fit, ownership: Ownership) -> Iterator[Move]:
    """Each component's best split, scored as if memberships were certain."""
    family, shared = problem.family, fit.mixture.shared
    fewest = max(_FEWEST_ROWS, family.halting_membership)
    before = _lengths(problem, fit.statistics, shared)
    whole = _whole_length(problem, fit.statistics, shared)
    for cloud in clouds(family, problem.rows, ownership, shared):
        j = cloud.component
        if fit.statistics.count[j] < 2 * fewest or problem.must_stop(fit):
            continue
        if not (masks := _starts(problem, fit, cloud)):
            continue
        parent = fit.mixture.components[[j]]
        children = part_in_two(family, cloud.rows, parent, shared, masks)
        gains = before[j] - _lengths(problem, children, shared).reshape(-1, 2).sum(1)
        gains[children.count.reshape(-1, 2).min(axis=1) < fewest] = -np.inf
        # Starts that have met differ only by rounding, which must not choose.
        best = int(np.argmax(gains >= gains.max() - 1e-6))
        move = Move("split", (j,), children[[2 * best, 2 * best + 1]], gains[best])
        if problem.net_gain(move, len(fit)) > -fit.stake:
            # Small components sway the shared parameters, which can decide the matter.
            after = _whole_length(problem, apply(fit.statistics, [move]), shared)
            yield Move("split", (j,), move.children, whole - after)


def split_small(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Make the splits that pay once no row has a say in its own side."""
    k = len(fit)
    # In the plane, groups that matter have rows enough, and show as bumps.
    if problem.family.dimension <= 2 or sparse.issparse(problem.rows.points):
        return None
    if problem.settings.distance(k + 1):
        return None
    ranked = problem.ranked(_splits(problem, fit, ownership), k)
    near = [
        move
        for move in ranked
        if problem.net_gain(move, k) > -min(fit.stake / 2, _DOUBT)
    ]
    n_gaining = sum(problem.net_gain(move, k) > 0 for move in near)
    found = adopt_each(problem, fit, near[: max(n_gaining, _N_DOUBTFUL)])
    if found or not near:
        return found
    # The new component may need rows that others hold on to.
    wider = problem.em().step(apply(fit.statistics, near[:1]), fit.mixture.shared)
    return challenge(problem, fit, left_out(problem, wider, HARD))
