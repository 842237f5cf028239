"""Gaussians with known parameters, as functions of rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.family import EStep
from ..._model.predictive import ColumnLaw
from ..._prepare.columns import Columns
from ..._prepare.ties import tied_share
from ..._utils import EMPTY, Array, Rng
from .conditional import condition, decorrelated, patterns, stretch
from .elliptical import EllipticalDensity, heavy_tailed
from .kernels import Centred, Dequantised, Expanded, Kernel, expand
from .missing import CorrelatedGaps, IndependentGaps
from .values import Diagonal, Form, Full, Gaussians, Marginals, Moments

G = TypeVar("G", bound=Gaussians)

# Products of columns are precomputed while a row has no more than this many.
_MAX_PRODUCTS = 200


class GaussianDensity(EllipticalDensity[G]):
    """Evaluates Gaussians at rows or, if `dequantised`, over measurement cells."""

    def __init__(self, columns: Columns, form: Form, dequantised: bool) -> None:
        self.columns, self.form, self.dequantised = columns, form, dequantised
        self.d = form.d
        self.noise = columns.noise[columns.active] * dequantised
        self._ties = columns.active_ties() if dequantised else []
        expands = form.n_entries <= max(_MAX_PRODUCTS, form.d)
        self._basis = partial(expand, form) if expands else None

    def rows(self, points: Array, weights: Array) -> Rows:
        tie_variance = None
        if self._ties:
            each = zip(self._ties, points.T)
            tie_variance = np.column_stack([ties.variance(x) for ties, x in each])
            if (unknown := np.isinf(tie_variance)).any():
                points, tie_variance[unknown] = np.where(unknown, np.nan, points), 0
        incomplete = bool(np.isnan(points).any())
        basis = None if incomplete else self._basis
        return Rows(points, weights, basis, incomplete, tie_variance)

    def encode(self, block: Block) -> Rows:
        return self.rows(self.columns.encode(block.X), block.weights)

    def gaps(
        self, parts: Sequence[Rows], components: Gaussians
    ) -> IndependentGaps | CorrelatedGaps:
        """The kernel for rows with gaps, which also gives the completed rows."""
        if isinstance(self.form, Diagonal):
            return IndependentGaps(self.form, self.noise, parts, components)
        return CorrelatedGaps(self.form, self.noise, parts, components)

    def _sharp(self, parts: Sequence[Rows], components: Gaussians) -> Kernel:
        """The fastest kernel for these rows that ignores the cells of ties."""
        form, noise = self.form, self.noise
        if not parts[0].incomplete:
            kernel = Centred if parts[0].basis is None else Expanded
            return kernel(form, noise, parts, components)
        return self.gaps(parts, components)

    def kernel(self, parts: Sequence[Rows], components: Gaussians) -> Kernel:
        """The Gaussian E-step that suits these rows."""
        sharp = self._sharp(parts, components)
        if parts[0].tie_variance is None or isinstance(sharp, Expanded):
            return sharp
        return Dequantised(self.form, parts, components, sharp)

    def e_step(self, parts: Sequence[Rows], components: G) -> EStep:
        kernel = self.kernel(parts, components)
        return EStep(kernel.log_joint, kernel.statistics)

    def log_prob(self, rows: Rows, components: G) -> Array:
        return self.e_step([rows], components).log_joint(np.zeros(len(components)))

    def marginals(self, rows: Rows, components: Gaussians) -> Marginals:
        return self.kernel([rows], components).marginals()

    def moments(self, rows: Rows, resp: Array) -> Moments:
        """The moments of complete rows under (k, n) weights, which need
        no components.
        """
        return self.kernel([rows], cast(Gaussians, None)).statistics(resp)

    def log_jacobian(self, X: Array) -> Array:
        return self.columns.log_density_outside(X, self.dequantised)

    def log_cell_volume(self, X: Array) -> Array:
        return ~np.isnan(X) @ np.log(self.columns.step)

    def covariance_floor(self, rows: Rows, components: G, weights: Array) -> Array:
        """``q^2 v`` for each column, in which two rows tie with probability q.

        Here v is the mean variance within components. On a grid, this is about the
        variance of rounding. It spreads a block of equal values until the block is no
        denser than the other rows.
        """
        shares = np.array([tied_share(x, rows.weights) for x in rows.points.T])
        return shares**2 * (weights @ self.form.diagonal(components.covariance))

    def widened(self, components: G, floor: Array) -> G:
        covariance = components.covariance.copy()
        self.form.diagonal(covariance)[:] += floor
        whitener, precision, log_det = self.form.factor(covariance)
        factors = {"whitener": whitener, "precision": precision, "log_det": log_det}
        return replace(components, covariance=covariance, **factors)

    def half_deviance_outside(self, X: Array) -> Array:
        return self.columns.half_deviance_aside(X).sum(axis=1)

    def column_half_deviance(self, block: Block, component: G) -> Array:
        columns, out = self.columns, np.zeros(block.X.shape)
        deviations = columns.standardise(block.X)[:, columns.active] - component.mean
        white = decorrelated(deviations, component.covariance[0])
        out[:, columns.active] = white**2 / 2
        out[:, columns.aside] = columns.half_deviance_aside(block.X)
        return out

    def impute(self, block: Block, resp: Array, components: Gaussians) -> Array:
        rows = self.encode(block)
        points = rows.points
        if rows.incomplete:
            completed = self.gaps([rows], components).completed
            points = np.einsum("kn,kni->ni", resp, completed)
        return np.where(np.isnan(block.X), self.columns.decode(points), block.X)

    def draws(self, component: G, n: int, rng: Rng, df: float | None = None) -> Array:
        z = rng.standard_normal((n, self.d))
        if (covariance := component.covariance[0]).ndim == 2:
            z = z @ np.linalg.cholesky(covariance).T
        else:
            z *= np.sqrt(covariance)
        return self.columns.decode(component.mean + heavy_tailed(z, df, rng))

    def column_law(
        self, X: Array, column: int, components: G, counts: Array
    ) -> ColumnLaw:
        """The predictive distribution of a column that is missing from all rows."""
        points, df = self.columns.encode(X), self.degrees(components, counts)
        slopes, intercept, residual = self.columns.affine(column)
        centres, variances, degrees = np.empty((3, len(components), len(X)))
        for rows, known, gaps in patterns(points):
            values, own = points[np.ix_(rows, known)], slopes[gaps]
            given, mean, covariance = condition(
                components.mean, components.covariance, known, values, gaps
            )
            full = covariance.ndim == 3
            left = covariance @ own @ own if full else covariance @ own**2
            centres[:, rows] = intercept + values @ slopes[known] + mean @ own
            variances[:, rows] = stretch(given, df) * left[:, None] + residual
            degrees[:, rows] = df + len(known)
        return ColumnLaw(centres, np.sqrt(np.maximum(variances, EMPTY**3)), degrees)

    def gap_laws(self, X: Array, components: G) -> Array:
        """The (3, k, n, n_features) centres, spreads and degrees of freedom of entries.

        The matrices must be full. A column that is set aside gets no spread.
        """
        columns, rows = self.columns, self.encode(Block(X, np.ones(len(X))))
        assert isinstance(self.form, Full)
        gaps = CorrelatedGaps(self.form, self.noise, [rows], components)
        given, df = gaps.marginals(), self.degrees(components)
        out = np.zeros((3, len(components), *X.shape))
        out[0] = list(map(columns.decode, gaps.completed))
        out[2] = (df + given.n_observed)[..., None]
        spreads = np.sqrt(gaps.variances() * stretch(given, df)[..., None])
        out[1][..., columns.active] = spreads * columns.scale[columns.active]
        return out
