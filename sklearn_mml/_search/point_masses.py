"""Point masses: heavy rows that are left out of the search, and get a
component each.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._em.expectation import with_own_latents
from .._em.family import concatenate
from .._em.message import CountPrior, Criterion, Mixture
from .._prepare.weights import Evidence
from .driver import Driver
from .problem import Settings


def set_aside(
    evidence: Evidence, settings: Settings, prior: CountPrior
) -> tuple[Evidence, Settings, CountPrior]:
    """The evidence, settings and prior for a search on the rows without point masses.

    If the user allows too few components, the point masses join the final EM instead.
    """
    if not (m := evidence.n_masses) or settings.most <= m:
        return replace(evidence, bulk=evidence.data, point_masses=None), settings, prior
    rest = replace(settings, fewest=max(settings.fewest - m, 1), most=settings.most - m)
    return evidence, rest, prior and (lambda k: prior(k + m))


def add(driver: Driver, prior: CountPrior) -> None:
    """Add a component for each point mass to every state of a search,
    and rescore it.
    """
    problem, evidence = driver.problem, driver.problem.evidence
    assert evidence.point_masses
    family, counts = problem.family, evidence.point_masses.weights
    rows = family.encode(evidence.point_masses)
    one_pass = partial(family.statistics, rows, np.diag(counts))
    statistics = with_own_latents(family, one_pass)
    criterion = Criterion.of(family, evidence.data, prior)
    driver.problem = replace(problem.on(evidence.data), criterion=criterion)
    em, states = driver.problem.without_deadline.em(), driver.history.states
    for i, state in enumerate(states):
        weights, components, shared = vars(state.mixture).values()
        sizes = np.r_[weights * (evidence.bulk.total + len(weights) / 2), counts + 0.5]
        components = concatenate([components, family.estimate(statistics, shared)])
        fit = em.score(Mixture(sizes / sizes.sum(), components, shared))
        states[i] = state._replace(mixture=fit.mixture, terms=fit.terms)
    driver.fit = replace(fit, n_iter=driver.fit.n_iter, converged=driver.fit.converged)
