"""The family of a table's rows."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from ..._data.adjacency import Adjacency, along_columns, nothing_adjacent
from ..._data.evidence import Cells
from ..._data.rows import Rows
from ..._data.source import Block, Changed, Source
from ..._data.training import has_values
from ..._em.family import AnyFamily
from ..._em.protocols import MeasuredInCells, Projecting
from ..._typing import Array
from ..categorical import CategoricalDensity, CategoricalFamily
from ..factor.family import FactorFamily
from ..gaussian.cells import encoded_reaches, reaches, with_cells
from ..gaussian.column_statistics import ColumnStatistics, measure_columns
from ..gaussian.family import GaussianFamily
from ..gaussian.structures import FullCovariance
from ..gaussian.student import StudentFamily
from ..product import ProductFamily
from .column_statistics import TableStatistics, table_reaches
from .density import TableDensity, factor_widths
from .layout import Layout
from .powers import power_cost


def _transformed(layout: Layout, block: Block) -> Block:
    return block._replace(X=layout.transformed(block.X))


def _level_counts(layout: Layout, block: Block) -> Array:
    codes = layout.encode(block.X)[:, len(layout.numbers) :]
    return CategoricalDensity(layout.sizes).indicators(codes) @ block.weights


def _log_cells(layout: Layout, block: Block) -> float:
    """The log volume of the rows' cells, on the scales that are modelled."""
    return block.weights @ (layout.log_steps(block.X) + layout.log_slopes(block.X))


def _describe_numbers(table: TableStatistics) -> ColumnStatistics:
    """Describe the transformed numbers. A given step holds at a column's centre."""
    layout = table.layout
    source = Changed(table.source, partial(_transformed, layout))
    names = np.array([numbers.column for numbers in layout.numbers])
    stats, steps = measure_columns(source, table.n_distinct, names), None
    if table.resolution is not None:
        steps = np.array([c.step_at(z) for c, z in zip(layout.numbers, stats.centre)])
    sample = table.sample._replace(points=layout.transformed(table.sample.points))
    grids = [c.step_at if c.gridded and c.power != 1 else None for c in layout.numbers]
    return with_cells(stats, sample, steps, grids)


class TableFamily(TableDensity, ProductFamily, MeasuredInCells, Projecting):
    """Student components on the numbers, times categorical ones."""

    def __init__(self, table: TableStatistics) -> None:
        layout, source, part = table.layout, table.source, table.part
        self.layout = layout
        families: list[AnyFamily] = []
        numeric_reaches = partial(reaches, (), np.empty(0))
        self._fixed_cost = power_cost(layout.numbers)
        rows = part or source
        self._data_offset = -rows.reduce(partial(_log_cells, layout), np.add)
        if analysis := table.analysis:
            if part is not None:
                analysis = analysis.of_part(
                    Changed(rows, partial(_transformed, layout))
                )
            families.append(FactorFamily(analysis, None))
            self._data_offset += analysis.observed @ np.log(analysis.subspace.step)
        elif layout.numbers:
            stats = _describe_numbers(table)
            columns = stats.columns(common_scale=False, correlated=True)
            structure = FullCovariance(len(columns.active), stats.log_volume(columns))
            if part is not None:
                stats = stats.of_part(Changed(rows, partial(_transformed, layout)))
            normal = GaussianFamily(stats, columns, structure)
            families.append(StudentFamily(normal, None))
            numeric_reaches = encoded_reaches(stats, columns)
            # The cells are the table's, in place of those of the transformed numbers.
            self._data_offset += stats.extent.observed @ np.log(columns.step)
        if len(sizes := layout.sizes):
            counts = source.reduce(partial(_level_counts, layout), np.add)
            # A mixture from elsewhere may have a level that these rows lack.
            families.append(CategoricalFamily(sizes, np.where(counts, counts, 0.5)))
        ProductFamily.__init__(self, families, factor_widths(layout))
        reach = partial(table_reaches, numeric_reaches, len(sizes))
        self._adjacency: Adjacency = partial(along_columns, reach)
        if analysis:
            self._adjacency = nothing_adjacent
        self._data_offset += super().data_offset()

    def for_groups(
        self, source: Source, labels: Callable[[Block], Array]
    ) -> "TableFamily":
        first, *rest = self.families
        if not isinstance(first, FactorFamily):
            return self
        numbers = Changed(source, partial(_transformed, self.layout))
        other, families = copy(self), [first.for_groups(numbers, labels), *rest]
        ProductFamily.__init__(other, families, factor_widths(self.layout))
        return other

    def data_offset(self) -> float:
        return self._data_offset

    def lattice_cost(self, n_components: int) -> float:
        return super().lattice_cost(n_components) + self._fixed_cost

    def cells(self, rows: Rows) -> Cells:
        lengths, totals = np.log(self.layout.sizes).sum(), rows.weights
        if isinstance(students := self.families[0], FactorFamily):
            lengths += students.cell_length
        elif isinstance(students, StudentFamily):
            numbers = rows.factors[0]
            lengths += students.normal.cell_lengths(numbers)
            # Rows whose numbers are all point masses coincide without being copies.
            totals = np.where(has_values(numbers.points), totals, 1)
        return Cells(self._adjacency, lengths, totals)
