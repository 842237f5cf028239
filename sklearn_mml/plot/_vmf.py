"""A vMF mixture on the circle or on the sphere."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.stats import vonmises

from .._estimators.validation import check_real
from .._estimators.vmf import MMLvMFMixture
from .._families.vmf.sphere import unit_rows
from .._typing import Array
from ..directions import from_lat_lon, to_angles, to_lat_lon
from ..vmf import bessel_ratio
from . import _style

_SECTORS = 36


class VMFMixtureDisplay:
    """A vMF mixture: a rose diagram on the circle, or an equal-area map of the sphere.

    In the rose, area is proportional to probability. The map is Lambert's azimuthal
    one, centred on the data. It shows the contour that holds `level` of each
    component, and shades the cone that holds its true mean with that confidence.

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

    def __init__(
        self,
        *,
        points: Array,
        labels: Array,
        weights: Array,
        means: Array,
        concentrations: Array,
        n_fitted: float,
        component_labels: Array | None = None,
    ) -> None:
        self.points = points
        self.labels = labels
        self.weights = weights
        self.means = means
        self.concentrations = concentrations
        self.n_fitted = n_fitted
        self.component_labels = component_labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, *, ax: Any = None, level: float = 0.95
    ) -> VMFMixtureDisplay:
        """Plot a fitted mixture over some directions.

        Parameters
        ----------
        estimator : MMLvMFMixture
            The mixture, or a clustering or an outlier detector that holds one.
        X : array-like of shape (n_samples, 2 or 3)
            The directions.
        ax : matplotlib Axes, default=None
            Where to draw; a rose can also go on polar axes. None makes a new figure.
        level : float, default=0.95
            The probability within the contours and the confidence cones.

        Returns
        -------
        VMFMixtureDisplay
            The display.
        """
        mixture = _style.fitted(estimator, MMLvMFMixture)
        if mixture.n_features_in_ > 3:
            raise ValueError(
                f"Only directions in 2 or 3 dimensions can be drawn, not in "
                f"{mixture.n_features_in_}. Use EmbeddingDisplay or summary()."
            )
        rows, labels = _style.checked_rows(estimator, X)
        return cls(
            points=unit_rows(rows),
            labels=labels,
            weights=mixture.weights_,
            means=mixture.means_,
            concentrations=mixture.concentrations_,
            n_fitted=getattr(mixture, "_evidence", {}).get("total_weight", len(rows)),
            component_labels=_style.component_labels(estimator),
        ).plot(ax, level=level)

    def plot(self, ax: Any = None, *, level: float = 0.95) -> VMFMixtureDisplay:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; a rose can also go on polar axes. None makes a new figure.
        level : float, default=0.95
            The probability within the contours and the confidence cones.

        Returns
        -------
        VMFMixtureDisplay
            The display.
        """
        check_real(level, "level", min_val=0, max_val=1, include_boundaries="neither")
        on_circle = self.means.shape[1] == 2
        if on_circle and ax is not None and ax.name != "polar":
            # Axes cannot change their projection, but can hold others.
            ax.set_axis_off()
            ax = ax.inset_axes((0, 0, 1, 1), projection="polar")
        self.ax_ = _style.axes(ax, projection="polar" if on_circle else None)
        self.figure_ = self.ax_.figure
        members = _style.members(self)
        colours = _style.colours(self.means[members.argmax(axis=1)])
        if on_circle:
            self._draw_rose(members, colours)
        else:
            self._draw_map(members, colours, level)
        return self

    def _draw_rose(self, members: Array, colours: Array) -> None:
        ax, width = self.ax_, 2 * np.pi / _SECTORS
        # Sectors are centred on multiples of ten degrees, where rounded angles lie.
        sector = np.floor(to_angles(self.points, degrees=False) / width + 0.5 + 1e-9)
        density = (
            np.bincount(sector.astype(int) % _SECTORS, minlength=_SECTORS)
            / len(sector)
            / width
        )
        middles = width * np.arange(_SECTORS)
        ax.bar(
            middles,
            np.sqrt(density),
            width,
            color=_style.GREY,
            edgecolor="white",
            label="data",
        )

        centres = to_angles(self.means, degrees=False)
        angle = np.union1d(np.linspace(0, 2 * np.pi, 1441), centres)
        kappa = np.maximum(self.concentrations, 1e-12)
        curves = self.weights * vonmises.pdf(angle[:, None], kappa, loc=centres)
        curves, centres = curves @ members.T, centres[members.argmax(axis=1)]
        total = np.sqrt(curves.sum(axis=1))
        ax.plot(angle, total, color=_style.INK, linewidth=1.6, label="mixture")
        radii = np.sqrt(curves.T)
        self.lines_ = [
            ax.plot(angle, r, color=c, linewidth=1.1)[0] for r, c in zip(radii, colours)
        ]
        highest = np.sqrt(density.max())
        top = 1.12 * min(max(total.max(), highest), 1.5 * highest)
        _style.number(ax, np.column_stack([centres, np.full(len(centres), 0.95 * top)]))
        ax.set(
            ylim=(0, top),
            yticks=[],
            xlabel="angle (area is proportional to probability)",
        )
        ax.legend(
            frameon=False, loc="upper left", bbox_to_anchor=(0.9, 1.08), fontsize=8
        )

    def _draw_map(self, members: Array, colours: Array, level: float) -> None:
        ax, resultant = self.ax_, self.points.sum(axis=0)
        chart = _Lambert(
            resultant if np.linalg.norm(resultant) > 1e-6 else np.eye(3)[0]
        )
        places = chart(self.points)
        _style.scatter(ax, places, colours[self.labels])

        # The mean of n rows is itself vMF about the truth, with concentration kappa R.
        kappa = np.maximum(self.concentrations, 1e-9)
        certainty = kappa * self.n_fitted * self.weights * bessel_ratio(3, kappa)
        self.lines_, reach = [], np.linalg.norm(places, axis=1).max()
        circles = np.array([_cone(m, k, level) for m, k in zip(self.means, kappa)])

        def covers(j: int, points: Array) -> Array:
            return (points - circles[j, 0]) @ self.means[j] > 0

        leaders = members.argmax(axis=1)
        for own, j, colour in zip(members, leaders, colours):
            contour = chart.path(_style.outline(circles, covers, own))
            self.lines_ += ax.plot(*contour.T, color=colour, linewidth=1.1)
            reach = np.nanmax(np.linalg.norm(contour, axis=1), initial=reach)
            cone = chart.path(_cone(self.means[j], certainty[j], level))
            if own.sum() == 1 and np.isfinite(cone).all():
                ax.fill(
                    *cone.T,
                    facecolor=colour,
                    edgecolor=_style.INK,
                    alpha=0.6,
                    linewidth=0.5,
                )
        _style.number(ax, chart(self.means[leaders]) + 0.04 * reach)

        reach = 2.0 if reach > 1.6 else max(1.08 * reach, 1e-6)
        chart.draw_graticule(ax, reach)
        ax.set(
            xlim=(-1.02 * reach, 1.02 * reach),
            ylim=(-1.02 * reach, 1.02 * reach),
            aspect=1,
        )
        ax.set(xticks=[], yticks=[], xlabel="longitude", ylabel="latitude")
        ax.set_title(
            f"Equal-area map: {level:.0%} contours, and cones for the means", fontsize=9
        )


def _cone(axis: Array, kappa: float, level: float) -> Array:
    """The circle about `axis` that holds `level` of a vMF distribution."""
    drop = -np.log1p(level * np.expm1(-2 * kappa)) / kappa
    turn = np.linspace(0, 2 * np.pi, 361)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ null_space(axis[None]).T
    return (1 - drop) * axis + np.sqrt(max(drop * (2 - drop), 0)) * ring


class _Lambert:
    """Lambert's azimuthal equal-area projection, with north up at its centre."""

    def __init__(self, centre: Array) -> None:
        self.latitude, self.longitude = to_lat_lon(centre, degrees=True)
        east = from_lat_lon(0, self.longitude + 90, degrees=True)
        centre = centre / np.linalg.norm(centre)
        self._frame = np.array([east, np.cross(centre, east), centre])

    def __call__(self, points: Array) -> Array:
        local = points @ self._frame.T
        return local[:, :2] * np.sqrt(2 / np.maximum(1 + local[:, 2:], 1e-12))

    def path(self, points: Array) -> Array:
        """Project a curve, and break it where it leaps across the antipode."""
        places = self(points)
        leaps = np.flatnonzero(np.linalg.norm(np.diff(places, axis=0), axis=1) > 0.5)
        return np.insert(places, leaps + 1, np.nan, axis=0)

    def draw_graticule(self, ax: Any, reach: float) -> None:
        """Draw and label the parallels and meridians within a radius."""
        span = np.degrees(2 * np.arcsin(reach / 2))
        step = next((s for s in (30, 10, 5, 2, 1, 0.1) if span >= 1.5 * s), 0.01)
        steps = step * np.arange(
            -min(span // step + 1, 6), min(span // step + 1, 6) + 1
        )
        lat0, lon0 = step * np.round(np.array([self.latitude, self.longitude]) / step)
        parallels = np.arange(-60, 61, 30) if step == 30 else lat0 + steps
        near_pole = abs(self.latitude) + span > 80
        meridians = np.arange(-180, 180, 30) if near_pole else lon0 + steps
        sweep = np.linspace(-1, 1, 721)
        line = {"color": _style.GREY, "linewidth": 0.5, "zorder": 0}
        text = {
            "fontsize": 6.5,
            "color": "#555555",
            "clip_on": True,
            "ha": "center",
            "va": "center",
        }
        # Labels run along a meridian and a parallel that pass beside the centre.
        label_lon = self.longitude - min(0.8 * span, 75)
        label_lat = self.latitude - np.copysign(min(0.8 * span, 45), self.latitude)
        for lat in parallels[np.abs(parallels) < 90]:
            ax.plot(
                *self.path(from_lat_lon(lat, lon0 + 180 * sweep, degrees=True)).T,
                **line,
            )
            at = self(from_lat_lon([lat], label_lon, degrees=True))[0]
            ax.text(
                *at, f"{abs(lat):g}°{'N' if lat > 0 else 'S' if lat else ''}", **text
            )
        for lon in meridians:
            ax.plot(*self.path(from_lat_lon(90 * sweep, lon, degrees=True)).T, **line)
            at = self(from_lat_lon([label_lat], lon, degrees=True))[0]
            ax.text(*at, f"{(lon + 180) % 360 - 180:g}°", **text)
        if reach == 2:
            ax.plot(2 * np.cos(np.pi * sweep), 2 * np.sin(np.pi * sweep), **line)
