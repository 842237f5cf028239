"""Families that overlook fine detail, by treating each entry as if it had an error."""

from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.sample import Sample
from .._data.source import ArraySource, Block
from .._families.categorical import (
    CategoricalDensity,
    CategoricalFamily,
    Categoricals,
    Counts,
)
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.structures import STRUCTURES
from .._prepare.columns import Columns
from .._prepare.measures import measure
from .._prepare.numbers import standardise
from .._utils import Array


def blurred_gaussians(block: Block, blur: Array, full: bool) -> GaussianFamily:
    """The Gaussian family for varying columns with (d,) error variances `blur`."""
    (n, d), source = block.X.shape, ArraySource(*block)
    sample = Sample(block.X, block.weights, np.ones(n))
    stats = standardise(source, sample, measure(source), np.zeros(d), np.arange(d))
    columns = Columns.plain(stats.centre, stats.deviation, np.sqrt(12 * blur))
    structure = STRUCTURES["full" if full else "diag"]
    log_volume = stats.log_volume(columns)
    return GaussianFamily(stats.measures, columns, structure(d, log_volume))


class BlurredCategories(CategoricalFamily):
    """Each entry counts as if it were drawn anew from its column, with some `chance`.

    No component then gains much by holding one level alone. Every level must occur in
    the (n_samples, n_columns) `codes`.
    """

    def __init__(self, codes: Array, weights: Array, chance: float) -> None:
        sizes = np.nanmax(codes, axis=0).astype(np.intp) + 1
        super().__init__(sizes, CategoricalDensity(sizes).indicators(codes) @ weights)
        self.chance = chance

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Counts:
        sharp = super().statistics(rows, resp)
        drawn = self.by_column(sharp.levels).repeat(self.sizes, axis=1) * self.shares
        return Counts(sharp.count, sharp.levels + self.chance * (drawn - sharp.levels))

    def coefficients(self, components: Categoricals) -> Array:
        sharp = np.log(components.probabilities)
        drawn = self.by_column(sharp * self.shares).repeat(self.sizes, axis=1)
        return sharp + self.chance * (drawn - sharp)
