"""What a fitted model needs from a family of distributions.

Arrays that pair components with rows have the shape (n_components, n_samples).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from .._data.rows import Rows
from .._data.source import Block
from .._typing import Array, Matrix
from .predictive import ColumnLaw
from .values import Components

C = TypeVar("C", bound=Components)


class Density(ABC, Generic[C]):
    """The part of a family that a fitted model predicts with."""

    #: The log density of a row that holds no information.
    log_prob_empty = 0.0

    @abstractmethod
    def encode(self, block: Block) -> Rows:
        """Put the user's rows into the family's coordinates."""

    @abstractmethod
    def log_prob(self, rows: Rows, components: C) -> Array:
        """The (n_components, n_samples) log densities, in those coordinates."""

    @abstractmethod
    def sample(self, component: C, n: int, rng: np.random.RandomState) -> Array:
        """Draw (n, n_features) rows, in the user's units, from a stack of one."""

    def footprint(self, X: Matrix, n_components: int) -> int:
        """The array entries per row that `log_prob` uses on these rows."""
        return n_components

    def log_jacobian(self, X: Matrix) -> Array | float:
        """What the log density of each row gains in the user's units."""
        return 0.0

    def log_cell_volume(self, X: Matrix) -> Array:
        """The (n_samples,) log volumes of the cells to which rows were measured."""
        return np.zeros(X.shape[0])

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """`log_prob`, allowing for estimates from only (n_components,) `counts`."""
        return self.log_prob(rows, components)

    def impute(self, block: Block, resp: Array, components: C) -> Array:
        """Fill each missing entry with its mean under the mixture."""
        return block.X

    def draw_gaps(
        self, block: Block, component: C, rng: np.random.RandomState
    ) -> Array:
        """Fill the missing entries with a draw from a stack of one, given the rest.

        By default the columns are independent, so the rest does not matter.
        """
        drawn = self.sample(component, len(block.X), rng)
        return np.where(np.isnan(block.X), drawn, block.X)

    def column_law(
        self, X: Array, column: int, components: C, counts: Array
    ) -> ColumnLaw:
        """The predictive distribution of a column that is missing from all rows."""
        raise NotImplementedError(f"{type(self).__name__} has no conditionals.")

    def scores(self, rows: Rows, component: C) -> Array:
        """The (n_samples, n_parameters) slopes of the log density of a stack of one.

        Those of its mean come first. Each may be scaled by any constant.
        """
        raise NotImplementedError(f"{type(self).__name__} has no scores.")

    def rows(self, points: Matrix, weights: Array) -> Rows:
        """Make rows from points that are already in the family's coordinates."""
        return Rows(points, weights)

    # Scores that no one column may dominate, for classes and outliers.

    def covariance_floor(self, rows: Rows, components: C, weights: Array) -> Array:
        """What to add to the variance of each coordinate, for the ties among `rows`."""
        return np.zeros(components.mean.shape[1])

    def widened(self, components: C, variances: Array) -> C:
        """The components, with such `variances` added."""
        return components

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """`log_prob` of complete rows that are as odd as the entries present."""
        return self.log_prob(rows, components)

    def half_deviance_outside(self, X: Matrix) -> Array | float:
        """The (n_samples,) nats that rows lose in the columns that `encode` drops."""
        return 0.0

    def column_half_deviance(self, block: Block, component: C) -> Array:
        """The (n_samples, n_features) terms of the half deviance."""
        raise NotImplementedError(
            f"{type(self).__name__} has no half deviance by column."
        )

    # The shape of the density, for clusters. A location is a point, or whatever else
    # can be averaged: for a category, the probabilities of its levels.

    def locations(self, components: C) -> Array:
        """The (n_components, n_coordinates) locations of the components' peaks."""
        return components.mean

    def between(self, start: Array, end: Array, share: Array) -> Array:
        """The locations at some `share` of the shortest way from `start` to `end`."""
        return start + share * (end - start)

    def log_prob_at(self, locations: Array, components: C) -> Array:
        """The (n_components, n_locations) log densities."""
        return self.log_prob(self.rows(locations, np.ones(len(locations))), components)

    def ascend(self, locations: Array, resp: Array, components: C) -> Array:
        """Move each location to one of no lower mixture density."""
        return locations

    def half_deviance(self, rows: Rows, components: C) -> Array:
        """The (n_components, n_samples) nats by which rows lie below each peak."""
        peaks = np.diag(self.log_prob_at(self.locations(components), components))
        return peaks[:, None] - self.log_prob(rows, components)

    def as_one_group(self, rows: Rows, components: C, weights: Array) -> float | None:
        """The log likelihood of a freer shape with one mode, for `components`."""
        return None
