"""The scale s_j that each component gives the prior ``IW(nu, nu s_j B)``.

With the eigenvalues l_i of ``inv(nu B) W_j`` and m degrees of freedom, the log marginal
likelihood is ``nu d log(s) / 2 - (nu + m) sum_i log(s + l_i) / 2`` plus a constant.
It is concave in log s, and greatest where ``sum_i s / (s + l_i) = nu d / (nu + m)``.

`spectrum` has the shape (..., n_components, d), and rises along its last axis. `m` and
`nu` broadcast to the shape of the results, (..., n_components).
"""

from math import pi

import numpy as np

from ..._typing import Array

#: The width of the Laplace prior on log s: groups often differ twofold in variance.
WIDTH = 0.7
# From the bound that they start at, these steps come within 0.05 nats of the optimum.
_NEWTON_STEPS = 2
# Keeps a root finite where the likelihood has no maximum, as for a lone row.
_MARGIN = 1e-9


def _solve(spectrum: Array, total: Array, n_steps: int) -> Array:
    """The log of the s at which ``sum_i s / (s + l_i) = total``.

    The r least eigenvalues alone give the bound ``s <= l_r total / (r - total)``. The
    sum is convex in 1 / s, so Newton's steps from the least bound never pass the root.
    """
    d = spectrum.shape[-1]
    total = np.minimum(np.maximum(total, _MARGIN**2), d - _MARGIN)
    inverse = ((np.arange(1, d + 1) - total[..., None]) / spectrum).max(-1) / total
    ones = np.ones(d)  # A product sums short rows quicker than `sum` does.
    for _ in range(n_steps):
        terms = 1 / (1 + inverse[..., None] * spectrum)
        value = terms @ ones
        slope = value - terms**2 @ ones
        inverse *= 1 + np.maximum(value - total, 0) / np.maximum(slope, _MARGIN**3)
    return -np.log(inverse)


def typical(spectrum: Array, m: Array, nu: Array) -> Array:
    """The (n_priors,) factors on B that centre the Laplace prior on the components.

    Each is the median of the likeliest scales. A component of few rows counts for less.
    """
    d = spectrum.shape[-1]
    weights = np.minimum(m * (d * WIDTH / 2), 1)
    kept = (weights > _MARGIN).nonzero()[0]
    medians = []
    for logs in _solve(spectrum, nu * d / (nu + m), 1):
        order = kept[logs[kept].argsort()]
        through = (ranked := weights[order]).cumsum()
        medians.append(np.interp(through[-1] / 2, through - ranked / 2, logs[order]))
    return np.exp(medians)


def estimate(spectrum: Array, m: Array, nu: Array) -> tuple[Array, Array]:
    """The logs of the scales of greatest posterior density, and the nats to state them.

    That cost is ``|log s| / WIDTH + max(0, log(2 WIDTH) + log((1 + F) / 2 pi) / 2)``,
    with the Fisher information ``F = d m nu / 2 (m + nu)``.
    """
    d, posterior = spectrum.shape[-1], nu + m
    at_one = (1 / (1 + spectrum)).sum(axis=-1)
    # The prior's slope moves the root, and holds it at one if the likelihood is weaker.
    likeliest, pull = nu * d / posterior, 2 / WIDTH / posterior
    total = np.minimum(np.maximum(at_one, likeliest - pull), likeliest + pull)
    logs = _solve(spectrum, total, _NEWTON_STEPS) * (total != at_one)
    precision = np.log((2 + m * likeliest) * (WIDTH**2 / pi))
    return logs, np.abs(logs) / WIDTH + np.maximum(precision, 0) / 2
