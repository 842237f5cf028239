"""The sentences that say whether clusters are separate and stable."""

from typing import NamedTuple

import numpy as np

from .._utils import Array, short
from .tables import plural

# The relative entropy from which latent class analysts call classes well separated.
_SEPARATE = 0.8
# The adjusted Rand index of a stable clustering, and the Jaccard index from which a
# cluster holds (Hennig, 2007).
_STABLE, _HOLDS = 0.85, 0.75


class Verdict(NamedTuple):
    """How separate and stable one cut of the hierarchy is. Unknown figures are NaN."""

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

    def text(self, ids: Array) -> str:
        """As sentences, in which the clusters have these `ids`."""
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
        held = ", ".join(map(str, ids[self.jaccard >= _HOLDS])) or "none"
        are = "separate, but not" if self.is_separate else "neither separate nor"
        said += f" The clusters are {are} stable."
        return f"{said} Those that hold: {short(held, 60)}."


def rivals(alternatives: dict[int, float], k: int, close: float) -> str:
    """Name the best other number of clusters, if it is within `close` bits."""
    near = {j: bits for j, bits in alternatives.items() if j != k and bits < close}
    if not near:
        return ""
    bits = near[j := min(near, key=near.__getitem__)]
    if bits < 0:
        return f" The data prefer {plural(j, 'cluster')}, by {-bits:,.1f} bits."
    return f" A close runner-up is {plural(j, 'cluster')}, {bits:.1f} bits worse."
