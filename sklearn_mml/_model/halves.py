"""Rows that are left out of a fit, from which thresholds and probabilities come.

Training rows fit a model better than new ones do. So the rows are dealt into two
halves, and the components that the search found are estimated again from each half
alone, with no new search. To each of the two estimates, the other half is new.
"""

import numpy as np
from scipy.special import log_softmax

from .._data.sample import hash_rows
from .._data.source import Block
from .._em.expectation import normalise
from .._utils import Array
from .base import Model

# A row that was seen at least so often is in both halves, as new data would have it
# too.
_COMMON = 5
#: The candidate divisors of log odds. All are at least one, so none adds confidence.
TEMPERATURES = np.geomspace(1, 1e3, 61)


def halves(model: Model, rows: Block, groups: Array) -> list[Array]:
    """The (n,) share of each row's weight in each half, or none if one would be empty.

    Distinct rows are dealt out in turn, in order of their (n,) `groups` and then of
    their density. So the halves are alike, and depend neither on the units nor on the
    order of the rows.
    """
    density = model.evaluate(lambda block: normalise(model.log_joint(block)), rows)
    density = np.round(density - density.max(), 6)
    keys = np.rec.fromarrays([groups, density, hash_rows(rows.X)])
    place = np.unique(keys, return_inverse=True)[1]
    is_common = model.evidence(np.bincount(place, rows.weights)) >= _COMMON
    first = np.where(is_common[place], 0.5, place % 2)
    return [first, 1 - first] if first.any() else []


def log_losses(log_odds: Array, labels: Array, weights: Array) -> Array:
    """The weighted log loss of (n, k) `log_odds` at each of the `TEMPERATURES`."""
    own = np.arange(len(labels)), labels
    each = [log_softmax(log_odds / t, axis=1)[own] for t in TEMPERATURES]
    return -np.array(each) @ weights
