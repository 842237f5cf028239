"""The density of a table's rows: Student's t on its numbers, times its categories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._data.source import Block
from ..._typing import Array
from ..product import JointComponents, ProductDensity
from .layout import Layout

# A draw with an implausible number is drawn again so often, and then clipped.
_REDRAWS = 20


def factor_widths(layout: Layout) -> list[int]:
    """The columns of the numeric and of the categorical factor, if each exists."""
    return [width for width in (len(layout.numbers), len(layout.sizes)) if width]


class TableDensity(ProductDensity):
    """The product of `densities`, on the columns that `layout` makes of a table."""

    def __init__(self, layout: Layout, densities: Sequence[Any]) -> None:
        ProductDensity.__init__(self, densities, factor_widths(layout))
        self.layout = layout

    def encode(self, block: Block) -> Rows:
        return super().encode(Block(self.layout.encode(block.X), block.weights))

    def footprint(self, X: Array, n_components: int) -> int:
        return super().footprint(self.layout.encode(X), n_components)

    def log_jacobian(self, X: Array) -> Array:
        layout = self.layout
        return layout.log_slopes(X) + super().log_jacobian(layout.encode(X))

    def log_cell_volume(self, X: Array) -> Array:
        return self.layout.log_steps(X)

    def sample(
        self, component: JointComponents, n: int, rng: np.random.RandomState
    ) -> Array:
        layout = self.layout
        points = super().sample(component, n, rng)
        for _ in range(_REDRAWS):
            if len(bad := np.flatnonzero(~layout.is_plausible(points))):
                again = super().sample(component, len(bad), rng)
                points[bad, : len(layout.numbers)] = again[:, : len(layout.numbers)]
        X = layout.decode(points)
        for numbers in layout.numbers:
            X[:, numbers.column] = numbers.heaped(X[:, numbers.column], rng)
        return layout.finish(X, points)

    def impute(self, block: Block, resp: Array, components: JointComponents) -> Array:
        layout = self.layout
        gapped = Block(layout.encode(block.X), block.weights)
        points = super().impute(gapped, resp, components)
        filled = layout.finish(layout.decode(points), points)
        return np.where(np.isnan(block.X), filled, block.X)
