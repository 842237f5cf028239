"""Sum up the rows that each component holds, in one pass."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.source import Block, Source
from .._utils import Array, Matrix
from .membership import Membership

#: The most exemplars of a cluster.
N_EXEMPLARS = 3


class Totals(NamedTuple):
    """What the rows of each component add up to. The last entry is that of noise.

    A feature is a numeric column, or the indicator of a level of another.
    """

    n_rows: int
    sizes: Array  #: (n_components + 1,) the weights of the rows.
    sums: Array  #: (n_components + 1, n_features)
    #: In the shape of `sums`, the weights of the entries that are no gaps.
    known: Array
    exemplars: Array  #: (n_components + 1, N_EXEMPLARS) positions of typical rows.
    ratings: Array  #: How typical each is, or minus infinity if there is none.
    #: (n_components + 1, n_columns) the points c from which the next two are measured.
    centres: Array
    #: In the shape of `centres`, the sums of ``|x - c|``. They mean something only for
    #: numbers.
    distances: Array
    squares: Array  #: Likewise, the sums of ``(x - c)^2``.
    #: The sampling variance of the sum of all weights, were rows to arrive at random.
    size_variance: float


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


def _spreads(
    X: Matrix, centres: Array, labels: Array, owners: Matrix
) -> tuple[Array, Array]:
    """`Totals.distances` and `Totals.squares`, for rows of the components `labels`."""
    if not sparse.issparse(X):
        errors = np.abs(np.nan_to_num(X - centres[labels]))
        return owners @ errors, owners @ errors**2
    # Take every entry for a zero, and then correct for those that are stored.
    stored, found = sparse.coo_array(X), []
    at, sizes = centres[labels[stored.row], stored.col], owners.sum(axis=1)[:, None]
    for measure in (np.abs, np.square):
        excess = measure(stored.data - at) - measure(at), (stored.row, stored.col)
        own = owners @ sparse.csr_array(excess, X.shape)
        found.append(own.toarray() + sizes * measure(centres))
    return found[0], found[1]


def _block_totals(
    membership: Membership, n_levels: Array, centres: Array, block: Block
) -> Totals:
    model, k, n = membership.model, len(membership.groups) + 1, len(block.weights)
    found, half_deviance = membership.placed(block)
    weights = block.weights * model.density.support.informative(block.X)
    rating = np.where(weights, np.log(model.weights)[found] - half_deviance, -np.inf)
    found = found % k
    owners = sparse.csr_array((weights, (found, np.arange(n))), shape=(k, n))
    order = np.lexsort([-rating, found])
    rank = np.arange(n) - np.searchsorted(found[order], found[order])
    best, rank = order[rank < N_EXEMPLARS], rank[rank < N_EXEMPLARS]
    exemplars = np.zeros((k, N_EXEMPLARS), dtype=np.intp)
    ratings = np.full(exemplars.shape, -np.inf)
    exemplars[found[best], rank], ratings[found[best], rank] = best, rating[best]
    X = model.to_average(block.X)
    sums, spreads = _sums(X, n_levels, owners), _spreads(X, centres, found, owners)
    # A whole weight that the model counts in full adds w to the variance. Any other
    # adds w^2.
    is_count = (weights % 1 == 0) & (model.evidence(1) == 1)
    variance = weights @ np.where(is_count, 1, weights)
    sizes = owners.sum(axis=1)
    return Totals(n, sizes, *sums, exemplars, ratings, centres, *spreads, variance)


def _add(a: Totals, b: Totals) -> Totals:
    """The totals of some rows and of those that follow them."""
    best = most_typical(
        np.hstack([a.exemplars, a.n_rows + b.exemplars]),
        np.hstack([a.ratings, b.ratings]),
    )
    sums = a.sizes + b.sizes, a.sums + b.sums, a.known + b.known
    spreads = a.centres, a.distances + b.distances, a.squares + b.squares
    variance = a.size_variance + b.size_variance
    return Totals(a.n_rows + b.n_rows, *sums, *best, *spreads, variance)


def add_up(
    membership: Membership, source: Source, centres: Array | None = None
) -> Totals:
    """Pass over the rows. By default the `centres` are the components' means."""
    model: Any = membership.model
    if centres is None:
        means = np.nan_to_num(model.to_average(np.array(model.means)), posinf=0)
        centres = np.vstack([means, model.weights @ means])
    n_levels = np.array([len(levels or ()) for levels in model.schema.levels])
    return source.reduce(partial(_block_totals, membership, n_levels, centres), _add)
