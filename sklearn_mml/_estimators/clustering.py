"""Clusters as the modes of a mixture's density."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .base import BaseMMLMixture
from .layer import MixtureLayer
from .persistence import restore_on_failure


class MMLClustering(ClusterMixin, MixtureLayer):
    """Clustering that joins the components of a mixture that share a mode.

    A skewed or heavy-tailed group takes several components, but has one mode. Modes
    with no real valley between them count as one, and a few stray rows go to the
    cluster that explains them best.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text.

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters. They are numbered by falling weight.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row.
    component_labels_ : ndarray of shape (n_components,)
        The cluster of each component.
    mixture_ : estimator
        The fitted mixture.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLClustering
    >>> skewed = np.random.default_rng(0).gamma(2, size=(2000, 2))
    >>> model = MMLClustering().fit(np.vstack([skewed[:1000], skewed[1000:] + 20]))
    >>> model.n_clusters_, model.mixture_.n_components_ > 2
    (2, True)
    """

    def __init__(self, mixture: BaseMMLMixture | None = None) -> None:
        self.mixture = mixture

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> MMLClustering:
        """Fit the mixture, and join its components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted clustering.
        """
        with restore_on_failure(self):
            mixture = self.mixture_ = self._new_mixture(X).fit(
                X, sample_weight=sample_weight
            )
            self._take_columns_from(mixture)
            counts = (
                mixture.weights_ * mixture._evidence["total_weight"] / mixture._unit
            )
            occupied = np.isin(
                np.arange(len(counts)), np.asarray(np.unique(mixture.labels_))
            )
            groups = np.unique(mixture._groups(counts, occupied), return_inverse=True)[
                1
            ]
            order = np.argsort(-np.bincount(groups, counts).round(6), kind="stable")
            self.component_labels_, self.n_clusters_ = (
                np.argsort(order)[groups],
                len(order),
            )
            self.labels_ = self.predict(X)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Cluster numbers.
        """
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The sums of the probabilities of each cluster's components.
        """
        check_is_fitted(self)
        return (
            self.mixture_.predict_proba(X)
            @ np.eye(self.n_clusters_)[self.component_labels_]
        )
