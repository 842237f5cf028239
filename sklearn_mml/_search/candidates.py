"""Score candidate moves in batches, and remember them while they stay true."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._families.base import concatenate
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .._typing import Array
from . import moves
from .moves import Batch, Move
from .problem import OVERHEAD_WORK, Problem

# A batch holds about this many owned rows, or fewer if they are costly. Small
# candidates share their array operations, and large ones go to separate workers.
_BATCH_ROWS, _BATCH_WORK, _BATCH_SIZE = 24_000, 6e5, 128
# The most local iterations for each kind of move.
_MAX_ITER = {"split": 30, "merge": 2, "delete": 8}
_QUICK_ITER, _BRISK_ITER = 3, 14
# The iterations run from every cut. With many rows the best shows at once.
_HEATS_RUGGED, _HEATS, _HEATS_LARGE, _LARGE_WORK = 10, 3, 2, 2e6
# A component is as it was while its rows would lose less than this many nats.
_UNCHANGED = 2.0
# Refitting its heirs does not make up a deletion's loss of this many times the
# component's cost. A row's membership counts up to the second figure.
_RECOVERABLE, _SOLE_OWNER = 4.0, 0.999


class Scorer:
    """Scores moves on one fit."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        self.ownership = Ownership(problem.family, fit.mixture)
        self._is_rugged = problem.is_rugged(len(fit))

    @cached_property
    def neighbours(self) -> Array:
        return moves.nearest(self.problem.family, self.fit.mixture)

    @cached_property
    def dispensable(self) -> Array:
        """Mark the components whose deletion, before any refit, is not hopeless."""
        rows, fit = self.problem.rows, self.fit
        shares, _ = self.ownership.memberships(rows, self.problem.workers.map)
        losses = shares.copy()
        losses.data = -np.log1p(-np.minimum(shares.data, _SOLE_OWNER)) - shares.data
        stakes = (
            fit.mixture.components.cost + np.log(self.problem.criterion.total + 1) / 2
        )
        return losses @ rows.weights < _RECOVERABLE * np.maximum(stakes, stakes.mean())

    def splits(self, parents: Array, *, quick: bool = False) -> list[Move]:
        """Split from every cut or, if `quick`, from the widest only.

        A strong prior hides children that are unlike the components so far, and a
        weak one overcharges those that are like them. So both are tried.
        """
        counts = self.fit.statistics.count[parents]
        parents = parents[counts > self.problem.family.halting_membership]
        em = self.problem.local_em(self.fit, 1, 2, _MAX_ITER["split"])
        if quick:
            em = replace(em, max_iter=_QUICK_ITER)
        else:
            # With many components, near misses finish the splits that are slow to pay.
            brisk = len(self.fit) > 4 and not self._is_rugged
            max_iter = _BRISK_ITER if brisk else em.max_iter
            em = replace(em, heats=self._heats(), max_iter=max_iter)
        loose = replace(em, shared=self.problem.family.loosen(em.shared))
        if quick:
            plan = [[loose]]
        elif loose.shared is not em.shared and (len(self.fit) <= 2 or self._is_rugged):
            plan = [[em, loose], [em, loose]]
        else:  # Halves are usually like the others, and a core or a bump is not.
            plan = [[em], [loose]]
        batches = [
            Batch("split", group, self.ownership, plan)
            for group in self._groups(parents[:, None])
        ]
        return self._run(batches, passes=8 if quick else 40)

    def removals(self, name: str, parents: Array) -> list[Move]:
        """Merge or delete."""
        if not len(parents):
            return []
        family, size = self.problem.family, parents.shape[1]
        hopeless: list[Move] = []
        if name == "merge":
            hopeless, parents = moves.screen_merges(family, self.fit, parents)
        em = self.problem.local_em(self.fit, size, size - 1, _MAX_ITER[name])
        batches = [
            Batch(
                name,
                group,
                self.ownership,
                [[em]],
                moves.removal_start(family, self.fit, name, group),
            )
            for group in self._groups(parents)
        ]
        return hopeless + self._run(batches, passes=3 * em.n_children)

    def _heats(self) -> int:
        if self._is_rugged:
            return _HEATS_RUGGED
        return (
            _HEATS_LARGE if self.problem.work(len(self.fit)) > _LARGE_WORK else _HEATS
        )

    def _sizes(self, parents: Array) -> Array:
        shares, _ = self.ownership.memberships(
            self.problem.rows, self.problem.workers.map
        )
        return np.diff(shares.indptr)[parents].sum(axis=1)

    def _groups(self, parents: Array) -> list[Array]:
        if not len(parents):
            return []
        family = self.problem.family
        room = min(_BATCH_ROWS, _BATCH_WORK / family.row_work)
        # The parameters of a candidate can take more room than its rows.
        loads = np.maximum(self._sizes(parents), family.n_parameters(1) * room / 2e5)
        loads = np.cumsum(np.maximum(loads, room / _BATCH_SIZE))
        batch = np.floor(loads * np.ceil(loads[-1] / room) / (loads[-1] + 1))
        return np.split(parents, np.flatnonzero(np.diff(batch)) + 1)

    def _run(self, batches: list[Batch], passes: int) -> list[Move]:
        problem = self.problem
        n_rows = sum(self._sizes(batch.parents).sum() for batch in batches)
        work = passes * n_rows * (problem.family.row_work + OVERHEAD_WORK)
        results = problem.workers.run(batches, problem.rows, work)
        return [move for result in results for move in result]


class Memory:
    """The moves scored so far, each kept until one of its parents changes."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.scorer = problem, Scorer(problem, fit)
        self._seen, self._counts = fit.mixture.components, fit.statistics.count
        self._moves: dict[tuple[str, tuple[int, ...]], list[Move]] = {}
        #: The moves that EM over all components did not bear out.
        self.refuted: set[Move] = set()

    def follow(self, fit: Fit) -> None:
        """Carry the moves over to a new fit."""
        if fit is self.scorer.fit:
            return
        now, counts = fit.mixture.components, fit.statistics.count
        drift = counts[:, None] * self.problem.family.divergence(now, self._seen)
        drift += (np.sqrt(counts)[:, None] - np.sqrt(self._counts)) ** 2 * 2
        match, new = drift.argmin(axis=1), np.arange(len(fit))
        same = (drift[new, match] < _UNCHANGED) & (drift.argmin(axis=0)[match] == new)
        renamed = dict(zip(match[same].tolist(), new[same].tolist()))

        old, refuted, self._moves, self.refuted = self._moves, self.refuted, {}, set()
        for move in itertools.chain.from_iterable(old.values()):
            if all(parent in renamed for parent in move.parents):
                carried = replace(move, parents=tuple(renamed[p] for p in move.parents))
                self._store(carried)
                if move in refuted:
                    self.refuted.add(carried)
        # An unchanged component is compared with its old self, so drift adds up.
        source = np.where(same, match, len(self._counts) + new)
        self._seen = concatenate([self._seen, now])[source]
        self._counts = np.concatenate([self._counts, counts])[source]
        self.scorer = Scorer(self.problem, fit)

    def _store(self, move: Move) -> None:
        self._moves.setdefault(_key(move.name, move.parents), []).append(move)

    def _parents(self, name: str) -> Array:
        mixture = self.scorer.fit.mixture
        if name == "split":
            return np.arange(len(mixture))[:, None]
        if len(mixture) == 1:
            return np.empty((0, 2), dtype=np.intp)
        if name == "merge":
            return moves.merge_parents(self.scorer.neighbours)
        return moves.delete_parents(self.scorer.neighbours)[self.scorer.dispensable]

    def moves(self, *names: str) -> list[Move]:
        """All moves of some kinds, scoring those that are not yet known."""
        found = []
        for name in names:
            parents, scorer = self._parents(name), self.scorer
            keys = [_key(name, tuple(group)) for group in parents.tolist()]
            fresh = parents[
                np.array([key not in self._moves for key in keys], dtype=bool)
            ]
            scored = (
                scorer.splits(fresh[:, 0])
                if name == "split"
                else scorer.removals(name, fresh)
            )
            for move in scored:
                self._store(move)
            found += [move for key in keys for move in self._moves.get(key, [])]
        return found

    def open_moves(self, *names: str) -> list[Move]:
        """The same, without the refuted ones."""
        return [move for move in self.moves(*names) if move not in self.refuted]


def _key(name: str, parents: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    """The order of the parents matters only for the one that is deleted."""
    first = int(name == "delete")
    return name, (*parents[:first], *sorted(parents[first:]))
