"""A vMF mixture on the circle or on the sphere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.parameters import check_share
from .._mixtures.vmf import MMLvMFMixture
from .._model.cones import cone_angles, vmf_errors
from .._prepare.sphere import unit_rows
from .._utils import Array, ArrayLike, Self
from ..directions import to_angles
from ..vmf import bessel_ratio
from . import _style
from ._lambert import RIM, Hemisphere, Lambert, circle
from ._rose import VonMises, draw_rose, polar_axes

# One map reaches at most this radius, 106 degrees out. Beyond, shapes are smeared.
_FARTHEST = 1.6
# The centres of two hemispheres lie this far to the left and to the right.
_SHIFT = 1.04 * RIM


@dataclass(kw_only=True, eq=False, repr=False)
class VMFMixtureDisplay(_style.ComponentDisplay):
    """A vMF mixture: a rose diagram on the circle, or an equal-area map of the sphere.

    In the rose, area is proportional to probability, and angles run anticlockwise from
    the right; for bearings see :class:`CompassRoseDisplay`. The map is Lambert's
    azimuthal one, centred on the data. It shows the contour that holds `level` of each
    component, and shades the cone that holds its true mean with that confidence. If
    those reach far round the sphere, there is a map of each hemisphere, and the inside
    of each contour is tinted.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2 or 3)
        Unit vectors.
    labels : ndarray of shape (n_samples,)
        Their components, or their clusters.
    weights : ndarray of shape (n_components,)
        The components' weights.
    means : ndarray of shape (n_components, 2 or 3)
        Their mean directions.
    concentrations : ndarray of shape (n_components,)
        Their concentrations.
    n_fitted : float
        The number of rows that the means were estimated from.
    component_labels : ndarray of shape (n_components,), default=None
        The cluster of each component, if clusters are to be drawn; -1 for noise.
    errors : tuple of two ndarrays of shape (n_components,), default=None
        The precision of each mean and the degrees of freedom of its concentration,
        which set the cones. None works them out from `n_fitted`, without overlap.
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
    lines_ : list of matplotlib Line2D
        The curve or the contour of each component. For a cluster it is the sum of the
        curves, or the outline of the contours.
    """

    points: Array
    labels: Array
    concentrations: Array
    n_fitted: float
    errors: tuple[Array, Array] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        names: Any = None,
        ax: Any = None,
        level: float = 0.95,
    ) -> Self:
        """Plot a fitted mixture over some directions.

        Parameters
        ----------
        estimator : MMLvMFMixture
            The mixture, or a clustering or an outlier detector that holds one.
        X : array-like of shape (n_samples, 2 or 3)
            The directions.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw; a rose can also go on polar axes. None makes a new figure.
        level : float, default=0.95
            The probability within the contours and the confidence cones.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, MMLvMFMixture)
        if mixture.n_features_in_ > 3:
            raise ValueError(
                f"Only directions in 2 or 3 dimensions can be drawn, not in "
                f"{mixture.n_features_in_}. Use EmbeddingDisplay or summary()."
            )
        rows, labels = _style.checked_rows(estimator, X)
        model = mixture.model_
        return cls(
            points=unit_rows(rows),
            labels=labels,
            means=mixture.means_,
            concentrations=mixture.concentrations_,
            n_fitted=model.counts.sum() if model.message else len(rows),
            errors=model.errors() if model.message else None,
            **_style.components(estimator, names),
        ).plot(ax, level=level)

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; a rose can also go on polar axes. None makes a new figure.
        level : float, default=0.95
            The probability within the contours and the confidence cones.

        Returns
        -------
        display : object
            The display.
        """
        check_share(level, "level")
        on_circle = self.means.shape[1] == 2
        self._use(polar_axes(ax) if on_circle else ax)
        members, key = self._members()
        if on_circle:
            angles = to_angles(self.points, degrees=False)
            centres = to_angles(self.means, degrees=False)
            mixture = VonMises(self.weights, centres, self.concentrations, order=1)
            self.lines_ = draw_rose(self.ax_, angles, mixture, members, key)
        else:
            self._draw_map(members, key, level)
        self._legend(key)
        return self

    def _charts(self, circles: Array, drops: Array) -> tuple[list[Lambert], float]:
        """One map about the mean or, if that reaches too far, two; and their radius."""
        if np.linalg.norm(centre := self.points.sum(axis=0)) > 1e-6:
            chart = Lambert.about(centre)
            shown = np.vstack([self.points, *circles])
            reach = np.linalg.norm(chart(shown), axis=1).max()
            holds_antipode = np.any(1 + self.means @ chart.frame[2] < drops)
            if reach <= _FARTHEST and not holds_antipode:
                return [chart], max(1.08 * reach, 1e-6)
        axis = np.linalg.eigh(self.points.T @ self.points)[1][:, -1]
        axis = axis if axis @ centre >= 0 else -axis
        return [Hemisphere.about(axis, -_SHIFT), Hemisphere.about(-axis, _SHIFT)], RIM

    def _draw_map(self, members: Array, key: _style.Key, level: float) -> None:
        numbers, _, colours = key
        ax, means, kappa = self.ax_, self.means, np.maximum(self.concentrations, 1e-9)
        drops = _drop(kappa, level)
        circles = np.array(list(map(circle, means, drops)))
        charts, reach = self._charts(circles, drops)
        counts, dispersions = self.n_fitted * self.weights, 1 - bessel_ratio(3, kappa)
        errors = self.errors or vmf_errors(3, counts, dispersions)
        cones = cone_angles(*errors, 2, level)

        def places(points: Array) -> Array:
            return np.fmin.reduce([chart(points) for chart in charts])

        def covers(j: int, points: Array) -> Array:
            return 1 - points @ means[j] < drops[j]

        _style.scatter(ax, places(self.points), colours[self.labels])
        self.lines_, leaders = [], members.argmax(axis=1)
        for own, j, colour in zip(members, leaders, colours):
            contour = _style.outline(circles, covers, own)
            path = np.vstack([chart.path(contour) for chart in charts])
            self.lines_ += ax.plot(*path.T, color=colour, linewidth=1.1)
            cone = places(circle(means[j], 1 - np.cos(cones[j])))
            if own.sum() == 1 and np.abs(np.diff(cone, axis=0)).max() < 0.5:
                edge = {"edgecolor": _style.INK, "linewidth": 0.5}
                ax.fill(*cone.T, facecolor=colour, alpha=0.6, **edge)
        _style.number(ax, places(means[leaders]) + 0.04 * reach, numbers)

        for chart in charts:
            chart.draw_graticule(ax, reach)
            if isinstance(chart, Hemisphere):
                chart.draw_rim(ax)
                x, y, grid = chart.grid()
                for own, colour in zip(members, colours):
                    depth = (grid @ means[own].T - 1 + drops[own]).max(axis=1)
                    tint = {"colors": colour, "alpha": 0.1, "zorder": -1}
                    ax.contourf(x, y, depth.reshape(x.shape), [0, 2], **tint)
        height = 1.02 * reach
        width = height + charts[-1].shift[0]
        ax.set(xlim=(-width, width), ylim=(-height, height), aspect=1)
        ax.set(xticks=[], yticks=[], xlabel="longitude", ylabel="latitude")
        title = f"Equal-area map: {level:.0%} contours, and cones for the means"
        ax.set_title(title, fontsize=9)


def _drop(kappa: Any, probability: float) -> Any:
    """One minus the cosine of the circle that holds a `probability` of a vMF."""
    return -np.log1p(probability * np.expm1(-2 * kappa)) / kappa
