"""The map between a table's columns and those that are modelled.

A table is a float array, in which categories are codes. The model has the transformed
numbers, then the codes of the columns with levels, then a code for each numeric column
with point masses. A value at a point mass is a gap among the numbers. So is an entry
that another of its row determines.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.functions import Curve, Lookup
from ..._typing import Array
from .numbers import Numbers, code_of


@dataclass(frozen=True)
class Layout:
    """How each column of a table is modelled."""

    numbers: tuple[Numbers, ...]
    #: The rising values of each categorical column, and of each that has only two.
    levels: dict[int, Array]
    n_features: int  #: The table's columns. Any that are not above are left out.
    derived: tuple[Lookup | Curve, ...] = ()
    #: Whether a target is a gap even without its source, as it is in a message.
    hides_derived: bool = False

    @property
    def with_masses(self) -> list[Numbers]:
        return [numbers for numbers in self.numbers if len(numbers.masses)]

    @property
    def sizes(self) -> Array:
        """The number of levels of each coded column of the model."""
        masses = [1 + len(numbers.masses) for numbers in self.with_masses]
        return np.array([*map(len, self.levels.values()), *masses], dtype=np.intp)

    @property
    def coded(self) -> list[int]:
        """The column of the table that each coded column of the model is from."""
        return [*self.levels, *(numbers.column for numbers in self.with_masses)]

    def of_numbers(self, field: str, default: Any) -> list[Any]:
        """For each column, a field of its `Numbers`, or else the `default`."""
        found = {numbers.column: getattr(numbers, field) for numbers in self.numbers}
        return [found.get(j, default) for j in range(self.n_features)]

    def of_columns(self, kept: list[int], derived: tuple[Any, ...]) -> Layout:
        """The layout of a table that has only these columns, in this order."""
        old = {each.column: each for each in self.numbers}
        own = [replace(old[j], column=i) for i, j in enumerate(kept) if j in old]
        levels = {i: self.levels[j] for i, j in enumerate(kept) if j in self.levels}
        return Layout(tuple(own), levels, len(kept), derived)

    def counted_once(self, X: Array) -> Array:
        """Restore the sources that a row determines, and then blank their targets."""
        X = X.copy() if self.derived else X
        for f in (f for f in self.derived if f.is_one_to_one):
            x, y = X[:, f.source], X[:, f.target]
            lost = np.isnan(x) & ~np.isnan(y)
            x[lost] = f.source_for(y[lost], x[lost])
        for f in self.derived:
            X[self.hides_derived | ~np.isnan(X[:, f.source]), f.target] = np.nan
        return X

    def transformed(self, X: Array) -> Array:
        """The numbers of the model."""
        X, out = self.counted_once(X), np.empty((len(X), len(self.numbers)))
        for i, numbers in enumerate(self.numbers):
            out[:, i] = numbers.forward(numbers.continuous(X[:, numbers.column]))
        return out

    def encode(self, X: Array) -> Array:
        """The columns of the model. A level that is not known is a gap."""
        X = self.counted_once(X)
        codes = [code_of(v, X[:, j], np.nan) for j, v in self.levels.items()]
        codes += [each.mass_codes(X[:, each.column]) for each in self.with_masses]
        return np.column_stack([self.transformed(X), *codes])

    def decode(self, points: Array) -> Array:
        """The table, from complete columns of the model. Numbers are not rounded."""
        d = len(self.numbers)
        X = np.zeros((len(points), self.n_features))
        for numbers, z in zip(self.numbers, points.T):
            X[:, numbers.column] = numbers.inverse(z)
        for (j, values), codes in zip(self.levels.items(), points.T[d:]):
            X[:, j] = values[codes.astype(np.intp)]
        return X

    def is_plausible(self, points: Array) -> Array:
        """Mark the points whose numbers are all plausible, as far as they are used."""
        X, out = self.decode(points), np.ones(len(points), dtype=bool)
        indicators = dict(zip(self.coded, points.T[len(self.numbers) :]))
        for numbers in self.numbers:
            unused = indicators.get(numbers.column, 0) > 0
            out &= unused | numbers.is_plausible(X[:, numbers.column])
        return out

    def finish(self, X: Array, points: Array) -> Array:
        """Round decoded numbers within their bounds, and put in the point masses."""
        for numbers in self.numbers:
            x = X[:, numbers.column]
            x[:] = numbers.rounded(np.clip(x, *numbers.bounds))
        indicators = points.T[len(self.numbers) + len(self.levels) :].astype(np.intp)
        for numbers, codes in zip(self.with_masses, indicators):
            X[codes > 0, numbers.column] = numbers.masses[codes[codes > 0] - 1]
        return X

    def log_slopes(self, X: Array) -> Array:
        """The (n_samples,) log Jacobians of the transformed numbers."""
        X, out = self.counted_once(X), np.zeros(len(X))
        for numbers in self.numbers:
            if numbers.power != 1:
                x = numbers.continuous(X[:, numbers.column])
                out += np.nan_to_num(numbers.log_slope(x))
        return out

    def log_steps(self, X: Array) -> Array:
        """The (n_samples,) log volumes of the cells of the values with a density."""
        X, out = self.counted_once(X), np.zeros(len(X))
        for numbers in self.numbers:
            x = numbers.continuous(X[:, numbers.column])
            out += ~np.isnan(x) * np.log(numbers.step)
        return out
