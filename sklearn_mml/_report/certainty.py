"""How sure a clustering is of its number of clusters, and of its rows' labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._clusters.refits import adjusted_rand, jaccard
from .._model.base import Model
from .._utils import Array, short
from .tables import plural

# The relative entropy from which latent class analysts call classes well separated.
_SEPARATE = 0.8
# The adjusted Rand index of a stable clustering, and the Jaccard index from which a
# cluster holds (Hennig, 2007).
_STABLE, _HOLDS = 0.85, 0.75
# A cluster is a union if its largest part has less than this share of it.
_UNION = 0.9


class Certainty(NamedTuple):
    """The first two arrays have an entry for 1, 2, ... clusters, or NaN if unknown."""

    bits: Array  #: The scores, of which the least is the best.
    entropies: Array  #: The mean nats of doubt about a row's cluster.
    #: For each refit, the (n_components, n_groups) weights that it shares with the fit.
    overlaps: tuple[Array, ...] = ()
    #: (n_components,) which of them together are what a group of a refit should be.
    parts: Array | None = None

    def alternatives(self, k: int) -> dict[int, float]:
        """How much worse than `k` clusters are one, the best, and those near `k`."""
        excess = self.bits - self.bits[k - 1]
        near = {1, *range(max(k - 2, 1), min(k + 2, len(excess)) + 1)}
        near.add(int(np.nan_to_num(excess, nan=np.inf).argmin()) + 1)
        known = {j: float(excess[j - 1]) for j in near if np.isfinite(excess[j - 1])}
        return dict(sorted((known | {k: 0.0}).items()))

    def relative_entropy(self, k: int) -> float:
        if k == 1:
            return 1.0
        return float(np.clip(1 - self.entropies[k - 1] / np.log(k), 0, 1))

    def stability(self, clusters: Array) -> tuple[float, Array]:
        """The mean adjusted Rand index with the refits, and each cluster's Jaccard.

        `clusters` has that of each component. Where a cluster is a union of parts,
        the groups of a refit that lie mostly in it are joined too.
        """
        members = np.eye(k := clusters.max() + 1)[clusters].T
        if self.parts is None or not self.overlaps:
            return np.nan, np.full(k, np.nan)
        sizes = members * self.overlaps[0].sum(axis=1)
        largest = np.max(sizes @ np.eye(self.parts.max() + 1)[self.parts], axis=1)
        is_union, tables = largest < _UNION * sizes.sum(axis=1), []
        for table in (members @ each for each in self.overlaps):
            hosts = table.argmax(axis=0)
            groups = np.where(is_union[hosts], hosts, k + np.arange(len(hosts)))
            tables.append(table @ np.eye(groups.max() + 1)[groups])
        index = float(np.mean(list(map(adjusted_rand, tables))))
        return index, np.mean(list(map(jaccard, tables)), axis=0)


def entropies(resp: Array, weights: Array, linkage: Array) -> Array:
    """Those of each cut, from the (n_components, n_samples) responsibilities."""
    shares, nodes = weights / weights.sum(), dict(enumerate(resp))
    found = [entr(resp).sum(axis=0) @ shares]
    for node, pair in enumerate(linkage[:, :2].astype(int), len(resp)):
        a, b = map(nodes.pop, pair)
        nodes[node] = a + b
        found.append(found[-1] + (entr(a + b) - entr(a) - entr(b)) @ shares)
    return np.array(found[::-1])


def scores(searched: dict[int, float], n_components: int, n_clusters: int) -> Array:
    """The bits of 1, 2, ... clusters, from those of the mixtures that were `searched`.

    The clusters have the score of their components. A mixture whose size lies between
    the two numbers is no rival of either.
    """
    bits = np.full(max(*searched, n_components), np.nan)
    bits[[k - 1 for k in searched]] = list(searched.values())
    bits[n_clusters - 1 : n_components] = np.nan
    bits[n_clusters - 1] = 0
    return bits


def stated_bits(model: Model) -> dict[int, float]:
    """What the mixture's own search recorded of other numbers of components."""
    if not (message := model.message):
        return {model.n_components: 0.0}
    near = {model.n_components + step: bits for step, bits in message.margins.items()}
    near[1] = message.one_component - message.length
    return near | {model.n_components: 0.0}


class Verdict(NamedTuple):
    """What is known of one level of a hierarchy. Unknown figures are NaN."""

    k: int
    entropy: float
    stability: float
    jaccard: Array
    beats_one: bool  #: Whether one cluster is clearly worse than those that were found.

    @property
    def is_separate(self) -> bool:
        return self.k > 1 and self.beats_one and self.entropy >= _SEPARATE

    @property
    def is_clear(self) -> bool:
        return self.is_separate and not self.stability < _STABLE

    def __str__(self) -> str:
        if self.k == 1:
            return "The rows are one cluster: any structure is weak."
        said = f"The structure is {'clear' if self.is_clear else 'weak'}, with a "
        said += f"relative entropy of {self.entropy:.2f}"
        if np.isnan(self.stability):
            return f"{said}."
        said += f" and a stability of {self.stability:.2f}."
        if self.is_clear:
            return said
        if self.stability >= _STABLE:
            return f"{said} The clusters are stable, but not separate."
        held = ", ".join(map(str, np.flatnonzero(self.jaccard >= _HOLDS))) or "none"
        are = "separate, but not" if self.is_separate else "neither separate nor"
        return (
            f"{said} The clusters are {are} stable. Those that hold: {short(held, 60)}."
        )


def rivals(alternatives: dict[int, float], k: int, close: float) -> str:
    """Name the best other number of clusters, if it is within `close` bits."""
    near = {j: bits for j, bits in alternatives.items() if j != k and bits < close}
    if not near:
        return ""
    bits = near[j := min(near, key=near.__getitem__)]
    if bits < 0:
        return f" The data prefer {plural(j, 'cluster')}, by {-bits:,.1f} bits."
    return f" A close runner-up is {plural(j, 'cluster')}, {bits:.1f} bits worse."
