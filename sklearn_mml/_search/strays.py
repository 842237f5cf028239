"""Gather a group whose rows lie in the tails of several components.

No split finds it, as no one component has enough of its rows.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._families.base import concatenate
from .._mixture.local import best_start
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .problem import Problem
from .reassign import fair_scores, says_of
from .small_groups import is_in_reach
from .trials import challenge

# The strays are this share of the rows, within these bounds. The worst are the seeds.
_SHARE, _FEWEST, _MOST, _N_SEEDS = 0.1, 50, 1000, 32
_ROUNDS = 16
# A new component is tried if it has so many rows, and loses less than so many nats.
_FEWEST_ROWS, _DOUBT = 2.5, 10.0


def gather_strays(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Grow a component of the usual shape from each of the worst explained rows."""
    family, k, total = problem.family, len(fit), problem.criterion.total
    if k == 1 or not is_in_reach(problem, k):
        return None
    _, log_density = ownership.memberships(problem.rows, problem.workers.map)
    size = int(np.clip(_SHARE * len(log_density), _FEWEST, _MOST))
    worst = np.argsort(log_density)[:size]
    rows, rest = problem.rows.take(worst), log_density[worst] + np.log(total)
    shared = family.estimate_shared(fit.statistics, family.tighten(fit.mixture.shared))
    seeds = np.eye(min(_N_SEEDS, len(rows)), len(rows))
    new, shares = fit.mixture.components[np.zeros(len(seeds), dtype=np.intp)], seeds
    for _ in range(_ROUNDS):
        held = np.maximum(shares, seeds) * rows.weights
        statistics = family.expect([rows], new).statistics(held)
        new = family.estimate(statistics, shared)
        scores = fair_scores(family, rows, says_of(rows, held), statistics, new, shared)
        shares = expit(scores - rest)

    count, overhead = statistics.count, problem.criterion.overhead
    joint = family.expect([rows], new).log_joint(np.log(count))
    gains = np.logaddexp(joint - rest, 0) @ rows.weights - count - new.cost
    gains += np.log(count / total) / 2 + overhead(k) - overhead(k + 1)
    gains[count < max(_FEWEST_ROWS, family.halting_membership)] = -np.inf
    best = int(best_start(gains))
    if gains[best] < -_DOUBT:
        return None
    return challenge(problem, fit, concatenate([fit.statistics, statistics[[best]]]))
