"""Grow a mixture by cheap splits, before the search proper."""

from __future__ import annotations

import numpy as np

from .._mixture.mixture import Fit
from .._typing import Array
from . import selection, summaries
from .candidates import Memory, Scorer
from .moves import Move
from .problem import Problem
from .scouting import scout
from .trials import QUICK_ITER, attempt

# Up to this many components, a failed cheap split is followed by a thorough one.
_FEW = 3
# Splits are first sought among this share of the rows, if that is at least this many.
_SAMPLE_SHARE, _LEAST_SAMPLE = 0.2, 1500
# A component that did not split is tried again if its count changes by this share.
_CHANGED = 0.1


def _changed(fit: Fit, steps: list[list[Move]], new: Fit) -> Array:
    """The components of `new` that are not as they were in `fit`."""
    kept = np.delete(fit.statistics.count, [step[0].parents[0] for step in steps])
    same = np.zeros(len(new), dtype=bool)
    if len(new) == len(fit) + len(steps):
        change = np.abs(new.statistics.count[: len(kept)] - kept)
        same[: len(kept)] = change < _CHANGED * kept
    return np.flatnonzero(~same)


def _splits(
    problem: Problem, fit: Fit, parents: Array, drawn: summaries.Sampled | None
) -> list[Move]:
    """Score on all rows only the splits that the sample leaves in doubt."""
    leads = scout(problem, fit, drawn, parents, quick=True) if drawn else []
    sure = [lead.move for lead in leads if lead.gain > lead.error]
    decided = sure + [lead.move for lead in leads if lead.is_ruled_out]
    parents = np.setdiff1d(parents, [move.parents[0] for move in decided])
    return sure + Scorer(problem, fit).splits(parents, quick=True)


def grow(problem: Problem, fit: Fit, memory: Memory) -> Fit:
    """Split along the widest axis, for as long as that pays."""

    def paying(splits: list[Move]) -> list[list[Move]]:
        gaining = [split for split in splits if problem.net_gain(split, len(fit)) > 0]
        return selection.choose(problem, fit, gaining)

    size, fresh = int(_SAMPLE_SHARE * len(problem.rows)), np.arange(len(fit))
    drawn = None
    if size >= max(_LEAST_SAMPLE, 2 * problem.parameters_per_component):
        drawn = summaries.sample(problem, fit.mixture, size)
    while len(fit) < problem.settings.most and not problem.must_stop(fit):
        steps = paying(_splits(problem, fit, fresh, drawn))
        if not steps and len(fit) <= _FEW:  # The first cuts are the least obvious.
            memory.follow(fit)
            steps = paying(memory.moves("split"))
        if not steps:
            break
        new = attempt(problem, fit, steps, QUICK_ITER)
        if not problem.improves(new, fit):
            break
        fresh = _changed(fit, steps, new)
        fit = problem.record.accept("split", new)
    return fit
