"""Rounds of locally scored moves, each checked by EM over all components."""

from __future__ import annotations

from .._mixture.mixture import Fit
from . import selection
from .candidates import Memory
from .problem import Problem
from .trials import QUICK_ITER, attempt, force_one

Stages = list[tuple[str, ...]]
ALL_MOVES: Stages = [("split", "merge"), ("delete",)]
_PRUNING: Stages = [("merge",), ("delete",)]
# Where a bound forces spare components on the data, any two can be paired into a swap
# that seems to gain. A descent ends once this many have not.
_PATIENCE = 8


def descend(
    problem: Problem, fit: Fit, memory: Memory, stages: Stages, max_iter: int
) -> Fit:
    """Make all improving moves at once, round after round, until there are none.

    A stage's kinds of move are scored only when those of earlier ones are spent.
    """
    n_refuted = 0
    while not problem.must_stop(fit):
        if n_refuted >= _PATIENCE and not problem.settings.distance(len(fit)):
            break
        memory.follow(fit)
        steps, moves = [], []
        for names in stages:
            moves += memory.open_moves(*names)
            if steps := selection.choose(problem, fit, moves):
                break
        if not steps:
            if not problem.settings.distance(len(fit)):
                break
            fit = force_one(problem, fit)
            continue
        # Moves that were scored apart can clash, so a failed set is cut down.
        while not problem.improves(new := attempt(problem, fit, steps, max_iter), fit):
            if len(steps) == 1:
                memory.refuted.update(steps[0])
                n_refuted += len(steps[0]) > 1
                break
            steps = steps[: -(-len(steps) // 3)]
        else:
            fit = problem.record.accept(selection.describe(steps), new)
    return fit


def prune(problem: Problem, fit: Fit) -> Fit:
    """Descend by removals alone."""
    return descend(problem, fit, Memory(problem, fit), _PRUNING, QUICK_ITER)
