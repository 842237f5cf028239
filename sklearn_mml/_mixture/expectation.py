"""The E-step: from a mixture to memberships, statistics and the log likelihood."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._data.dataset import Dataset
from .._data.rows import Rows
from .._families.base import AnyFamily, Statistics
from .._typing import Array
from .mixture import Mixture

#: Log ratios are raised to this. The exponential is ten times slower on underflow.
LOG_FLOOR = -400.0
# A fit may take a lower ratio than this for zero. That pays if most are lower.
_LOG_NEGLIGIBLE = -30.0

# The entries of a chunk's component-by-row array, and its work per component, that
# stay in cache. Below the least size, the calls cost more than the arithmetic.
_CHUNK_ENTRIES, _CHUNK_WORK, _LEAST_ROWS = 1 << 18, 1 << 21, 4096


def chunk_rows(family: AnyFamily, n_components: int) -> int:
    """The number of rows to take through an E-step at once."""
    footprint = family.row_footprint
    size = min(
        _CHUNK_ENTRIES / (n_components * footprint), _CHUNK_WORK / family.row_work
    )
    return int(max(size, _LEAST_ROWS / footprint, 64))


def exponentiate(log_joint: Array, top: Array, *, thin: bool = False) -> Array:
    """Turn `log_joint` into ``exp(log_joint - top)``, in place.

    The exponential is most of an E-step. With `thin`, it skips negligible entries.
    """
    log_joint -= top
    thin = thin and len(log_joint) > 2 and log_joint.flags.c_contiguous
    if thin and np.count_nonzero(kept := log_joint > _LOG_NEGLIGIBLE) < kept.size / 2:
        flat, at = log_joint.reshape(-1), np.flatnonzero(kept)
        values = np.exp(flat.take(at))
        flat.fill(0)
        flat[at] = values
        return log_joint
    # NumPy vectorises the maximum of two arrays, but not that with a number.
    np.maximum(log_joint, np.full(log_joint.shape[-1], LOG_FLOOR), out=log_joint)
    return np.exp(log_joint, out=log_joint)


def normalise(
    log_joint: Array, weights: Array | float = 1.0, *, thin: bool = False
) -> Array:
    """Turn `log_joint` into weighted memberships, and return each row's log density."""
    top = log_joint.max(axis=0)
    total = exponentiate(log_joint, top, thin=thin).sum(axis=0)
    log_joint *= weights / total
    return np.log(total) + top


def log_joint(family: AnyFamily, mixture: Mixture, rows: Rows) -> Array:
    """The log of each component's weighted density at each row."""
    return family.expect([rows], mixture.components).log_joint(np.log(mixture.weights))


def _expect_chunk(
    family: AnyFamily, mixture: Mixture, sharpness: float, rows: Rows
) -> tuple[Statistics, float]:
    expectation = family.expect([rows], mixture.components)
    memberships = expectation.log_joint(np.log(mixture.weights))
    if sharpness != 1:
        memberships *= sharpness
    log_density = normalise(memberships, rows.weights, thin=True)
    return expectation.statistics(memberships), float(rows.weights @ log_density)


def add_results(
    family: AnyFamily,
    a: tuple[Statistics, Array | float],
    b: tuple[Statistics, Array | float],
) -> tuple[Statistics, Array | float]:
    """Combine the statistics and the log likelihoods of two sets of rows."""
    return family.pool(a[0], b[0]), a[1] + b[1]


def expect(
    family: AnyFamily, data: Dataset, mixture: Mixture, sharpness: float = 1.0
) -> tuple[Statistics, float]:
    """Pass over the rows. A `sharpness` below one softens the memberships."""
    statistics, log_likelihood = data.reduce(
        partial(_expect_chunk, family, mixture, sharpness),
        partial(add_results, family),
        chunk_rows(family, len(mixture)),
    )
    return statistics, float(log_likelihood)


def _partition_chunk(family: AnyFamily, guide: object, rows: Rows) -> Statistics:
    return family.expect([rows], guide).statistics(rows.weights[None])


def whole_statistics(family: AnyFamily, data: Dataset) -> Statistics:
    """The statistics of all rows as one component."""
    function = partial(_partition_chunk, family, family.vague())
    return data.reduce(function, family.pool, chunk_rows(family, 1))
