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
    """For each component with rows, yield its number, its rows and
    their `embed`ding.
    """
    family, components = here.problem.family, here.fit.mixture.components
    members = here.responsibilities.members(np.arange(len(components))[:, None])
    for j, part in enumerate(members.weighted(members.parts(here.problem.rows))):
        if len(part):
            yield j, part, family.embed(part, components[j : j + 1], units)


def subdivide(
    here: Neighbourhood, n_pieces: float | Array, *, flat: bool = False
) -> Statistics:
    """Cut the components into pieces, and return the pieces' statistics.

    `n_pieces` is a number for each component, or a total. A total is shared in
    proportion to the components' scatter, with at least two pieces each.
    """
    family, mixture = here.problem.family, here.fit.mixture
    # In its own units, a component that spans several groups looks round, so use tied
    # units.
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
    """Cut one component into `k`, and refine those by deterministic annealing.

    At the first inverse temperature the components are 0.4 nats apart on average, so
    that they almost coincide. Cooling then hardens the responsibilities.
    """
    problem, em = here.problem, here.problem.em(max_iter=1)
    fit = em.run(subdivide(here, k), None)
    weights, components = fit.mixture.weights, fit.mixture.components
    divergence = max(weights @ problem.family.kl(components, components) @ weights, 1)
    resp = Neighbourhood(problem, fit).responsibilities.resp
    statistics = temper(em, fit, resp, _COOLING / divergence, weighted=False)
    return problem.em().run(statistics, None).mixture


def forced_merges(here: Neighbourhood) -> Start:
    """The least costly merges that remove half of the components in
    excess of the bound.
    """
    statistics, most = here.fit.statistics, here.problem.settings.most
    least = int(statistics.count.argmin())
    lightest = moves.Move("delete", (least,), statistics[:0], 0.0)
    chosen = moves.disjoint(here.ranked(here.moves("merge"))) or [lightest]
    return here.start(chosen[: int(len(statistics) - most + 1) // 2])


def prune(problem: Problem, fit: Fit) -> Start:
    """Merge and delete, round after round, while that pays or is required.

    A removal counts as paying if it loses less than `Problem.threshold`.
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
    """Delete the tiny components whose removal loses less than one component's cost.

    A user who requires K components wants each to have rows. Return None if there are
    no such components.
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
    """The least costly moves towards the allowed numbers of components.

    Scored halvings are used only in the `first` round, and when one component is
    missing. Otherwise all missing components are cut at once.
    """
    fit, fewest = here.fit, here.problem.settings.fewest
    count, missing = fit.statistics.count, fewest - len(fit)
    if missing <= 0:
        return forced_merges(here)
    # A split with a tiny child costs least but is useless, so require a least size.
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
    """Split component `j` at its median or, if its rows are all alike,
    into two copies.
    """
    family, mixture = here.problem.family, here.fit.mixture
    rows, twins = here.problem.rows, mixture.components[[j, j]]
    resp = here.responsibilities.resp[[j, j]].toarray() * rows.weights / 2
    children = family.statistics(rows, resp, twins)
    for i, part, points in embedded(here, mixture.shared):
        if i == j and len(part) > 1:
            scores = cuts.principal_scores(points, part.weights)
            side = scores > quantile(scores, part.weights, 0.5)
            resp = np.array([side, ~side]) * part.weights
            halves = family.statistics(part, resp, twins)
            children = halves if here.problem.em().is_sound(halves) else children
    return Move("split", (j,), children, 0.0)
