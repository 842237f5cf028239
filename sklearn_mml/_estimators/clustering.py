"""Clusters as groups of the components of a mixture."""

from __future__ import annotations

import warnings
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._clusters import hierarchy, noise
from .._clusters.joins import Assigned, join
from .._clusters.level import coarse_search
from .._clusters.modes import Modes
from .._data.census import row_limit
from .._data.source import Source
from .._typing import Array
from .base import BaseMMLMixture
from .cluster_summary import Profiles, deviations
from .layer import MixtureLayer
from .membership import NOISE, Membership, Totals, add_up, sample_rows
from .parameters import search_settings
from .persistence import restore_on_failure
from .summary import Summary
from .validation import check_option, check_real, is_auto, is_dask


class MMLClustering(ClusterMixin, MixtureLayer):
    """Clustering by a mixture, with a hierarchy and an explanation of each cluster.

    No real group is exactly Gaussian, so many rows buy many components. For compact
    clusters, the evidence is discounted until their number stops changing, and the
    components that share a mode are joined. For connected ones, the components that
    overlap are joined.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text. A
        fitted one in a :class:`~sklearn.frozen.FrozenEstimator` is used as it is.
    n_clusters : int or "auto", default="auto"
        The number of clusters. If the mixture would have fewer components, a clone
        with that many is fitted in its place.
    shape : {"compact", "connected"}, default="compact"
        ``"connected"`` follows rings, chains and crescents, but also joins groups that
        touch.
    min_cluster_size : float, default=5
        The fewest rows in a cluster or, if below 1, the least share of them. A smaller
        group joins the cluster that explains it best, unless ``n_clusters`` needs it.
    noise : bool, default=False
        Whether to label -1 the rows that are far from every cluster, those of a thin
        background, and those of groups that are too small.

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters. They are numbered by falling weight.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row.
    exemplars_ : list of ndarray
        For each cluster, the positions in `X` of up to three of its most typical rows.
    component_labels_ : ndarray of shape (n_components,)
        The cluster of each component.
    linkage_ : ndarray of shape (n_components - 1, 4)
        The hierarchy over the components, as :func:`scipy.cluster.hierarchy.linkage`
        gives one. See :meth:`cut`.
    mixture_ : estimator
        The fitted mixture. For compact clusters it may have fewer components and a
        coarser ``resolution_`` than its own ``fit`` gives, or a tied concentration.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLClustering
    >>> skewed = np.random.default_rng(0).gamma(2, size=(2000, 2))
    >>> model = MMLClustering().fit(np.vstack([skewed[:1200], skewed[1200:] + 20]))
    >>> np.bincount(model.labels_)
    array([1200,  800])
    >>> model.cut(1).n_clusters_
    1
    """

    def __init__(
        self,
        mixture: BaseMMLMixture | None = None,
        *,
        n_clusters: int | str = "auto",
        shape: str = "compact",
        min_cluster_size: float = 5,
        noise: bool = False,
    ) -> None:
        self.mixture = mixture
        self.n_clusters = n_clusters
        self.shape = shape
        self.min_cluster_size = min_cluster_size
        self.noise = noise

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
        wanted = None if is_auto(self.n_clusters) else _check_count(self.n_clusters)
        check_option(self.shape, "shape", ("compact", "connected"))
        check_option(self.noise, "noise", (False, True))
        check_real(self.min_cluster_size, "min_cluster_size", min_val=0)
        with restore_on_failure(self):
            self.mixture_ = self._fit_mixture(X, sample_weight, wanted)
            self._take_columns_from(self.mixture_)
            source = self.mixture_._source(X, sample_weight)
            if self._frozen() is self.mixture_:
                self.mixture_._read(source)  # No fit has checked these rows.
            self._join(source, wanted)
            membership = self._membership()
            n_levels = np.array([len(each or "") for each in self.mixture_._levels()])
            totals = add_up(membership, source, self.mixture_._described, n_levels)
            self._totals = totals._asdict()
            self._row_components = self._components(source)
            self._cut(self._groups.max() + 1)
        if n_empty := np.count_nonzero(self._profiles().sizes == 0):
            warnings.warn(
                f"{n_empty} of the {self.n_clusters_} clusters hold no row. X may have "
                "too few distinct rows; ask for fewer clusters.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _fit_mixture(self, X: Any, sample_weight: Any, wanted: int | None) -> Any:
        """A fitted mixture with at least the `wanted` number of components."""
        mixture = self._frozen()
        if mixture is not None and mixture.n_components_ >= (wanted or 1):
            return mixture
        mixture = self._new_mixture(X) if mixture is None else clone(mixture)
        settings, free = search_settings(mixture), is_auto(mixture.n_components)
        compact = self.shape == "compact"
        if wanted and (
            settings.most < wanted or (compact and settings.fewest < wanted)
        ):
            mixture.set_params(n_components=wanted)
        elif wanted and settings.fewest < wanted:
            mixture.set_params(min_components=wanted)
        if wanted and not is_dask(X) and wanted > (n_rows := np.shape(X)[0]):
            raise ValueError(
                f"n_clusters={wanted} is more than the {n_rows} sample(s) in X. Ask "
                "for fewer clusters."
            )
        if compact and free and (mixture.criterion, mixture.search) == ("mml", "fast"):
            search = partial(coarse_search, coarsen=is_auto(mixture.resolution))
            return mixture._fit(X, sample_weight, search=search)
        return mixture.fit(X, sample_weight=sample_weight)

    def _join(self, source: Source, wanted: int | None) -> None:
        """Build the hierarchy, and decide what is noise, on a sample of the rows."""
        mixture, predictor = self.mixture_, self.mixture_._predictor()
        limit = row_limit(source, mixture._max_entries)
        sample, inflation = sample_rows(predictor, source, limit)
        self._deviations = deviations(sample._replace(X=mixture._described(sample.X)))
        rows = predictor.density.encode(sample)
        assigned = Assigned(
            Modes(predictor.density, predictor.components, predictor.weights), rows
        )
        size = self.min_cluster_size
        least = size * (rows.weights.sum() if size < 1 else mixture._unit / inflation)
        thin = noise.background(assigned) if self.noise else None
        self.linkage_, n_clusters, too_small = join(
            assigned, self.shape, wanted, least, thin
        )
        self._groups = hierarchy.cut(self.linkage_, n_clusters, mixture.weights_)
        self._core = ~(too_small & self.noise)
        self._fence = noise.threshold(assigned, self._core) if self.noise else np.inf

    def _cut(self, n_clusters: int) -> None:
        """Set the attributes that depend on the level."""
        self.n_clusters_ = int(n_clusters)
        weights = self.mixture_.weights_ * self._core
        self.component_labels_ = hierarchy.cut(self.linkage_, n_clusters, weights)
        self.exemplars_ = self._profiles().exemplars()
        if hasattr(self, "_row_components"):
            self.labels_ = self._labels(self._row_components)

    def cut(self, n_clusters: int) -> MMLClustering:
        """Return the clustering at another level of the hierarchy, without refitting.

        The levels are nested: rows that share a cluster share one at all higher levels.

        Parameters
        ----------
        n_clusters : int
            From 1 to ``mixture_.n_components_``.

        Returns
        -------
        MMLClustering
            A fitted copy, which shares ``mixture_`` with this one.
        """
        self._profiles()
        if _check_count(n_clusters) > (k := self.mixture_.n_components_):
            raise ValueError(
                f"n_clusters={n_clusters} is more than the mixture's {k} component(s). "
                f"Fit MMLClustering(n_clusters={n_clusters}) to get that many."
            )
        other = object.__new__(type(self))  # A copy would drop lazy labels.
        other.__dict__ = dict(vars(self), n_clusters=n_clusters)
        other._cut(n_clusters)
        return other

    def summary(self) -> Summary:
        """Describe each cluster: its size, what sets it apart, and its exemplars.

        Returns
        -------
        object
            A report that shows as text in a terminal and as a table in a notebook. Its
            ``to_frame()`` has all clusters, and their means of all columns.
        """
        return self._profiles().summary(self.mixture_._library)

    def _profiles(self) -> Profiles:
        check_is_fitted(self)
        if not hasattr(self, "_totals"):
            raise ValueError(
                "This clustering was saved without a hierarchy or a description of its "
                "rows. It still predicts; fit it again for the rest."
            )
        mixture = self.mixture_
        columns = mixture._names(), mixture._levels(), self._deviations
        totals, labels = Totals(**self._totals), self.component_labels_
        return Profiles(totals, labels, *columns, mixture._pooled_means, mixture._near)

    def _membership(self) -> Membership:
        """A model that was saved without a hierarchy has one level and no noise."""
        groups = self._groups if hasattr(self, "_groups") else self.component_labels_
        core = getattr(self, "_core", np.ones(len(groups), dtype=bool))
        fence = getattr(self, "_fence", np.inf)
        return Membership(self.mixture_._predictor(), groups, core, fence)

    def _components(self, source: Source) -> Array:
        membership = self._membership()
        like = np.empty(0, dtype=np.int32)
        return membership.predictor.map(source, membership.components, like)

    def _labels(self, components: Any) -> Array:
        look_up = np.append(self.component_labels_, NOISE).take
        if is_dask(components):
            return components.map_blocks(look_up, dtype=self.component_labels_.dtype)
        return look_up(components)

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Cluster numbers, and -1 for noise.
        """
        check_is_fitted(self)
        return self._labels(self._components(self.mixture_._source(X)))

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each cluster.

        On embeddings these are overconfident; see :doc:`/text`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The sums of the probabilities of each cluster's components, given that the
            row is not noise.
        """
        check_is_fitted(self)
        membership, labels = self._membership(), self.component_labels_
        like = np.empty((0, len(labels)))
        resp = membership.predictor.map(self.mixture_._source(X), membership.resp, like)
        return resp @ np.eye(self.n_clusters_)[labels]


def _check_count(n_clusters: Any) -> int:
    whole = isinstance(n_clusters, Integral) and not isinstance(n_clusters, bool)
    if not whole or n_clusters < 1:
        raise ValueError(f"n_clusters must be a positive integer, got {n_clusters!r}.")
    return int(n_clusters)
