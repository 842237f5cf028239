"""The user's rows once they are checked and counted, in memory if they are few."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from .census import (
    Census,
    Screen,
    as_source,
    load_distinct,
    row_limit,
    take_census,
    usable,
)
from .dataset import Dataset, Resident, Streamed
from .rows import Rows
from .source import Block, Mapper, Source, in_units


def _encode(encode: Callable[[Block], Rows], screen: Screen, block: Block) -> Rows:
    return encode(usable(screen, block))


@dataclass(frozen=True)
class Input:
    """Rows that have been checked and counted."""

    source: Source
    screen: Screen
    census: Census
    #: The number of rows that the search may hold.
    limit: int
    #: The distinct rows, if they are few enough to hold.
    loaded: Block | None

    @classmethod
    def read(
        cls, source: Source, screen: Screen, emptiness: str, max_entries: int
    ) -> Input:
        """Check all rows. `emptiness` describes one that holds no information."""
        limit = row_limit(source, max_entries)
        census = take_census(source, screen, limit)
        if not census.n_rows:
            raise ValueError(
                f"X has 0 sample(s) to fit: it has no rows, or each {emptiness} or has "
                "a weight of zero."
            )
        loaded = load_distinct(source, screen) if len(census.hashes) <= limit else None
        return cls(source, screen, census, limit, loaded)

    @property
    def cheapest(self) -> Source:
        """The rows, in the form that is quickest to pass over."""
        return self.source if self.loaded is None else as_source(self.loaded)

    @property
    def total(self) -> float:
        return (
            self.census.total
            if self.loaded is None
            else float(self.loaded.weights.sum())
        )

    @property
    def n_distinct(self) -> int:
        """Exact for rows that are loaded, and a lower bound otherwise."""
        return len(self.census.hashes)

    def in_units(self, unit: float) -> Input:
        """The same rows, with their weights divided by `unit`."""
        if unit == 1:
            return self
        census, loaded = self.census._replace(total=self.census.total / unit), None
        if self.loaded is not None:
            loaded = Block(self.loaded.X, self.loaded.weights / unit)
        source = in_units(self.source, unit)
        return replace(self, source=source, census=census, loaded=loaded)

    def dataset(self, encode: Callable[[Block], Rows], mapper: Mapper = map) -> Dataset:
        """The rows in the coordinates that `encode` gives."""
        if self.loaded is None:
            return Streamed(self.source, partial(_encode, encode, self.screen))
        return Resident(encode(self.loaded), mapper)
