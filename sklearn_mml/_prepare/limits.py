"""The facts about the training rows that fills, predictions and draws keep.

A fill or a prediction keeps only `Limits`, because a sample's extremes, and the orders
that happened to hold in it, need not hold for new rows. A table's own draws should look
like its rows, and so keep its `Ranges` too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._data.sample import Sample
from .._utils import ROUNDING, SURE, Array, Self
from .measures import Measures
from .relations import SCREENING_ROWS, AnyRelation, Lookup, Relation, moved, reconcile

# An order of two columns counts only if it holds strictly in at least so many rows.
_LEAST_ROWS = 20
# The number of times that clipping to the limits and solving the relations alternate.
_ROUNDS = 3


def sign_limits(low: Array, high: Array) -> tuple[Array, Array]:
    """The bounds that keep each column's sign: zero on a side never
    crossed, else infinity.
    """
    return np.where(low >= 0, 0, -np.inf), np.where(high <= 0, 0, np.inf)


@dataclass(frozen=True)
class Limits:
    """Each column's sign, and any end of its range on which rows pile up."""

    low: Array  #: (n_features,) as are the others. It is infinite without a limit.
    high: Array
    is_whole: Array  #: Marks the columns of whole numbers, to which draws are rounded.

    @classmethod
    def of(cls, sample: Sample, measures: Measures) -> Self:
        """Find the limits.

        An end is one if its count is 3 standard errors above the mean.
        """
        X, counts, _ = sample
        signs = sign_limits(measures.low, measures.high)
        if sparse.issparse(X):
            return cls(*signs, ~measures.fractional)
        ranked, ends = np.sort(X, axis=0), (measures.low, measures.high)
        mean = counts @ ~np.isnan(X) / (1 + np.sum(ranked[1:] > ranked[:-1], axis=0))
        is_pile = [counts @ (end == X) > mean + SURE * np.sqrt(mean) for end in ends]
        low, high = np.where(is_pile, ends, signs)
        return cls(low, high, ~measures.fractional)

    def of_columns(self, kept: Array) -> Self:
        return type(self)(self.low[kept], self.high[kept], self.is_whole[kept])

    def apply(
        self, X: Array, free: Array, relations: Sequence[Relation], *, rounds: bool
    ) -> None:
        """Bring the `free` entries of complete rows within the limits, in place.

        The entries are also changed to obey the `relations`, as far as the limits
        allow. Once an entry is rounded or at its limit, the other free entries make up
        the difference.
        """
        is_rounded, movable = self.is_whole & rounds, free
        for _ in range(_ROUNDS if relations else 1):
            reconcile(relations, X, movable)
            within = np.where(is_rounded, np.rint(X), X).clip(self.low, self.high)
            np.copyto(X, within, where=free)
            movable = movable & ~is_rounded & (self.low < X) & (self.high > X)
            for each in relations:  # Where no source can move, the target must.
                is_stuck = ~movable[:, each.sources].any(axis=1)
                movable[:, each.target] |= free[:, each.target] & is_stuck


def find_orders(X: Array, columns: Array) -> list[tuple[int, int, float]]:
    """Find pairs of `columns` of which one is never below the other.

    Pairs whose ranges do not overlap are left out, as `Ranges` keeps those anyway.
    """
    columns = columns[~np.isnan(X[:, columns]).all(axis=0)]
    columns, found = columns[np.argsort(np.nanmean(X[:, columns], axis=0))], []
    low, high, few = np.fmin.reduce(X), np.fmax.reduce(X), X[:SCREENING_ROWS]
    for later in columns.tolist():
        others = columns[high[columns] > low[later]]
        for earlier in others[~np.any(few[:, others] > few[:, [later]], axis=0)]:
            rises = X[:, later] - X[:, earlier]
            if np.sum(rises > 0) >= _LEAST_ROWS and not np.any(rises < 0):
                found.append((int(earlier), later, float(np.nanmin(rises))))
    return found


@dataclass(frozen=True)
class Ranges:
    """What held in all training rows of a table."""

    low: Array  #: (n_features,)
    high: Array
    #: Triples of two columns and the least by which the second exceeded the first.
    orders: list[tuple[int, int, float]]
    #: Relations that held, but whose targets the model could not leave out.
    relations: tuple[AnyRelation, ...]

    def of_columns(self, kept: Array) -> Self:
        at = {j: i for i, j in enumerate(kept.tolist())}
        orders = [(at[a], at[b], c) for a, b, c in self.orders if a in at and b in at]
        relations = moved(self.relations, at)
        return type(self)(self.low[kept], self.high[kept], orders, relations)

    def admits(self, X: Array, relations: Sequence[Relation]) -> Array:
        """Mark the rows within all ranges and orders, whose sources
        each lookup covers.
        """
        own, slack = X[:, : len(self.low)], ROUNDING * (self.high - self.low)
        out = ~np.any((own < self.low - slack) | (own > self.high + slack), axis=1)
        for earlier, later, least in self.orders:
            out &= X[:, later] - X[:, earlier] >= least
        for relation in relations:
            out &= relation.covers(X) if isinstance(relation, Lookup) else True
        return out

    def enforce(self, X: Array) -> None:
        """Clip rows in place, and then raise the later column of each order."""
        own = X[:, : len(self.low)]
        own[:] = np.fmin(np.fmax(own, self.low), self.high)
        for earlier, later, least in self.orders:
            X[:, later] = np.maximum(X[:, later], X[:, earlier] + least)
