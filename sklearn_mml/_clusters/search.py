"""The search for a mixture whose components stand for groups, and not for detail."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.source import ArraySource, Block
from .._em.expectation import log_joint, one_hot, responsibilities, with_own_latents
from .._em.message import BIT, Fit, Mixture
from .._search import engine, stand_ins
from .._search.driver import Driver
from .._search.greedy import greedy
from .._utils import Array
from .features import features
from .hierarchy import cut
from .levels import CELL_ROWS, Levels
from .one_group import is_one_group
from .view import view

#: The most rows that count as evidence.
EVIDENCE = 1500
# Fewer rows cannot show that they are one group, even if the message says so.
_LEAST_ROWS = 200
# If the family misfits, the evidence falls to so many rows a component, or in all.
_COMPONENT_ROWS, _MISFIT_ROWS = 10, 300


def _discount(level: Driver) -> None:
    """Lower the evidence with the number of components, until both stand still.

    A step is undone if it leaves one component nine tenths of the weight: the topics
    of a large vocabulary are faint, and all fade at once.
    """
    while not level.history.timed_out:
        problem, rows = level.problem, level.problem.rows
        wanted = max(_COMPONENT_ROWS * len(level.fit), _MISFIT_ROWS)
        if (factor := wanted / rows.weights.sum()) > 0.9:
            return
        lower = level.branch(problem.on_rows(rows.weighted(factor * rows.weights)))
        lower.search([greedy])
        if lower.fit.mixture.weights.max() > 0.9:
            return
        level.problem, level.fit = lower.problem, lower.fit


class _Found(NamedTuple):
    """The groups of a sample of the rows."""

    sample: Block
    resp: Array  #: (n_components, n_samples)
    is_wide: bool


def _lifted(driver: Driver, found: _Found) -> Fit:
    """Estimate the user's own family from the groups, and then from all rows.

    In a wide table the components share their covariance. Otherwise a row's distance
    from all of them, summed over the columns, would outweigh where it lies.
    """
    (X, weights, _), resp, is_wide = found
    groups = ArraySource(X, weights, resp.argmax(axis=0))
    by_group = partial(one_hot, np.arange(len(resp)))
    driver.problem = problem = driver.problem.for_groups(groups, by_group)
    family, m_step = problem.family, problem.criterion.m_step
    one_pass = partial(family.statistics, family.encode(found.sample), resp * weights)
    mixture = m_step(statistics := with_own_latents(family, one_pass), None)
    if is_wide:
        driver.restart(problem.single())  # The subspace has grown.
        mixture = m_step(statistics, mixture.shared.tightened(), choose=False)
    return problem.lift(mixture, choose=not is_wide)


@dataclass
class ClusterSearch:
    """A `Search`. A table is searched through its view, once for all its families."""

    #: Marks the categorical columns of a table. None for directions and the like.
    categorical: Array | None
    full: bool  #: Whether a narrow view's covariances are full.
    #: For each number of components that was tried, its score less that of the result.
    bits: dict[int, float] = field(default_factory=dict)
    _found: _Found | None = None

    def __call__(self, driver: Driver) -> None:
        if self.categorical is not None:
            self._found = self._found or self._on_view(driver)
        if self._found is None:
            mixture = self._on_own_rows(driver)
            fit = driver.problem.lift(mixture)
        else:
            fit = _lifted(driver, self._found)
        driver.accept("coarsen", replace(fit, converged=True))

    def _take(self, driver: Driver, levels: Levels, k: int) -> Mixture:
        driver.history.timed_out |= levels.timed_out
        m, own = driver.problem.evidence.n_masses, levels.score(k)
        self.bits = {j + m: (levels.score(j) - own) / BIT for j in levels.fits}
        return levels.within_bounds(k)

    def _on_view(self, driver: Driver) -> _Found | None:
        problem, fewest = driver.problem, driver.problem.settings.fewest
        size = max(EVIDENCE, CELL_ROWS * fewest)
        X, own, inflation = stand_ins.raw_sample(problem, driver.fit.mixture, size)
        counts = own * inflation
        weights = counts / max(counts.sum() / size, counts @ inflation / counts.sum())
        assert self.categorical is not None
        numbers, codes, _ = found = features(X, weights, self.categorical)
        if not (numbers.size or codes.size):
            return None
        full = self.full or found.is_wide
        family, rows, tree = view(found, weights, counts, full)

        levels = Levels(problem.of_family(family).on_rows(rows), driver.history.report)
        # A covariance needs more rows than columns.
        most = len(rows) / max(2 * numbers.shape[1] * full, CELL_ROWS)
        levels.start(partial(cut, tree, weights=weights), most)
        k = levels.choose()
        if fewest == 1 and not levels.pays(k) and weights.sum() >= _LEAST_ROWS:
            labels = log_joint(family, levels.fits[k].mixture, rows).argmax(axis=0)
            k = 1 if is_one_group(numbers, codes, weights, labels) else k
        resp = responsibilities(family, self._take(driver, levels, k), rows)
        return _Found(Block(X, rows.weights), resp, found.is_wide)

    def _on_own_rows(self, driver: Driver) -> Mixture:
        """Directions are searched as they are, and are one cluster if no split pays."""
        problem, family = driver.problem, driver.problem.family
        if coarser := family.for_clusters(problem.data):
            # Escapes would take three times as long, for a message that is not trusted.
            problem = problem.of_family(coarser).with_settings(escapes=False)
            driver.problem = problem
            driver.restart(problem.single())
        distinct = problem.without_deadline.without_copies()
        points, counts, inflation = stand_ins.sample(distinct, driver.fit.mixture)
        share = min(EVIDENCE / (counts @ inflation), 1)
        rows = problem.family.rows(points, counts * inflation * share)
        level = driver.branch(problem.on_rows(rows).with_settings(tol=1e-3))
        engine.shortest(level)
        if coarser:
            _discount(level)
        driver.history.timed_out = level.history.timed_out
        levels = Levels(level.problem, driver.history.report)
        levels.offer(level.fit)
        k = levels.choose()
        one = problem.settings.fewest == 1 and not levels.pays(k)
        return self._take(driver, levels, 1 if one else k)
