"""Algorithm 1 of Kasarapu & Allison (2015): a full EM for every move, every round."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._em.expectation import log_joint, normalise
from .._em.local import LocalEM, ResidentStep
from . import moves
from .moves import Move
from .neighbourhood import Neighbourhood, Proposal, Start

# Iterations of a split's two-component EM. Every cut runs for a tenth of them.
_CHILD_ITER = 100


def _splits(here: Neighbourhood) -> list[Start]:
    """Fit two children to each component's share of the rows."""
    problem, family, mixture = here.problem, here.problem.family, here.fit.mixture
    least = max(family.min_count, problem.settings.halting_count)
    parents = np.flatnonzero(here.fit.statistics.count > least)[:, None]
    if not len(parents):
        return []
    members = here.responsibilities.members(parents)
    parts = members.weighted(members.parts(problem.rows))
    # The parent's responsibilities are frozen, rather than the others' density.
    whole = members._replace(resp=np.ones_like(members.resp))
    step = ResidentStep(family, parts, whole)
    model = family, mixture, mixture.shared.loosened()
    em = LocalEM(*model, 2, None, _CHILD_ITER, problem.checkpoint, _CHILD_ITER // 10)
    cut = partial(moves.cut, family, mixture, parents[:, 0], parts)
    starts = [start for start in (cut(True), cut(False)) if start is not None]
    results = [em.run(step, parents, start) for start in starts]
    kinds = [moves.as_moves("split", parents, *result) for result in results]
    best = [max(rivals, key=lambda m: round(m.gain, 5)) for rivals in zip(*kinds)]
    return [here.start([move]) for move in best if np.isfinite(move.gain)]


def _removals(here: Neighbourhood) -> list[Start]:
    """Share each component's rows among the others, or pool it with its nearest."""
    family, rows, fit = here.problem.family, here.problem.rows, here.fit
    if len(fit) == 1:
        return []
    joint, starts = log_joint(family, fit.mixture, rows), []
    for others in ~np.eye(len(fit), dtype=bool):
        resp = joint[others]
        normalise(resp, rows.weights)
        statistics = family.statistics(rows, resp, fit.mixture.components[others])
        starts.append(Start("delete", statistics, fit.mixture.shared))
    pairs = moves.merge_parents(moves.nearest(family, fit.mixture))
    pooled = moves.pooled(fit, pairs)
    return starts + [
        here.start([Move("merge", tuple(pair), pooled[[i]], 0.0)])
        for i, pair in enumerate(pairs.tolist())
    ]


def every_move(here: Neighbourhood) -> Iterator[Proposal]:
    """Propose every split, deletion and merge.

    At a bound on K, then propose the best move that leaves the bound, followed by each
    move that returns to it.
    """
    problem, k, em = here.problem, len(here.fit), here.problem.em(rough=False)
    splits, removals = _splits(here), _removals(here)
    yield Proposal(em, splits + removals)
    swaps = []
    for growth, starts, back in ((1, splits, _removals), (-1, removals, _splits)):
        if starts and problem.settings.distance(k + growth):
            away = [(s.move, em.run(s.statistics, s.shared)) for s in starts]
            name, fit = min(away, key=lambda a: (len(a[1]) == k, round(a[1].length, 3)))
            for start in back(Neighbourhood(problem, fit)):
                swaps.append(start._replace(move="+".join(sorted([name, start.move]))))
    yield Proposal(em, swaps)
