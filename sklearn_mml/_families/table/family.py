"""The family of a table's rows."""

from collections.abc import Callable
from copy import copy

import numpy as np

from ..._data.source import Block, Changed, Source
from ..._em.family import AnyFamily
from ..._em.protocols import Projecting
from ..._prepare.powers import power_cost
from ..._prepare.table import TableColumns
from ..._typing import Array
from ..categorical import CategoricalFamily
from ..factor.family import FactorFamily
from ..gaussian.family import GaussianFamily
from ..gaussian.student import StudentFamily
from ..product import ProductFamily
from .density import TableDensity, factor_widths


class TableFamily(TableDensity, ProductFamily, Projecting):
    """Student components on the numbers, times categorical ones."""

    def __init__(self, table: TableColumns) -> None:
        self.encoding, self.targets = table.encoding, table.targets
        families: list[AnyFamily] = []
        if table.wide:
            families.append(FactorFamily(table.wide, None))
        elif self.encoding.numbers:
            families.append(
                StudentFamily(GaussianFamily.of(table.numeric, "full"), None)
            )
        if self.encoding.coded:
            # A mixture from elsewhere may have a level that these rows lack.
            counts = np.where(table.level_counts, table.level_counts, 0.5)
            families.append(CategoricalFamily(self.encoding.sizes, counts))
        ProductFamily.__init__(self, families, factor_widths(self.encoding))

    def for_groups(
        self, source: Source, labels: Callable[[Block], Array]
    ) -> "TableFamily":
        first, *rest = self.families
        if not isinstance(first, FactorFamily):
            return self
        numbers = Changed(
            source, lambda b: b._replace(X=self.encoding.transformed(b.X))
        )
        other, families = copy(self), [first.for_groups(numbers, labels), *rest]
        ProductFamily.__init__(other, families, factor_widths(self.encoding))
        return other

    def lattice_cost(self, n_components: int) -> float:
        return super().lattice_cost(n_components) + power_cost(self.encoding.numbers)
