"""Clusters as groups of the components of a mixture."""

import copy
import warnings
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._clusters import certainty
from .._clusters.certainty import Certainty
from .._clusters.flows import Flows, Placed
from .._clusters.joins import Assigned, Rules, join
from .._clusters.membership import Membership, date_span
from .._clusters.refits import subsamples, temperature
from .._clusters.search import SHARE, ClusterSearch
from .._clusters.totals import add_up
from .._data.sample import Sample
from .._data.source import Block
from .._data.training import WIDE
from .._em.message import BIT
from .._input.parameters import (
    check_option,
    check_real,
    count_or_auto,
    is_auto,
    search_settings,
)
from .._input.schema import CheckedInput, Schema
from .._mixtures.base import BaseMixture
from .._mixtures.columnar import ProfiledMixture
from .._mixtures.fitting import fit_model, read
from .._model.base import sample_rows
from .._model.matching import overlap, passed_on
from .._report.clusters import deviations
from .._utils import Array, Self, is_dask, warn
from .base import MixtureParameter, has_means_init, is_fitted, piped_names, read_for_fit
from .fitted_clustering import FittedClustering, look_up, membership_of

# The most rows of a refit that takes the mixture's own search.
_MOST_REFITTED = 4000


class _Earlier(NamedTuple):
    """The clustering that a warm start goes on from, applied to the new fit's rows."""

    membership: Membership
    clusters: Array  #: (n_components,) the cluster of each component.
    schema: Schema  #: The schema of the new rows, whose levels and codes may differ.

    @classmethod
    def of(cls, old: FittedClustering, X: Any, schema: Schema) -> Self:
        read(old.mixture_, X)  # Raises for other columns, and warns of other levels.
        return cls(*membership_of(old), schema)

    def _recoded(self, block: Block) -> Block:
        schema = self.membership.model.schema
        return block._replace(X=schema.translated(self.schema, block.X))

    def partition(self, block: Block) -> Array:
        """A `Partition`, for a mixture's own search to start from."""
        own = self.membership._replace(temperature=1.0)
        return own.model.evaluate(own.resp, self._recoded(block)).T

    def placed(self, block: Block) -> Placed:
        found = self.membership.placed(self._recoded(block))
        return Placed.of(self.membership.model, self.clusters, found, block.weights)


class MMLClustering(FittedClustering):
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
    warm_start : bool, default=False
        Whether :meth:`fit` goes on from the last clustering, and changes it only where
        the new rows pay for the change. See :ref:`next-month`.

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters. They are numbered by falling weight.
    cluster_ids_ : ndarray of shape (n_clusters,)
        A number that stays with each cluster from one warm start to the next, although
        their order changes. None is used twice. Reports and displays show these ids.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row. Its id is ``cluster_ids_[labels_]``.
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

    _defaults: ClassVar[dict[str, Any]] = {}  # A clustering's search is coarse already.

    def __init__(
        self,
        mixture: MixtureParameter = None,
        *,
        n_clusters: int | str = "auto",
        shape: str = "compact",
        min_cluster_size: float = 5,
        noise: bool = False,
        verbose: int = 0,
        warm_start: bool = False,
    ) -> None:
        self.mixture = mixture
        self.n_clusters = n_clusters
        self.shape = shape
        self.min_cluster_size = min_cluster_size
        self.noise = noise
        self.verbose = verbose
        self.warm_start = warm_start

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        wanted = count_or_auto(self.n_clusters, "n_clusters")
        check_option(self.shape, "shape", ("compact", "connected"))
        check_option(self.noise, "noise", (False, True))
        check_real(self.min_cluster_size, "min_cluster_size", min_val=0)
        check_option(self.warm_start, "warm_start", (False, True))
        old = copy.copy(self) if self.warm_start and hasattr(self, "mixture_") else None
        mixture, coarse = self._mixture_for(X, wanted, old)
        checked = read_for_fit(mixture, X, sample_weight)
        search = _search_for(mixture, checked.schema)
        how: dict[str, Any] = {"search": search} if coarse else {}
        earlier = old and _Earlier.of(old, X, checked.schema)
        if earlier and coarse:
            search.earlier = earlier.partition
        elif earlier:
            how["start"] = earlier.partition
        self._fit_mixture(mixture, checked, sample_weight, **how)
        source = checked.source(sample_weight)
        model = self.mixture_.model_
        sample, inflation = sample_rows(model, source)
        self._deviations = deviations(sample._replace(X=model.to_average(sample.X)))
        rules = Rules(self.shape, wanted, self.min_cluster_size, self.noise)
        assigned = Assigned(model, sample, search.categorical)
        before = earlier.placed(sample) if earlier else None
        self.linkage_, membership, lifetimes = join(assigned, rules, inflation, before)
        _, self._groups, self.inlier_components_, self._threshold, *_ = membership
        self._dates, self._piped_names = date_span(model), piped_names(self)
        if search.found:
            rows, _, refits, _ = search.found
        else:
            rows, refits = sample, self._refits(assigned, rules, inflation)
        self._assess(sample, rows, refits, search, lifetimes)
        self._totals = add_up(self._membership(), source)._asdict()
        self._row_components = self._components(source)
        clusters = self._cut(k := self._groups.max() + 1)
        ids: tuple[Array, int | None] = np.arange(k), None
        if old and before:
            found = self._membership().placed(sample)
            after = Placed.of(model, clusters, found, sample.weights)
            pairs = Flows.between(before, after, sample.weights).pairs
            next_id = self._next_id or old.n_clusters_
            ids = passed_on(old.cluster_ids_, next_id, pairs, k)
        self.__dict__.update(self._attributes(clusters, *ids))
        if n_empty := np.count_nonzero(self.sizes_ == 0):
            warn(
                f"{n_empty} of the {self.n_clusters_} clusters hold no row. X may "
                "have too few distinct rows; ask for fewer clusters.",
                ConvergenceWarning,
            )

    def _mixture_for(
        self, X: Any, wanted: int | None, old: FittedClustering | None
    ) -> tuple[Any, bool]:
        """Return a mixture of at least `wanted` components, and whether
        to coarsen its fit.

        If so, `ClusterSearch` takes the place of the mixture's own search.
        """
        mixture = self._mixture(X)
        if is_fitted(mixture) and mixture.n_components_ >= (wanted or 1):
            return mixture, False
        mixture = clone(mixture)
        settings, free = search_settings(mixture), is_auto(mixture.n_components)
        compact = self.shape == "compact"
        if wanted and (settings.fewest if compact else settings.most) < wanted:
            # A warm start from a cut keeps the components that its clusters are made
            # of.
            kept = min(old.mixture_.n_components_, settings.most) if old else 1
            mixture.set_params(n_components=int(max(wanted, kept)))
        elif wanted and settings.fewest < wanted:
            mixture.set_params(min_components=wanted)
        if wanted and not is_dask(X) and wanted > (n_rows := np.shape(X)[0]):
            raise ValueError(
                f"n_clusters={wanted} is more than the {n_rows} sample(s) in X. Ask "
                "for fewer clusters."
            )
        return mixture, compact and free and not has_means_init(mixture)

    def _refits(self, assigned: Assigned, rules: Rules, inflation: float) -> Any:
        """Refit the mixture to two subsamples, and label the whole
        sample under each.
        """
        model, (X, weights, _) = assigned.model, assigned.sample
        counts, ones = model.evidence(weights), np.ones(len(weights))
        quiet = clone(self.mixture_).set_params(verbose=0, n_jobs=None)
        is_frozen = self.mixture_ is getattr(self.mixture, "estimator", None)

        def refit(own: Array) -> Array:
            new = model
            # Too few rows for the components that are required leave them as they are.
            if not is_frozen and own.sum() >= search_settings(quiet).fewest:
                new = fit_model(quiet, CheckedInput(model.schema, X), own).model
            part = replace(assigned, model=new, sample=Block(X, own).counted())
            found = join(part, rules, inflation * weights.sum() / own.sum())[1]
            components = new.evaluate(found.components, assigned.sample)
            return look_up(found.groups, components)

        each = subsamples(Sample(X, counts, ones), ones, SHARE, _MOST_REFITTED, 2)
        each *= min(SHARE, _MOST_REFITTED / len(ones))
        with warnings.catch_warnings():  # The main fit has already warned.
            warnings.simplefilter("ignore", UserWarning)
            parallel = Parallel(self.mixture_.n_jobs, prefer="threads")
            return parallel(map(delayed(refit), each))

    def _assess(
        self,
        sample: Block,
        rows: Block,
        refits: Any,
        search: ClusterSearch,
        lifetimes: Any,
    ) -> None:
        """Set the temperature, and what stability and ``alternatives_``
        are computed from.

        `refits` holds the labels that each refit gives the `rows`.
        """
        model, k = self.mixture_.model_, self._groups.max() + 1
        # `ClusterSearch` labels rows by component, and `_refits` by cluster.
        parts = np.arange(model.n_components) if search.found else self._groups
        self.temperature_ = 1.0
        own = model.evaluate(self._membership().components, rows)
        overlaps = [overlap(own, each, rows.weights, len(parts)) for each in refits]
        if self.n_features_in_ >= WIDE:
            joint = model.evaluate(lambda block: model.log_joint(block).T, rows)
            self.temperature_ = temperature(joint, rows.weights, parts, overlaps)
        resp = model.evaluate(self._membership().resp, sample).T
        entropies = certainty.entropies(resp, sample.weights, self.linkage_)
        if lifetimes is None:
            searched = search.bits or certainty.stated_bits(model)
            bits = certainty.scores(searched, model.n_components, k)
        else:
            bits = (lifetimes[k - 1] - lifetimes) / BIT
        # A number with a better score was overruled, so hide it.
        if is_auto(self.n_clusters):
            bits[bits < 0] = np.nan
        self._certainty = Certainty(bits, entropies, tuple(overlaps), parts)._asdict()


def _search_for(mixture: BaseMixture, schema: Schema) -> ClusterSearch:
    """The `ClusterSearch` for a mixture.

    Directions and angles are searched as they are.
    """
    if not isinstance(mixture, ProfiledMixture):
        return ClusterSearch(None, full=True)
    name = getattr(mixture, "covariance_type", "full")
    return ClusterSearch(schema.is_nominal, full=name not in ("diag", "spherical"))
