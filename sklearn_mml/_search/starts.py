"""Statistics to start EM from, made by dividing the components of a mixture."""

from __future__ import annotations

import numpy as np

from .._data.rows import Rows
from .._families import cuts
from .._families.base import AnyFamily, Shared, Statistics, concatenate
from .._mixture.mixture import Mixture
from .._mixture.ownership import Ownership
from .._typing import Array
from .moves import members


def subdivide(
    family: AnyFamily, rows: Rows, ownership: Ownership, n_pieces: int, shared: Shared
) -> tuple[Statistics, Array]:
    """Cut the components into compact pieces, and list each piece's parent.

    About `n_pieces` are shared out by scatter, but every component is cut.
    `shared` sets the units in which scatter is measured.
    """
    mixture = ownership.mixture
    owned = ownership.owned(rows, np.arange(len(mixture))[:, None])
    parts = {
        j: part for j, part in enumerate(members(owned.parts(rows), owned)) if len(part)
    }
    points = {
        j: family.embed(part, mixture.components[[j]], shared)
        for j, part in parts.items()
    }
    scatter = np.array(
        [cuts.scatter(points[j], part.weights) for j, part in parts.items()]
    )
    quotas = np.maximum(np.floor(n_pieces * scatter / (scatter.sum() or 1) + 0.4), 2)
    pieces, parents = [], []
    for (j, part), quota in zip(parts.items(), quotas):
        labels = cuts.subdivide(points[j], part.weights, int(quota))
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
