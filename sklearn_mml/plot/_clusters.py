"""Clusters on some of the user's columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.rows import dense
from .._meta.clustering import MMLClustering
from .._meta.fitted_clustering import group_means
from .._mixtures.base import BaseMixture
from .._utils import Array, ArrayLike, Self, require, short
from . import _style

_DEFAULT_COLUMNS, _N_BINS = 4, 30
# More levels than this are not written beside an axis.
_MOST_TICKS = 20
# The characters of tick labels that fit in an inch.
_PER_INCH = 11


@dataclass(kw_only=True, eq=False, repr=False)
class ClusterDisplay(_style.NamedDisplay):
    """Clusters on chosen columns: a histogram, a scatter plot or a grid of pairs.

    Use :meth:`from_estimator`. Noise is grey, a gap is left out, and tied values are
    spread a little. A grid takes the place of the axes that it is given.

    Parameters
    ----------
    points : ndarray of shape (n_samples, n_columns)
        The rows. A category is given by the position of its level.
    labels : ndarray of shape (n_samples,)
        Their clusters, and -1 for noise.
    axis_labels : list of str
        The name of each column.
    levels : list, default=None
        For each column its levels, or None if it holds numbers.
    dates : list of bool, default=None
        For each column, whether its numbers are seconds since 1970.
    names : list of str, default=None
        The name of each cluster. None shows their ids.
    ids : ndarray of shape (n_clusters,), default=None
        The id of each cluster, which chooses its colour. None means 0, 1, and so on.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on, or the lower left ones of a grid.
    axes_ : ndarray of matplotlib Axes, of shape (1, 1) or (n_columns, n_columns)
        All axes, with None above the diagonal of a grid.
    figure_ : matplotlib Figure
        Their figure.
    """

    points: Array
    labels: Array
    axis_labels: list[str]
    levels: list[list[Any] | None] | None = None
    dates: list[bool] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        columns: Sequence[str | int] | None = None,
        names: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot the clusters of some rows.

        Parameters
        ----------
        estimator : MMLClustering or a mixture
            The fitted model. A mixture's components are drawn as its clusters.
        X : array-like of shape (n_samples, n_features)
            The rows, with all columns.
        columns : list of str or int, default=None
            The names or positions of the columns to show. None takes the four that
            tell the clusters apart best.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw; a grid takes their place. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, BaseMixture)
        rows, labels, keep = _style.labelled_rows(estimator, X)
        rows, labels = rows[keep], labels[keep]
        is_clustering = isinstance(estimator, MMLClustering)
        schema = (group_means(estimator) if is_clustering else mixture.model_).schema
        if columns is None:
            order = np.lexsort([-_between(estimator), ~mixture.model_.is_distinct])
            chosen = sorted(order[schema.is_modelled[order]][:_DEFAULT_COLUMNS])
        else:
            chosen = schema.positions(columns)
        return cls(
            points=dense(rows[:, chosen]),
            labels=labels,
            axis_labels=[schema.labels[j] for j in chosen],
            levels=[schema.levels[j] for j in chosen],
            dates=schema.is_date[chosen].tolist(),
            **_style.named(estimator, names),
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        points, d = self.points.astype(float), self.points.shape[1]
        levels, dates = self.levels or [None] * d, np.array(self.dates or [False] * d)
        if dates.any():
            to_days = require("matplotlib.dates", "plot").date2num
            points[:, dates] = points[:, dates] / 86400 + to_days(np.datetime64(0, "s"))
        spread, k = _style.spread(points), int(self.labels.max()) + 1
        numbers, _, colours = key = self._key(k)

        self.axes_ = _grid(ax, d) if d > 2 else np.array([[_style.axes(ax)]])
        self._use(self.axes_[-1, 0])
        for row, x in np.transpose(np.tril_indices(len(self.axes_))).tolist():
            panel, y = self.axes_[row, x], 1 if d == 2 else row
            if x == y:
                self._histogram(panel, points[:, x], levels[x], colours)
            else:
                _style.scatter(panel, spread[:, [x, y]], colours[self.labels])
                centres = _style.medoids(spread[:, [x, y]], self.labels)
                _style.number(panel, centres, numbers)
                _label(panel.yaxis, self.axis_labels[y], levels[y], dates[y])
            _label(panel.xaxis, self.axis_labels[x], levels[x], dates[x])
            if d > 2:
                panel.label_outer(remove_inner_ticks=True)
        _style.legend(self.axes_[0, 0], key, labels=self.labels)
        # The legend lies in the grid's empty corner, and needs no room of its own.
        if d > 2:
            self.axes_[0, 0].get_legend().set_in_layout(False)

    def _histogram(self, ax: Any, values: Array, levels: Any, colours: Array) -> None:
        known, groups = ~np.isnan(values), np.unique(self.labels)
        distinct = np.unique(values[known])
        bins: Any = _N_BINS if levels is None else np.arange(len(levels) + 1) - 0.5
        if levels is None and len(distinct) > 1:
            bins = _style.bins(distinct, _N_BINS)
        each = [values[known & (self.labels == j)] for j in groups]
        ax.hist(each, bins, stacked=True, color=colours[groups])
        ax.set_ylabel("rows")


def _grid(ax: Any, d: int) -> Array:
    """The lower triangle of (d, d) axes, in a new figure or in the place of `ax`."""
    figure, places = _style.grid(ax, (2.2 * d, 2.1 * d), d, d)
    axes = np.full((d, d), None)
    for y, x in zip(*np.tril_indices(d)):
        axes[y, x] = figure.add_subplot(places[y, x], sharex=axes[x, x])
    return axes


def _label(axis: Any, name: str, levels: list[Any] | None, is_date: bool) -> None:
    axis.set_label_text(short(name, 40), parse_math=False)
    if is_date:
        dates = require("matplotlib.dates", "plot")
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    if levels is not None:
        shown = [short(level, 14) for level in levels] * (len(levels) <= _MOST_TICKS)
        inches = axis.axes.bbox.width / axis.figure.dpi
        crowded = len(shown) * max(map(len, shown), default=0) > _PER_INCH * inches
        turn = 90 if axis.axis_name == "x" and crowded else 0
        axis.set_ticks(range(len(shown)), shown, parse_math=False, rotation=turn)


def _between(estimator: Any) -> Array:
    """How far the clusters or the components differ in each column."""
    for each in (estimator, mixture := getattr(estimator, "mixture_", estimator)):
        if hasattr(each, "profiles"):
            return group_means(each).between
    return mixture.model_.aligned(mixture.means_, mixture.means_[:1]).var(axis=0)
