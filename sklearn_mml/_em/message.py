"""Mixtures as values, and the one definition of their message length."""

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma, log
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._data.training import TrainingData
from .._utils import Array, Self
from .family import AnyFamily, Components, Shared, Statistics

if TYPE_CHECKING:
    from .expectation import Responsibilities

#: Nats per bit. Lengths are in nats until they reach the user.
BIT = log(2)
#: Gives the bits that state a number of components. None means one for each.
CountPrior = Callable[[int], float] | None


@dataclass(frozen=True)
class Mixture:
    """Weights, components, and the parameters that they share."""

    weights: Array  #: (n_components,)
    components: Components
    shared: Shared

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Array) -> "Mixture":
        return Mixture(self.weights[index], self.components[index], self.shared)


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
    #: The responsibilities of that E-step, if it was a rough one on rows in memory.
    responsibilities: "Responsibilities | None" = None
    n_iter: int = 1
    converged: bool = False

    def __len__(self) -> int:
        return len(self.mixture)

    @property
    def length(self) -> float:
        return sum(self.terms)

    @property
    def mean_component_cost(self) -> float:
        """The nats that state a component and its weight, on average."""
        return (self.terms.parameters + self.terms.weights) / len(self)


@dataclass(frozen=True)
class Criterion:
    """The message length of mixtures of one family, on rows of weight N = `total`."""

    family: AnyFamily
    total: float
    prior: CountPrior
    #: The mean over the rows of ``-log(cell volume) - log Jacobian``. Adding it to a
    #: negative log density gives a code length.
    offset: float

    @classmethod
    def of(cls, family: AnyFamily, data: TrainingData, prior: CountPrior) -> Self:
        """The criterion for some `data`, in which each row is stated as its cell."""
        total = data.sum(lambda X: family.log_cell_volume(X) + family.log_jacobian(X))
        return cls(family, data.total, prior, -float(total) / data.total)

    def _count_cost(self, k: int) -> float:
        return BIT * (k if self.prior is None else self.prior(k))

    def _simplex_cost(self, k: int) -> float:
        """``(K - 1) log(N) / 2 - log (K - 1)!``."""
        return (k - 1) / 2 * log(self.total) - lgamma(k)

    def overhead(self, k: int) -> float:
        """The part of the message that depends only on the number of components."""
        return self._count_cost(k) + self._simplex_cost(k) + self.family.lattice_cost(k)

    def terms(self, mixture: Mixture, log_likelihood: float) -> Terms:
        """The message length, given the log likelihood in the family's coordinates."""
        k = len(mixture)
        parameters = mixture.components.cost.sum() + mixture.shared.cost
        return Terms(
            self._count_cost(k),
            self._simplex_cost(k) - float(np.log(mixture.weights).sum()) / 2,
            float(parameters) + self.family.lattice_cost(k),
            self.total * self.offset - log_likelihood,
        )

    def m_step(
        self, statistics: Statistics, previous: Shared | None, *, choose: bool = True
    ) -> Mixture:
        """The family's M-step, and ``w_j = (n_j + 1/2) / (N + K/2)``."""
        weights = statistics.count + 0.5
        estimates = self.family.m_step(statistics, previous, choose=choose)
        return Mixture(weights / weights.sum(), *estimates)
