"""Columns that other columns determine, in every row that has them all.

A `Relation` gives its target from its sources. A model leaves the target out, so that
the same fact is not counted twice. `find_relations` is the one way to find them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, product
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import entr

from .._data.source import ArraySource, Block, Source
from .._data.training import WIDE
from .._utils import FLOAT32_ERROR, ROUNDING_ERROR, Array
from .measures import robust_scale
from .powers import from_power, to_power
from .steps import FINEST_STEP

#: A column of up to so many values is discrete. It is never an identifier or free text,
#: and its relation to another is a table of values and not a curve.
FEW_VALUES = 20
# The nats by which a relation must beat chance, beyond those that choose its columns.
_MARGIN = 10.0
# A target counts once if its sources give it in this share of the rows that have it.
_COVERED = 0.9
#: Pairs of columns are first tested on so many rows, which rules most of them out.
SCREENING_ROWS = 200
# A relation holds exactly if its errors are under this share of the column's spread, as
# those of float32 are.
_EXACT = 1e-5
# The scales of a curve's source, as pairs of a power and a shift: linear, the log,
# ``log(1 + x)``, the root and the reciprocal.
_SCALES = ((1, 0), (0, 0), (0, 1), (0.5, 0), (-1, 0))


@dataclass(frozen=True)
class Relation(ABC):
    """The `target` column is a function of the `sources`. Methods take (n, d) rows."""

    sources: list[int]
    target: int

    @abstractmethod
    def __call__(self, X: Array) -> Array:
        """The (n,) targets, which are NaN where a source is missing."""

    @abstractmethod
    def errors(self, X: Array) -> Array:
        """How far each target is from the relation, or zero if that is not known."""

    @abstractmethod
    def solve(self, X: Array, free: Array) -> Array:
        """The (n, n_sources) sources nearest to those of `X` that give its targets.

        Only those that are marked as `free` change, and they may be NaN in `X`.
        """

    @property
    def is_invertible(self) -> bool:
        """Whether the target and all other sources determine any one source."""
        return True


@dataclass(frozen=True)
class Linear(Relation):
    """``target = sources @ slopes + intercept``, such as a total or another unit."""

    slopes: Array
    intercept: float
    #: The root mean square of the errors, which come from floating point alone.
    deviation: float
    scales: Array  #: The spreads of the sources.

    def __call__(self, X: Array) -> Array:
        return X[:, self.sources] @ self.slopes + self.intercept

    def errors(self, X: Array) -> Array:
        slack = 10 * self.deviation + _EXACT * np.abs(self.slopes) @ self.scales
        return np.fmax(np.abs(X[:, self.target] - self(X)) - slack, 0)

    def solve(self, X: Array, free: Array) -> Array:
        """Share the missing amount among the free terms, in proportion
        to their variances.

        A term that is hardly larger than the relation's errors stays as it is.
        """
        sizes = np.abs(self.slopes) * self.scales
        free = free & (sizes > 10 * _EXACT * sizes.max())
        x = np.nan_to_num(X[:, self.sources])
        shares = free * self.scales**2 * self.slopes
        lacking = X[:, self.target] - self.intercept - x @ self.slopes
        factors = lacking / np.where(free.any(axis=1), shares @ self.slopes, 1)
        return np.where(free, x + shares * factors[:, None], X[:, self.sources])


@dataclass(frozen=True)
class Lookup(Relation):
    """The target has one value on each of some intervals of one source."""

    lows: Array  #: (n_intervals,) in rising order.
    highs: Array
    values: Array
    #: The rows in each interval if the source is a category, and otherwise None.
    counts: Array | None

    @property
    def is_invertible(self) -> bool:
        distinct = len(np.unique(self.values)) == len(self.values)
        return distinct and np.array_equal(self.lows, self.highs)

    def _nearest(self, x: Array) -> Array:
        return np.searchsorted(self.highs[:-1] / 2 + self.lows[1:] / 2, x)

    def at(self, x: Array) -> Array:
        """The targets at values of the source, which may have any shape."""
        return np.where(np.isnan(x), np.nan, self.values[self._nearest(x)])

    def __call__(self, X: Array) -> Array:
        return self.at(X[:, self.sources[0]])

    def covers(self, X: Array) -> Array:
        """Mark the rows whose source lies in an interval."""
        at = self._nearest(x := X[:, self.sources[0]])
        return (self.lows[at] <= x) & (x <= self.highs[at])

    def errors(self, X: Array) -> Array:
        return np.nan_to_num(np.abs(X[:, self.target] - self(X))) * self.covers(X)

    def solve(self, X: Array, free: Array) -> Array:
        """The nearest source that gives each target: for a category,
        the commonest level.
        """
        near, y = X[:, self.sources], X[:, [self.target]]
        options = np.clip(np.nan_to_num(near), self.lows, self.highs)
        distances = np.nan_to_num(np.abs(options - near))
        if self.counts is not None:
            distances = (distances > 0) / self.counts
        distances[y != self.values] = np.inf
        best = np.take_along_axis(options, distances.argmin(axis=1)[:, None], 1)
        return np.where(np.isin(y, self.values), best, near)


@dataclass(frozen=True)
class Curve(Relation):
    """The target, or its log, is a polynomial in a power of one source."""

    power: float
    shift: float
    target_power: float
    coefficients: Array
    domain: Array  #: The ends of the source's power, which map to -1 and 1.
    tolerance: float

    def at(self, x: Array) -> Array:
        """The targets at values of the source."""
        with np.errstate(all="ignore"):
            t = to_power(x + self.shift, self.power)
            y = Polynomial(self.coefficients, self.domain)(t)
            return from_power(y, self.target_power)

    def __call__(self, X: Array) -> Array:
        return self.at(X[:, self.sources[0]])

    @cached_property
    def _branches(self) -> list[tuple[Array, Array]]:
        """For each stretch between turning points, rising targets and their sources."""
        roots: Array = Polynomial(self.coefficients, self.domain).deriv().roots()
        low, high = sorted(self.domain)
        turns = [r.real for r in roots if not r.imag and low < r.real < high]
        found = []
        for start, stop in pairwise([low, *sorted(turns), high]):
            x = from_power(np.linspace(start, stop, 10_000), self.power) - self.shift
            order = np.argsort(y := self.at(x))
            found.append((y[order], x[order]))
        return found

    @property
    def is_invertible(self) -> bool:
        return len(self._branches) == 1

    def _errors(self, x: Array, y: Array) -> Array:
        errors = np.abs(y - self.at(x)) - 2 * self.tolerance - _EXACT * np.abs(y)
        return np.nan_to_num(np.maximum(errors, 0))

    def errors(self, X: Array) -> Array:
        return self._errors(X[:, self.sources[0]], X[:, self.target])

    def solve(self, X: Array, free: Array) -> Array:
        """The nearest source that gives each target.

        If none does, the source is unchanged.
        """
        near, y = X[:, self.sources], X[:, [self.target]]
        options = np.hstack([np.interp(y, *branch) for branch in self._branches])
        distances = np.abs(options - np.nan_to_num(near))
        distances[self._errors(options, y) > 0] = np.inf
        best = np.take_along_axis(options, distances.argmin(axis=1)[:, None], 1)
        return np.where(np.isfinite(distances).any(axis=1)[:, None], best, near)


#: The classes that a stored relation may have.
AnyRelation: TypeAlias = Linear | Lookup | Curve


def _solve(relation: Relation, X: Array, free: Array, rows: Array) -> None:
    """Change the (n, n_sources) `free` sources in some `rows` of `X`, in place."""
    rows = np.flatnonzero(rows & free.any(axis=1))
    X[rows[:, None], relation.sources] = relation.solve(X[rows], free[rows])


def restored(relations: Sequence[Relation], X: Array) -> Array:
    """Fill each missing source that its relation and the rest of its row determine."""
    X = X.copy() if relations else X
    for relation in (each for each in relations if each.is_invertible):
        lost, known = np.isnan(X[:, relation.sources]), ~np.isnan(X[:, relation.target])
        _solve(relation, X, lost, known & (lost.sum(axis=1) == 1))
    return X


def reconcile(relations: Sequence[Relation], X: Array, free: Array) -> None:
    """Make the relations hold, by changing `free` entries of complete rows in place."""
    for relation in relations:
        _solve(relation, X, free[:, relation.sources], ~free[:, relation.target])
    for relation in relations:
        rows = free[:, relation.target] & np.isfinite(targets := relation(X))
        X[rows, relation.target] = targets[rows]


def _gram(columns: Array, centre: Array, scale: Array, block: Block) -> Array:
    """The products of the complete rows ``(1, z)``, each shrunk to a bounded length.

    Shrinking keeps linear relations, and keeps a wild row from faking one.
    """
    z = (block.counted().X[:, columns] - centre) / scale
    rows = np.column_stack([np.ones(len(z)), z])[~np.isnan(z).any(axis=1)]
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True) / 8, 1)
    return np.dot(rows.T, rows)


def _unexplained(gram: Array, floor: float) -> Array:
    """The variance of each column given the earlier free ones, by Cholesky's method.

    A column is free if that variance is above the `floor`.
    """
    factor, left = np.zeros_like(gram), np.empty(len(gram))
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        left[j] = column[0] if column[0] > ROUNDING_ERROR * gram[j, j] else 0
        if left[j] > floor:
            factor[j:, j] = column / np.sqrt(left[j])
    return left


def find_linear(X: Array, columns: Array, source: Source) -> list[Linear]:
    """The linear relations among `columns`. The last column of each is its target.

    They must hold in all rows of the `source`, of which `X` may be only a sample.
    """
    missing = np.isnan(X[:, columns])
    by_gaps = np.argsort(missing.sum(axis=0), kind="stable")
    n_complete = np.sum(~np.logical_or.accumulate(missing[:, by_gaps], axis=1), axis=0)
    # Columns are taken, those of few gaps first, while enough rows have them all.
    columns = columns[np.sort(by_gaps[n_complete > 2 + np.arange(len(columns))])]
    if len(columns) < 2:
        return []
    centre, scale = robust_scale(X := X[:, columns])
    with np.errstate(over="ignore"):
        is_float32 = ~np.any(np.abs(X.astype(np.float32) - X) > 0, axis=0)
    is_rounded = is_float32 & np.any(X % 1 > 0, axis=0)
    errors = FLOAT32_ERROR * centre / scale * is_rounded
    floor = min(errors @ errors, FINEST_STEP) + _EXACT**2 / 10
    gram = source.reduce(partial(_gram, columns, centre, scale), add)
    left = _unexplained(gram := gram / gram[0, 0], floor)
    # A column that varies only in incomplete rows is not determined by others.
    targets = (left <= floor) & (np.diag(gram) - gram[0] ** 2 > floor)
    free, found = left > floor, []
    fits = np.linalg.solve(gram[np.ix_(free, free)], gram[np.ix_(free, targets)])
    for j, (constant, *fit) in zip(np.flatnonzero(targets[1:]), fits.T):
        is_term = np.square(fit) > floor / len(gram)
        terms = np.flatnonzero(free[1:])[is_term]
        slopes = np.array(fit)[is_term] * scale[j] / scale[terms]
        intercept = centre[j] + scale[j] * constant - centre[terms] @ slopes
        line = slopes, intercept, scale[j] * np.sqrt(left[1 + j]), scale[terms]
        found.append(Linear(columns[terms].tolist(), int(columns[j]), *line))
    return found


def _curve(source: int, target: int, x: Array, y: Array) -> Curve | None:
    """The simplest curve that gives every `y` to within the least
    spacing of `y`, if any.
    """
    spread = robust_scale(y[:, None])[1][0]
    tolerance = max(np.diff(np.unique(y)).min(), _EXACT * spread)
    for degree, target_power, (power, shift) in product((1, 2, 3), (1, 0), _SCALES):
        with np.errstate(all="ignore"):
            t, z = to_power(x + shift, power), to_power(y, target_power)
        if not np.isfinite(t + z).all() or not np.ptp(t):
            continue
        fit = Polynomial.fit(t, z, degree, w=y ** (1 - target_power), full=True)[0]
        scales = power, shift, target_power
        curve = Curve([source], target, *scales, fit.coef, fit.domain, tolerance)
        if np.abs(curve.at(x) - y).max() <= tolerance:
            return curve
    return None


def _entropy(which: Array, counts: Array) -> float:
    """The nats that state (n,) weighted codes, under their own shares."""
    sums = np.bincount(which.astype(np.intp), counts)
    return sums.sum() * entr(sums / sums.sum()).sum()


def _lookup(
    X: Array, counts: Array, nominal: Array, source: int, target: int
) -> Lookup | None:
    """A `Lookup` of `target` by `source`, if that is clearly shorter
    than coding the target.

    `X` is sorted by the source. Unless that is nominal, neighbouring values share an
    interval if their target is equal.
    """
    x, y, is_nominal = X[:, source], X[:, target], nominal[source]
    values, which = np.unique(y, return_inverse=True)
    is_new, changes = np.diff(x) > 0, np.diff(y) != 0
    first = np.flatnonzero(np.append(True, is_new if is_nominal else changes))
    if np.any(changes & ~is_new) or (not is_nominal and len(first) > FEW_VALUES):
        return None
    each_value = (1 + is_new.sum()) * np.log(len(values))
    length = min(each_value, len(first) * np.log(len(x) * len(values)))
    if length + _MARGIN + 2 * np.log(X.shape[1]) > _entropy(which, counts):
        return None
    lows, highs = x[first], x[np.append(first[1:], 0) - 1]
    sizes = np.add.reduceat(counts, first) if is_nominal else None
    return Lookup([source], target, lows, highs, y[first], sizes)


def _possible(x: Array, Y: Array, is_nominal: bool) -> Array:
    """Mark the columns of `Y` that could be functions of `x`.

    They must be equal wherever `x` is. Unless `x` is nominal, they must also turn at
    most twice, or change only a few times.
    """
    order = x.argsort()[: len(x) - np.count_nonzero(np.isnan(x))]
    x, Y = x[order], Y[order]
    rises, falls = Y[1:] > Y[:-1], Y[1:] < Y[:-1]
    changes = rises | falls
    possible = ~changes[x[1:] == x[:-1]].any(axis=0)
    if is_nominal or not possible.any():
        return possible
    turns = (rises[1:] & falls[:-1]) | (falls[1:] & rises[:-1])
    return possible & ((turns.sum(axis=0) <= 2) | (changes.sum(axis=0) < FEW_VALUES))


def _function(
    X: Array, counts: Array, nominal: Array, source: int, target: int
) -> Lookup | Curve | None:
    rows = np.flatnonzero(~np.isnan(X[:, source] + X[:, target]))
    rows = rows[np.argsort(X[rows, source], kind="stable")]
    if (n_values := len(np.unique(X[rows, target]))) < 2:
        return None
    if n_values > FEW_VALUES and not (nominal[source] or nominal[target]):
        return _curve(source, target, X[rows, source], X[rows, target])
    return _lookup(X[rows], counts[rows], nominal, source, target)


def _find_functions(
    X: Array, counts: Array, nominal: Array, free: Array, sources: set[int]
) -> list[Lookup | Curve]:
    """Find the `free` columns that are functions of one other free column.

    The columns in `sources` may not be targets. Where two columns determine each other,
    the source is a number before a category, and otherwise the first.
    """
    ranked = np.sort(X, axis=0)
    sizes = 1 + np.sum(ranked[1:] > ranked[:-1], axis=0)
    few, found = X[:: 1 + len(X) // SCREENING_ROWS], dict[int, Lookup | Curve]()
    untaken = (free := free & (sizes > 1)).copy()
    untaken[list(sources)] = False
    for source in np.lexsort([nominal, -sizes]).tolist():
        if source in found or not free[source]:
            continue
        targets = np.flatnonzero(untaken & (np.arange(len(sizes)) != source))
        for rows in (few, X):
            if len(targets):
                own = rows[:, source], rows[:, targets]
                targets = targets[_possible(*own, nominal[source])]
        for target in targets.tolist():
            if function := _function(X, counts, nominal, source, target):
                found[target], untaken[[source, target]] = function, False
    return list(found.values())


def is_indicator(X: Array) -> Array:
    """Mark the columns whose only values are 0 and 1."""
    return np.all((X == 0) | (X == 1) | np.isnan(X), axis=0) & np.any(X == 1, axis=0)


def one_hot_code(indicators: Array) -> Array:
    """Which of (n, m) indicators is 1: m if none is, or NaN if that is not known."""
    ones = indicators == 1
    none = np.where(np.isnan(indicators).any(axis=1), np.nan, ones.shape[1])
    return np.where(ones.any(axis=1), ones.argmax(axis=1), none)


def _find_one_hot(X: Array, counts: Array) -> list[list[int]]:
    """The runs of indicators that are never 1 together, by more than chance.

    That is, one category of them all is clearly a shorter message than one for each.
    """
    runs: list[list[int]] = []
    ones, taken = X == 1, np.ones(len(X), dtype=bool)
    for j in np.flatnonzero(is_indicator(X)).tolist():
        if np.any(taken & ones[:, j]):
            runs.append([])
            taken[:] = False
        runs[-1].append(j)
        taken |= ones[:, j]

    def gain(run: list[int]) -> float:
        apart = sum(_entropy(ones[:, j], counts) for j in run)
        return apart - _entropy(one_hot_code(ones[:, run]), counts)

    return [run for run in runs if gain(run) > _MARGIN + 2 * np.log(X.shape[1])]


class Relations(NamedTuple):
    """What `find_relations` finds. No target is a source, or has two relations."""

    one_hot: list[list[int]]  #: Sets of indicators that stand for one category each.
    redundant: list[Any]  #: The relations whose targets a model can leave out.
    #: The relations whose targets stay in the model. Only draws obey these.
    others: list[Any]


def _is_redundant(relation: Relation, X: Array, coded: Array) -> bool:
    """Whether a model loses nothing by leaving the target out.

    A table of values cannot go beyond its ends, so it does not stand for a number that
    follows from another number. A formula needs sources that have a density.
    """
    y, has_coded_source = X[:, relation.target], coded[relation.sources].any()
    if not isinstance(relation, Lookup):
        is_possible: Any = not has_coded_source
    else:
        has_few = len(np.unique(relation.values)) <= FEW_VALUES
        is_possible = coded[relation.target] or (has_coded_source and has_few)
    given = ~np.isnan(relation(restored([relation], X)))
    return is_possible and given[~np.isnan(y)].mean() >= _COVERED


def moved(relations: Sequence[Any], places: dict[int, int]) -> tuple[Any, ...]:
    """Renumber the relations' columns by `places`.

    Drop those with a column not in it.
    """
    return tuple(
        replace(f, sources=[places[j] for j in f.sources], target=places[f.target])
        for f in relations
        if places.keys() >= {*f.sources, f.target}
    )


def find_relations(
    X: Array, counts: Array, nominal: Array, *, is_wide: bool
) -> Relations:
    """Find the relations in distinct rows, whose `nominal` columns hold codes.

    Among wide rows, only sets of one-hot columns are looked for.
    """
    free, found = np.fmin.reduce(X) < np.fmax.reduce(X), list[Relation]()
    one_hot, is_flag = _find_one_hot(X, counts), is_indicator(X)
    free[[j for run in one_hot for j in run]] = False
    if not is_wide and free.sum() <= 2 * WIDE:
        # A total is the largest of its columns, so it comes last and is the target.
        numbers = np.flatnonzero(free & ~nominal)
        sizes = np.nanmean(np.abs(X[:, numbers]), axis=0)
        by_size = numbers[np.argsort(sizes, kind="stable")]
        linear = find_linear(X, by_size, ArraySource(X))
        found += [each for each in linear if not is_flag[each.target]]
        free[[each.target for each in found]] = False
        sources = {j for each in found for j in each.sources}
        found += _find_functions(X, counts, nominal | is_flag, free, sources)
    redundant = [each for each in found if _is_redundant(each, X, nominal | is_flag)]
    targets = {each.target for each in redundant}
    return Relations(one_hot, redundant, [f for f in found if f.target not in targets])
