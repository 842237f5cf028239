"""Moves that do not pay, but bring the number of components within its bounds."""

from __future__ import annotations

import numpy as np

from . import pieces
from .budget import BUDGET
from .moves import Move
from .neighbourhood import Neighbourhood, Start


def without_strays(here: Neighbourhood) -> Start | None:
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

    Only the `first` round of splits takes the best halvings.
    """
    fit, fewest = here.fit, here.problem.settings.fewest
    count, missing = fit.statistics.count, fewest - len(fit)
    if missing <= 0:
        return pieces.forced_merges(here)
    # Small children are the cheapest, and the least use.
    halves = here.ranked(here.moves("halve")) if first else []
    least = count.sum() / fewest / 2
    if chosen := [move for move in halves if move.children.count.min() >= least]:
        return here.start(chosen[:missing])
    # All the rest are cut at once, as EM in between would empty some.
    quotas = np.ones(len(fit))
    for _ in range(missing):
        quotas[np.argmax(count / (quotas + 1))] += 1
    statistics = pieces.subdivide(here, quotas)
    if len(statistics) > len(fit) and here.problem.em().is_sound(statistics):
        return Start("split", statistics, fit.mixture.shared)
    heaviest = int(count.argmax())  # Twins are the split that cannot fail.
    twins = fit.statistics[[heaviest, heaviest]].scaled(0.5)
    return here.start([Move("split", (heaviest,), twins, 0.0)])
