"""The distribution of one numeric column, given the rest of each row."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from .._prepare.powers import Numbers
from .._utils import NEGLIGIBLE, Array, Rng

_BISECTIONS = np.finfo(np.float64).nmant
# Moments on another scale are sums over these normal scores, with Gauss's weights.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)


@dataclass(frozen=True)
class ColumnLaw:
    """The distribution of one column in each of k components, for each of n rows.

    It has point masses, and otherwise Student's t on the power `scale`. The methods
    take the (k, n) responsibilities, and describe each row's mixture of those
    distributions.
    """

    centres: Array  #: (k, n)
    spreads: Array  #: (k, n)
    df: Array  #: (k, n)
    masses: Array = field(default_factory=lambda: np.empty(0))  #: (n_masses,)
    probabilities: Array | None = None  #: (k, n_masses)
    scale: Numbers | None = None
    #: (n,) the values that the rest of a row determines, and else NaN.
    known: Array | float = np.nan
    #: Whether a tail that crosses zero is cut off there, if the column has one sign.
    keeps_sign: bool = True

    def _or_known(self, values: Array, factors: Array | float = 1.0) -> Array:
        """Replace the (n, ...) `values` by ``known * factors`` in rows
        where that is known.
        """
        known = np.reshape(self.known, (-1, 1))
        return np.where(np.isnan(known), values, known * factors)

    def _shares(self, resp: Array) -> tuple[Array, Array]:
        """The (n, n_masses) probabilities of the masses, and the (k, n) of the rest."""
        p = self.probabilities
        p = np.empty((len(resp), 0)) if p is None else p
        rest = resp * (1 - p.sum(axis=1))[:, None]
        return resp.T @ p, np.where(rest > NEGLIGIBLE, rest, 0)

    def _values(self, at: tuple[Array, ...], t: Array) -> Array:
        """The values at standard scores `t`, for the (component, row) pairs `at`."""
        z = self.centres[at] + self.spreads[at] * t.T
        scale, centres = self.scale, self.centres[at]
        return (scale.values(z, centres, self.keeps_sign) if scale else z).T

    def _below(self, at: tuple[Array, ...], x: Array) -> Array:
        """The probability at or below `x`, for each of the (component,
        row) pairs `at`.
        """
        scale = self.scale
        z = x if scale is None else scale.forward(x)
        p = stdtr(self.df[at], (z - self.centres[at]) / self.spreads[at])
        if scale is None:
            return p
        low, high = scale.tail_ends(scale.inverse(self.centres[at]))
        return np.select([x < low, x >= high], [0, 1], p)

    def moments(self, resp: Array) -> Array:
        """The (n, 2) means and standard deviations."""
        at_masses, rest = self._shares(resp)
        _, row = at = np.nonzero(rest)
        df, n = self.df[at], resp.shape[1]
        if self.scale is None:
            means = self.centres[at]
            with np.errstate(divide="ignore"):
                variances = self.spreads[at] ** 2 * df / np.maximum(df - 2, 0)
        else:
            distinct, index = np.unique(df, return_inverse=True)
            scores = stdtrit(distinct[:, None], stdtr(np.inf, _NODES))[index]
            values = self._values(at, scores)
            means = np.average(values, 1, _NODE_WEIGHTS)
            variances = np.average((values - means[:, None]) ** 2, 1, _NODE_WEIGHTS)
        mean = at_masses @ self.masses + np.bincount(row, rest[at] * means, n)
        variance = np.sum(at_masses * (self.masses - mean[:, None]) ** 2, axis=1)
        squares = variances + (means - mean[row]) ** 2
        variance += np.bincount(row, rest[at] * squares, n)
        return self._or_known(np.column_stack([mean, np.sqrt(variance)]), np.eye(2)[0])

    def fills(self, resp: Array) -> Array:
        """The (n,) means to fill gaps with, leaving out codes such as -999.

        Where a code has a probability above one half, the fill is that code.
        """
        assert self.scale and self.probabilities is not None
        codes = self.probabilities * self.scale.is_code
        rest = 1 - codes.sum(axis=1, keepdims=True)
        # On a power scale the variance shifts the mean, so take the cells' variance out
        # of it.
        rounding = self.scale.gridded * self.scale.step_at(self.centres) ** 2 / 12
        variances = np.maximum(self.spreads**2 - rounding, 0) * (self.scale.power != 1)
        others = replace(self, probabilities=(self.probabilities - codes) / rest)
        others = replace(others, spreads=np.sqrt(variances), keeps_sign=False)
        means = others.moments(resp * rest / (rest.T @ resp))[:, 0]
        is_likely = resp.T @ codes > 0.5
        return np.where(is_likely.any(axis=1), is_likely @ self.masses, means)

    def quantiles(self, resp: Array, probabilities: Array) -> Array:
        """The (n, m) quantiles at m `probabilities`."""
        found = [self.quantile(resp, np.full(resp.shape[1], q)) for q in probabilities]
        return self._or_known(np.column_stack(found))

    def cdf(self, resp: Array, x: Array) -> Array:
        """The probability at or below each of the (n,) values `x`."""
        at_masses, rest = self._shares(resp)
        return self._cdf(at_masses, rest, np.nonzero(rest), x)

    def _cdf(self, at_masses: Array, rest: Array, at: Any, x: Array) -> Array:
        below = np.sum(at_masses * (self.masses <= x[:, None]), axis=1)
        return below + np.bincount(at[1], rest[at] * self._below(at, x[at[1]]), len(x))

    def quantile(self, resp: Array, p: Array) -> Array:
        """The inverse of `cdf`, at (n,) probabilities strictly between zero and one.

        It is found by bisection between the least and the greatest of the components'
        own quantiles.
        """
        at_masses, rest = self._shares(resp)
        _, row = at = np.nonzero(rest)
        # `stdtrit` is slow, so it is called once for each pair of df and p.
        pairs, index = np.unique(self.df[at] + 1j * p[row], return_inverse=True)
        own, n = self._values(at, stdtrit(pairs.real, pairs.imag)[index]), len(p)
        low = np.full(n, self.masses.min(initial=np.inf))
        high = np.full(n, self.masses.max(initial=-np.inf))
        np.minimum.at(low, row, own)
        np.maximum.at(high, row, own)
        for _ in range(_BISECTIONS):
            middle = low / 2 + high / 2
            below = self._cdf(at_masses, rest, at, middle)
            low, high = np.where(below < p, [middle, high], [low, middle])
        for mass in self.masses:
            high[(low <= mass) & (mass <= high)] = mass
        return high

    def sample(self, resp: Array, size: int, rng: Rng) -> Array:
        """Draw (n, size) values."""
        at_masses, rest = self._shares(resp)
        out = np.empty((resp.shape[1], size))
        for draws in out.T:
            chosen = choose(np.vstack([rest, at_masses.T]), rng)
            dense = chosen < len(rest)
            at = chosen[dense], np.flatnonzero(dense)
            values = self._values(at, rng.standard_t(self.df[at]))
            draws[dense] = values if self.scale is None else self.scale.rounded(values)
            draws[~dense] = self.masses[chosen[~dense] - len(rest)]
        return self._or_known(out)


def choose(probabilities: Array, rng: Rng) -> Array:
    """Draw one of k choices for each of n rows, from (k, n) probabilities."""
    ends = probabilities.cumsum(axis=0)
    return np.sum(ends[:-1] <= rng.uniform(size=ends.shape[1]) * ends[-1], axis=0)
