"""Group the components of a mixture by the modes of its density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .._em.expectation import normalise
from .._families.protocols import ModeSeeking
from .._families.values import Components
from .._typing import Array

_MAX_STEPS, _AT_MODE = 500, 1e-6
# The density is read at these shares of the way from a component to its nearest few.
_SHARES, _NEIGHBOURS = np.linspace(0, 1, 17)[:, None, None], 8
# Components whose peaks lie this many nats down each other's slopes have a valley.
_APART = 15.0
# A valley that keeps this share of the lower peak's density is a ripple, such as
# Gaussians leave along a sharp edge. Two equal groups 3 deviations apart keep 0.64.
_SHALLOW = 0.75
# The entries of the locations, or of their log densities, that are held at once.
_CHUNK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Modes:
    """A mixture, seen from the peaks of its components."""

    density: ModeSeeking[Any]
    components: Components
    weights: Array

    @cached_property
    def locations(self) -> Array:
        return self.density.locations(self.components)

    @cached_property
    def affinity(self) -> Array:
        """``log w_i + log f_i(location_j)``, of shape (n_components, n_components)."""
        return self._log_joint(self.locations)

    @property
    def half_deviance(self) -> Array:
        """``log f_i(location_i) - log f_i(location_j)``."""
        return np.maximum(np.diag(self.affinity)[:, None] - self.affinity, 0)

    def _log_joint(self, locations: Array) -> Array:
        log_prob = self.density.log_prob_at(locations, self.components)
        return log_prob + np.log(self.weights)[:, None]

    def _climb(self) -> tuple[Array, Array]:
        """The mode above each component, and its log density."""
        modes, resp = self.locations.copy(), self.affinity.copy()
        heights, moving = normalise(resp), np.arange(len(modes))
        for _ in range(_MAX_STEPS):
            modes[moving] = self.density.ascend(modes[moving], resp, self.components)
            resp, before = self._log_joint(modes[moving]), heights[moving]
            heights[moving] = normalise(resp)
            if not (rising := heights[moving] - before > _AT_MODE).any():
                break
            moving, resp = moving[rising], resp[:, rising]
        return modes, heights

    def _saddles(self, locations: Array, pairs: Array) -> Array:
        """The least log density on the way between each of (n_pairs, 2) locations."""
        entries = len(pairs) * len(_SHARES) * sum(locations.shape)
        found = []
        for some in np.array_split(
            pairs, min(entries // _CHUNK_ENTRIES + 1, len(pairs))
        ):
            starts, ends = locations[some.T]
            path = self.density.between(starts, ends, _SHARES)
            heights = normalise(self._log_joint(path.reshape(-1, locations.shape[1])))
            found.append(heights.reshape(len(_SHARES), -1).min(axis=0))
        return np.concatenate(found)

    def _neighbours(self) -> Array:
        """The (n_pairs, 2) pairs of components that may have no valley between."""
        ranks = np.argsort(np.argsort(-self.affinity, axis=0, kind="stable"), axis=0)
        near = (ranks <= _NEIGHBOURS) & (self.half_deviance < _APART)
        return np.argwhere(np.triu(near | near.T, 1))

    def by_mode(self) -> Array:
        """Give one label to the components with no real valley between their modes."""
        k, pairs = len(self.weights), self._neighbours()
        groups = DisjointSet(range(k))
        if len(pairs):
            modes, heights = self._climb()
            saddles = np.maximum(
                *(self._saddles(x, pairs) for x in (modes, self.locations))
            )
            for at in np.argsort(-saddles, kind="stable"):
                ends = pairs[at].tolist()
                peak = min(heights[list(groups.subset(end))].max() for end in ends)
                if saddles[at] >= peak + np.log(_SHALLOW):
                    groups.merge(*ends)
        return np.array([min(groups.subset(j)) for j in range(k)])
