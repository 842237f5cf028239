"""The fast search: many locally scored moves a round, and wider steps when stuck."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._mixture.mixture import Fit
from . import selection
from .candidates import Memory, Scorer
from .escapes import anneal, over_splits
from .moves import Move, apply
from .problem import Problem, Record
from .trials import force_one, run_trials

_Stages = list[tuple[str, ...]]
_ALL_MOVES: _Stages = [("split", "merge"), ("delete",)]
_PRUNING: _Stages = [("merge",), ("delete",)]
# Iterations of EM after a round of growth or pruning, and after any other round.
_QUICK_ITER, _ROUND_ITER = 2, 9
# Multiplications per iteration that the near misses may take in all, and the
# bounds on their number.
_TRIAL_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 4e6, 2, 24
# The search goes on if tight convergence saves more than these nats.
_SETTLED = 1.0
_FEW = 3
# A near miss loses less than this share of a component's cost.
_STAKES = 0.7


def _stake(fit: Fit) -> float:
    """What a component costs, on average."""
    return fit.terms.parameters / len(fit)


def _attempt(problem: Problem, fit: Fit, steps: list[list[Move]], max_iter: int) -> Fit:
    start = apply(fit.statistics, [move for step in steps for move in step])
    em = problem.em(rough=True, max_iter=max_iter)
    return em.run(start, like=problem.like, target=problem.target(fit, len(start)))


def _grow(problem: Problem, fit: Fit, memory: Memory) -> Fit:
    """Split cheaply, while that pays for a good share of the components."""

    def paying(splits: list[Move]) -> list[list[Move]]:
        gaining = [split for split in splits if problem.net_gain(split, len(fit)) > 0]
        return selection.choose(problem, fit, gaining)

    while len(fit) < problem.settings.most and not problem.must_stop(fit):
        k = len(fit)
        steps = paying(Scorer(problem, fit).splits(np.arange(k), quick=True))
        if not steps and k <= _FEW:  # The first cuts are the least obvious.
            memory.follow(fit)
            steps = paying(memory.moves("split"))
        if not steps:
            break
        new = _attempt(problem, fit, steps, _QUICK_ITER)
        if not problem.improves(new, fit):
            break
        fit = problem.record.accept("split", new)
        if len(steps) < k / 4:
            break
    return fit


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
        while not problem.improves(new := _attempt(problem, fit, steps, max_iter), fit):
            if len(steps) == 1:
                memory.refuted.update(steps[0])
                break
            steps = steps[: -(-len(steps) // 3)]
        else:
            fit = problem.record.accept(selection.describe(steps), new)
    return fit


def _near_misses(problem: Problem, fit: Fit, memory: Memory) -> tuple[str, Fit]:
    """Give the best rejected moves an EM over all components.

    Frozen neighbours and a frozen prior make a local score too low, above all where
    groups overlap or are few. If none succeeds, the move returned is "em".
    """
    k, distance = len(fit), problem.settings.distance
    ranked = problem.ranked(memory.moves("split", "merge", "delete"), k)
    splits = [[move] for move in ranked if move.growth > 0]
    removals = [[move] for move in ranked if move.growth < 0]
    # A split that peels off a few rows loses least, but an even one can gain most.
    even = [step for step in splits if step[0].is_even]
    steps = (
        splits[:1] + removals[:1] + [step for step in even[:1] if step is not splits[0]]
    )
    if distance(k + 1) or distance(k - 1):
        steps += list(selection.swaps(ranked, set()))[:3]
    n_trials = int(np.clip(_TRIAL_WORK / problem.work(k), _FEWEST_TRIALS, _MOST_TRIALS))
    stake = np.inf if problem.is_rugged(k) else _STAKES * _stake(fit)
    steps += [
        [move]
        for move in ranked
        if not any(move is step[0] for step in steps)
        and not distance(k + move.growth)
        and move not in memory.refuted
        and problem.net_gain(move, k) > -stake
    ][: n_trials - _FEWEST_TRIALS]

    # Each is measured against what EM alone would make of the same time.
    starts = [apply(fit.statistics, step) for step in [[], *steps]]
    targets = [fit.length] * len(starts)
    plain, *trials = run_trials(problem, problem.em(rough=True), starts, targets)
    if len(plain) == k and plain.length < fit.length:
        fit = plain
    better = []
    for step, new in zip(steps, trials):
        problem.record.rival(len(new) - k, new.length - fit.length)
        if problem.improves(new, fit):
            better.append((step, new))
        elif len(step) == 1:
            memory.refuted.add(step[0])
    if not better:
        return "em", fit
    step, new = min(
        better, key=lambda outcome: round(outcome[1].length - fit.length, 3)
    )
    return selection.describe([step]), new


def _prune(problem: Problem, fit: Fit) -> Fit:
    return _descend(problem, fit, Memory(problem, fit), _PRUNING, _QUICK_ITER)


def _prunings(problem: Problem, wide: Fit, k: int) -> Iterator[Fit]:
    """An over-split and, where optima abound, the same pruned with its shapes equal."""
    yield wide
    if problem.is_rugged(k):
        yield _prune(replace(problem, like=wide.mixture.shared), wide)


def _look_ahead(problem: Problem, fit: Fit) -> tuple[str, Fit] | None:
    """Over-split, then prune. This crosses valleys that no single split does."""
    aside = replace(problem, record=Record(report=lambda move, fit: None))
    # A component that saves less than a move must is not worth keeping.
    aside = aside.with_toll(problem.threshold(fit, -1))
    here, rugged = aside.em().score(fit.mixture), problem.is_rugged(len(fit))
    for wide in over_splits(aside, here):
        for start in _prunings(aside, wide, len(fit)):
            new = _prune(aside, aside.em().step(start.statistics))
            # A mixture that ends just short may have the better moves left.
            behind = new.length - here.length
            moved = len(new) != len(fit) or behind > _SETTLED * len(fit) / 4
            if moved and behind > 0 and (rugged or behind < 2 * _stake(fit)):
                new = _descend(aside, new, Memory(aside, new), _ALL_MOVES, _ROUND_ITER)
            new = problem.em(rough=True).run(new.statistics, target=fit.length)
            if problem.improves(new, fit):
                return "over-split", new
    return None


def fast_search(problem: Problem, fit: Fit) -> Fit:
    """Search until no move, near miss or wider step shortens the message."""
    record, settled = problem.record, max(_SETTLED, problem.slack)
    memory = Memory(problem, fit)
    fit = _grow(problem, fit, memory)
    if problem.settings.hasty and len(fit) < problem.settings.fewest:
        fit = _descend(problem, fit, memory, [("split",)], _QUICK_ITER)
    if found := anneal(problem, fit):
        fit = record.accept(*found)
    if problem.settings.hasty and not problem.settings.distance(len(fit)):
        return fit
    looked_at, annealed = np.inf, fit.length
    while True:
        fit = _descend(problem, fit, memory, _ALL_MOVES, _ROUND_ITER)
        if problem.must_stop(fit):
            return fit
        fit = record.accept("em", problem.em(rough=True).run(fit))
        # The wide steps are costly, and are tried again only after real progress.
        k, found = len(fit), None
        progress = settled if problem.is_rugged(k) else _stake(fit) + 5 * settled
        if fit.length < annealed - progress:
            found, annealed = anneal(problem, fit), fit.length
        if not found and fit.length < looked_at - progress:
            found, looked_at = _look_ahead(problem, fit), fit.length
        if not found:
            memory.follow(fit)
            found = _near_misses(problem, fit, memory)
        fit = record.accept(*found)
        if found[0] == "em":
            # A rough EM can leave a component that a tight one shows to be spare.
            before, fit = fit, record.accept("em", problem.em().run(fit))
            if fit.length > before.length - settled or not fit.converged:
                return fit
