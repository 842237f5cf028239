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
N_CELLS, CELL_ROWS = 64, 5


class Level(NamedTuple):
    """The mixture that a search chose."""

    mixture: Mixture
    scores: dict[int, float]  #: The nats for each number of components that was fitted.


def score(here: Neighbourhood) -> float:
    """The message length of a fit, plus `_PENALTY` times its assignments' entropy."""
    resp = here.responsibilities.resp
    entropy = entr(resp.data) @ here.problem.rows.weights[resp.indices]
    return here.fit.length + _PENALTY * entropy


class Levels:
    """The best fit that is known for each number of components, on rows in memory.

    A component of a few outliers does not count, where the number is free.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fits: dict[int, Fit] = {}
        self.scores: dict[int, float] = {}
        self.offer(problem.single())

    def offer(self, fit: Fit) -> None:
        """Keep a fit, unless a shorter one has as many components.

        The penalty only chooses the number, as it could prefer a crisp false split.
        A fit that gives rows to too few components is only better than none.
        """
        settings = self.problem.settings
        k = max(int(np.sum(fit.statistics.count.round() >= CELL_ROWS)), 1)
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
        ladder = np.minimum(np.geomspace(2, N_CELLS, 11).round(), max(most, 2))
        sizes = np.minimum(ladder.clip(settings.fewest, settings.most), len(rows))
        em, fit = problem.without_deadline.em(max_iter=1), self.fits[1]
        for i, k in enumerate(np.unique(sizes.astype(int))):
            resp = np.eye(k)[cut(tree, k, rows.weights)].T * rows.weights
            statistics = problem.family.statistics(rows, resp)
            # Choosing a prior takes longer than the step, and seldom changes it.
            self.offer(fit := em.run(statistics, fit.mixture.shared, choose=i % 3 == 0))

    def _best(self) -> int:
        """The allowed number with the least score. It is one only for lack of more."""
        distance = self.problem.settings.distance
        return min(self.fits, key=lambda k: (distance(k), k == 1, self.scores[k]))

    def _explore(self, k: int) -> None:
        """Finish a fit, and try its best split and merge, whether or not they pay.

        Slices find the groups that lie across the widest axis, along which the starts
        cut. Where the number is bound, a split and a removal can also go together.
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
        """Explore the best number above one, until that has been explored."""
        seen = set[int]()
        with suppress(Interrupted):
            while (k := self._best()) not in seen:
                seen.add(k)
                self._explore(k)
        return self._best()

    def level(self, k: int) -> Level:
        """That of `k` components, with forced splits for lack of distinct rows."""
        driver = Driver(self.problem, self.fits[k], History(lambda *_: None))
        driver.reach_bounds()
        return Level(driver.fit.mixture, self.scores)
