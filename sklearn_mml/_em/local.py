"""EM on a few components at a time, with the density of all others frozen.

A *candidate* move replaces some components, its *parents*, by *children*. The frozen
components enter each row's E-step as one log density. Candidates with the same numbers
of parents and children are iterated together, each from one or more starts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._data.rows import Dataset, Resident, Rows
from .._utils import SAME_LENGTH, Array
from . import expectation
from .expectation import LOG_FLOOR, Checkpoint, Members, add_results, exponentiate
from .family import AnyFamily, Components, Shared, Statistics
from .message import Mixture

#: The E-step of the candidates that are still active. It takes their positions, their
#: children and the children's (n_candidates, n_starts, n_children) log weights. It
#: returns the children's statistics and the (n_candidates, n_starts) gains in log
#: likelihood.
LocalStep: TypeAlias = Callable[[Array, Components, Array], tuple[Statistics, Array]]

# A candidate has settled when a step adds less than these nats.
_SETTLED = 0.002


class ResidentStep:
    """A `LocalStep` on rows in memory. `parts` has the rows of each candidate."""

    def __init__(self, family: AnyFamily, parts: list[Rows], members: Members) -> None:
        self.family, self.parts = family, parts
        with np.errstate(divide="ignore"):
            log_offset = members.log_density + np.log1p(-members.resp)
        self._columns = [
            np.array([part.weights, members.log_density[a:b], log_offset[a:b]])
            for part, a, b in zip(parts, members.bounds, members.bounds[1:])
        ]

    def __call__(
        self, active: Array, children: Components, log_weights: Array
    ) -> tuple[Statistics, Array]:
        parts = [self.parts[i] for i in active]
        columns = np.concatenate([self._columns[i] for i in active], axis=1)
        weights, log_before, log_offset = columns

        step = self.family.e_step(parts, children)
        flat = step.log_joint(log_weights.ravel())
        joint = flat.reshape(*log_weights.shape[1:], flat.shape[1])
        top = np.maximum(joint.max(axis=1), log_offset)
        total = exponentiate(joint, top[:, None]).sum(axis=1)
        total += np.exp(np.maximum(log_offset - top, LOG_FLOOR))
        joint *= (weights / total)[:, None]

        change = (np.log(total) + top - log_before) * weights
        gains, sizes = np.zeros(log_weights.shape[:2]), np.array(list(map(len, parts)))
        if sizes.any():
            starts = (sizes.cumsum() - sizes)[sizes > 0]
            gains[sizes > 0] = np.add.reduceat(change, starts, axis=1).T
        return step.statistics(joint.reshape(flat.shape)), gains


@dataclass(frozen=True)
class LocalEM:
    """Optimises candidates, and stops each once it is clear whether it will pay."""

    family: AnyFamily
    mixture: Mixture
    shared: Shared
    n_children: int
    #: The gain that a candidate needs to be of use. With None, all run to the end.
    needed: float | None
    max_iter: int
    checkpoint: Checkpoint
    #: Each candidate keeps only its best start after this many iterations.
    n_trial_iter: int = 1

    def streamed(self, data: Dataset, parents: Array) -> LocalStep:
        """A `LocalStep` that takes one pass over all rows, however many candidates."""

        def on_chunk(rows: Rows, active: Array, *children: Any) -> Any:
            model = self.family, Resident(rows), self.mixture, self.checkpoint
            members = expectation.expect_each_row(*model)[2].members(parents[active])
            step = ResidentStep(self.family, members.parts(rows), members)
            return step(np.arange(len(active)), *children)

        size = expectation.chunk_rows(self.family, len(self.mixture))
        return lambda *a: data.reduce(lambda r: on_chunk(r, *a), add_results, size)

    def _is_open(self, gain: Array, progress: Array, iteration: int) -> Array:
        """Mark the candidates that are worth another step.

        A candidate stays open if ``gain + (steps left) * progress > needed``, and its
        last step gained over a tenth of its profit ``gain - needed``.
        """
        if self.needed is None:
            return progress > _SETTLED
        prospect = gain + (self.max_iter - iteration) * progress
        return (progress > (gain - self.needed) / 10) & (prospect > self.needed)

    def run(
        self, step: LocalStep, parents: Array, start: Statistics
    ) -> tuple[Array, list[Statistics]]:
        """Return each candidate's best gain in nats, and its children's statistics.

        `parents` has the shape (n_candidates, n_parents), and `start` holds the
        children of every start of every candidate. The gain leaves out the terms that
        depend only on the number of components.
        """
        k, n = self.n_children, len(parents)
        weights = self.mixture.weights[parents]
        cost = self.mixture.components.cost[parents]
        joint_weight = weights.sum(axis=1)
        refund = (cost - np.log(weights) / 2).sum(axis=1)
        best, found = np.full(n, -np.inf), [(start, 0)] * n
        active, statistics, previous = np.arange(n), start, np.zeros(n)

        for iteration in range(1, self.max_iter + 1):
            self.checkpoint()
            count = statistics.count.reshape(len(active), -1, k)
            shares = (count + 0.5) / (count + 0.5).sum(axis=2, keepdims=True)
            log_weights = np.log(joint_weight[active, None, None] * shares)
            children = self.family.estimate(statistics, self.shared)
            statistics, gains = step(active, children, log_weights)
            cost = children.cost.reshape(count.shape) - log_weights / 2
            gains += refund[active, None] - cost.sum(axis=2)
            count = np.minimum(count, statistics.count.reshape(count.shape))
            gains[count.min(axis=2) < self.family.min_count] = -np.inf

            near_best = gains >= gains.max(axis=1, keepdims=True) - SAME_LENGTH
            slot = np.arange(len(active)) * count.shape[1] + near_best.argmax(axis=1)
            gain = gains.ravel()[slot]
            for i in (gain > best[active]).nonzero()[0].tolist():
                best[active[i]], found[active[i]] = gain[i], (statistics, slot[i] * k)

            alive = np.isfinite(gain)
            gain[~alive] = 0
            if iteration > self.n_trial_iter:
                alive &= self._is_open(gain, gain - previous[active], iteration)
            if self.needed is not None:  # More steps would not change a clear success.
                alive &= gain - self.needed < np.abs(refund[active])
            previous[active] = gain
            if not alive.any():
                break
            if iteration >= self.n_trial_iter:
                statistics = statistics[(k * slot[alive, None] + np.arange(k)).ravel()]
                active = active[alive]
        return best, [source[np.arange(first, first + k)] for source, first in found]
