"""EM with the MML updates, accelerated by extrapolation."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.dataset import Dataset
from .._families.base import Shared, Statistics
from .._typing import Array
from .expectation import expect
from .mixture import Criterion, Fit, Mixture

# A run is given up if this many more cycles or plain steps like the last would
# miss its target.
_HORIZON, _STEP_HORIZON = 8, 60
# Cycles in a row without real progress that end a tight run. On a plateau, one can
# gain little although the next gains much.
_CALM_CYCLES = 2
# A plain step this much smaller than the tolerance needs no cycle to confirm it.
_AT_REST = 1e-4
# In a rough run, which is short and takes short strides, this much smaller will do.
_ROUGHLY_AT_REST = 0.05
# Nor does one within the tolerance, if all components are this many nats apart: only
# those that overlap make EM slow.
_APART = 5.0
# The rounding error of a length, in nats per row.
_ROUNDING = 1e-14
# Choosing among the shared forms costs more than an E-step on few rows.
_CYCLES_PER_CHOICE = 2
# A tight run first tries to go this many times as far as its last cycle did.
_MOMENTUM = 3.0


@dataclass(frozen=True)
class EM:
    """Runs EM on one data set, and keeps the shortest iterate."""

    criterion: Criterion
    data: Dataset
    #: A run has converged when a cycle changes the length by fewer nats per row and
    #: pair of components than `tol`. A rough run ends at `slack` nats, unconverged.
    tol: float
    slack: float
    max_iter: int
    #: Components that run out of rows are dropped, down to this many.
    floor: int = 1
    deadline: float = np.inf

    def score(self, mixture: Mixture) -> Fit:
        """The E-step."""
        statistics, log_likelihood = expect(self.criterion.family, self.data, mixture)
        return Fit(mixture, self.criterion.terms(mixture, log_likelihood), statistics)

    def step(self, statistics: Statistics, like: Shared | None = None) -> Fit:
        """An M-step and an E-step."""
        shared = self.criterion.family.estimate_shared(statistics, like)
        return self.score(self.criterion.estimate(statistics, shared))

    def is_sound(self, statistics: Statistics) -> bool:
        """Whether every component has enough rows."""
        enough = self.criterion.family.min_membership
        return len(statistics) == 1 or statistics.count.min() >= enough

    def fed(self, statistics: Statistics) -> Array:
        """The components that have enough rows, and any more that are required."""
        n_fed = np.sum(statistics.count >= self.criterion.family.min_membership)
        largest = np.argsort(-statistics.count, kind="stable")
        return np.sort(largest[: max(n_fed, self.floor)])

    def without_starved(self, statistics: Statistics) -> Statistics:
        """Drop the components that have too few rows, as far as that is allowed."""
        sound = self.is_sound(statistics)
        return statistics if sound else statistics[self.fed(statistics)]

    def run(
        self,
        start: Statistics | Fit,
        *,
        like: Shared | None = None,
        target: float = np.inf,
    ) -> Fit:
        """Iterate from some statistics, or resume from a fit.

        `like` fixes the discrete choices among the shared parameters. The run stops
        early once it has no prospect of getting below the length `target`.
        """
        if isinstance(start, Fit) and start.converged:
            return start
        run = _Run(self, like, start, target)
        fit = start if isinstance(start, Fit) else run.step(start, like)
        before, calm, gain, converged = None, 0, np.inf, False
        while not converged and (run.n_iter == 0 or run.may_go_on()):
            record, last_gain = run.best, gain
            coasted = run.coast(before, fit) if before else None
            new = coasted or run.cycle(fit)
            before = None if self.slack or len(new) != len(fit) else fit
            # EM's fixed point is not quite the shortest message, so the length can
            # drift upwards. Only a new best is progress.
            gain = record.length - run.best.length
            if len(new) != len(fit) or not run.judged:
                gain = np.inf
            calm = calm + 1 if gain <= run.tolerance else 0
            gathering_pace = coasted is not None and gain > last_gain
            settled = calm >= (1 if self.slack else _CALM_CYCLES) and not gathering_pace
            converged = settled or run.at_rest or run.starved
            pace = max(gain, fit.length - new.length)
            if run.hopeless or run.best.length - _HORIZON * pace > target:
                break
            fit = new
        return replace(
            run.best, n_iter=run.n_iter, converged=converged and not self.slack
        )


class _Run:
    """The state of one run of EM."""

    best: Fit

    def __init__(
        self, em: EM, like: Shared | None, start: Statistics | Fit, target: float
    ) -> None:
        self.em, self.like, self._target = em, like, target
        n_pairs = max(len(start) * (len(start) - 1) / 2, 1)
        self.tolerance = max(em.tol * em.criterion.total * n_pairs, em.slack)
        self.n_iter = 0
        #: Whether the last cycle was whole, so that its gain means something.
        self.judged = False
        self.at_rest = self.starved = self.hopeless = False
        rest = _ROUGHLY_AT_REST if em.slack else _AT_REST
        self._rest = max(rest * self.tolerance, _ROUNDING * em.criterion.total)
        self._n_cycles, self._longest_stride = int(not isinstance(start, Fit)), 4.0
        self._rank = (True, np.inf)
        if isinstance(start, Fit):
            self._offer(start, em.is_sound(start.statistics))

    def may_go_on(self, n_steps: int = 1) -> bool:
        in_time = time.time() < self.em.deadline
        return (
            in_time and self.n_iter + n_steps <= self.em.max_iter and not self.starved
        )

    def _offer(self, fit: Fit, sound: bool) -> None:
        if (not sound, fit.length) <= self._rank:
            self.best, self._rank = fit, (not sound, fit.length)
        # No component may be dropped, so the last mixture that fed them all stands.
        self.starved = not sound and not self._rank[0]
        least = self.em.criterion.family.halting_membership
        self.starved |= len(fit) > 1 and bool(fit.statistics.count.min() < least)

    def step(self, statistics: Statistics, like: Shared | None) -> Fit:
        statistics = self.em.without_starved(statistics)
        fit = self.em.step(statistics, like)
        self.n_iter += 1
        self._offer(fit, self.em.is_sound(statistics))
        return fit

    def _is_at_rest(self, before: Fit, after: Fit) -> bool:
        gain = before.length - after.length
        if abs(gain) <= self._rest:
            return True
        if gain > self.tolerance or self.em.slack:
            return False
        components = after.mixture.components
        divergences = self.em.criterion.family.divergence(components, components)
        return bool(np.all(divergences[~np.eye(len(after), dtype=bool)] > _APART))

    def cycle(self, fit: Fit) -> Fit:
        """Take two plain steps, a long one along their path, and another plain one."""
        self.judged, choose = False, self._n_cycles % _CYCLES_PER_CHOICE == 0
        self._n_cycles += 1
        first = self.step(
            fit.statistics, self.like or (None if choose else fit.mixture.shared)
        )
        self.at_rest = self._is_at_rest(fit, first) and len(first) == len(fit)
        if self.at_rest or len(first) != len(fit) or not self.may_go_on(3):
            return first
        self.hopeless = (
            first.length - _STEP_HORIZON * abs(fit.length - first.length) > self._target
        )
        if self.hopeless:
            return first
        like = self.like or first.mixture.shared
        second = self.step(first.statistics, like)
        if len(second) != len(fit):
            return second
        self.judged = True
        leap = self._leap([fit.statistics, first.statistics, second.statistics], like)
        if leap is None:
            return second
        # The costs hold only at an M-step's own estimate, so `leap` is not judged.
        landed = self.step(leap.statistics, like)
        if landed.length <= second.length + self.tolerance:
            return landed
        self._longest_stride = max(self._longest_stride / 16, 2)
        return second

    def coast(self, before: Fit, fit: Fit) -> Fit | None:
        """Carry on along the way that the last cycle took, and cycle from there.

        Squared extrapolation amplifies the quick modes, which limits its stride. The
        way of a whole cycle is nearly free of them, and grows with every success.
        """
        if self.n_iter < 8 or not self.may_go_on(5):
            return None
        path, like = (
            [before.statistics, fit.statistics],
            self.like or fit.mixture.shared,
        )
        ahead = self._score_guess(path, (-_MOMENTUM, 1 + _MOMENTUM), like)
        new = None if ahead is None else self.cycle(ahead)
        self.at_rest = False
        return new if new and len(new) == len(fit) and new.length < fit.length else None

    def _leap(self, path: list[Statistics], like: Shared) -> Fit | None:
        """Extrapolate three successive statistics (Varadhan & Roland, 2008)."""
        roots = [np.sqrt(statistics.count) for statistics in path]
        speed = np.linalg.norm(roots[1] - roots[0])
        bend = np.linalg.norm(roots[2] - 2 * roots[1] + roots[0])
        if speed <= 1e-9 * np.linalg.norm(roots[0]):  # Only rounding moves the counts.
            return None
        # A rounded stride does not pass rounding error on to the next iterate.
        s = 2 ** (np.floor(3 * np.log2(speed / max(bend, 1e-6 * speed))) / 3)
        if s >= self._longest_stride:
            s, self._longest_stride = self._longest_stride, 4 * self._longest_stride
        while s > 1.2:
            if self.may_go_on(2) and (
                leap := self._score_guess(
                    path, ((1 - s) ** 2, 2 * s * (1 - s), s**2), like
                )
            ):
                return leap
            s /= 2
        return None

    def _score_guess(
        self, path: list[Statistics], factors: Sequence[float], like: Shared
    ) -> Fit | None:
        """Score a combination of statistics, unless it is not a valid one."""
        em = self.em
        fields = zip(*(statistics.arrays() for statistics in path))
        guess = type(path[0])(
            *[
                a + sum(f * (b - a) for f, b in zip(factors[1:], rest))
                for a, *rest in fields
            ]
        )
        if not em.is_sound(guess):
            return None
        try:
            with np.errstate(invalid="raise", divide="raise"):
                shared = em.criterion.family.estimate_shared(guess, like)
                mixture = em.criterion.estimate(guess, shared)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        self.n_iter += 1
        fit = em.score(mixture)
        return fit if em.is_sound(fit.statistics) else None
