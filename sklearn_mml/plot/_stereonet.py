"""Axes and their mixture on a Schmidt net."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.parameters import check_share
from .._mixtures.vmf import MMLvMFMixture
from .._mixtures.watson import MMLWatsonMixture
from .._prepare.sphere import facing, unit_rows
from .._utils import Array, ArrayLike, Self
from . import _style
from ._lambert import LINE, RIM, Hemisphere, circle

_NORTH, _EAST, _DOWN = np.eye(3)
_NET = Hemisphere(np.array([_EAST, _NORTH, _DOWN]))
_MOST_BANDS = 8


def _both_ends(curve: Array) -> Array:
    """The path of a curve of axes, which comes back in on the far side of the net."""
    return np.vstack([_NET(curve), [[np.nan, np.nan]], _NET(-curve)])


@dataclass(kw_only=True, eq=False, repr=False)
class StereonetDisplay(_style.ComponentDisplay):
    """Poles or lines on a lower-hemisphere equal-area stereonet, with north up.

    The contours are the mixture's density, in multiples of the uniform one. A diamond
    marks a cluster's axis, and a square the pole of a girdle, whose great circle is
    dashed. Each has its confidence cone.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 3)
        Unit vectors ``(north, east, down)``, at either end.
    labels : ndarray of shape (n_samples,)
        Their components, or their clusters.
    weights : ndarray of shape (n_components,)
        The components' weights.
    means : ndarray of shape (n_components, 3)
        Their axes or poles.
    concentrations : ndarray of shape (n_components,)
        Their concentrations, which are negative for girdles.
    density : tuple of three ndarrays of one shape
        Places x and y on the net, whose radius is the root of 2, and the density there.
    cones : ndarray of shape (n_components,), default=None
        The half-angles in radians of the means' confidence cones.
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
    lines_ : list of matplotlib Line2D
        The marker of each component.
    """

    points: Array
    labels: Array
    concentrations: Array
    density: tuple[Array, Array, Array]
    cones: Array | None = None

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
        """Plot a fitted mixture over some poles or lines.

        Parameters
        ----------
        estimator : MMLWatsonMixture or MMLvMFMixture
            The mixture, or a clustering or an outlier detector that holds one. A
            direction that points upwards is drawn as its opposite.
        X : array-like of shape (n_samples, 3)
            Vectors ``(north, east, down)``, as from :mod:`sklearn_mml.directions`.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        level : float, default=0.95
            The confidence of the cones.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, MMLWatsonMixture, MMLvMFMixture)
        check_share(level, "level")
        if mixture.n_features_in_ != 3:
            raise ValueError(
                f"A stereonet needs 3 dimensions, not {mixture.n_features_in_}. In 2 "
                "use CompassRoseDisplay."
            )
        rows, labels = _style.checked_rows(estimator, X)
        x, y, grid = _NET.grid()
        near, far = (np.exp(mixture.model_.score_samples(g)) for g in (grid, -grid))
        return cls(
            points=unit_rows(rows),
            labels=labels,
            means=mixture.means_,
            concentrations=mixture.concentrations_,
            density=(x, y, 2 * np.pi * (near + far).reshape(x.shape)),
            cones=mixture.model_.cones(level) if mixture.model_.message else None,
            **_style.components(estimator, names),
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax, (members, key) = self._use(ax), self._members()
        means, leaders = facing(self.means, _DOWN), members.argmax(axis=1)
        numbers, _, colours = key
        self._draw_net()
        places = _NET(facing(self.points, _DOWN))
        self.scatter_ = _style.scatter(ax, places, colours[self.labels])

        self.lines_ = []
        groups = np.where(members.any(axis=0), members.argmax(axis=0), -1)
        for j, (mean, colour) in enumerate(zip(means, colours[groups])):
            if girdle := self.concentrations[j] < 0:
                ridge = _NET(circle(mean, 1.0))
                ax.plot(*ridge.T, color=colour, linewidth=1.1, linestyle="--")
            if self.cones is not None:
                cone = _both_ends(circle(mean, 1 - np.cos(self.cones[j])))
                ax.plot(*cone.T, color=_style.INK, linewidth=0.6)
            style = {"color": colour, "markeredgecolor": _style.INK, "markersize": 5}
            self.lines_ += ax.plot(*_NET(mean[None]).T, "s" if girdle else "D", **style)
        _style.number(ax, _NET(means[leaders]) + 0.09, numbers)
        self._legend(key)

    def _draw_net(self) -> None:
        ax, (x, y, density) = self.ax_, self.density
        n_bounds = np.clip(np.log2(max(density.max(), 1)) + 2, 2, _MOST_BANDS + 1)
        bounds = 2.0 ** np.arange(int(n_bounds))
        greys = np.linspace(0.93, 0.68, len(bounds) - 1).astype(str)
        shown = np.minimum(density, bounds[-1])
        self.contours_ = ax.contourf(x, y, shown, bounds, colors=list(greys), zorder=-1)
        bar = self.figure_.colorbar(self.contours_, ax=ax, shrink=0.6, format="%g")
        bar.set_label("multiples of uniform density")
        for angle in np.radians(np.arange(30, 180, 30)):
            tilted = np.cos(angle) * _EAST + np.sin(angle) * _DOWN
            for curve in circle(tilted, 1.0), circle(_NORTH, 1 - np.cos(angle)):
                ax.plot(*_NET(curve).T, **LINE)
        ax.plot([0, 0], [-RIM, RIM], **LINE)
        _NET.draw_rim(ax)
        compass = 1.08 * _NET(np.array([_NORTH, _EAST, -_NORTH, -_EAST]))
        for name, place in zip("NESW", compass):
            ax.text(*place, name, ha="center", va="center")
        ax.set(xlim=(-1.15 * RIM, 1.15 * RIM), ylim=(-1.15 * RIM, 1.15 * RIM), aspect=1)
        ax.set_axis_off()
        ax.set_title(f"Lower hemisphere, equal area, n = {len(self.points):,}", size=9)
