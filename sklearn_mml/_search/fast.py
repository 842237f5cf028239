"""The fast search: many locally scored moves a round, and wider steps when stuck."""

from __future__ import annotations

import numpy as np

from .._mixture.mixture import Fit
from .annealing import anneal
from .candidates import Memory
from .descent import ALL_MOVES, descend
from .growth import grow
from .look_ahead import look_ahead, resplit, slice_up
from .near_misses import try_near_misses
from .problem import Problem
from .reassign import reassign
from .small_groups import split_small
from .strays import gather_strays
from .trials import QUICK_ITER, ROUND_ITER

# The search goes on if a step saves more than these nats.
_SETTLED = 1.0
# Lengths within these nats of each other are the same.
_ROUNDING = 1e-4
# So few components are soon mended by single moves.
_FEW = 4


def _annealed(problem: Problem, fit: Fit) -> Fit:
    found = anneal(problem, fit)
    return problem.record.accept("anneal", found) if found else fit


def hasty_search(problem: Problem, fit: Fit) -> Fit:
    """Stop at the first annealed mixture of an allowed size."""
    memory = Memory(problem, fit)
    fit = grow(problem, fit, memory)
    if len(fit) < problem.settings.fewest:
        fit = descend(problem, fit, memory, [("split",)], QUICK_ITER)
    fit = _annealed(problem, fit)
    return fast_search(problem, fit) if problem.settings.distance(len(fit)) else fit


def _first_draft(problem: Problem, fit: Fit, memory: Memory) -> Fit:
    """Get near enough to the answer that thorough scores will stay true."""
    fit = _annealed(problem, grow(problem, fit, memory))
    if problem.settings.distance(len(fit)):
        return fit
    # Growth overshoots, and merges cost far less to score than splits.
    fit = descend(problem, fit, memory, [("merge",)], QUICK_ITER)
    return problem.record.accept("em", problem.em(rough=True).run(fit))


def _last_resorts(
    problem: Problem, fit: Fit, memory: Memory, goal: float, troubled: bool
) -> Fit:
    """Take the steps for small or many groups, until the length is below `goal`.

    The last is costly, and seldom helps a search that needed none of the others.
    """
    steps = [
        ("over-split", slice_up),
        ("reassign", reassign),
        ("split", gather_strays),
        ("split", split_small),
    ]
    if troubled:
        steps.append(("over-split", resplit))
    for move, step in steps:
        if problem.must_stop(fit) or fit.length < goal:
            break
        memory.follow(fit)
        if found := step(problem, fit, memory.scorer.ownership):
            fit = problem.record.accept(move, found)
    return fit


def fast_search(problem: Problem, fit: Fit) -> Fit:
    """Search until no move, near miss or wider step shortens the message."""
    record, settled = problem.record, max(_SETTLED, problem.slack)
    memory = Memory(problem, fit)
    fit = _first_draft(problem, fit, memory)
    troubled = False
    reached, looked_at, annealed = np.inf, np.inf, fit.length
    # A draft that stalled among many groups is mended at once, or in many rounds.
    k = len(fit)
    if k > _FEW and not (problem.has_few_rows(k) or problem.settings.distance(k)):
        if found := look_ahead(problem, fit, memory):
            fit = record.accept("over-split", found)
        looked_at = fit.length
    while True:
        fit = descend(problem, fit, memory, ALL_MOVES, ROUND_ITER)
        if problem.must_stop(fit):
            return fit
        fit = record.accept("em", problem.em(rough=True).run(fit))
        if fit.length > reached - _ROUNDING:  # EM starved what the moves had added.
            return fit
        # The wide steps are costly, and are tried again only after real progress.
        reached, found = fit.length, None
        progress = settled if problem.is_rugged(len(fit)) else fit.stake + 5 * settled
        if fit.length < annealed - progress:
            move, found, annealed = "anneal", anneal(problem, fit), fit.length
        if not found and fit.length < looked_at - progress:
            move, found = "over-split", look_ahead(problem, fit, memory)
            looked_at = fit.length
        if not found:
            move, found = try_near_misses(problem, fit, memory)
        fit = record.accept(move, found)
        if move != "em":
            continue
        k, goal = len(fit), fit.length - settled
        fit = _last_resorts(problem, fit, memory, goal, troubled)
        if len(fit) != k or fit.length < goal:
            troubled = True
            continue
        # A rough EM can leave a component that a tight one shows to be spare.
        before, fit = fit, record.accept("em", problem.em().run(fit))
        if fit.length > before.length - settled or not fit.converged:
            return fit
