"""Statistics to start EM from, made by dividing the components of a mixture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._families import cuts
from .._families.base import AnyFamily, Shared, Statistics, concatenate
from .._mixture.mixture import Mixture
from .._mixture.ownership import Ownership
from .._typing import Array, Matrix
from .moves import members


class Cloud(NamedTuple):
    """The rows of one component."""

    component: int
    rows: Rows  #: Weighted by their memberships.
    points: Matrix  #: The same, in the space where they are to be cut.
    share: Array  #: The memberships.


def clouds(
    family: AnyFamily, rows: Rows, ownership: Ownership, shared: Shared
) -> list[Cloud]:
    """Those of the components that have rows, in the units that `shared` sets."""
    components = ownership.mixture.components
    owned = ownership.owned(rows, np.arange(len(components))[:, None])
    shares = np.split(owned.share, owned.bounds[1:-1])
    return [
        Cloud(j, part, family.embed(part, components[[j]], shared), shares[j])
        for j, part in enumerate(members(owned.parts(rows), owned))
        if len(part)
    ]


def subdivide(
    family: AnyFamily, mixture: Mixture, whole: list[Cloud], n_pieces: int
) -> tuple[Statistics, Array]:
    """Cut the components into compact pieces, and list each piece's parent.

    About `n_pieces` are shared out by scatter, but every component is cut.
    """
    scatter = np.array([cuts.scatter(c.points, c.rows.weights) for c in whole])
    quotas = np.maximum(np.floor(n_pieces * scatter / (scatter.sum() or 1) + 0.4), 2)
    pieces, parents = [], []
    for (j, part, points, _), quota in zip(whole, quotas):
        labels = cuts.subdivide(points, part.weights, int(quota))
        pieces += [
            part.take(np.flatnonzero(labels == i)) for i in range(labels.max() + 1)
        ]
        parents += [j] * (labels.max() + 1)
    weights = np.concatenate([piece.weights for piece in pieces])
    expectation = family.expect(pieces, mixture.components[parents])
    return expectation.statistics(weights[None]), np.array(parents)


def with_twin(
    family: AnyFamily, rows: Rows, mixture: Mixture, statistics: Statistics
) -> Statistics:
    """Halve the largest component into two equal ones: the split that cannot fail."""
    largest = int(statistics.count.argmax())
    owned = Ownership(family, mixture).owned(rows, np.array([[largest]]))
    parts = members(owned.parts(rows), owned)
    expectation = family.expect(parts, mixture.components[[largest, largest]])
    twins = expectation.statistics(np.tile(parts[0].weights / 2, (2, 1)))
    return concatenate([statistics[np.arange(len(mixture)) != largest], twins])
