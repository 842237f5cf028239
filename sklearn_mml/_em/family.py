"""What EM and the search need from every family: its values, and its methods.

A family implements seven abstract methods, of which three belong to `Density`. All
other methods have defaults.

Lengths are in nats. Arrays that pair components with rows have the shape
(n_components, n_samples), which keeps sums over components contiguous. `resp` is the
responsibilities times the rows' weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import log, pi
from operator import iadd
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .._data.bins import Chart
from .._data.rows import Dataset, Rows
from .._data.sample import mixed_keys
from .._data.source import Block, Partition, Source
from .._data.training import NUMBERS
from .._utils import EMPTY, Array, Matrix, Rng
from . import cuts

StackT = TypeVar("StackT", bound="Stack")


@dataclass(frozen=True)
class Stack:
    """Arrays, or other stacks, whose first axis runs over components."""

    def __getitem__(self: StackT, index: Any) -> StackT:
        return type(self)(*[field[index] for field in vars(self).values()])

    def pool(self: StackT, other: StackT) -> StackT:
        """Combine the statistics of two sets of rows.

        By default the arrays are added.
        """
        pairs = zip(vars(self).values(), vars(other).values())
        pooled = [a.pool(b) if isinstance(a, Stack) else a + b for a, b in pairs]
        return type(self)(*pooled)


def combine(function: Callable[[Any], Array], stacks: Sequence[StackT]) -> StackT:
    """Build a stack by applying `function` to each tuple of corresponding arrays."""
    each = zip(*[vars(stack).values() for stack in stacks])
    made = [
        combine(function, f) if isinstance(f[0], Stack) else function(f) for f in each
    ]
    return type(stacks[0])(*made)


def pool(first: StackT, second: StackT) -> StackT:
    """The statistics of two sets of rows together."""
    return first.pool(second)


def concatenate(stacks: Sequence[StackT]) -> StackT:
    """Join the components of stacks of one type."""
    return stacks[0] if len(stacks) == 1 else combine(np.concatenate, stacks)


@dataclass(frozen=True)
class Statistics(Stack):
    """What an M-step needs to know of the rows: by default, weighted sums."""

    count: Array  #: (n_components,) the sums of the weighted responsibilities.

    def __len__(self) -> int:
        return len(self.count)


@dataclass(frozen=True)
class Components(Stack):
    """Estimated components."""

    cost: Array  #: (n_components,) the nats that state each.
    mean: Array  #: (n_components, n_features) a point at the centre of each.

    def __len__(self) -> int:
        return len(self.cost)


@dataclass(frozen=True)
class Shared:
    """The parameters that all components have in common: by default, none."""

    cost: float = 0.0  #: The nats that state them.

    def loosened(self) -> "Shared":
        """These parameters with a weak prior, so that components may differ freely.

        Return `self` if the prior is weak already.
        """
        return self

    def tightened(self) -> "Shared":
        """These parameters with a prior under which components differ
        only in location.
        """
        return self

    def alternatives(self) -> Sequence[Sequence["Shared"]]:
        """Other values, such as degrees of freedom, that only a run of EM can compare.

        Each sequence leads step by step further from the present value.
        """
        return []


#: The nats that state one coordinate to the paper's resolution of 0.001.
PAPER_DIGITS = log(1000)

S = TypeVar("S", bound=Statistics)
C = TypeVar("C", bound=Components)
H = TypeVar("H", bound=Shared)


class EStep(NamedTuple):
    """One E-step, on rows that come in parts.

    Each part has its own `k` consecutive components, so that many small problems
    advance in one array operation. Arrays have the shape (k, n_samples), with the
    parts side by side.
    """

    #: ``log w_j + log f_j(x_i)``, from (n_parts * k,) log weights.
    log_joint: Callable[[Array], Array]
    #: The statistics of each component, given its weighted responsibilities.
    statistics: Callable[[Array], Any]


class Density(ABC, Generic[C]):
    """The part of a family that a fitted model predicts with."""

    support = NUMBERS
    #: The log density of a row that holds no information.
    log_prob_empty = 0.0

    @abstractmethod
    def encode(self, block: Block) -> Rows:
        """Put the user's rows into the family's coordinates."""

    @abstractmethod
    def log_prob(self, rows: Rows, components: C) -> Array:
        """The (n_components, n_samples) log densities, in those coordinates."""

    @abstractmethod
    def sample(self, component: C, n: int, rng: Rng) -> Array:
        """Draw (n, n_features) rows, in the user's units, from a stack of one."""

    def rows(self, points: Matrix, weights: Array) -> Rows:
        """Make rows from points that are already in the family's coordinates."""
        return Rows(points, weights)

    def log_jacobian(self, X: Matrix) -> Array | float:
        """The term that converts each row's log density to the user's units."""
        return 0.0

    def log_cell_volume(self, X: Matrix) -> Array:
        """The (n_samples,) log volumes of the cells to which rows were measured."""
        return np.zeros(X.shape[0])

    # For imputation. A density that takes gaps also has `impute(block, resp,
    # components)`, which fills each with its mean under the mixture.

    def draw_gaps(self, block: Block, component: C, rng: Rng) -> Array:
        """Fill the missing entries with a draw from a stack of one, given the rest.

        By default the columns are independent, so the rest does not matter.
        """
        drawn = self.sample(component, len(block.X), rng)
        return np.where(np.isnan(block.X), drawn, block.X)

    # For the classifier and the regressor, which must not be overconfident.

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """`log_prob`, allowing for estimates from only (n_components,) `counts`."""
        return self.log_prob(rows, components)

    def covariance_floor(self, rows: Rows, components: C, weights: Array) -> Array:
        """The variance to add to each coordinate, so that ties do not dominate."""
        return np.zeros(self.floor_size(components))

    def floor_size(self, components: C) -> int:
        """The length of a `covariance_floor`."""
        return components.mean.shape[1]

    def widened(self, components: C, floor: Array) -> C:
        """The components, with the variances of a `covariance_floor` added."""
        return components

    # For the detector. A *half deviance* is ``log f(peak) - log f(x)``.

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """`log_prob`, but a row with gaps scores like an equally odd complete row."""
        return self.log_prob(rows, components)

    def half_deviance_outside(self, X: Matrix) -> Array | float:
        """The (n_samples,) nats that rows lose in the columns that `encode` drops."""
        return 0.0

    def column_half_deviance(self, block: Block, component: C) -> Array:
        """Split each row's half deviance from one component into (n, d) terms."""
        raise TypeError(f"{type(self).__name__} cannot explain a row by its columns.")

    # For clusters. A *location* is a point, or whatever else can be averaged: for a
    # category, the probabilities of its levels.

    def locations(self, components: C) -> Array:
        """The (n_components, n_coordinates) locations of the components' peaks."""
        return components.mean

    def log_prob_at(self, locations: Array, components: C) -> Array:
        """The (n_components, n_locations) log densities."""
        return self.log_prob(self.rows(locations, np.ones(len(locations))), components)

    def half_deviance(self, rows: Rows, components: C) -> Array:
        """The (n_components, n_samples) nats by which rows lie below each peak."""
        peaks = np.diag(self.log_prob_at(self.locations(components), components))
        return peaks[:, None] - self.log_prob(rows, components)


class Family(Density[C], Generic[S, C, H]):
    """A component distribution with its priors, scaled to one data set."""

    #: Whether `statistics` depends on the components, as it does with missing entries.
    has_latents = False
    #: Whether so much is latent that EM must run on between the rounds of a search.
    has_slow_em = False
    #: Whether results must not depend on a rotation of the rows.
    rotation_invariant = False
    #: A component with a smaller count is dropped. A lone row may be a component.
    min_count = 0.9
    #: Array entries in use per row and component during an E-step.
    row_footprint = 1
    #: The nats per row that state values in these coordinates to the paper's resolution
    #: of 0.001. ``min_improvement`` is a fraction of the message at that resolution.
    reference_length = 0.0
    #: Maps rows to the unit square, so that the search can run on sums within `bins` in
    #: place of many rows. It is None unless the rows lie on a line or a surface.
    chart: Chart | None = None

    @abstractmethod
    def statistics(self, rows: Rows, resp: Array, components: C | None = None) -> S:
        """Summarise the rows.

        Latent values come from `components`, if those are given.
        """

    @abstractmethod
    def estimate(self, statistics: S, shared: H) -> C:
        """The MML estimates, with the nats that state each."""

    @abstractmethod
    def n_parameters(self, n_components: int) -> int:
        """Free parameters of the components, shared ones included."""

    @abstractmethod
    def kl(self, first: C, second: C) -> Array:
        """``KL(first[i] || second[j])``, of shape (len(first), len(second))."""

    def share(self, statistics: S, kept: H | None) -> H:
        """Estimate the shared parameters.

        If `kept` is given, keep its discrete choices.
        """
        return cast(H, Shared())

    def m_step(
        self, statistics: S, previous: H | None = None, *, choose: bool = True
    ) -> tuple[C, H]:
        """Estimate the components together with what they share.

        Without `choose`, the discrete choices in `previous` are kept.
        """
        shared = self.share(statistics, None if choose else previous)
        return self.estimate(statistics, shared), shared

    def n_rounded(self, n_components: int) -> int:
        """The number of parameters that the message rounds, weights included.

        The others are integrated out.
        """
        return self.n_parameters(n_components) + n_components - 1

    def lattice_cost(self, n_components: int) -> float:
        """The part of the parameters' cost that depends only on their number."""
        p = self.n_rounded(n_components)
        return lattice_cost(p, n_components) if p else 0.0

    @property
    def row_work(self) -> float:
        """Multiplications per row and component in an E-step."""
        return self.n_parameters(1)

    def e_step(self, parts: Sequence[Rows], components: C) -> EStep:
        """`log_prob` and `statistics` for several sets of rows at once."""
        return part_by_part(self._on_part, parts, components)

    def _on_part(self, rows: Rows, components: C) -> EStep:
        return EStep(
            lambda w: iadd(self.log_prob(rows, components), w[:, None]),
            lambda resp: self.statistics(rows, resp, components),
        )

    def keys(self, rows: Rows) -> Array:
        """A key of about unit size for each row, invariant under the
        family's symmetries.
        """
        return mixed_keys(rows.points)

    def embed(self, rows: Rows, component: C, shared: H) -> Matrix:
        """The rows as complete points, among which Euclidean distance is meaningful."""
        return rows.points

    def cuts(self, rows: Rows, component: C, shared: H, *, even: bool) -> Array:
        """The (n_cuts, n_samples) masks from which to split a component's rows.

        They cut through the middle if `even`, and otherwise pick out a part.
        """
        points = self.embed(rows, component, shared)
        by_column = not self.rotation_invariant
        if even:
            return cuts.halves(points, rows.weights, by_column)
        weights = rows.weights
        if rows.incomplete:
            # Imputed entries would look like a bump. So rows with gaps are weighted by
            # the square of their share of all rows.
            gapped = np.isnan(rows.points).any(axis=1)
            share = weights @ gapped / weights.sum()
            weights = weights * np.where(gapped, share**2, 1)
        return cuts.parts(points, weights, by_column, self.log_prob(rows, component)[0])

    def expected(self, components: C, counts: Array) -> S:
        """The statistics that (n_components,) `counts` of rows are expected to have."""
        raise TypeError(f"{type(self).__name__} cannot price given parameters.")

    def price(self, components: C, counts: Array) -> tuple[C, H]:
        """Give costs to components that were not estimated here, and shared parameters.

        Each component costs what the family's own estimate from its `expected`
        statistics would cost, plus ``(n - 1) KL(given || own)``. That term is the gain
        in likelihood that the given component has over the estimate, which the prior
        shrinks.
        """
        own, shared = self.m_step(self.expected(components, counts))
        surplus = np.maximum(counts - 1, 0) * np.diag(self.kl(components, own))
        return replace(components, cost=own.cost + surplus), shared

    def bins(self, features: Array, weights: Array) -> Rows:
        """Make rows from the (n_statistics, n_bins) mean features of the `chart`."""
        return self.rows(features.T.copy(), weights)

    def loo_log_prob(
        self, rows: Rows, resp: Matrix, statistics: S, components: C, shared: H
    ) -> Array:
        """For tempered EM: `log_prob` under components estimated without each row.

        `resp`, in COO format, is what `statistics` were made from.
        """
        return self.log_prob(rows, components)

    def for_clusters(self, data: Dataset) -> "AnyFamily | None":
        """A coarser family for clustering, if this one misfits the
        rows, and else None.
        """
        return None

    def for_groups(self, source: Source, labels: Partition) -> "AnyFamily":
        """This family or, if its means lie in a subspace, one that
        spans the groups too.
        """
        return self


AnyFamily: TypeAlias = Family[Any, Any, Any]


def lattice_cost(n_rounded: int, n_components: int) -> float:
    """Wallace's lattice terms for ``p = n_rounded`` parameters and K components.

    ``log(pi p) / 2 - 0.5772 - (K - 1) log(2 pi) / 2``. A component's cost holds the
    ``-log(2 pi) / 2`` of each of its own parameters.
    """
    remainder = log(pi * n_rounded) / 2 - np.euler_gamma
    return remainder - (n_components - 1) * log(2 * pi) / 2


def spans(parts: Sequence[Rows]) -> list[slice]:
    """The columns that each part takes up in the arrays of an `EStep`."""
    end = 0
    return [slice(end, end := end + len(part)) for part in parts]


def side_by_side(blocks: list[Array]) -> Array:
    """Concatenate the parts' arrays along the rows. A single array is not copied."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


def by_row(values: Array, parts: Sequence[Rows]) -> Array:
    """Spread (n_parts * k,) values over the rows, to broadcast to (k, n_samples)."""
    if len(parts) == 1:
        return values[:, None]
    return values.reshape(len(parts), -1).T.repeat(list(map(len, parts)), axis=1)


def part_counts(resp: Array, parts: Sequence[Rows]) -> Array:
    """Sum (k, n_samples) weights over each part, to (n_parts * k,) positive counts."""
    sums = [np.add.reduce(resp[:, span], axis=1) for span in spans(parts)]
    return np.maximum(np.concatenate(sums), EMPTY)


def part_by_part(
    make: Callable[[Rows, Any], EStep], parts: Sequence[Rows], components: Components
) -> EStep:
    """Join the E-steps that `make` gives for one part and its components."""
    if len(parts) == 1:
        return make(parts[0], components)
    k = len(components) // len(parts)
    steps = [make(part, components[i * k : i * k + k]) for i, part in enumerate(parts)]

    def log_joint(log_weights: Array) -> Array:
        each = zip(steps, log_weights.reshape(len(parts), -1))
        return side_by_side([step.log_joint(own) for step, own in each])

    def statistics(resp: Array) -> Any:
        each = zip(steps, spans(parts))
        return concatenate([step.statistics(resp[:, at]) for step, at in each])

    return EStep(log_joint, statistics)
