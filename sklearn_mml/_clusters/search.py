"""The search for a mixture whose components stand for groups, and not for detail.

It is run on several subsamples. Their consensus gives the components, and their
agreement with the result tells how stable that is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.rows import Rows
from .._data.source import ArraySource, Block, Partition
from .._data.training import TrainingData
from .._em.expectation import log_joint, one_hot, responsibilities, with_own_latents
from .._em.message import BIT, Fit
from .._model.matching import overlap
from .._parallel.workers import Workers
from .._prepare.weights import Evidence
from .._search import engine, stand_ins
from .._search.driver import Driver, History
from .._search.greedy import greedy
from .._search.problem import Problem
from .._utils import Array
from .features import features
from .refits import adjusted_rand, consensus, subsamples
from .revision import revise, steadied
from .sizes import PART_ROWS, Candidates, Choice
from .view import view

#: The greatest share of all rows that a subsample has.
SHARE = 0.9
# The most rows of a subsample. Directions need more, as they can have a hundred topics.
_TABLE_ROWS, _DIRECTION_ROWS = 1000, 2400
# The number of subsamples. A table that is too large for one needs more of them to be
# seen whole. Directions are too slow to search for that.
_FEW, _MANY = 3, 5
# The most rows that a subsample counts as.
_EVIDENCE = 1000
# Subsamples are drawn from a pool of so many times their size.
_POOL = 4
# The nats that EM on a subsample may leave unsaved.
_SLACK = 2.0
# If the family misfits the rows, a subsample counts as ``max(10 K, 300)`` rows.
_COMPONENT_ROWS, _MISFIT_ROWS = 10, 300


def _from_tree(tree: Array, most: float, problem: Problem) -> Choice:
    """Search a table's view, from partitions into up to `most` parts."""
    candidates = Candidates(problem)
    candidates.start(tree, most)
    return candidates.choice(candidates.choose())


def _misfit_evidence(n_components: int) -> int:
    """The rows that a subsample counts as, if its family misfits."""
    return max(_COMPONENT_ROWS * n_components, _MISFIT_ROWS)


def _from_one(misfits: bool, problem: Problem) -> Choice:
    """Search directions from one component. They stay one group if no split pays.

    If the family `misfits`, the evidence is then lowered to `_misfit_evidence` and the
    search goes on, until K no longer falls. A step is undone if it leaves one component
    with nine tenths of the weight, as the faint topics of a large vocabulary all vanish
    at once.
    """
    # Escapes would take three times as long, for a message that is not trusted.
    problem = problem.with_settings(tol=1e-3, escapes=not misfits)
    driver = Driver(problem, problem.single(), History())
    engine.shortest(driver)
    while misfits and not driver.history.timed_out:
        rows = driver.problem.rows
        if (factor := _misfit_evidence(len(driver.fit)) / rows.weights.sum()) > 0.9:
            break
        lower = driver.branch(problem.on_rows(rows.weighted(factor * rows.weights)))
        lower.search([greedy])
        if lower.fit.mixture.weights.max() > 0.9:
            break
        driver = lower
    candidates = Candidates(driver.problem)
    candidates.offer(driver.fit)
    return candidates.choice(candidates.choose() if len(driver.fit) > 1 else 1)


def _from_earlier(
    search: Callable[[Problem], Choice], labels: Array, misfits: bool, problem: Problem
) -> Choice:
    """Revise earlier `labels` by what a `search` finds, and on as much evidence."""
    afresh, rows = search(problem).mixture, problem.rows
    if misfits:
        factor = min(_misfit_evidence(len(afresh)) / rows.weights.sum(), 1)
        problem = problem.on_rows(rows.weighted(factor * rows.weights))
    return revise(labels, afresh, problem)


def _on_subsample(
    search: Callable[[Problem], Choice], problem: Problem, weights: Array, rows: Rows
) -> tuple[Choice, Array]:
    """Run `search` on one subsample, in a worker.

    Also label all `rows` by its result.
    """
    at = np.flatnonzero(weights)
    own = problem.on_rows(rows.take(at).weighted(weights[at]))
    choice = search(own)
    return choice, log_joint(problem.family, choice.mixture, rows).argmax(axis=0)


class Groups(NamedTuple):
    """What the searches found in a sample of the rows."""

    sample: Block
    resp: Array  #: (n_components, n_samples) under the consensus.
    refits: tuple[Array, ...]  #: The (n_samples,) labels from each subsample.
    is_wide: bool


def _lifted(driver: Driver, found: Groups, *, is_warm: bool) -> Fit:
    """Estimate the user's family from the groups, and take one EM step on all rows.

    In a wide table the components share their covariance. Otherwise the size of a row's
    noise, summed over the columns, would decide its component. A warm start skips the
    step on all rows, which would move rows between clusters without cause.
    """
    (X, weights, _), resp, _, is_wide = found
    groups = ArraySource(X, weights, resp.argmax(axis=0))
    by_group = partial(one_hot, np.arange(len(resp)))
    driver.problem = problem = driver.problem.for_groups(groups, by_group)
    family, m_step = problem.family, problem.criterion.m_step
    one_pass = partial(family.statistics, family.encode(found.sample), resp * weights)
    mixture = m_step(statistics := with_own_latents(family, one_pass), None)
    if is_wide:
        driver.restart(problem.single())  # The subspace has grown.
        mixture = m_step(statistics, mixture.shared.tightened(), choose=False)
    if is_warm:
        return problem.without_deadline.em().score(mixture)
    return problem.lift(mixture, choose=not is_wide)


@dataclass
class ClusterSearch:
    """The `Search` of compact clusters.

    A table is searched through its `view`. That is done once, even if several
    covariance structures are then compared.
    """

    #: Marks the categorical columns of a table. None for directions and the like.
    categorical: Array | None
    full: bool  #: Whether a narrow view's covariances are full.
    earlier: Partition | None = None  #: The components that a warm start goes on from.
    #: For each number of components that was fitted, its score less that of the result.
    bits: dict[int, float] = field(default_factory=dict)
    found: Groups | None = None

    def __call__(self, driver: Driver) -> None:
        if coarser := driver.problem.family.for_clusters(driver.problem.data):
            driver.problem = driver.problem.of_family(coarser)
            driver.restart(driver.problem.single())
        self.found = self.found or self._search(driver, misfits=bool(coarser))
        fit = _lifted(driver, self.found, is_warm=bool(self.earlier))
        driver.accept("coarsen", fit)
        driver.read_the_clock()

    def _search(self, driver: Driver, *, misfits: bool) -> Groups:
        problem, settings = driver.problem, driver.problem.settings
        most = _DIRECTION_ROWS if self.categorical is None else _TABLE_ROWS
        # Each of the components that are required needs some rows.
        most = max(most, needed := PART_ROWS * settings.fewest)
        pool = stand_ins.raw_sample(problem, driver.fit.mixture, _POOL * most)
        X, counts = pool[0].points, pool[0].counts * pool[0].inflation
        share = SHARE if len(counts) > needed else 1
        is_large = self.categorical is not None and share * len(counts) > most
        factor = min(max(_EVIDENCE, needed) / counts.sum(), share)
        weights, n = factor * counts, _MANY if is_large else _FEW
        each = factor * subsamples(*pool, share, most, n)
        # The consensus compares all pairs of these rows.
        (compared,) = factor * subsamples(*pool, 1, 1.5 * most, 1)

        sample, family, is_wide = Block(X, weights), problem.family, False
        if self.categorical is not None:
            numbers, codes, is_wide = table = features(X, weights, self.categorical)
        if self.categorical is not None and (numbers.size or codes.size):
            full = self.full or is_wide
            family, rows, trees, each = view(table, counts, each, full)
            # A covariance needs more rows than columns.
            least = max(2 * numbers.shape[1] * full, PART_ROWS)
            searches = [partial(_from_tree, t, (len(t) + 1) / least) for t in trees]
        else:
            rows, searches = family.encode(sample), [partial(_from_one, misfits)] * n
        if self.earlier:
            start = (earlier := self.earlier(sample)).argmax(axis=0)
            searches = [
                partial(_from_earlier, s, start[w > 0], misfits)
                for s, w in zip(searches, each)
            ]

        driver.history.report("clusters of samples", driver.fit)
        inner = _for_workers(problem.of_family(family), sample)
        tasks = [partial(_on_subsample, s, inner, w) for s, w in zip(searches, each)]
        candidates, labels = zip(*problem.workers.run(tasks, rows, np.inf))
        resp = consensus(np.array(labels), compared)
        mixture = inner.criterion.m_step(family.statistics(rows, resp), None)
        own = log_joint(family, mixture, rows).argmax(axis=0)
        agreement = [adjusted_rand(overlap(own, other, weights)) for other in labels]
        order = np.argsort(-np.round(agreement, 9), kind="stable")
        ranked = [candidates[i] for i in order]
        if settings.distance(len(mixture)) or len(set(own)) < settings.fewest:
            mixture = ranked[0].mixture
        self.bits = _bits(ranked, len(mixture), problem.evidence.n_masses)
        if self.earlier:
            resp = steadied(inner.on_rows(rows), mixture, earlier)
        else:
            resp = responsibilities(family, mixture, rows)
        return Groups(sample, resp, labels, is_wide)


def _bits(ranked: list[Choice], k: int, n_masses: int) -> dict[int, float]:
    """Each size's score less that of size `k`, on the first subsample that fitted `k`.

    If none did, only the score of one component is given, against the best of the first
    subsample.
    """
    first = ranked[0].scores
    none = {1: first[1], k: min(first.values())}
    scores = next((each.scores for each in ranked if k in each.scores), none)
    return {j + n_masses: (nats - scores[k]) / BIT for j, nats in scores.items()}


def _for_workers(problem: Problem, sample: Block) -> Problem:
    """A copy of `problem` for workers: the fast search, without the data or a pool."""
    data = TrainingData.read(ArraySource(*sample), problem.evidence.data.support, 0)
    rules = {"strategy": "fast", "halting_count": 0, "least_slack": _SLACK}
    none: Any = None
    problem = replace(problem.with_settings(**rules), workers=Workers(1))
    return replace(problem, evidence=Evidence.in_full(data), data=none)
