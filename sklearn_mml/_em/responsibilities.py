"""Which rows belong to which components, without a dense matrix of responsibilities."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Rows
from .._data.source import Mapper
from .._families.base import AnyFamily
from .._typing import Array, Matrix, Self
from .expectation import Checkpoint, carry_on, chunk_rows, log_joint, normalise
from .mixture import Mixture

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


def _of_chunk(
    family: AnyFamily, mixture: Mixture, checkpoint: Checkpoint, rows: Rows
) -> tuple[Matrix, Array]:
    checkpoint()
    resp = log_joint(family, mixture, rows)
    log_density = normalise(resp, thin=True)
    return sparsify(resp, _STORED), log_density


class Responsibilities(NamedTuple):
    """A mixture's E-step on rows in memory."""

    resp: Matrix  #: (n_components, n_samples) in CSR format, without the rows' weights.
    log_density: Array  #: (n_samples,)

    @classmethod
    def of(
        cls,
        family: AnyFamily,
        mixture: Mixture,
        rows: Rows,
        mapper: Mapper = map,
        checkpoint: Checkpoint = carry_on,
    ) -> Self:
        chunks = rows.chunks(chunk_rows(family, len(mixture)))
        function = partial(_of_chunk, family, mixture, checkpoint)
        resp, log_densities = zip(*mapper(function, chunks))
        joined = sparse.hstack(resp, format="csr") if len(resp) > 1 else resp[0]
        return cls(joined, np.concatenate(log_densities))

    def members(self, groups: Array) -> Members:
        """The rows of each of (n_groups, size) sets of components."""
        n_groups, size = groups.shape
        selector = sparse.csr_array(
            (np.ones(groups.size), groups.ravel(), size * np.arange(n_groups + 1)),
            shape=(n_groups, self.resp.shape[0]),
        )
        summed = selector @ self.resp
        keep = np.flatnonzero(summed.data > SLIGHT)
        index, resp = summed.indices[keep].astype(np.intp), summed.data[keep]
        # What is left of a row may be only the responsibilities that were not stored.
        resp[resp > 1 - size * _STORED] = 1.0
        bounds = np.searchsorted(keep, summed.indptr)
        return Members(index, resp, self.log_density[index], bounds)
