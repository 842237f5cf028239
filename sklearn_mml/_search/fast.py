"""The fast search: many locally scored moves a round, and wider steps when stuck."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._mixture.mixture import Fit
from . import selection
from .candidates import Memory
from .escapes import anneal, is_scarce, over_splits
from .growth import grow
from .near_misses import try_near_misses
from .problem import Problem, Record
from .reassign import cross_validated, holds_on, reassign
from .starts import subdivide
from .trials import QUICK_ITER, ROUND_ITER, attempt, force_one

_Stages = list[tuple[str, ...]]
_ALL_MOVES: _Stages = [("split", "merge"), ("delete",)]
_PRUNING: _Stages = [("merge",), ("delete",)]
# The search goes on if tight convergence saves more than these nats.
_SETTLED = 1.0
# Lengths within these nats of each other are the same.
_ROUNDING = 1e-4
# So few components are soon mended by single moves.
_FEW = 4
_RESPLIT_ROUNDS = 4


def _descend(
    problem: Problem, fit: Fit, memory: Memory, stages: _Stages, max_iter: int
) -> Fit:
    """Make all improving moves at once, round after round, until there are none.

    A stage's kinds of move are scored only when those of earlier ones are spent.
    """
    while not problem.must_stop(fit):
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
                break
            steps = steps[: -(-len(steps) // 3)]
        else:
            fit = problem.record.accept(selection.describe(steps), new)
    return fit


def _prune(problem: Problem, fit: Fit) -> Fit:
    return _descend(problem, fit, Memory(problem, fit), _PRUNING, QUICK_ITER)


def _prunings(problem: Problem, wide: Fit, k: int) -> Iterator[Fit]:
    """An over-split and, where optima abound, the same pruned with its shapes equal."""
    yield wide
    if problem.is_rugged(k):
        yield _prune(replace(problem, like=wide.mixture.shared), wide)


def _aside(problem: Problem, fit: Fit) -> Problem:
    """The problem off the record, keeping no component that saves less than a move."""
    quiet = replace(problem, record=Record(report=lambda move, fit: None))
    return quiet.with_toll(problem.threshold(fit, -1))


def _look_ahead(problem: Problem, fit: Fit, memory: Memory) -> tuple[str, Fit] | None:
    """Over-split, then prune. This crosses valleys that no single split does."""
    memory.follow(fit)
    aside = _aside(problem, fit)
    here, rugged = aside.criterion.restate(fit), problem.is_rugged(len(fit))
    for wide in over_splits(aside, here, memory.scorer.ownership):
        for start in _prunings(aside, wide, len(fit)):
            new = _prune(aside, aside.em().step(start.statistics))
            # A mixture that ends just short may have the better moves left.
            behind = new.length - here.length
            moved = len(new) != len(fit) or behind > _SETTLED * len(fit) / 4
            if moved and behind > 0 and (rugged or behind < 2 * fit.stake):
                new = _descend(aside, new, Memory(aside, new), _ALL_MOVES, ROUND_ITER)
            new = problem.em(rough=True).run(new.statistics, target=fit.length)
            if problem.improves(new, fit):
                return "over-split", new
    return None


def _resplit(problem: Problem, fit: Fit, memory: Memory) -> tuple[str, Fit] | None:
    """Over-split with free shapes, and reassign the rows before and after pruning.

    This parts small groups that a cut would only nearly separate.
    """
    k = len(fit)
    if problem.must_stop(fit) or not holds_on(problem, fit):
        return None
    if problem.is_rugged(k) or is_scarce(problem, k):  # The other wide steps suffice.
        return None
    aside, shared = _aside(problem, fit), fit.mixture.shared
    memory.follow(fit)
    pieces, _ = subdivide(
        problem.family, problem.rows, memory.scorer.ownership, k, shared
    )
    em = aside.em()
    wide = em.step(em.without_starved(pieces), shared)
    wide = em.step(em.without_starved(cross_validated(aside, wide, _RESPLIT_ROUNDS)))
    start = cross_validated(aside, _prune(aside, wide))
    new = problem.em(rough=True).run(start, target=fit.length)
    return ("over-split", new) if problem.improves(new, fit) else None


def hasty_search(problem: Problem, fit: Fit) -> Fit:
    """Stop at the first annealed mixture of an allowed size."""
    memory = Memory(problem, fit)
    fit = grow(problem, fit, memory)
    if len(fit) < problem.settings.fewest:
        fit = _descend(problem, fit, memory, [("split",)], QUICK_ITER)
    if found := anneal(problem, fit):
        fit = problem.record.accept(*found)
    return fast_search(problem, fit) if problem.settings.distance(len(fit)) else fit


def _first_draft(problem: Problem, fit: Fit, memory: Memory) -> Fit:
    """Get near enough to the answer that thorough scores will stay true."""
    record = problem.record
    fit = grow(problem, fit, memory)
    if found := anneal(problem, fit):
        fit = record.accept(*found)
    if problem.settings.distance(len(fit)):
        return fit
    # Growth overshoots, and merges cost far less to score than splits.
    fit = _descend(problem, fit, memory, [("merge",)], QUICK_ITER)
    return record.accept("em", problem.em(rough=True).run(fit))


def fast_search(problem: Problem, fit: Fit) -> Fit:
    """Search until no move, near miss or wider step shortens the message."""
    record, settled = problem.record, max(_SETTLED, problem.slack)
    memory = Memory(problem, fit)
    fit = _first_draft(problem, fit, memory)
    reached, looked_at, annealed = np.inf, np.inf, fit.length
    # A draft that stalled among many groups is mended at once, or in many rounds.
    k = len(fit)
    if k > _FEW and not (problem.has_few_rows(k) or problem.settings.distance(k)):
        if found := _look_ahead(problem, fit, memory):
            fit = record.accept(*found)
        looked_at = fit.length
    while True:
        fit = _descend(problem, fit, memory, _ALL_MOVES, ROUND_ITER)
        if problem.must_stop(fit):
            return fit
        fit = record.accept("em", problem.em(rough=True).run(fit))
        if fit.length > reached - _ROUNDING:  # EM starved what the moves had added.
            return fit
        # The wide steps are costly, and are tried again only after real progress.
        reached, found = fit.length, None
        progress = settled if problem.is_rugged(len(fit)) else fit.stake + 5 * settled
        if fit.length < annealed - progress:
            found, annealed = anneal(problem, fit), fit.length
        if not found and fit.length < looked_at - progress:
            found, looked_at = _look_ahead(problem, fit, memory), fit.length
        found = found or try_near_misses(problem, fit, memory)
        fit = record.accept(*found)
        if found[0] != "em":
            continue
        if found := reassign(problem, fit) or _resplit(problem, fit, memory):
            fit = record.accept(*found)
            continue
        # A rough EM can leave a component that a tight one shows to be spare.
        before, fit = fit, record.accept("em", problem.em().run(fit))
        if fit.length > before.length - settled or not fit.converged:
            return fit
