"""Fitted mixtures of directions, and what those of axes share with them."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.stats import hmean

from ..._em.message import Fit
from ..._model.base import Estimates, Model
from ..._model.cones import cone_angles, overlap_factors, vmf_errors
from ..._prepare.directions import Bearings
from ..._prepare.sphere import unit_rows
from ..._typing import Array, Matrix, Self
from ..watson.density import Axes, WatsonDensity
from .density import Directions, VMFDensity


@dataclass(frozen=True, kw_only=True, eq=False)
class SphericalModel(Model):
    """Components with a mean and a concentration."""

    means: Array  #: (n_components, n_features), of unit length.
    concentrations: Array  #: (n_components,)
    resolution: float | None = None
    ties: Bearings | None = None

    _per_component: ClassVar[tuple[str, ...]] = ("means", "concentrations")
    _density_class: ClassVar[Any]

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        components: Any = fit.mixture.components
        fields = {"means": components.mean, "concentrations": components.kappa} | fields
        return cls(resolution=family.step, ties=family.stats.ties, **fields)

    def _density(self, *, dequantised: bool) -> VMFDensity | WatsonDensity:
        d, step = self.schema.n_features, self.resolution or 1.0
        return self._density_class(d, step, dequantised, self.ties)

    @abstractmethod
    def _errors(self) -> tuple[Array, Array]:
        """`errors`, if the rows' components were known."""

    def errors(self) -> tuple[Array, Array]:
        """The precision of each mean, and the degrees of freedom of its kappa."""
        precision, freedom = self._errors()
        factors = overlap_factors(self, self.schema.n_features - 1).mean(axis=1)
        return precision / factors, freedom

    def cones(self, level: float) -> Array:
        """The half-angles in radians of the means' confidence cones."""
        return cone_angles(*self.errors(), self.schema.n_features - 1, level)

    def _components(self) -> Directions | Axes:
        return self.density.given(self.means, self.concentrations)

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        if not (tight := lender.concentrations >= 0).any():  # A girdle has none.
            return self
        kappa = hmean(lender.concentrations[tight], weights=lender.weights[tight])
        return replace(self, concentrations=np.where(few, kappa, self.concentrations))

    def estimates(self, near: Any) -> Estimates:
        means = self._by_column(mean=self.aligned(self.means, near.means))
        return {("kappa", ""): self.concentrations, **means}


@dataclass(frozen=True, kw_only=True, eq=False)
class VMFModel(SphericalModel):
    """Directions."""

    is_tied: bool = False
    #: (n_components,) one less the length of the mean of each one's training rows.
    dispersions: Array | None = None

    max_entries = 8_000_000
    _per_component = ("means", "concentrations", "dispersions")
    _density_class = VMFDensity

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        fields["dispersions"] = family.sample_of(fit.statistics)[1].dispersion
        return super().from_fit(family, fit, is_tied=family.tied, **fields)

    @property
    def n_parameters(self) -> int:
        k = self.n_components
        return k * (self.schema.n_features - 1) + (1 if self.is_tied else k)

    def _errors(self) -> tuple[Array, Array]:
        assert self.dispersions is not None
        d = self.schema.n_features
        return vmf_errors(d, self.counts, self.dispersions, tied=self.is_tied)

    def to_average(self, X: Matrix) -> Matrix:
        return unit_rows(X)
