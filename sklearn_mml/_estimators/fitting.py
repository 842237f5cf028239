"""Connect checked input to the search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.census import (
    Census,
    as_source,
    load_distinct,
    row_limit,
    take_census,
    usable,
)
from .._data.dataset import Dataset, Resident, Streamed
from .._data.rows import Rows
from .._data.source import Block, Mapper, Source
from .._families.base import AnyFamily
from .._mixture.expectation import log_joint, normalise, whole_statistics
from .._mixture.given import Partition, partition_statistics
from .._mixture.mixture import Criterion, Fit
from .._search.engine import search
from .._search.problem import Problem, Record, Settings
from .._search.workers import Workers
from .._typing import Array
from .progress import Progress
from .validation import Screen


def _encode(family: AnyFamily, screen: Screen, block: Block) -> Rows:
    return family.encode(usable(screen, block))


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

    def dataset(self, family: AnyFamily, mapper: Mapper = map) -> Dataset:
        if self.loaded is None:
            return Streamed(self.source, partial(_encode, family, self.screen))
        return Resident(family.encode(self.loaded), mapper)


class Start(NamedTuple):
    """A partition to start the search from."""

    partition: Partition
    n_groups: int

    @classmethod
    def from_labels(cls, groups: Array) -> Start:
        return cls(partial(_one_hot, groups), len(groups))


def _one_hot(groups: Array, block: Block) -> Array:
    return np.asarray(block.labels) == groups[:, None]


class Outcome(NamedTuple):
    """The result of one search."""

    family: AnyFamily
    fit: Fit
    record: Record
    one_component: float  #: The length of the message with a single component.

    def memberships(self, block: Block) -> Array:
        joint = log_joint(self.family, self.fit.mixture, self.family.encode(block))
        normalise(joint)
        return joint


@dataclass(frozen=True)
class Job:
    """Everything about a fit, except the family."""

    data: Input
    settings: Settings
    prior: Callable[[int], float] | None
    start: Start | None
    n_initial: int
    workers: Workers
    progress: Progress

    def run(self, family: AnyFamily, instead: Outcome | None = None) -> Outcome:
        """Search or, given another family's outcome, only refit its partition."""
        data, record = self.data, Record(self.progress)
        criterion = Criterion(family, data.total, self.prior)
        dataset = data.dataset(family, self.workers.map)
        problem = Problem(criterion, dataset, self.settings, self.workers, record)
        em = problem.em(rough=True)
        fit = single = em.step(whole_statistics(family, dataset))
        if family.incomplete:
            fit = single = em.run(single)

        start = self.start
        if instead is not None:
            start = Start(instead.memberships, len(instead.fit))
        if start is not None:
            fit = em.step(
                partition_statistics(family, data.source, data.screen, *start)
            )
        if instead is not None and not self.settings.distance(len(fit)):
            record.timed_out = instead.record.timed_out
            fit = problem.em().run(fit)
            fit = record.accept(
                "start", single if problem.improves(single, fit) else fit
            )
        else:
            n_initial = 1 if start else int(np.minimum(self.n_initial, data.n_distinct))
            fit = search(problem, fit, n_initial, data.limit)
        return Outcome(
            family, fit, record, fit.length if len(fit) == 1 else single.length
        )
