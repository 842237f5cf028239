"""Confidence cones for mean directions, axes and angles."""

import numpy as np
from scipy.stats import f

from .._data.source import Block
from .._em.expectation import normalise
from .._utils import Array
from ..vmf._kappa import METHODS, Sample
from .base import N_DRAWS, Model

# The least draws from each component, for each of its parameters.
_DRAWS_PER_PARAMETER = 20
# Component j is ignored for the draws of another if it has no higher responsibility.
_NEGLIGIBLE = 1e-4


def _variances(information: Array) -> Array:
    """``diag(inv(information))``, of shape (p,). It is huge where that is singular."""
    scale = np.sqrt(np.diag(information)) + 1e-150
    unit = information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    return np.diag(np.linalg.inv(unit)) / scale**2


def overlap_factors(model: Model, n_coordinates: int) -> Array:
    """The factors by which doubt about the labels raises the variances of the means.

    They have the shape (n_components, n_coordinates). With the scores ``s_j`` and the
    responsibilities ``r_j``, the information is ``E (r_j s_j)(r_k s_k)'``, where known
    labels would give ``E r_j s_j s_j'``. Both are averaged over seeded draws.
    """
    # ``density.scores(rows, component)`` gives the (n_samples, n_parameters) gradients
    # of the log density. Those of the mean come first, and each may have any scale.
    density, components = model.density, model.components
    k, rng = len(components), np.random.RandomState(0)
    n = max(N_DRAWS, _DRAWS_PER_PARAMETER * n_coordinates)
    p = density.scores(density.rows(components.mean[:1], np.ones(1)), components[:1])
    p = 1 + p.shape[1]
    mixed, known = np.zeros((k * p, k * p)), np.zeros((k, p, p))
    for i, weight in enumerate(model.weights):
        block = Block(density.sample(components[i : i + 1], n, rng), np.ones(n))
        normalise(resp := model.log_joint(block))
        rows, near = density.encode(block), np.flatnonzero(resp.max(1) > _NEGLIGIBLE)
        weighted = []
        for j in near:
            # The last column is the score of the log weight.
            scores = np.c_[density.scores(rows, components[j : j + 1]), np.ones(n)]
            weighted.append(resp[j, :, None] * scores)
            known[j] += weight * weighted[-1].T @ scores
        at, joined = (p * near[:, None] + np.arange(p)).ravel(), np.hstack(weighted)
        mixed[np.ix_(at, at)] += weight * joined.T @ joined
    factors = _variances(mixed).reshape(k, p) / [_variances(each) for each in known]
    return np.maximum(factors[:, :n_coordinates], 1)


def vmf_errors(
    d: int, n: Array, dispersions: Array, *, tied: bool = False
) -> tuple[Array, Array]:
    """The precisions of k mean directions, each from `n` rows, and kappa's freedom.

    With the resultant length ``R = n (1 - dispersion)``, a precision is ``kappa R``.
    There kappa is the likeliest times ``(n - 1) / n``, which on the sphere is nearly
    Fisher's ``(n - 1) / (n - R)``. The message's own kappa is shrunk further.
    """
    resultants, spare = n * (1 - dispersions), np.maximum(n - 1, 0)
    if tied:
        dispersions = np.average(dispersions, weights=n, keepdims=True)
        n, spare = n.sum(keepdims=True), spare.sum(keepdims=True)
    kappa = METHODS["ml"](Sample(d, n, 1 - dispersions, dispersions)) * spare / n
    return kappa * resultants, np.broadcast_to((d - 1) * spare, resultants.shape)


def cone_angles(precision: Array, freedom: Array, m: int, confidence: float) -> Array:
    """The half-angles in radians of cones that hold the true means with `confidence`.

    A mean errs in `m` directions, with this `precision` in each, and its kappa has so
    many degrees of `freedom`. Then ``2 (1 - cos) = m F(m, freedom) / precision``, which
    on the sphere is Fisher's alpha-95.
    """
    quantile = f.ppf(confidence, m, np.maximum(freedom, 0.1))
    squared_chord = m * quantile / np.maximum(precision, 1e-100)
    angles = 2 * np.arcsin(np.minimum(np.sqrt(squared_chord) / 2, 1))
    return np.where(freedom > 0.1, angles, np.pi)
