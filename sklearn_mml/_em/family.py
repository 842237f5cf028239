"""What EM and the search need from every family of distributions.

A family writes the seven abstract methods, three of them those of `Density`. The
others have defaults. What only some families offer is in `protocols`.

Lengths are in nats. Arrays that pair components with rows have the shape
(n_components, n_samples), which keeps sums over components contiguous. `resp` is the
responsibilities times the rows' weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import log, pi
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from .._data.rows import Rows
from .._data.sample import mixed_keys
from .._data.source import Block
from .._data.training import NUMBERS
from .._typing import Array, Matrix, Rng
from .._utils import EMPTY
from . import cuts
from .values import Components, Shared, Statistics, concatenate

#: The nats that state one coordinate to the paper's resolution of 0.001.
PAPER_DIGITS = log(1000)

S = TypeVar("S", bound=Statistics)
C = TypeVar("C", bound=Components)
H = TypeVar("H", bound=Shared)


class EStep(Protocol):
    """One E-step, on rows that come in parts.

    Each part has its own `k` consecutive components, so that many small problems
    advance in one array operation. Arrays have the shape (k, n_samples), with the
    parts side by side.
    """

    def log_joint(self, log_weights: Array) -> Array:
        """``log w_j + log f_j(x_i)``, from (n_parts * k,) log weights."""

    def statistics(self, resp: Array) -> Statistics:
        """The statistics of each component, given its weighted responsibilities."""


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

    def footprint(self, X: Matrix, n_components: int) -> int:
        """The array entries per row that `log_prob` uses on these rows."""
        return n_components

    def log_jacobian(self, X: Matrix) -> Array | float:
        """What the log density of each row gains in the user's units."""
        return 0.0

    def log_cell_volume(self, X: Matrix) -> Array:
        """The (n_samples,) log volumes of the cells to which rows were measured."""
        return np.zeros(X.shape[0])


class Family(Density[C], Generic[S, C, H]):
    """A component distribution with its priors, scaled to one data set."""

    #: Whether `statistics` depends on the components, as it does with missing entries.
    has_latents = False
    #: Whether results must not depend on a rotation of the rows.
    rotation_invariant = False
    #: A component with a smaller count is dropped. A lone row may be a component.
    min_count = 0.9
    #: Array entries in use per row and component during an E-step.
    row_footprint = 1
    #: What the paper's resolution adds to the length of a row in these coordinates.
    reference_length = 0.0

    @abstractmethod
    def statistics(self, rows: Rows, resp: Array, components: C | None = None) -> S:
        """Summarise the rows. `components`, once known, set any latent values."""

    @abstractmethod
    def estimate(self, statistics: S, shared: H) -> C:
        """The MML estimates, with the nats that state each."""

    @abstractmethod
    def n_parameters(self, n_components: int) -> int:
        """Free parameters of the components, shared ones included."""

    @abstractmethod
    def kl(self, first: C, second: C) -> Array:
        """``KL(first[i] || second[j])``, of shape (len(first), len(second))."""

    def m_step(
        self, statistics: S, previous: H | None = None, *, choose: bool = True
    ) -> tuple[C, H]:
        """Estimate the components together with what they share.

        Without `choose`, the discrete choices in `previous` are kept.
        """
        shared = cast(H, Shared())
        return self.estimate(statistics, shared), shared

    def lattice_cost(self, n_components: int) -> float:
        """The part of the parameters' cost that depends only on their number."""
        n_rounded = self.n_parameters(n_components) + n_components - 1
        return lattice_cost(n_rounded, n_components)

    @property
    def row_work(self) -> float:
        """Multiplications per row and component in an E-step."""
        return self.n_parameters(1)

    def e_step(self, parts: Sequence[Rows], components: C) -> EStep:
        """`log_prob` and `statistics` for several sets of rows at once."""
        return part_by_part(partial(_Unfused, self), parts, components)

    def keys(self, rows: Rows) -> Array:
        """A number per row, near one in size, that the family's symmetries keep."""
        return mixed_keys(rows.points)

    def embed(self, rows: Rows, component: C, shared: H) -> Matrix:
        """Complete points, among which Euclidean distance is meaningful."""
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
            # Filled entries form a bump, so their rows count only where they are many.
            gapped = np.isnan(rows.points).any(axis=1)
            share = weights @ gapped / weights.sum()
            weights = weights * np.where(gapped, share**2, 1)
        return cuts.parts(points, weights, by_column, self.log_prob(rows, component)[0])


AnyFamily: TypeAlias = Family[Any, Any, Any]


@dataclass
class _Unfused:
    family: AnyFamily
    rows: Rows
    components: Components

    def log_joint(self, log_weights: Array) -> Array:
        return self.family.log_prob(self.rows, self.components) + log_weights[:, None]

    def statistics(self, resp: Array) -> Statistics:
        return self.family.statistics(self.rows, resp, self.components)


def lattice_cost(n_rounded: int, n_components: int) -> float:
    """Wallace's lattice terms for ``p = n_rounded`` parameters and K components.

    ``log(pi p) / 2 - 0.5772 - (K - 1) log(2 pi) / 2``. A component's cost holds the
    ``-log(2 pi) / 2`` of each of its own parameters.
    """
    remainder = log(pi * n_rounded) / 2 - np.euler_gamma
    return remainder - (n_components - 1) * log(2 * pi) / 2


def with_surplus(family: AnyFamily, given: C, own: C, counts: Array) -> C:
    """The `given` components, with costs from those of the family's `own` estimates.

    Those are shrunk by the prior. A component that is not fits its rows better, by
    ``(n - 1) KL(given || own)``, and must pay the difference.
    """
    surplus = np.maximum(counts - 1, 0) * np.diag(family.kl(given, own))
    return replace(given, cost=own.cost + surplus)


def spans(parts: Sequence[Rows]) -> list[slice]:
    """The columns that each part takes up in the arrays of an `EStep`."""
    end = 0
    return [slice(end, end := end + len(part)) for part in parts]


def side_by_side(blocks: list[Array]) -> Array:
    """Join the arrays of the parts, without copying a single one."""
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


@dataclass
class PartByPart:
    """An `EStep` that is made of one for each part."""

    parts: Sequence[Rows]
    steps: list[Any]

    def log_joint(self, log_weights: Array) -> Array:
        by_part = log_weights.reshape(len(self.parts), -1)
        return side_by_side([s.log_joint(w) for s, w in zip(self.steps, by_part)])

    def statistics(self, *given: Array | None) -> Any:
        weights = [each for each in given if each is not None]
        pairs = zip(self.steps, spans(self.parts))
        each = [s.statistics(*(w[:, span] for w in weights)) for s, span in pairs]
        return concatenate(each)


def part_by_part(
    make: Callable[[Rows, Any], Any],
    parts: Sequence[Rows],
    components: Components,
    join: type[PartByPart] = PartByPart,
) -> Any:
    """Join the E-steps that `make` gives for one part and its components."""
    if len(parts) == 1:
        return make(parts[0], components)
    k = len(components) // len(parts)
    steps = [make(part, components[i * k : i * k + k]) for i, part in enumerate(parts)]
    return join(parts, steps)
