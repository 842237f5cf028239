"""Decide which components make up each cluster, and which rows are noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._data.sample import quantile
from .._data.source import Block
from .._model.base import Model
from .._model.matching import match, overlap
from .._utils import Array
from . import hierarchy
from .features import features
from .flows import Placed
from .membership import Membership
from .one_group import is_one_group

# Two components touch if their overlap exceeds this share of the smaller one's weight.
_TOUCHING = 0.02
# The test for one group needs so many rows before it may overrule the message.
_LEAST_ROWS = 250


class Rules(NamedTuple):
    """The parameters of `MMLClustering`."""

    shape: str
    n_clusters: int | None
    min_cluster_size: float
    noise: bool


@dataclass(frozen=True)
class Assigned:
    """A sample of the rows under a mixture."""

    model: Model
    sample: Block
    categorical: Array | None  #: As in `ClusterSearch`.

    @cached_property
    def resp(self) -> Array:
        return self.model.partition(self.sample)

    @cached_property
    def labels(self) -> Array:
        return self.resp.argmax(axis=0)

    @cached_property
    def counts(self) -> Array:
        """The (n_components,) weights of the rows that each is the likeliest for."""
        return np.bincount(self.labels, self.sample.weights, self.model.n_components)

    @cached_property
    def half_deviance(self) -> Array:
        density = self.model.density
        return density.half_deviance(density.encode(self.sample), self.model.components)

    @cached_property
    def overlap(self) -> Array:
        """The (n_components, n_components) means of ``r_i r_j``."""
        return self.resp * self.sample.weights @ self.resp.T / self.sample.weights.sum()

    @property
    def touching(self) -> Array:
        """Marks the pairs of components that overlap."""
        weights = self.model.weights
        return self.overlap > _TOUCHING * np.minimum.outer(weights, weights)


def _by_shape(assigned: Assigned, solid: Array) -> Array:
    """Give one label to the components that are only pieces of one group.

    A component joins another that is denser at its peak. Components that touch are also
    joined if their rows pass `is_one_group`.
    """
    model, (X, weights, _) = assigned.model, assigned.sample
    affinity = hierarchy.affinity(model)
    joined = affinity == affinity.max(axis=0)
    if assigned.categorical is None:  # The test is for tables.
        return connected_components(joined)[1]
    sets = connected_components(assigned.touching & solid & solid[:, None])[1]
    for j in np.flatnonzero(np.bincount(sets) > 1):
        members = sets == j
        own = np.flatnonzero(members[assigned.labels])
        share = model.weights[members].sum()
        evidence = model.evidence(weights[own])
        if evidence.sum() >= _LEAST_ROWS:
            numbers, codes, _ = features(X[own], evidence, assigned.categorical)
            log_density = model.score_samples(X[own]) - np.log(share)
            labels = assigned.labels[own]
            if is_one_group(numbers, codes, evidence, labels, log_density):
                joined[np.ix_(members, members)] = True
    return connected_components(joined)[1]


def _as_before(
    assigned: Assigned, groups: Array, earlier: Placed, *, is_required: bool
) -> Array:
    """Join the components that made up one `earlier` cluster.

    If the number of clusters `is_required`, each component goes to the cluster that
    most of its rows were in. Otherwise the new `groups` are kept, and two lasting
    components of one earlier cluster are also joined if they still touch.
    """
    labels, weights, k = assigned.labels, assigned.sample.weights, len(groups)
    homes = overlap(labels, earlier.labels, weights, k).argmax(axis=1)
    if is_required:
        return homes
    lasts = np.isin(range(k), match(overlap(earlier.components, labels, weights))[1])
    kept = (homes == homes[:, None]) & np.outer(lasts, lasts) & assigned.touching
    return connected_components(kept | (groups == groups[:, None]))[1]


def _join_small(
    model: Model, groups: Array, counts: Array, least: float, fewest: int
) -> tuple[Array, Array]:
    """Join groups of under `least` rows to the group that explains them best.

    The smallest goes first, and at least `fewest` groups remain. Also return a mask of
    the components that were joined to a group that was large enough without them.
    """
    groups, least = groups.copy(), max(least * (1 - 1e-9), 1e-100)
    too_small, affinity = np.zeros(len(groups), dtype=bool), hierarchy.affinity(model)
    while len(names := np.unique(groups)) > fewest:
        sizes = np.bincount(groups, counts)
        if sizes[smallest := names[sizes[names].argmin()]] >= least:
            break
        own = groups == smallest
        host = groups[~own][affinity[~own][:, own].max(axis=1).argmax()]
        groups[own], too_small[own] = host, sizes[host] >= least or not sizes[smallest]
    return groups, too_small


def join(
    assigned: Assigned, rules: Rules, inflation: float, earlier: Placed | None = None
) -> tuple[Array, Membership, Array | None]:
    """Return the hierarchy, the clusters and, if connected, the `hierarchy.lifetimes`.

    A row of the sample stands for `inflation` rows. Components of the `background` add
    no weight to a cluster, and connect no others. Under a warm start, `earlier` tells
    where the sample lay under the last clustering.
    """
    model, size, lifetimes = assigned.model, rules.min_cluster_size, None
    groups = np.arange(model.n_components)
    fewest = min(rules.n_clusters or 1, len(groups))
    solid = ~background(assigned) if rules.noise else np.ones(len(groups), dtype=bool)
    if rules.shape == "compact" and fewest < len(groups):
        joined = _by_shape(assigned, solid)
        groups = joined if len(set(joined[solid])) >= fewest else groups
    if earlier:
        is_required = rules.n_clusters is not None
        groups = _as_before(assigned, groups, earlier, is_required=is_required)
    unit = assigned.counts.sum() if size < 1 else 1 / model.evidence(inflation)
    counts = assigned.counts * solid
    groups, small = _join_small(model, groups, counts, size * unit, fewest)
    core = ~(rules.noise & (small | ~solid & np.isin(groups, groups[solid])))
    k = len(set(groups))
    if rules.shape == "compact":
        linkage = hierarchy.by_distance(model, groups)
    else:
        shared = assigned.overlap * np.outer(solid, solid)
        linkage = hierarchy.by_overlap(model, shared, groups)
        k = int((lifetimes := hierarchy.lifetimes(linkage, k)).argmax()) + 1
    groups = hierarchy.cut(linkage, fewest if rules.n_clusters else k, model.weights)
    threshold = noise_threshold(assigned, core) if rules.noise else np.inf
    return linkage, Membership(model, groups, core, threshold), lifetimes


# The bulk of a component is the region that holds this share of its own rows.
_BULK = 0.9
# A component is background if less than this share of the rows in its bulk are its own.
_OWN_SHARE = 1 / 3
# Tukey's fence, in distances between the quartiles.
_FAR = 1.5


def background(assigned: Assigned) -> Array:
    """Mark the components that only describe scattered rows.

    Such a component either owns under a third of the rows in its bulk, or has a peak so
    low that a typical component would call it noise.
    """
    weights, shares = assigned.sample.weights, np.zeros(len(assigned.counts))
    for j in np.flatnonzero(assigned.counts):
        own, half_deviance = assigned.labels == j, assigned.half_deviance[j]
        bulk = half_deviance <= quantile(half_deviance[own], weights[own], _BULK)
        shares[j] = weights[own & bulk].sum() / weights[bulk].sum()
    peaks = np.diag(hierarchy.affinity(assigned.model))
    typical = quantile(peaks, assigned.model.weights, 0.5)
    thin = shares < min(_OWN_SHARE, shares.max())
    faint = min(typical - noise_threshold(assigned, ~thin), peaks[~thin].max())
    return thin | (peaks < faint)


def noise_threshold(assigned: Assigned, core: Array) -> float:
    """The half deviance beyond which a row is far from a component.

    The cube root of a chi-squared variable is nearly normal (Wilson & Hilferty, 1931).
    This is Tukey's fence on that scale, among the rows of the `core` components.
    """
    own = np.flatnonzero(core[assigned.labels])
    roots = np.cbrt(assigned.half_deviance[assigned.labels[own], own])
    low, high = (quantile(roots, assigned.sample.weights[own], q) for q in (0.25, 0.75))
    return float((high + _FAR * (high - low)) ** 3 * (1 + 1e-9))
