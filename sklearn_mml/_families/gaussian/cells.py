"""Describe the cells of the columns' values: their ties, and which of them adjoin."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from ..._data.adjacency import along_columns
from ..._data.evidence import Evidence
from ..._data.rows import Rows, Streamed, collect
from ..._data.sample import Sample, draw_distinct, mixed_keys
from ..._data.ties import Tally, Ties, find_ties, shared_anchors
from ..._data.training import NUMBERS, TrainingData
from ..._typing import Array
from .column_statistics import ColumnStatistics, measure_columns
from .columns import Columns

#: The step of an uneven grid at some of its values.
Grid = Callable[[Array], Array]


def reaches(ties: Sequence[Ties], gridded: Array, points: Array) -> Array:
    """How far from each entry the adjoining cells lie, or zero if it has no cell."""
    out = np.zeros((len(points), len(ties)))
    for j, each in enumerate(ties):
        x = points[:, j]
        out[:, j] = each.reach(x) if gridded[j] else each.look_up(each.reaches, x, 0.0)
    return out


def encoded_reaches(stats: ColumnStatistics, columns: Columns) -> partial[Array]:
    """`reaches`, for the points that `columns` encodes."""
    ties = columns.active_ties(stats.detected)
    return partial(reaches, ties, stats.gridded[columns.active])


def _keys(centre: Array, scale: Array, rows: Rows) -> Array:
    return mixed_keys((rows.points - centre) / scale)


def sample_rows(stats: ColumnStatistics) -> Sample:
    """All distinct rows, or as many as the search can hold, in the user's units."""
    data, scale = Streamed(stats.source, NUMBERS.rows), stats.deviation
    if stats.source.shape[0] == stats.n_distinct:  # All are distinct and can be held.
        return Sample(*collect(data), np.ones(stats.n_distinct))
    key = partial(_keys, stats.centre, np.where(scale > 0, scale, np.inf))
    return draw_distinct(data, key, stats.n_distinct)


def with_cells(
    stats: ColumnStatistics,
    sample: Sample,
    resolution: Array | None,
    grids: Sequence[Grid | None] | None = None,
) -> ColumnStatistics:
    """Detect the ties. A given `resolution` takes the place of their cells."""
    each = zip(sample.points.T, stats.step)
    tallies = [Tally.of(x, sample.counts, sample.inflation, step) for x, step in each]
    detected = tuple(
        find_ties(tally, step, grid(tally.values) if grid else 0.0).unbounded_at(heaps)
        for tally, step, grid, heaps in zip(
            tallies, stats.step, grids or repeat(None), shared_anchors(tallies)
        )
    )
    if resolution is not None:
        # Cells adjoin at the given step too, where that is the coarser.
        steps = np.maximum(resolution, stats.step)
        detected = tuple(t._replace(step=step) for t, step in zip(detected, steps))
        gridded = stats.gridded | (steps > stats.step)
        return replace(stats, detected=detected, gridded=gridded, step=resolution)
    wide = any(len(each.values) for each in detected)
    return replace(stats, detected=detected, ties=detected if wide else ())


def describe_columns(
    data: TrainingData, resolution: Array | None, names: Array
) -> tuple[ColumnStatistics, Evidence]:
    """Describe the columns and their ties, and count the evidence in the rows."""
    stats = measure_columns(data.cheapest, data.n_distinct, names)
    sample = sample_rows(stats)
    stats = with_cells(stats, sample, resolution)
    adjacent = partial(along_columns, partial(reaches, stats.detected, stats.gridded))
    rows = Streamed(stats.source, NUMBERS.rows)
    evidence = Evidence.of(data, sample, rows, adjacent, by_column=True)
    return replace(stats.counted_as(evidence), sample=sample), evidence
