"""The density of a table's rows: Student's t on its numbers, times its categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.constraints import Constraints
from ..._data.rows import Rows
from ..._data.source import Block
from ..._model.predictive import ColumnLaw
from ..._typing import Array, Rng
from ..product import JointComponents, ProductDensity
from .layout import Layout
from .novelty import Novelty

# A draw with impossible numbers is drawn again so often, and then moved.
_REDRAWS = 20


def factor_widths(layout: Layout) -> list[int]:
    """The columns of the numeric and of the categorical factor, if each exists."""
    return [width for width in (len(layout.numbers), len(layout.sizes)) if width]


class TableDensity(ProductDensity):
    """The product of `densities`, on the columns that `layout` makes of a table."""

    #: Those of a fitted mixture. A message has neither.
    constraints: Constraints | None = None
    novelty: Novelty | None = None

    def __init__(self, layout: Layout, densities: Sequence[Any]) -> None:
        ProductDensity.__init__(self, densities, factor_widths(layout))
        self.layout = layout

    def _known(self, X: Array) -> Array:
        return self.novelty.known(X) if self.novelty else X

    def encode(self, block: Block) -> Rows:
        return super().encode(self._modelled(block))

    def footprint(self, X: Array, n_components: int) -> int:
        return super().footprint(self.layout.encode(X), n_components)

    def log_jacobian(self, X: Array) -> Array:
        layout, known = self.layout, self._known(X)
        out = layout.log_slopes(known) + super().log_jacobian(layout.encode(known))
        return out + self.novelty.log_prob(layout, X) if self.novelty else out

    def log_cell_volume(self, X: Array) -> Array:
        return self.layout.log_steps(X)

    def _is_possible(self, points: Array) -> Array:
        layout, out = self.layout, self.layout.is_plausible(points)
        if self.constraints:
            out &= self.constraints.admits(layout.finish(layout.decode(points), points))
        return out

    def sample(self, component: JointComponents, n: int, rng: Rng) -> Array:
        layout = self.layout
        points = super().sample(component, n, rng)
        bad = np.arange(n)
        for _ in range(_REDRAWS):
            if len(bad := bad[~self._is_possible(points[bad])]):
                again = super().sample(component, len(bad), rng)
                points[bad, : len(layout.numbers)] = again[:, : len(layout.numbers)]
        X = layout.decode(points)
        for numbers in layout.numbers:
            X[:, numbers.column] = numbers.heaped(X[:, numbers.column], rng)
        X, free = layout.finish(X, points), np.ones(X.shape, dtype=bool)
        return self.constraints.enforce(X, free) if self.constraints else X

    def _filled(self, X: Array, points: Array) -> Array:
        """Take the gaps of `X` from complete columns of the model."""
        filled = self.layout.finish(self.layout.decode(points), points)
        return np.where(np.isnan(X), filled, X)

    def _modelled(self, block: Block) -> Block:
        return Block(self.layout.encode(self._known(block.X)), block.weights)

    def impute(self, block: Block, resp: Array, components: JointComponents) -> Array:
        points = super().impute(self._modelled(block), resp, components)
        return self._filled(block.X, points)

    def draw_gaps(self, block: Block, component: JointComponents, rng: Rng) -> Array:
        points = super().draw_gaps(self._modelled(block), component, rng)
        return self._filled(block.X, points)

    def half_deviance_outside(self, X: Array) -> Array | float:
        assert self.novelty
        novel = self.novelty.half_deviance(self.layout, X).sum(axis=1)
        return novel + super().half_deviance_outside(self.layout.encode(self._known(X)))

    def column_half_deviance(self, block: Block, component: JointComponents) -> Array:
        parts = super().column_half_deviance(self._modelled(block), component)
        origins = [*(each.column for each in self.layout.numbers), *self.layout.coded]
        assert self.novelty
        out = self.novelty.half_deviance(self.layout, block.X)
        np.add.at(out.T, origins, parts.T)
        return out

    def coded_probabilities(self, components: JointComponents) -> dict[int, Array]:
        """The (n_components, n_codes) probabilities of each column that has codes."""
        if not self.layout.coded:
            return {}
        each = self.densities[-1].split([*components.factors][-1].probabilities)
        return dict(zip(self.layout.coded, each))

    def column_law(
        self, X: Array, column: int, components: JointComponents, counts: Array
    ) -> ColumnLaw:
        """The predictive distribution of a column that is missing from all rows."""
        law = self._own_law(X, column, components, counts)
        for f in self.layout.derived:
            if f.target == column:
                law = replace(law, known=f(X[:, f.source]))
        return law

    def _own_law(
        self, X: Array, column: int, components: JointComponents, counts: Array
    ) -> ColumnLaw:
        layout, k = self.layout, len(components)
        coded = self.coded_probabilities(components).get(column, np.ones((k, 1)))
        if column in layout.levels:
            unused = np.ones((k, len(X)))
            return ColumnLaw(unused, unused, unused, layout.levels[column], coded)
        i = [numbers.column for numbers in layout.numbers].index(column)
        students, numbers = next(iter(components.factors)), layout.numbers[i]
        law = self.densities[0].column_law(layout.transformed(X), i, students, counts)
        masses = {"masses": numbers.masses, "probabilities": coded[:, 1:]}
        return replace(law, scale=numbers, **masses)
