"""How often each component's rows lack each column."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Rng, Self


@dataclass(frozen=True)
class GapRates:
    """Gaps are independent in a component, unless two columns always share them."""

    rates: Array  #: (n_components, n_features)
    patterns: Array  #: (n_features,) equal for the columns that share their gaps.

    @classmethod
    def of(cls, missing: Array, shares: Array, ratios: Array) -> Self:
        """From the (n, d) gaps of the rows that have any, and their `shares` of all.

        `ratios` are their (n, k) responsibilities over the components' weights.
        """
        seen: dict[bytes, int] = {}
        each = (column.tobytes() for column in missing[shares > 0].T)
        patterns = np.array([seen.setdefault(gaps, len(seen)) for gaps in each])
        return cls(ratios.T * shares @ missing, patterns)

    def __getitem__(self, keep: Array) -> Self:
        return replace(self, rates=self.rates[keep])

    def of_columns(self, kept: Array) -> Self:
        return replace(self, rates=self.rates[:, kept], patterns=self.patterns[kept])

    def draw(self, labels: Array, rng: Rng) -> Array:
        """Mark the gaps of rows from these components."""
        lots = rng.uniform(size=(len(labels), self.patterns.max() + 1))
        return lots[:, self.patterns] < self.rates[labels]
