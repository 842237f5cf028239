"""The cheap moves: every split, merge and deletion that pays, and shared choices."""

from collections.abc import Iterator
from itertools import takewhile

from .moves import Move
from .neighbourhood import KINDS, Neighbourhood, Proposal, Start
from .problem import BUDGET


def swaps(
    here: Neighbourhood, ranked: list[Move], taken: set[int]
) -> Iterator[list[Move]]:
    """Pair each split, best first, with the best removal that is still free.

    A split that does not pay by itself is used only if it is even, because the cheapest
    such split would merely peel off a row.
    """
    removals = [move for move in ranked if move.growth < 0]
    for split in ranked if removals else ():
        free = split.growth > 0 and taken.isdisjoint(split.parents)
        if free and (here.profit(split) > 0 or split.is_even):
            busy = taken.union(split.parents)
            left = (move for move in removals if busy.isdisjoint(move.parents))
            if (removal := next(left, None)) is not None:
                taken = busy.union(removal.parents)
                yield [split, removal]


def choose(here: Neighbourhood, moves: list[Move]) -> list[list[Move]]:
    """The steps that pay and have no parent in common, best first.

    A step is a move or, where the number of components may not change, a swap.
    """
    problem, k, ranked = here.problem, len(here.fit), here.ranked(moves)
    threshold = {growth: problem.threshold(here.fit, growth) for growth in (-1, 0, 1)}
    steps: list[list[Move]] = []
    taken: set[int] = set()
    for move in ranked:
        free = taken.isdisjoint(move.parents)
        allowed = not problem.settings.distance(k + move.growth)
        if free and allowed and here.profit(move) > threshold[move.growth]:
            steps.append([move])
            taken.update(move.parents)
            k += move.growth
    pairs = swaps(here, ranked, taken)
    paying = takewhile(lambda p: p[0].gain + p[1].gain > threshold[0], pairs)
    return [*steps, *paying]


def _propose(
    here: Neighbourhood, steps: list[list[Move]], max_iter: int
) -> Iterator[Proposal]:
    """Propose all `steps` together, and then ever fewer of them.

    They were scored one at a time, and may clash.
    """
    em = here.problem.em(max_iter=max_iter)
    while steps:
        yield Proposal(em, [here.start([move for step in steps for move in step])])
        steps = steps[: (len(steps) + 1) // 3]


def greedy(here: Neighbourhood) -> Iterator[Proposal]:
    """Propose the moves that pay. Costly kinds are scored only once cheap ones fail."""
    if here.problem.slack > here.fit.mean_component_cost / 2:
        # With very many rows, unfinished EM would make spurious splits pay. So score
        # all kinds of move at once, and run EM for longer.
        steps = choose(here, here.moves(*KINDS))
        yield from _propose(here, steps, BUDGET.split_iter)
        return
    # While most components still split, one step of EM is enough between rounds.
    if len(steps := choose(here, here.moves("halve"))) > len(here.fit) / 2:
        yield from _propose(here, steps, 1)
    tried = choose(here, here.moves("halve", "merge"))
    yield from _propose(here, tried, BUDGET.round_iter)
    if (steps := choose(here, here.moves(*KINDS))) != tried:
        yield from _propose(here, steps, BUDGET.round_iter)


def retune(here: Neighbourhood) -> Iterator[Proposal]:
    """Try the `Shared.alternatives`, such as other tails, while the
    message gets shorter.
    """
    problem, best = here.problem, here.fit
    if not (alternatives := best.mixture.shared.alternatives()):
        return
    n_iter = BUDGET.round_iter if len(best) > BUDGET.few else BUDGET.split_iter
    em = problem.em(max_iter=n_iter)
    for choices in alternatives:
        for shared in choices:
            new = em.run(best.statistics, shared, choose=False, target=best.length)
            if new.length >= best.length:
                break
            best = new
        if best is not here.fit:
            start = Start("shared", best.statistics, best.mixture.shared)
            yield Proposal(problem.em(max_iter=1), [start])
            return
