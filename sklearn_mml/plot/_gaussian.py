"""A Gaussian mixture over its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import t
from sklearn.decomposition import PCA

from .._data.source import ArraySource
from .._input.parameters import check_share
from .._mixtures.gaussian import MMLGaussianMixture
from .._mixtures.student import MMLStudentMixture
from .._model.one_column import cut_points
from .._utils import Array, ArrayLike, Self, measured
from . import _style


@dataclass(kw_only=True, eq=False, repr=False)
class GaussianMixtureDisplay(_style.ComponentDisplay):
    """A Gaussian or Student mixture over its data, as curves or as ellipses.

    Use :meth:`from_estimator`, which projects wider data on two principal components.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 1 or 2)
        The rows, in the coordinates of the plot.
    labels : ndarray of shape (n_samples,)
        Their components, or their clusters.
    weights : ndarray of shape (n_components,)
        The components' weights.
    means : ndarray of shape (n_components, 1 or 2)
        Their means.
    covariances : ndarray of shape (n_components, 1 or 2, 1 or 2)
        Their covariances.
    axis_labels : list of str
        The name of each coordinate.
    degrees_of_freedom : float, default=inf
        If finite, the components are Student's, and `covariances` their scale matrices.
    component_labels : ndarray of shape (n_components,), default=None
        The cluster of each component, if clusters are to be drawn; -1 for noise.
    cut_points : ndarray of shape (n_cuts,), default=None
        Thresholds to mark in a plot of one column. :meth:`from_estimator` takes the
        mixture's ``cut_points()``, unless it draws clusters.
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
        The curve or the ellipse of each component. For a cluster it is the sum of the
        curves, or the outline of the ellipses.
    """

    points: Array
    labels: Array
    covariances: Array
    axis_labels: list[str]
    degrees_of_freedom: float = np.inf
    cut_points: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        names: Any = None,
        ax: Any = None,
        level: float = 0.9,
    ) -> Self:
        """Plot a fitted mixture over some rows.

        Parameters
        ----------
        estimator : MMLGaussianMixture or MMLStudentMixture
            The mixture, or an estimator that has one as its ``mixture_``.
        X : array-like of shape (n_samples, n_features)
            The rows. Gaps are imputed. More than two columns are standardised and
            projected on their first two principal components.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        level : float, default=0.9
            The share of each component that its ellipse holds.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, MMLGaussianMixture, MMLStudentMixture)
        rows, labels = _style.checked_rows(estimator, X)
        if np.isnan(rows).any():
            rows = mixture.model_.impute(ArraySource(rows))
        d = rows.shape[1]
        axis_labels = mixture.model_.schema.labels
        origin, basis = np.zeros(d), np.eye(min(d, 2), d)
        if d > 2:
            origin = rows.mean(axis=0)
            scale = np.where(np.ptp(rows, axis=0), rows.std(axis=0), 1)
            pca = PCA(2, random_state=0).fit((rows - origin) / scale)
            basis, shares = pca.components_ / scale, pca.explained_variance_ratio_
            axis_labels = [
                f"principal component {i + 1} ({s:.0%} of variance)"
                for i, s in enumerate(shares)
            ]
        groups = _style.components(estimator, names)
        if d == 1 and groups["component_labels"] is None:
            groups["cut_points"] = cut_points(mixture.model_)[0]
        return cls(
            points=(rows - origin) @ basis.T,
            labels=labels,
            means=(mixture.means_ - origin) @ basis.T,
            covariances=mixture.model_.part.projected(basis),
            axis_labels=axis_labels,
            degrees_of_freedom=getattr(mixture, "degrees_of_freedom_", np.inf),
            **groups,
        ).plot(ax, level=level)

    def plot(self, ax: Any = None, *, level: float = 0.9) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        level : float, default=0.9
            The share of each component that its ellipse holds.

        Returns
        -------
        display : object
            The display.
        """
        check_share(level, "level")
        self._use(ax)
        members, key = self._members()
        self.ax_.set_xlabel(self.axis_labels[0], parse_math=False)
        if self.points.shape[1] == 1:
            self._draw_curves(members, key)
        else:
            self._draw_ellipses(members, key, level)
        self._legend(key)
        return self

    @property
    def _df(self) -> float:
        """The degrees of freedom, finite."""
        return min(self.degrees_of_freedom, 1e12)

    def _draw_curves(self, members: Array, key: _style.Key) -> None:
        ax, values = self.ax_, self.points[:, 0]
        means, widths = self.means[:, 0], np.sqrt(self.covariances[:, 0, 0])
        n_bins = int(np.clip(2 * np.sqrt(len(values)), 10, 200))
        distinct = np.unique(values)
        bins = _style.bins(distinct, n_bins) if len(distinct) > 1 else n_bins
        heights, edges, _ = ax.hist(
            values, bins, density=True, color=_style.GREY, label="data"
        )

        near = means + widths * np.linspace(-4, 4, 81)[:, None]
        margin = (edges[-1] - edges[0]) / 20
        x = np.union1d(np.linspace(edges[0] - margin, edges[-1] + margin, 400), near)
        curves = self.weights * t.pdf(x[:, None], self._df, means, widths) @ members.T
        means = means[members.argmax(axis=1)]
        ax.plot(x, curves.sum(axis=1), color=_style.INK, linewidth=1.6, label="mixture")
        self.lines_ = [
            ax.plot(x, y, color=c, linewidth=1.1)[0]
            for y, c in zip(curves.T, key.colours)
        ]
        cuts = np.array([] if self.cut_points is None else self.cut_points)
        for cut in cuts[np.isfinite(cuts)]:
            label = f"cut at {measured(cut, np.ptp(means), 3)}"
            ax.axvline(cut, color=_style.INK, linestyle=":", label=label)
        # A component on tied values is a tall spike. Cap the axis, so the rest stays
        # visible.
        top = 1.2 * min(max(curves.sum(axis=1).max(), heights.max()), 2 * heights.max())
        # Many numbers are staggered, so that neighbours do not overlap.
        rank = means.argsort().argsort()
        height = 0.5 if len(means) <= 12 else 0.15 + 0.15 * (rank % 5)
        height = height * np.minimum(curves.max(axis=0), top)
        _style.number(ax, np.column_stack([means, height]), key.numbers)
        limits = edges[0] - margin, edges[-1] + margin
        ax.set(ylabel="density", xlim=limits, ylim=(0, top))

    def _draw_ellipses(self, members: Array, key: _style.Key, level: float) -> None:
        ax = self.ax_
        _style.scatter(ax, _style.spread(self.points), key.colours[self.labels])
        turn = np.linspace(0, 2 * np.pi, 240)
        # The squared distance of a row in the plane is twice an F(2, df) variable.
        radius = np.sqrt(self._df * np.expm1(-2 / self._df * np.log1p(-level)))
        circle = radius * np.array([np.cos(turn), np.sin(turn)])
        variances, axes = np.linalg.eigh(self.covariances)
        lengths = np.sqrt(np.maximum(variances, 1e-300))
        ellipses = (axes * lengths[:, None] @ circle).swapaxes(1, 2)
        ellipses += self.means[:, None]

        def covers(j: int, points: Array) -> Array:
            white = (points - self.means[j]) @ axes[j] / lengths[j]
            return np.hypot(*white.T) < radius

        self.lines_ = [
            ax.plot(*_style.outline(ellipses, covers, own).T, color=c, linewidth=1.2)[0]
            for own, c in zip(members, key.colours)
        ]
        _style.number(ax, self.means[members.argmax(axis=1)], key.numbers)
        ax.set_ylabel(self.axis_labels[1], parse_math=False)
