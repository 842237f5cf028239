"""A fitted mixture as a function of blocks of rows."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from .._data.census import usable
from .._data.source import Block, Source
from .._families.gaussian.family import GaussianDensity, has_values
from .._families.gaussian.kernels import log_peaks
from .._families.vmf.kernel import VMFDensity
from .._families.vmf.sphere import has_direction, unit_rows
from .._mixture.expectation import normalise
from .._typing import Array
from ..vmf._special import log_uniform
from .validation import Screen

# The entries of the largest array that prediction makes.
_CHUNK_ENTRIES = 1 << 19
# Even a lone row's component has a covariance that many rows helped to estimate.
_LEAST_FREEDOM = 20


class Predictor(ABC):
    """Evaluates a mixture in bounded memory. It is small enough to send to workers."""

    def __init__(self, weights: Array, screen: Screen) -> None:
        self.log_weights, self.screen = np.log(weights), screen

    @abstractmethod
    def log_joint(self, block: Block) -> Array:
        """The (k, n) log weighted densities."""

    @abstractmethod
    def ascend(self, block: Block) -> Array:
        """Move each row to a point of higher density, by one step of EM."""

    @abstractmethod
    def _log_cell_volume(self, block: Block) -> float:
        """The weighted sum of the log volumes of the rows' measurement cells."""

    def _footprint(self, block: Block) -> int:
        """Array entries in use per row."""
        return len(self.log_weights)

    def evaluate(self, function: Callable[[Block], Array], block: Block) -> Array:
        """Check a block, and apply one of the methods below to it piece by piece."""
        self.screen(block.X)
        n, size = len(block.weights), max(_CHUNK_ENTRIES // self._footprint(block), 64)
        if n <= size:
            return function(block)
        cuts = [slice(start, start + size) for start in range(0, n, size)]
        return np.concatenate([function(block.take(cut)) for cut in cuts])

    def map(
        self, source: Source, function: Callable[[Block], Array], like: Array
    ) -> Any:
        """Apply one of the methods below to all rows."""
        return source.map(partial(self.evaluate, function), like)

    def labels(self, block: Block) -> Array:
        return self.log_joint(block).argmax(axis=0)

    def memberships(self, block: Block) -> Array:
        joint = self.log_joint(block)
        normalise(joint)
        return joint.T

    def log_density(self, block: Block) -> Array:
        return normalise(self.log_joint(block))

    def log_predictive(self, counts: Array, block: Block) -> Array:
        """The log density, allowing for components estimated from `counts` rows."""
        return self.log_density(block)

    def partition(self, block: Block) -> Array:
        return self.evaluate(self.memberships, block).T

    def _block_sums(self, skip_empty: bool, block: Block) -> Array:
        if skip_empty:
            block = usable(self.screen, block)
        log_likelihood = block.weights @ self.evaluate(self.log_density, block)
        return np.array(
            [block.weights.sum(), log_likelihood, self._log_cell_volume(block)]
        )

    def sums(self, source: Source, *, skip_empty: bool) -> tuple[float, float, float]:
        """The weight of the rows, their log likelihood, and their cells' log volume."""
        function = partial(self._block_sums, skip_empty)
        sums: Array | None = source.reduce(function, operator.add)
        if sums is None or not sums[0]:
            raise ValueError("X has no row with both weight and information to score.")
        return float(sums[0]), float(sums[1]), float(sums[2])


class GaussianPredictor(Predictor):
    """A Gaussian mixture, from its parameters in the user's units."""

    def __init__(
        self,
        weights: Array,
        screen: Screen,
        density: GaussianDensity,
        means: Array,
        covariances: Array,
    ) -> None:
        super().__init__(weights, screen)
        self.density, self.components = density, density.adopt(means, covariances)

    def _footprint(self, block: Block) -> int:
        k, form = len(self.log_weights), self.density.form
        return k * form.d if np.isnan(block.X).any() else k + min(form.n_entries, 256)

    def log_joint(self, block: Block) -> Array:
        rows = self.density.encode(block)
        return self.density.expect([rows], self.components).log_joint(self.log_weights)

    def log_density(self, block: Block) -> Array:
        outside = self.density.columns.log_density_outside(
            block.X, self.density.blurred
        )
        return np.where(has_values(block.X), super().log_density(block) + outside, 0.0)

    def log_predictive(self, counts: Array, block: Block) -> Array:
        """Give each component Student's tails, with a degree of freedom per row."""
        density, rows = self.density, self.density.encode(block)
        doubled = density.given(self.components.mean, 2 * self.components.covariance)
        joint, wider = (
            density.expect([rows], each).log_joint(self.log_weights)
            for each in (self.components, doubled)
        )
        # Two widths give the squared distance, whichever entries are missing.
        d = np.count_nonzero(~np.isnan(rows.points), axis=1)
        distance = np.maximum(4 * (wider - joint) + 2 * d * np.log(2), 0)
        half = np.maximum(counts, _LEAST_FREEDOM)[:, None] / 2
        peak = np.where(distance < 1e8, joint + distance / 2, self._peaks()[:, None])
        student = gammaln(half + d / 2) - gammaln(half) - d / 2 * np.log(half)
        student -= (half + d / 2) * np.log1p(distance / (2 * half))
        return normalise(peak + student) + density.columns.log_density_outside(
            block.X, False
        )

    def _peaks(self) -> Array:
        return self.log_weights + log_peaks(
            self.density.form, self.density.noise, self.components
        )

    def _log_cell_volume(self, block: Block) -> float:
        return float(
            block.weights @ ~np.isnan(block.X) @ np.log(self.density.columns.step)
        )

    def ascend(self, block: Block) -> Array:
        form, components = self.density.form, self.components
        memberships = self.memberships(block)
        precision = np.tensordot(memberships, components.precision, axes=1)
        pull = memberships @ form.apply(components.precision, components.mean)
        return self.density.columns.decode(form.apply(form.factor(precision)[1], pull))

    def imputed(self, block: Block) -> Array:
        rows = self.density.encode(block)
        points = rows.points
        if rows.incomplete:
            expectation = self.density.expect_gaps(rows, self.components)
            memberships = expectation.log_joint(self.log_weights)
            normalise(memberships)
            points = np.einsum("kn,kni->ni", memberships, expectation.completed())
        return np.where(np.isnan(block.X), self.density.columns.decode(points), block.X)


class VMFPredictor(Predictor):
    """A vMF mixture. To it, a row of zeros is any direction, uniformly."""

    def __init__(
        self,
        weights: Array,
        screen: Screen,
        density: VMFDensity,
        means: Array,
        kappas: Array,
    ) -> None:
        super().__init__(weights, screen)
        self.density, self.components = density, density.given(means, kappas)

    def log_joint(self, block: Block) -> Array:
        rows = self.density.encode(block)
        joint = self.density.expect([rows], self.components).log_joint(self.log_weights)
        unknown = self.log_weights + log_uniform(self.density.d)
        joint[:, ~has_direction(block.X)] = unknown[:, None]
        return joint

    def ascend(self, block: Block) -> Array:
        pull = (self.memberships(block) * self.components.kappa) @ self.components.mean
        return unit_rows(pull + ~has_direction(pull)[:, None] * block.X)

    def _log_cell_volume(self, block: Block) -> float:
        return float(
            block.weights.sum() * (self.density.d - 1) * np.log(self.density.step)
        )
