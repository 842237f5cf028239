"""How sure a clustering is of its number of clusters, and of its rows' labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._em.mixture import BIT
from .._typing import Array


class Certainty(NamedTuple):
    """Each array has an entry for 1, 2, ... clusters, which is NaN if unknown."""

    bits: Array  #: The scores, of which the least is the best.
    entropies: Array  #: The mean nats of doubt about a row's cluster.

    def alternatives(self, k: int) -> dict[int, float]:
        """How much worse than `k` clusters one is, and the two next on either side."""
        near = {1, *range(max(k - 2, 1), min(k + 2, len(self.bits)) + 1)}
        excess = self.bits - self.bits[k - 1]
        return {j: 0.0 if j == k else float(excess[j - 1]) for j in sorted(near)}

    def relative_entropy(self, k: int) -> float:
        return (
            1.0
            if k == 1
            else float(np.clip(1 - self.entropies[k - 1] / np.log(k), 0, 1))
        )


def entropies(resp: Array, weights: Array, linkage: Array) -> Array:
    """Those of each cut, from the (n_components, n_samples) responsibilities."""
    shares, nodes = weights / weights.sum(), dict(enumerate(resp))
    found = [entr(resp).sum(axis=0) @ shares]
    for node, pair in enumerate(linkage[:, :2].astype(int), len(resp)):
        a, b = map(nodes.pop, pair)
        nodes[node] = a + b
        found.append(found[-1] + (entr(a + b) - entr(a) - entr(b)) @ shares)
    return np.array(found[::-1])


def scores(searched: dict[int, float], doubts: Array, n_clusters: int) -> Array:
    """Combine the bits of the mixtures that were `searched` with those of the cuts.

    A cut below the clusters has the same message, and pays its (n_components,) `doubts`
    in nats. Numbers that are neither are interpolated.
    """
    cuts = (doubts - doubts[n_clusters - 1]) / BIT
    found = max(min(searched, key=lambda k: abs(searched[k])), n_clusters)
    known = {k: bits + cuts[-1] for k, bits in searched.items()}
    known |= {k: cuts[k - 1] for k in range(n_clusters, min(found, len(cuts)) + 1)}
    numbers, bits = zip(*sorted(known.items()))
    every = np.arange(max(numbers[-1], len(cuts))) + 1
    return np.interp(every, numbers, bits, left=np.nan)
