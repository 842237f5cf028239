"""A shrunk covariance that keeps a few strong relations among many weak ones.

Any covariance can be written as a chain of regressions, of each column on the columns
before it. Here the message length chooses each regression separately. So a column that
others nearly determine pays for its own slopes, and not for the correlations of all
pairs.

Columns are standardised, and ordered by their variance inflation factors. The best
explained columns thus come last, where they can regress on all the others. Lengths are
in nats, relative to the length of an independent column.
"""

from math import log

import numpy as np

from ..._utils import ROUNDING, Array
from .values import Full

#: The ridge penalties that a regression may choose from, per row.
PENALTIES = np.array([3, 0.5, 0.1, 0.02, 3e-3, 3e-4, 1e-5, 1e-8])
# With few rows, any column can be fitted exactly. So for d columns and m rows, a
# penalty is at least ``_LEAST_PENALTY * max(d / m - 0.25, 0)``.
_LEAST_PENALTY = 1e-3


def _on_all_earlier(R: Array, m: Array, least: Array) -> tuple[Array, Array]:
    """The (n_penalties, g, d, d) slopes and (n_penalties, g, d) lengths of ridge fits.

    With the Cholesky factor L of ``R + penalty I``, the slopes of column i integrate
    out to ``m log(L_ii^2 - penalty) / 2 + sum_{k < i} log(L_kk^2 / penalty) / 2``.
    """
    form, penalty = Full(d := R.shape[-1]), np.maximum(PENALTIES[:, None, None], least)
    padded = R + penalty[..., None] * np.eye(d)
    whitener = form.whiteners(padded.reshape(-1, d, d))[0].reshape(padded.shape)
    roots = 1 / form.diagonal(whitener)
    logs = np.log(roots**2 / penalty)
    lengths = m * np.log(np.maximum(roots**2 - penalty, ROUNDING**2))
    slopes = np.eye(d) - whitener * roots[..., None]
    return slopes, (lengths + logs.cumsum(axis=-1) - logs) / 2


def _on_one_earlier(R: Array, m: Array) -> tuple[Array, Array]:
    """The (g, d, d) slopes and (g, d) lengths of fits on the closest earlier column.

    Under Zellner's prior, with the F statistic of the correlation r, the slope is
    ``c r`` for ``c = 1 - 1 / F``, and the length ``(m log(1 - c r^2) + log F) / 2``.
    Naming the column adds the log of the number of earlier ones.
    """
    earlier, d = np.tril(R, -1), R.shape[-1]
    slopes = earlier * np.eye(d)[np.abs(earlier).argmax(axis=2)]
    r2 = np.sum(slopes**2, axis=2) * (1 - ROUNDING)
    F = np.maximum((m - 2) * r2 / (1 - r2), 1)
    c, names = 1 - 1 / F, np.log(np.maximum(np.arange(d), 1))
    return slopes * c[..., None], (m * np.log1p(-c * r2) + np.log(F)) / 2 + names


def shrunk(covariances: Array, n_rows: Array) -> tuple[Array, Array]:
    """Shrink (g, d, d) covariances of (g,) rows, and give the (g,) costs of the slopes.

    A cost is the length with the slopes integrated out, less what the second part of
    the message charges under the result. The variances stay nearly as they are.
    """
    (g, d, _), m = covariances.shape, n_rows[:, None]
    form, each = Full(d), np.arange(g)[:, None]
    units = form.outer(np.sqrt(form.diagonal(covariances)))
    R = covariances / units
    # With under four rows a column, plain inflation factors are mostly noise.
    ridge = ROUNDING + np.maximum(d / m - 0.25, 0)
    order = form.diagonal(form.factor(R + ridge[..., None] * np.eye(d))[1]).argsort()
    at = each[..., None], order[:, :, None], order[:, None, :]
    R = R[at]

    on_all = _on_all_earlier(R, m, _LEAST_PENALTY * ridge)
    on_one = _on_one_earlier(R, m)
    slopes = np.array([0 * R, *on_all[0], on_one[0]])
    lengths = np.array([0 * order, *on_all[1], on_one[1]])
    lengths[1:] += log(len(PENALTIES))
    choices = lengths.argmin(axis=0)
    # If one penalty for all columns gives a shorter message, use that.
    common = on_all[1].sum(axis=2) + log(len(PENALTIES))
    is_common = common.min(axis=0) < lengths.min(axis=0).sum(axis=1)
    choices[is_common] = 1 + common.argmin(axis=0)[is_common, None]
    lengths[:, is_common, :-1] -= log(len(PENALTIES))
    best = choices, each, np.arange(d)
    slopes, lengths = slopes[best], lengths[best]

    explained = np.sum(slopes @ R * slopes, axis=2)
    left = np.maximum(1 - explained, ROUNDING**2)
    squares = 1 - 2 * np.sum(slopes * R, axis=2) + explained
    costs = lengths - m / 2 * (np.log(left) + squares / left - 1)
    root = np.linalg.inv(np.eye(d) - slopes) * np.sqrt(left)[:, None]
    R[at] = root @ root.swapaxes(1, 2)
    return R * units, np.maximum(costs, 0).sum(axis=1)
