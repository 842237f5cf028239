"""The choices among the shared parameters that only a run of EM can judge."""

from collections.abc import Iterator

from .budget import BUDGET
from .neighbourhood import Neighbourhood, Proposal, Start


def retune(here: Neighbourhood) -> Iterator[Proposal]:
    """Follow each sequence of choices for as long as the message gets shorter."""
    problem, best = here.problem, here.fit
    if not (alternatives := best.mixture.shared.alternatives()):
        return
    em = problem.em(
        max_iter=BUDGET.round_iter if len(best) > BUDGET.few else BUDGET.split_iter
    )
    em = em.near(best, 2 * BUDGET.round_iter)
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
