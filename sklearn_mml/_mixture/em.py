"""EM with the MML updates, accelerated by squared extrapolation."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from .._data.dataset import Dataset
from .._families.base import Shared, Statistics
from .expectation import expect
from .mixture import Criterion, Fit, Mixture

# A run is given up if this many more cycles like the last would miss its target.
_HORIZON = 8
# EM's fixed point is not quite the shortest message, so the length can drift up.
# This many cycles without a new best end a run.
_PATIENCE = 3
# A plain step this much smaller than the tolerance needs no cycle to confirm it.
_AT_REST = 1e-3
_CYCLES_PER_CHOICE = 2


@dataclass(frozen=True)
class EM:
    """Runs EM on one data set, and keeps the shortest iterate."""

    criterion: Criterion
    data: Dataset
    #: A run has converged when a cycle changes the length by fewer nats.
    tolerance: float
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

    def _without_starved(self, statistics: Statistics) -> Statistics:
        if self.is_sound(statistics):
            return statistics
        fed = np.sum(statistics.count >= self.criterion.family.min_membership)
        largest = np.argsort(-statistics.count, kind="stable")[: max(fed, self.floor)]
        return statistics[np.sort(largest)]

    def run(
        self, start: Statistics | Fit, *, like: Shared | None = None, target: float = np.inf
    ) -> Fit:
        """Iterate from some statistics, or resume from a fit.

        `like` fixes the discrete choices among the shared parameters. The run stops
        early once it has no prospect of getting below the length `target`.
        """
        run = _Run(self, like, start if isinstance(start, Fit) else None)
        fit = start if isinstance(start, Fit) else run.step(start, like)
        converged, stale = False, 0
        while not converged and (run.n_iter == 0 or run.may_go_on()):
            record = run.best.length
            new = run.cycle(fit)
            change = fit.length - new.length if len(new) == len(fit) else np.inf
            stale = 0 if run.best.length < record - self.tolerance / 2 else stale + 1
            margin = 1 if run.extrapolated else _AT_REST
            converged = abs(change) <= margin * self.tolerance or stale > _PATIENCE
            converged |= run.starved
            if new.length - _HORIZON * max(change, 0) > target:
                break
            fit = new
        return replace(run.best, n_iter=run.n_iter, converged=converged)


class _Run:
    """The state of one run of EM."""

    best: Fit

    def __init__(self, em: EM, like: Shared | None, resumed: Fit | None) -> None:
        self.em, self.like = em, like
        self.n_iter, self.extrapolated, self.starved = 0, False, False
        self._n_cycles, self._longest_stride = int(resumed is None), 4.0
        self._rank = (True, np.inf)
        if resumed is not None:
            self._offer(resumed, em.is_sound(resumed.statistics))

    def may_go_on(self, n_steps: int = 1) -> bool:
        in_time = time.time() < self.em.deadline
        return in_time and self.n_iter + n_steps <= self.em.max_iter and not self.starved

    def _offer(self, fit: Fit, sound: bool) -> None:
        if (not sound, fit.length) <= self._rank:
            self.best, self._rank = fit, (not sound, fit.length)
        # No component may be dropped, so the last mixture that fed them all stands.
        self.starved = not sound and not self._rank[0]

    def step(self, statistics: Statistics, like: Shared | None) -> Fit:
        statistics = self.em._without_starved(statistics)
        fit = self.em.step(statistics, like)
        self.n_iter += 1
        self._offer(fit, self.em.is_sound(statistics))
        return fit

    def cycle(self, fit: Fit) -> Fit:
        """Take a plain step, a long one along the same path, and another plain one."""
        self.extrapolated = False
        # Choosing among the shared forms costs more than an E-step on few rows.
        settled = self._n_cycles % _CYCLES_PER_CHOICE != 0
        self._n_cycles += 1
        first = self.step(fit.statistics, self.like or (fit.mixture.shared if settled else None))
        at_rest = abs(fit.length - first.length) <= _AT_REST * self.em.tolerance
        if at_rest or len(first) != len(fit) or not self.may_go_on(3):
            return first
        like = self.like or first.mixture.shared
        second = self.step(first.statistics, like)
        if len(second) != len(fit):
            return second
        self.extrapolated = True
        leap = self._leap([fit.statistics, first.statistics, second.statistics], like)
        if leap is None:
            return second
        # The costs hold only at an M-step's own estimate, so `leap` is not judged.
        landed = self.step(leap.statistics, like)
        if landed.length <= second.length + self.em.tolerance:
            return landed
        self._longest_stride = max(self._longest_stride / 16, 2)
        return second

    def _leap(self, path: list[Statistics], like: Shared) -> Fit | None:
        """Extrapolate three successive statistics (Varadhan & Roland, 2008)."""
        roots = [np.sqrt(statistics.count) for statistics in path]
        speed = np.linalg.norm(roots[1] - roots[0])
        bend = np.linalg.norm(roots[2] - 2 * roots[1] + roots[0])
        if speed <= 1e-9 * np.linalg.norm(roots[0]):  # Only rounding moves the counts.
            return None
        # A rounded stride does not pass rounding error on to the next iterate.
        stride = 2 ** (np.floor(3 * np.log2(speed / max(bend, 1e-6 * speed))) / 3)
        if stride >= self._longest_stride:
            stride, self._longest_stride = self._longest_stride, 4 * self._longest_stride
        while stride > 1.2:
            fields = zip(*(statistics.arrays() for statistics in path))
            guess = type(path[0])(
                *[a + 2 * stride * (b - a) + stride**2 * (c - 2 * b + a) for a, b, c in fields]
            )
            if (mixture := self._estimate_if_valid(guess, like)) is not None:
                self.n_iter += 1
                fit = self.em.score(mixture)
                return fit if self.em.is_sound(fit.statistics) else None
            stride /= 2
        return None

    def _estimate_if_valid(self, guess: Statistics, like: Shared) -> Mixture | None:
        if not self.em.is_sound(guess):
            return None
        criterion = self.em.criterion
        try:
            with np.errstate(invalid="raise", divide="raise"):
                shared = criterion.family.estimate_shared(guess, like)
                return criterion.estimate(guess, shared)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
