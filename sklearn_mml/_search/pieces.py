"""Cut components into pieces, prune them back, and bring K within its bounds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._data.sample import quantile
from .._em import cuts
from .._em.family import Shared, Statistics
from .._em.message import Fit, Mixture
from .._em.tempered import temper
from .._utils import Array, Matrix
from . import moves
from .moves import Move
from .neighbourhood import Neighbourhood, Start
from .problem import BUDGET, Problem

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


def without_small_components(here: Neighbourhood) -> Start | None:
    """Delete the components of very few rows that save less than they cost, if any.

    Someone who asks for a number of components wants them populated.
    """
    fit, count = here.fit, here.fit.statistics.count
    few = count < min(BUDGET.least_rows, count.mean() / BUDGET.least_rows)
    deleted = [
        move.parents[0]
        for move in (here.moves("delete") if few.any() else ())
        if few[move.parents[0]] and here.profit(move) > -fit.mean_component_cost
    ]
    if not deleted:
        return None
    kept = np.delete(np.arange(len(fit)), deleted)
    return Start("delete", fit.statistics[kept], fit.mixture.shared)


def towards_bounds(here: Neighbourhood, *, first: bool) -> Start:
    """The least bad moves towards the allowed numbers of components.

    Only the `first` round of splits, and the last split, take the best halvings.
    """
    fit, fewest = here.fit, here.problem.settings.fewest
    count, missing = fit.statistics.count, fewest - len(fit)
    if missing <= 0:
        return forced_merges(here)
    # Small children are the cheapest, and the least use.
    halves = here.ranked(here.moves("halve")) if first or missing == 1 else []
    least = count.sum() / fewest / 2
    if chosen := [move for move in halves if move.children.count.min() >= least]:
        return here.start(chosen[:missing])
    # All the rest are cut at once, as EM in between would empty some.
    quotas = np.ones(len(fit))
    for _ in range(missing):
        quotas[np.argmax(count / (quotas + 1))] += 1
    statistics = subdivide(here, quotas)
    populated = statistics.count.min() >= min(BUDGET.least_rows, count.min()) / 2
    is_sound = here.problem.em().is_sound(statistics)
    if len(statistics) > len(fit) and populated and is_sound:
        return Start("split", statistics, fit.mixture.shared)
    return here.start([_at_the_median(here, int(count.argmax()))])


def _at_the_median(here: Neighbourhood, j: int) -> Move:
    """The split that cannot fail: equal halves or, if the rows are alike, twins."""
    family, mixture = here.problem.family, here.fit.mixture
    children = here.fit.statistics[[j, j]].scaled(0.5)
    for i, part, points in embedded(here, mixture.shared):
        if i == j and len(part) > 1:
            scores = cuts.principal_scores(points, part.weights)
            side = scores > quantile(scores, part.weights, 0.5)
            resp = np.array([side, ~side]) * part.weights
            halves = family.statistics(part, resp, mixture.components[[j, j]])
            children = halves if here.problem.em().is_sound(halves) else children
    return Move("split", (j,), children, 0.0)
