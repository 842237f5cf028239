"""The density of backbone directions over co-latitude and longitude."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._mixtures.vmf import MMLvMFMixture
from .._utils import Array, Self, require
from ..directions import from_lat_lon
from . import _style

# The colour scale covers this ratio of densities.
_RANGE = 1e4


@dataclass(kw_only=True, eq=False, repr=False)
class ProteinDensityDisplay(_style.Display):
    """A density on the sphere, over the angles of Kasarapu & Allison (2015).

    Parameters
    ----------
    theta : ndarray of shape (n_theta,)
        Co-latitudes in degrees, from the z axis.
    phi : ndarray of shape (n_phi,)
        Longitudes in degrees, from the x axis towards y.
    density : ndarray of shape (n_theta, n_phi)
        Probability per steradian.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    mesh_ : matplotlib QuadMesh
        The image of the density.
    """

    theta: Array
    phi: Array
    density: Array

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the density of a fitted mixture.

        Parameters
        ----------
        estimator : MMLvMFMixture
            A mixture in three dimensions, such as the protein null model.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, MMLvMFMixture)
        if mixture.n_features_in_ != 3:
            raise ValueError(
                "This display needs directions in 3 dimensions, "
                f"not {mixture.n_features_in_}."
            )
        theta, phi = np.arange(0.25, 180, 0.5), np.arange(0.25, 360, 0.5)
        latitudes = 90 - theta.repeat(len(phi))
        grid = from_lat_lon(latitudes, np.tile(phi, len(theta)), degrees=True)
        density = np.exp(mixture.model_.score_samples(grid)).reshape(len(theta), -1)
        return cls(theta=theta, phi=phi, density=density).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax, top = self._use(ax), self.density.max()
        scale = require("matplotlib.colors", "plot").LogNorm(top / _RANGE, top)
        shown = np.maximum(self.density, top / _RANGE)
        self.mesh_ = ax.pcolormesh(
            self.phi, self.theta, shown, norm=scale, cmap="viridis", rasterized=True
        )
        label = "density per steradian"
        self.figure_.colorbar(self.mesh_, ax=ax, label=label, extend="min")
        ax.set(xlabel="longitude φ (degrees)", xticks=range(0, 361, 60))
        ax.set(ylabel="co-latitude θ (degrees)", yticks=range(0, 181, 30))
