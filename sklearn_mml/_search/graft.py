"""Take the good parts of a mixture that is worse as a whole."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .moves import Move
from .problem import Problem
from .trials import adopt_each

# Two components are of one region if they share this much of the smaller one's rows.
_LINKED = 0.25


def _regions(
    problem: Problem, fit: Fit, ownership: Ownership, other: Fit
) -> Iterator[Move]:
    """The sets of components whose rows the other mixture divides differently."""
    rows, k = problem.rows, len(fit)
    ours, _ = ownership.memberships(rows)
    theirs, _ = Ownership(problem.family, other.mixture).memberships(rows)
    common = (ours.multiply(rows.weights) @ theirs.T).toarray()
    smaller = np.minimum.outer(fit.statistics.count, other.statistics.count)
    links = sparse.csr_array(common > _LINKED * smaller)
    n_regions, region = connected_components(
        sparse.bmat([[None, links], [links.T, None]])
    )
    for i in range(n_regions):
        parents, children = np.flatnonzero(region[:k] == i), region[k:] == i
        if len(parents) < k and len(parents) * children.sum() > 1:
            yield Move("over-split", tuple(parents), other.statistics[children], 0.0)


def graft(problem: Problem, fit: Fit, ownership: Ownership, other: Fit) -> Fit | None:
    """Adopt each region of `other` that shortens the message."""
    return adopt_each(problem, fit, _regions(problem, fit, ownership, other))
