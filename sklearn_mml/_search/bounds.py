"""Moves that do not pay, but bring the number of components within its bounds."""

import numpy as np

from .._data.quantiles import quantile
from .._families import cuts
from . import pieces
from .budget import BUDGET
from .moves import Move
from .neighbourhood import Neighbourhood, Start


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
        return pieces.forced_merges(here)
    # Small children are the cheapest, and the least use.
    halves = here.ranked(here.moves("halve")) if first or missing == 1 else []
    least = count.sum() / fewest / 2
    if chosen := [move for move in halves if move.children.count.min() >= least]:
        return here.start(chosen[:missing])
    # All the rest are cut at once, as EM in between would empty some.
    quotas = np.ones(len(fit))
    for _ in range(missing):
        quotas[np.argmax(count / (quotas + 1))] += 1
    statistics = pieces.subdivide(here, quotas)
    populated = statistics.count.min() >= min(BUDGET.least_rows, count.min()) / 2
    if (
        len(statistics) > len(fit)
        and populated
        and here.problem.em().is_sound(statistics)
    ):
        return Start("split", statistics, fit.mixture.shared)
    return here.start([_at_the_median(here, int(count.argmax()))])


def _at_the_median(here: Neighbourhood, j: int) -> Move:
    """The split that cannot fail: equal halves or, if the rows are alike, twins."""
    family, mixture = here.problem.family, here.fit.mixture
    children = here.fit.statistics[[j, j]].scaled(0.5)
    for i, part, points in pieces.embedded(here, mixture.shared):
        if i == j and len(part) > 1:
            scores = cuts.principal_scores(points, part.weights)
            side = scores > quantile(scores, part.weights, 0.5)
            resp = np.array([side, ~side]) * part.weights
            halves = family.statistics(part, resp, mixture.components[[j, j]])
            children = halves if here.problem.em().is_sound(halves) else children
    return Move("split", (j,), children, 0.0)
