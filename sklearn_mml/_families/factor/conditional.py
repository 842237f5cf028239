"""The distribution of a row's scores, given the entries that it has.

A row is ``y = A t + e``, with the signal ``t = m + F z`` for q standard normal z, and
the noise ``e ~ N(0, s I)``. Its observed entries O enter through ``G = A_O' A_O`` and
``b = A_O' y_O``. By Woodbury's identity only ``M = s I + F' G F`` is inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ..._typing import Array
from ..gaussian.conditional import patterns
from ..gaussian.values import Marginals
from .values import Analysers


class Posterior(NamedTuple):
    """For k components and n rows."""

    given: Marginals  #: Of the observed entries.
    mean: Array  #: (k, n, r) ``m + F inv(M) F' (b - G m)``
    #: (k, n, w, w) ``s V' F inv(M) F' V``: that of w combinations V of the signal.
    covariance: Array


class _Entries(NamedTuple):
    """The rows of A for a pattern's observed entries or, if fewer, for its gaps."""

    part: Array
    of_gaps: bool

    def times(self, t: Array) -> Array:
        """``t G``, for (..., r) vectors."""
        image = t @ self.part.T @ self.part
        return t - image if self.of_gaps else image


class _Spread:
    """A covariance, and the components that have it."""

    def __init__(self, components: Analysers, own: slice, wanted: Array) -> None:
        first = components[own][:1]
        # A factor of zeros changes nothing, and spares LAPACK an empty matrix.
        self.own, self.factors = own, first.factors(max(first.rank[0], 1))[0]
        self._noise, self._wanted = first.noise[0], wanted.T @ self.factors
        self._least = self._noise * np.eye(self.factors.shape[1])
        self._whole = self._least + self.factors.T @ self.factors

    def solve(self, entries: _Entries, errors: Array) -> tuple[Array, float, Array]:
        """From (k, n, r) ``b - G m``: the means of z, ``log|M / s|``, a covariance."""
        loadings, w = entries.part @ self.factors, len(self._wanted)
        gram = loadings.T @ loadings
        system = self._whole - gram if entries.of_gaps else self._least + gram
        pulls = errors[self.own] @ self.factors
        right = np.concatenate([self._wanted, *pulls])
        root, solved, _ = dposv(system, right.T, overwrite_a=True)
        log_det = np.log(root.diagonal() ** 2 / self._noise).sum()
        covariance = self._noise * self._wanted @ solved[:, :w]
        return solved[:, w:].T.reshape(pulls.shape), log_det, covariance


def _spreads(components: Analysers, wanted: Array) -> list[_Spread]:
    """One for each component or, if they are tied, one for all."""
    if np.ptp(components.noise) or np.ptp(components.scores.covariance, axis=0).any():
        each = (slice(j, j + 1) for j in range(len(components)))
        return [_Spread(components, own, wanted) for own in each]
    return [_Spread(components, slice(None), wanted)]


def posterior(
    y: Array, basis: Array, components: Analysers, wanted: Array | None = None
) -> Posterior:
    """Condition on (n, d) rows with gaps. `wanted` is the (r, w) matrix V, if any."""
    (n, _), k, r = y.shape, len(components), basis.shape[1]
    wanted = np.empty((r, 0)) if wanted is None else wanted
    centre, s = components.scores.mean[:, None], components.noise[:, None]
    filled, n_observed, w = np.nan_to_num(y), np.sum(~np.isnan(y), 1), wanted.shape[1]
    b, spreads = filled @ basis, _spreads(components, wanted)
    mean, images = centre.repeat(n, axis=1), np.empty((k, n, r))
    (lengths, log_det), covariance = np.empty((2, k, n)), np.empty((k, n, w, w))
    for rows, known, gaps in patterns(y):
        entries = _Entries(basis[min(known, gaps, key=len)], len(gaps) < len(known))
        errors = b[rows] - entries.times(centre[:, 0])[:, None]
        for spread in spreads:
            at = spread.own, rows
            z, log_det[at], covariance[at] = spread.solve(entries, errors)
            mean[at] += z @ spread.factors.T
            lengths[at] = np.einsum("knq,knq->kn", z, z)
        own = mean[:, rows]
        images[:, rows] = entries.times(own.reshape(-1, r)).reshape(own.shape)
    # The mean of z minimises this sum, so its error hardly reaches the distance.
    residuals = np.sum(filled**2, axis=1) + np.sum(mean * (images - 2 * b), axis=2)
    distance = np.maximum(residuals, 0) / s + lengths
    given = Marginals(distance, log_det + n_observed * np.log(s), n_observed)
    return Posterior(given, mean, covariance)
