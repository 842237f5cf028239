"""Statistics to start EM from, made by dividing the components of a mixture."""

from __future__ import annotations

import numpy as np

from .._data.rows import Rows
from .._families import cuts
from .._families.base import AnyFamily, Statistics, concatenate
from .._mixture.mixture import Mixture
from .._mixture.ownership import Ownership
from .moves import members


def subdivide(
    family: AnyFamily, rows: Rows, ownership: Ownership, n_parts: int
) -> Statistics:
    """Cut every component into at most `n_parts` compact ones."""
    mixture = ownership.mixture
    owned = ownership.owned(rows, np.arange(len(mixture))[:, None])
    pieces, parents = [], []
    for j, part in enumerate(members(owned.parts(rows), owned)):
        if len(part):
            points = family.embed(part, mixture.components[[j]], mixture.shared)
            labels = cuts.subdivide(points, part.weights, n_parts)
            pieces += [part.take(np.flatnonzero(labels == i)) for i in range(labels.max() + 1)]
            parents += [j] * (labels.max() + 1)
    weights = np.concatenate([piece.weights for piece in pieces])
    return family.expect(pieces, mixture.components[parents]).statistics(weights[None])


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
