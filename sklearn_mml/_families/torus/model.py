"""Mixtures of independent von Mises angles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import hmean

from ..._em.message import Fit
from ..._model.base import Estimates
from ..._model.columnar import ColumnarModel
from ..._model.cones import cone_angles, overlap_factors
from ..._prepare.directions import TURN, Circles
from ..._typing import Array, Matrix, Self
from .density import Angles, TorusDensity, wrapped


@dataclass(frozen=True, kw_only=True, eq=False)
class TorusModel(ColumnarModel):
    """The parameters have the shape (n_components, n_features)."""

    means: Array  #: In the user's unit.
    concentrations: Array
    circles: Circles
    signed: Array  #: Marks the columns that are written within half a turn of zero.
    observed: Array | None = None  #: The share of each column that the fit saw.

    _per_component = ("means", "concentrations")

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        components: Any = fit.mixture.components
        circles, signed = family.circles, common["signed"]
        return cls(
            means=TorusDensity(circles, False, signed).decode(components.mean),
            concentrations=components.kappa,
            circles=circles,
            observed=family.stats.observed,
            **common,
        )

    @classmethod
    def stated(
        cls, to_radians: float, signed: Array, means: Array, **fields: Any
    ) -> Self:
        """A model of given parameters, which were measured in no cells."""
        ones = np.ones(len(signed))
        circles = Circles(to_radians, 0 * ones, to_radians * ones)
        means = TorusDensity(circles, False, signed).decode(means * to_radians)
        return cls(means=means, circles=circles, signed=signed, **fields)

    @property
    def resolution(self) -> Array | None:
        fitted = self.observed is not None
        return self.circles.steps / self.circles.to_radians if fitted else None

    def _density(self, *, dequantised: bool) -> TorusDensity:
        return TorusDensity(self.circles, dequantised, self.signed)

    def _components(self) -> Angles:
        return Angles.given(self.means * self.circles.to_radians, self.concentrations)

    @property
    def n_parameters(self) -> int:
        return 2 * self.means.size

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        kappa = hmean(lender.concentrations, weights=lender.weights[:, None])
        kappa = np.where(few[:, None], kappa, self.concentrations)
        return replace(self, concentrations=kappa)

    def condition(self, row: Array, kept: Array) -> Self:
        to_radians = self.circles.to_radians
        given = self.density.rows(row[None] * to_radians, np.ones(1))
        log_prob = self.density.log_prob(given, self.components)[:, 0]
        return self.stated(
            to_radians,
            self.signed[kept],
            self.means[:, kept],
            concentrations=self.concentrations[:, kept],
            weights=self._posterior(log_prob),
            schema=self.schema.of_columns(kept),
        )

    def cones(self, level: float) -> Array:
        """Half-widths for the means. A row's information is ``kappa A(kappa)``."""
        assert self.observed is not None
        n, angles = np.outer(self.counts, self.observed), self.components
        factors = overlap_factors(self, self.schema.n_features)
        precision = n * angles.kappa * angles.length / factors
        return cone_angles(precision, n - 1, 1, level) / self.circles.to_radians

    def estimates(self, near: Any) -> Estimates:
        means = self.aligned(self.means, near.means)
        return self._by_column(mean=means, kappa=self.concentrations)

    def to_average(self, X: Matrix) -> Matrix:
        return self.aligned(X, self.pooled_means(self.weights))

    def aligned(self, means: Array, near: Array) -> Array:
        turn = TURN / self.circles.to_radians
        return wrapped(means, near - turn / 2, turn)

    def pooled_means(self, shares: Array) -> Array:
        """The circular means."""
        return self.density.decode(np.angle(shares @ self.components.resultant))
