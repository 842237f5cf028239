"""Two angles of a torus mixture, on a square that wraps at its edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import vonmises

from .._families.torus import wrapped
from .._mixtures.torus import MMLTorusMixture
from .._utils import Array, ArrayLike, Self
from . import _style

_GRID = np.linspace(-180, 180, 361)
#: The probabilities within the contours.
_CONTOURS = (0.99, 0.9, 0.5)


@dataclass(kw_only=True, eq=False, repr=False)
class RamachandranDisplay(_style.ComponentDisplay):
    """Two angles from -180 to 180 degrees, such as a protein's phi and psi.

    What leaves at one edge comes back in at the other. The contours hold 50, 90 and 99%
    of the mixture.

    Parameters
    ----------
    angles : ndarray of shape (n_samples, 2)
        The rows, in degrees.
    labels : ndarray of shape (n_samples,)
        Their components, or their clusters.
    weights : ndarray of shape (n_components,)
        The components' weights.
    means : ndarray of shape (n_components, 2)
        Their mean angles, in degrees.
    concentrations : ndarray of shape (n_components, 2)
        Their concentrations.
    axis_labels : list of str, default=("φ", "ψ")
        The names of the angles.
    component_labels : ndarray of shape (n_components,), default=None
        The cluster of each component, if clusters are to be drawn; -1 for noise.
    names : list of str, default=None
        The name of each cluster. None shows their ids.
    ids : ndarray of shape (n_clusters,), default=None
        The id of each cluster, which chooses its colour. None means 0, 1, and so on.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    scatter_ : matplotlib PathCollection
        The rows.
    contours_ : matplotlib ContourSet
        The density.
    """

    angles: Array
    labels: Array
    concentrations: Array
    axis_labels: Sequence[str] = ("φ", "ψ")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        columns: Sequence[str | int] = (0, 1),
        names: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted mixture over some rows.

        Parameters
        ----------
        estimator : MMLTorusMixture
            The mixture, or a clustering or an outlier detector that holds one.
        X : array-like of shape (n_samples, n_features)
            The rows, with all columns.
        columns : pair of str or int, default=(0, 1)
            The names or positions of the angles to show.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, MMLTorusMixture)
        schema = mixture.model_.schema
        titles = schema.labels
        if len(titles) < 2 or len(pair := schema.positions(columns)) != 2:
            raise ValueError(
                "This display needs two columns of angles. For one, use "
                "CompassRoseDisplay."
            )
        if len(titles) == 2 and not hasattr(mixture, "feature_names_in_"):
            titles = ["φ", "ψ"]
        rows, labels = _style.checked_rows(estimator, X)
        unit = np.degrees(mixture.model_.circles.to_radians)
        return cls(
            angles=unit * rows[:, pair],
            labels=labels,
            means=unit * mixture.means_[:, pair],
            concentrations=mixture.concentrations_[:, pair],
            axis_labels=[titles[j] for j in pair],
            **_style.components(estimator, names),
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax = self._use(ax)
        below, bounds = self._probability_below(), [*(1 - p for p in _CONTOURS), 1]
        greys = ["0.95", "0.87", "0.76"]
        self.contours_ = ax.contourf(_GRID, _GRID, below, bounds, colors=greys)
        members, key = self._members()
        centres = wrapped(self.means[members.argmax(axis=1)], -180, 360)
        places = wrapped(self.angles, -180, 360)
        self.scatter_ = _style.scatter(ax, places, key.colours[self.labels])
        _style.number(ax, centres.clip(-172, 172), key.numbers)
        self._legend(key)
        ticks = range(-180, 181, 90)
        ax.set(xlim=(-180, 180), ylim=(-180, 180), xticks=ticks, yticks=ticks, aspect=1)
        for axis, name in zip((ax.xaxis, ax.yaxis), self.axis_labels):
            axis.set_label_text(f"{name} (degrees)", parse_math=False)
        ax.set_title("Contours hold 50, 90 and 99% of the mixture", size=9)

    def _probability_below(self) -> Array:
        """At each point of the grid, the probability of a lower density than there."""
        errors = np.radians(_GRID[:, None, None] - self.means)
        # A component is drawn no narrower than the grid can show.
        kappa = np.clip(self.concentrations, 1e-12, np.radians(1) ** -2)
        each = vonmises.pdf(errors, kappa)
        density = each[:, :, 1] * self.weights @ each[:, :, 0].T
        ranked = np.sort(density[1:, 1:], axis=None)
        return np.interp(density, ranked, ranked.cumsum() / ranked.sum()).clip(max=1)
