"""How sure a clustering is of its number of clusters, and of its rows' labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._model.base import Model
from .._utils import Array
from .refits import adjusted_rand, jaccard

# A cluster counts as a union of parts if its largest part has under this share of it.
_UNION = 0.9


class Certainty(NamedTuple):
    """What `alternatives_`, `relative_entropy_` and `stability_` are computed from.

    `bits` and `entropies` have an entry for 1, 2, ... clusters, which is NaN if
    unknown.
    """

    bits: Array  #: The scores, of which the least is the best.
    entropies: Array  #: The mean nats of doubt about a row's cluster.
    #: For each refit, the (n_components, n_groups) weights that it shares with the fit.
    overlaps: tuple[Array, ...] = ()
    #: (n_components,) the part of each. A part is what one group of a refit should
    #: match.
    parts: Array | None = None

    def alternatives(self, k: int) -> dict[int, float]:
        """The bits by which one cluster, the best number and those near
        `k` exceed `k`'s.
        """
        excess = self.bits - self.bits[k - 1]
        near = {1, *range(max(k - 2, 1), min(k + 2, len(excess)) + 1)}
        near.add(int(np.nan_to_num(excess, nan=np.inf).argmin()) + 1)
        known = {j: float(excess[j - 1]) for j in near if np.isfinite(excess[j - 1])}
        return dict(sorted((known | {k: 0.0}).items()))

    def relative_entropy(self, k: int) -> float:
        if k == 1:
            return 1.0
        return float(np.clip(1 - self.entropies[k - 1] / np.log(k), 0, 1))

    def stability(self, clusters: Array, fitted: Array) -> tuple[float, Array]:
        """The mean adjusted Rand index with the refits, and each cluster's Jaccard.

        `clusters` has the cluster of each component, and `fitted` has the same before
        any cut. If a cluster is a union of fitted clusters or of `parts`, then a
        refit's groups that lie mostly in that cluster are joined before they are
        compared.
        """
        members = np.eye(k := clusters.max() + 1)[clusters].T
        if self.parts is None or not self.overlaps:
            return np.nan, np.full(k, np.nan)
        sizes = members * self.overlaps[0].sum(axis=1)
        largest = np.max(sizes @ np.eye(self.parts.max() + 1)[self.parts], axis=1)
        is_union, tables = largest < _UNION * sizes.sum(axis=1), []
        is_union |= np.bincount(np.unique([clusters, fitted], axis=1)[0]) > 1
        for table in (members @ each for each in self.overlaps):
            hosts = table.argmax(axis=0)
            groups = np.where(is_union[hosts], hosts, k + np.arange(len(hosts)))
            tables.append(table @ np.eye(groups.max() + 1)[groups])
        index = float(np.mean(list(map(adjusted_rand, tables))))
        return index, np.mean(list(map(jaccard, tables)), axis=0)


def entropies(resp: Array, weights: Array, linkage: Array) -> Array:
    """The mean entropy of a row's cluster, for cuts into 1, 2, ... clusters.

    `resp` has the shape (n_components, n_samples).
    """
    shares, nodes = weights / weights.sum(), dict(enumerate(resp))
    found = [entr(resp).sum(axis=0) @ shares]
    for node, pair in enumerate(linkage[:, :2].astype(int), len(resp)):
        a, b = map(nodes.pop, pair)
        nodes[node] = a + b
        found.append(found[-1] + (entr(a + b) - entr(a) - entr(b)) @ shares)
    return np.array(found[::-1])


def scores(searched: dict[int, float], n_components: int, n_clusters: int) -> Array:
    """The scores in bits of 1, 2, ... clusters, given those of the mixtures `searched`.

    The fitted clusters get the score of their mixture, which is zero. Sizes between
    `n_clusters` and `n_components` get NaN, as they are no rivals of that mixture.
    """
    bits = np.full(max(*searched, n_components), np.nan)
    bits[[k - 1 for k in searched]] = list(searched.values())
    bits[n_clusters - 1 : n_components] = np.nan
    bits[n_clusters - 1] = 0
    return bits


def stated_bits(model: Model) -> dict[int, float]:
    """The bits by which other numbers of components lost in a mixture's own search."""
    if not (message := model.message):
        return {model.n_components: 0.0}
    near = {model.n_components + step: bits for step, bits in message.margins.items()}
    near[1] = message.one_component - message.length
    return near | {model.n_components: 0.0}
