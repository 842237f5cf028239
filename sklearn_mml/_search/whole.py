"""Moves that only the whole of a large data set justifies, scored by passes over it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._em.family import Statistics, concatenate
from .._utils import SURE, Array
from . import greedy, moves, stand_ins
from .moves import Move
from .neighbourhood import Neighbourhood, Proposal
from .problem import BUDGET, Problem


def affordable_rows(problem: Problem) -> float:
    """The most rows to load into memory after the search on a first
    sample has ended.
    """
    return min(BUDGET.sample_rows, BUDGET.sample_work / problem.family.row_work)


def _verify(
    here: Neighbourhood, name: str, parents: Array, start: Statistics
) -> list[Move]:
    """Score moves by local EM on all rows."""
    problem, fit = here.problem, here.fit
    shape = (1, 2, BUDGET.round_iter) if name == "split" else (2, 1, 1)
    em = problem.local_em(fit, *shape)
    found = em.run(em.streamed(problem.data, parents), parents, start)
    return moves.as_moves(name, parents, *found)


def _sampled_splits(here: Neighbourhood) -> list[tuple[Move, float, float]]:
    """Score splits on a fresh sample.

    Give each its expected profit, and that one's error.

    If a sampled row stands for u + 1 rows, chance alone gains ``u chi^2 / 2``, with a
    degree of freedom for each new parameter (Wilks's theorem). Refitting the parent to
    the sample gains spuriously too. Both are subtracted.
    """
    problem, fit, family = here.problem, here.fit, here.problem.family
    larger = min(problem.criterion.total / 10, affordable_rows(problem))
    size = max(problem.evidence.data.limit, int(larger))
    points, counts, inflation = stand_ins.sample(problem, fit.mixture, size)
    rows = family.rows(points, counts * inflation)
    n_iter = max(BUDGET.faint_iter // max(len(fit), BUDGET.few), BUDGET.split_iter)
    budget = replace(BUDGET, split_iter=n_iter)
    there = Neighbourhood(problem.on_rows(rows), fit, budget)
    if not (found := there.ranked(there.moves("halve", "carve"))):
        return []
    parents, resp = [move.parents[0] for move in found], there.responsibilities.resp
    seen = np.maximum(resp @ rows.weights, 1e-9)
    unseen = resp @ (rows.weights * inflation) / seen - 1
    children = concatenate([move.children for move in found])
    pooled = children[::2].pool(children[1::2])
    refitted = family.estimate(pooled, fit.mixture.shared)
    kl = family.kl(refitted, fit.mixture.components)
    refit = pooled.count * kl[range(len(found)), parents]
    half = problem.parameters_per_component / 2
    profits = np.array([here.profit(m) for m in found]) - refit - unseen[parents] * half
    return list(zip(found, profits, unseen[parents] * np.sqrt(half)))


def on_all_rows(bins: Rows | None, here: Neighbourhood) -> Iterator[Proposal]:
    """Split and merge, unless the `bins` that were searched resolve everything."""
    problem, fit, family = here.problem, here.fit, here.problem.family
    if bins is not None and not len(stand_ins.unresolved(family, fit.mixture, bins)):
        return
    splits = _sampled_splits(here)
    # If the sample cannot rule the best split out, verify it on all rows.
    unsure = [move for move, profit, error in splits if profit > -SURE * error]
    found, margins = [], []
    if hopeful := [move for move, profit, _ in splits if profit > 0] or unsure[:1]:
        start = concatenate([move.children for move in hopeful])
        found = _verify(here, "split", np.array([m.parents for m in hopeful]), start)
    else:
        margins = [(1, -profit) for _, profit, _ in splits]
    if len(pairs := moves.merge_parents(moves.nearest(family, fit.mixture))):
        found += _verify(here, "merge", pairs, moves.pooled(fit, pairs))
    margins += [(move.growth, -here.profit(move)) for move in found]
    em = problem.em(max_iter=BUDGET.round_iter)
    chosen = [move for step in greedy.choose(here, found) for move in step]
    starts = [here.start(chosen)] if chosen else []
    yield Proposal(em, starts, [margin for margin in margins if margin[1] > 0])
