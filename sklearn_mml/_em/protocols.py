"""Optional abilities of a family. Each protocol serves one kind of estimator.

A density takes part by inheriting from a protocol. Shapes are as in `family`.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.source import Block
from .._utils import Array, Matrix, Rng
from .family import C, Density


def offered(density: object, protocol: Any, purpose: str) -> Any:
    """Return `density`, or raise if it lacks the `protocol` that `purpose` needs."""
    if not isinstance(density, protocol):
        raise TypeError(
            f"{type(density).__name__} cannot be used for {purpose}, as it does not "
            f"implement {protocol.__name__}."
        )
    return density


class Imputation(Density[C]):
    """What filling gaps needs of a density."""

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
    """What the classifier and the regressor need: densities that are
    not overconfident.
    """

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """`log_prob`, allowing for estimates from only (n_components,) `counts`."""
        return self.log_prob(rows, components)

    def covariance_floor(self, rows: Rows, components: C, weights: Array) -> Array:
        """The variance to add to each coordinate, so that tied values
        do not dominate.
        """
        return np.zeros(self.floor_size(components))

    def floor_size(self, components: C) -> int:
        """The length of a `covariance_floor`."""
        return components.mean.shape[1]

    def widened(self, components: C, floor: Array) -> C:
        """The components, with the variances of a `covariance_floor` added."""
        return components


class Outlyingness(Predictive[C]):
    """What the detector needs. A *half deviance* is ``log f(peak) - log f(x)``."""

    @abstractmethod
    def column_half_deviance(self, block: Block, component: C) -> Array:
        """Split each row's half deviance from one component into (n, d)
        columns' terms.
        """

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """`log_prob`, with each row with gaps scored as a complete row
        that is as far out.
        """
        return self.log_prob(rows, components)

    def half_deviance_outside(self, X: Matrix) -> Array | float:
        """The (n_samples,) nats that rows lose in the columns that `encode` drops."""
        return 0.0


class ModeSeeking(Density[C]):
    """What clustering needs: the peaks of the components, and the density between them.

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
    """What confidence cones need: the gradient of the log density."""

    @abstractmethod
    def scores(self, rows: Rows, component: C) -> Array:
        """The (n_samples, n_parameters) gradients of one component's log density.

        The parameters of the mean come first. Each column may be scaled by any
        constant.
        """
