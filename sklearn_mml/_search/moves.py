"""The moves: split, merge and delete, each scored on the rows that it affects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.rows import Rows
from .._families import cuts
from .._families.base import AnyFamily, Components, Statistics, concatenate, spans
from .._mixture.local import LocalEM, Neighbourhoods
from .._mixture.mixture import Fit, Mixture
from .._mixture.ownership import Owned, Ownership
from .._typing import Array

# The components that are refitted when a neighbour is deleted.
_HEIRS = 3
# No refit makes up a merge's loss of this many times the cost of a component.
_HOPELESS = 3.0


@dataclass(frozen=True, eq=False)
class Move:
    """A replacement of some components by others."""

    name: str
    parents: tuple[int, ...]
    children: Statistics
    #: Nats saved, apart from the terms that depend only on the number of components.
    gain: float

    @property
    def growth(self) -> int:
        return len(self.children) - len(self.parents)

    @property
    def is_even(self) -> bool:
        """Whether every child has at least a tenth of the rows."""
        return bool(self.children.count.min() > self.children.count.sum() / 10)


def apply(statistics: Statistics, moves: Sequence[Move]) -> Statistics:
    """Make moves that have no parent in common."""
    untouched = np.ones(len(statistics), dtype=bool)
    untouched[[parent for move in moves for parent in move.parents]] = False
    return concatenate([statistics[untouched], *(move.children for move in moves)])


def nearest(family: AnyFamily, mixture: Mixture) -> Array:
    """For each component, the others in order of its KL divergence from them."""
    divergences = family.divergence(mixture.components, mixture.components)
    np.fill_diagonal(divergences, np.inf)
    return np.argsort(divergences, axis=1, kind="stable")[:, :-1]


def merge_parents(neighbours: Array, n_partners: int = 1) -> Array:
    """The distinct pairs of a component and one of its nearest."""
    partners = neighbours[:, :n_partners]
    own = np.arange(len(partners)).repeat(partners.shape[1])
    pairs = np.sort(np.column_stack([own, partners.ravel()]), axis=1)
    return np.array(sorted(set(map(tuple, pairs.tolist()))), dtype=np.intp).reshape(
        -1, 2
    )


def delete_parents(neighbours: Array) -> Array:
    """Each component, followed by its heirs."""
    return np.column_stack([np.arange(len(neighbours)), neighbours[:, :_HEIRS]])


def removal_start(family: AnyFamily, fit: Fit, name: str, parents: Array) -> Statistics:
    """Where the children of merges or deletions start."""
    statistics = fit.statistics
    if name == "merge":
        return family.pool(statistics[parents[:, 0]], statistics[parents[:, 1]])
    return statistics[parents[:, 1:].ravel()]


def hard_lengths(
    family: AnyFamily, statistics: Statistics, components: Components, weights: Array
) -> Array:
    """The length of each component and its rows, if memberships are certain."""
    labels = (statistics.count + 0.5) * np.log(weights)
    return components.cost - family.log_likelihood(statistics, components) - labels


def screen_merges(
    family: AnyFamily, fit: Fit, pairs: Array
) -> tuple[list[Move], Array]:
    """Score the hopeless merges from statistics alone, and return the other pairs.

    That treats memberships as certain. Doubt between the two only adds to the loss.
    """
    mixture, pooled = fit.mixture, removal_start(family, fit, "merge", pairs)
    before = hard_lengths(family, fit.statistics, mixture.components, mixture.weights)
    weights = mixture.weights[pairs].sum(axis=1)
    # The merged component may be unlike the others.
    merged = family.estimate(pooled, family.loosen(mixture.shared))
    gains = before[pairs].sum(axis=1) - hard_lengths(family, pooled, merged, weights)
    hopeless = gains < -_HOPELESS * fit.stake
    children = [pooled[[i]] for i in np.flatnonzero(hopeless)]
    found = as_moves("merge", pairs[hopeless], gains[hopeless], children)
    return found, pairs[~hopeless]


def members(parts: list[Rows], owned: Owned) -> list[Rows]:
    """Weight each part by its membership."""
    shares = np.split(owned.share, owned.bounds[1:-1])
    return [part.weighted(part.weights * share) for part, share in zip(parts, shares)]


def divide(
    family: AnyFamily,
    mixture: Mixture,
    parents: Array,
    parts: list[Rows],
    thorough: bool,
) -> list[Statistics]:
    """Cut each parent's weighted rows in two: by each group of cuts, or the widest."""
    masks = {}
    for i, (parent, part) in enumerate(zip(parents, parts)):
        component = mixture.components[[parent]]
        if len(part) < 2:
            continue
        if thorough:
            masks[i] = family.cuts(part, component, mixture.shared)
        else:
            scores = cuts.widest_scores(
                family.embed(part, component, mixture.shared), part.weights
            )
            masks[i] = [[cuts.best_threshold(scores, part.weights)]]
    where, starts = spans(parts), []
    weights = np.concatenate([part.weights for part in parts])
    for group, example in enumerate(next(iter(masks.values()), [])):
        sides = np.zeros((len(example), 1, len(weights)), dtype=bool)
        for i, each in masks.items():
            sides[:, 0, where[i]] = each[group]
        memberships = (sides == [[False], [True]]).reshape(2 * len(sides), -1) * weights
        guides = mixture.components[parents.repeat(len(memberships))]
        starts.append(family.expect(parts, guides).statistics(memberships))
    return starts


@dataclass(frozen=True)
class Batch:
    """Candidates of one kind, as a task that a worker runs on the rows."""

    name: str
    parents: Array
    ownership: Ownership
    #: The runs of local EM to make from each group of starts.
    plan: Sequence[Sequence[LocalEM]]
    #: Where the children start. Splits find their own.
    start: Statistics | None = None

    def __call__(self, rows: Rows) -> list[Move]:
        family, mixture = self.ownership.family, self.ownership.mixture
        owned = self.ownership.owned(rows, self.parents)
        step = Neighbourhoods(family, rows, owned)
        if self.start is None:
            parts, thorough = members(step.parts, owned), len(self.plan) > 1
            starts = divide(family, mixture, self.parents[:, 0], parts, thorough)
        else:
            starts = [self.start]
        return [
            move
            for start, ems in zip(starts, self.plan)
            for em in ems
            for move in as_moves(
                self.name, self.parents, *em.run(step, self.parents, start)
            )
        ]


def as_moves(
    name: str, parents: Array, gains: Array, children: list[Statistics]
) -> list[Move]:
    """Pair the results of local EM with their parents."""
    results = zip(parents.tolist(), children, gains.tolist())
    return [Move(name, tuple(group), new, gain) for group, new, gain in results]
