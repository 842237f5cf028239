"""Clusters as groups of the components of a mixture."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._clusters import certainty, hierarchy
from .._clusters.certainty import Certainty
from .._clusters.joins import Assigned, Rules, join
from .._clusters.membership import NOISE, Membership, Totals, add_up
from .._clusters.refits import overlap, subsamples, temperature
from .._clusters.search import SHARE, ClusterSearch
from .._data.sample import Sample
from .._data.source import Block, Source
from .._data.training import WIDE
from .._em.message import BIT
from .._em.protocols import ModeSeeking, offered
from .._input.lazy import take
from .._input.parameters import (
    check_count,
    check_option,
    check_real,
    count_or_auto,
    is_auto,
    search_settings,
)
from .._input.schema import CheckedInput, Schema
from .._mixtures.base import BaseMixture
from .._mixtures.columnar import ProfiledMixture
from .._model.base import sample_rows
from .._report.clusters import Clusters, deviations
from .._report.profiles import GroupMeans
from .._report.verdict import Verdict, rivals
from .._utils import Array, Self, is_dask, warn
from ..report import Profiles, Summary
from .base import MetaEstimator, is_fitted, read

# For each shape, the bits within which another number of clusters is a close runner-up.
_CLOSE_BITS = {"compact": 10.0, "connected": 1.0}
# The most rows of a refit that takes the mixture's own search.
_MOST_REFITTED = 4000


class MMLClustering(ClusterMixin, MetaEstimator):
    """Clustering by a mixture, with a hierarchy and an explanation of each cluster.

    No real group is exactly Gaussian, so many rows buy many components. Compact
    clusters are therefore the consensus of searches on subsamples of a blurred view,
    with a penalty for components that overlap.
    For connected ones, those that overlap are joined.
    A :doc:`wide table </wide>` is viewed through its principal components, and may be
    a sparse matrix.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        ``MMLGaussianMixture()`` for numbers, and else ``MMLTableMixture()``. A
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
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters. They are numbered by falling weight.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row.
    stability_ : float
        The mean adjusted Rand index with refits on subsamples of the rows. It is 1 if
        they all give the same clusters. See :ref:`how-sure`.
    cluster_stability_ : ndarray of shape (n_clusters,)
        Each cluster's mean Jaccard index with the most similar group of a refit.
    alternatives_ : dict
        For one cluster and for those numbers near ``n_clusters_`` that were fitted, by
        how many bits each is worse than that.
    temperature_ : float
        What the log odds of the components are divided by. From 100 columns on it makes
        rows only as sure as the refits agree on them, and below that it is 1.
    relative_entropy_ : float
        How surely rows are assigned: ``1 - H / log(n_clusters_)``, where H is the mean
        entropy of :meth:`predict_proba`. It is 0 at worst, and 1 for one cluster.
    sizes_ : ndarray of shape (n_clusters,)
        The weight of the training rows in each cluster.
    exemplars_ : list of ndarray
        For each cluster, the positions in `X` of up to three of its most typical rows.
    component_labels_ : ndarray of shape (n_components,)
        The cluster of each component.
    inlier_components_ : ndarray of shape (n_components,)
        Marks the components that take rows. Under ``noise``, some may not.
    linkage_ : ndarray of shape (n_components - 1, 4)
        The hierarchy over the components, as :func:`scipy.cluster.hierarchy.linkage`
        gives one. See :meth:`cut`.
    mixture_ : estimator
        The fitted mixture. For compact clusters it has fewer components than its own
        ``fit`` gives, is not run to convergence, and may have a tied concentration.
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
        mixture: BaseMixture | None = None,
        *,
        n_clusters: int | str = "auto",
        shape: str = "compact",
        min_cluster_size: float = 5,
        noise: bool = False,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.n_clusters = n_clusters
        self.shape = shape
        self.min_cluster_size = min_cluster_size
        self.noise = noise
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        wanted = count_or_auto(self.n_clusters, "n_clusters")
        check_option(self.shape, "shape", ("compact", "connected"))
        check_option(self.noise, "noise", (False, True))
        check_real(self.min_cluster_size, "min_cluster_size", min_val=0)
        mixture, coarse = self._mixture_for(X, wanted)
        checked = read(mixture, X, sample_weight)
        search = _search_for(mixture, checked.schema)
        how = {"search": search} if coarse else {}
        self._fit_mixture(mixture, checked, sample_weight, **how)
        source = checked.source(sample_weight)
        model = self.mixture_.model_
        offered(model.density, ModeSeeking, "clusters")
        sample, inflation = sample_rows(model, source)
        self._deviations = deviations(sample._replace(X=model.to_average(sample.X)))
        rules = Rules(self.shape, wanted, self.min_cluster_size, self.noise)
        assigned = Assigned(model, sample, search.categorical)
        self.linkage_, membership, gaps = join(assigned, rules, inflation)
        _, self._groups, self.inlier_components_, self._threshold, _ = membership
        if search.found:
            rows, _, refits, _ = search.found
        else:
            rows, refits = sample, self._refits(assigned, rules, inflation)
        self._assess(sample, rows, refits, search, gaps)
        self._totals = add_up(self._membership(), source)._asdict()
        self._row_components = self._components(source)
        self.__dict__.update(self._level(self._groups.max() + 1))
        if n_empty := np.count_nonzero(self.sizes_ == 0):
            warn(
                f"{n_empty} of the {self.n_clusters_} clusters hold no row. X may "
                "have too few distinct rows; ask for fewer clusters.",
                ConvergenceWarning,
            )

    def _mixture_for(self, X: Any, wanted: int | None) -> tuple[Any, bool]:
        """A mixture of at least the `wanted` size, and whether it needs our search."""
        mixture = self._mixture(X)
        if is_fitted(mixture) and mixture.n_components_ >= (wanted or 1):
            return mixture, False
        mixture = clone(mixture)
        settings, free = search_settings(mixture), is_auto(mixture.n_components)
        compact = self.shape == "compact"
        if wanted and (settings.fewest if compact else settings.most) < wanted:
            mixture.set_params(n_components=wanted)
        elif wanted and settings.fewest < wanted:
            mixture.set_params(min_components=wanted)
        if wanted and not is_dask(X) and wanted > (n_rows := np.shape(X)[0]):
            raise ValueError(
                f"n_clusters={wanted} is more than the {n_rows} sample(s) in X. Ask "
                "for fewer clusters."
            )
        return mixture, compact and free

    def _refits(self, assigned: Assigned, rules: Rules, inflation: float) -> Any:
        """The labels of a sample, under the mixture's own fits to two parts of it."""
        model, (X, weights, _) = assigned.model, assigned.sample
        counts, ones = model.evidence(weights), np.ones(len(weights))
        quiet = clone(self.mixture_).set_params(verbose=0, n_jobs=None)
        is_frozen = self.mixture_ is getattr(self.mixture, "estimator", None)

        def refit(own: Array) -> Array:
            new = model
            # Too few rows for the components that are required leave them as they are.
            if not is_frozen and own.sum() >= search_settings(quiet).fewest:
                new = quiet.fit_model(CheckedInput(model.schema, X), own).model
            part = replace(assigned, model=new, sample=Block(X, own).counted())
            found = join(part, rules, inflation * weights.sum() / own.sum())[1]
            return _look_up(
                found.groups, new.evaluate(found.components, assigned.sample)
            )

        each = subsamples(Sample(X, counts, ones), ones, SHARE, _MOST_REFITTED, 2)
        each *= min(SHARE, _MOST_REFITTED / len(ones))
        with warnings.catch_warnings():  # The user's own fit has given them.
            warnings.simplefilter("ignore", UserWarning)
            parallel = Parallel(self.mixture_.n_jobs, prefer="threads")
            return parallel(map(delayed(refit), each))

    def _assess(
        self, sample: Block, rows: Block, refits: Any, search: ClusterSearch, gaps: Any
    ) -> None:
        """Compare with the `refits`' labels of some `rows`, and score the numbers."""
        model, k = self.mixture_.model_, self._groups.max() + 1
        # The refits of our own search have components, and the others have clusters.
        parts = np.arange(model.n_components) if search.found else self._groups
        self.temperature_ = 1.0
        own = model.evaluate(self._membership().components, rows)
        overlaps = [overlap(own, each, rows.weights, len(parts)) for each in refits]
        if self.n_features_in_ >= WIDE:
            joint = model.evaluate(lambda block: model.log_joint(block).T, rows)
            self.temperature_ = temperature(joint, rows.weights, parts, overlaps)
        resp = model.evaluate(self._membership().resp, sample).T
        entropies = certainty.entropies(resp, sample.weights, self.linkage_)
        if gaps is None:
            searched = search.bits or certainty.stated_bits(model)
            bits = certainty.scores(searched, model.n_components, k)
        else:
            bits = (gaps[k - 1] - gaps) / BIT
        if is_auto(self.n_clusters):  # A score that was overruled is no alternative.
            bits[bits < 0] = np.nan
        self._certainty = Certainty(bits, entropies, tuple(overlaps), parts)._asdict()

    def _cut(self, n_clusters: int) -> Array:
        """The cluster of each component, at a level of the hierarchy."""
        weights = self.mixture_.weights_ * self.inlier_components_
        return hierarchy.cut(self.linkage_, n_clusters, weights)

    def _verdict(self, clusters: Array) -> Verdict:
        """That on a level, which is given by the cluster of each component."""
        sure, k = Certainty(**self._certainty), int(clusters.max()) + 1
        stability = sure.stability(clusters, self._groups)
        beats_one = sure.bits[0] - np.fmin.reduce(sure.bits) >= _CLOSE_BITS[self.shape]
        return Verdict(k, sure.relative_entropy(k), *stability, beats_one)

    def _level(self, n_clusters: int) -> dict[str, Any]:
        """The attributes that depend on where the hierarchy is cut."""
        clusters = self._cut(n_clusters)
        sums = self._clusters(clusters)
        found = {"n_clusters_": int(n_clusters), "component_labels_": clusters}
        found |= {"sizes_": sums.sizes, "exemplars_": sums.exemplars()}
        sure = Certainty(**self._certainty)
        found["alternatives_"] = sure.alternatives(int(n_clusters))
        verdict = self._verdict(clusters)
        found["relative_entropy_"] = verdict.entropy
        found["stability_"] = verdict.stability
        found["cluster_stability_"] = verdict.jaccard
        if hasattr(self, "_row_components"):  # A pickle leaves lazy ones out.
            found["labels_"] = _look_up(clusters, self._row_components)
        return found

    def cut(self, n_clusters: int) -> Self:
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
        check_is_fitted(self)
        if check_count(n_clusters, "n_clusters") > (k := self.mixture_.n_components_):
            raise ValueError(
                f"n_clusters={n_clusters} is more than the mixture's {k} component(s). "
                f"Fit MMLClustering(n_clusters={n_clusters}) to get that many."
            )
        other = copy.copy(self)
        other.__dict__.update(self._level(n_clusters), n_clusters=n_clusters)
        return other

    def summary(self, feature_names: ArrayLike | None = None) -> Summary:
        """Say how clear the clusters are, and what sets each apart.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, such as the genes or the terms of a sparse matrix.
            None takes those of the frame that was fitted.

        Returns
        -------
        sklearn_mml.report.Summary
            Its ``to_frame()`` has all clusters, and their means of all columns.
        """
        check_is_fitted(self)
        k, verdict, said = self.n_clusters_, self._verdict(self.component_labels_), ""
        if not np.isnan(self.relative_entropy_):
            close = _CLOSE_BITS[self.shape]
            said = f"{verdict}{rivals(self.alternatives_, k, close)}"
        if not (verdict.is_clear or np.isnan(verdict.stability)):
            coarser = (self._verdict(self._cut(j)) for j in range(k - 1, 1, -1))
            if j := next((each.k for each in coarser if each.is_clear), None):
                said += f" The {j} clusters of cut({j}) are separate and stable."
        clusters = self._clusters(self.component_labels_, feature_names)
        return clusters.summary(said, self.cluster_stability_)

    def profiles(self, feature_names: ArrayLike | None = None) -> Profiles:
        """Give each cluster's mean of each number, and its share of each level.

        They are those of the training rows with its label, without their gaps.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns, as in :meth:`summary`.

        Returns
        -------
        sklearn_mml.report.Profiles
            A table of those, beside the same for all rows.
        """
        check_is_fitted(self)
        clusters = self._clusters(self.component_labels_, feature_names)
        return clusters.groups.report(clusters.title, "cluster")

    def group_means(self) -> GroupMeans:
        """The numbers in `profiles`, for the library's own use."""
        check_is_fitted(self)
        return self._clusters(self.component_labels_).groups

    def _clusters(self, labels: Array, names: ArrayLike | None = None) -> Clusters:
        model = self.mixture_.model_
        if names is not None:
            model = replace(model, schema=model.schema.named(names))
        return Clusters(model, Totals(**self._totals), labels, self._deviations)

    def _membership(self) -> Membership:
        core = self.inlier_components_
        own = self._groups, core, self._threshold, self.temperature_
        return Membership(self.mixture_.model_, *own)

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
            Cluster numbers, and -1 for noise.
        """
        check_is_fitted(self)
        components = self._components(self.mixture_.read(X).source())
        return _look_up(self.component_labels_, components)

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
        source, labels = self.mixture_.read(X).source(), self.component_labels_
        resp = self.mixture_.model_.map(self._membership().resp, source, len(labels))
        return resp @ np.eye(self.n_clusters_)[labels]


def _search_for(mixture: BaseMixture, schema: Schema) -> ClusterSearch:
    """Only numbers and categories have a view, with full covariances if it may."""
    if not isinstance(mixture, ProfiledMixture):
        return ClusterSearch(None, full=True)
    name = getattr(mixture, "covariance_type", "full")
    return ClusterSearch(schema.is_nominal, full=name not in ("diag", "spherical"))


def _look_up(clusters: Array, components: Any) -> Array:
    """The clusters of some components, which may be lazy or `NOISE`."""
    return take(np.append(clusters, NOISE), components)
