"""What the fast search tries when no greedy move pays. Each escape is a `Proposer`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .._em import cuts
from .._em.family import Statistics
from .._em.tempered import temper
from . import greedy, pieces
from .neighbourhood import KINDS, Neighbourhood, Proposal, Proposer, Start
from .problem import BUDGET, Problem

# Inverse temperatures, step by step. Soft responsibilities let rows change sides
# together, and spare components fade. The message is shortest for hard ones.
_BETAS = (0.7, 1.0, 1.0, 2.0, 20.0)


def _spare_rows(here: Neighbourhood) -> float:
    """The rows of the median component, less the number of its parameters."""
    count = float(np.median(here.fit.statistics.count))
    return count - here.problem.parameters_per_component


def most_pieces(problem: Problem, rows_per_piece: float = 0) -> float:
    """The most pieces into which the rows can be cut, if each is to have enough."""
    n_rows = min(len(problem.rows), problem.criterion.total)
    return n_rows / max(rows_per_piece, BUDGET.least_rows, 2 * problem.family.min_count)


def _room(here: Neighbourhood, rows_per_piece: float) -> float:
    """The most pieces worth making. It is zero if every halving clearly loses."""
    problem, least = here.problem, -BUDGET.near_share * here.fit.mean_component_cost
    clear = all(here.profit(move) < least for move in here.moves("halve"))
    if (clear and len(here.fit) > BUDGET.few) or problem.settings.most == 1:
        return 0
    return min(most_pieces(problem, rows_per_piece), 4 * problem.settings.most)


def _tempered(here: Neighbourhood) -> Statistics:
    return temper(here.problem.em(), here.fit, here.responsibilities.resp, _BETAS)


def slices(here: Neighbourhood) -> Iterator[Proposal]:
    """Cut finely and prune, if much of the weight is in flat components.

    A component that spans several groups in a line is flat, and its two halves fit no
    better than it does. A single component is always cut, as it may hold groups in any
    pattern.
    """
    problem, fit, family = here.problem, here.fit, here.problem.family
    room = _room(here, problem.parameters_per_component / 2)
    room = min(room, BUDGET.costly_work / problem.work(1))
    size = min(BUDGET.n_slices * max(len(fit), BUDGET.few), room)
    if size < BUDGET.n_slices / 6 * len(fit):
        return
    not_flat = 0.0
    for j, part, points in pieces.embedded(here, fit.mixture.shared):
        if not cuts.is_flat(points, part.weights, not family.rotation_invariant):
            not_flat += fit.mixture.weights[j]
        if not_flat > 1 - BUDGET.flat_share and len(fit) > 1:
            return
    # The slices first share one shape. With free shapes they would span several groups
    # again.
    start = pieces.subdivide(here, size, flat=True)
    alike = fit.mixture.shared.tightened()
    wide = problem.em(max_iter=BUDGET.round_iter).run(start, alike, choose=False)
    wide = problem.em(max_iter=1).run(wide.statistics, wide.mixture.shared)
    if wide.terms.data < fit.terms.data:
        yield Proposal(problem.em(), [pieces.prune(problem, wide)])


def over_split(here: Neighbourhood) -> Iterator[Proposal]:
    """Cut every component, reassign the rows and prune, if components have few rows.

    It is tried only if the components are few, the work is small, or the groups are
    round and have more columns than rows.
    """
    problem, k = here.problem, len(here.fit)
    size = 2 * max(k, 4)
    few, cheap = k <= BUDGET.few, problem.work(size) < BUDGET.escape_work
    # Slices need twice as many rows as parameters. Few components with fewer rows than
    # that are cut here, as one covariance can explain away many groups.
    enough = max(few * problem.parameters_per_component, BUDGET.spare_rows)
    # Halving fails on many round groups that each have fewer rows than columns.
    count = np.median(here.fit.statistics.count)
    wide = max(count, problem.family.row_work / 3) < problem.rows.points.shape[1]
    if _spare_rows(here) < enough and (few or cheap or wide) and _room(here, 0) >= size:
        yield Proposal(problem.em(), [cut_and_pruned(here, size, choose=True)])


def cut_and_pruned(here: Neighbourhood, size: int, *, choose: bool) -> Start:
    """Cut into `size` pieces, reassign their rows if those are few, and prune."""
    problem, em = here.problem, here.problem.em(max_iter=1)
    new = em.run(pieces.subdivide(here, size), here.fit.mixture.shared, choose=choose)
    if _spare_rows(there := Neighbourhood(problem, new)) < BUDGET.spare_rows:
        new = em.run(_tempered(there), new.mixture.shared, choose=False)
    return pieces.prune(problem, new)


def reassign(here: Neighbourhood) -> Iterator[Proposal]:
    """Reassign the rows by leave-one-out densities, if components have few rows.

    With fewer rows than parameters, a component overfits its rows, and EM never moves
    them.
    """
    if len(here.fit) > 1 and _spare_rows(here) < 0:
        start = Start("reassign", _tempered(here), here.fit.mixture.shared)
        yield Proposal(here.problem.em(), [start])


def near_misses(here: Neighbourhood) -> Iterator[Proposal]:
    """Give the best rejected moves an EM over all components.

    Frozen neighbours and a frozen prior make a local score too low. The best split
    and the best removal are tried, unless they lose clearly among many components.
    """
    problem, k, cost = here.problem, len(here.fit), here.fit.mean_component_cost
    ranked = here.ranked(here.moves(*KINDS))
    splits = [move for move in ranked if move.growth > 0]
    best = splits[:1] + [move for move in ranked if move.growth < 0][:1]
    # A split that peels off a few rows loses least, but an even one can gain most.
    even = [move for move in splits if move.is_even][:1]
    if even and (k <= BUDGET.few or here.profit(even[0]) > -BUDGET.near_share * cost):
        best += even
    steps = [[move] for move in dict.fromkeys(best)]
    at_bound = any(map(problem.settings.distance, (k + 1, max(k - 1, 1))))
    # At a bound on K, try swaps too. One pays only after all components have adjusted.
    if at_bound:
        steps += islice(greedy.swaps(here, ranked, set()), BUDGET.few)
    brief = k > BUDGET.few and not at_bound
    clear = [m for m in best if brief and here.profit(m) < -BUDGET.near_share * cost]
    steps = [step for step in steps if step[0] not in clear]
    em = problem.em(max_iter=BUDGET.trial_iter if brief else None)
    # With many rows, the usual slack of a rough EM can exceed the cost of a component.
    em = replace(em, slack=min(em.slack, cost / 20), fewest=k + 1)
    yield Proposal(em, [here.start(step) for step in steps])


#: In the order in which they are tried. `benchmarks/ablation.py` turns each off.
ESCAPES: list[Proposer] = [slices, over_split, reassign, near_misses]
