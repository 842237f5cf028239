"""Go on from an earlier clustering, and change it only where the new rows pay.

Many partitions of a real table score about the same, so a search from the start ends at
another one each time. Here that search only proposes changes. With C the nats that
state one component, a change is made if it lowers the score by
``C * n_splits + C / 2 * n_merges``.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._em.expectation import responsibilities
from .._em.message import Fit, Mixture
from .._model.matching import links, overlap
from .._search.neighbourhood import Neighbourhood
from .._search.problem import Problem
from .._utils import Array
from .sizes import Candidates, Choice, score

# The multiples of C by which a split and a merge must lower the score.
_SPLIT_PRICE, _MERGE_PRICE = 1.0, 0.5

#: Some old groups, and the new groups that would replace them.
Difference = tuple[Array, Array]


def _fit_to(problem: Problem, resp: Array) -> Fit:
    """A step of EM from some (n_components, n_samples) responsibilities."""
    statistics = problem.family.statistics(problem.rows, resp * problem.rows.weights)
    return problem.without_deadline.em(max_iter=1).run(statistics, None)


def _differences(old: Array, new: Array, weights: Array) -> list[Difference]:
    """The sets of old and of new groups that are linked, other than one to one."""
    linked = links(overlap(old, new, weights))
    n_old, n_new = linked.shape
    n, sets = connected_components(np.pad(linked, [(0, n_new), (n_old, 0)]), False)
    olds, news = np.unique(old), np.unique(new)
    found = [(olds[sets[olds] == i], news[sets[n_old + news] == i]) for i in range(n)]
    return [(a, b) for a, b in found if len(a) != len(b) or len(a) > 1]


def _price(difference: Difference) -> float:
    """The multiple of C for merging the old groups into one, and
    splitting that anew.
    """
    n_old, n_new = map(len, difference)
    # A group without a link is merged into the rest, or split from it.
    n_merges, n_splits = (n - bool(n_old and n_new) for n in (n_old, n_new))
    return n_merges * _MERGE_PRICE + n_splits * _SPLIT_PRICE


def revise(old: Array, afresh: Mixture, problem: Problem) -> Choice:
    """Bring `old` labels nearer to a mixture that was found `afresh`, where that pays.

    Each of the `_differences` is tried in turn. Then all are, as they may pay only
    together, or be allowed only together where the number of components is bound.
    """
    new = responsibilities(problem.family, afresh, problem.rows).argmax(axis=0)
    differences = _differences(old, new, problem.rows.weights)
    distance, problem = problem.settings.distance, problem.without_deadline
    # As in `Candidates.offer`, fits of one size are compared by length alone.
    is_fixed = problem.settings.fewest == problem.settings.most

    def judged(taken: list[Difference]) -> tuple[tuple[float, float], Fit]:
        """Return ``((distance from the allowed sizes, score + price), fit)``."""
        gone, come = ([j for each in taken for j in each[i]] for i in (0, 1))
        resp = new == np.array(come, int)[:, None]
        kept = (old == np.setdiff1d(old, gone)[:, None]) & ~resp.any(axis=0)
        fit = _fit_to(problem, np.vstack([kept[kept.any(axis=1)], resp]))
        price = sum(map(_price, taken)) * fit.mean_component_cost
        nats = fit.length if is_fixed else score(Neighbourhood(problem, fit))
        return (distance(len(fit)), nats + price), fit

    taken, best = list[Difference](), judged([])
    for each in differences:
        if (found := judged([*taken, each]))[0] < best[0]:
            taken, best = [*taken, each], found
    fit = min(best, judged(differences), key=lambda found: found[0])[1]
    (candidates := Candidates(problem)).offer(fit)
    return Choice(afresh if distance(len(fit)) else fit.mixture, candidates.scores)


def steadied(problem: Problem, mixture: Mixture, earlier: Array) -> Array:
    """The responsibilities of a revised `mixture`, with few rows moved.

    Each step of EM moves some rows over a border. So a row that went from one lasting
    component to another takes its `earlier` responsibilities again, unless all such
    moves together are worth the price of a split. A component lasts if it is linked to
    exactly one new component, and that to no other.
    """
    resp = responsibilities(problem.family, mixture, problem.rows)
    old, new = earlier.argmax(axis=0), resp.argmax(axis=0)
    linked = links(overlap(old, new, problem.rows.weights, len(earlier), len(resp)))
    lasts = linked & (linked.sum(axis=0) == 1) & (linked.sum(axis=1)[:, None] == 1)
    stays = lasts.any(axis=1)[old] & lasts.any(axis=0)[new]
    kept = np.where(stays, lasts.T @ earlier, resp)
    moved, unmoved = _fit_to(problem, resp), _fit_to(problem, kept / kept.sum(axis=0))
    pays = moved.length + _SPLIT_PRICE * moved.mean_component_cost < unmoved.length
    return resp if pays else kept
