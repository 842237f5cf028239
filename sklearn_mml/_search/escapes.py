"""What the fast search tries when no greedy move pays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._mixture.tempered import temper
from . import greedy
from .budget import BUDGET
from .neighbourhood import Neighbourhood, Proposal, Proposer, Start
from .over_split import over_split

_BETAS = (0.5, 0.7, 1.0, 1.4, 2.0, 5.0, 20.0)


def reassign(here: Neighbourhood) -> Iterator[Proposal]:
    """Free the rows that components hold on to, where rows are few."""
    problem, fit = here.problem, here.fit
    if (
        len(fit) > 1
        and np.median(fit.statistics.count) < 4 * problem.parameters_per_component
    ):
        em, shared = problem.em(), fit.mixture.shared
        statistics = temper(
            em, fit.statistics, here.responsibilities.resp, shared, _BETAS
        )
        yield Proposal(em, [Start("reassign", statistics, shared)])


def near_misses(here: Neighbourhood) -> Iterator[Proposal]:
    """Give the best rejected moves an EM over all components.

    Frozen neighbours and a frozen prior make a local score too low. The best split
    and the best removal are always tried, which measures the margins.
    """
    problem, k = here.problem, len(here.fit)
    ranked = here.ranked(here.moves("halve", "merge", "carve", "delete"))
    splits = [move for move in ranked if move.growth > 0]
    removals = [move for move in ranked if move.growth < 0]
    # A split that peels off a few rows loses least, but an even one can gain most.
    even = [move for move in splits if move.is_even]
    n_trials = int(np.clip(BUDGET.trial_work / problem.work(k), 2, BUDGET.n_trials))
    near = [
        m
        for m in [*even[:1], *ranked]
        if here.profit(m) > -here.fit.mean_component_cost
    ]
    best = list(dict.fromkeys([*splits[:1], *removals[:1], *near]))[:n_trials]
    steps = [[move] for move in best]
    if problem.settings.distance(k + 1) or problem.settings.distance(k - 1) and k > 1:
        steps += list(greedy.swaps(here, ranked, set()))[:2]
    em = replace(problem.em(), fewest=k + 1)
    yield Proposal(em, [here.start(step) for step in steps])


#: In the order in which they are tried. `benchmarks/ablation.py` turns each off.
ESCAPES: list[Proposer] = [over_split, reassign, near_misses]
