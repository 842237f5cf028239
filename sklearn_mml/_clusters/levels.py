"""Search among numbers of components for one whose rows are surely assigned.

The score of a fit is its message length, plus a penalty times the entropy of its
assignments (Biernacki, Celeux & Govaert, 2000). Components that overlap pay for that.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy.special import entr

from .._em.expectation import Interrupted
from .._em.message import Fit, Mixture
from .._search.driver import Driver, History, run
from .._search.escapes import slices
from .._search.greedy import greedy
from .._search.neighbourhood import Neighbourhood, Proposal, Start
from .._search.problem import BUDGET, Problem
from .._utils import Array

#: The nats that a nat of entropy costs.
PENALTY = 0.5
#: The most parts of a partition that is tried as a start, and the fewest rows of one.
N_CELLS, CELL_ROWS = 64, 5


class Levels:
    """The best fit that is known for each number of components, on rows in memory.

    A component of a few outliers does not count, where the number is free.
    """

    def __init__(self, problem: Problem, report: Callable[[str, Fit], None]) -> None:
        self.problem, self._report, self.timed_out = problem, report, False
        self.fits: dict[int, Fit] = {}
        #: The penalty only chooses the number, as it could prefer a crisp false split.
        self._shortest: dict[int, Fit] = {}
        self._entropies: dict[int, float] = {}
        self.offer(problem.single())

    def score(self, k: int, penalty: float = PENALTY) -> float:
        return self.fits[k].length + penalty * self._entropies[k]

    def pays(self, k: int, penalty: float = PENALTY) -> bool:
        """Whether `k` components have a lower score than one."""
        return self.score(k, penalty) < self.score(1, penalty)

    def offer(self, fit: Fit) -> None:
        """Keep a fit, unless a better one has as many components.

        One that gives rows to too few of them is only better than none.
        """
        resp = Neighbourhood(self.problem, fit).responsibilities.resp
        entropy = entr(resp.data) @ self.problem.rows.weights[resp.indices]
        fewest = self.problem.settings.fewest
        is_filled = fewest == 1 or len(set(resp.toarray().argmax(axis=0))) >= fewest
        k = max(int(np.sum(fit.statistics.count.round() >= CELL_ROWS)), 1)
        k = len(fit) if any(map(self.problem.settings.distance, (k, len(fit)))) else k
        is_first, score = k not in self.fits, fit.length + PENALTY * entropy
        if is_first or (is_filled and score < self.score(k)):
            self.fits[k], self._entropies[k] = fit, entropy
        if is_first or (is_filled and fit.length < self._shortest[k].length):
            self._shortest[k] = fit

    def start(self, partition: Callable[[int], Array], most: float) -> None:
        """Take a step of EM from partitions into 2, 3, 4, 6, 8, 11, ... parts."""
        problem, settings, rows = self.problem, self.problem.settings, self.problem.rows
        ladder = np.minimum(np.geomspace(2, N_CELLS, 11).round(), max(most, 2))
        sizes = np.minimum(ladder.clip(settings.fewest, settings.most), len(rows))
        em, fit = problem.without_deadline.em(max_iter=1), self.fits[min(self.fits)]
        for k in np.unique(sizes.astype(int)):
            resp = np.eye(k)[partition(k)].T * rows.weights
            fit = em.run(problem.family.statistics(rows, resp), fit.mixture.shared)
            self.offer(fit)

    def _best(self, penalty: float, most: float = np.inf) -> int:
        """The allowed number with the least score. It is one only for lack of more."""
        distance = self.problem.settings.distance
        return min(
            self.fits,
            key=lambda k: (distance(k), k == 1, k > most, self.score(k, penalty)),
        )

    def _explore(self, k: int) -> None:
        """Finish a fit, and try the moves around it and the next larger fit.

        The best split and the best merge are tried whether or not they pay. Slices
        find the groups that lie across the widest axis, along which the starts cut.
        """
        self._report("clusters of a sample", self.fits[k])
        self.offer(self.problem.em().resume(self.fits[k]))
        here = Neighbourhood(self.problem, self.fits[k])
        kinds = ("halve", "merge")[: 1 + (len(here.fit) > 2)]
        best = [here.ranked(here.moves(kind))[:1] for kind in kinds]
        starts = [here.start(move) for move in best if move]
        for fit in [self.fits[j] for j in sorted(self.fits) if j > k][:1]:
            starts.append(Start("em", fit.statistics, fit.mixture.shared))
        proposals = [Proposal(self.problem.em(max_iter=BUDGET.trial_iter), starts)]
        for propose in (greedy, slices) if k > 1 else ():
            proposals += islice(propose(here), 1)
        target = self.score(self._best(PENALTY))
        for proposal in proposals:
            for fit in run(here, proposal, target):
                self.offer(fit)

    def _leaders(self) -> list[int]:
        """The numbers that the choice rests on. The last is the choice.

        Among components that all overlap, the penalty would only favour the fewest. So
        if they do not pay twice over, the message alone chooses. If that prefers one
        component, the answer is two.
        """
        if self.pays(surest := self._best(PENALTY), 2 * PENALTY):
            return [surest]
        if self.pays(shortest := self._best(0), 0):
            return [surest, 1, shortest]
        return [surest, 1, shortest, self._best(0, most=2)]

    def choose(self) -> int:
        """The best number above one, once all that it rests on have been explored."""
        seen = set[int]()
        try:
            while unseen := [k for k in self._leaders() if k not in seen]:
                seen.add(unseen[0])
                self._explore(unseen[0])
        except Interrupted:
            self.timed_out = True
            return self._best(PENALTY)
        return self._leaders()[-1]

    def within_bounds(self, k: int) -> Mixture:
        """The shortest mixture, with forced splits for lack of distinct rows."""
        driver = Driver(self.problem, self._shortest[k], History(self._report))
        driver.reach_bounds()
        return driver.fit.mixture
