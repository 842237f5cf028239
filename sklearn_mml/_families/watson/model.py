"""Fitted mixtures of axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._em.message import Fit
from ..._prepare.sphere import facing, unit_rows
from ..._typing import Array, Matrix, Self
from ..vmf.model import SphericalModel
from .density import WatsonDensity


@dataclass(frozen=True, kw_only=True, eq=False)
class WatsonModel(SphericalModel):
    """Axes. A mean is a cluster's axis or, if kappa is negative, a girdle's pole."""

    _density_class = WatsonDensity

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **fields: Any) -> Self:
        means = lower_ends(fit.mixture.components.mean)
        return super().from_fit(family, fit, means=means, **fields)

    @property
    def n_parameters(self) -> int:
        return self.means.size

    def _errors(self) -> tuple[Array, Array]:
        """A row's information is ``2 kappa`` times its scatter along less across."""
        m, n, kappa = self.schema.n_features - 1, self.counts, self.concentrations
        along, freedom = self.components.along, np.where(kappa < 0, n - m, m * (n - 1))
        return 2 * n * kappa * (along - (1 - along) / m), freedom

    def cones(self, level: float) -> Array:
        return np.minimum(super().cones(level), np.pi / 2)

    def to_average(self, X: Matrix) -> Matrix:
        return facing(unit_rows(X), self.pooled_means(self.weights[None]))

    def aligned(self, means: Array, near: Array) -> Array:
        return facing(means, near)

    def pooled_means(self, shares: Array) -> Array:
        """The widest principal axes."""
        scatters = np.tensordot(shares, self.components.scatter(), 1)
        return lower_ends(np.linalg.eigh(scatters)[1][:, :, -1])


def lower_ends(axes: Array) -> Array:
    """The ends that point down, if the last coordinate is depth."""
    return axes * np.where(axes[:, -1:] < 0, -1, 1) + 0.0
