"""The scale s_j that each component gives the prior ``IW(nu, nu s_j B)``.

With the eigenvalues l_i of ``inv(B) W_j`` and m degrees of freedom, the log marginal
likelihood is ``nu d log(s) / 2 - (nu + m) sum_i log(nu s + l_i) / 2`` plus a constant.
It is concave in log s, and greatest where
``sum_i nu s / (nu s + l_i) = nu d / (nu + m)``.

`spectrum` has the shape (..., n_components, d), and rises along its last axis. `m` and
`nu` broadcast to the shape of the results, (..., n_components).
"""

from math import log, pi

import numpy as np

from ..._typing import Array

#: The width of the Laplace prior on log s: groups often differ twofold in variance.
WIDTH = 0.7
# From the bound that they start at, these steps come within 0.05 nats of the optimum.
_NEWTON_STEPS = 2
# Keeps a root finite where the likelihood has no maximum, as for a lone row.
_MARGIN = 1e-9


def _solve(spectrum: Array, total: Array, n_steps: int) -> Array:
    """The x at which ``sum_i x / (x + l_i) = total``.

    The r least eigenvalues alone give the bound ``x <= l_r total / (r - total)``. The
    sum is convex in 1 / x, so Newton's steps from the least bound never pass the root.
    """
    d = spectrum.shape[-1]
    total = np.minimum(np.maximum(total, _MARGIN**2), d - _MARGIN)[..., None]
    inverse = ((np.arange(1, d + 1) - total) / spectrum).max(-1, keepdims=True) / total
    for _ in range(n_steps):
        terms = 1 / (1 + inverse * spectrum)
        value = terms.sum(-1, keepdims=True)
        slope = value - (terms * terms).sum(-1, keepdims=True)
        inverse *= 1 + np.maximum(value - total, 0) / np.maximum(slope, _MARGIN**3)
    return 1 / inverse[..., 0]


def typical(spectrum: Array, m: Array, nu: Array) -> Array:
    """The (n_priors,) factors on B that centre the Laplace prior on the components.

    Each is the median of the likeliest scales. A component of few rows counts for less.
    """
    d = spectrum.shape[-1]
    logs = np.log(_solve(spectrum, nu * d / (nu + m), 1) / nu)
    weights = np.minimum(m * (d * WIDTH / 2), 1)
    logs, weights = logs[:, weights > _MARGIN], weights[weights > _MARGIN]
    medians = []
    for values in logs:
        order = values.argsort()
        ranks = weights[order].cumsum() - weights[order] / 2
        medians.append(np.interp(weights.sum() / 2, ranks, values[order]))
    return np.exp(medians)


def estimate(spectrum: Array, m: Array, nu: Array) -> tuple[Array, Array]:
    """The scales of greatest posterior density, and the nats that state them.

    That cost is ``|log s| / WIDTH + max(0, log(2 WIDTH) + log((1 + F) / 2 pi) / 2)``,
    with the Fisher information ``F = d m nu / 2 (m + nu)``.
    """
    d, posterior = spectrum.shape[-1], nu + m
    at_one = (1 / (1 + spectrum / nu[..., None])).sum(axis=-1)
    # The prior's slope moves the root, and holds it at one if the likelihood is weaker.
    low, high = (nu * d - 2 / WIDTH) / posterior, (nu * d + 2 / WIDTH) / posterior
    total = np.minimum(np.maximum(at_one, low), high)
    scale, moved = np.ones(total.shape), total != at_one
    if moved.any():
        scale = np.where(moved, _solve(spectrum, total, _NEWTON_STEPS) / nu, 1)
    precision = np.log1p(m * (d / 2 * nu) / posterior) / 2
    constant = log(2 * WIDTH) - log(2 * pi) / 2
    return scale, np.abs(np.log(scale)) / WIDTH + np.maximum(precision + constant, 0)
