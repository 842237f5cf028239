"""A fitted mixture as a function of blocks of rows."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.census import usable
from .._data.source import Block, Source
from .._em.expectation import normalise
from .._families.density import Density
from .._families.predictive import ColumnLaw, choose
from .._families.values import Components
from .._typing import Array
from .validation import Screen

# The entries of the largest array that prediction makes.
_CHUNK_ENTRIES = 1 << 19


@dataclass(frozen=True)
class Predictor:
    """Evaluates a mixture in bounded memory. It is small enough to send to workers."""

    density: Density[Any]
    components: Components
    weights: Array
    screen: Screen

    def evaluate(self, function: Callable[[Block], Array], block: Block) -> Array:
        """Check a block, and apply one of the methods below to it piece by piece."""
        self.screen(block.X)
        footprint = self.density.footprint(block.X, len(self.weights))
        n, size = len(block.weights), max(_CHUNK_ENTRIES // footprint, 64)
        if n <= size:
            return function(block)
        cuts = [slice(start, start + size) for start in range(0, n, size)]
        return np.concatenate([function(block.take(cut)) for cut in cuts])

    def map(
        self, source: Source, function: Callable[[Block], Array], like: Array
    ) -> Any:
        """Apply one of the methods below to all rows."""
        return source.map(partial(self.evaluate, function), like)

    def _joint(self, block: Block, log_prob: Array) -> Array:
        log_prob[:, ~self.screen.informative(block.X)] = self.density.log_prob_empty
        log_prob += np.log(self.weights)[:, None]
        return log_prob

    def log_joint(self, block: Block) -> Array:
        """The (n_components, n_samples) log weighted densities."""
        rows = self.density.encode(block)
        return self._joint(block, self.density.log_prob(rows, self.components))

    def labels(self, block: Block) -> Array:
        return self.log_joint(block).argmax(axis=0)

    def resp(self, block: Block) -> Array:
        """The (n_samples, n_components) responsibilities."""
        joint = self.log_joint(block)
        normalise(joint)
        return joint.T

    def partition(self, block: Block) -> Array:
        return self.evaluate(self.resp, block).T

    def log_density(self, block: Block) -> Array:
        found = normalise(self.log_joint(block)) + self.density.log_jacobian(block.X)
        informative = self.screen.informative(block.X)
        return np.where(informative, found, self.density.log_prob_empty)

    def _predictive_joint(self, counts: Array, block: Block) -> Array:
        density = self.density
        rows = density.encode(block)
        return self._joint(block, density.log_predictive(rows, self.components, counts))

    def log_predictive(self, counts: Array, block: Block) -> Array:
        """The log density, allowing for components estimated from `counts` rows."""
        log_density = normalise(self._predictive_joint(counts, block))
        return log_density + self.density.log_jacobian(block.X)

    def of_last_column(
        self, function: Callable[[ColumnLaw, Array], Array], counts: Array, block: Block
    ) -> Array:
        """Apply a method of `ColumnLaw` to the last column, which holds only gaps."""
        normalise(resp := self._predictive_joint(counts, block))
        last = block.X.shape[1] - 1
        return function(
            self.density.column_law(block.X, last, self.components, counts), resp
        )

    def _completed_joint(self, block: Block) -> Array:
        rows = self.density.encode(block)
        log_prob = self.density.log_prob_completed(rows, self.components)
        return log_prob + np.log(self.weights)[:, None]

    def log_comparable(self, block: Block) -> Array:
        """A log density that depends neither on units nor on the number of gaps."""
        outside = self.density.half_deviance_outside(block.X)
        return normalise(self._completed_joint(block)) - outside

    def _by_component(
        self, function: Callable[[Block, Any], Array], labels: Array, block: Block
    ) -> Array:
        """The (n_samples, n_features) results for rows under their own components."""
        out = np.empty(block.X.shape)
        for j in np.unique(labels):
            own = np.flatnonzero(labels == j)
            out[own] = function(block.take(own), self.components[j : j + 1])
        return out

    def column_half_deviance(self, block: Block) -> Array:
        labels = self._completed_joint(block).argmax(axis=0)
        return self._by_component(self.density.column_half_deviance, labels, block)

    def imputed(self, block: Block) -> Array:
        return self.density.impute(block, self.resp(block).T, self.components)

    def completed(self, rng: np.random.RandomState, block: Block) -> Array:
        """The rows, with their gaps drawn given the rest."""
        labels = choose(self.resp(block).T, rng)
        return self._by_component(
            partial(self.density.draw_gaps, rng=rng), labels, block
        )

    def draw(self, n: int, rng: np.random.RandomState) -> tuple[Array, Array]:
        """Random rows in order of their components, and those."""
        counts, components = rng.multinomial(n, self.weights), self.components
        parts = [
            self.density.sample(components[j : j + 1], count, rng)
            for j, count in enumerate(counts)
            if count
        ]
        return np.concatenate(parts), np.repeat(np.arange(len(counts)), counts)

    def subset(self, keep: Array) -> Predictor:
        """The mixture of some of the components."""
        weights = self.weights[keep] / self.weights[keep].sum()
        return replace(self, components=self.components[keep], weights=weights)

    def covariance_floor(self, sample: Block) -> Array:
        rows = self.density.encode(sample)
        return self.density.covariance_floor(rows, self.components, self.weights)

    def widened(self, variances: Array) -> Predictor:
        return replace(
            self, components=self.density.widened(self.components, variances)
        )

    def _block_sums(self, skip_empty: bool, block: Block) -> Array:
        if skip_empty:
            block = usable(self.screen, block)
        log_likelihood = block.weights @ self.evaluate(self.log_density, block)
        log_cells = block.weights @ self.density.log_cell_volume(block.X)
        return np.array([block.weights.sum(), log_likelihood, log_cells])

    def sums(self, source: Source, *, skip_empty: bool) -> tuple[float, float, float]:
        """The weight of the rows, their log likelihood, and their cells' log volume."""
        function = partial(self._block_sums, skip_empty)
        sums: Array | None = source.reduce(function, operator.add)
        if sums is None or not sums[0]:
            raise ValueError("X has no row with both weight and information to score.")
        return float(sums[0]), float(sums[1]), float(sums[2])
