"""The hierarchy of a clustering, as a dendrogram."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list
from sklearn.utils.validation import check_is_fitted

from .._meta.clustering import MMLClustering
from .._report.names import cluster_names
from .._utils import Array, Self
from . import _style

# The inches that a new figure gives to each name.
_LINE_HEIGHT = 0.16


@dataclass(kw_only=True, eq=False, repr=False)
class HierarchyDisplay(_style.NamedDisplay):
    """A dendrogram over the components, with each cluster in its colour.

    Parameters
    ----------
    linkage : ndarray of shape (n_components - 1, 4)
        The hierarchy, in SciPy's format.
    component_labels : ndarray of shape (n_components,)
        The cluster of each component.
    names : list of str
        The name of each cluster.
    ids : ndarray of shape (n_clusters,), default=None
        The id of each cluster, which chooses its colour. None means 0, 1, and so on.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        The link of each merge.
    """

    linkage: Array
    component_labels: Array
    names: list[str] = field()

    @classmethod
    def from_estimator(
        cls, estimator: MMLClustering, *, names: Any = None, ax: Any = None
    ) -> Self:
        """Plot the hierarchy of a fitted clustering.

        Parameters
        ----------
        estimator : MMLClustering
            The clustering.
        names : list or dict, default=None
            A name or a list of terms for each cluster, as from
            :func:`~sklearn_mml.text.topic_terms`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        if not isinstance(estimator, MMLClustering):
            raise TypeError(
                f"This display needs an MMLClustering, got {type(estimator).__name__}."
            )
        check_is_fitted(estimator)
        each = zip(cluster_names(names, estimator.cluster_ids_), estimator.sizes_)
        return cls(
            linkage=estimator.linkage_,
            component_labels=estimator.component_labels_,
            names=[f"{name} ({size:,.0f})" for name, size in each],
            ids=estimator.cluster_ids_,
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        labels, k = np.asarray(self.component_labels), len(self.component_labels)
        self._use(ax)
        if ax is None:
            self.figure_.set_figheight(max(4, 1 + _LINE_HEIGHT * k))
        ranks = np.argsort(leaves_list(self.linkage)) if k > 1 else np.zeros(1)
        middles = np.bincount(labels, ranks) / np.bincount(labels)
        numbers, _, colours = key = self._key(len(middles))

        nodes = [(0.0, rank, label) for rank, label in zip(ranks, labels)]
        self.lines_ = []
        for a, b, height, _ in self.linkage:
            (x0, y0, first), (x1, y1, second) = nodes[int(a)], nodes[int(b)]
            nodes.append((height, (y0 + y1) / 2, first if first == second else -1))
            self.lines_ += self.ax_.plot(
                [x0, height, height, x1], [y0, y0, y1, y1], color=colours[nodes[-1][2]]
            )
        self.ax_.scatter(np.zeros(k), ranks, 16, colours[labels], zorder=3)
        if 1 < len(middles) < k:
            last = self.linkage[k - len(middles) - 1 :, 2]
            height = last[:2].mean()
            self.ax_.axvline(height, color=_style.INK, linestyle=":", label="the cut")
        size = 10 if k <= 20 else 8
        self.ax_.set_yticks(middles, self.names, parse_math=False, fontsize=size)
        self.ax_.set(xlabel="cost of the merge", ylabel="cluster (rows)")
        self.ax_.set_ylim(k - 0.5, -0.5)
        self.ax_.spines[["top", "right", "left"]].set_visible(False)
        _style.legend(self.ax_, key._replace(names=numbers))
