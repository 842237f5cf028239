"""Choose the number of factors by message length, from the eigenvalues of a scatter.

With q factors, the covariance has the q leading axes and variances l_k of the rows, and
the variance s along all other axes. The k-th axis is a point on a sphere of
``p_k = p - k`` dimensions, with the Fisher information
``F_k = m (l_k - s)^2 / (l_k s)`` in each. Lengths are in nats.
"""

from typing import NamedTuple

import numpy as np

from ..._utils import EMPTY, Array

# The noise keeps at least this share of the degrees of freedom, or else s tends to
# zero.
_NOISE_SHARE = 0.25


class Ranks(NamedTuple):
    """The shortest message for each of k scatter matrices, in (k,) arrays."""

    rank: Array
    noise: Array  #: s
    freedom: Array  #: The degrees of freedom that s is estimated with.
    cost: Array  #: The nats that state the factors.
    #: The cost plus the rows' length, without ``log(2 pi) / 2`` per entry.
    length: Array

    def variances(self, eigenvalues: Array, m: Array) -> Array:
        """The (k, r) variances along the axes that have these `eigenvalues`."""
        kept = np.arange(eigenvalues.shape[1]) < self.rank[:, None]
        own = kept * eigenvalues / np.maximum(m, EMPTY)[:, None]
        return np.maximum(own, self.noise[:, None])


def _sums(terms: Array) -> Array:
    """Of (k, r) terms, the (k, r + 1) sums of the first 0, 1, ..., r."""
    sums = np.zeros((len(terms), terms.shape[1] + 1))
    np.cumsum(terms, axis=1, out=sums[:, 1:])
    return sums


def choose_ranks(
    eigenvalues: Array,
    rest: Array,
    m: Array,
    n_entries: Array,
    p: int,
    prior: float = 0,
) -> Ranks:
    """Choose q, from the (k, r) falling `eigenvalues` of scatters in `p` dimensions.

    Each scatter sums `m` rows, which hold `n_entries` independent values. `rest` is the
    sum of squares outside the r axes. A `prior` value for s counts as one more entry.

    ``s = (rest + sum_{k > q} m l_k) / (n_entries - sum_{k <= q} (m + p_k))``, and a
    factor costs ``p_k (1 + log(1 + F_k / p_k)) / 2 + log(1 + m) / 2``.
    """
    (k, r), m, n_entries = eigenvalues.shape, m[:, None], n_entries[:, None]
    eigenvalues, sphere = np.maximum(eigenvalues, 0), p - 1.0 - np.arange(r)
    n_angles, ranks = np.append(0, sphere.cumsum()), np.arange(r + 1)
    left = rest[:, None] + _sums(eigenvalues[:, ::-1])[:, ::-1]
    freedom = n_entries - m * ranks - n_angles
    noise = np.maximum((left + prior) / (np.maximum(freedom, 0) + 1), EMPTY)
    log_noise = np.log(noise)

    variances = np.maximum(eigenvalues / np.maximum(m, EMPTY), noise[:, 1:])
    ratio = variances / noise[:, 1:]
    information = m * (ratio - 1) * (1 - 1 / ratio) / np.maximum(sphere, 1)
    each = sphere * (1 + np.log1p(information) + log_noise[:, 1:]) + np.log1p(m)
    # Later factors lower s, and so raise the information of the earlier ones.
    cost = np.maximum(_sums(each) - n_angles * log_noise, 0) / 2
    rows = m * _sums(np.log(variances) + 1) + (n_entries - m * ranks) * log_noise
    length = cost + (rows + left / noise) / 2
    possible = (ratio > 1) & (freedom[:, 1:] > _NOISE_SHARE * n_entries) & (m >= 1)
    length[:, 1:][~np.logical_and.accumulate(possible, axis=1)] = np.inf
    best = np.arange(k), length.argmin(axis=1)
    freedom = np.maximum(freedom[best], 0)
    return Ranks(best[1], noise[best], freedom, cost[best], length[best])
