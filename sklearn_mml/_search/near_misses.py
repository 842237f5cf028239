"""Give the best rejected moves an EM over all components.

Frozen neighbours and a frozen prior make a local score too low, above all where
groups overlap or are few.
"""

from __future__ import annotations

import numpy as np

from .._mixture.mixture import Fit
from . import selection
from .candidates import Memory
from .moves import Move, apply
from .problem import Problem
from .trials import run_trials

# Multiplications per iteration that the near misses may take in all, and the
# bounds on their number.
_TRIAL_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 4e6, 2, 24
# Below this many, a trial costs next to nothing.
_CHEAP_WORK = 1e6
# A near miss loses less than this share of a component's cost.
_STAKES = 0.5


def _shortlist(
    problem: Problem, fit: Fit, ranked: list[Move], refuted: set[Move]
) -> list[list[Move]]:
    """The best step of each kind, and as many others as are cheap to try."""
    k, distance = len(fit), problem.settings.distance
    stake = np.inf if problem.is_rugged(k) else _STAKES * fit.stake
    near = [move for move in ranked if problem.net_gain(move, k) > -stake]
    # A split that peels off a few rows loses least, but an even one can gain most.
    even = [move for move in near if move.growth > 0 and move.is_even]
    # Even a hopeless move measures the evidence for the number of components.
    pool = ranked if problem.work(k) < _CHEAP_WORK else near
    splits = [move for move in pool if move.growth > 0]
    removals = [move for move in pool if move.growth < 0]
    best = list(dict.fromkeys(splits[:1] + removals[:1] + even[:1]))
    others = [
        move
        for move in near
        if not (move in best or move in refuted or distance(k + move.growth))
    ]
    n_trials = int(np.clip(_TRIAL_WORK / problem.work(k), _FEWEST_TRIALS, _MOST_TRIALS))
    steps = [[move] for move in best + others[: n_trials - _FEWEST_TRIALS]]
    # Splits that each fail against the shared parameters can move them together.
    together = list({m.parents: m for m in reversed(even)}.values())
    if len(together) > 1 and not distance(k + len(together)):
        steps.append(together)
    if distance(k + 1) or distance(k - 1):
        steps += list(selection.swaps(ranked, set()))[:3]
    return steps


def try_near_misses(problem: Problem, fit: Fit, memory: Memory) -> tuple[str, Fit]:
    """Return the best move and its outcome. If none succeeds, the move is "em"."""
    memory.follow(fit)
    k, record = len(fit), problem.record
    ranked = problem.ranked(memory.moves("split", "merge", "delete"), k)
    steps = _shortlist(problem, fit, ranked, memory.refuted)

    # Where no trial will tell the margin, the local scores estimate it.
    tried = {sum(move.growth for move in step) for step in steps}
    for move in ranked:
        if move.growth not in tried and (loss := -problem.net_gain(move, k)) > 0:
            record.rival(move.growth, loss)

    # Each is measured against what EM alone, unless at rest, makes of the same time.
    plain: list[list[Move]] = [[]] if steps and fit.n_iter > 1 else []
    starts = [apply(fit.statistics, step) for step in steps + plain]
    # One move runs on while it may fit better at all, so that its margin is known.
    targets = [
        problem.target(fit, len(s)) if len(s) > k + 1 else fit.length for s in starts
    ]
    trials = run_trials(problem, problem.em(rough=True), starts, targets)
    if plain and len(trials[-1]) == k and trials[-1].length < fit.length:
        fit = trials[-1]
    better = []
    for step, new in zip(steps, trials):
        record.rival(len(new) - k, new.length - fit.length)
        if problem.improves(new, fit):
            better.append((selection.describe([step]), new))
        elif len(step) == 1:
            memory.refuted.add(step[0])
    return min(
        better,
        key=lambda outcome: round(outcome[1].length - fit.length, 3),
        default=("em", fit),
    )
