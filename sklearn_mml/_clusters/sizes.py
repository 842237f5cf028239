"""Search among numbers of components for one whose rows are surely assigned.

The score of a fit is its message length, plus a penalty times the entropy of its
assignments (Biernacki, Celeux & Govaert, 2000). Components that overlap pay for that.
"""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._em.expectation import Interrupted
from .._em.message import Fit, Mixture
from .._search.driver import Driver, History, run
from .._search.escapes import slices
from .._search.greedy import greedy
from .._search.neighbourhood import Neighbourhood, Proposal
from .._search.problem import BUDGET, Problem
from .._utils import Array
from .hierarchy import cut

# The nats that a nat of entropy costs.
_PENALTY = 0.5
#: The most parts of a partition that is tried as a start, and the fewest rows of one.
N_PARTS, PART_ROWS = 64, 5


class Choice(NamedTuple):
    """The mixture that a search chose, and the scores of all sizes that it fitted."""

    mixture: Mixture
    scores: dict[int, float]  #: The nats for each number of components that was fitted.


def score(here: Neighbourhood) -> float:
    """The message length of a fit, plus `_PENALTY` times its assignments' entropy."""
    resp = here.responsibilities.resp
    entropy = entr(resp.data) @ here.problem.rows.weights[resp.indices]
    return here.fit.length + _PENALTY * entropy


class Candidates:
    """The best fit that is known for each number of components, on rows in memory.

    Where the number is free, components of under five rows are not counted in it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fits: dict[int, Fit] = {}
        self.scores: dict[int, float] = {}
        self.offer(problem.single())

    def offer(self, fit: Fit) -> None:
        """Keep `fit`, unless a shorter fit of the same size is known.

        Fits of one size are compared by length alone, as the entropy penalty could
        prefer a crisp but false split. A fit whose rows use fewer components than are
        required is kept only if there is no other of its size.
        """
        settings = self.problem.settings
        k = max(int(np.sum(fit.statistics.count.round() >= PART_ROWS)), 1)
        k = len(fit) if settings.distance(k) or settings.distance(len(fit)) else k
        if k in self.fits and fit.length >= self.fits[k].length:
            return
        here = Neighbourhood(self.problem.without_deadline, fit)
        resp = here.responsibilities.resp
        needed = min(settings.fewest, k) if k in self.fits else 1
        if needed == 1 or len(set(resp.toarray().argmax(axis=0))) >= needed:
            self.fits[k], self.scores[k] = fit, score(here)

    def start(self, tree: Array, most: float) -> None:
        """Take a step of EM from the cuts of a `tree` into 2, 3, 4, 6, 8, ... parts."""
        problem, settings, rows = self.problem, self.problem.settings, self.problem.rows
        ladder = np.minimum(np.geomspace(2, N_PARTS, 11).round(), max(most, 2))
        sizes = np.minimum(ladder.clip(settings.fewest, settings.most), len(rows))
        em, fit = problem.without_deadline.em(max_iter=1), self.fits[1]
        for i, k in enumerate(np.unique(sizes.astype(int))):
            resp = np.eye(k)[cut(tree, k, rows.weights)].T * rows.weights
            statistics = problem.family.statistics(rows, resp)
            # Choosing a prior takes longer than the step, and seldom changes it.
            self.offer(fit := em.run(statistics, fit.mixture.shared, choose=i % 3 == 0))

    def _best(self) -> int:
        """The allowed size with the least score. It is 1 only if no other has a fit."""
        distance = self.problem.settings.distance
        return min(self.fits, key=lambda k: (distance(k), k == 1, self.scores[k]))

    def _explore(self, k: int) -> None:
        """Run EM on the fit of size `k`, and try its best split and
        merge even if they lose.

        Slices are tried too, as they find groups that the starting cuts missed. If a
        size is required, so are pairs of a split and a removal.
        """
        self.offer(self.problem.em().resume(self.fits[k]))
        here = Neighbourhood(self.problem, self.fits[k])
        kinds = ("halve", "merge")[: 1 + (len(here.fit) > 2)]
        best = [here.ranked(here.moves(kind))[:1] for kind in kinds]
        starts = [here.start(move) for move in best if move]
        proposals = [Proposal(self.problem.em(max_iter=BUDGET.trial_iter), starts)]
        proposals += islice(slices(here), k > 1)
        proposals += islice(greedy(here), self.problem.settings.fewest > 1)
        for proposal in proposals:
            for fit in run(here, proposal, self.scores[self._best()]):
                self.offer(fit)

    def choose(self) -> int:
        """Explore the best size again and again, until it is one that was explored."""
        seen = set[int]()
        with suppress(Interrupted):
            while (k := self._best()) not in seen:
                seen.add(k)
                self._explore(k)
        return self._best()

    def choice(self, k: int) -> Choice:
        """The result for `k` components, split further if the bounds on
        K require it.
        """
        driver = Driver(self.problem, self.fits[k], History())
        driver.reach_bounds()
        return Choice(driver.fit.mixture, self.scores)
