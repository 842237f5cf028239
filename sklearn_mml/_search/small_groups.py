"""Split off groups that have too few rows for EM to draw them apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from .._families.base import Shared, Statistics, concatenate
from .._families.crowding import knot
from .._mixture.local import best_start
from .._mixture.mixture import Fit, Mixture
from .._mixture.ownership import Ownership
from .._typing import Array
from .moves import Move, apply, hard_lengths
from .problem import Problem
from .reassign import HARD, fair_scores, left_out, says_of
from .starts import Cloud, clouds
from .trials import adopt_each, challenge

# The log odds at which a knot in a large component is more than chance.
_SURPRISING = 3.0
# A lone row is left to the ordinary splits.
_FEWEST_ROWS = 1.5
# So many splits are tried although they seem to lose, if by less than these nats.
_N_DOUBTFUL, _DOUBT = 2, 25.0
# The sharpness of the memberships while the sides of a cut settle.
_ROUNDS = (1.0, 1.0, 1.0, 1.0, 2.0, 5.0, 20.0)
# Components share their M-steps up to this many parameters.
_BATCH_PARAMETERS = 5000
# The cuts of a wider component would take too much time and memory.
_MOST_COLUMNS, _MOST_PARAMETERS = 512, 20_000

#: The rows of a component, and the masks that cut them.
_Cut: TypeAlias = tuple[Cloud, list[Array]]


def is_in_reach(problem: Problem, k: int) -> bool:
    """Whether a further small component is allowed, and worth looking for."""
    d = problem.family.dimension
    too_wide = d > _MOST_COLUMNS or problem.parameters_per_component > _MOST_PARAMETERS
    # In the plane, groups that matter have rows enough, and show as bumps.
    return not (d <= 2 or too_wide or problem.settings.distance(k + 1))


def _fewest(problem: Problem) -> float:
    return max(_FEWEST_ROWS, problem.family.halting_membership)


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


def _part(problem: Problem, mixture: Mixture, cuts: Sequence[_Cut]) -> Statistics:
    """Reassign rows between the two sides of every mask. Children come in pairs."""
    family, shared = problem.family, mixture.shared
    seconds = [np.array(masks, dtype=float) for _, masks in cuts]
    bounds = 2 * np.cumsum([0, *map(len, seconds)])
    own = [slice(*pair) for pair in pairwise(bounds)]
    parents = np.repeat([cloud.component for cloud, _ in cuts], np.diff(bounds))
    children, parts = mixture.components[parents], [cloud.rows for cloud, _ in cuts]
    for sharpness in (*_ROUNDS, None):
        sides = [
            np.stack([1 - second, second], axis=1).reshape(-1, len(rows)) * rows.weights
            for rows, second in zip(parts, seconds)
        ]
        each = [
            family.expect([rows], children[at]).statistics(side)
            for rows, at, side in zip(parts, own, sides)
        ]
        if sharpness is None:
            break
        children = family.estimate(concatenate(each), shared)
        for i, rows in enumerate(parts):
            says = says_of(rows, sides[i])
            scores = fair_scores(family, rows, says, each[i], children[own[i]], shared)
            seconds[i] = expit(sharpness * (scores[1::2] - scores[::2]))
    return concatenate(each)


def _best_splits(problem: Problem, fit: Fit, cuts: Sequence[_Cut]) -> Iterator[Move]:
    """Each component's best split, scored as if memberships were certain."""
    shared, children = fit.mixture.shared, _part(problem, fit.mixture, cuts)
    parents = [cloud.component for cloud, _ in cuts]
    before = _lengths(problem, fit.statistics[parents], shared)
    after = _lengths(problem, children, shared).reshape(-1, 2).sum(axis=1)
    after[children.count.reshape(-1, 2).min(axis=1) < _fewest(problem)] = np.inf
    first = 0
    for j, length, (_, masks) in zip(parents, before, cuts):
        best = first + int(best_start(-after[first : first + len(masks)]))
        yield Move(
            "split", (j,), children[[2 * best, 2 * best + 1]], length - after[best]
        )
        first += len(masks)


def _candidates(problem: Problem, fit: Fit, ownership: Ownership) -> Iterator[Move]:
    shared, count = fit.mixture.shared, fit.statistics.count
    cuts = [
        (cloud, masks)
        for cloud in clouds(problem.family, problem.rows, ownership, shared)
        if count[cloud.component] >= 2 * _fewest(problem)
        and (masks := _starts(problem, fit, cloud))
    ]
    size = max(_BATCH_PARAMETERS // problem.parameters_per_component, 1)
    whole = _whole_length(problem, fit.statistics, shared)
    for start in range(0, len(cuts), size):
        if problem.must_stop(fit):
            return
        for move in _best_splits(problem, fit, cuts[start : start + size]):
            # Small components sway the shared parameters, which can decide the matter.
            if shared.cost and problem.net_gain(move, len(fit)) > -fit.stake:
                after = _whole_length(problem, apply(fit.statistics, [move]), shared)
                move = replace(move, gain=whole - after)
            yield move


def split_small(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Make the splits that pay once no row has a say in its own side."""
    if not is_in_reach(problem, k := len(fit)):
        return None
    ranked = problem.ranked(_candidates(problem, fit, ownership), k)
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
