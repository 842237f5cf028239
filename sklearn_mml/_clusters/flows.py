"""How the rows flow from the clusters of one model to those of another."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from .._data.sample import quantile
from .._model.base import Model
from .._model.matching import Pairs, links, match, overlap
from .._utils import Array, Self
from .membership import NOISE

# A row is far from a model if its half deviance exceeds all of: the 0.999 quantile for
# a Gaussian, twice its half deviance under the other model, and twice the first decile
# of all rows. The last two allow for real rows in many columns, which lie further out
# than Gaussian ones.
_FAR, _FARTHER, _NEAREST = 0.999, 2.0, 0.1
# Two clusters are not linked if this share of their common rows are far from either.
_MOST_FAR = 0.75
# A cluster counts as having at least this share of the rows that its weight predicts.
# Otherwise a few stray rows could link a cluster that has vanished to another.
_EXPECTED = 0.25


class Placed(NamedTuple):
    """Where some rows lie under one model."""

    components: Array  #: (n_samples,) their components, or `NOISE`.
    labels: Array  #: (n_samples,) the rows' clusters, or `NOISE`.
    half_deviance: Array  #: (n_samples,) of each row from its component.
    reach: float  #: No row within this half deviance is far.
    shares: Array  #: (n_clusters,) each cluster's share of the training rows.

    @classmethod
    def of(cls, model: Model, clusters: Array, placed: Any, weights: Array) -> Self:
        """Build it from each component's cluster and the result of
        `Membership.placed`.
        """
        found, half_deviance = placed
        gaussian = gammaincinv(model.schema.is_modelled.sum() / 2, _FAR)
        nearest = quantile(half_deviance, weights, _NEAREST)
        reach = max(gaussian, _FARTHER * nearest)
        labels = np.append(clusters, NOISE)[found]
        shares = np.bincount(clusters, model.weights)
        return cls(found, labels, half_deviance, reach, shares)

    def is_far(self, other: "Placed") -> Array:
        """Mark the rows that are far from this model, but not so from the `other`."""
        bound = np.maximum(self.reach, _FARTHER * other.half_deviance)
        return self.half_deviance > bound


class Flows(NamedTuple):
    """The overlap of two models' clusters, and which of them are related."""

    table: Array  #: (n_old, n_new) weights of rows.
    linked: Array  #: Marks the pairs that share half of the rows of the smaller.

    @classmethod
    def between(cls, old: Placed, new: Placed, weights: Array) -> Self:
        """Link clusters only by rows that are near both.

        A model gives every row some cluster. So the rows of a group that has just
        appeared would otherwise look like a part of the nearest old cluster.
        """
        sizes = len(old.shares), len(new.shares)
        table = overlap(old.labels, new.labels, weights, *sizes)
        far = weights * (old.is_far(new) | new.is_far(old))
        is_near = overlap(old.labels, new.labels, far, *sizes) < _MOST_FAR * table
        least = (_EXPECTED * table.sum() * each.shares for each in (old, new))
        return cls(table, links(table * is_near, *least))

    @property
    def pairs(self) -> Pairs:
        """Each old cluster that goes on, and the new cluster that takes its id."""
        return match(self.table, self.linked)
