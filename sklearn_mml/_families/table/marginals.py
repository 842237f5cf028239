"""What each component of a table's mixture says of each column alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ..._prepare.powers import Numbers
from ..._utils import Array
from ..product import JointComponents
from .family import TableDensity

# Means over a component's numbers are taken at these quantiles.
_QUANTILES = (np.arange(64) + 0.5) / 64


@dataclass(frozen=True)
class Marginal:
    """A column's distribution in each component: some values, and perhaps a density."""

    values: Array  #: (n_values,) the levels' codes, or the point masses.
    probabilities: Array  #: (n_components, n_values)
    numbers: Numbers | None = None
    #: The (n_components, 1) distributions of the transformed numbers, frozen by SciPy.
    law: stats.rv_continuous = None

    @property
    def rest(self) -> Array:
        """The (n_components,) probabilities that a value is none of the
        point masses.
        """
        return np.maximum(1 - self.probabilities.sum(axis=1), 0)

    def quantiles(self, probabilities: Array) -> Array:
        """The (n_components, n) quantiles of the density, at n probabilities."""
        assert self.numbers
        return self.numbers.values(self.law.ppf(probabilities), self.law.median())

    def points(self) -> tuple[Array, Array]:
        """(n_components, n_points) representative values, and their probabilities."""
        x, p = np.broadcast_arrays(self.values, self.probabilities)
        if not self.numbers:
            return x, p
        each = np.outer(self.rest, np.full(len(_QUANTILES), 1 / len(_QUANTILES)))
        # A code, such as -999, counts only in a component that mostly has it.
        p = np.hstack([p * (~self.numbers.is_code | (p > 0.5)), each])
        return np.hstack([x, self.quantiles(_QUANTILES)]), p / p.sum(1, keepdims=True)

    def means(self) -> Array:
        """The (n_components,) means of all values."""
        return np.sum(np.multiply(*self.points()), axis=1)

    def deviations(self) -> Array:
        """The (n_components,) standard deviations of all values."""
        x, p = self.points()
        return np.sqrt(np.sum(p * (x - self.means()[:, None]) ** 2, axis=1))

    def shares(self, n_levels: int) -> Array:
        """The (n_components, n_levels) probabilities of `values` that are codes."""
        return self.probabilities @ np.eye(n_levels)[self.values.astype(np.intp)]

    def on_ranks(self, n_levels: int) -> "Marginal":
        """The marginal of an ordinal column over its ranks.

        The end ranks take the tails.
        """
        p = self.shares(n_levels)
        if numbers := self.numbers:
            ranks = np.setdiff1d(np.arange(numbers.low, numbers.high + 1), self.values)
            below = self.law.cdf(numbers.forward(ranks[:-1] / 2 + ranks[1:] / 2))
            within = np.diff(below, prepend=0, append=1)
            p[:, ranks.astype(np.intp)] = self.rest[:, None] * within
        return Marginal(np.arange(n_levels, dtype=np.float64), np.maximum(p, 1e-300))

    def divergences(self, weights: Array) -> Array:
        """The KL divergence, in nats, of each component from the mixture of all.

        The mean of these under the `weights` is the mutual information of the column
        and the component.
        """
        p = self.probabilities
        out = np.sum(p * np.log(p / (weights @ p)), axis=1)
        if self.numbers:
            rest = np.maximum(self.rest, 1e-300)
            for j, z in enumerate(self.law.ppf(_QUANTILES)):
                log_prob = self.law.logpdf(z) + np.log(rest)[:, None]
                mixed = logsumexp(log_prob, b=weights[:, None], axis=0)
                out[j] += rest[j] * np.mean(log_prob[j] - mixed)
        return np.maximum(out, 0)


def marginals(
    density: TableDensity, components: JointComponents, laws: Sequence[Array], df: float
) -> list[Marginal]:
    """The marginal of each column of the widened table.

    A column that is not modelled is constant at zero.

    `laws` are the (n_components, n_numbers) centres and scales of any numbers.
    """
    encoding, coded = density.encoding, density.coded_probabilities(components)
    found = [Marginal(np.zeros(1), np.ones((len(components), 1)))] * encoding.width
    for j, values in encoding.levels.items():
        found[j] = Marginal(values, coded[j])
    for i, numbers in enumerate(encoding.numbers):
        law = stats.t(min(df, 1e6), *(each[:, [i]] for each in laws))
        masses = coded.get(numbers.column, np.ones((len(components), 1)))[:, 1:]
        found[numbers.column] = Marginal(numbers.masses, masses, numbers, law)
    return found
