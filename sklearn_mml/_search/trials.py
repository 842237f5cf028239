"""Judge candidates by EM over all components."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from .._data.dataset import Resident
from .._data.rows import Rows
from .._families.base import Statistics
from .._mixture.em import EM
from .._mixture.mixture import Fit
from .moves import Move, apply
from .problem import Problem
from .starts import with_twin

#: Iterations of EM after a round of growth or pruning, and after any other round.
QUICK_ITER, ROUND_ITER = 2, 9
# Iterations of a typical trial, to judge whether workers are worth calling.
_TYPICAL_ITERATIONS = 10


@dataclass(frozen=True)
class _Trial:
    """A run of EM, as a task that a worker runs on the rows."""

    em: EM
    start: Statistics
    target: float

    def __call__(self, rows: Rows) -> Fit:
        return replace(self.em, data=Resident(rows)).run(self.start, target=self.target)


def run_trials(
    problem: Problem, em: EM, starts: list[Statistics], targets: list[float]
) -> list[Fit]:
    """Run EM from each start, as far as it has a prospect of meeting its target."""
    em = replace(em, data=None)  # type: ignore[arg-type]  # Workers have the rows.
    tasks = [_Trial(em, *pair) for pair in zip(starts, targets)]
    work = _TYPICAL_ITERATIONS * problem.work(sum(map(len, starts)))
    return problem.workers.run(tasks, problem.rows, work)


def attempt(problem: Problem, fit: Fit, steps: list[list[Move]], max_iter: int) -> Fit:
    """Make some steps together, and run EM while it has a prospect of improving."""
    start = apply(fit.statistics, [move for step in steps for move in step])
    em = problem.em(rough=True, max_iter=max_iter)
    return em.run(start, like=problem.like, target=problem.target(fit, len(start)))


def challenge(problem: Problem, fit: Fit, start: Statistics) -> Fit | None:
    """Run EM from `start`, and return the outcome if it improves on `fit`."""
    new = problem.em(rough=True).run(start, target=fit.length)
    return new if problem.improves(new, fit) else None


def adopt_each(problem: Problem, fit: Fit, moves: Iterable[Move]) -> Fit | None:
    """Add, one by one, those of some moves with no parent in common that improve."""
    best, made = fit, list[Move]()
    for move in moves:
        start = apply(fit.statistics, [*made, move])
        if problem.settings.distance(len(start)) or problem.must_stop(fit):
            continue
        if found := challenge(problem, best, start):
            best, made = found, [*made, move]
    return best if made else None


def force_one(problem: Problem, fit: Fit) -> Fit:
    """Step towards the allowed numbers of components, where no move can."""
    statistics = fit.statistics
    if len(fit) < problem.settings.fewest:
        statistics = with_twin(problem.family, problem.rows, fit.mixture, statistics)
    else:
        statistics = statistics[statistics.count.argsort(kind="stable")[1:]]
    move = "split" if len(statistics) > len(fit) else "delete"
    return problem.record.accept(move, problem.em(rough=True).run(statistics))
