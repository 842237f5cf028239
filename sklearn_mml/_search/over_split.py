"""Over-split, then prune. This crosses valleys that no single split does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._families import cuts
from .._families.values import Shared, Statistics
from .._mixture.mixture import Fit
from . import greedy
from .budget import BUDGET
from .neighbourhood import Neighbourhood, Proposal, Start
from .problem import Problem


def subdivide(here: Neighbourhood, n_pieces: int, units: Shared) -> Statistics:
    """Cut every component into compact pieces, about `n_pieces` shared out by scatter."""
    family, components = here.problem.family, here.fit.mixture.components
    members = here.responsibilities.members(np.arange(len(components))[:, None])
    parts = members.weighted(members.parts(here.problem.rows))
    own = [
        (j, part, family.embed(part, components[j : j + 1], units))
        for j, part in enumerate(parts)
        if len(part)
    ]
    scatter = np.array([cuts.scatter(points, part.weights) for _, part, points in own])
    quotas = np.maximum(np.floor(n_pieces * scatter / (scatter.sum() or 1) + 0.4), 2)
    pieces, parents = [], []
    for (j, part, points), quota in zip(own, quotas):
        here.problem.checkpoint()
        labels = cuts.subdivide(
            points, part.weights, int(quota), not family.rotation_invariant
        )
        pieces += [
            part.take(np.flatnonzero(labels == i)) for i in range(labels.max() + 1)
        ]
        parents += [j] * (labels.max() + 1)
    weights = np.concatenate([piece.weights for piece in pieces])
    return family.e_step(pieces, components[parents]).statistics(weights[None])


def prune(problem: Problem, fit: Fit, *, choose: bool = True) -> Fit:
    """Merge and delete, round after round, while that pays or is required."""
    here, em = Neighbourhood(problem, fit), problem.em(max_iter=1)
    while len(fit) > problem.settings.fewest:
        for kind in ("merge", "delete"):
            ranked = here.ranked(here.moves(kind))
            chosen, taken = [], set[int]()
            for move in ranked:
                if here.profit(move) > -problem.threshold(fit, -1) and taken.isdisjoint(
                    move.parents
                ):
                    chosen.append(move)
                    taken.update(move.parents)
            if chosen := chosen[: len(fit) - problem.settings.fewest]:
                start = here.start(chosen)
                break
        else:
            if len(fit) <= problem.settings.most:
                break
            start = greedy.towards_bounds(here)
        fit = em.run(start.statistics, start.shared, choose=choose)
        here = here.after(fit)
    return fit


def over_split(here: Neighbourhood) -> Iterator[Proposal]:
    """Cut into many pieces of one shape: free ones would span several groups again."""
    problem, fit, k = here.problem, here.fit, len(here.fit)
    alike = problem.family.tighten(fit.mixture.shared)
    room = min(len(problem.rows), problem.criterion.total) / max(
        4, 2 * problem.family.min_count
    )
    for size in (2 * k, max(8 * k, 16)):
        if size > min(room, 4 * problem.settings.most):
            return
        pieces = subdivide(here, size, fit.mixture.shared)
        wide = problem.em(max_iter=BUDGET.round_iter).run(pieces, alike, choose=False)
        wide = problem.em(max_iter=1).run(wide.statistics, wide.mixture.shared)
        saved = fit.terms.data - wide.terms.data
        if saved < 0.3 * (wide.length - fit.length + saved):
            continue
        new = prune(problem, wide)
        yield Proposal(
            problem.em(), [Start("over-split", new.statistics, new.mixture.shared)]
        )
