"""Models whose columns can be missing, or given one by one."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from .._data.source import Block, Source
from .._em.expectation import normalise
from .._prepare.limits import Limits
from .._utils import EMPTY, Array, Rng, Self
from .base import Model
from .predictive import choose


@dataclass(frozen=True, kw_only=True, eq=False)
class ColumnarModel(Model):
    """A model with conditionals of its own kind. Its density can `impute`."""

    #: The signs and bounds of the training rows, which fills keep.
    limits: Limits | None = None

    @abstractmethod
    def condition(self, row: Array, kept: Array) -> Self:
        """The mixture of the `kept` columns, given the entries that a `row` has."""

    def marginal(self, kept: Array) -> Self:
        """The mixture of the `kept` columns alone."""
        return self.condition(np.full(self.schema.n_features, np.nan), kept)

    def _posterior(self, log_prob: Array) -> Array:
        """``w_j f_j / sum_k w_k f_k``, from the (n_components,) ``log f_j``."""
        # Weights stay positive, so that every component keeps its number.
        return np.maximum(softmax(np.log(self.weights) + log_prob), EMPTY)

    def _of_columns(self, kept: Array) -> dict[str, Any]:
        """The fields that describe the `kept` columns, whatever the components."""
        limits = self.limits and self.limits.of_columns(kept)
        return {"schema": self.schema.of_columns(kept), "limits": limits}

    def without_lone_rows(self, log_joint: Array) -> Array:
        """Rule out the components of a single row, which may be a gross
        error, in place.
        """
        log_joint[self.counts < min(2, self.counts.max())] = -np.inf
        return log_joint

    def _resp_to_fill(self, block: Block) -> Array:
        normalise(resp := self.without_lone_rows(self.log_joint(block)))
        return resp

    def _possible(self, block: Block, filled: Array, *, rounds: bool = False) -> Array:
        """Bring the fills of a block within the `limits`, and make them
        obey the relations.
        """
        if self.limits and not sparse.issparse(block.X):
            rows = np.flatnonzero(np.isnan(block.X).any(axis=1))
            own, gaps = filled[rows], np.isnan(block.X[rows])
            self.limits.apply(own, gaps, self.relations, rounds=rounds)
            filled[rows] = own
        return filled

    def _expected(self, block: Block) -> Array:
        filled = self.density.impute(block, self._resp_to_fill(block), self.components)
        return self._possible(block, filled)

    def _drawn(self, rng: Rng, block: Block) -> Array:
        draw_gaps = partial(self.density.draw_gaps, rng=rng)
        labels = choose(self.resp(block).T, rng)
        drawn = self.by_component(draw_gaps, labels, block)
        return self._possible(block, drawn, rounds=True)

    def impute(self, source: Source, rng: Rng | None = None) -> Array:
        """Fill the gaps with their conditional means or, given `rng`, with draws."""
        fill = self._expected if rng is None else partial(self._drawn, rng)
        return self.map(fill, source, self.schema.n_features)
