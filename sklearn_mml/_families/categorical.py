"""Independent categorical columns: their density, estimates and costs.

A point holds the code of each column's level, counted from zero, or NaN for a gap. The
levels of all columns are concatenated along one axis, of length ``n_levels``.

A component's probabilities in column c are drawn from ``Dirichlet(a_c p_c)``, around
the column's overall shares p_c. The message chooses each strength a_c. If a_c is
infinite, every component has the shares p_c, and pays nothing for the column.
"""

from dataclasses import dataclass, replace
from math import log, pi
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import entr, gammaln

from .._data.rows import Rows, dense
from .._data.source import Block
from .._em import cuts
from .._em.family import Components, Density, Family, Shared, Statistics
from .._utils import EMPTY, ROUNDING, Array, Matrix, Rng, Self

# With more levels than this per column, on average, sparse indicators are quicker.
_DENSE_LEVELS = 16


@dataclass(frozen=True)
class Categoricals(Components):
    """Categorical components. The inherited `mean` holds each column's mean code."""

    probabilities: Array  #: (n_components, n_levels)


class CategoricalDensity(Density[Categoricals]):
    """The density of categorical columns.

    `sizes` gives each column's number of levels.
    """

    def __init__(self, sizes: Array) -> None:
        self.sizes, self.n_levels = sizes, int(sizes.sum())
        self.starts = np.cumsum(sizes) - sizes
        self._codes = np.arange(self.n_levels) - self.starts.repeat(sizes)
        self._dense = self.n_levels <= _DENSE_LEVELS * len(sizes)

    def by_column(self, values: Array) -> Array:
        """Sum (..., n_levels) values over the levels of each column."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def split(self, values: Array) -> list[Array]:
        """Split (..., n_levels) values into one array for each column."""
        return np.split(values, self.starts[1:], axis=-1)

    def positions(self, points: Array) -> Array:
        """Each entry's index on the axis of all levels, or ``n_levels`` for a gap."""
        return np.fmin(points + self.starts, self.n_levels).astype(np.intp)

    def indicators(self, points: Array) -> Matrix:
        """The (n_levels, n_samples) features in which the log density is linear."""
        at, n = self.positions(points), len(points)
        if self._dense:
            out = np.zeros((self.n_levels + 1, n))
            out[at, np.arange(n)[:, None]] = 1
            return out[:-1]
        known = at < self.n_levels
        bounds = np.append(0, known.sum(axis=1).cumsum())
        entries = np.ones(bounds[-1]), at[known], bounds
        return sparse.csc_array(entries, shape=(self.n_levels, n))

    def rows(self, points: Array, weights: Array) -> Rows:
        return Rows(points, weights, lambda rows: self.indicators(rows.points))

    def encode(self, block: Block) -> Rows:
        return self.rows(block.X, block.weights)

    def given(self, probabilities: Array, cost: Array | None = None) -> Categoricals:
        """Components with known probabilities, which by default cost nothing."""
        cost = np.zeros(len(probabilities)) if cost is None else cost
        mean = self.by_column(probabilities * self._codes)
        return Categoricals(cost, mean, probabilities)

    def coefficients(self, components: Categoricals) -> Array:
        """The (n_components, n_levels) nats that each level adds to a log density."""
        return np.log(components.probabilities)

    def log_prob(self, rows: Rows, components: Categoricals) -> Array:
        return np.ascontiguousarray(self.coefficients(components) @ rows.features)

    def sample(self, component: Categoricals, n: int, rng: Rng) -> Array:
        each = self.split(component.probabilities[0])
        return np.column_stack([rng.choice(len(p), n, p=p) for p in each]).astype(float)

    def impute(self, block: Block, resp: Array, components: Categoricals) -> Array:
        """Fill each gap with its likeliest level."""
        out = block.X.copy()
        for column, probabilities in zip(out.T, self.split(components.probabilities)):
            gaps = np.isnan(column)
            column[gaps] = (resp[:, gaps].T @ probabilities).argmax(axis=1)
        return out

    def log_prob_completed(self, rows: Rows, components: Categoricals) -> Array:
        """The log probability, in which a gap adds minus its column's entropy."""
        entropies = self.by_column(entr(components.probabilities))
        return self.log_prob(rows, components) - entropies @ np.isnan(rows.points).T

    def _below_peaks(self, components: Categoricals) -> Array:
        """``log(max_l p_l) - log(p_l)`` within each column:
        (n_components, n_levels).
        """
        p = components.probabilities
        peaks = np.log(np.maximum.reduceat(p, self.starts, axis=1))
        return peaks.repeat(self.sizes, axis=1) - np.log(p)

    def column_half_deviance(self, block: Block, component: Categoricals) -> Array:
        return np.append(self._below_peaks(component), 0)[self.positions(block.X)]

    def locations(self, components: Categoricals) -> Array:
        return components.probabilities

    def log_prob_at(self, locations: Array, components: Categoricals) -> Array:
        """``-KL(location || component)``."""
        cross = np.log(components.probabilities) @ locations.T
        return cross + entr(locations).sum(axis=1)

    def half_deviance(self, rows: Rows, components: Categoricals) -> Array:
        """The sum of `_below_peaks` over a row's entries.

        A gap adds the expected value.
        """
        p, below = components.probabilities, self._below_peaks(components)
        typical = self.by_column(p * below) @ np.isnan(rows.points).T
        return below @ rows.features + typical


# The finite strengths that a column may have, in rows. Under the prior, all of them
# together are as likely as an infinite strength.
_STRENGTHS = np.geomspace(0.1, 1e4, 11)
# `cuts` uses only this many of the commonest levels.
_CUT_LEVELS = 128
# The number of principal axes of the indicators that `embed` keeps.
_N_AXES = 8


@dataclass(frozen=True)
class Counts(Statistics):
    """Sufficient statistics: the weight of each component's rows at each level."""

    levels: Array  #: (n_components, n_levels)


@dataclass(frozen=True, kw_only=True)
class Strengths(Shared):
    """The strength of each column's prior."""

    values: Array  #: (n_columns,)
    sizes: Array  #: (n_columns,) the numbers of levels.

    def loosened(self) -> Self:
        """Cap each strength at one row per level, which is nearly a uniform prior."""
        if np.all(self.values <= self.sizes):
            return self
        # A strength that becomes finite has to be stated.
        cost = self.cost + np.isinf(self.values).sum() * log(len(_STRENGTHS))
        return replace(self, cost=cost, values=np.minimum(self.values, self.sizes))


class CategoricalFamily(CategoricalDensity, Family[Counts, Categoricals, Strengths]):
    """Categorical components, with a prior centred on the shares of all rows.

    `counts` has the shape (n_levels,), and holds the positive weight of each level.
    """

    def __init__(self, sizes: Array, counts: Array) -> None:
        super().__init__(sizes)
        totals = self.by_column(counts)
        self.shares = counts / totals.repeat(sizes)
        precision = np.maximum(np.log(totals / (2 * pi)), 0) / 2
        self._shares_cost = float((sizes - 1) @ precision)
        commonest = np.argsort(-self.shares, kind="stable")[:_CUT_LEVELS]
        self._cut_levels = np.sort(commonest)

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Counts:
        return Counts(np.maximum(resp.sum(axis=1), EMPTY), (rows.features @ resp.T).T)

    def _lengths(self, counts: Array, strengths: Array) -> Array:
        """The (k, n_columns) nats that state the rows, with
        probabilities integrated out.

        ``log(Gamma(a + n) / Gamma(a)) - sum_l log(Gamma(a p_l + n_l) / Gamma(a p_l))``
        """
        prior = strengths.repeat(self.sizes) * self.shares
        whole = gammaln(strengths + self.by_column(counts)) - gammaln(strengths)
        return whole - self.by_column(gammaln(prior + counts) - gammaln(prior))

    def _posterior(self, counts: Array, strengths: Array) -> tuple[Array, Array]:
        """The numerators and denominators of ``(n_l + a p_l) / (n + a)``."""
        each = np.minimum(strengths, 1 / EMPTY).repeat(self.sizes)
        totals = self.by_column(counts).repeat(self.sizes, axis=1)
        return counts + each * self.shares, totals + each

    def estimate(self, statistics: Counts, shared: Strengths) -> Categoricals:
        """Return the posterior means of the probabilities.

        Their cost is `_lengths` minus the rows' length under those means, so that the
        two parts of the message add up to the integral.
        """
        counts, free = statistics.levels, np.isfinite(shared.values)
        probabilities = np.divide(*self._posterior(counts, shared.values))
        lengths = self._lengths(counts, np.where(free, shared.values, 1))
        costs = lengths + self.by_column(counts * np.log(probabilities))
        return self.given(probabilities, np.maximum(costs, 0) @ free)

    def share(self, statistics: Counts, kept: Strengths | None) -> Strengths:
        """Choose the strengths that give the shortest message.

        Stating one takes ``log 2`` nats, and a further ``log 11`` if it is finite.
        """
        if kept:
            return kept
        counts, ones = statistics.levels, np.ones(len(self.sizes))
        lengths = [self._lengths(counts, a * ones).sum(axis=0) for a in _STRENGTHS]
        tied = -self.by_column(counts.sum(axis=0) * np.log(self.shares))
        best = np.argmin([*lengths, tied - log(len(_STRENGTHS))], axis=0)
        values = np.append(_STRENGTHS, np.inf)[best]
        choice = len(values) * log(2) + np.isfinite(values).sum() * log(len(_STRENGTHS))
        return Strengths(self._shares_cost + choice, values=values, sizes=self.sizes)

    def expected(self, components: Categoricals, counts: Array) -> Counts:
        return Counts(counts, counts[:, None] * components.probabilities)

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.n_levels - len(self.sizes))

    def n_rounded(self, n_components: int) -> int:
        """Count only the weights, as the probabilities are integrated out."""
        return n_components - 1

    def kl(self, first: Categoricals, second: Categoricals) -> Array:
        p, q = first.probabilities, second.probabilities
        return np.sum(p * np.log(p), axis=1, keepdims=True) - p @ np.log(q).T

    @property
    def row_work(self) -> float:
        return self.n_levels if self._dense else len(self.sizes)

    def centred(self, rows: Rows) -> tuple[Array, Array]:
        """The (n, m) indicators of the commonest levels, centred, and their means.

        A gap counts as the mean, so that it does not look like a level.
        """
        levels = self._cut_levels
        indicators = dense(rows.features[levels])
        columns = np.searchsorted(self.starts, levels, "right") - 1
        known = ~np.isnan(rows.points.T)[columns]
        means = indicators @ rows.weights / np.maximum(known @ rows.weights, EMPTY)
        varying = (means > ROUNDING) & (means < 1 - ROUNDING)
        varying[0] = True
        centred = (indicators[varying] - means[varying, None]) * known[varying]
        return centred.T, np.maximum(means[varying], ROUNDING)

    def embed(self, rows: Rows, component: Categoricals, shared: Strengths) -> Array:
        """The leading principal scores of the indicators."""
        return cuts.leading_scores(self.centred(rows)[0], rows.weights, _N_AXES)

    def cuts(
        self, rows: Rows, component: Categoricals, shared: Strengths, *, even: bool
    ) -> Array:
        """Divide the rows across each of the two leading axes of the indicators.

        Unless `even`, each indicator is first divided by the root of its mean, as in
        multiple correspondence analysis. Rare levels that occur together then lead, so
        a small group can be split off.
        """
        if even:
            scores = self.embed(rows, component, shared)[:, :2]
        else:
            centred, means = self.centred(rows)
            scores = cuts.leading_scores(centred / np.sqrt(means), rows.weights, 2)
        return np.array([cuts.two_means(scores[:, i], rows.weights) for i in (0, -1)])
