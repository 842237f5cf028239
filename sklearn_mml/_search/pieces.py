"""Cut the components of a mixture into pieces, and prune them back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._em.mixture import Fit, Mixture
from .._em.tempered import temper
from .._families import cuts
from .._families.values import Shared, Statistics
from .._typing import Array, Matrix
from . import moves
from .budget import BUDGET
from .neighbourhood import Neighbourhood, Start
from .problem import Problem

# The inverse temperatures of annealing, times the mean divergence between components.
_COOLING = np.geomspace(0.4, 24, 90)


def embedded(here: Neighbourhood, units: Shared) -> Iterator[tuple[int, Rows, Matrix]]:
    """Each component that has rows, with them weighted, and with their points."""
    family, components = here.problem.family, here.fit.mixture.components
    members = here.responsibilities.members(np.arange(len(components))[:, None])
    for j, part in enumerate(members.weighted(members.parts(here.problem.rows))):
        if len(part):
            yield j, part, family.embed(part, components[j : j + 1], units)


def subdivide(
    here: Neighbourhood, n_pieces: float | Array, *, flat: bool = False
) -> Statistics:
    """Cut each component into its own number of pieces, or into a share of one number.

    Shares go by scatter, and are at least two.
    """
    family, mixture = here.problem.family, here.fit.mixture
    # Components that each span a row of groups look round in their own units.
    units = mixture.shared.tightened() if flat else mixture.shared
    own = list(embedded(here, units))
    if isinstance(n_pieces, np.ndarray):
        quotas = n_pieces[[j for j, _, _ in own]]
    else:
        scatter = np.array([cuts.scatter(x, part.weights) for _, part, x in own])
        quotas = np.maximum(np.rint(n_pieces * scatter / (scatter.sum() or 1)), 2)
    pieces, parents = [], []
    for (j, part, points), quota in zip(own, quotas):
        here.problem.checkpoint()
        space = points, part.weights, not family.rotation_invariant
        labels = cuts.subdivide(*space, int(quota), flat=flat)
        pieces += [part.take(np.flatnonzero(labels == i)) for i in np.unique(labels)]
        parents += [j] * (labels.max() + 1)
    weights = np.concatenate([piece.weights for piece in pieces])
    return family.e_step(pieces, mixture.components[parents]).statistics(weights[None])


def annealed(here: Neighbourhood, k: int) -> Mixture:
    """Cut one component into `k`, soften all responsibilities and harden them again.

    The first inverse temperature puts components under a nat apart on average, just
    before they would all coincide.
    """
    problem, em = here.problem, here.problem.em(max_iter=1)
    fit = em.run(subdivide(here, k), None)
    weights, components = fit.mixture.weights, fit.mixture.components
    gap = max(weights @ problem.family.kl(components, components) @ weights, 1)
    resp = Neighbourhood(problem, fit).responsibilities.resp
    statistics = temper(em, fit, resp, _COOLING / gap, weighted=False)
    return problem.em().run(statistics, None).mixture


def forced_merges(here: Neighbourhood) -> Start:
    """The least bad merges that go half of the way down to the most allowed."""
    statistics, most = here.fit.statistics, here.problem.settings.most
    least = int(statistics.count.argmin())
    lightest = moves.Move("delete", (least,), statistics[:0], 0.0)
    chosen = moves.disjoint(here.ranked(here.moves("merge"))) or [lightest]
    return here.start(chosen[: int(len(statistics) - most + 1) // 2])


def prune(problem: Problem, fit: Fit) -> Start:
    """Merge and delete, round after round, while that pays or is required.

    A component that saves less than a move must save counts as spare.
    """
    # The next round's EM does the work of further local steps.
    here = Neighbourhood(problem, fit, replace(BUDGET, removal_iter=1))
    em = problem.em(max_iter=1)
    while len(fit) > problem.settings.fewest:
        least = -problem.threshold(fit, -1)
        for kind in ("merge", "delete"):
            paying = [move for move in here.moves(kind) if here.profit(move) > least]
            if chosen := moves.disjoint(here.ranked(paying)):
                start = here.start(chosen[: len(fit) - problem.settings.fewest])
                break
        else:
            if len(fit) <= problem.settings.most:
                break
            start = forced_merges(here)
        choose = len(start.statistics) < 0.75 * len(fit)
        fit = em.run(start.statistics, start.shared, choose=choose)
        here = here.after(fit)
    return Start("over-split", fit.statistics, fit.mixture.shared)
