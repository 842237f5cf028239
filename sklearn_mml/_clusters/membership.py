"""Assign blocks of rows to the components of clusters, and sum up what each holds."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.source import Block, Source
from .._em.expectation import normalise
from .._model.base import Model
from .._utils import Array, Matrix

#: The label of a row that belongs to no cluster.
NOISE = -1
#: The most exemplars of a cluster.
N_EXEMPLARS = 3


class Membership(NamedTuple):
    """Gives a row its likeliest group, and then the likeliest component in that."""

    model: Model
    groups: Array  #: (n_components,)
    core: Array  #: Marks the components that take rows.
    threshold: float  #: A row with a greater half deviance from all of those is noise.
    temperature: float = 1.0  #: What the log odds of the components are divided by.

    def resp(self, block: Block) -> Array:
        """The (n_samples, n_components) responsibilities."""
        joint = self.model.log_joint(block) / self.temperature
        joint[~self.core] = -np.inf
        normalise(joint)
        return joint.T

    def _half_deviance(self, block: Block) -> Array:
        """(n_components, n_samples), infinite where a component takes no row."""
        density = self.model.density
        found = density.half_deviance(density.encode(block), self.model.components)
        informative = density.support.informative(block.X)
        return np.where(informative & self.core[:, None], found, np.inf)

    def components(self, block: Block) -> Array:
        """The component of each row, or `NOISE`."""
        resp, groups = self.resp(block), self.groups
        chosen = (resp @ np.eye(groups.max() + 1)[groups]).argmax(axis=1)
        found = np.where(groups == chosen[:, None], resp, -1).argmax(axis=1)
        if np.isfinite(self.threshold):
            found[self._half_deviance(block).min(axis=0) > self.threshold] = NOISE
        return found

    def rated(self, block: Block) -> Array:
        """(n_samples, 2): each row's component, and how typical it is."""
        found = self.components(block)
        own = self._half_deviance(block)[found, np.arange(len(found))]
        return np.column_stack([found, np.log(self.model.weights)[found] - own])


class Totals(NamedTuple):
    """What the rows of each component add up to. The last entry is that of noise.

    A feature is a numeric column, or the indicator of a level of another.
    """

    n_rows: int
    sizes: Array  #: (n_components + 1,) the weights of the rows.
    sums: Array  #: (n_components + 1, n_features)
    known: Array  #: The same, the weights of the entries that are no gaps.
    exemplars: Array  #: (n_components + 1, N_EXEMPLARS) positions of typical rows.
    ratings: Array  #: How typical each is, or minus infinity if there is none.


def most_typical(positions: Array, ratings: Array) -> tuple[Array, Array]:
    """Keep the `N_EXEMPLARS` best along the last axis, the earlier of equals first."""
    best = np.argsort(-ratings, axis=-1, kind="stable")[..., :N_EXEMPLARS]
    positions = np.take_along_axis(positions, best, -1)
    return positions, np.take_along_axis(ratings, best, -1)


def _sums(X: Matrix, n_levels: Array, owners: Matrix) -> tuple[Array, Array]:
    """The sums of the features, and the known weights, under sparse (k, n) `owners`."""
    if sparse.issparse(X):
        sums = (owners @ X).toarray()
        return sums, np.broadcast_to(owners.sum(axis=1)[:, None], sums.shape)
    known = ~np.isnan(X)
    sums = list((owners @ np.where(known, X, 0)).T)
    for j in np.flatnonzero(n_levels):
        rows = np.flatnonzero(known[:, j])
        entries = np.ones(len(rows)), (rows, X[rows, j].astype(np.intp))
        sums[j] = (owners @ sparse.csr_array(entries, (len(X), n_levels[j]))).toarray()
    widths = np.maximum(n_levels, 1)
    return np.column_stack(sums), (owners @ known).repeat(widths, axis=1)


def _block_totals(membership: Membership, n_levels: Array, block: Block) -> Totals:
    k, n = len(membership.groups) + 1, len(block.weights)
    found, rating = membership.model.evaluate(membership.rated, block).T
    weights = block.weights * membership.model.density.support.informative(block.X)
    found, rating = found.astype(np.intp) % k, np.where(weights, rating, -np.inf)
    owners = sparse.csr_array((weights, (found, np.arange(n))), shape=(k, n))
    order = np.lexsort([-rating, found])
    rank = np.arange(n) - np.searchsorted(found[order], found[order])
    best, rank = order[rank < N_EXEMPLARS], rank[rank < N_EXEMPLARS]
    exemplars = np.zeros((k, N_EXEMPLARS), dtype=np.intp)
    ratings = np.full(exemplars.shape, -np.inf)
    exemplars[found[best], rank], ratings[found[best], rank] = best, rating[best]
    sums = _sums(membership.model.to_average(block.X), n_levels, owners)
    return Totals(n, owners.sum(axis=1), *sums, exemplars, ratings)


def _add(a: Totals, b: Totals) -> Totals:
    """The totals of some rows and of those that follow them."""
    best = most_typical(
        np.hstack([a.exemplars, a.n_rows + b.exemplars]),
        np.hstack([a.ratings, b.ratings]),
    )
    sums = a.sizes + b.sizes, a.sums + b.sums, a.known + b.known
    return Totals(a.n_rows + b.n_rows, *sums, *best)


def add_up(membership: Membership, source: Source) -> Totals:
    """Pass over the rows."""
    n_levels = [len(levels or ()) for levels in membership.model.schema.levels]
    function = partial(_block_totals, membership, np.array(n_levels))
    return source.reduce(function, _add)
