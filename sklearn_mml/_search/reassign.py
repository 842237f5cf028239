"""Assign each row by components that were estimated without it.

A component with few rows for its parameters bends towards each of them. EM then
leaves a row where it is, although another component would suit it better.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from .._data.rows import Rows
from .._families.base import AnyFamily, Components, Shared, Statistics, spans
from .._mixture.expectation import chunk_rows, normalise
from .._mixture.mixture import Fit, Mixture
from .._mixture.ownership import Ownership, above
from .._typing import Array, Matrix
from .problem import Problem
from .trials import challenge

# The sharpness of the memberships, round by round. The message is shortest for nearly
# certain ones. Softer ones let rows change sides together, and spare components fade.
HARD = (20.0,) * 3
SETTLING = (1.0,) * 12 + (2.0, 5.0, 20.0)
COOLING = (0.5, 0.5, 0.7, 0.7, 1.0, 1.0, 1.4, 2.0, 3.0, 5.0, 20.0, 20.0)
# A smaller membership has no say to speak of.
_SLIGHT = 1e-3
# The rounds end when fewer rows than this move.
_AT_REST = 0.1
# Each chunk of rows holds statistics as large as the mixture.
_MOST_PARAMETERS = 1_000_000


def _is_needed(problem: Problem, k: int) -> bool:
    """Whether any row may have much say, and reassigning fits in memory."""
    fits = problem.family.n_parameters(k) <= _MOST_PARAMETERS
    return fits and problem.has_few_rows(k)


def holds_on(problem: Problem, fit: Fit) -> bool:
    """Whether components are so small that they bend towards all of their rows."""
    small = np.median(fit.statistics.count) <= problem.parameters_per_component
    return bool(small) and _is_needed(problem, len(fit))


def says_of(rows: Rows, memberships: Array) -> Matrix:
    """The weighted memberships that are not slight."""
    return above(memberships, _SLIGHT * rows.weights)


def fair_scores(
    family: AnyFamily,
    rows: Rows,
    says: Matrix,
    statistics: Statistics,
    components: Components,
    shared: Shared,
) -> Array:
    """The log weight and density of each component at each row, without that row."""
    says = says.tocoo()
    scores = family.held_out(rows, says, statistics, components, shared)
    scores += np.log1p(statistics.count)[:, None]
    scores[says.row, says.col] += np.log1p(
        -says.data / (1 + statistics.count[says.row])
    )
    return scores


def _chunks(problem: Problem, ownership: Ownership) -> list[tuple[Rows, Matrix]]:
    """The rows in chunks, each with its weighted memberships."""
    shares, _ = ownership.memberships(problem.rows, problem.workers.map)
    chunks = problem.rows.chunks(chunk_rows(problem.family, shares.shape[0]))
    return [
        (rows, says_of(rows, shares[:, span].toarray() * rows.weights))
        for rows, span in zip(chunks, spans(chunks))
    ]


def _round(
    family: AnyFamily,
    statistics: Statistics,
    mixture: Mixture,
    sharpness: float,
    chunk: tuple[Rows, Matrix],
) -> tuple[Statistics, Matrix]:
    (rows, says), model = chunk, (statistics, mixture.components, mixture.shared)
    scores = fair_scores(family, rows, says, *model) - family.burden(rows, *model)
    scores *= sharpness
    normalise(scores, rows.weights, thin=True)
    expectation = family.expect([rows], mixture.components)
    return expectation.statistics(scores), says_of(rows, scores)


def left_out(
    problem: Problem, fit: Fit, rounds: Sequence[float], known: Ownership | None = None
) -> Statistics:
    """The statistics of memberships that no row had a say in."""
    family, mixture, statistics = problem.family, fit.mixture, fit.statistics
    em, chunks = problem.em(), _chunks(problem, known or Ownership(family, mixture))
    for sharpness in rounds:
        fed = em.fed(statistics)
        statistics, chunks = statistics[fed], [(r, says[fed]) for r, says in chunks]
        shared = family.estimate_shared(statistics, mixture.shared)
        mixture = problem.criterion.estimate(statistics, shared)
        step = partial(_round, family, statistics, mixture, sharpness)
        parts, new = zip(*problem.workers.map(step, chunks))
        moved = sum(abs(says - old).sum() for (_, old), says in zip(chunks, new))
        statistics = reduce(family.pool, parts)
        chunks = [(rows, says) for (rows, _), says in zip(chunks, new)]
        if moved < _AT_REST or time.time() > problem.settings.deadline:
            break
    return em.without_starved(statistics)


def reassign(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Run EM from such memberships, and return the outcome if it is better."""
    if len(fit) == 1 or not _is_needed(problem, len(fit)):
        return None
    found = challenge(problem, fit, left_out(problem, fit, HARD, ownership))
    if not holds_on(problem, fit):
        return found
    best = found or fit
    return challenge(problem, best, left_out(problem, best, COOLING)) or found
