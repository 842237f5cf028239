"""Choose which of the scored moves to make together."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile

from .._mixture.mixture import Fit
from .moves import Move
from .problem import Problem


def choose(problem: Problem, fit: Fit, moves: list[Move]) -> list[list[Move]]:
    """The improving steps that have no parent in common, best first.

    A step is a move or, where the number of components may not change, a pair.
    """
    distance = problem.settings.distance
    threshold = {growth: problem.threshold(fit, growth) for growth in (-1, 0, 1)}
    k, ranked = len(fit), problem.ranked(moves, len(fit))
    steps: list[list[Move]] = []
    taken: set[int] = set()
    for move in ranked:
        allowed = distance(k + move.growth) < max(distance(k), 1)
        free = taken.isdisjoint(move.parents)
        if allowed and free and problem.net_gain(move, k) > threshold[move.growth]:
            steps.append([move])
            taken.update(move.parents)
            k += move.growth
    if not steps and distance(k):
        return _forced(problem, k, ranked)
    if not distance(k):
        steps += takewhile(lambda pair: gain(pair) > threshold[0], swaps(ranked, taken))
    return steps


def _forced(problem: Problem, k: int, ranked: list[Move]) -> list[list[Move]]:
    """The least bad moves that go half of the way to the allowed numbers."""
    distance = problem.settings.distance
    steps: list[list[Move]] = []
    taken: set[int] = set()
    for move in ranked:
        if distance(k + move.growth) < distance(k) and taken.isdisjoint(move.parents):
            steps.append([move])
            taken.update(move.parents)
    return steps[: int(distance(k) + 1) // 2]


def swaps(ranked: list[Move], taken: set[int]) -> Iterator[list[Move]]:
    """Pair each split, best first, with the best removal that is still free."""
    taken = set(taken)
    for split in ranked:
        if split.growth > 0 and taken.isdisjoint(split.parents):
            busy = taken.union(split.parents)
            free = (m for m in ranked if m.growth < 0 and busy.isdisjoint(m.parents))
            if (removal := next(free, None)) is not None:
                taken = busy.union(removal.parents)
                yield [split, removal]


def gain(step: list[Move]) -> float:
    """What the moves of a step save, if they leave the number of components alone."""
    return sum(move.gain for move in step)


def describe(steps: list[list[Move]]) -> str:
    """Name the kinds of move that some steps make, such as "merge+split"."""
    return "+".join(sorted({move.name for step in steps for move in step}))
