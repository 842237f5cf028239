"""The statistics of partitions that come from outside the search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.dataset import Dataset
from .._data.rows import Rows
from .._data.source import Block
from .._data.support import Support
from .._data.training import TrainingData
from .._families.base import AnyFamily
from .._families.values import Components, Statistics
from .._typing import Array
from .expectation import chunk_rows

#: Gives the (n_components, n_samples) responsibilities of a block's rows.
Partition = Callable[[Block], Array]

# Passes in which the latent values of each group come to be those of that group.
_LATENT_PASSES = 6


def one_hot(groups: Array, block: Block) -> Array:
    """The `Partition` by the labels of the rows, given the distinct ones."""
    return np.asarray(block.labels) == groups[:, None]


def _pool(first: Statistics, second: Statistics) -> Statistics:
    return first.pool(second)


def _whole_chunk(family: AnyFamily, rows: Rows) -> Statistics:
    return family.statistics(rows, rows.weights[None])


def whole_statistics(family: AnyFamily, data: Dataset) -> Statistics:
    """The statistics of all rows as one component."""
    return data.reduce(partial(_whole_chunk, family), _pool, chunk_rows(family, 1))


def with_own_latents(
    family: AnyFamily, one_pass: Callable[[Components | None], Statistics]
) -> Statistics:
    """Repeat a pass over fixed groups, until any latent values are each group's own."""
    statistics = one_pass(None)
    for _ in range(family.has_latents * (_LATENT_PASSES - 1)):
        statistics = one_pass(family.m_step(statistics)[0])
    return statistics


def _block_statistics(
    family: AnyFamily,
    support: Support,
    partition: Partition,
    components: Components | None,
    block: Block,
) -> Statistics | None:
    block = support.usable(block)
    if not len(block.weights):
        return None
    resp = partition(block) * block.weights
    return family.statistics(family.encode(block), resp, components)


def partition_statistics(
    family: AnyFamily, data: TrainingData, partition: Partition
) -> Statistics:
    """The statistics of the groups of a partition, without any empty ones."""
    support = data.support

    def one_pass(components: Components | None) -> Statistics:
        function = partial(_block_statistics, family, support, partition, components)
        return data.source.reduce(function, _pool)

    statistics = with_own_latents(family, one_pass)
    return statistics[statistics.count > 1e-12 * statistics.count.max()]
