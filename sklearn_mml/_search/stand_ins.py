"""Rows that stand in for large data during the search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.bins import summarise_bins
from .._data.rows import Resident, Rows, Streamed, collect
from .._data.sample import Rater, Sample, draw_sample
from .._data.source import Block
from .._data.training import WIDE
from .._em.expectation import Checkpoint, carry_on, chunk_rows, log_joint
from .._em.family import AnyFamily
from .._em.message import Mixture
from .._em.protocols import Binning
from .._em.responsibilities import Responsibilities
from .._typing import Array
from .problem import BUDGET, Problem

# The most that surprise multiplies a row's chance of being drawn.
_MAX_BOOST = 1e4
# The draws from a component that tell what log density is usual in it.
_N_DRAWS = 128
# A component that spans fewer bins than this may hide others.
_RESOLVED_BINS = 12


class Sampled(NamedTuple):
    """Rows whose weights add up to about those of the data."""

    rows: Rows
    inflation: Array  #: (n_samples,) how many rows like it each stands for.

    def at_face_value(self) -> Rows:
        """Scale the weights down to the evidence that the sample really holds."""
        weights = self.rows.weights
        return self.rows.weighted(weights * weights.sum() / (weights @ self.inflation))


def summary(problem: Problem, mixture: Mixture) -> Rows:
    """The rows to search on: all of them, bins or a sample."""
    family = problem.family
    if isinstance(problem.data, Resident):
        return problem.rows
    if isinstance(family, Binning) and family.chart:
        weights, features = summarise_bins(problem.data, family.chart, BUDGET.n_bins)
        return family.bins(features, weights)
    return sample(problem, mixture).at_face_value()


def in_memory(problem: Problem) -> Problem:
    """The same problem, with all its rows held."""
    rows = problem.family.rows(*collect(problem.data))
    return replace(problem, data=Resident(rows, problem.workers.map))


def unresolved(family: AnyFamily, mixture: Mixture, bins: Rows) -> Array:
    """The components that are too narrow for the bins to have shown their shape."""
    resp = Responsibilities.of(family, mixture, bins).resp
    mass, squares = resp @ bins.weights, resp @ bins.weights**2
    # A few rows in as many bins are seen as they are.
    return np.flatnonzero((mass**2 < _RESOLVED_BINS * squares) & (squares > 4 * mass))


def _evenly(family: AnyFamily, rows: Rows) -> tuple[Array, Array]:
    return family.keys(rows), np.ones(len(rows))


def _own_log_probs(problem: Problem, mixture: Mixture) -> Iterator[Array]:
    """For each component, the log densities of some rows of its own.

    They are its draws. But the rows of a wide table vary far more than those, and
    nearly all would surprise. There they are real rows, where it has enough.
    """
    family, real = problem.family, np.empty((len(mixture), 0))
    if problem.evidence.data.source.shape[1] >= WIDE and not family.rotation_invariant:
        size, chunk = _N_DRAWS * (len(mixture) + 3), chunk_rows(family, 1)
        drawn = draw_sample(problem.data, partial(_evenly, family), size, chunk)
        real = family.log_prob(family.rows(*drawn[:2]), mixture.components)
    labels = np.argmax(real + np.log(mixture.weights)[:, None], axis=0)
    for j in range(len(mixture)):
        if len(own := real[j, labels == j]) >= _N_DRAWS / 4:
            yield own
            continue
        component = mixture.components[j : j + 1]
        X = family.sample(component, _N_DRAWS, np.random.RandomState(0))
        yield family.log_prob(family.encode(Block(X, np.ones(_N_DRAWS))), component)


def _usual(problem: Problem, mixture: Mixture) -> Array:
    """The (2, n_components) means and deviations of each one's own log density."""
    found = []
    for log_prob in _own_log_probs(problem, mixture):
        found.append([log_prob.mean(), max(log_prob.std(), 1 / _MAX_BOOST)])
    # Rounding error must not reach the lots that rows draw.
    return np.round(found, 4).T


def _rate(
    family: AnyFamily,
    mixture: Mixture,
    usual: Array,
    checkpoint: Checkpoint,
    rows: Rows,
) -> tuple[Array, Array]:
    """Favour the rows of small components, and those that fit their own badly."""
    checkpoint()
    joint = log_joint(family, mixture, rows)
    label = joint.argmax(axis=0)
    (mean, deviation), weights = usual[:, label], mixture.weights[label]
    surprise = (mean + np.log(weights) - joint.max(axis=0)) / deviation
    boost = np.minimum(1 + np.maximum(surprise - 1, 0) ** 2, _MAX_BOOST)
    return family.keys(rows), boost * (1 + 1 / (len(mixture) * weights))


def sample(problem: Problem, mixture: Mixture, size: int = 0) -> Sampled:
    """Draw rows, by default all that can be held, and favour rare and odd ones."""
    family, evidence = problem.family, problem.evidence
    rate = partial(_rate, family, mixture, _usual(problem, mixture), problem.checkpoint)
    size, chunk = size or evidence.data.limit, chunk_rows(family, len(mixture))
    points, counts, inflation = draw_sample(problem.data, rate, size, chunk)
    return Sampled(
        family.rows(points, counts.clip(max=evidence.most) * inflation), inflation
    )


def _rate_encoded(family: AnyFamily, rate: Rater, rows: Rows) -> tuple[Array, Array]:
    return rate(family.encode(Block(rows.points, rows.weights)))


def raw_sample(problem: Problem, mixture: Mixture, size: int) -> Sample:
    """Like `sample`, but in the user's units, and whatever the time."""
    family, data = problem.family, problem.evidence.distinct
    rate = partial(_rate, family, mixture, _usual(problem, mixture), carry_on)
    rows, chunk = Streamed(data.cheapest, data.support.rows), chunk_rows(family, 1)
    drawn = draw_sample(rows, partial(_rate_encoded, family, rate), size, chunk)
    return drawn._replace(counts=drawn.counts.clip(max=problem.evidence.most))
