"""Describe, in each component, the columns of a table that others determine.

The search leaves them out. Their distributions follow from their sources', and count
for a row only if it lacks the source.
"""

from dataclasses import replace

import numpy as np

from .._data.constraints import Constraints
from .._data.functions import Curve, Lookup
from .._families.table.marginals import Marginal
from .._families.table.numbers import Numbers
from .._families.table.powers import POWERS
from .._typing import Array

# Keeps a scale matrix definite where a curve is straight.
_MOST_CORRELATION = 1 - 1e-9


def levels_of(f: Lookup, source: Marginal, counts: Array) -> tuple[Array, Array]:
    """The target's values, and their (k, n_values) shares under a prior of one row."""
    (x, p), values = source.points(), np.unique(f.values)
    found = np.einsum("kn,knv->kv", p, f(x)[..., None] == values)
    return values, (counts[:, None] * found + 1 / len(values)) / (counts[:, None] + 1)


def _moments(z: Array, p: Array) -> tuple[Array, Array]:
    """The (k,) means and the (k, n) deviations, under (k, n) probabilities."""
    means = np.sum(p * z, axis=1) / p.sum(axis=1)
    return means, z - means[:, None]


def numbers_of(
    f: Curve, source: Marginal, constraints: Constraints
) -> tuple[Numbers, Array, Array, Array]:
    """The target's scale and, on it, its (k,) means, spreads and correlations.

    The scale is that on which it is most nearly a straight line in its source.
    """
    assert source.numbers
    j, (x, p) = f.target, source.points()
    x = np.clip(x, constraints.low[f.source], constraints.high[f.source])
    low, high, step = constraints.low[j], constraints.high[j], constraints.step[j]
    none, grid = np.empty(0), (step or f.tolerance, bool(step))
    plain = Numbers(j, none, low, high, *grid, np.empty((3, 0)), constraints.origin[j])
    own, found = _moments(source.numbers.forward(x), p)[1], []
    for power in POWERS if low > 0 else POWERS[:1]:
        means, errors = _moments(
            (numbers := replace(plain, power=power)).forward(f(x)), p
        )
        least = numbers.step_at(means) / np.sqrt(12)
        spreads = np.hypot(np.sqrt(np.sum(p * errors**2, axis=1)), least)
        both = spreads * np.sqrt(np.sum(p * own**2, axis=1)) + 1e-300
        correlations = _MOST_CORRELATION * np.sum(p * errors * own, axis=1) / both
        found.append((numbers, means, spreads, correlations))
    return max(found, key=lambda each: np.abs(each[3]).sum())
