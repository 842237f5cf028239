"""Gaussian and Student mixtures whose covariances are low-rank plus diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._em.message import Fit
from ..._model.base import Estimates
from ..._model.columnar import ColumnarModel
from ..._typing import Array, Self
from ..gaussian.conditional import stretch, student_log_prob
from ..gaussian.values import Full
from .density import FactorDensity
from .values import Analysers, Subspace


@dataclass(frozen=True, kw_only=True)
class FactorPart:
    """The components, in the coordinates of their `subspace`. See `Analysers`."""

    subspace: Subspace
    centres: Array  #: (n_components, r)
    scales: Array  #: (n_components, r, r)
    noise: Array  #: (n_components,)
    ranks: Array  #: (n_components,)
    df: float

    @classmethod
    def from_fit(cls, family: Any, components: Analysers, df: float) -> Self:
        return cls(
            subspace=family.subspace,
            centres=components.scores.mean,
            scales=components.scores.covariance,
            noise=components.noise,
            ranks=components.rank,
            df=df,
        )

    def __getitem__(self, keep: Array) -> Self:
        names = "centres", "scales", "noise", "ranks"
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def density(self, *, dequantised: bool) -> FactorDensity:
        return FactorDensity(self.subspace, dequantised)

    def components(self) -> Analysers:
        own = self.centres, self.scales, self.noise, self.ranks, self.df
        return Analysers.of(*own, len(self.subspace.basis))

    @property
    def n_parameters(self) -> int:
        """The subspace, and in it each component's mean, noise and factors."""
        (d, r), q = self.subspace.basis.shape, self.ranks
        own = r + 1 + q * r - q * (q - 1) // 2
        return int((d - r) * (r + 1) + d - 1 + own.sum())

    @property
    def noise_variances(self) -> Array:
        """(n_components, d), in the user's units."""
        return np.outer(self.noise, self.subspace.scale**2)

    @property
    def loadings(self) -> Array:
        """(n_components, d, q) in the user's units, with zeros beyond each rank."""
        white = self.subspace.basis @ self.components().factors(self.ranks.max())
        signs = np.where(np.sum(white**3, axis=1, keepdims=True) < 0, -1, 1)
        return white * signs * self.subspace.scale[:, None]

    def with_noise(self, noise: Array, chosen: Array) -> Self:
        """Give the `chosen` components this noise, and leave their factors."""
        new = np.where(chosen, noise, self.noise)
        scales = self.components().signal + new[:, None, None] * np.eye(
            self.scales.shape[1]
        )
        return replace(self, noise=new, scales=scales)

    def projected(self, axes: Array) -> Array:
        """The (n_components, w, w) matrices of some (w, d) combinations of columns."""
        axes = axes * self.subspace.scale
        inner = axes @ self.subspace.basis
        noise = self.noise[:, None, None] * (axes @ axes.T)
        return inner @ self.components().signal @ inner.T + noise

    def laws(self) -> tuple[Array, Array]:
        """The (n_components, d) centres and scales of each column alone."""
        basis = self.subspace.basis
        signal = [np.sum(basis @ each * basis, 1) for each in self.components().signal]
        spreads = np.sqrt(np.abs(signal) + self.noise[:, None]) * self.subspace.scale
        return self.subspace.decode(self.centres), spreads

    def condition(self, row: Array, kept: Array) -> tuple[Array, Self | None]:
        """The log densities of a `row`'s entries, and the part for any `kept`."""
        density, components = self.density(dequantised=False), self.components()
        subspace, change = self.subspace.of_columns(kept)
        given, mean, signal = density.given(row[None], components, change.T)
        log_prob = student_log_prob(given, df := density.degrees(components))[:, 0]
        if not len(kept):
            return log_prob, None
        signal, factor = signal[:, 0], stretch(given, df)[:, 0]
        scales = (signal + signal.swapaxes(1, 2)) / 2
        scales += self.noise[:, None, None] * np.eye(len(change))
        return log_prob, replace(
            self,
            subspace=subspace,
            centres=mean[:, 0] @ change.T,
            scales=factor[:, None, None] * scales,
            noise=factor * self.noise,
            ranks=np.minimum(self.ranks, len(change)),
            df=self.df + int(given.n_observed[0]),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class FactorModel(ColumnarModel):
    """It shows what a `GaussianModel` does. Only a matrix that is read is made."""

    factors: FactorPart
    is_student: bool
    df_is_chosen: bool

    covariance_type: ClassVar[str] = "factor"
    _per_component = ("factors",)

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        mixture: Any = fit.mixture
        factors = FactorPart.from_fit(family, mixture.components, mixture.shared.df)
        return cls(factors=factors, df_is_chosen=mixture.shared.is_chosen, **common)

    def _density(self, *, dequantised: bool) -> FactorDensity:
        return self.factors.density(dequantised=dequantised)

    def _components(self) -> Analysers:
        return self.factors.components()

    @property
    def n_parameters(self) -> int:
        return self.factors.n_parameters + self.df_is_chosen

    @property
    def df(self) -> float:
        return self.factors.df

    @property
    def resolution(self) -> Array:
        return self.factors.subspace.step

    @property
    def means(self) -> Array:
        return self.factors.subspace.decode(self.factors.centres)

    @property
    def spreads(self) -> Array:
        return self.factors.laws()[1]

    @property
    def spread_name(self) -> str:
        return "scale" if self.is_student else "sd"

    def projected(self, axes: Array) -> Array:
        return self.factors.projected(axes)

    @cached_property
    def covariances(self) -> Array:
        loadings = self.factors.loadings
        covariances = loadings @ loadings.swapaxes(1, 2)
        np.einsum("kii->ki", covariances)[:] += self.factors.noise_variances
        return covariances

    @cached_property
    def _inverses(self) -> tuple[Array, ...]:
        return Full(self.schema.n_features).factor(self.covariances)

    @property
    def precisions(self) -> Array:
        return self._inverses[1]

    @property
    def precisions_cholesky(self) -> Array:
        return self._inverses[0].swapaxes(1, 2)

    def condition(self, row: Array, kept: Array) -> Self:
        log_prob, factors = self.factors.condition(row, kept)
        assert factors
        return replace(
            self,
            **self._of_columns(kept),
            weights=self._posterior(log_prob),
            message=None,
            factors=factors,
            df_is_chosen=False,
        )

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        noise = lender.weights @ lender.factors.noise
        return replace(self, factors=self.factors.with_noise(noise, few))

    def estimates(self, near: Any) -> Estimates:
        return self._by_column(mean=self.means, **{self.spread_name: self.spreads})
