"""The subspace of a factor family, and the values that it passes around."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._data.rows import dense
from ..._em.family import Components, Shared, Statistics
from ..._prepare.columns import standardised
from ..._prepare.wide import Deviations
from ..._utils import Array, Matrix, Self
from ..gaussian.elliptical import NORMAL_DF
from ..gaussian.values import Gaussians, Moments


def sum_observed(X: Matrix, values: Array) -> Array:
    """For each row, the sum of the (d,) `values` over the entries that are no gaps."""
    if sparse.issparse(X):
        return np.full(X.shape[0], values.sum())
    return ~np.isnan(X) @ values


@dataclass(frozen=True)
class Subspace:
    """A row x has ``y = (x - centre) / scale``, and the scores ``u = basis' y``."""

    centre: Array  #: (d,)
    scale: Array  #: (d,) the deviations of the noise, up to a component's own factor.
    step: Array  #: (d,) the resolution, in the user's units.
    basis: Array  #: (d, r) with orthonormal columns.
    variances: Array  #: (r,) the variances of all rows' scores, in units of the noise.
    rounding: float  #: The mean variance of the rounding errors in y.
    #: How much larger the squared residuals of new rows are than those of the fit.
    inflation: float

    def whiten(self, X: Matrix) -> Array:
        return standardised(dense(X), self.centre, self.scale)

    def project(self, X: Matrix) -> tuple[Array, Array]:
        """The (n, r) scores of complete rows, and their (n,) squared residuals."""
        if sparse.issparse(X):
            rows = Deviations.of(X, self.centre, np.ones(X.shape[0]))
            scores = rows.times(self.basis / self.scale[:, None])
            squares = rows.row_squares(self.scale**-2)
        else:
            y = self.whiten(X)
            scores, squares = y @ self.basis, np.einsum("ij,ij->i", y, y)
        return scores, np.maximum(squares - np.einsum("ij,ij->i", scores, scores), 0)

    def decode(self, scores: Array) -> Array:
        """The (n, d) rows in the subspace that have these scores."""
        return self.centre + self.scale * (scores @ self.basis.T)

    def of_columns(self, kept: Array) -> tuple[Self, Array]:
        """The subspace of the `kept` columns, and the matrix from old scores to new."""
        basis, change = np.linalg.qr(self.basis[kept])
        variances = 1 + change**2 @ (self.variances - 1)
        own = {name: getattr(self, name)[kept] for name in ("centre", "scale", "step")}
        return replace(self, basis=basis, variances=variances, **own), change


#: A point is a row's r scores, then its distance from the subspace, its number of gaps,
#: and what those add to the log determinant.
N_EXTRA = 3


@dataclass(frozen=True)
class Analysers(Components):
    """Components whose covariance is ``A (C - s I) A' + s I``, for the basis A."""

    scores: Gaussians  #: The means and the (r, r) covariances C of the scores.
    noise: Array  #: (n_components,) s
    rank: Array  #: (n_components,) the rank of ``C - s I``.
    log_det: Array  #: (n_components,) of the whole covariance.
    df: Array  #: (n_components,) degrees of freedom, all finite.

    @classmethod
    def of(
        cls, scores: Gaussians, noise: Array, rank: Array, df: float, d: int
    ) -> Self:
        """Components in `d` columns that cost nothing."""
        (k, r), free = scores.mean.shape, np.zeros(len(scores))
        log_det = scores.log_det + (d - r) * np.log(noise)
        points = np.hstack([scores.mean, np.zeros((k, N_EXTRA))])
        each_df = free + min(df, NORMAL_DF)
        return cls(free, points, scores, noise, rank, log_det, each_df)

    @property
    def signal(self) -> Array:
        """The (n_components, r, r) matrices ``C - s I``."""
        covariance = self.scores.covariance
        return covariance - self.noise[:, None, None] * np.eye(covariance.shape[1])

    def factors(self, q: int) -> Array:
        """The (n_components, r, q) F with ``F F' = C - s I``, the strongest first."""
        (values, axes), places = np.linalg.eigh(self.signal), np.arange(q)
        roots = np.sqrt(np.abs(values[:, -1 - places])) * (places < self.rank[:, None])
        return np.ascontiguousarray(axes[:, :, -1 - places] * roots[:, None])


@dataclass(frozen=True)
class FactorMoments(Statistics):
    """Sums over rows. Student's weights multiply those of `scores` and `residuals`."""

    scores: Moments
    residuals: Array  #: (n_components,) of the squared distances from the subspace.
    n_gaps: Array  #: (n_components,)


@dataclass(frozen=True, kw_only=True)
class Common(Shared):
    """The factors and the noise within all components, pooled."""

    axes: Array  #: (r, r) the principal axes of the pooled scatter, widest first.
    ratios: Array  #: (r,) the variances along them over the noise: B's eigenvalues.
    noise: float
    #: Whether each component has the pooled factors beside its own.
    is_used: bool = True
    #: Whether the components have no factors or noise of their own.
    is_tied: bool = False

    def loosened(self) -> Self:
        return replace(self, is_used=False, is_tied=False) if self.is_used else self

    def tightened(self) -> Self:
        return replace(self, is_used=True, is_tied=True)
