"""The invertible map between a table's columns and those that a family models.

A table is a float array, in which categories are codes. It is first *widened* by one
code for each set of one-hot columns. The family then gets, in this order:

- each number on the scale of its power, with a gap in place of a point mass;
- the code of each column with levels;
- for each number with point masses, a code that says which one it is at, if any.

An entry that the rest of its row determines is a gap, so that it counts once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils import Array
from .powers import Numbers, code_of
from .relations import AnyRelation, Relation, moved, one_hot_code, reconcile, restored


@dataclass(frozen=True)
class Encoding:
    """How each column of a table is modelled. Any that is not named is left out."""

    numbers: tuple[Numbers, ...]
    levels: dict[int, Array]  #: The rising values of each column that has codes.
    n_features: int  #: The table's own columns, before it is widened.
    #: The search leaves out the targets of these. The fitted model then adds them.
    relations: tuple[AnyRelation, ...] = ()
    one_hot: tuple[list[int], ...] = ()  #: The columns of each set.
    #: Whether a target is a gap even without its sources, as it is in a message.
    hides_targets: bool = False

    @property
    def width(self) -> int:
        """The columns of the widened table."""
        return self.n_features + len(self.one_hot)

    @property
    def targets(self) -> list[int]:
        return [relation.target for relation in self.relations]

    @property
    def with_masses(self) -> list[Numbers]:
        return [numbers for numbers in self.numbers if len(numbers.masses)]

    @property
    def sizes(self) -> Array:
        """The number of levels of each coded column of the family."""
        masses = [1 + len(numbers.masses) for numbers in self.with_masses]
        return np.array([*map(len, self.levels.values()), *masses], dtype=np.intp)

    @property
    def coded(self) -> list[int]:
        """The column of the table that each coded column of the family is from."""
        return [*self.levels, *(numbers.column for numbers in self.with_masses)]

    def of_numbers(self, field: str, default: Any) -> list[Any]:
        """For each column, a field of its `Numbers`, or else the `default`."""
        found = {numbers.column: getattr(numbers, field) for numbers in self.numbers}
        return [found.get(j, default) for j in range(self.n_features)]

    def of_columns(self, kept: Array) -> tuple["Encoding", list[int]]:
        """The encoding of the `kept` columns, and the old position of
        each widened column.
        """
        whole = [i for i, run in enumerate(self.one_hot) if np.isin(run, kept).all()]
        old = [*kept.tolist(), *(self.n_features + i for i in whole)]
        places = {j: i for i, j in enumerate(old)}
        own = {n.column: n for n in self.numbers}
        numbers = tuple(replace(own[j], column=places[j]) for j in old if j in own)
        levels = {places[j]: self.levels[j] for j in old if j in self.levels}
        one_hot = tuple([places[j] for j in self.one_hot[i]] for i in whole)
        relations = moved(self.relations, places)
        return Encoding(numbers, levels, len(kept), relations, one_hot), old

    def widened(self, X: Array) -> Array:
        """A copy of the table, with the code of each set of one-hot columns."""
        return np.column_stack([X, *(one_hot_code(X[:, run]) for run in self.one_hot)])

    def narrowed(self, amounts: Array) -> Array:
        """Fold (n, width) amounts to (n, n_features): a set's goes to
        its first column.
        """
        own, of_sets = np.split(amounts, [self.n_features], axis=1)
        own[:, [run[0] for run in self.one_hot]] += of_sets
        return own

    def _counted_once(self, X: Array) -> Array:
        """Widen the table, fill the sources that a row determines, and
        blank the targets.
        """
        X = restored(self.relations, self.widened(X))
        for relation in self.relations:
            is_given = ~np.isnan(X[:, relation.sources]).any(axis=1)
            X[self.hides_targets | is_given, relation.target] = np.nan
        return X

    def _continuous(self, X: Array) -> Iterator[tuple[Numbers, Array]]:
        """Each number of a table that was `_counted_once`, without its point masses."""
        return ((each, each.continuous(X[:, each.column])) for each in self.numbers)

    def encode(self, X: Array) -> Array:
        """The columns of the family. A level that is not known is a gap."""
        X = self._counted_once(X)
        numbers = [each.forward(x) for each, x in self._continuous(X)]
        codes = [code_of(v, X[:, j], np.nan) for j, v in self.levels.items()]
        codes += [each.mass_codes(X[:, each.column]) for each in self.with_masses]
        return np.column_stack([*numbers, *codes])

    def transformed(self, X: Array) -> Array:
        """Only the numeric columns of `encode`."""
        return self.encode(X)[:, : len(self.numbers)]

    def decode(self, points: Array, centres: Array) -> Array:
        """The widened table, from complete columns of the family.

        `centres` are those of the distributions that the numbers come from, as
        `Numbers.values` takes them. Numbers are not yet rounded, nor at point masses.
        """
        X = np.zeros((len(points), self.width))
        for numbers, z, centre in zip(self.numbers, points.T, centres.T):
            X[:, numbers.column] = numbers.values(z, centre)
        for j, codes in zip(self.levels, points.T[len(self.numbers) :]):
            X[:, j] = self.levels[j][codes.astype(np.intp)]
        return X

    def as_recorded(self, X: Array, points: Array) -> Array:
        """Round decoded draws, put in their point masses, and work out the targets."""
        X, codes = X.copy(), points.T[len(self.numbers) + len(self.levels) :]
        for numbers in self.numbers:
            X[:, numbers.column] = numbers.rounded(X[:, numbers.column])
        for numbers, at in zip(self.with_masses, codes.astype(np.intp)):
            X[at > 0, numbers.column] = numbers.masses[at[at > 0] - 1]
        return self.with_targets(X, self.relations)

    def with_targets(self, X: Array, relations: Sequence[Relation]) -> Array:
        """Work out the targets of some `relations` in place, on their grids."""
        reconcile(relations, X, np.ones(X.shape, dtype=bool))
        targets = {relation.target for relation in relations}
        for numbers in (each for each in self.numbers if each.column in targets):
            X[:, numbers.column] = numbers.rounded(X[:, numbers.column])
        return X

    def merged(self, X: Array, filled: Array) -> Array:
        """Fill the gaps of `X` from the widened table `filled`, so that
        the relations hold.
        """
        X = self.widened(X)
        filled = np.where(np.isnan(X), filled, X)
        for j, run in enumerate(self.one_hot, self.n_features):
            codes = self.levels[j]  # An indicator that is 0 rules its own level out.
            is_out = np.pad(X[:, run] == 0, [(0, 0), (0, 1)])[:, codes.astype(np.intp)]
            preference = ~is_out * (1 + (codes == filled[:, [j]]))
            filled[:, j] = codes[preference.argmax(axis=1)]
        reconcile(self.relations, filled, np.isnan(X))
        return filled[:, : self.n_features]

    def determined(self, X: Array, j: int) -> Array:
        """The (n,) values of column `j` that the rest of each row gives, or NaN."""
        X = restored(self.relations, self.widened(X))
        return next((each(X) for each in self.relations if each.target == j), X[:, j])

    def log_slopes(self, X: Array) -> Array:
        """The (n_samples,) log Jacobians of the transformed numbers."""
        each = self._continuous(self._counted_once(X))
        return sum((np.nan_to_num(n.log_slope(x)) for n, x in each), np.zeros(len(X)))

    def log_steps(self, X: Array) -> Array:
        """The (n_samples,) log volumes of the rounding intervals of the numbers."""
        each = self._continuous(self._counted_once(X))
        return sum((~np.isnan(x) * np.log(n.step) for n, x in each), np.zeros(len(X)))

    def errors(self, X: Array) -> Array:
        """The (n, n_features) distances of entries from their levels or
        their relations.

        Each is in units of its column's range.
        """
        X = self.widened(X)
        errors, ranges = np.zeros(X.shape), np.ones(self.width)
        for j, values in self.levels.items():
            lost = ~np.isnan(X[:, j]) & (code_of(values, X[:, j], -1) < 0)
            if lost.any():
                errors[lost, j] = np.abs(X[lost, j, None] - values[[0, -1]]).min(axis=1)
            ranges[j] = values[-1] - values[0] or 1
        for numbers in self.numbers:
            ranges[numbers.column] = numbers.high - numbers.low
        for relation in self.relations:
            errors[:, relation.target] += relation.errors(X)
        return self.narrowed(errors / ranges)
