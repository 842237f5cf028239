"""What held in all training rows, and so must hold in those drawn or imputed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Self
from .functions import MOST_COLUMNS, Curve, Lookup, exact_within, find_functions
from .grid import on_grid

# Fewer rows show no order and no total.
_LEAST_ROWS = 20
# The first rows, which rule out most orders.
_SCREENING_ROWS = 50
# A column is whole if this share of its values is.
_WHOLE = 0.98
# The most rounds of moving between the totals and the bounds.
_ROUNDS = 50


class Order(NamedTuple):
    """``x[later] >= x[earlier] + least``"""

    earlier: int
    later: int
    least: float


class Total(NamedTuple):
    """``x @ coefficients = constant``. The coefficient of the total itself is one."""

    column: int
    coefficients: Array
    constant: float
    tolerance: float

    def excess(self, X: Array) -> Array:
        terms = np.flatnonzero(self.coefficients)
        return X[:, terms] @ self.coefficients[terms] - self.constant


def _orders(X: Array, columns: Array) -> tuple[Order, ...]:
    """Those that the ranges do not imply, with earlier columns first."""
    if len(X) < _LEAST_ROWS:
        return ()
    columns, found = columns[np.argsort(np.nanmean(X[:, columns], axis=0))], []
    low, high, few = np.fmin.reduce(X), np.fmax.reduce(X), X[:_SCREENING_ROWS]
    for later in columns.tolist():
        others = columns[(columns != later) & (high[columns] > low[later])]
        for earlier in others[~np.any(few[:, others] > few[:, [later]], axis=0)]:
            rises = X[:, later] - X[:, earlier]
            if np.sum(rises > 0) >= _LEAST_ROWS and not np.any(rises < 0):
                found.append(Order(int(earlier), later, float(np.nanmin(rises))))
    return tuple(found)


def _totals(X: Array, columns: Array) -> tuple[Total, ...]:
    """The exact linear relations. The largest column in each is its total."""
    missing = np.isnan(X[:, columns])
    by_gaps = np.argsort(missing.sum(axis=0), kind="stable")
    n_complete = np.sum(~np.logical_or.accumulate(missing[:, by_gaps], axis=1), axis=0)
    columns = columns[by_gaps[n_complete >= _LEAST_ROWS + np.arange(len(columns))]]
    if len(columns) < 2:
        return ()
    rows = X[~np.isnan(X[:, columns]).any(axis=1)]
    columns = columns[np.argsort(np.abs(rows[:, columns]).mean(axis=0), kind="stable")]
    centred = rows[:, columns] - rows[:, columns].mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    R: Any = np.linalg.qr(centred / np.where(norms, norms, 1), mode="r")
    is_free, found = np.abs(np.diag(R)) > 1e-5, []
    for i in np.flatnonzero(~is_free & (norms > 0)):
        terms = np.flatnonzero(is_free[:i])
        slopes = np.linalg.lstsq(R[:, terms], R[:, i], rcond=None)[0]
        slopes = np.where(np.abs(slopes) > 1e-4, slopes, 0) * norms[i] / norms[terms]
        whole: Any = np.isclose(slopes, np.rint(slopes), atol=0)
        coefficients = np.zeros(X.shape[1])
        coefficients[columns[terms]] -= np.where(whole, np.rint(slopes), slopes)
        coefficients[columns[i]] = 1
        sums = Total(0, coefficients, 0.0, 0.0).excess(X)
        error, constant = np.nanmax(sums) - np.nanmin(sums), np.nanmedian(sums)
        if error <= (tolerance := exact_within(rows[:, columns[i]])):
            tolerance = max(error, 1e-6 * tolerance)
            found.append(Total(int(columns[i]), coefficients, constant, tolerance))
    return tuple(found)


@dataclass(frozen=True)
class Constraints:
    """Ranges and grids, and relations between columns. Arrays are per column."""

    low: Array
    high: Array
    origin: Array
    step: Array  #: Zero without a grid.
    functions: tuple[Lookup | Curve, ...] = ()
    #: Neither these nor the totals hold a column that is a function's target.
    orders: tuple[Order, ...] = ()
    totals: tuple[Total, ...] = ()

    @classmethod
    def of(cls, X: Array, counts: Array, nominal: Array) -> Self:
        """Those of distinct rows, whose `nominal` columns hold codes."""
        low, high = np.fmin.reduce(X), np.fmax.reduce(X)
        low[np.isnan(low)], high[np.isnan(high)] = -np.inf, np.inf  # A sample's gap.
        n_whole, n_known = np.sum(np.rint(X) == X, axis=0), np.sum(~np.isnan(X), axis=0)
        is_whole = (n_whole >= _WHOLE * n_known) & (n_known > 0)
        ranges = low, high, np.zeros(len(low)), is_whole * 1.0
        if X.shape[1] > MOST_COLUMNS:
            return cls(*ranges)
        functions, related = find_functions(X, counts, nominal), ~nominal & (low < high)
        related &= n_known > 0
        related[[function.target for function in functions]] = False
        columns = np.flatnonzero(related)
        return cls(*ranges, functions, _orders(X, columns), _totals(X, columns))

    def of_columns(self, kept: Array) -> Self:
        """Those that involve only these columns, in their new places."""
        at = {j: i for i, j in enumerate(kept.tolist())}
        functions = tuple(
            replace(f, source=at[f.source], target=at[f.target])
            for f in self.functions
            if f.source in at and f.target in at
        )
        orders = tuple(
            Order(at[a], at[b], least)
            for a, b, least in self.orders
            if a in at and b in at
        )
        totals = tuple(
            t._replace(column=at[t.column], coefficients=t.coefficients[kept])
            for t in self.totals
            if not np.delete(t.coefficients, kept).any()
        )
        ranges = self.low[kept], self.high[kept], self.origin[kept], self.step[kept]
        return type(self)(*ranges, functions, orders, totals)

    @property
    def signs(self) -> tuple[Array, Array]:
        """Bounds that keep each column's sign, at half its distance from zero."""
        low = np.where(self.low >= 0, self.low / 2, -np.inf)
        return low, np.where(self.high <= 0, self.high / 2, np.inf)

    def rounded(self, X: Array, free: Array) -> Array:
        """Move the `free` entries to their grids."""
        X = X.copy()
        for j in np.flatnonzero((self.step > 0) & free.any(axis=0)).tolist():
            X[free[:, j], j] = self._rounded(X[free[:, j], j], j)
        return X

    def _rounded(self, x: Array, j: int) -> Array:
        return on_grid(x, self.origin[j], self.step[j]) if self.step[j] else x

    def _beyond(self, x: Array, j: int, side: Array | int) -> Array:
        """The nearest values on the grid from `x` up, or down for a `side` of -1."""
        return self._rounded(x + side * self.step[j] * (0.5 - 1e-6), j)

    def _with_totals(self, X: Array, free: Array) -> Array:
        X = X.copy()
        for total in self.totals:
            X[:, total.column] -= total.excess(X) * free[:, total.column]
        return X

    def admits(self, X: Array) -> Array:
        """Mark the rows that need no more than their totals and targets worked out."""
        X = self._with_totals(X, np.ones(X.shape, dtype=bool))
        for f in self.functions:
            X[:, f.target] = self._rounded(f(X[:, f.source]), f.target)
        slack = 1e-9 * (self.high - self.low)
        out = ~np.any((self.low - slack > X) | (self.high + slack < X), axis=1)
        for f in self.functions:
            if isinstance(f, Lookup) and f.counts is None:
                out &= f.covers(X[:, f.source])
        for earlier, later, least in self.orders:
            out &= X[:, later] - X[:, earlier] >= least
        return out

    def _bounds(self, X: Array, free: Array) -> tuple[Array, Array]:
        """The least and the most that each free entry can be, given the fixed ones.

        A fixed entry may lie outside its range. Then its orders count before the
        ranges of the others, but not before their signs.
        """
        low, high = (np.where(free, end, X) for end in (self.low, self.high))
        for earlier, later, least in self.orders:
            floor = self._beyond(X[:, earlier] + least, later, 1)
            ceiling = self._beyond(X[:, later] - least, earlier, -1)
            floor[free[:, earlier]], ceiling[free[:, later]] = -np.inf, np.inf
            high[floor > self.high[later], later] = np.inf
            low[ceiling < self.low[earlier], earlier] = -np.inf
            low[:, later] = np.maximum(low[:, later], floor)
            high[:, earlier] = np.minimum(high[:, earlier], ceiling)
        low, high = (np.clip(end, *self.signs) for end in (low, high))
        return np.where(free, low, X), np.where(free, high, X)

    def _settled(self, X: Array, low: Array, high: Array) -> Array:
        """Share each total's excess among the terms that can move, within bounds."""
        scales = np.square(self.high - self.low)
        for _ in range(_ROUNDS):
            X = np.clip(X, low, high)
            for earlier, later, least in self.orders:
                floor = self._beyond(X[:, earlier] + least, later, 1)
                X[:, later] = np.clip(floor, X[:, later], high[:, later])
                ceiling = self._beyond(X[:, later] - least, earlier, -1)
                X[:, earlier] = np.clip(ceiling, low[:, earlier], X[:, earlier])
            before = X
            for total in self.totals:
                excess, slopes = total.excess(X), total.coefficients
                moves = np.where(excess[:, None] * slopes > 0, low < X, high > X)
                shares = moves * scales * slopes
                sums = shares @ slopes
                excess *= (np.abs(excess) > total.tolerance) & (sums > 0)
                X = X - shares * (excess / np.where(sums > 0, sums, 1))[:, None]
            if np.array_equal(X, before):
                break
        return X

    def _with_whole_terms(self, X: Array, low: Array, high: Array) -> Array:
        """Round terms from the coarsest on, to the side that the rest can make up."""
        in_totals = np.any([total.coefficients for total in self.totals], axis=0)
        terms = np.flatnonzero(in_totals & (self.step > 0)).tolist()
        for j in sorted(terms, key=lambda j: -self.step[j]):
            nearest, trials = self._rounded(X[:, j], j), []
            other = self._beyond(X[:, j], j, np.sign(X[:, j] - nearest))
            for x in np.clip([nearest, other], low[:, j], high[:, j]):
                low[:, j] = high[:, j] = x
                trials.append(self._settled(X, low, high))
            met = [np.abs(t.excess(trials[0])) <= t.tolerance for t in self.totals]
            X = np.where(np.all(met, axis=0)[:, None], *trials)
            low[:, j] = high[:, j] = X[:, j]
        return X

    def enforce(self, X: Array, free: Array) -> Array:
        """Change the `free` entries of complete rows until all constraints hold.

        They are on their grids already. If fixed entries leave no way, ranges yield.
        """
        X, free = X.copy(), free.copy()
        for f in self.functions:
            rows = free[:, f.source] & ~free[:, f.target]
            x = np.clip(X[rows, f.source], self.low[f.source], self.high[f.source])
            X[rows, f.source] = self._rounded(
                f.source_for(X[rows, f.target], x), f.source
            )
        held = free.copy()
        for f in self.functions:
            held[:, f.source] &= free[:, f.target]
        low, high = self._bounds(X, held)
        X = self._settled(self._with_totals(X, held), low, high)
        if self.totals:
            X = self._with_whole_terms(X, low, high)
            X = self._settled(X, np.where(held, -np.inf, X), np.where(held, np.inf, X))
        for f in self.functions:
            y = self._rounded(f(X[:, f.source]), f.target)
            X[:, f.target] = np.where(
                free[:, f.target] & ~np.isnan(y), y, X[:, f.target]
            )
        return X
