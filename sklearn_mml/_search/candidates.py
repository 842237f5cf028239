"""Score candidate moves in batches, and remember them while they stay true."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._families.base import concatenate
from .._mixture.local import LocalEM
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .._typing import Array
from . import moves
from .moves import Batch, Move
from .problem import Problem

# A batch holds about this many owned rows, or fewer if they are costly. Small
# candidates share their array operations, and large ones go to separate workers.
_BATCH_ROWS, _BATCH_WORK, _BATCH_SIZE = 8192, 2e6, 64
# Local iterations: the most for each kind of move, and those run from every start.
_MAX_ITER = {"split": 30, "merge": 3, "delete": 8}
_QUICK_ITER, _HEATS = 6, 5
# A component is as it was while its rows would lose less than this many nats.
_UNCHANGED = 2.0


class Scorer:
    """Scores moves on one fit."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        self.ownership = Ownership(problem.family, fit.mixture)

    def splits(self, parents: Array, *, quick: bool = False) -> list[Move]:
        """Split from every cut or, if `quick`, from the widest under a weak prior.

        While components still hold several groups each, the prior that they share
        describes none of those groups.
        """
        em = self._local_em("split", 1, 2)
        if quick:
            shared = self.problem.family.loosen(em.shared)
            em = replace(em, shared=shared, max_iter=_QUICK_ITER)
        else:
            em = replace(em, heats=_HEATS)
        batches = [
            Batch("split", group, self.ownership, em, thorough=not quick)
            for group in self._groups(parents[:, None])
        ]
        return self._run(batches, passes=8 if quick else 50)

    def removals(self, name: str, parents: Array) -> list[Move]:
        """Merge or delete."""
        em = self._local_em(name, parents.shape[1], parents.shape[1] - 1)
        family = self.problem.family
        batches = [
            Batch(
                name,
                group,
                self.ownership,
                em,
                moves.removal_start(family, self.fit, name, group),
            )
            for group in self._groups(parents)
        ]
        return self._run(batches, passes=3 * em.n_children)

    def _local_em(self, name: str, n_parents: int, n_children: int) -> LocalEM:
        problem, mixture = self.problem, self.fit.mixture
        overhead, k = problem.criterion.overhead, len(mixture)
        return LocalEM(
            problem.family,
            mixture,
            mixture.shared,
            n_children,
            bar=overhead(k + n_children - n_parents) - overhead(k),
            max_iter=_MAX_ITER[name],
            deadline=problem.settings.deadline,
        )

    def _sizes(self, parents: Array) -> Array:
        shares, _ = self.ownership.memberships(self.problem.rows, self.problem.workers.map)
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
        work = passes * n_rows * (problem.family.row_work + 50)
        results = problem.workers.run(batches, problem.rows, work)
        return [move for result in results for move in result]


class Memory:
    """The moves scored so far, each kept until one of its parents changes."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.scorer = problem, Scorer(problem, fit)
        self._seen, self._counts = fit.mixture.components, fit.statistics.count
        self._moves: dict[tuple[str, tuple[int, ...]], Move] = {}
        self._refuted: set[tuple[str, tuple[int, ...]]] = set()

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

        old, refuted, self._moves, self._refuted = self._moves, self._refuted, {}, set()
        for key, move in old.items():
            if all(parent in renamed for parent in move.parents):
                move = replace(move, parents=tuple(renamed[p] for p in move.parents))
                self._moves[_key(move.name, move.parents)] = move
                if key in refuted:
                    self.refute(move)
        # An unchanged component is compared with its old self, so drift adds up.
        source = np.where(same, match, len(self._counts) + new)
        self._seen = concatenate([self._seen, now])[source]
        self._counts = np.concatenate([self._counts, counts])[source]
        self.scorer = Scorer(self.problem, fit)

    def refute(self, move: Move) -> None:
        """Note that EM over all components did not bear a move out."""
        self._refuted.add(_key(move.name, move.parents))

    def is_open(self, move: Move) -> bool:
        return _key(move.name, move.parents) not in self._refuted

    def moves(self, *names: str) -> list[Move]:
        """All moves of some kinds, scoring those that are not yet known."""
        fit, found = self.scorer.fit, []
        for name in names:
            if name == "split":
                parents = np.arange(len(fit))[:, None]
            elif len(fit) == 1:
                continue
            else:
                neighbours = moves.nearest(self.problem.family, fit.mixture)
                merging = name == "merge"
                parents = (moves.merge_parents if merging else moves.delete_parents)(neighbours)
            keys = [_key(name, tuple(group)) for group in parents.tolist()]
            fresh = parents[[key not in self._moves for key in keys]]
            scorer = self.scorer
            scored = scorer.splits(fresh[:, 0]) if name == "split" else scorer.removals(name, fresh)
            self._moves.update({_key(name, move.parents): move for move in scored})
            found += [self._moves[key] for key in keys]
        return found


def _key(name: str, parents: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    """The order of the parents matters only for the one that is deleted."""
    first = int(name == "delete")
    return name, (*parents[:first], *sorted(parents[first:]))
