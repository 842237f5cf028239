"""Rose diagrams: a histogram of angles, and a mixture's density over it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import vonmises

from .._mixtures.torus import MMLTorusMixture
from .._mixtures.vmf import MMLvMFMixture
from .._mixtures.watson import MMLWatsonMixture
from .._prepare.directions import TURN
from .._prepare.steps import COARSEST_STEP, SAME_ANGLE, find_step
from .._utils import Array, ArrayLike, Self
from ..directions import to_angles
from . import _style

_SECTORS = 36
# The grid is found from the commonest values, which hold this share of the rows. So a
# few finer readings do not change it.
_MOST_ROWS = 0.9
_COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]


class VonMises(NamedTuple):
    """A mixture of one angle, in radians."""

    weights: Array
    centres: Array
    kappa: Array
    order: int  #: Two for axes, which are von Mises in twice the angle.

    def densities(self, angles: Array) -> Array:
        """The (n_angles, n_components) weighted densities."""
        errors = self.order * (angles[:, None] - self.centres)
        return self.weights * vonmises.pdf(errors, np.maximum(self.kappa, 1e-12))


def sector_middles(angles: Array) -> Array:
    """Sectors of about ten degrees, that each hold as many values of the angles' grid.

    Without a grid of a degree or more they are centred on multiples of ten degrees.
    """
    values, counts = np.unique(angles.round(7) % round(TURN, 7), return_counts=True)
    order = np.argsort(-counts, kind="stable")
    n_common = np.searchsorted(counts[order].cumsum(), _MOST_ROWS * len(angles))
    spacings = np.diff(values[counts >= counts[order[n_common]]])
    step = (np.sum(spacings > SAME_ANGLE) > 1 and find_step(spacings)) or np.inf
    n_steps = round(TURN / step) if step <= COARSEST_STEP else 0
    if not 0 < n_steps <= 360 or abs(TURN / step - n_steps) > 0.1:
        return TURN / _SECTORS * np.arange(_SECTORS)
    choices = [n for n in range(min(n_steps, 18), 72) if n_steps % n == 0]
    n = min(choices, key=lambda n: abs(np.log(n / _SECTORS)), default=_SECTORS)
    # A grid need not start at zero, as after a correction for magnetic declination.
    start = (values[order[0]] + step / 2) % (TURN / n_steps) - step / 2
    return start + TURN / n * np.arange(n)


def polar_axes(ax: Any) -> Any:
    """Return polar axes: `ax` itself, an inset in its place, or new
    ones if it is None.
    """
    if ax is not None and ax.name != "polar":
        # Axes cannot change their projection, but can hold others.
        ax.set_axis_off()
        ax = ax.inset_axes((0, 0, 1, 1), projection="polar")
    return _style.axes(ax, projection="polar")


def draw_rose(
    ax: Any, angles: Array, mixture: VonMises, members: Array, key: _style.Key
) -> list[Any]:
    """Draw on polar axes, and return the curve of each group of `members`."""
    middles = sector_middles(angles)
    n, width = len(middles), TURN / len(middles)
    sector = np.floor((angles - middles[0]) / width + 0.5 + 1e-4).astype(int) % n
    bars = np.sqrt(np.bincount(sector, minlength=n) / len(angles) / width)
    ax.bar(middles, bars, width, color=_style.GREY, edgecolor="white", label="data")

    peaks = mixture.centres + np.pi * np.arange(mixture.order)[:, None]
    around = np.union1d(np.linspace(0, TURN, 1441), peaks % TURN)
    curves = members @ mixture.densities(around).T
    total = np.sqrt(curves.sum(axis=0))
    ax.plot(around, total, color=_style.INK, linewidth=1.6, label="mixture")
    each = zip(np.sqrt(curves), key.colours)
    lines = [ax.plot(around, r, color=c, linewidth=1.1)[0] for r, c in each]

    top = 1.12 * min(max(total.max(), bars.max()), 1.5 * bars.max())
    centres = mixture.centres[members.argmax(axis=1)]
    places = np.column_stack([centres, np.full(len(centres), 0.95 * top)])
    _style.number(ax, places, key.numbers)
    ax.set(ylim=(0, top), yticks=[])
    ax.set_xlabel("angle (area is proportional to probability)")
    return lines


@dataclass(kw_only=True, eq=False, repr=False)
class CompassRoseDisplay(_style.ComponentDisplay):
    """Bearings and their mixture on a compass rose: north is up, and east to the right.

    Area is proportional to probability. The sectors follow the grid of the readings.

    Parameters
    ----------
    bearings : ndarray of shape (n_samples,)
        The rows, in radians clockwise from north.
    weights : ndarray of shape (n_components,)
        The components' weights.
    means : ndarray of shape (n_components,)
        Their mean bearings, in radians.
    concentrations : ndarray of shape (n_components,)
        Their von Mises concentrations; for axes, those of the doubled angles.
    axial : bool, default=False
        Whether the bearings are axes, which are drawn at both ends.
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
    lines_ : list of matplotlib Line2D
        The curve of each component or cluster.
    """

    bearings: Array
    concentrations: Array
    axial: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        column: str | int | None = None,
        names: Any = None,
        ax: Any = None,
        tick_labels: Sequence[str] | None = None,
    ) -> Self:
        """Plot a fitted mixture over some bearings.

        Parameters
        ----------
        estimator : MMLTorusMixture, MMLvMFMixture or MMLWatsonMixture
            The mixture, or a clustering or an outlier detector that holds one.
        X : array-like of shape (n_samples, n_features)
            The rows: angles, or vectors from ``directions.from_angles``.
        column : str or int, default=None
            The name or position of the angle to show, if a torus has several.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        tick_labels : list of str, default=None
            Evenly spaced labels from the top, such as hours. None gives the compass.

        Returns
        -------
        display : object
            The display.
        """
        kinds = MMLTorusMixture, MMLvMFMixture, MMLWatsonMixture
        mixture = _style.fitted(estimator, *kinds)
        rows, kappa = _style.checked_rows(estimator, X)[0], mixture.concentrations_
        if isinstance(mixture, MMLTorusMixture):
            if column is None and mixture.n_features_in_ > 1:
                raise ValueError("The rows have several angles. Choose one by column.")
            (j,) = mixture.model_.schema.positions([column or 0])
            unit = mixture.model_.circles.to_radians
            bearings, means = unit * rows[:, j], unit * mixture.means_[:, j]
            bearings, kappa = bearings[~np.isnan(bearings)], kappa[:, j]
        elif mixture.n_features_in_ == 2 and column is None:
            bearings = to_angles(rows, degrees=False)
            means = to_angles(mixture.means_, degrees=False)
        else:
            raise ValueError(
                "A rose of vectors needs 2 dimensions and no column. In 3 dimensions "
                "use StereonetDisplay or VMFMixtureDisplay."
            )
        if axial := isinstance(mixture, MMLWatsonMixture):
            means, kappa = means + (kappa < 0) * np.pi / 2, np.abs(kappa) / 2
        return cls(
            bearings=bearings,
            means=means,
            concentrations=kappa,
            axial=axial,
            **_style.components(estimator, names),
        ).plot(ax, tick_labels=tick_labels)

    def plot(self, ax: Any = None, *, tick_labels: Sequence[str] | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        tick_labels : list of str, default=None
            Evenly spaced labels from the top, such as hours. None gives the compass.

        Returns
        -------
        display : object
            The display.
        """
        if not len(self.bearings):
            raise ValueError("There is no angle to draw. Pass rows that have one.")
        ax = self._use(polar_axes(ax))
        (members, key), order = self._members(), 1 + self.axial
        ax.set(theta_zero_location="N", theta_direction=-1)
        angles = (self.bearings + np.pi * np.arange(order)[:, None]).ravel() % TURN
        mixture = VonMises(self.weights, self.means, self.concentrations, order)
        self.lines_ = draw_rose(ax, angles, mixture, members, key)
        self._legend(key)
        labels = _COMPASS if tick_labels is None else list(tick_labels)
        ticks = np.linspace(0, TURN, len(labels), endpoint=False)
        ax.set_xticks(ticks, labels, parse_math=False)
        ax.set_xlabel("area is proportional to probability")
        return self
