"""What a family may offer beyond the core: one protocol for each of its consumers.

A density or a family takes part by inheriting from a protocol. Shapes are as in `base`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.bins import Chart
from .._data.rows import Dataset, Rows
from .._data.source import Block, Source
from .._typing import Array, Matrix, Rng
from .family import AnyFamily, C, Density


def offered(density: object, protocol: Any, purpose: str) -> Any:
    """The `density`, if it has the `protocol` that some `purpose` needs."""
    if not isinstance(density, protocol):
        raise TypeError(
            f"{type(density).__name__} cannot be used for {purpose}, as it does not "
            f"implement {protocol.__name__}."
        )
    return density


class Imputation(Density[C]):
    """For filling gaps."""

    @abstractmethod
    def impute(self, block: Block, resp: Array, components: C) -> Array:
        """Fill each missing entry with its mean under the mixture."""

    def draw_gaps(self, block: Block, component: C, rng: Rng) -> Array:
        """Fill the missing entries with a draw from a stack of one, given the rest.

        By default the columns are independent, so the rest does not matter.
        """
        drawn = self.sample(component, len(block.X), rng)
        return np.where(np.isnan(block.X), drawn, block.X)


class Predictive(Density[C]):
    """For the classifier and the regressor: scores that no one column may dominate."""

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """`log_prob`, allowing for estimates from only (n_components,) `counts`."""
        return self.log_prob(rows, components)

    def covariance_floor(self, rows: Rows, components: C, weights: Array) -> Array:
        """What to add to the variance of each coordinate, for the ties among `rows`."""
        return np.zeros(self.floor_size(components))

    def floor_size(self, components: C) -> int:
        """The length of a `covariance_floor`."""
        return components.mean.shape[1]

    def widened(self, components: C, floor: Array) -> C:
        """The components, with such variances added."""
        return components


class Outlyingness(Predictive[C]):
    """For outliers. The half deviance is the log density's fall from its peak."""

    @abstractmethod
    def column_half_deviance(self, block: Block, component: C) -> Array:
        """The (n_samples, n_features) terms of it, under a stack of one."""

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """`log_prob` of complete rows that are as odd as the entries present."""
        return self.log_prob(rows, components)

    def half_deviance_outside(self, X: Matrix) -> Array | float:
        """The (n_samples,) nats that rows lose in the columns that `encode` drops."""
        return 0.0


class ModeSeeking(Density[C]):
    """For clusters: the shape of the density.

    A location is a point, or whatever else can be averaged: for a category, the
    probabilities of its levels.
    """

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


class FisherScores(Density[C]):
    """For confidence cones."""

    @abstractmethod
    def scores(self, rows: Rows, component: C) -> Array:
        """The (n_samples, n_parameters) slopes of the log density of a stack of one.

        Those of its mean come first. Each may be scaled by any constant.
        """


class Coarsening:
    """For clusters: a family in the same coordinates that overlooks detail."""

    def for_clusters(self, data: Dataset) -> AnyFamily | None:
        """The family to search with, if this one is far from fitting the rows."""
        return None


class Projecting:
    """For classes and clusters: a family whose means all lie in one subspace."""

    @abstractmethod
    def for_groups(self, source: Source, labels: Callable[[Block], Array]) -> AnyFamily:
        """The family whose subspace also holds the means of some groups of rows.

        `labels` gives the (n_groups, n_samples) memberships of a block's rows.
        """


class Binning:
    """For large data on a line or a surface: sums over bins stand in for the rows."""

    #: Lays rows out on the unit square, or is None if these rows cannot be.
    chart: Chart | None = None

    @abstractmethod
    def bins(self, features: Array, weights: Array) -> Rows:
        """Make rows from the (n_statistics, n_bins) mean features of the `chart`."""


class LeaveOneOut:
    """For tempered EM."""

    @abstractmethod
    def loo_log_prob(
        self, rows: Rows, resp: Matrix, statistics: Any, components: Any, shared: Any
    ) -> Array:
        """`log_prob` of each row under each component, as estimated without that row.

        `resp`, in COO format, is what `statistics` were made from.
        """


def loo_log_prob(family: AnyFamily, rows: Rows, resp: Matrix, *model: Any) -> Array:
    """That of `LeaveOneOut` or, failing it, the plain `log_prob`."""
    if isinstance(family, LeaveOneOut):
        return family.loo_log_prob(rows, resp, *model)
    return family.log_prob(rows, model[1])


class Pricing:
    """For the message length of a mixture that was not estimated here."""

    @abstractmethod
    def price(self, components: Any, counts: Array) -> tuple[Any, Any]:
        """The components with costs, as if from `counts` rows, and what they share."""
