"""A sample of rows that represents all of them under a model."""

from functools import partial

import numpy as np

from .._data.dataset import CHUNK_ROWS, Streamed
from .._data.distinct import hash_keys
from .._data.rows import Rows
from .._data.sample import draw_sample
from .._data.source import Block, Source
from .._data.training import row_limit
from .._families.protocols import Predictive, offered
from .._typing import Array
from .base import Model


def _rate(model: Model, rows: Rows) -> tuple[Array, Array]:
    """The (n,) keys, and the importances ``1 + 1 / (K w_j)`` of rows of component j."""
    labels = model.evaluate(model.labels, Block(rows.points, rows.weights))
    return hash_keys(rows.points), 1 + 1 / (model.n_components * model.weights[labels])


def sample_rows(model: Model, source: Source) -> tuple[Block, float]:
    """All distinct rows or, if they are too many, some that favour small components.

    Their weights are scaled down to what they hold. Also return that divisor.
    """
    data = Streamed(source, model.density.support.rows)
    size = row_limit(source, model.max_entries)
    drawn = draw_sample(data, partial(_rate, model), size, CHUNK_ROWS)
    weights = drawn.counts * drawn.inflation
    inflation = float(np.average(drawn.inflation, weights=weights))
    return Block(drawn.points, weights / inflation), inflation


def covariance_floor(model: Model, sample: Block) -> Array:
    """What `Model.widened` should add, for the ties in a `sample`."""
    density = offered(model.density, Predictive, "classes or outliers")
    rows = density.encode(sample)
    return density.covariance_floor(rows, model.components, model.weights)
