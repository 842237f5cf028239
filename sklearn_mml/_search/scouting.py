"""Look for splits on a sample, whose rows each stand for several."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._families.base import AnyFamily, Shared, concatenate
from .._mixture.mixture import Fit
from .._typing import Array
from .candidates import Scorer
from .moves import Move
from .problem import Problem
from .summaries import Sampled

# A sample rules a split out if it loses by this many standard deviations.
_SURE = 3.0


class Lead(NamedTuple):
    """A split that was scored on a sample."""

    move: Move
    gain: float  #: The net gain to expect on all rows.
    error: float  #: The standard deviation of that.

    @property
    def is_ruled_out(self) -> bool:
        return self.gain < -_SURE * self.error


def _refit_gain(
    family: AnyFamily, fit: Fit, shared: Shared, splits: list[Move]
) -> Array:
    """What each parent would gain by being fitted to its children's rows, unsplit."""
    children = concatenate([move.children for move in splits])
    pooled = family.pool(children[::2], children[1::2])
    parents = fit.mixture.components[[move.parents[0] for move in splits]]
    refitted = family.log_likelihood(pooled, family.estimate(pooled, shared))
    return np.maximum(refitted - family.log_likelihood(pooled, parents), 0)


def scout(
    problem: Problem, fit: Fit, drawn: Sampled, parents: Array, *, quick: bool = False
) -> list[Lead]:
    """Score the splits of some components, best first."""
    family, rows, shared = problem.family, drawn.rows, fit.mixture.shared
    scorer = Scorer(problem.on_rows(rows, problem.record), fit)
    if not (found := problem.ranked(scorer.splits(parents, quick=quick), len(fit))):
        return []
    shares, _ = scorer.ownership.memberships(rows)
    mass = np.maximum(shares @ rows.weights, 1e-9)
    inflation = shares @ (rows.weights * drawn.inflation) / mass
    unseen = inflation[[move.parents[0] for move in found]] - 1
    gains = np.array([problem.net_gain(move, len(fit)) for move in found])
    gains -= _refit_gain(family, fit, family.loosen(shared) if quick else shared, found)
    # The second child gains half a chi-squared variable for each row that is unseen.
    half = problem.parameters_per_component / 2
    return list(map(Lead, found, gains - unseen * half, unseen * np.sqrt(half)))
