"""Gaussian or Student factor analysers with known parameters, as functions of rows.

A row is ``y = A t + e``, with the signal ``t = m + F z`` for q standard normal z, and
the noise ``e ~ N(0, s I)``. Its observed entries O enter through ``G = A_O' A_O`` and
``b = A_O' y_O``. By Woodbury's identity only ``M = s I + F' G F`` is inverted.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from sklearn.utils import gen_batches

from ..._data.rows import Rows, dense
from ..._data.source import Block
from ..._em.family import EStep, part_by_part
from ..._model.predictive import ColumnLaw
from ..._prepare.columns import Columns
from ..._utils import EMPTY, Array, Matrix, Rng
from ..gaussian.conditional import patterns, stretch
from ..gaussian.density import GaussianDensity
from ..gaussian.elliptical import EllipticalDensity, heavy_tailed, student_log_prob
from ..gaussian.student import student_step
from ..gaussian.values import Full, Gaussians, Marginals
from .values import Analysers, FactorMoments, Subspace, sum_observed


class Posterior(NamedTuple):
    """The posterior of the signal t, for k components and n rows."""

    given: Marginals  #: The marginal terms of the observed entries.
    mean: Array  #: (k, n, r) ``m + F inv(M) F' (b - G m)``
    #: (k, n, w, w) ``s V' F inv(M) F' V``: the covariance of w combinations ``V' t``.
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
    """One covariance, and the slice of components that share it."""

    def __init__(self, components: Analysers, own: slice, wanted: Array) -> None:
        first = components[own][:1]
        # LAPACK takes no empty matrix, so rank zero gets one factor of zeros.
        self.own, self.factors = own, first.factors(max(first.rank[0], 1))[0]
        self._noise, self._wanted = first.noise[0], wanted.T @ self.factors
        self._least = self._noise * np.eye(self.factors.shape[1])
        self._whole = self._least + self.factors.T @ self.factors

    def solve(self, entries: _Entries, errors: Array) -> tuple[Array, float, Array]:
        """Given (k, n, r) ``b - G m``, return E[z], ``log|M / s|`` and
        the covariance.
        """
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
    """One `_Spread` for each component or, if they are tied, one for all."""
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
    # The mean of z minimises this sum, so errors in it have only a second-order effect.
    residuals = np.sum(filled**2, axis=1) + np.sum(mean * (images - 2 * b), axis=2)
    distance = np.maximum(residuals, 0) / s + lengths
    given = Marginals(distance, log_det + n_observed * np.log(s), n_observed)
    return Posterior(given, mean, covariance)


# For prediction, each component adds this share of the components' mean covariance.
_BORROWED = 0.1
# The degrees of freedom of the t distribution that scores a row's most extreme entry.
_ENTRY_DF = 4.0


def _has_gaps(X: Matrix) -> bool:
    return not sparse.issparse(X) and bool(np.isnan(X).any())


class FactorDensity(EllipticalDensity[Analysers]):
    """The density of factor analysers.

    A complete row becomes a point of ``r + N_EXTRA`` numbers, so the work per component
    does not grow with the number of columns. A row with gaps keeps all its columns, and
    is conditioned exactly.

    If `dequantised`, as in a fit, the log density is averaged over the rounding cells,
    and gaps are first imputed under the one Gaussian of all rows. That spares the
    search a matrix inverse for each row and component.
    """

    def __init__(self, subspace: Subspace, dequantised: bool) -> None:
        self.subspace, self.dequantised = subspace, dequantised
        self.d, self.r = subspace.basis.shape
        self.rounding, ones = subspace.rounding * dequantised, np.ones(self.r)
        scores = Columns.plain(0 * ones, ones, np.sqrt(12 * self.rounding) * ones)
        self.scores = GaussianDensity[Gaussians](scores, Full(self.r), dequantised)

    def rows(self, points: Array, weights: Array) -> Rows:
        scores = self.scores.rows(np.ascontiguousarray(points[:, : self.r]), weights)
        return Rows(points, weights, factors=(scores,))

    def encode(self, block: Block) -> Rows:
        if _has_gaps(block.X) and not self.dequantised:
            return Rows(self.subspace.whiten(block.X), block.weights, incomplete=True)
        return self.rows(self._points(block.X), block.weights)

    def _points(self, X: Matrix) -> Array:
        n_gaps = log_det = np.zeros(X.shape[0])
        if _has_gaps(X):
            found = self.given(X, overall := self._overall())
            n_gaps = self.d - found.given.n_observed
            log_det = found.given.log_det[0] - overall.log_det
            X = self._filled(X, found.mean[0])
        scores, residuals = self.subspace.project(X)
        return np.column_stack([scores, np.sqrt(residuals), n_gaps, log_det])

    def _overall(self) -> Analysers:
        """The single Gaussian that describes all rows."""
        variances, rank = self.subspace.variances, np.array([self.r])
        scores = Gaussians.given(np.zeros((1, self.r)), np.diag(variances)[None])
        return Analysers.of(scores, np.ones(1), rank, np.inf, self.d)

    def given(
        self, X: Matrix, components: Analysers, wanted: Array | None = None
    ) -> Posterior:
        """The `posterior`, for rows in the user's units."""
        subspace = self.subspace
        return posterior(subspace.whiten(X), subspace.basis, components, wanted)

    def _filled(self, X: Array, scores: Array) -> Array:
        return np.where(np.isnan(X), self.subspace.decode(scores), X)

    def _residuals(self, rows: Rows) -> Array:
        """The (n,) squared distances from the subspace, with rounding error added."""
        return rows.points[:, self.r] ** 2 + self.rounding * (self.d - self.r)

    def marginals(self, rows: Rows, components: Analysers) -> Marginals:
        if rows.incomplete:
            return posterior(rows.points, self.subspace.basis, components).given
        n_gaps, log_det = rows.points[:, self.r + 1 :].T
        noise = components.noise[:, None]
        distance = self.scores.marginals(rows.factors[0], components.scores).distance
        distance += self._residuals(rows) / noise
        log_det = components.log_det[:, None] + log_det - n_gaps * np.log(noise)
        return Marginals(distance, log_det, self.d - n_gaps)

    def moments(
        self, rows: Rows, resp: Array, latent: Array | float = 1.0
    ) -> FactorMoments:
        """The moments under (k, n) responsibilities, times any `latent` weights."""
        weights, count = resp * latent, np.maximum(resp.sum(axis=1), EMPTY)
        scores = self.scores.moments(rows.factors[0], weights)
        n_gaps = resp @ rows.points[:, self.r + 1]
        return FactorMoments(count, scores, weights @ self._residuals(rows), n_gaps)

    def _on_part(self, rows: Rows, components: Analysers) -> EStep:
        marginals, df = self.marginals(rows, components), self.degrees(components)
        return student_step([rows], marginals, df, partial(self.moments, rows))

    def e_step(self, parts: Sequence[Rows], components: Analysers) -> EStep:
        return part_by_part(self._on_part, parts, components)

    def log_prob(self, rows: Rows, components: Analysers) -> Array:
        df = self.degrees(components)
        return student_log_prob(self.marginals(rows, components), df)

    def log_jacobian(self, X: Matrix) -> Array:
        return -sum_observed(X, np.log(self.subspace.scale))

    def log_cell_volume(self, X: Matrix) -> Array:
        return sum_observed(X, np.log(self.subspace.step))

    def covariance_floor(
        self, rows: Rows, components: Analysers, weights: Array
    ) -> Array:
        """A share of the mean covariance of the scores, flattened (Friedman, 1989).

        A small component could not pay for all of its true factors, so it borrows them.
        """
        flat = components.scores.covariance.reshape(len(weights), -1)
        return _BORROWED * weights @ flat

    def floor_size(self, components: Analysers) -> int:
        return self.r**2

    def widened(self, components: Analysers, floor: Array) -> Analysers:
        covariance = components.scores.covariance + floor.reshape(self.r, self.r)
        scores = Gaussians.given(components.scores.mean, covariance)
        own = components.noise, np.full(len(components), self.r), components.df[0]
        return Analysers.of(scores, *own, self.d)

    def log_prob_completed(self, rows: Rows, components: Analysers) -> Array:
        """The scores' log density, minus half the squared z-score of the log residual.

        A residual sums many squares, so it varies little. New rows have larger
        residuals than training rows, and would all look like outliers. So the z-score
        is centred between the two, and the square of their difference is added to its
        variance.
        """
        subspace, df = self.subspace, self.degrees(components)
        if self.r == self.d:
            return super().log_prob_completed(rows, components)
        if rows.incomplete:
            points = self._points(subspace.centre + subspace.scale * rows.points)
            rows = self.rows(points, rows.weights)
        residuals, n_gaps, _ = rows.points[:, self.r :].T
        n = np.maximum(self.d - self.r - n_gaps, 1)
        ratios = (residuals**2 / n + subspace.rounding) / components.noise[:, None]
        shift = np.log(subspace.inflation)
        squares = (np.log(ratios) + shift / 2) ** 2 / (2 / n + 2 / df + shift**2)
        scores = self.scores.marginals(rows.factors[0], components.scores)
        return student_log_prob(scores, df) - squares / 2

    def half_deviance_outside(self, X: Matrix) -> Array | float:
        """The half deviance of a row's most extreme entry, which a sum would hide."""
        if self.r == self.d:
            return 0.0
        subspace, df = self.subspace, _ENTRY_DF
        variances = 1 + subspace.basis**2 @ (subspace.variances - 1)
        blocks = gen_batches(X.shape[0], 64)  # Sparse rows are made dense 64 at a time.
        each = (subspace.whiten(X[rows]) ** 2 / variances for rows in blocks)
        largest = np.concatenate([np.fmax.reduce(z, 1, initial=0) for z in each])
        return (df + 1) / 2 * np.log1p(largest / df)

    def column_half_deviance(self, block: Block, component: Analysers) -> Array:
        """Half the squares of ``C^(-1/2) (y - mean)``, for the completed rows y."""
        X, subspace = dense(block.X), self.subspace
        whole = self._filled(X, self.given(X, component).mean[0]) if _has_gaps(X) else X
        errors = subspace.whiten(whole)
        errors -= component.scores.mean @ subspace.basis.T
        variances, axes = np.linalg.eigh(component.scores.covariance[0])
        axes, noise = subspace.basis @ axes, component.noise**-0.5
        white = errors * noise + errors @ axes * (variances**-0.5 - noise) @ axes.T
        return np.where(np.isnan(X), 0, white**2 / 2)

    def impute(self, block: Block, resp: Array, components: Analysers) -> Array:
        mean = self.given(X := dense(block.X), components).mean
        return self._filled(X, np.einsum("kn,kni->ni", resp, mean))

    def draws(
        self, component: Analysers, n: int, rng: Rng, df: float | None = None
    ) -> Array:
        basis, normal = self.subspace.basis, rng.standard_normal((n, self.d))
        lower = np.linalg.cholesky(component.scores.covariance[0])
        root, scores = np.sqrt(component.noise), normal @ basis
        y = root * normal + (scores @ lower.T - root * scores) @ basis.T
        errors = heavy_tailed(y, df, rng) * self.subspace.scale
        return self.subspace.decode(component.scores.mean) + errors

    def column_law(
        self, X: Array, column: int, components: Analysers, counts: Array
    ) -> ColumnLaw:
        """The predictive distribution of a column that is missing from all rows."""
        subspace, df = self.subspace, self.degrees(components, counts)
        slopes, scale = subspace.basis[column], subspace.scale[column]
        given, mean, covariance = self.given(X, components, slopes[:, None])
        variances = np.abs(covariance[..., 0, 0]) + components.noise[:, None]
        spreads = scale * np.sqrt(stretch(given, df) * variances)
        centres = subspace.centre[column] + scale * (mean @ slopes)
        return ColumnLaw(centres, spreads, df + given.n_observed)
