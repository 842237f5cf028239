"""What EM and the search need from a family of distributions.

A family writes the eight abstract methods, three of them those of `Density`. The
others have defaults, and exist to make it faster or to give it shared parameters.
Lengths are in nats. Arrays that pair components with rows have the shape
(n_components, n_samples), which keeps sums over components contiguous. `resp` is the
responsibilities times the rows' weights.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import log, pi
from typing import Any, Generic, TypeAlias, TypeVar, cast

import numpy as np

from .._data.bins import Chart
from .._data.dataset import Dataset
from .._data.rows import Rows
from .._data.sample import mixed_keys
from .._typing import Array, Matrix
from . import cuts
from .density import Density
from .e_step import EStep, part_by_part
from .values import Components, Shared, Statistics

S = TypeVar("S", bound=Statistics)
C = TypeVar("C", bound=Components)
H = TypeVar("H", bound=Shared)


class Family(Density[C], Generic[S, C, H]):
    """A component distribution with its priors, scaled to one data set."""

    #: Whether `statistics` depends on the components, as it does with missing entries.
    has_latents = False
    #: Whether results must not depend on a rotation of the rows.
    rotation_invariant = False
    #: Whether a search is so slow that another family's partition should be refitted.
    borrows_partition = False
    #: Whether one component can cross others, so that spurious splits pay on many rows.
    can_cross = False
    #: A component with a smaller count is dropped. A lone row may be a component.
    min_count = 0.9
    #: A component with a smaller count is not split, and ends a run of EM.
    halting_count = 0.0
    #: Array entries in use per row and component during an E-step.
    row_footprint = 1
    #: How much longer the message would be at the paper's resolution of 0.001.
    reference_offset = 0.0
    #: The weight that counts as one row. The family sees weights divided by it.
    unit = 1.0
    #: Whether some rows are known to weigh far more than their `evidence`.
    has_heavy_rows = False
    #: Lays rows out on a line or a square, if sums over bins can stand in for them.
    chart: Chart | None = None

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
    def data_offset(self) -> float:
        """What turns the negative log likelihood of all rows into a code length."""

    @abstractmethod
    def kl(self, first: C, second: C) -> Array:
        """``KL(first[i] || second[j])``, of shape (len(first), len(second))."""

    # Parameters that the components share.

    def m_step(
        self, statistics: S, previous: H | None = None, *, choose: bool = True
    ) -> tuple[C, H]:
        """Estimate the components together with what they share.

        Without `choose`, the discrete choices in `previous` are kept.
        """
        shared = cast(H, Shared())
        return self.estimate(statistics, shared), shared

    def loosen(self, shared: H) -> H:
        """Shared parameters that leave each component free; `shared` if they do."""
        return shared

    def tighten(self, shared: H) -> H:
        """Choices under which components differ only in location."""
        return shared

    def alternatives(self, shared: H) -> list[H]:
        """Other choices, which `m_step` cannot judge from the statistics."""
        return []

    def lattice_cost(self, n_components: int) -> float:
        """The part of the parameters' cost that depends only on their number."""
        return lattice_cost(
            self.n_parameters(n_components) + n_components - 1, n_components
        )

    # Speed.

    @property
    def row_work(self) -> float:
        """Multiplications per row and component in an E-step."""
        return self.n_parameters(1)

    def e_step(self, parts: Sequence[Rows], components: C) -> EStep:
        """`log_prob` and `statistics` for several sets of rows at once."""
        return part_by_part(partial(_Unfused, self), parts, components)

    def bins(self, features: Array, weights: Array) -> Rows:
        """Make rows from the (n_statistics, n_bins) mean features of a `chart`."""
        return self.rows(features.T.copy(), weights)

    # Guidance for the search.

    def keys(self, rows: Rows) -> Array:
        """A number per row, near one in size, that the family's symmetries keep."""
        return mixed_keys(rows.points)

    def evidence(self, rows: Rows, data: Dataset) -> Rows:
        """Some rows of `data` as the search should weigh them; `rows` if in full."""
        return rows

    def surrogate(self, n_components: int) -> AnyFamily | None:
        """A family whose annealed partition is only to be refitted, if any."""
        return None

    def embed(self, rows: Rows, component: C, shared: H) -> Matrix:
        """Complete points, among which Euclidean distance is meaningful."""
        return rows.points

    def cuts(self, rows: Rows, component: C, shared: H, *, even: bool) -> Array:
        """The (n_cuts, n_samples) masks from which to split a component's rows.

        They cut through the middle if `even`, and otherwise pick out a part.
        """
        points, by_column = (
            self.embed(rows, component, shared),
            not self.rotation_invariant,
        )
        if even:
            return cuts.halves(points, rows.weights, by_column)
        weights = rows.weights
        if rows.incomplete:
            # Filled entries form a bump, so their rows count only where they are many.
            gapped = np.isnan(rows.points).any(axis=1)
            weights = weights * np.where(
                gapped, (weights @ gapped / weights.sum()) ** 2, 1
            )
        return cuts.parts(points, weights, by_column, self.log_prob(rows, component)[0])

    def loo_log_prob(
        self, rows: Rows, resp: Matrix, statistics: S, components: C, shared: H
    ) -> Array:
        """`log_prob` of each row under each component, as estimated without that row.

        `resp`, in COO format, is what `statistics` were made from.
        """
        return self.log_prob(rows, components)

    def for_clusters(self, data: Dataset) -> tuple[AnyFamily, float]:
        """The family to look for clusters with, and its misfit from zero to one."""
        return self, 0.0

    def coarsened(self, rows: Rows, components: C, weights: Array) -> AnyFamily:
        """A family in the same coordinates that overlooks detail; itself if none."""
        return self

    def price(self, components: C, counts: Array) -> tuple[C, H]:
        """Give costs to components from elsewhere, as if estimated from `counts`."""
        raise NotImplementedError(
            f"{type(self).__name__} has no message length for given parameters."
        )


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


def with_surplus(family: AnyFamily, given: C, own: C, counts: Array) -> Array:
    """The (n_components,) costs of `given`, from those of the family's `own` estimates.

    Those are shrunk by the prior. A component that is not fits its rows better, by
    ``(n - 1) KL(given || own)``, and must pay the difference.
    """
    return own.cost + np.maximum(counts - 1, 0) * np.diag(family.kl(given, own))
