"""The E-step: from a mixture to responsibilities, statistics and the log likelihood.

`expect` returns only sums. `expect_each_row` also keeps the responsibilities, sparsely,
for the moves that follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Dataset, Resident, Rows
from .._data.source import Block, Changed, Partition
from .._data.training import TrainingData
from .._utils import Array, Matrix
from .family import AnyFamily, Components, Statistics, pool
from .message import Mixture

#: Log ratios are raised to this. The exponential is ten times slower on underflow.
LOG_FLOOR = -400.0

# The most entries in a chunk's (n_components, n_rows) array, so that it stays in cache.
_CHUNK_ENTRIES = 1 << 18
# The most multiplications per component in a chunk, so that its features stay in cache.
_CHUNK_WORK = 1 << 21
# The fewest entries per component. In smaller chunks the overhead of calls dominates.
_LEAST_ENTRIES = 4096


class Interrupted(Exception):
    """Raised by a `Checkpoint` to end the work in hand."""


#: Called before each piece of work. It may raise `Interrupted`.
Checkpoint = Callable[[], None]


def carry_on() -> None:
    """The checkpoint that never interrupts."""


def chunk_rows(family: AnyFamily, n_components: int) -> int:
    """The number of rows to take through an E-step at once."""
    footprint = family.row_footprint
    size = min(
        _CHUNK_ENTRIES / (n_components * footprint),
        _CHUNK_WORK * footprint / family.row_work,
    )
    return int(max(size, _LEAST_ENTRIES / footprint, 64))


def exponentiate(log_joint: Array, top: Array) -> Array:
    """Turn `log_joint` into ``exp(log_joint - top)``, in place."""
    log_joint -= top
    # NumPy vectorises the maximum of two arrays, but not that with a number.
    np.maximum(log_joint, np.full(log_joint.shape[-1], LOG_FLOOR), out=log_joint)
    return np.exp(log_joint, out=log_joint)


def normalise(log_joint: Array, weights: Array | float = 1.0) -> Array:
    """Turn the (n_components, n_samples) `log_joint` into responsibilities, in place.

    They are multiplied by `weights`. The result is ``log sum_j exp(log_joint[j])``.
    """
    top = log_joint.max(axis=0)
    total = exponentiate(log_joint, top).sum(axis=0)
    log_joint *= weights / total
    return np.log(total) + top


def log_joint(family: AnyFamily, mixture: Mixture, rows: Rows) -> Array:
    """``log w_j + log f_j(x_i)``, of shape (n_components, n_samples)."""
    return family.e_step([rows], mixture.components).log_joint(np.log(mixture.weights))


def responsibilities(family: AnyFamily, mixture: Mixture, rows: Rows) -> Array:
    """The (n_components, n_samples) probabilities of the components."""
    normalise(resp := log_joint(family, mixture, rows))
    return resp


def add_results(a: tuple[Statistics, Any], b: tuple[Statistics, Any]) -> Any:
    """Combine the statistics and the log likelihoods of two sets of rows."""
    return a[0].pool(b[0]), a[1] + b[1]


def expect(
    family: AnyFamily, data: Dataset, mixture: Mixture, check: Checkpoint = carry_on
) -> tuple[Statistics, float]:
    """Pass over the rows, for their statistics and their log likelihood."""

    def on_chunk(rows: Rows) -> tuple[Statistics, float]:
        check()
        step = family.e_step([rows], mixture.components)
        resp = step.log_joint(np.log(mixture.weights))
        log_density = normalise(resp, rows.weights)
        return step.statistics(resp), float(rows.weights @ log_density)

    return data.reduce(on_chunk, add_results, chunk_rows(family, len(mixture)))


def label_counts(family: AnyFamily, data: Dataset, mixture: Mixture) -> Array:
    """The (n_components,) weights of the rows for which each is the most probable."""

    def on_chunk(rows: Rows) -> Array:
        labels = log_joint(family, mixture, rows).argmax(axis=0)
        return np.bincount(labels, rows.weights, len(mixture))

    return data.reduce(on_chunk, np.add, chunk_rows(family, len(mixture)))


# The passes over a fixed partition that `with_own_latents` makes.
_LATENT_PASSES = 6


def one_hot(groups: Array, block: Block) -> Array:
    """The `Partition` by the rows' labels, whose distinct values are the `groups`."""
    return np.asarray(block.labels) == groups[:, None]


def nearest_mean(means: Array, scale: Array | float, block: Block) -> Array:
    """The `Partition` that gives each row to the nearest of (k, d) `means`.

    With the centre c of the means, row x goes to the mean m with the greatest
    ``((m - c) / scale^2)' (x - (m + c) / 2)``. A gap in x counts as c.
    """
    centre, X = means.mean(axis=0), block.X[:, : means.shape[1]]
    X = np.where(np.isnan(X), centre, X) if isinstance(X, np.ndarray) else X
    slopes = (means - centre) / scale**2
    scores = X @ slopes.T - np.sum(slopes * (means + centre), axis=1) / 2
    return scores.argmax(axis=1) == np.arange(len(means))[:, None]


def whole_statistics(family: AnyFamily, data: Dataset) -> Statistics:
    """The statistics of all rows as one component."""
    size = chunk_rows(family, 1)
    return data.reduce(lambda r: family.statistics(r, r.weights[None]), pool, size)


def with_own_latents(
    family: AnyFamily, one_pass: Callable[[Components | None], Statistics]
) -> Statistics:
    """Compute the statistics of fixed groups, whose latent values need a few passes.

    `one_pass` takes the current components, or None at first, and returns statistics.
    """
    statistics, shared = one_pass(None), None
    for _ in range(family.has_latents * (_LATENT_PASSES - 1)):
        components, shared = family.m_step(statistics, shared, choose=False)
        statistics = one_pass(components)
    return statistics


def partition_statistics(
    family: AnyFamily, data: TrainingData, partition: Partition
) -> Statistics:
    """The statistics of the groups of a partition, without any empty ones."""
    source = Changed(data.source, data.support.usable)

    def on_block(components: Components | None, block: Block) -> Statistics | None:
        if not len(block.weights):
            return None
        resp = partition(block) * block.weights
        return family.statistics(family.encode(block), resp, components)

    def one_pass(components: Components | None) -> Statistics:
        return source.reduce(partial(on_block, components), pool)

    found = with_own_latents(family, one_pass)
    return found[found.count > 1e-12 * found.count.max()]


# Smaller responsibilities are not stored.
_STORED = 1e-6
#: A row with a smaller responsibility is not counted among a component's rows.
SLIGHT = 1e-3


class Members(NamedTuple):
    """The rows of several groups of components, one group after another."""

    positions: Array  #: (n,) among all rows.
    resp: Array  #: (n,) each row's responsibility, summed over its group.
    log_density: Array  #: (n,) each row's, under the whole mixture.
    bounds: Array  #: (n_groups + 1,) where each group starts, and where the last ends.

    def parts(self, rows: Rows) -> list[Rows]:
        """Copy out each group's rows."""
        return [rows.take(self.positions[a:b]) for a, b in pairwise(self.bounds)]

    def weighted(self, parts: list[Rows]) -> list[Rows]:
        """The groups' `parts`, with their weights multiplied by the
        responsibilities.
        """
        pairs = zip(parts, pairwise(self.bounds))
        return [part.weighted(part.weights * self.resp[a:b]) for part, (a, b) in pairs]


def sparsify(resp: Array, least: Array | float) -> Matrix:
    """The entries of the (n_components, n_samples) `resp` above `least`, as CSR."""
    at, n = np.flatnonzero(resp > least), resp.shape[1]
    bounds = np.searchsorted(at, n * np.arange(len(resp) + 1))
    return sparse.csr_array((resp.ravel()[at], at % n, bounds), shape=resp.shape)


def _stored(resp: Array, weights: Array) -> Matrix:
    """Convert weighted responsibilities to CSR, and divide the rows' `weights` out."""
    found = sparsify(resp, _STORED * weights)
    found.data /= weights[found.indices]
    return found


def expect_each_row(
    family: AnyFamily, data: Resident, mixture: Mixture, checkpoint: Checkpoint
) -> tuple[Statistics, float, "Responsibilities"]:
    """Like `expect`, but it also keeps the responsibilities."""
    chunks = data.rows.chunks(chunk_rows(family, len(mixture)))

    def on_chunk(rows: Rows) -> tuple[Statistics, Matrix, Array]:
        checkpoint()
        step = family.e_step([rows], mixture.components)
        resp = step.log_joint(np.log(mixture.weights))
        log_density = normalise(resp, rows.weights)
        kept = _stored(resp, rows.weights) if chunks[1:] else resp
        return step.statistics(resp), kept, log_density

    statistics, resp, log_densities = zip(*data.mapper(on_chunk, chunks))
    found = Responsibilities(resp, np.concatenate(log_densities), data.rows.weights)
    pooled = reduce(pool, statistics)
    return pooled, float(data.rows.weights @ found.log_density), found


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """A mixture's E-step on rows in memory."""

    #: The responsibilities of consecutive chunks of rows. If there is only one chunk,
    #: it stays dense and weighted until `resp` is read.
    chunks: Sequence[Matrix]
    log_density: Array  #: (n_samples,)
    weights: Array  #: (n_samples,) the rows' own.

    @cached_property
    def resp(self) -> Matrix:
        """(n_components, n_samples) in CSR format, without the rows' weights."""
        first, *others = self.chunks
        if others:
            return sparse.hstack(self.chunks, format="csr")
        return first if sparse.issparse(first) else _stored(first, self.weights)

    def members(self, groups: Array) -> Members:
        """The rows of each of (n_groups, size) sets of components."""
        size, resp = groups.shape[1], self.resp
        bounds = size * np.arange(len(groups) + 1)
        entries = np.ones(groups.size), groups.ravel(), bounds
        total = sparse.csr_array(entries, shape=(len(groups), resp.shape[0])) @ resp
        keep = np.flatnonzero(total.data > SLIGHT)
        index, summed = total.indices[keep].astype(np.intp), total.data[keep]
        # A sum that falls short of one only by unstored responsibilities counts as one.
        summed[summed > 1 - size * _STORED] = 1.0
        ends = np.searchsorted(keep, total.indptr)
        return Members(index, summed, self.log_density[index], ends)
