"""Clusters of wide rows, on a two-dimensional map."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.decomposition import TruncatedSVD
from sklearn.manifold import TSNE
from sklearn.preprocessing import scale
from sklearn.utils import check_array

from .._clusters.features import features
from .._data.rows import dense
from .._mixtures.base import BaseMixture
from .._mixtures.columnar import ProfiledMixture
from .._utils import Array, ArrayLike, Matrix, Self
from . import _style

# The limits on t-SNE's input, under which it takes some seconds.
_MOST_ROWS, _MOST_COLUMNS = 3000, 50
_PERPLEXITY = 30


@dataclass(kw_only=True, eq=False, repr=False)
class EmbeddingDisplay(_style.NamedDisplay):
    """Clusters on a two-dimensional map, each with its name or its number.

    A name that would cover that of a larger cluster gives way to its number.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2)
        The places of the rows.
    labels : ndarray of shape (n_samples,)
        Their clusters, and -1 for noise.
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
    texts_ : list of matplotlib Text
        The names of the clusters that have rows.
    """

    points: Array
    labels: Array
    names: list[str] = field()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        names: Any = None,
        coordinates: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Map the clusters of some rows.

        Parameters
        ----------
        estimator : MMLClustering or a mixture
            The fitted model. A mixture's components are drawn as its clusters.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        names : list or dict, default=None
            A name or a list of terms for each cluster, as from
            :func:`~sklearn_mml.text.topic_terms`.
        coordinates : array-like of shape (n_samples, 2), default=None
            The places of the rows, as from UMAP. None runs t-SNE on up to 3,000 rows.
            That keeps neighbours together, but long distances mean little.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        mixture = _style.fitted(estimator, BaseMixture)
        rows, labels, keep = _style.labelled_rows(estimator, X)
        named, shown = _style.named(estimator, names), np.flatnonzero(keep)
        if coordinates is None:
            shown = np.sort(np.random.default_rng(0).permutation(shown)[:_MOST_ROWS])
            points = _tsne(mixture, rows[shown])
        else:
            points = check_array(coordinates, input_name="coordinates")
            if points.shape != (len(labels), 2):
                raise ValueError(
                    f"coordinates must have the shape ({len(labels)}, 2), a place for "
                    f"each row of X, got {points.shape}."
                )
            points = points[shown]
        return cls(points=points, labels=labels[shown], **named).plot(ax)

    def _draw(self, ax: Any) -> None:
        self._use(ax)
        if ax is None:
            self.figure_.set_size_inches(10, 8)
        centres = _style.medoids(self.points, self.labels)
        key = self._key(len(self.names))
        _style.scatter(self.ax_, self.points, key.colours[self.labels], area=24_000)
        self.ax_.set(xticks=[], yticks=[], xlabel="map axis 1", ylabel="map axis 2")
        self.ax_.margins(0.1, 0.03)
        self.texts_ = _style.number(self.ax_, centres, self.names)
        _style.legend(self.ax_, key, labels=self.labels)
        self.ax_.autoscale_view()
        taken: list[Any] = []
        for j, text in zip(np.flatnonzero(~np.isnan(centres[:, 0])), self.texts_):
            if text.get_window_extent().count_overlaps(taken):
                text.set_text(key.numbers[j])
            taken.append(text.get_window_extent())


@config_context(transform_output="default")
def _tsne(mixture: BaseMixture, rows: Matrix) -> Array:
    """Map directions, the principal components of wide rows, or a scaled table."""
    model, n = mixture.model_, rows.shape[0]
    if min(rows.shape) < 2:
        raise ValueError("A map needs at least 2 rows and 2 columns.")
    rows = rows.astype(np.float64)
    points = model.to_average(rows)
    if isinstance(mixture, ProfiledMixture):
        numbers, codes, is_wide = features(rows, np.ones(n), model.schema.is_nominal)
        numbers = scale(numbers) if numbers.size and not is_wide else numbers
        levels = [x[:, None] == np.unique(x) for x in codes.T]
        points = np.hstack([np.nan_to_num(numbers), *levels])
    if points.shape[1] > _MOST_COLUMNS:
        points = TruncatedSVD(_MOST_COLUMNS, random_state=0).fit_transform(points)
    perplexity = min(_PERPLEXITY, (points.shape[0] - 1) / 3)
    tsne = TSNE(perplexity=perplexity, random_state=0)
    return tsne.fit_transform(dense(points))
