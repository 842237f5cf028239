"""Decide which components make up each cluster, from a sample of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._data.rows import Rows
from .._mixture.expectation import normalise
from .._typing import Array
from . import hierarchy
from .modes import Peaks

# Tiles of one group overlap by more than this share of the smaller.
_TOUCHING = 0.02


class Joins(NamedTuple):
    """A hierarchy over the components, and where it is cut."""

    linkage: Array
    n_clusters: int
    strays: Array  #: Marks the components of groups that were too small to stand.


@dataclass(frozen=True)
class Assigned:
    """Weighted rows under a mixture."""

    peaks: Peaks
    rows: Rows

    @cached_property
    def log_joint(self) -> Array:
        peaks = self.peaks
        log_prob = peaks.density.log_prob(self.rows, peaks.components)
        return log_prob + np.log(peaks.weights)[:, None]

    @cached_property
    def labels(self) -> Array:
        return self.log_joint.argmax(axis=0)

    @cached_property
    def counts(self) -> Array:
        """The (n_components,) weights of the rows that each is the likeliest for."""
        return np.bincount(self.labels, self.rows.weights, len(self.peaks.weights))

    @cached_property
    def falloff(self) -> Array:
        return self.peaks.density.falloff(self.rows, self.peaks.components)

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
    peaks, own = assigned.peaks, np.flatnonzero(np.isin(assigned.labels, node))
    rows, weights = assigned.rows.take(own), peaks.weights[node]
    if not len(own):
        return False
    components, total = peaks.components[node], weights.sum()
    rival = peaks.density.as_one_group(rows, components, weights / total)
    mixed = logsumexp(assigned.log_joint[:, own], axis=0) - np.log(total)
    return rival is not None and rival > rows.weights @ mixed


def _join_tiles(assigned: Assigned, groups: Array) -> Array:
    """Join the groups that only tile a flat or sharply skewed one."""
    k, n_groups, groups = len(groups), len(set(groups)), groups.copy()
    linkage = hierarchy.by_overlap(assigned.peaks, assigned.overlap, groups)
    nodes = hierarchy.members(linkage)
    for a, b in linkage[k - n_groups :, :2].astype(int)[::-1]:
        first, second = nodes[a], nodes[b]
        touching = assigned.overlap[np.ix_(first, second)].sum() > _TOUCHING * min(
            assigned.peaks.weights[first].sum(), assigned.peaks.weights[second].sum()
        )
        node = first + second
        if touching and np.ptp(groups[node]) and _is_one_group(assigned, node):
            groups[node] = groups[node[0]]
    return groups


def _join_strays(
    peaks: Peaks, groups: Array, counts: Array, least: float, fewest: int
) -> tuple[Array, Array]:
    """Give the smallest group to the one that explains it best, until none is small.

    Also mark the components that were given away, if their own rows were not enough
    to make a cluster of what they joined. `fewest` groups are left in any case.
    """
    groups, least = groups.copy(), max(least * (1 - 1e-9), 1e-100)
    strays = np.zeros(len(groups), dtype=bool)
    while len(names := np.unique(groups)) > fewest:
        sizes = np.bincount(groups, counts)
        if sizes[smallest := names[sizes[names].argmin()]] >= least:
            break
        own = groups == smallest
        host = groups[~own][peaks.affinity[~own][:, own].max(axis=1).argmax()]
        groups[own], strays[own] = host, sizes[host] >= least or not sizes[smallest]
    return groups, strays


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
    peaks, fewest = assigned.peaks, n_clusters or 1
    groups = np.arange(len(peaks.weights))
    solid = np.ones(len(groups), dtype=bool) if background is None else ~background
    if shape == "compact":
        modes = _join_tiles(assigned, peaks.by_mode())
        groups = modes if len(set(modes[solid])) >= fewest else groups
    groups, strays = _join_strays(peaks, groups, assigned.counts * solid, least, fewest)
    strays |= ~solid & np.isin(groups, groups[solid])
    if shape == "compact":
        linkage = hierarchy.by_distance(peaks, groups)
        return Joins(linkage, n_clusters or len(set(groups)), strays)
    overlap = assigned.overlap * np.outer(solid, solid)
    linkage = hierarchy.by_overlap(peaks, overlap, groups)
    n_clusters = n_clusters or hierarchy.widest_gap(linkage, len(set(groups)))
    return Joins(linkage, n_clusters, strays)
