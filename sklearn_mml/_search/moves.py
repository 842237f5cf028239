"""The moves: split, merge and delete, each scored on the rows that it affects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.rows import Rows
from .._em.expectation import Members
from .._em.family import AnyFamily, Statistics, concatenate, spans
from .._em.local import LocalEM, ResidentStep
from .._em.message import Fit, Mixture
from .._utils import Array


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
        return len(self.children.count) - len(self.parents)

    @property
    def is_even(self) -> bool:
        """Whether every child has at least a tenth of the rows."""
        return bool(self.children.count.min() > self.children.count.sum() / 10)


def as_moves(
    name: str, parents: Array, gains: Array, children: list[Statistics]
) -> list[Move]:
    """Pair the results of local EM with their (n_moves, n_parents) parents."""
    results = zip(parents.tolist(), children, gains.tolist())
    return [Move(name, tuple(group), new, gain) for group, new, gain in results]


def apply(statistics: Statistics, moves: Sequence[Move]) -> Statistics:
    """Make moves that have no parent in common."""
    untouched = np.ones(len(statistics), dtype=bool)
    untouched[[parent for move in moves for parent in move.parents]] = False
    return concatenate([statistics[untouched], *(move.children for move in moves)])


def disjoint(ranked: Iterable[Move]) -> list[Move]:
    """Take each move that has no parent in common with one taken before."""
    chosen, taken = [], set[int]()
    for move in ranked:
        if taken.isdisjoint(move.parents):
            chosen.append(move)
            taken.update(move.parents)
    return chosen


def nearest(family: AnyFamily, mixture: Mixture) -> Array:
    """For each component, the K - 1 others in order of its KL divergence from them."""
    divergences = family.kl(mixture.components, mixture.components)
    np.fill_diagonal(divergences, np.inf)
    return np.argsort(divergences, axis=1, kind="stable")[:, :-1]


def merge_parents(neighbours: Array) -> Array:
    """The (n_pairs, 2) distinct pairs of a component and its nearest."""
    partners = enumerate(neighbours[:, :1].ravel().tolist())
    pairs = sorted({(min(pair), max(pair)) for pair in partners})
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)


def pooled(fit: Fit, pairs: Array) -> Statistics:
    """The statistics of the merged pairs."""
    return fit.statistics[pairs[:, 0]].pool(fit.statistics[pairs[:, 1]])


def cut(
    family: AnyFamily, mixture: Mixture, parents: Array, parts: list[Rows], even: bool
) -> Statistics | None:
    """The statistics of both children of each cut of each parent, or None without cuts.

    `parts` has the weighted rows of each parent.
    """
    masks = {
        i: family.cuts(part, mixture.components[j : j + 1], mixture.shared, even=even)
        for i, (j, part) in enumerate(zip(parents, parts))
        if len(part) > 1
    }
    if not (n_cuts := max(map(len, masks.values()), default=0)):
        return None
    where, weights = spans(parts), np.concatenate([part.weights for part in parts])
    sides = np.zeros((n_cuts, 1, len(weights)), dtype=bool)
    for i, each in masks.items():
        sides[:, 0, where[i]] = each
    resp = (sides == [[False], [True]]).reshape(2 * n_cuts, -1) * weights
    guides = mixture.components[parents.repeat(len(resp))]
    return family.e_step(parts, guides).statistics(resp)


@dataclass(frozen=True)
class Removals:
    """Merges or deletions, as a task that a worker runs on the rows."""

    name: str
    em: LocalEM
    parents: Array  #: (n_moves, n_parents)
    members: Members
    start: Statistics

    def __call__(self, rows: Rows) -> list[Move]:
        step = ResidentStep(self.em.family, self.members.parts(rows), self.members)
        found = self.em.run(step, self.parents, self.start)
        return as_moves(self.name, self.parents, *found)


@dataclass(frozen=True)
class Splits:
    """Splits, as a task that a worker runs on the rows.

    A strong prior hides children that are unlike the components so far, and a weak one
    overcharges those that are like them. So the children form under a weak prior, and
    an even split that does not pay is tried again under the mixture's own prior.
    """

    even: bool
    em: LocalEM
    parents: Array  #: (n_moves, 1)
    members: Members

    def __call__(self, rows: Rows) -> list[Move]:
        em, parents, members = self.em, self.parents, self.members
        em.checkpoint()
        family, parts = em.family, members.parts(rows)
        weighted = members.weighted(parts)
        start = cut(family, em.mixture, parents[:, 0], weighted, self.even)
        if start is None:
            return []
        step, loose = ResidentStep(family, parts, members), em.shared.loosened()
        gains, children = replace(em, shared=loose).run(step, parents, start)
        again = np.flatnonzero(np.isfinite(gains) & (gains < em.needed))
        if self.even and loose is not em.shared and len(again):
            start = concatenate([children[i] for i in again])
            found = em.run(lambda at, *a: step(again[at], *a), parents[again], start)
            for i, gain, own in zip(again, *found):
                if gain > gains[i]:
                    gains[i], children[i] = gain, own
        return as_moves("split", parents, gains, children)
