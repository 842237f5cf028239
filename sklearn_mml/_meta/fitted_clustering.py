"""What a clustering does once it is fitted: cut, describe and predict."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._clusters import hierarchy
from .._clusters.certainty import Certainty
from .._clusters.membership import NOISE, Membership
from .._clusters.totals import Totals, add_up
from .._data.source import Source
from .._input.lazy import take, together
from .._input.parameters import check_count
from .._mixtures.fitting import read
from .._model.matching import match, overlap, passed_on
from .._report.clusters import Clusters
from .._report.names import ids_of
from .._report.profiles import GroupMeans
from .._report.verdict import Verdict, rivals
from .._utils import Array, ArrayLike, Self
from ..report import Profiles, Summary
from .base import MetaEstimator, unfrozen

# For each shape, the bits within which another number of clusters is a close runner-up.
_CLOSE_BITS = {"compact": 10.0, "connected": 1.0}


def look_up(clusters: Array, components: Any) -> Array:
    """Map component numbers, which may be lazy or `NOISE`, to their `clusters`."""
    return take(np.append(clusters, NOISE), components)


def totals_of(
    membership: Membership,
    mixture: Any,
    X: Any,
    sample_weight: Any = None,
    centres: Array | None = None,
) -> Totals:
    """Check the user's rows against a fitted `mixture`, and sum them by component."""
    X, sample_weight = together(X, sample_weight)
    totals = add_up(membership, read(mixture, X).source(sample_weight), centres)
    if totals is None or not totals.sizes.any():
        raise ValueError("X has no row with both weight and information to describe.")
    return totals


class FittedClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, MetaEstimator
):
    """The methods of `MMLClustering` that need no fit. It documents the attributes."""

    shape: str
    mixture_: Any
    n_clusters_: int
    cluster_ids_: Array
    labels_: Array
    sizes_: Array
    exemplars_: list[Array]
    stability_: float
    component_labels_: Array
    inlier_components_: Array
    linkage_: Array
    temperature_: float
    relative_entropy_: float
    cluster_stability_: Array
    alternatives_: dict[int, float]

    #: The first id that no cluster has had, or None if no warm start passed ids on.
    _next_id: int | None
    _groups: Array  #: The cluster of each component, before any `cut`.
    _threshold: float  #: This and `_dates` are the fields of that name in `Membership`.
    _dates: Array | None
    _certainty: dict[str, Any]  #: The fields of a `Certainty`.
    _totals: dict[str, Any]  #: The fields of the training rows' `Totals`.
    _deviations: Array  #: (n_features,) the standard deviations of all training rows.
    _row_components: Array  #: The component of each training row.
    #: What the earlier steps of a pipeline call the columns.
    _piped_names: Array | None

    def _cut(self, n_clusters: int) -> Array:
        """The cluster of each component, when the hierarchy is cut into
        `n_clusters`.
        """
        weights = self.mixture_.weights_ * self.inlier_components_
        return hierarchy.cut(self.linkage_, n_clusters, weights)

    def _verdict(self, clusters: Array) -> Verdict:
        """How separate and stable a partition is, given the cluster of
        each component.
        """
        sure, k = Certainty(**self._certainty), int(clusters.max()) + 1
        stability = sure.stability(clusters, self._groups)
        beats_one = sure.bits[0] - np.fmin.reduce(sure.bits) >= _CLOSE_BITS[self.shape]
        return Verdict(k, sure.relative_entropy(k), *stability, beats_one)

    def _attributes(
        self, clusters: Array, ids: Array, next_id: int | None
    ) -> dict[str, Any]:
        """The attributes that depend on the cluster of each component."""
        own = self.mixture_.model_, Totals(**self._totals)
        sums, n_clusters = Clusters(*own, clusters, self._deviations, ids), len(ids)
        found = {"n_clusters_": n_clusters, "component_labels_": clusters}
        found |= {"cluster_ids_": ids, "_next_id": next_id}
        found |= {"sizes_": sums.sizes, "exemplars_": sums.exemplars()}
        sure = Certainty(**self._certainty)
        found["alternatives_"] = sure.alternatives(n_clusters)
        verdict = self._verdict(clusters)
        found["relative_entropy_"] = verdict.entropy
        found["stability_"] = verdict.stability
        found["cluster_stability_"] = verdict.jaccard
        if hasattr(self, "_row_components"):  # A pickle leaves lazy ones out.
            found["labels_"] = look_up(clusters, self._row_components)
        return found

    def cut(self, n_clusters: int) -> Self:
        """Cut the hierarchy into another number of clusters, without refitting.

        The cuts are nested: rows that share a cluster share one in every coarser cut.
        The clusters get the ids 0, 1, ..., unless a warm start has passed ids on. Each
        then keeps the id of its largest part.

        Parameters
        ----------
        n_clusters : int
            From 1 to ``mixture_.n_components_``.

        Returns
        -------
        MMLClustering
            A fitted copy, which shares ``mixture_`` with this one.
        """
        check_is_fitted(self)
        if check_count(n_clusters, "n_clusters") > (k := self.mixture_.n_components_):
            raise ValueError(
                f"n_clusters={n_clusters} is more than the mixture's {k} component(s). "
                f"Fit MMLClustering(n_clusters={n_clusters}) to get that many."
            )
        clusters = self._cut(n_clusters)
        ids: tuple[Array, int | None] = np.arange(n_clusters), None
        if self._next_id is not None:
            shared = overlap(self.component_labels_, clusters, self.mixture_.weights_)
            ids = passed_on(self.cluster_ids_, self._next_id, match(shared), n_clusters)
        other = copy.copy(self)
        other.__dict__.update(self._attributes(clusters, *ids), n_clusters=n_clusters)
        return other

    def summary(
        self, feature_names: ArrayLike | None = None, *, names: Any = None
    ) -> Summary:
        """Say how clear the clusters are, and what sets each apart.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, such as the genes or the terms of a sparse matrix.
            None takes those of the frame that was fitted, or those from the earlier
            steps of a pipeline.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.

        Returns
        -------
        sklearn_mml.report.Summary
            Its ``to_frame()`` has all clusters, and their means of all columns.
        """
        check_is_fitted(self)
        k, verdict, said = self.n_clusters_, self._verdict(self.component_labels_), ""
        if not np.isnan(self.relative_entropy_):
            said = verdict.text(self.cluster_ids_)
            said += rivals(self.alternatives_, k, _CLOSE_BITS[self.shape])
        if not (verdict.is_clear or np.isnan(verdict.stability)):
            coarser = (self._verdict(self._cut(j)) for j in range(k - 1, 1, -1))
            if j := next((each.k for each in coarser if each.is_clear), None):
                said += f" The {j} clusters of cut({j}) are separate and stable."
        clusters = self._clusters(feature_names)
        return clusters.summary(said, self.cluster_stability_, names)

    def profiles(
        self,
        feature_names: ArrayLike | None = None,
        *,
        X: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        names: Any = None,
    ) -> Profiles:
        """Give each cluster's mean of each number, and its share of each level.

        They are those of the rows with its label, without their gaps. A level that
        :meth:`fit` did not keep counts as a gap.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, as in :meth:`summary`.
        X : array-like of shape (n_samples, n_features), default=None
            Rows to describe by the fitted clusters. None means the training rows.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row of `X` was seen.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.

        Returns
        -------
        sklearn_mml.report.Profiles
            A table of those, beside the same for all rows.
        """
        check_is_fitted(self)
        clusters = self._clusters(feature_names)
        if X is not None:
            totals = totals_of(self._membership(), self.mixture_, X, sample_weight)
            clusters = replace(clusters, totals=totals)
        return clusters.groups.report(clusters.title, "cluster", clusters.ids, names)

    def _clusters(self, names: ArrayLike | None = None) -> Clusters:
        model = self.mixture_.model_
        if (names := self._piped_names if names is None else names) is not None:
            model = replace(model, schema=model.schema.named(names))
        totals, labels = Totals(**self._totals), self.component_labels_
        return Clusters(model, totals, labels, self._deviations, self.cluster_ids_)

    def _membership(self) -> Membership:
        own = self._groups, self.inlier_components_, self._threshold
        return Membership(self.mixture_.model_, *own, self.temperature_, self._dates)

    def _components(self, source: Source) -> Array:
        return self.mixture_.model_.map_labels(self._membership().components, source)

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Cluster numbers, and -1 for noise. They index ``cluster_ids_``.
        """
        check_is_fitted(self)
        components = self._components(read(self.mixture_, X).source())
        return look_up(self.component_labels_, components)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The sums of the probabilities of each cluster's components, given that the
            row is not noise.
        """
        check_is_fitted(self)
        source, labels = read(self.mixture_, X).source(), self.component_labels_
        resp = self.mixture_.model_.map(self._membership().resp, source, len(labels))
        return resp @ np.eye(self.n_clusters_)[labels]

    def transform(self, X: ArrayLike) -> Array:
        """Return the clusters' probabilities, as features for another model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The same as :meth:`predict_proba`.
        """
        return self.predict_proba(X)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the columns of :meth:`transform`, by the ids of their clusters.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names that were seen in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_clusters,)
            ``"mmlclustering0"`` and so on.
        """
        prefix = super().get_feature_names_out(input_features)[0].removesuffix("0")
        return np.array([f"{prefix}{j}" for j in self.cluster_ids_], object)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of the rows under ``mixture_``.

        Like the score of k-means, it tends to rise with the number of clusters. So it
        compares fits of one size, and does not choose that size.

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
        float
            Higher is better.
        """
        check_is_fitted(self)
        return self.mixture_.score(X, sample_weight=sample_weight)


def membership_of(estimator: Any) -> tuple[Membership, Array]:
    """How a fitted clustering or mixture assigns rows, and each component's cluster."""
    if isinstance(estimator := unfrozen(estimator), FittedClustering):
        return estimator._membership(), estimator.component_labels_  # noqa: SLF001
    return Membership.of_components(estimator.model_), ids_of(estimator)


def group_means(estimator: Any) -> GroupMeans:
    """The numbers in the ``profiles`` of a fitted clustering or mixture."""
    check_is_fitted(estimator)
    if isinstance(estimator, FittedClustering):
        return estimator._clusters().groups  # noqa: SLF001
    return GroupMeans.of_mixture(estimator.model_)
