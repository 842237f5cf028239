"""Mixtures as values, and the one definition of their message length."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from .._families.base import AnyFamily, Components, Shared, Statistics
from .._typing import Array

#: Nats per bit. Lengths are in nats until they reach the user.
BIT = log(2)


@dataclass(frozen=True)
class Mixture:
    """Weights, components, and the parameters that they share."""

    weights: Array
    components: Components
    shared: Shared

    def __len__(self) -> int:
        return len(self.weights)


class Terms(NamedTuple):
    """A message length, by what each term states."""

    n_components: float
    weights: float
    parameters: float
    data: float


@dataclass(frozen=True)
class Fit:
    """A mixture that has been through an E-step."""

    mixture: Mixture
    terms: Terms
    statistics: Statistics  #: From that E-step: the input of the next M-step.
    n_iter: int = 1
    converged: bool = False

    def __len__(self) -> int:
        return len(self.mixture)

    @property
    def length(self) -> float:
        return sum(self.terms)

    @property
    def stake(self) -> float:
        """What a component costs, on average."""
        return self.terms.parameters / len(self)


@dataclass(frozen=True)
class Criterion:
    """The message length of mixtures of one family, on rows of weight `total`."""

    family: AnyFamily
    total: float
    #: The bits that state a number of components. None means one for each.
    prior: Callable[[int], float] | None = None
    #: The part of the whole data that the rows stand for.
    share: float = 1.0
    #: Nats added per component, while the search prunes those that save too little.
    toll: float = 0.0
    _overheads: dict[int, float] = field(default_factory=dict, init=False)

    def _count_cost(self, k: int) -> float:
        return BIT * (k if self.prior is None else self.prior(k)) + self.toll * k

    def _simplex_cost(self, k: int) -> float:
        return (k - 1) / 2 * log(self.total) - lgamma(k)

    def overhead(self, k: int) -> float:
        """The part of the message that depends only on the number of components."""
        if k not in self._overheads:
            lattice = self.family.lattice_cost(k)
            self._overheads[k] = self._count_cost(k) + self._simplex_cost(k) + lattice
        return self._overheads[k]

    def terms(self, mixture: Mixture, log_likelihood: float) -> Terms:
        """The message length, given the log likelihood in the family's coordinates."""
        k = len(mixture)
        parameters = mixture.components.cost.sum() + mixture.shared.cost
        return Terms(
            self._count_cost(k),
            self._simplex_cost(k) - float(np.log(mixture.weights).sum()) / 2,
            float(parameters) + self.family.lattice_cost(k),
            self.share * self.family.data_offset - log_likelihood,
        )

    def restate(self, fit: Fit) -> Fit:
        """A fit to the same rows, with this criterion's charge for its components."""
        terms = fit.terms._replace(n_components=self._count_cost(len(fit)))
        return Fit(fit.mixture, terms, fit.statistics)

    def estimate(self, statistics: Statistics, shared: Shared) -> Mixture:
        """The M-step, once the shared parameters are known."""
        weights = statistics.count + 0.5
        components = self.family.estimate(statistics, shared)
        return Mixture(weights / weights.sum(), components, shared)
