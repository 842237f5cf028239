"""Decide which components make up each cluster, from a sample of the rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._data.rows import Rows
from .._em.expectation import normalise
from .._typing import Array
from . import hierarchy
from .modes import Modes

# Components of one group overlap by more than this share of the smaller.
_TOUCHING = 0.02


class Joins(NamedTuple):
    """A hierarchy over the components, and where it is cut."""

    linkage: Array
    n_clusters: int
    too_small: Array  #: Marks the components of groups that were too small to stand.


@dataclass(frozen=True)
class Assigned:
    """Weighted rows under a mixture."""

    modes: Modes
    rows: Rows

    @cached_property
    def log_joint(self) -> Array:
        modes = self.modes
        log_prob = modes.density.log_prob(self.rows, modes.components)
        return log_prob + np.log(modes.weights)[:, None]

    @cached_property
    def labels(self) -> Array:
        return self.log_joint.argmax(axis=0)

    @cached_property
    def counts(self) -> Array:
        """The (n_components,) weights of the rows that each is the likeliest for."""
        return np.bincount(self.labels, self.rows.weights, len(self.modes.weights))

    @cached_property
    def half_deviance(self) -> Array:
        return self.modes.density.half_deviance(self.rows, self.modes.components)

    @cached_property
    def overlap(self) -> Array:
        """The (n_components, n_components) means of ``r_i r_j``."""
        resp, weights = self.log_joint.copy(), self.rows.weights
        normalise(resp)
        return resp * weights @ resp.T / weights.sum()


def _is_one_group(assigned: Assigned, node: list[int]) -> bool:
    """Whether a shape with one mode suits some components' rows better than they do.

    Those rows end where others' begin, so the mixture is conditioned on their region.
    """
    modes, own = assigned.modes, np.flatnonzero(np.isin(assigned.labels, node))
    rows, weights = assigned.rows.take(own), modes.weights[node]
    if not len(own):
        return False
    components, total = modes.components[node], weights.sum()
    rival = modes.density.as_one_group(rows, components, weights / total)
    mixed = logsumexp(assigned.log_joint[:, own], axis=0) - np.log(total)
    return rival is not None and rival > rows.weights @ mixed


def _join_unimodal(assigned: Assigned, groups: Array) -> Array:
    """Join the groups that are only pieces of a flat or sharply skewed one."""
    k, n_groups, groups = len(groups), len(set(groups)), groups.copy()
    linkage = hierarchy.by_overlap(assigned.modes, assigned.overlap, groups)
    nodes = hierarchy.members(linkage)
    for a, b in linkage[k - n_groups :, :2].astype(int)[::-1]:
        first, second = nodes[a], nodes[b]
        touching = assigned.overlap[np.ix_(first, second)].sum() > _TOUCHING * min(
            assigned.modes.weights[first].sum(), assigned.modes.weights[second].sum()
        )
        node = first + second
        if touching and np.ptp(groups[node]) and _is_one_group(assigned, node):
            groups[node] = groups[node[0]]
    return groups


def _join_small(
    modes: Modes, groups: Array, counts: Array, least: float, fewest: int
) -> tuple[Array, Array]:
    """Give the smallest group to the one that explains it best, until none is small.

    Also mark the components that were given away, if their own rows were not enough
    to make a cluster of what they joined. `fewest` groups are left in any case.
    """
    groups, least = groups.copy(), max(least * (1 - 1e-9), 1e-100)
    too_small = np.zeros(len(groups), dtype=bool)
    while len(names := np.unique(groups)) > fewest:
        sizes = np.bincount(groups, counts)
        if sizes[smallest := names[sizes[names].argmin()]] >= least:
            break
        own = groups == smallest
        host = groups[~own][modes.affinity[~own][:, own].max(axis=1).argmax()]
        groups[own], too_small[own] = host, sizes[host] >= least or not sizes[smallest]
    return groups, too_small


def join(
    assigned: Assigned,
    shape: str,
    n_clusters: int | None,
    least: float,
    background: Array | None = None,
) -> Joins:
    """Build the hierarchy, and cut it unless `n_clusters` is given.

    A cluster needs the `least` weight. The `background` components add none to it, and
    connect no others.
    """
    modes, fewest = assigned.modes, n_clusters or 1
    groups = np.arange(len(modes.weights))
    solid = np.ones(len(groups), dtype=bool) if background is None else ~background
    if shape == "compact":
        joined = _join_unimodal(assigned, modes.by_mode())
        groups = joined if len(set(joined[solid])) >= fewest else groups
    groups, too_small = _join_small(
        modes, groups, assigned.counts * solid, least, fewest
    )
    too_small |= ~solid & np.isin(groups, groups[solid])
    if shape == "compact":
        linkage = hierarchy.by_distance(modes, groups)
        return Joins(linkage, n_clusters or len(set(groups)), too_small)
    overlap = assigned.overlap * np.outer(solid, solid)
    linkage = hierarchy.by_overlap(modes, overlap, groups)
    n_clusters = n_clusters or hierarchy.widest_gap(linkage, len(set(groups)))
    return Joins(linkage, n_clusters, too_small)
