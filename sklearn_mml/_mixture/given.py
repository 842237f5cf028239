"""Mixtures and partitions that come from outside the search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .._data.census import Screen, usable
from .._data.source import Block, Source
from .._families.base import AnyFamily, Components, Statistics
from .._typing import Array
from .mixture import Criterion, Mixture

#: Gives the (n_components, n_rows) memberships of a block's rows.
Partition = Callable[[Block], Array]

# Passes in which the gaps of each group come to be filled from that group.
_FILLING_PASSES = 6


def _block_statistics(
    family: AnyFamily,
    screen: Screen,
    partition: Partition,
    guides: Components,
    block: Block,
) -> Statistics | None:
    block = usable(screen, block)
    if not len(block.weights):
        return None
    memberships = partition(block) * block.weights
    return family.expect([family.encode(block)], guides).statistics(memberships)


def partition_statistics(
    family: AnyFamily, source: Source, screen: Screen, partition: Partition, k: int
) -> Statistics:
    """The statistics of the `k` groups of a partition, without any empty ones."""
    guides = family.vague()[np.zeros(k, dtype=int)]
    for _ in range(_FILLING_PASSES if family.incomplete else 1):
        function = partial(_block_statistics, family, screen, partition, guides)
        statistics = cast(Statistics, source.reduce(function, family.pool))
        if family.incomplete:
            guides = family.estimate(statistics, family.estimate_shared(statistics))
    return statistics[statistics.count > 1e-12 * statistics.count.max()]


def priced(criterion: Criterion, weights: Array, components: Components) -> Mixture:
    """Give a cost to components that were estimated by other means.

    The family prices its own estimates, which its prior shrinks. A component that is
    not shrunk fits its rows better, and must pay the difference.
    """
    family, count = criterion.family, criterion.total * weights
    statistics = family.statistics_behind(components, count)
    shared = family.estimate_shared(statistics)
    own = family.estimate(statistics, shared)
    surplus = np.maximum(count - 1, 0) * np.diag(family.divergence(components, own))
    return Mixture(weights, replace(components, cost=own.cost + surplus), shared)
