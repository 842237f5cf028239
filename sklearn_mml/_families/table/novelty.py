"""The cost of entries that a table's mixture has no probability for."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .layout import Layout
from .numbers import code_of


@dataclass(frozen=True)
class Novelty:
    """New and rare levels, and entries that contradict the column they follow from.

    In n rows, of which a share r have m rare levels, a row has such an entry with the
    chance ``q = r + 1 / (n + 1)``, and any one of them with ``q / (m + 1)``. A number
    that is d ranges from where it belongs is ``1 + d^2`` times less likely still.
    """

    is_labelled: Array  #: Marks the columns of codes, in which a negative one is new.
    n_rows: Array  #: Per column, as are the others.
    rare_shares: Array
    n_rare_levels: Array

    def known(self, X: Array) -> Array:
        """The rows, with gaps in place of new levels."""
        new = (X < 0) & self.is_labelled
        return np.where(new, np.nan, X) if new.any() else X

    @property
    def _log_chances(self) -> Array:
        return np.log(np.minimum(self.rare_shares + 1 / (self.n_rows + 1), 1))

    def _distances(self, layout: Layout, X: Array) -> tuple[Array, Array]:
        """Mark the (n, d) novel entries, and give ``log(1 + d^2)`` for each."""
        errors, ranges = np.zeros(X.shape), np.ones(X.shape[1])
        new, X = (X < 0) & self.is_labelled, self.known(X)
        for j, values in layout.levels.items():
            lost = ~np.isnan(X[:, j]) & (code_of(values, X[:, j], -1) < 0)
            errors[lost, j] = np.abs(X[lost, j, None] - values[[0, -1]]).min(axis=1)
            ranges[j] = np.ptp(values) or 1
        for numbers in layout.numbers:
            ranges[numbers.column] = numbers.high - numbers.low
        for f in layout.derived:
            errors[:, f.target] += f.errors(X[:, f.source], X[:, f.target])
        logs = 2 * np.log(np.hypot(1, errors / ranges))
        return new | (errors > 0), logs * ~self.is_labelled

    def log_prob(self, layout: Layout, X: Array) -> Array:
        """What the (n,) log densities of rows gain."""
        novel, logs = self._distances(layout, X)
        each = self._log_chances - np.log1p(self.n_rare_levels) - logs
        usual = np.log1p(-self.rare_shares) * ~np.isnan(X)
        return np.where(novel, each, usual).sum(axis=1)

    def half_deviance(self, layout: Layout, X: Array) -> Array:
        """(n, d) nats: ``-log q`` to say that an entry is new, and again for which."""
        novel, logs = self._distances(layout, X)
        return novel * (logs - 2 * self._log_chances)
