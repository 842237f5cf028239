"""The sparse E-step: each component meets only the rows that it had a share in.

Most rows are near few components, and stay so for some steps of EM (Neal & Hinton,
1998). The other components keep the share of a row's density that they had.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from .._data.dataset import Resident
from .._data.rows import Rows
from .._families.base import AnyFamily
from .._families.e_step import EStep
from .._families.values import Statistics, concatenate
from .._typing import Array
from .expectation import LOG_FLOOR, Checkpoint, pair_work
from .mixture import Mixture
from .responsibilities import Responsibilities

# A row with a smaller responsibility is left out of a component's rows.
_NEAR = 1e-4
#: About the nats a row by which a sparse E-step's log likelihood is off.
SPARSE_ERROR = _NEAR / 10
# A pair of a row and a component takes this many times as long as in a dense E-step.
_SLOWER = 3.0
# The calls for one component take as long as this many multiplications.
_CALL_WORK = 1.5e5
# Copying out each component's rows takes as long as this many steps.
_SETUP_STEPS = 2.0
# The pairs of the components that share their array operations.
_BATCH_PAIRS = 1 << 16


def is_quicker(family: AnyFamily, last: Responsibilities, n_steps: int) -> bool:
    """Whether some sparse steps would take under half of the work of dense ones."""
    work, (k, n) = pair_work(family), last.shape
    budget = k * n * work / 2 * n_steps / (n_steps + _SETUP_STEPS) - k * _CALL_WORK
    most = budget / (_SLOWER * work)
    return most > n and most > int(np.count_nonzero(last.resp.data > _NEAR))


class SparseEStep:
    """Serves the mixtures that EM makes from one with the `last` responsibilities."""

    def __init__(
        self, family: AnyFamily, data: Resident, last: Responsibilities
    ) -> None:
        self.family, self.data, self.shape = family, data, last.shape
        near = np.flatnonzero(last.resp.data > _NEAR)
        self._rows = rows = last.resp.indices[near].astype(np.intp)
        self._bounds = bounds = np.searchsorted(near, last.resp.indptr)
        self._others = -np.log(np.bincount(rows, last.resp.data[near]))
        self._parts: list[Rows] = [
            data.rows.take(rows[a:b]) for a, b in pairwise(bounds)
        ]
        first = np.flatnonzero(np.diff(bounds[:-1] // _BATCH_PAIRS, prepend=-1))
        self._batches = [slice(*ends) for ends in pairwise([*first, len(self._parts)])]

    def __call__(
        self, mixture: Mixture, checkpoint: Checkpoint
    ) -> tuple[Statistics, float, Responsibilities]:
        """The statistics, the log likelihood and the responsibilities."""
        rows, bounds, weights = self._rows, self._bounds, self.data.rows.weights
        log_weights = np.log(mixture.weights)

        def evaluate(batch: slice) -> tuple[EStep, Array]:
            checkpoint()
            step = self.family.e_step(self._parts[batch], mixture.components[batch])
            return step, step.log_joint(log_weights[batch])[0]

        steps, joints = zip(*self.data.mapper(evaluate, self._batches))
        joint, top = np.concatenate(joints), np.full(len(weights), -np.inf)
        np.maximum.at(top, rows, joint)
        resp = np.exp(np.maximum(joint - top[rows], LOG_FLOOR))
        total = np.bincount(rows, resp)
        resp /= total[rows]

        def summarise(pair: tuple[EStep, slice]) -> Statistics:
            own = slice(bounds[pair[1].start], bounds[pair[1].stop])
            return pair[0].statistics(resp[None, own] * weights[rows[own]])

        found = list(self.data.mapper(summarise, zip(steps, self._batches)))
        log_density = np.log(total) + top + self._others
        matrix = sparse.csr_array((resp, rows, bounds), shape=self.shape)
        last = Responsibilities([matrix], log_density, weights, is_exact=False)
        return concatenate(found), float(weights @ log_density), last
