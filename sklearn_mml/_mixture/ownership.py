"""Which rows belong to which components, without a dense matrix of memberships."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Rows
from .._data.source import Mapper
from .._families.base import AnyFamily
from .._typing import Array, Matrix
from .expectation import chunk_rows, log_joint, normalise
from .mixture import Mixture

# Memberships are stored above the first share. A row is owned above the second.
_STORED, _OWNED = 1e-6, 1e-3


class Owned(NamedTuple):
    """The rows of several groups of components, one group after another."""

    positions: Array  #: Among all rows.
    share: Array  #: Each row's membership of its group.
    log_density: Array  #: Each row's, under the whole mixture.
    bounds: Array  #: Where each group starts, and where the last ends.

    def parts(self, rows: Rows) -> list[Rows]:
        """Copy out each group's rows."""
        return [
            rows.take(self.positions[a:b]) for a, b in zip(self.bounds, self.bounds[1:])
        ]


def above(shares: Array, least: Array | float) -> Matrix:
    """The entries that exceed `least`, in CSR format."""
    at, n = np.flatnonzero(shares > least), shares.shape[1]
    bounds = np.searchsorted(at, n * np.arange(len(shares) + 1))
    return sparse.csr_array((shares.ravel()[at], at % n, bounds), shape=shares.shape)


def _memberships(
    family: AnyFamily, mixture: Mixture, rows: Rows
) -> tuple[Matrix, Array]:
    shares = log_joint(family, mixture, rows)
    log_density = normalise(shares, thin=True)
    return above(shares, _STORED), log_density


class Ownership:
    """A mixture's memberships, worked out on first use.

    Threads share the result. A copy sent to another process holds only the mixture,
    and works them out again from that process's own copy of the rows.
    """

    def __init__(self, family: AnyFamily, mixture: Mixture) -> None:
        self.family, self.mixture = family, mixture
        self._known: tuple[Matrix, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Ownership, (self.family, self.mixture)

    def memberships(self, rows: Rows, mapper: Mapper = map) -> tuple[Matrix, Array]:
        """The sparse (n_components, n_rows) memberships, and the log densities."""
        if self._known is None:
            chunks = rows.chunks(chunk_rows(self.family, len(self.mixture)))
            function = partial(_memberships, self.family, self.mixture)
            shares, log_densities = zip(*mapper(function, chunks))
            joined = (
                sparse.hstack(shares, format="csr") if len(shares) > 1 else shares[0]
            )
            self._known = joined, np.concatenate(log_densities)
        return self._known

    def owned(self, rows: Rows, groups: Array) -> Owned:
        """The rows that each row of component indices in `groups` owns together."""
        shares, log_density = self.memberships(rows)
        n_groups, size = groups.shape
        selector = sparse.csr_array(
            (np.ones(groups.size), groups.ravel(), size * np.arange(n_groups + 1)),
            shape=(n_groups, len(self.mixture)),
        )
        summed = selector @ shares
        keep = np.flatnonzero(summed.data > _OWNED)
        index = summed.indices[keep].astype(np.intp)
        # What is left of a row may be only the shares that were not stored.
        share = np.where(summed.data[keep] > 1 - size * _STORED, 1.0, summed.data[keep])
        return Owned(
            index, share, log_density[index], np.searchsorted(keep, summed.indptr)
        )
