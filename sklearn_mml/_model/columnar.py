"""Models whose columns can be missing, or given one by one."""

from abc import abstractmethod
from functools import partial

import numpy as np
from scipy.special import softmax

from .._data.source import Block, Source
from .._families.predictive import choose
from .._typing import Array, Rng, Self
from .base import Model

# A component that the given values rule out keeps its place, with this weight.
_LEAST_WEIGHT = 1e-300


class ColumnarModel(Model):
    """A model with conditionals of its own kind. Its density offers `Imputation`."""

    @abstractmethod
    def condition(self, row: Array, kept: Array) -> Self:
        """The mixture of the `kept` columns, given the entries that a `row` has."""

    def marginal(self, kept: Array) -> Self:
        """The mixture of the `kept` columns alone."""
        return self.condition(np.full(self.schema.n_features, np.nan), kept)

    def _posterior(self, log_prob: Array) -> Array:
        """``w_j f_j / sum_k w_k f_k``, from the (n_components,) ``log f_j``."""
        return np.maximum(softmax(np.log(self.weights) + log_prob), _LEAST_WEIGHT)

    def _expected(self, block: Block) -> Array:
        return self.density.impute(block, self.resp(block).T, self.components)

    def _drawn(self, rng: Rng, block: Block) -> Array:
        draw_gaps = partial(self.density.draw_gaps, rng=rng)
        return self.by_component(draw_gaps, choose(self.resp(block).T, rng), block)

    def impute(self, source: Source, rng: Rng | None = None) -> Array:
        """Fill the gaps with likely values or, given `rng`, with draws."""
        fill = self._expected if rng is None else partial(self._drawn, rng)
        return self.map(fill, source, self.schema.n_features)
