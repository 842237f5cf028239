"""Find a few strong relations among many columns, which no common factor shows.

A column that a few others nearly determine adds little to the leading axes. The
relation shows only as one very small eigenvalue among those few columns. So each of
them gets a factor of its own, and noise as small as that eigenvalue. The factors can
then hold the columns' whole covariance.
"""

import numpy as np

from ..._utils import ROUNDING, Array

#: All pairs are correlated only up to this many columns, and on this many rows.
MOST_COMPARED = 2000
# This many columns are tried as targets, in order of their greatest correlation.
_N_TARGETS = 10
# A relation is strong if it leaves less than this share of its target's variance.
_MOST_LEFT = 0.5


def _forward_selection(R: Array, target: int, m: float, most: int) -> list[int]:
    """The `target`, and up to `most` columns that each pay for their slope on it.

    In m rows, a partial correlation r saves ``-m log(1 - r^2) / 2`` nats. Naming the
    column and stating its slope costs ``log(d m)``. A weak relation gives no columns.
    """
    chosen, factors = [target], np.empty((0, d := len(R)))
    across, variances = R[target].copy(), np.ones(d)
    while len(chosen) <= most and variances[target] > ROUNDING:
        shares = across**2 / np.maximum(variances, ROUNDING) / variances[target]
        shares[chosen] = 0
        k = int(shares.argmax())
        if shares[k] < -np.expm1(-2 * np.log(d * m) / m):
            break
        factor = (R[k] - factors[:, k] @ factors) / np.sqrt(variances[k])
        across, variances = across - factor[target] * factor, variances - factor**2
        chosen, factors = [*chosen, k], np.vstack([factors, factor])
    return chosen if variances[target] < _MOST_LEFT else []


def related_columns(covariance: Array, m: float, room: int) -> Array:
    """The (d,) noise that each related column needs, and infinity for the others.

    At most `room` columns are finite.

    The (d, d) `covariance` is that of m rows, in which the factors are whitened.
    """
    variances = np.maximum(np.diag(covariance), ROUNDING)
    R = covariance / np.sqrt(np.outer(variances, variances))
    np.fill_diagonal(R, 0)
    targets = np.argsort(-np.abs(R).max(axis=1).round(9), kind="stable")[:_N_TARGETS]
    np.fill_diagonal(R, 1)
    noise = np.full(len(R), np.inf)
    for target in targets:
        free = room - int(np.isfinite(noise).sum())
        own = _forward_selection(R, target, m, min(free - 1, int(m / 2)))
        if own:
            least = max(np.linalg.eigvalsh(R[np.ix_(own, own)])[0], 0)
            noise[own] = np.minimum(noise[own], least * variances[own])
    return noise
