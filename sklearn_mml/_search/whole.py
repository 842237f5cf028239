"""Moves that only the whole of a large data set justifies, scored by passes over it."""

from __future__ import annotations

import numpy as np

from .._families.base import Statistics, concatenate
from .._mixture.local import streamed_step
from .._mixture.mixture import Fit
from .._typing import Array
from . import moves, selection, summaries
from .moves import Move
from .problem import Problem
from .scouting import scout

# The most passes for a round's splits, and for the EM that follows them.
_SPLIT_PASSES, _ROUND_PASSES = 8, 13
# Faint splits need a larger sample than the search did: this share of the data, as
# far as it stays within this work per component and this many rows.
_SHARE, _MOST_WORK, _MOST_ROWS = 0.1, 5e6, 150_000


def _verify(
    problem: Problem, fit: Fit, name: str, parents: Array, start: Statistics
) -> list[Move]:
    passes = _SPLIT_PASSES if name == "split" else 1
    em = problem.local_em(fit, parents.shape[1], len(start) // len(parents), passes)
    step = streamed_step(problem.family, problem.data, fit.mixture, parents)
    return moves.as_moves(name, parents, *em.run(step, parents, start))


def _splits(problem: Problem, fit: Fit, parents: Array, size: int) -> list[Move]:
    """Find splits on a fresh sample, and score the hopeful ones on all rows."""
    larger = min(
        _SHARE * problem.criterion.total,
        _MOST_WORK / problem.family.row_work,
        _MOST_ROWS,
    )
    drawn = summaries.sample(problem, fit.mixture, max(size, int(larger)))
    leads = scout(problem, fit, drawn, parents)
    hopeful = [lead.move for lead in leads if lead.gain > 0]
    # Where the sample is not sure that the best fails, all rows decide.
    unsure = [lead.move for lead in leads if not lead.is_ruled_out]
    if not (hopeful := hopeful or unsure[:1]):
        for lead in leads:
            problem.record.rival(1, -lead.gain)
        return []
    start = concatenate([move.children for move in hopeful])
    return _verify(problem, fit, "split", np.array([m.parents for m in hopeful]), start)


def _merges(problem: Problem, fit: Fit) -> list[Move]:
    if len(fit) == 1:
        return []
    pairs = moves.merge_parents(moves.nearest(problem.family, fit.mixture))
    hopeless, pairs = moves.screen_merges(problem.family, fit, pairs)
    if not len(pairs):
        return hopeless
    start = moves.removal_start(problem.family, fit, "merge", pairs)
    return hopeless + _verify(problem, fit, "merge", pairs, start)


def refine(problem: Problem, fit: Fit, doubtful: Array, size: int) -> Fit:
    """Split and merge on all rows, starting with the components in `doubtful`."""
    while not problem.must_stop(fit):
        found = _splits(problem, fit, doubtful, size) + _merges(problem, fit)
        for move in found:
            problem.record.rival(move.growth, -problem.net_gain(move, len(fit)))
        if not (steps := selection.choose(problem, fit, found)):
            break
        start = moves.apply(fit.statistics, [move for step in steps for move in step])
        em = problem.em(max_iter=_ROUND_PASSES)
        new = em.run(start, target=problem.target(fit, len(start)))
        if not problem.improves(new, fit):
            break
        fit = problem.record.accept(selection.describe(steps), new)
        doubtful = np.arange(len(fit))
    return fit
