"""The fast search: many locally scored moves a round, and wider steps when stuck."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._mixture.mixture import Fit
from . import selection
from .candidates import Memory, Scorer
from .escapes import anneal, over_splits
from .moves import Move, apply
from .problem import Problem, Record
from .trials import force_one, run_trials

# Iterations of EM after a round of growth, and after any other round.
_GROWTH_ITER, _ROUND_ITER = 4, 13
# Multiplications per iteration that the near misses may take in all, and the
# bounds on their number.
_TRIAL_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 6e6, 2, 24


def _attempt(problem: Problem, fit: Fit, steps: list[list[Move]], max_iter: int) -> Fit:
    start = apply(fit.statistics, [move for step in steps for move in step])
    em = problem.em(rough=True, max_iter=max_iter)
    return em.run(start, target=problem.target(fit, len(start)))


def _grow(problem: Problem, fit: Fit) -> Fit:
    """Split cheaply, while that pays for a good share of the components."""
    while len(fit) < problem.settings.most and not problem.must_stop(fit):
        splits = Scorer(problem, fit).splits(np.arange(len(fit)), quick=True)
        paying = [s for s in splits if problem.net_gain(s, len(fit)) > 0]
        if not (steps := selection.choose(problem, fit, paying)):
            break
        new = _attempt(problem, fit, steps, _GROWTH_ITER)
        if not problem.improves(new, fit):
            break
        fit = problem.record.accept("split", new)
        if len(steps) < len(splits) / 4:
            break
    return fit


def _descend(problem: Problem, fit: Fit, memory: Memory, *stages: tuple[str, ...]) -> Fit:
    """Make all improving moves at once, round after round, until there are none.

    A stage's kinds of move are scored only when those of earlier ones are spent.
    """
    while not problem.must_stop(fit):
        memory.follow(fit)
        steps, moves = [], []
        for names in stages:
            moves += filter(memory.is_open, memory.moves(*names))
            if steps := selection.choose(problem, fit, moves):
                break
        if not steps:
            if not problem.settings.distance(len(fit)):
                break
            fit = force_one(problem, fit)
            continue
        # Moves that were scored apart can clash, so a failed set is cut down.
        while not problem.improves(new := _attempt(problem, fit, steps, _ROUND_ITER), fit):
            if len(steps) == 1:
                for move in steps[0]:
                    memory.refute(move)
                break
            steps = steps[: -(-len(steps) // 3)]
        else:
            fit = problem.record.accept(selection.describe(steps), new)
    return fit


def _near_misses(problem: Problem, fit: Fit, memory: Memory) -> tuple[str, Fit] | None:
    """Give the best rejected moves an EM over all components.

    Frozen neighbours and a frozen prior make a local score too low, above all where
    groups overlap or are few.
    """
    k, distance = len(fit), problem.settings.distance
    ranked = problem.ranked(memory.moves("split", "merge", "delete"), k)
    splits = [[move] for move in ranked if move.growth > 0]
    removals = [[move] for move in ranked if move.growth < 0]
    steps = splits[:1] + removals[:1]
    if distance(k + 1) or distance(k - 1):
        steps += list(selection.swaps(ranked, set()))[:3]
    size = len(problem.rows) * k * (problem.family.row_work + 50)
    n_trials = int(np.clip(_TRIAL_WORK / size, _FEWEST_TRIALS, _MOST_TRIALS))
    stake = fit.terms.parameters / k
    steps += [
        [move]
        for move in ranked
        if not any(move is step[0] for step in steps)
        and not distance(k + move.growth)
        and memory.is_open(move)
        and problem.net_gain(move, k) > -stake
    ][: n_trials - _FEWEST_TRIALS]

    starts = [apply(fit.statistics, step) for step in steps]
    targets = [fit.length] * len(starts)
    outcomes = list(zip(steps, run_trials(problem, problem.em(rough=True), starts, targets)))
    better = [(step, new) for step, new in outcomes if problem.improves(new, fit)]
    for step, new in outcomes:
        problem.record.rival(len(new) - k, new.length - fit.length)
        if len(step) == 1 and not problem.improves(new, fit):
            memory.refute(step[0])
    if not better:
        return None
    step, new = min(better, key=lambda outcome: round(outcome[1].length - fit.length, 3))
    return selection.describe([step]), new


def _look_ahead(problem: Problem, fit: Fit) -> tuple[str, Fit] | None:
    """Over-split, then prune. This crosses valleys that no single split does."""
    aside = replace(problem, record=Record(report=lambda move, fit: None))
    # A component that saves less than a move must is not worth keeping.
    aside = aside.with_toll(problem.threshold(fit))
    for wide in over_splits(aside, aside.em().score(fit.mixture)):
        pruned = _descend(aside, wide, Memory(aside, wide), ("merge",), ("delete",))
        new = problem.em(rough=True).run(pruned.statistics, target=fit.length)
        if problem.improves(new, fit):
            return "over-split", new
    return None


def fast_search(problem: Problem, fit: Fit) -> Fit:
    """Search until no move, near miss or wider step shortens the message."""
    record = problem.record
    fit = _grow(problem, fit)
    memory = Memory(problem, fit)
    looked_at = annealed = np.inf
    while True:
        fit = _descend(problem, fit, memory, ("split", "merge"), ("delete",))
        if problem.must_stop(fit):
            return fit
        rough = problem.em(rough=True)
        fit = record.accept("em", rough.run(fit))
        memory.follow(fit)
        open_moves = list(filter(memory.is_open, memory.moves("split", "merge", "delete")))
        if selection.choose(problem, fit, open_moves):
            continue
        found = None
        # The wide steps are costly, and are tried again only after real progress.
        progress = fit.terms.parameters / len(fit)
        if fit.length < annealed - progress:
            found, annealed = anneal(problem, fit), fit.length
        if not found and fit.length < looked_at - progress:
            found, looked_at = _look_ahead(problem, fit), fit.length
        if not found:
            fit = record.accept("em", problem.em().run(fit))
            memory.follow(fit)
            found = _near_misses(problem, fit, memory)
        if not found:
            return fit
        fit = record.accept(*found)
