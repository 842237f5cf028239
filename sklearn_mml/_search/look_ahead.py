"""Over-split, then prune. This crosses valleys that no single split does.

Each step returns a better fit, or None.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .annealing import is_scarce
from .candidates import Memory
from .descent import ALL_MOVES, descend, prune
from .graft import graft
from .over_splits import over_splits, slices
from .problem import Problem, Record
from .reassign import COOLING, SETTLING, holds_on, left_out
from .starts import clouds, subdivide
from .trials import ROUND_ITER, challenge

# Mixtures of one size are different if their lengths are by these nats per component.
_MOVED = 0.25
# A fine re-split makes this many pieces per component, or at least the second number,
# as far as each has the third number of rows.
_FINE, _FEWEST_FINE, _ROWS_PER_PIECE = 4, 64, 12


def _aside(problem: Problem, fit: Fit) -> Problem:
    """The problem off the record, keeping no component that saves less than a move."""
    quiet = replace(problem, record=Record(report=lambda move, fit: None))
    return quiet.with_toll(problem.threshold(fit, -1))


def _prune_freely(problem: Problem, wide: Fit) -> Fit:
    return prune(problem, problem.em().step(wide.statistics))


def _prune_alike_first(problem: Problem, wide: Fit) -> Fit:
    """Prune with the shapes equal, and then with them free."""
    alike = prune(replace(problem, like=wide.mixture.shared), wide)
    return _prune_freely(problem, alike)


def _prunings(problem: Problem, wide: Fit, k: int) -> Iterator[Fit]:
    yield _prune_freely(problem, wide)
    if problem.is_rugged(k):
        yield _prune_alike_first(problem, wide)


def _best_of(
    problem: Problem, fit: Fit, ownership: Ownership, other: Fit
) -> Fit | None:
    """The other mixture if it is better or, where optima abound, its better parts."""
    new = problem.em(rough=True).run(other.statistics, target=fit.length)
    if problem.improves(new, fit):
        return new
    if not problem.has_few_rows(len(fit)):
        return None
    return graft(problem, fit, ownership, new)


def look_ahead(problem: Problem, fit: Fit, memory: Memory) -> Fit | None:
    """Cut every component into a few pieces of one shape."""
    memory.follow(fit)
    aside, k, ownership = _aside(problem, fit), len(fit), memory.scorer.ownership
    here, rugged = aside.criterion.restate(fit), problem.is_rugged(k)
    for wide in over_splits(aside, here, ownership):
        for new in _prunings(aside, wide, k):
            # A mixture that ends just short may have the better moves left.
            behind = new.length - here.length
            moved = len(new) != k or behind > _MOVED * k
            if moved and behind > 0 and (rugged or behind < 2 * fit.stake):
                new = descend(aside, new, Memory(aside, new), ALL_MOVES, ROUND_ITER)
            if found := _best_of(problem, fit, ownership, new):
                return found
    return None


def slice_up(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Cut components that span rows of groups into many."""
    aside, best = _aside(problem, fit), None
    # A coarse cut that succeeds can leave pairs of groups, so all are tried.
    for wide in slices(aside, aside.criterion.restate(fit), ownership):
        new = _prune_alike_first(aside, wide)
        best = challenge(problem, best or fit, new.statistics) or best
    return best


def _resplit_sizes(problem: Problem, k: int) -> Iterator[int]:
    if not is_scarce(problem, k) or 2 * k < problem.most_affordable:
        yield k
    fine = min(max(_FINE * k, _FEWEST_FINE), len(problem.rows) // _ROWS_PER_PIECE)
    if 2 * k < fine < min(problem.most_affordable, 4 * problem.settings.most):
        yield fine


def resplit(problem: Problem, fit: Fit, ownership: Ownership) -> Fit | None:
    """Cut with free shapes, and reassign the rows before and after pruning.

    This parts small groups that a cut would only nearly separate.
    """
    if problem.is_rugged(len(fit)) or not holds_on(problem, fit):
        return None
    family, aside, shared = problem.family, _aside(problem, fit), fit.mixture.shared
    whole = clouds(family, problem.rows, ownership, shared)
    em = aside.em()
    for size in _resplit_sizes(problem, len(fit)):
        if problem.must_stop(fit):
            break
        pieces, _ = subdivide(family, fit.mixture, whole, size)
        wide = em.step(em.without_starved(pieces), shared)
        rounds = SETTLING if is_scarce(problem, size) else COOLING
        pruned = prune(aside, em.step(left_out(aside, wide, rounds)))
        new = em.step(left_out(aside, pruned, COOLING))
        if found := _best_of(problem, fit, ownership, new):
            return found
    return None
