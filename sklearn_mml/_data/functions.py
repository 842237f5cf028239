"""Columns that another column determines, in every row that has both."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import entr

from .._typing import Array

#: Relations are looked for among up to so many columns.
MOST_COLUMNS = 200
# A column with at most so many values is tabulated, and one with more is a curve.
_FEW_VALUES = 20
# The nats by which a table must beat chance, beyond those that choose its two columns.
_MARGIN = 10.0
# A column is redundant if its source is known in this share of its rows.
_COVERED = 0.9
# The first rows, which rule out most pairs of columns.
_SCREENING_ROWS = 200
# Errors under this share of a column's spread are those of float32.
_EXACT = 1e-5
# The scales of a curve's source, and their inverses.
_SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "linear": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
    "root": (np.sqrt, np.square),
    "reciprocal": (np.reciprocal, np.reciprocal),
}


def exact_within(x: Array) -> float:
    """The error that counts as none in a column, however wild a few values are."""
    return _EXACT * float(np.ptp(np.quantile(np.unique(x), [0.25, 0.75])))


@dataclass(frozen=True)
class Function:
    """The `target` column is a function of the `source` column."""

    source: int
    target: int
    #: Whether a model loses nothing by leaving the target out.
    is_redundant: bool = field(default=True, kw_only=True)


@dataclass(frozen=True)
class Lookup(Function):
    """The target has one value on each of some intervals of the source."""

    lows: Array  #: (n_intervals,) in rising order.
    highs: Array
    values: Array
    #: The rows in each, if the source is a category, whose levels have no distances.
    counts: Array | None

    @property
    def is_one_to_one(self) -> bool:
        distinct = len(np.unique(self.values)) == len(self.values)
        return distinct and np.array_equal(self.lows, self.highs)

    def _nearest(self, x: Array) -> Array:
        return np.searchsorted(self.highs[:-1] / 2 + self.lows[1:] / 2, x)

    def __call__(self, x: Array) -> Array:
        return np.where(np.isnan(x), np.nan, self.values[self._nearest(x)])

    def covers(self, x: Array) -> Array:
        """Mark the values that lie in an interval, and so have a known target."""
        at = self._nearest(x)
        return (self.lows[at] <= x) & (x <= self.highs[at])

    def errors(self, x: Array, y: Array) -> Array:
        """How far each `y` is from its value, or zero if none is known."""
        return np.nan_to_num(np.abs(y - self(x))) * self.covers(x)

    def source_for(self, y: Array, near: Array) -> Array:
        """The nearest or commonest sources of `y`, or `near` where there is none."""
        options = np.clip(np.nan_to_num(near)[:, None], self.lows, self.highs)
        distances = np.nan_to_num(np.abs(options - near[:, None]))
        if self.counts is not None:
            distances = (distances > 0) / self.counts
        distances[y[:, None] != self.values] = np.inf
        best = options[np.arange(len(y)), distances.argmin(axis=1)]
        return np.where(np.isin(y, self.values), best, near)


@dataclass(frozen=True)
class Curve(Function):
    """The target, or its log, is a polynomial in the source on some scale."""

    scale: str
    is_logged: bool
    coefficients: Array
    domain: Array  #: The ends of the source on that scale, which map to -1 and 1.
    tolerance: float

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = Polynomial(self.coefficients, self.domain)(_SCALES[self.scale][0](x))
            return np.exp(y) if self.is_logged else y

    @cached_property
    def _branches(self) -> list[tuple[Array, Array]]:
        """For each stretch between turning points, rising targets and their sources."""
        roots: Array = Polynomial(self.coefficients, self.domain).deriv().roots()
        low, high = self.domain
        turns = [r.real for r in roots if not r.imag and low < r.real < high]
        ends, found = [low, *sorted(turns), high], []
        for start, stop in pairwise(ends):
            x = _SCALES[self.scale][1](np.linspace(start, stop, 10_000))
            order = np.argsort(y := self(x))
            found.append((y[order], x[order]))
        return found

    @property
    def is_one_to_one(self) -> bool:
        return len(self._branches) == 1

    def errors(self, x: Array, y: Array) -> Array:
        """How far each `y` is from the curve, beyond the tolerance."""
        errors = np.abs(y - self(x)) - 2 * self.tolerance - _EXACT * np.abs(y)
        return np.nan_to_num(np.maximum(errors, 0))

    def source_for(self, y: Array, near: Array) -> Array:
        """The nearest sources of `y` in the range; `near` where there is none."""
        out, least = near.copy(), np.full(len(y), np.inf)
        for branch in self._branches:
            x = np.interp(y, *branch)
            distances = np.abs(x - np.nan_to_num(near))
            better = (distances < least) & (self.errors(x, y) == 0)
            out[better], least[better] = x[better], distances[better]
        return out


def _curve(source: int, target: int, x: Array, y: Array) -> Curve | None:
    """The simplest one that gives every `y` to within its least spacing."""
    tolerance = max(np.diff(np.unique(y)).min(), exact_within(y))
    for degree, is_logged, scale in product((1, 2, 3), (False, True), _SCALES):
        with np.errstate(all="ignore"):
            t, z = _SCALES[scale][0](x), np.log(y) if is_logged else y
        if not np.isfinite(t + z).all() or not np.ptp(t):
            continue
        fit = Polynomial.fit(t, z, degree, w=y if is_logged else None, full=True)[0]
        curve = Curve(source, target, scale, is_logged, fit.coef, fit.domain, tolerance)
        if np.abs(curve(x) - y).max() <= tolerance:
            return curve
    return None


def _lookup(
    source: int,
    target: int,
    x: Array,
    y: Array,
    counts: Array,
    is_nominal: bool,
    margin: float,
) -> Lookup | None:
    """The table of `y` by a rising `x`, if it is shorter than `y` by some nats.

    Unless `x` is nominal, its neighbours share an interval if their `y` is equal.
    """
    values, which = np.unique(y, return_inverse=True)
    is_new, changes = np.diff(x) > 0, np.diff(y) != 0
    if np.any(changes & ~is_new):
        return None
    first = np.flatnonzero(np.append(True, is_new if is_nominal else changes))
    if not is_nominal and len(first) > _FEW_VALUES:
        return None
    sums = np.bincount(which, counts)
    each_value = (1 + is_new.sum()) * np.log(len(values))
    length = min(each_value, len(first) * np.log(len(x) * len(values)))
    if length + margin > sums.sum() * entr(sums / sums.sum()).sum():
        return None
    return Lookup(
        source=source,
        target=target,
        is_redundant=len(values) <= _FEW_VALUES,
        lows=x[first],
        highs=x[np.append(first[1:], 0) - 1],
        values=y[first],
        counts=np.add.reduceat(counts, first) if is_nominal else None,
    )


def _possible(x: Array, Y: Array, is_nominal: bool) -> Array:
    """Mark the columns that are equal where `x` is, and else seldom change or turn."""
    order = x.argsort()[: len(x) - np.count_nonzero(np.isnan(x))]
    x, Y = x[order], Y[order]
    rises, falls = Y[1:] > Y[:-1], Y[1:] < Y[:-1]
    changes = rises | falls
    possible = ~changes[x[1:] == x[:-1]].any(axis=0)
    if is_nominal or not possible.any():
        return possible
    turns = (rises[1:] & falls[:-1]) | (falls[1:] & rises[:-1])
    return possible & ((turns.sum(axis=0) <= 2) | (changes.sum(axis=0) < _FEW_VALUES))


def _function(
    X: Array, counts: Array, nominal: Array, source: int, target: int
) -> Lookup | Curve | None:
    known = ~np.isnan(X[:, target])
    rows = np.flatnonzero(known & ~np.isnan(X[:, source]))
    rows = rows[np.argsort(X[rows, source], kind="stable")]
    x, y = X[rows, source], X[rows, target]
    if (n_values := len(np.unique(y))) < 2:
        return None
    found: Lookup | Curve | None
    if n_values > _FEW_VALUES and not (nominal[source] or nominal[target]):
        found = _curve(source, target, x, y)
    else:
        # Rows of levels recur by chance, and rows of numbers only as copies.
        own = counts[rows] if nominal[target] or n_values == 2 else np.ones(len(rows))
        margin = _MARGIN + 2 * np.log(X.shape[1])
        found = _lookup(source, target, x, y, own, nominal[source], margin)
    if not found:
        return None
    is_covered = found.is_one_to_one or len(rows) >= _COVERED * known.sum()
    return replace(
        found, is_redundant=bool(is_covered and (found.is_redundant or nominal[target]))
    )


def find_functions(
    X: Array, counts: Array, nominal: Array
) -> tuple[Lookup | Curve, ...]:
    """Those among distinct rows, whose `nominal` columns hold codes.

    No target is a source, or has two. Of equivalent columns, the first is the source.
    """
    if X.shape[1] > MOST_COLUMNS:
        return ()
    ranked = np.sort(X, axis=0)
    sizes = 1 + np.sum(ranked[1:] > ranked[:-1], axis=0)
    few, found = X[:: 1 + len(X) // _SCREENING_ROWS], dict[int, Lookup | Curve]()
    untaken = sizes > 1
    for source in np.argsort(-sizes, kind="stable")[: untaken.sum()].tolist():
        if source in found:
            continue
        targets = np.flatnonzero(untaken & (np.arange(len(sizes)) != source))
        for rows in (few, X):
            if len(targets):
                own = rows[:, source], rows[:, targets]
                targets = targets[_possible(*own, nominal[source])]
        for target in targets.tolist():
            if function := _function(X, counts, nominal, source, target):
                found[target], untaken[[source, target]] = function, False
    return tuple(found.values())
