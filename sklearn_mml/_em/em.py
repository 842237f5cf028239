"""EM over all components, with the MML updates, accelerated by extrapolation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._data.rows import Dataset, Resident
from .._utils import ROUNDING_ERROR, Array
from .expectation import Checkpoint, Interrupted, expect, expect_each_row
from .family import Shared, Statistics, combine
from .message import Criterion, Fit, Mixture

# A run is abandoned if it would miss its target even after this many more steps with
# the gain of the last, or after twice the steps that `max_iter` leaves.
_HORIZON = 30
# A *tight* run goes to the user's tolerance, and a *rough* one stops early. A tight run
# converges after this many successive cycles that each gain less than the tolerance.
# One is not enough, as on a plateau a small gain can precede a large one.
_CALM_CYCLES = 2
# A single step that gains less than this share of the tolerance ends a tight run.
_AT_REST = 1e-4
# So does a single step that gains less than the tolerance, if all components are this
# many nats apart in KL divergence. Only overlapping components make EM slow.
_APART = 5.0
# The discrete choices of the shared parameters are revisited only once in so many
# cycles, because on few rows that costs more than an E-step.
_CYCLES_PER_CHOICE = 4
# A tight run first tries to go this many times as far as its last cycle did.
_MOMENTUM = 3.0


@dataclass(frozen=True)
class EM:
    """Runs EM on one data set, and keeps the shortest iterate."""

    criterion: Criterion
    data: Dataset
    #: A run has converged when a cycle changes the length by fewer nats per row and
    #: pair of components than `tol`.
    tol: float
    #: If positive, the run is rough: it stops, unconverged, once a cycle gains fewer
    #: nats.
    slack: float
    max_iter: int
    #: Components that run out of rows are dropped, down to this many.
    fewest: int
    checkpoint: Checkpoint
    #: A run ends once a component has a smaller count.
    halting_count: float
    #: If given, a run ends before the first mixture for which this is false.
    admits: Callable[[Mixture], bool] | None = None

    def score(self, mixture: Mixture) -> Fit:
        """Run the E-step.

        A rough run keeps the responsibilities, as moves need them.
        """
        family, data, checkpoint = self.criterion.family, self.data, self.checkpoint
        if self.slack and isinstance(data, Resident):
            statistics, total, kept = expect_each_row(family, data, mixture, checkpoint)
        else:
            (statistics, total), kept = expect(family, data, mixture, checkpoint), None
        return Fit(mixture, self.criterion.terms(mixture, total), statistics, kept)

    def step(
        self, statistics: Statistics, shared: Shared | None, *, choose: bool = True
    ) -> Fit:
        """An M-step and an E-step. Without `choose`, `shared` keeps its form."""
        return self.score(self.criterion.m_step(statistics, shared, choose=choose))

    def is_sound(self, statistics: Statistics) -> bool:
        """Whether every component has enough rows."""
        enough = self.criterion.family.min_count
        return len(statistics) == 1 or statistics.count.min() >= enough

    def non_empty(self, statistics: Statistics) -> Array:
        """The positions of the components with enough rows, but at least `fewest`."""
        n_sound = np.sum(statistics.count >= self.criterion.family.min_count)
        largest = np.argsort(-statistics.count, kind="stable")
        return np.sort(largest[: max(n_sound, self.fewest)])

    def run(
        self,
        start: Statistics,
        shared: Shared | None,
        *,
        choose: bool = True,
        target: float = np.inf,
    ) -> Fit:
        """Iterate from some statistics.

        The run stops early once it has no prospect of a length below `target`. If it is
        interrupted after its first step, it returns the best so far.
        """
        run = _Run(self, len(start), choose, target)
        return run.finish(run.step(start, shared, choose))

    def resume(self, fit: Fit) -> Fit:
        """Continue from a `fit` that was made on the same rows."""
        if fit.converged:
            return fit
        run = _Run(self, len(fit), choose=True, target=np.inf)
        run.keep(fit, self.is_sound(fit.statistics))
        return run.finish(fit)


class _Run:
    """The state of one run of EM."""

    best: Fit

    def __init__(self, em: EM, k: int, choose: bool, target: float) -> None:
        self.em, self._choose, self._target = em, choose, target
        total = em.criterion.total
        self._tolerance = max(em.tol * total * max(k * (k - 1) / 2, 1), em.slack)
        noise = ROUNDING_ERROR * total
        self._rest = max(_AT_REST * self._tolerance, noise, em.slack / 4)
        self._n_iter, self._next_choice, self._longest_stride = 0, 0, 4.0
        self._rank = (True, np.inf)
        self._converged = self._hopeless = False

    def _may_take(self, n_steps: int) -> bool:
        ended = self._converged or self._hopeless
        return not ended and self._n_iter + n_steps <= self.em.max_iter

    def keep(self, fit: Fit, sound: bool) -> None:
        """Record an iterate if it is the best.

        It is `sound` if no component lacked rows.
        """
        em, has_best = self.em, np.isfinite(self._rank[1])
        if has_best and em.admits and not em.admits(fit.mixture):
            self._converged = True
            return
        if (not sound, fit.length) <= self._rank or not has_best:
            self.best, self._rank = fit, (not sound, fit.length)
        # An unsound iterate after a sound one means that `fewest` forbids dropping a
        # component. The run then ends at the last sound iterate.
        self._converged |= not sound and not self._rank[0]
        halting = fit.statistics.count.min() < em.halting_count
        self._converged |= len(fit) > 1 and bool(halting)

    def step(self, statistics: Statistics, shared: Shared | None, choose: bool) -> Fit:
        em = self.em
        if not em.is_sound(statistics):
            statistics = statistics[em.non_empty(statistics)]
        fit = em.step(statistics, shared, choose=choose)
        self._n_iter += 1
        if choose:
            self._next_choice = self._n_iter + 4 * _CYCLES_PER_CHOICE - 1
        self.keep(fit, em.is_sound(statistics))
        return fit

    def finish(self, fit: Fit) -> Fit:
        """Cycle from `fit` until the run ends."""
        with suppress(Interrupted):
            before, calm, gain = None, 0, np.inf
            while self._may_take(1):
                record, last_gain = self.best, gain
                hastened = self._with_momentum(before, fit) if before else None
                new, whole = (hastened, True) if hastened else self._cycle(fit)
                # EM's fixed point is not quite the shortest message, so the length can
                # drift upwards. Only a new best is progress.
                gain = record.length - self.best.length if whole else np.inf
                calm = calm + 1 if gain <= self._tolerance else 0
                # The length has begun to rise.
                calm += gain == 0 and new.length > fit.length
                # Momentum is not gaining pace.
                if hastened is None or gain <= last_gain:
                    self._converged |= calm >= (1 if self.em.slack else _CALM_CYCLES)
                self._judge(max(gain, fit.length - new.length) / 4)
                before, fit = fit if whole and not self.em.slack else None, new
        converged = self._converged and not self.em.slack
        return replace(self.best, n_iter=max(self._n_iter, 1), converged=converged)

    def _judge(self, pace: float) -> None:
        """Give up if steps that each gain `pace` nats would not reach
        the target in time.
        """
        horizon = min(_HORIZON, 2 * (self.em.max_iter - self._n_iter))
        self._hopeless |= self.best.length - horizon * pace > self._target

    def _is_at_rest(self, before: Fit, after: Fit) -> bool:
        """Whether one plain step gained so little that the run has converged."""
        gain = before.length - after.length
        if abs(gain) <= self._rest:
            return True
        if gain > self._tolerance or self.em.slack:
            return False
        components = after.mixture.components
        divergences = self.em.criterion.family.kl(components, components)
        return bool(np.all(divergences[~np.eye(len(after), dtype=bool)] > _APART))

    def _cycle(self, fit: Fit, plain: bool = True) -> tuple[Fit, bool]:
        """Take two EM steps, an extrapolation along their path, and one more EM step.

        Return the new fit, and whether the cycle was completed. Only then does its gain
        say anything about convergence. `plain` tells whether `fit` came from an EM
        step, and not from an extrapolation.
        """
        choose = self._choose and self._n_iter >= self._next_choice
        first = self.step(fit.statistics, fit.mixture.shared, choose)
        if len(first) != len(fit):
            return first, False
        if plain:
            self._converged |= self._is_at_rest(fit, first)
            self._judge(abs(fit.length - first.length))
        if not self._may_take(3):
            return first, False
        shared = first.mixture.shared
        second = self.step(first.statistics, shared, False)
        if len(second) != len(fit) or not self._may_take(2):
            return second, False
        path = [fit.statistics, first.statistics, second.statistics]
        if (far := self._squarem(path, shared)) is None:
            return second, True
        # Costs are valid only for estimates from real statistics, so `far` is not
        # recorded.
        landed = self.step(far.statistics, shared, False)
        if landed.length <= second.length + self._tolerance:
            return landed, True
        self._longest_stride = max(self._longest_stride / 16, 2)
        return second, True

    def _with_momentum(self, before: Fit, fit: Fit) -> Fit | None:
        """Extrapolate along the last whole cycle, and run another cycle from there.

        SQUAREM amplifies the quickly converging modes, which limits its stride. The
        displacement over a whole cycle is nearly free of those modes. This matters
        where most of a column is missing. Return None unless the result is shorter than
        `fit`.
        """
        if self._n_iter < 8 or not self._may_take(5):
            return None
        path = [before.statistics, fit.statistics]
        ahead = self._extrapolate(path, [1 + _MOMENTUM], fit.mixture.shared)
        if ahead is None:
            return None
        new, whole = self._cycle(ahead, plain=False)
        return new if whole and new.length < fit.length else None

    def _squarem(self, path: list[Statistics], shared: Shared) -> Fit | None:
        """Extrapolate three successive statistics (Varadhan & Roland, 2008).

        The guess is ``t0 + 2 s (t1 - t0) + s^2 (t2 - 2 t1 + t0)``. The stride s is the
        ratio of the first to the second difference, in the roots of the counts.
        """
        roots = [np.sqrt(statistics.count) for statistics in path]
        speed = np.linalg.norm(roots[1] - roots[0])
        bend = np.linalg.norm(roots[2] - 2 * roots[1] + roots[0])
        if speed <= 1e-9 * np.linalg.norm(roots[0]):  # Only rounding moves the counts.
            return None
        # Round the stride, so that floating-point noise in it cannot grow from step to
        # step.
        s = 2 ** (np.floor(3 * np.log2(speed / max(bend, 1e-6 * speed))) / 3)
        if s >= self._longest_stride:
            s, self._longest_stride = self._longest_stride, 4 * self._longest_stride
        while s > 1.2 and self._may_take(2):
            if far := self._extrapolate(path, [2 * s * (1 - s), s**2], shared):
                return far
            s /= 2
        return None

    def _extrapolate(
        self, path: list[Statistics], factors: list[float], shared: Shared
    ) -> Fit | None:
        """Step from ``t0 + sum_i factors[i] (t[i + 1] - t0)``, if that is valid."""
        em = self.em
        guess = combine(
            lambda t: t[0] + sum(f * (u - t[0]) for f, u in zip(factors, t[1:])), path
        )
        if not em.is_sound(guess):
            return None
        try:
            with np.errstate(invalid="raise", divide="raise"):
                mixture = em.criterion.m_step(guess, shared, choose=False)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        fit, self._n_iter = em.score(mixture), self._n_iter + 1
        return fit if em.is_sound(fit.statistics) else None
