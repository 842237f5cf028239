"""Algorithm 1 of Kasarapu & Allison (2015): a full EM for every move, every round."""

from __future__ import annotations

import numpy as np

from .._families.base import Statistics
from .._mixture.expectation import log_joint, normalise
from .._mixture.local import LocalEM, Neighbourhoods
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from . import moves
from .moves import Move
from .problem import Problem
from .trials import force_one, run_trials

# Iterations of a split's two-component EM, and those run from every cut.
_CHILD_ITERATIONS, _HEATS = 100, 10


def _splits(problem: Problem, fit: Fit) -> list[Statistics]:
    """Fit two children to each component's share of the rows."""
    family, mixture = problem.family, fit.mixture
    least = max(family.min_membership, family.halting_membership)
    parents = np.flatnonzero(fit.statistics.count > least)[:, None]
    if not len(parents):
        return []
    owned = Ownership(family, mixture).owned(problem.rows, parents)
    step = Neighbourhoods.within_parents(family, problem.rows, owned)
    starts = moves.divide(family, mixture, parents[:, 0], step.parts, thorough=True)
    shared, deadline = family.loosen(mixture.shared), problem.settings.deadline
    em = LocalEM(family, mixture, shared, 2, None, _CHILD_ITERATIONS, _HEATS, deadline)
    groups = [
        moves.as_moves("split", parents, *em.run(step, parents, s)) for s in starts
    ]
    best = [
        max(rivals, key=lambda move: round(move.gain, 5)) for rivals in zip(*groups)
    ]
    return [moves.apply(fit.statistics, [m]) for m in best if np.isfinite(m.gain)]


def _deletions(problem: Problem, fit: Fit) -> list[Statistics]:
    """Share each component's rows among the others, in proportion to their claims."""
    family, rows, mixture = problem.family, problem.rows, fit.mixture
    joint, starts = log_joint(family, mixture, rows), []
    for others in ~np.eye(len(fit), dtype=bool):
        memberships = joint[others]
        normalise(memberships, rows.weights)
        expectation = family.expect([rows], mixture.components[others])
        starts.append(expectation.statistics(memberships))
    return starts


def _merges(problem: Problem, fit: Fit) -> list[Statistics]:
    """Pool each component with the one nearest by KL divergence."""
    pairs = moves.merge_parents(moves.nearest(problem.family, fit.mixture))
    pooled = moves.removal_start(problem.family, fit, "merge", pairs)
    return [
        moves.apply(fit.statistics, [Move("merge", tuple(pair), pooled[[i]], 0.0)])
        for i, pair in enumerate(pairs.tolist())
    ]


def _neighbours(problem: Problem, fit: Fit, growths: set[int]) -> list[tuple[str, Fit]]:
    """The converged outcome of every move in the given directions, best first."""
    kinds = {"split": _splits} if 1 in growths else {}
    if -1 in growths and len(fit) > 1:
        kinds |= {"delete": _deletions, "merge": _merges}
    named = [(name, s) for name, starts in kinds.items() for s in starts(problem, fit)]
    starts = [start for _, start in named]
    fits = run_trials(problem, problem.em(), starts, [np.inf] * len(starts))
    outcomes = [(name, new) for (name, _), new in zip(named, fits)]
    return sorted(
        outcomes, key=lambda outcome: round(outcome[1].length - fit.length, 3)
    )


def _best_swap(
    problem: Problem, fit: Fit, outcomes: list[tuple[str, Fit]]
) -> list[tuple[str, Fit]]:
    """Follow the best move that left the bounds by each move that returns."""
    swaps = []
    for growth in (1, -1):
        if problem.settings.distance(len(fit) + growth):
            for name, away in [o for o in outcomes if len(o[1]) == len(fit) + growth][
                :1
            ]:
                for other, new in _neighbours(problem, away, {-growth}):
                    swaps.append(("+".join(sorted([name, other])), new))
    return sorted(swaps, key=lambda outcome: outcome[1].length)


def exhaustive_search(problem: Problem, fit: Fit) -> Fit:
    """Make the best of all moves, until none shortens the message."""
    fit = problem.record.accept("em", problem.em().run(fit))
    while not problem.must_stop(fit):
        outcomes = _neighbours(problem, fit, {1, -1})
        better = [outcome for outcome in outcomes if problem.improves(outcome[1], fit)]
        if not better and problem.settings.distance(len(fit)):
            fit = force_one(problem, fit)
            continue
        better = better or [
            swap
            for swap in _best_swap(problem, fit, outcomes)
            if problem.improves(swap[1], fit)
        ]
        if not better:
            for _, rival in outcomes:
                problem.record.rival(len(rival) - len(fit), rival.length - fit.length)
            break
        fit = problem.record.accept(*better[0])
    return fit
