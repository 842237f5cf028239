"""Rows that stand in for large data during the search."""

from collections.abc import Iterator
from dataclasses import replace
from operator import add

import numpy as np

from .._data.bins import summarise_bins
from .._data.rows import CHUNK_ROWS, Resident, Rows, stack
from .._data.sample import Rater, Sample, Sampler
from .._data.source import Block
from .._data.training import WIDE, rows_of_block
from .._em.expectation import carry_on, chunk_rows, expect_each_row, log_joint
from .._em.family import AnyFamily
from .._em.message import Mixture
from .._utils import Array
from .problem import BUDGET, Problem

# A badly fitting row is at most this many times as likely to be drawn.
_MAX_BOOST = 1e4
# The draws from a component that tell what log density is usual in it.
_N_DRAWS = 128
# A component that spans fewer bins than this may hide others.
_RESOLVED_BINS = 12


def summary(problem: Problem, mixture: Mixture) -> Rows:
    """The rows to search on: all of them, bins or a sample."""
    family = problem.family
    if isinstance(problem.data, Resident):
        return problem.rows
    if family.chart:
        weights, features = summarise_bins(problem.data, family.chart, BUDGET.n_bins)
        return family.bins(features, weights)
    return sampled_rows(problem, mixture)


def in_memory(problem: Problem) -> Problem:
    """The same problem, with all its rows held."""
    each = problem.data.reduce(lambda own: [(own.points, own.weights)], add, CHUNK_ROWS)
    points, weights = zip(*each)
    rows = problem.family.rows(stack(list(points)), np.concatenate(weights))
    return replace(problem, data=Resident(rows, problem.workers.map))


def unresolved(family: AnyFamily, mixture: Mixture, bins: Rows) -> Array:
    """The components that are too narrow for the bins to have shown their shape."""
    resp = expect_each_row(family, Resident(bins), mixture, carry_on)[2].resp
    mass, squares = resp @ bins.weights, resp @ bins.weights**2
    # A few rows in as many bins are seen as they are.
    return np.flatnonzero((mass**2 < _RESOLVED_BINS * squares) & (squares > 4 * mass))


def _own_log_probs(problem: Problem, mixture: Mixture) -> Iterator[Array]:
    """For each component, yield the log densities of some rows that are typical of it.

    Usually those are draws from the component. Real rows of a wide table vary far more
    than draws, and nearly all would look surprising. So for a wide table, real rows are
    used where the component has enough.
    """
    family, real = problem.family, np.empty((len(mixture), 0))
    if problem.evidence.data.source.shape[1] >= WIDE and not family.rotation_invariant:
        size = _N_DRAWS * (len(mixture) + 3)
        evenly = Sampler(lambda rows: (family.keys(rows), np.ones(len(rows))), size)
        drawn = evenly.draw(problem.data, chunk_rows(family, 1))
        real = family.log_prob(family.rows(*drawn[:2]), mixture.components)
    labels = np.argmax(real + np.log(mixture.weights)[:, None], axis=0)
    for j in range(len(mixture)):
        if len(own := real[j, labels == j]) >= _N_DRAWS / 4:
            yield own
            continue
        component = mixture.components[j : j + 1]
        X = family.sample(component, _N_DRAWS, np.random.RandomState(0))
        yield family.log_prob(family.encode(Block(X, np.ones(_N_DRAWS))), component)


def _rater(problem: Problem, mixture: Mixture) -> Rater:
    """A `Rater` that favours the rows of small components, and rows that fit badly."""
    family, checkpoint = problem.family, problem.checkpoint
    each = _own_log_probs(problem, mixture)
    # Round, so that floating-point noise cannot change the sample.
    usual = np.round([(own.mean(), max(own.std(), 1 / _MAX_BOOST)) for own in each], 4)

    def rate(rows: Rows) -> tuple[Array, Array]:
        checkpoint()
        joint = log_joint(family, mixture, rows)
        label = joint.argmax(axis=0)
        (mean, deviation), weights = usual[label].T, mixture.weights[label]
        surprise = (mean + np.log(weights) - joint.max(axis=0)) / deviation
        boost = np.minimum(1 + np.maximum(surprise - 1, 0) ** 2, _MAX_BOOST)
        return family.keys(rows), boost * (1 + 1 / (len(mixture) * weights))

    return rate


def sample(problem: Problem, mixture: Mixture, size: int = 0) -> Sample:
    """Draw `size` rows, by default as many as can be held, favouring
    rare and odd ones.
    """
    sampler = Sampler(_rater(problem, mixture), size or problem.evidence.data.limit)
    drawn = sampler.draw(problem.data, chunk_rows(problem.family, len(mixture)))
    return drawn._replace(counts=drawn.counts.clip(max=problem.evidence.most))


def sampled_rows(problem: Problem, mixture: Mixture, size: int = 0) -> Rows:
    """A `sample` as weighted `Rows`."""
    drawn = sample(problem, mixture, size)
    return problem.family.rows(drawn.points, drawn.weights)


def raw_sample(problem: Problem, mixture: Mixture, size: int) -> tuple[Sample, Array]:
    """Like `sample`, in the user's units and past any deadline.

    Also return importances.
    """
    family, data = problem.family, problem.evidence.distinct
    rate = _rater(problem.without_deadline, mixture)
    sampler = Sampler(lambda r: rate(family.encode(Block(r.points, r.weights))), size)
    drawn = sampler.draw(data.dataset(rows_of_block), chunk_rows(family, 1))
    importance = sampler.rate(Rows(drawn.points, drawn.counts))[1].round(6)
    counts = drawn.counts.clip(max=problem.evidence.most)
    return drawn._replace(counts=counts), importance
