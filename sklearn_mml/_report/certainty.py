"""How sure a clustering is of its number of clusters, and of its rows' labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._em.message import BIT
from .._model.base import Model
from .._utils import Array
from .tables import plural

# The relative entropy from which latent class analysts call classes well separated.
_SURE = 0.8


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
        if k == 1:
            return 1.0
        return float(np.clip(1 - self.entropies[k - 1] / np.log(k), 0, 1))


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


def stated_bits(model: Model) -> dict[int, float]:
    """What the mixture's own search recorded of other numbers of components."""
    if not (message := model.message):
        return {model.n_components: 0.0}
    near = {model.n_components + step: bits for step, bits in message.margins.items()}
    near[1] = message.one_component - message.length
    return near | {model.n_components: 0.0}


def verdict(
    k: int, alternatives: dict[int, float], entropy: float, close: float
) -> str:
    """Say how clear the structure is, and name a rival within `close` bits."""
    if np.isnan(entropy):
        return ""
    if k == 1:
        said = "The rows are one cluster: any structure is weak."
    else:
        weak = entropy < _SURE or alternatives[1] < close
        said = f"The structure is {'weak' if weak else 'clear'}, with a relative "
        said += f"entropy of {entropy:.2f}."
    rivals = {j: bits for j, bits in alternatives.items() if j != k and bits < close}
    if not rivals:
        return said
    bits = rivals[j := min(rivals, key=rivals.__getitem__)]
    if bits < 0:
        return f"{said} The data prefer {plural(j, 'cluster')}, by {-bits:,.1f} bits."
    return f"{said} A close runner-up is {plural(j, 'cluster')}, {bits:.1f} bits worse."
