"""A new mixture, as the tour for contributors shows it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from sklearn_mml._data.rows import Rows
from sklearn_mml._em.family import Components, Family, Statistics
from sklearn_mml._mixtures.base import BaseMixture
from sklearn_mml._utils import EMPTY


@dataclass(frozen=True)
class Sums(Statistics):
    total: np.ndarray


class PoissonFamily(Family):
    """Independent counts, with nothing but the seven required methods."""

    def __init__(self, typical):
        self.d, self.typical = len(typical), typical

    def encode(self, block):
        return Rows(block.X, block.weights)

    def log_prob(self, rows, components):
        rates, x = components.mean, rows.points
        return np.log(rates) @ x.T - rates.sum(1)[:, None] - gammaln(x + 1).sum(1)

    def sample(self, component, n, rng):
        return rng.poisson(component.mean, (n, self.d)).astype(float)

    def statistics(self, rows, resp, components=None):
        return Sums(np.maximum(resp.sum(axis=1), EMPTY), resp @ rows.points)

    def estimate(self, statistics, shared):
        count = statistics.count[:, None]
        rates = (statistics.total + 0.5) / (count + 1 / self.typical)
        precision = np.log(count / rates / (2 * np.pi)) / 2
        cost = rates / self.typical + np.log(self.typical) + precision
        return Components(np.maximum(cost, 0).sum(axis=1), rates)

    def n_parameters(self, n_components):
        return n_components * self.d

    def kl(self, first, second):
        a, b = first.mean[:, None], second.mean
        return (a * np.log(a / b) - a + b).sum(axis=2)


class PoissonMixture(BaseMixture):
    """The estimator. Its methods and attributes are inherited."""

    def _family(self, data):
        sums = data.source.reduce(lambda block: block.weights @ block.X, np.add)
        return PoissonFamily(sums / data.total)

    def __init__(
        self,
        n_components="auto",
        *,
        min_components=1,
        max_components=None,
        init_components=1,
        n_components_prior=None,
        search="fast",
        min_improvement=0.0,
        criterion="mml",
        tol=1e-8,
        max_iter=1000,
        max_time=None,
        n_jobs=None,
        random_state=None,
        verbose=0,
        warm_start=False,
    ):
        self.n_components = n_components
        self.min_components = min_components
        self.max_components = max_components
        self.init_components = init_components
        self.n_components_prior = n_components_prior
        self.search = search
        self.min_improvement = min_improvement
        self.criterion = criterion
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
