"""Match the groups of two partitions of the same rows, and pass their ids on.

An *overlap* is the (n_old, n_new) table of the weights that the groups share.
"""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._data.source import Block, Partition, Source
from .._utils import Array, Matrix
from .base import Model

#: The positions of some old groups, and those of the new groups that continue them.
Pairs = tuple[Array, Array]


def overlap(
    old: Array, new: Array, weights: Array, n_old: int = 1, n_new: int = 1
) -> Array:
    """The overlap of two (n_samples,) labellings.

    Rows labelled -1 in either are left out.
    """
    table = np.zeros((max(n_old, old.max() + 1), max(n_new, new.max() + 1)))
    np.add.at(table, (old, new), weights * (old >= 0) * (new >= 0))
    return table


def links(table: Array, least_old: Any = 0, least_new: Any = 0) -> Array:
    """Mark the pairs of an overlap that share half of the rows of the smaller group.

    A group counts as having at least its entry of `least_old` or `least_new`.
    """
    old = np.maximum(table.sum(axis=1), least_old)
    new = np.maximum(table.sum(axis=0), least_new)
    return (table >= np.minimum.outer(old, new) / 2) & (table > 1e-6 * table.sum())


def match(table: Array, linked: Array | None = None) -> Pairs:
    """Pair `linked` groups one to one, so that the pairs share the most rows."""
    linked = links(table) if linked is None else linked
    old, new = linear_sum_assignment(table * linked, maximize=True)
    return old[linked[old, new]], new[linked[old, new]]


def follow(old: Model, new: Model, rows: Matrix, weights: Array) -> Pairs:
    """`match` the components of two models, by their responsibilities for some rows."""
    block = Block(rows, weights)
    return match(old.partition(block) * weights @ new.partition(block).T)


def in_order_of(start: Partition, model: Model, source: Source) -> Array:
    """The positions of a model's components, in the order of the groups of a `start`.

    Groups and components are paired so that they share the most weight. Components
    that are left over come last.
    """
    table = source.reduce(lambda b: start(b) * b.weights @ model.partition(b).T, np.add)
    paired = linear_sum_assignment(table, maximize=True)[1]
    return np.append(paired, np.setdiff1d(np.arange(model.n_components), paired))


def passed_on(ids: Array, next_id: int, pairs: Pairs, n_new: int) -> tuple[Array, int]:
    """The ids of the new groups, and the first id that is then still unused.

    A group in one of the `pairs` takes its entry of the old `ids`. The others are
    numbered from `next_id`.
    """
    found = np.full(n_new, -1)
    found[pairs[1]] = ids[pairs[0]]
    unmatched = np.flatnonzero(found < 0)
    found[unmatched] = next_id + np.arange(len(unmatched))
    return found, next_id + len(unmatched)
