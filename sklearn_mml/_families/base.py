"""What EM and the search need from a family of distributions.

Lengths are in nats. Arrays that pair components with rows have the shape
``(n_components, n_rows)``, which keeps sums over components contiguous.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from .._data.cells import Chart
from .._data.rows import Rows
from .._data.source import Block
from .._typing import Array, Matrix

StackT = TypeVar("StackT", bound="Stack")


@dataclass(frozen=True)
class Stack:
    """Arrays whose first axis runs over components."""

    def arrays(self) -> list[Array]:
        """The fields, in order."""
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(self.arrays()[0])

    def __getitem__(self: StackT, index: Any) -> StackT:
        return type(self)(*[array[index] for array in self.arrays()])


def concatenate(stacks: Sequence[StackT]) -> StackT:
    """Join stacks of one type."""
    fields = zip(*[stack.arrays() for stack in stacks])
    return type(stacks[0])(*[np.concatenate(arrays) for arrays in fields])


@dataclass(frozen=True)
class Statistics(Stack):
    """Weighted sufficient statistics, which `Family.pool` adds."""

    count: Array


@dataclass(frozen=True)
class Components(Stack):
    """Estimated components."""

    cost: Array  #: The length of the statement of each.
    mean: Array  #: A point at the centre of each.


class Shared(Protocol):
    """Parameters that all components have in common."""

    @property
    def cost(self) -> float:
        """The length of their statement."""


class Expectation(Protocol):
    """Components paired with rows, for one E-step.

    The rows come in parts, each with its own `k` consecutive components, so that
    many small problems advance in one array operation. Results have `k` rows, and
    the parts side by side.
    """

    def log_joint(self, log_weights: Array) -> Array:
        """The log density of each row under each component, plus its log weight."""

    def statistics(self, memberships: Array) -> Statistics:
        """The statistics of each component, given its count of each row."""


S = TypeVar("S", bound=Statistics)
C = TypeVar("C", bound=Components)
H = TypeVar("H", bound=Shared)


class Family(Protocol[S, C, H]):
    """A component distribution with its priors, scaled to one data set."""

    #: Dimension of the space that the rows lie in.
    dimension: int
    #: Whether some rows have missing entries.
    incomplete: bool
    #: A component with a smaller count is not a component.
    min_membership: float
    #: A component with a smaller count is not split, and ends a run of EM.
    halting_membership: float
    #: The most weight that the search gives to one distinct row.
    max_multiplicity: float
    #: Array entries in use per row and component during an E-step.
    row_footprint: int
    #: Arithmetic per row and component in an E-step, in multiplications.
    row_work: float
    #: What turns the negative log likelihood of all rows into their code length.
    data_offset: float
    #: How much longer the message would be at the paper's resolution of 0.001.
    reference_offset: float
    #: Lays the rows out on a line or a square, where that is possible.
    chart: Chart | None

    def encode(self, block: Block) -> Rows:
        """Put the user's rows into the family's coordinates."""

    def rows(self, points: Matrix, weights: Array) -> Rows:
        """Make rows from points that are already in those coordinates."""

    def cells(self, features: Array, weights: Array) -> Rows:
        """Make rows from the mean features that `chart` gave."""

    def keys(self, rows: Rows) -> Array:
        """A number per row, near one in size, that the family's symmetries keep."""

    def vague(self) -> C:
        """One component that covers the data, for a first E-step."""

    def expect(self, parts: Sequence[Rows], components: C) -> Expectation:
        """Prepare an E-step."""

    def pool(self, first: S, second: S) -> S:
        """The statistics of the rows of both, component by component."""

    def estimate_shared(self, statistics: S, like: H | None = None) -> H:
        """Estimate the shared parameters, keeping the discrete choices in `like`."""

    def loosen(self, shared: H) -> H:
        """Shared parameters that leave each component free; `shared` if they do."""

    def tighten(self, shared: H) -> H:
        """A `like` under which components differ only in location."""

    def estimate(self, statistics: S, shared: H) -> C:
        """The MML estimates, with their costs."""

    def statistics_behind(self, components: C, count: Array) -> S:
        """The statistics from which `components` would be plain estimates."""

    def n_parameters(self, n_components: int) -> int:
        """Free parameters of the components, shared ones included."""

    def lattice_cost(self, n_components: int) -> float:
        """The part of the parameters' cost that depends only on their number."""

    def mean_log_density(self, components: C) -> Array:
        """The negative entropy of each component."""

    def log_likelihood(self, statistics: S, components: C) -> Array:
        """The log density of the rows behind each statistic, under its component."""

    def held_out(
        self, rows: Rows, own: Matrix, statistics: S, components: C, shared: H
    ) -> Array:
        """The log density of each row under each component, as fitted without it.

        `own` holds, in COO format, the weight of each row in `statistics`.
        """

    def burden(
        self, rows: Rows, statistics: S, components: C, shared: H
    ) -> Array | float:
        """What each row, from within each component, costs by moving `shared`."""

    def divergence(self, first: C, second: C) -> Array:
        """``KL(first[i] || second[j])`` for every pair."""

    def embed(self, rows: Rows, component: C, shared: H) -> Matrix:
        """Complete points, among which Euclidean distance is meaningful."""

    def cuts(self, rows: Rows, component: C, shared: H) -> list[list[Array]]:
        """Masks that split a component's rows: a fixed number in each of some groups.

        The first group cuts through the middle. A second picks out a part, such as
        the core or a bump. The starts within a group compete with each other.
        """


AnyFamily: TypeAlias = Family[Any, Any, Any]


def spans(parts: Sequence[Rows]) -> list[slice]:
    """The columns that each part takes up in the results of an `Expectation`."""
    end = 0
    return [slice(end, end := end + len(part)) for part in parts]


def side_by_side(blocks: list[Array]) -> Array:
    """Join the results for the parts, without copying a single one."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


def rounding_cost(n_parameters: int) -> float:
    """The remainder of Wallace's approximation to the lattice constants."""
    return float(np.log(np.pi * n_parameters) / 2 - np.euler_gamma)
