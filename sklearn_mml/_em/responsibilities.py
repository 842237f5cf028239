"""Which rows belong to which components, and the sparse E-step that uses that.

Most rows are near few components, and stay so for some steps of EM (Neal & Hinton,
1998). The other components keep the share of a row's density that they had.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Resident, Rows
from .._typing import Array, Matrix
from .expectation import (
    LOG_FLOOR,
    Checkpoint,
    chunk_rows,
    normalise,
    pair_work,
)
from .family import AnyFamily, EStep, Statistics, concatenate, pool
from .message import Mixture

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
        """Multiply the weights of those `parts` by the responsibilities."""
        pairs = zip(parts, pairwise(self.bounds))
        return [part.weighted(part.weights * self.resp[a:b]) for part, (a, b) in pairs]


def sparsify(resp: Array, least: Array | float) -> Matrix:
    """The entries of the (n_components, n_samples) `resp` above `least`, as CSR."""
    at, n = np.flatnonzero(resp > least), resp.shape[1]
    bounds = np.searchsorted(at, n * np.arange(len(resp) + 1))
    return sparse.csr_array((resp.ravel()[at], at % n, bounds), shape=resp.shape)


def _stored(resp: Array, weights: Array) -> Matrix:
    """Weighted responsibilities as CSR, without the weights."""
    found = sparsify(resp, _STORED * weights)
    found.data /= weights[found.indices]
    return found


def expect_each_row(
    family: AnyFamily, data: Resident, mixture: Mixture, checkpoint: Checkpoint
) -> tuple[Statistics, float, Responsibilities]:
    """Like `expect`, but it also keeps the responsibilities."""
    chunks = data.rows.chunks(chunk_rows(family, len(mixture)))

    def on_chunk(rows: Rows) -> tuple[Statistics, Matrix, Array]:
        checkpoint()
        step = family.e_step([rows], mixture.components)
        resp = step.log_joint(np.log(mixture.weights))
        log_density = normalise(resp, rows.weights, thin=True)
        kept = _stored(resp, rows.weights) if chunks[1:] else resp
        return step.statistics(resp), kept, log_density

    statistics, resp, log_densities = zip(*data.mapper(on_chunk, chunks))
    found = Responsibilities(resp, np.concatenate(log_densities), data.rows.weights)
    pooled = reduce(pool, statistics)
    return pooled, float(data.rows.weights @ found.log_density), found


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """A mixture's E-step on rows in memory."""

    #: Those of consecutive rows. A lone one may be dense and weighted, until needed.
    chunks: Sequence[Matrix]
    log_density: Array  #: (n_samples,)
    weights: Array  #: (n_samples,) the rows' own.
    is_exact: bool = True  #: Those of a sparse E-step are not.

    @property
    def shape(self) -> tuple[int, int]:
        return self.chunks[0].shape[0], len(self.log_density)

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
        # What is left of a row may be only the responsibilities that were not stored.
        summed[summed > 1 - size * _STORED] = 1.0
        ends = np.searchsorted(keep, total.indptr)
        return Members(index, summed, self.log_density[index], ends)


# A row with a smaller responsibility is left out of a component's rows.
_NEAR = 1e-4
#: About the nats a row by which a sparse E-step's log likelihood is off.
SPARSE_ERROR = _NEAR / 10
# A pair of a row and a component takes this many times as long as in a dense E-step.
_SLOWER = 3.0
# The calls for one component take as long as this many multiplications.
_CALL_WORK = 1.5e5
# Copying out each component's rows takes as long as this many steps.
_SETUP_STEPS = 2.0
# The pairs of the components that share their array operations.
_BATCH_PAIRS = 1 << 16


def is_quicker(family: AnyFamily, last: Responsibilities, n_steps: int) -> bool:
    """Whether some sparse steps would take under half of the work of dense ones."""
    work, (k, n) = pair_work(family), last.shape
    budget = k * n * work / 2 * n_steps / (n_steps + _SETUP_STEPS) - k * _CALL_WORK
    most = budget / (_SLOWER * work)
    return most > n and most > int(np.count_nonzero(last.resp.data > _NEAR))


class SparseEStep:
    """Serves the mixtures that EM makes from one with the `last` responsibilities."""

    def __init__(
        self, family: AnyFamily, data: Resident, last: Responsibilities
    ) -> None:
        self.family, self.data, self.shape = family, data, last.shape
        near = np.flatnonzero(last.resp.data > _NEAR)
        self._rows = rows = last.resp.indices[near].astype(np.intp)
        self._bounds = bounds = np.searchsorted(near, last.resp.indptr)
        self._others = -np.log(np.bincount(rows, last.resp.data[near]))
        self._parts: list[Rows] = [
            data.rows.take(rows[a:b]) for a, b in pairwise(bounds)
        ]
        first = np.flatnonzero(np.diff(bounds[:-1] // _BATCH_PAIRS, prepend=-1))
        self._batches = [slice(*ends) for ends in pairwise([*first, len(self._parts)])]

    def __call__(
        self, mixture: Mixture, checkpoint: Checkpoint
    ) -> tuple[Statistics, float, Responsibilities]:
        """The statistics, the log likelihood and the responsibilities."""
        rows, bounds, weights = self._rows, self._bounds, self.data.rows.weights
        log_weights = np.log(mixture.weights)

        def evaluate(batch: slice) -> tuple[EStep, Array]:
            checkpoint()
            step = self.family.e_step(self._parts[batch], mixture.components[batch])
            return step, step.log_joint(log_weights[batch])[0]

        steps, joints = zip(*self.data.mapper(evaluate, self._batches))
        joint, top = np.concatenate(joints), np.full(len(weights), -np.inf)
        np.maximum.at(top, rows, joint)
        resp = np.exp(np.maximum(joint - top[rows], LOG_FLOOR))
        total = np.bincount(rows, resp)
        resp /= total[rows]

        def summarise(pair: tuple[EStep, slice]) -> Statistics:
            own = slice(bounds[pair[1].start], bounds[pair[1].stop])
            return pair[0].statistics(resp[None, own] * weights[rows[own]])

        found = list(self.data.mapper(summarise, zip(steps, self._batches)))
        log_density = np.log(total) + top + self._others
        matrix = sparse.csr_array((resp, rows, bounds), shape=self.shape)
        last = Responsibilities([matrix], log_density, weights, is_exact=False)
        return concatenate(found), float(weights @ log_density), last
