"""EM on a few components at a time, with the density of all others frozen.

A candidate replaces some components, its parents, by children. Many candidates of
one shape advance together, each perhaps from several starts.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from .._data.dataset import Dataset
from .._data.rows import Rows
from .._families.base import AnyFamily, Components, Shared, Statistics
from .._typing import Array
from .expectation import LOG_FLOOR, add_results, chunk_rows, exponentiate
from .mixture import Mixture
from .ownership import Owned, Ownership

#: The E-step of the candidates at some positions. From their children and those
#: children's (n_candidates, n_starts, n_children) log weights, it gives statistics
#: and the (n_candidates, n_starts) gains in log likelihood.
LocalStep: TypeAlias = Callable[[Array, Components, Array], tuple[Statistics, Array]]

# A candidate has settled when a step adds less than these nats or this share of its
# gain. The EM over all components finishes the job.
_SETTLED_NATS, _SETTLED_SHARE = 0.02, 0.01


def best_start(gains: Array) -> Array:
    """The first of the greatest gains along the last axis.

    Starts that have met differ only by rounding, which must not choose.
    """
    return np.argmax(gains >= gains.max(axis=-1, keepdims=True) - 1e-6, axis=-1)


class Neighbourhoods:
    """A `LocalStep` on rows in memory: those that each candidate's parents own."""

    def __init__(self, family: AnyFamily, rows: Rows, owned: Owned) -> None:
        self.family, self.owned = family, owned
        self.parts = owned.parts(rows)
        with np.errstate(divide="ignore"):
            log_rest = np.log1p(-owned.share)
        self._all = np.array(
            [
                rows.weights[owned.positions],
                owned.log_density,
                owned.log_density + log_rest,
            ]
        )
        self._active, self._gathered = np.arange(len(self.parts)), self._all

    @classmethod
    def within_parents(
        cls, family: AnyFamily, rows: Rows, owned: Owned
    ) -> Neighbourhoods:
        """Freeze the parents' memberships, rather than the others' density."""
        members = rows.take(owned.positions)
        members = members.weighted(members.weights * owned.share)
        n = len(members)
        whole = owned._replace(positions=np.arange(n), share=np.ones(n))
        return cls(family, members, whole)

    def __call__(
        self, active: Array, children: Components, log_weights: Array
    ) -> tuple[Statistics, Array]:
        bounds = self.owned.bounds
        sizes = bounds[active + 1] - bounds[active]
        if not np.array_equal(active, self._active):
            pieces = [self._all[:, bounds[i] : bounds[i + 1]] for i in active]
            self._active, self._gathered = active, np.concatenate(pieces, axis=1)
        weights, log_before, log_rest = self._gathered

        expectation = self.family.expect([self.parts[i] for i in active], children)
        flat = expectation.log_joint(log_weights.ravel())
        joint = flat.reshape(*log_weights.shape[1:], flat.shape[1])
        top = np.maximum(joint.max(axis=1), log_rest)
        total = exponentiate(joint, top[:, None]).sum(axis=1)
        total += np.exp(np.maximum(log_rest - top, LOG_FLOOR))
        joint *= (weights / total)[:, None]

        change = (np.log(total) + top - log_before) * weights
        gains = np.zeros(log_weights.shape[:2])
        if sizes.any():
            starts = (np.cumsum(sizes) - sizes)[sizes > 0]
            gains[sizes > 0] = np.add.reduceat(change, starts, axis=1).T
        return expectation.statistics(joint.reshape(flat.shape)), gains


def _step_on_chunk(
    family: AnyFamily,
    mixture: Mixture,
    parents: Array,
    children: Components,
    log_weights: Array,
    rows: Rows,
) -> tuple[Statistics, Array]:
    owned = Ownership(family, mixture).owned(rows, parents)
    step = Neighbourhoods(family, rows, owned)
    return step(np.arange(len(parents)), children, log_weights)


def streamed_step(
    family: AnyFamily, data: Dataset, mixture: Mixture, parents: Array
) -> LocalStep:
    """A `LocalStep` that takes one pass over all rows, however many candidates."""

    def step(
        active: Array, children: Components, log_weights: Array
    ) -> tuple[Statistics, Array]:
        function = partial(
            _step_on_chunk, family, mixture, parents[active], children, log_weights
        )
        size = chunk_rows(family, len(mixture))
        result = data.reduce(function, partial(add_results, family), size)
        return cast("tuple[Statistics, Array]", result)

    return step


@dataclass(frozen=True)
class LocalEM:
    """Optimises candidates, and drops each as soon as its fate is clear."""

    family: AnyFamily
    mixture: Mixture
    shared: Shared
    n_children: int
    #: The gain that a candidate needs to be of use. With None, all run to the end.
    bar: float | None
    max_iter: int
    #: Each candidate keeps only its best start after this many iterations.
    heats: int = 1
    deadline: float = np.inf

    def _is_open(self, gain: Array, previous: Array, iteration: int) -> Array:
        """Mark the candidates that are worth another step."""
        progress = gain - previous
        if self.bar is None:
            return progress > _SETTLED_NATS / 10
        enough = np.maximum(_SETTLED_SHARE * (gain - self.bar), _SETTLED_NATS)
        prospect = gain + (self.max_iter - iteration) * progress
        return (progress > enough) & (prospect > self.bar)

    def run(
        self, step: LocalStep, parents: Array, start: Statistics
    ) -> tuple[Array, list[Statistics]]:
        """Return each candidate's best gain in nats, and its children's statistics.

        The gain leaves out the terms that depend only on the number of components.
        """
        k, n = self.n_children, len(parents)
        weights = self.mixture.weights[parents]
        cost = self.mixture.components.cost[parents]
        budget, refund = weights.sum(axis=1), (cost - np.log(weights) / 2).sum(axis=1)
        best, found = np.full(n, -np.inf), [(start, 0)] * n
        active, statistics, previous = np.arange(n), start, np.zeros(n)

        for iteration in range(1, self.max_iter + 1):
            count = statistics.count.reshape(len(active), -1, k)
            shares = (count + 0.5) / (count + 0.5).sum(axis=2, keepdims=True)
            log_weights = np.log(budget[active, None, None] * shares)
            children = self.family.estimate(statistics, self.shared)
            statistics, gains = step(active, children, log_weights)
            cost = children.cost.reshape(count.shape) - log_weights / 2
            gains += refund[active, None] - cost.sum(axis=2)
            fewest = np.minimum(count, statistics.count.reshape(count.shape)).min(
                axis=2
            )
            gains[fewest < self.family.min_membership] = -np.inf

            winner = best_start(gains)
            slot = np.arange(len(active)) * count.shape[1] + winner
            gain = gains.ravel()[slot]
            for i in np.flatnonzero(gain > best[active]):
                best[active[i]], found[active[i]] = gain[i], (statistics, slot[i] * k)

            alive = np.isfinite(gain)
            if iteration > self.heats:
                alive &= self._is_open(
                    np.where(alive, gain, 0), previous[active], iteration
                )
            previous[active] = np.where(alive, gain, 0)
            if not alive.any() or time.time() > self.deadline:
                break
            if iteration >= self.heats:
                statistics = statistics[(k * slot[alive, None] + np.arange(k)).ravel()]
                active = active[alive]
        return best, [source[np.arange(first, first + k)] for source, first in found]
