"""Which rows belong to which components, kept sparsely for the moves that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Resident, Rows
from .._utils import Array, Matrix
from .expectation import Checkpoint, chunk_rows, normalise
from .family import AnyFamily, Statistics, pool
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
