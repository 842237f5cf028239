"""The density and the family of a table's rows: Student's t times its categories."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._data.source import Block, Changed, Partition, Source
from ..._em.family import AnyFamily
from ..._input.table_schema import TableSchema
from ..._model.predictive import ColumnLaw
from ..._prepare.encoding import Encoding
from ..._prepare.limits import Ranges
from ..._prepare.powers import Numbers, power_cost
from ..._prepare.table import TableColumns
from ..._utils import Array, Rng
from ..categorical import CategoricalFamily
from ..factor.family import FactorFamily
from ..gaussian.density import GaussianDensity
from ..gaussian.family import GaussianFamily
from ..gaussian.student import StudentFamily
from ..product import JointComponents, ProductDensity, ProductFamily

# A draw that breaks the training ranges is repeated up to this many times. After that
# it is moved into range.
_REDRAWS = 20


def factor_widths(encoding: Encoding) -> list[int]:
    """The numbers of numeric and of categorical columns, leaving out a zero."""
    return [width for width in (len(encoding.numbers), len(encoding.sizes)) if width]


class TableDensity(ProductDensity):
    """The product of `densities`, on the columns that an `encoding` makes."""

    def __init__(self, encoding: Encoding, densities: Sequence[Any]) -> None:
        ProductDensity.__init__(self, densities, factor_widths(encoding))
        self.encoding = encoding

    def modelled(self, block: Block) -> Block:
        """Encode the user's rows into the columns that the `densities` take."""
        return Block(self.encoding.encode(block.X), block.weights)

    def encode(self, block: Block) -> Rows:
        return super().encode(self.modelled(block))

    def log_jacobian(self, X: Array) -> Array:
        inner = super().log_jacobian(self.encoding.encode(X))
        return inner + self.encoding.log_slopes(X)

    def log_cell_volume(self, X: Array) -> Array:
        return self.encoding.log_steps(X)

    def _centres(self, modelled: Block, component: JointComponents) -> Array:
        """The encoded rows, with each gap filled by its mean under one component."""
        return super().impute(modelled, np.ones((1, len(modelled.X))), component)

    def sample(
        self, component: JointComponents, n: int, rng: Rng, ranges: Ranges | None = None
    ) -> Array:
        """Draw rows. If `ranges` are given, redraw the numbers that break them."""
        encoding, d, bad = self.encoding, len(self.encoding.numbers), np.arange(n)
        points = super().sample(component, n, rng)
        centres = self._centres(Block(points[:1] * np.nan, np.ones(1)), component)
        for _ in range(_REDRAWS if ranges else 0):
            X = encoding.as_recorded(encoding.decode(points[bad], centres), points[bad])
            if not ranges or not len(bad := bad[~ranges.admits(X, encoding.relations)]):
                break
            points[bad, :d] = super().sample(component, len(bad), rng)[:, :d]
        X = encoding.decode(points, centres)
        for numbers in encoding.numbers:
            X[:, numbers.column] = numbers.heaped(X[:, numbers.column], rng)
        X = encoding.as_recorded(X, points)
        if ranges:
            ranges.enforce(X)
            encoding.with_targets(X, (*ranges.relations, *encoding.relations))
        return X[:, : encoding.n_features]

    def draw_gaps(self, block: Block, component: JointComponents, rng: Rng) -> Array:
        encoding, modelled = self.encoding, self.modelled(block)
        points = super().draw_gaps(modelled, component, rng)
        X = encoding.decode(points, self._centres(modelled, component))
        return encoding.merged(block.X, encoding.as_recorded(X, points))

    def impute(self, block: Block, resp: Array, components: JointComponents) -> Array:
        """Fill a number with its mean in the user's units, and a
        category with its mode.
        """
        encoding, modelled = self.encoding, self.modelled(block)
        points = super().impute(modelled, resp, components)
        filled = encoding.decode(points, points)
        first, numbers = self.densities[0], self.split(modelled.X)[0]
        if isinstance(first, GaussianDensity):  # Wide numbers have no powers or masses.
            laws = first.gap_laws(numbers, next(iter(components.factors)))
            for i, own in enumerate(encoding.numbers):
                rows = np.isnan(block.X[:, own.column])
                law = self._on_scale(ColumnLaw(*laws[..., rows, i]), own, components)
                filled[rows, own.column] = law.fills(resp[:, rows])
        return encoding.merged(block.X, filled)

    def coded_probabilities(self, components: JointComponents) -> dict[int, Array]:
        """The (n_components, n_codes) probabilities of each column that has codes."""
        if not self.encoding.coded:
            return {}
        each = self.densities[-1].split([*components.factors][-1].probabilities)
        return dict(zip(self.encoding.coded, each))

    def _on_scale(
        self, law: ColumnLaw, numbers: Numbers, components: JointComponents
    ) -> ColumnLaw:
        """Convert the law of a transformed column to the user's units,
        with its masses.
        """
        coded = self.coded_probabilities(components)
        none = np.ones((len(components), 1))
        shares = coded.get(numbers.column, none)[:, 1:]
        return replace(law, scale=numbers, masses=numbers.masses, probabilities=shares)

    def column_law(
        self, X: Array, column: int, components: JointComponents, counts: Array
    ) -> ColumnLaw:
        """The predictive distribution of a column that is missing from all rows."""
        encoding, students = self.encoding, next(iter(components.factors))
        if column in encoding.levels:
            shares = self.coded_probabilities(components)[column]
            unused = np.ones((len(counts), len(X)))
            law = ColumnLaw(unused, unused, unused, encoding.levels[column], shares)
        else:
            i = [each.column for each in encoding.numbers].index(column)
            numbers = encoding.transformed(X)
            law = self.densities[0].column_law(numbers, i, students, counts)
            law = self._on_scale(law, encoding.numbers[i], components)
        return replace(law, known=encoding.determined(X, column))


class FittedTableDensity(TableDensity):
    """A `TableDensity` that also scores novel entries, which training did not show.

    An entry is novel if it is a new or rare level, or contradicts a relation between
    columns. Suppose that a share r of n training rows had one of m rare levels. Then an
    entry is novel with probability ``q = r + 1 / (n + 1)``, and is any one such level
    with ``q / (m + 1)``. For a number that misses its relation by d times the column's
    range, that probability is divided by ``1 + d^2``.
    """

    def __init__(
        self, encoding: Encoding, densities: Sequence[Any], schema: TableSchema
    ) -> None:
        super().__init__(encoding, densities)
        rarity = [(c.n_rows, c.rare_share, c.n_rare_levels) for c in schema.columns]
        n_rows, self._rare_shares, self._n_rare_levels = np.array(rarity).T
        self._log_chances = np.log(np.minimum(self._rare_shares + 1 / (n_rows + 1), 1))
        self._is_coded = schema.is_categorical

    def _known(self, X: Array) -> Array:
        """The rows, with gaps in place of new levels, whose code is negative."""
        return np.where((X < 0) & self._is_coded, np.nan, X)

    def _novelty(self, X: Array) -> tuple[Array, Array]:
        """Return an (n, d) mask of the novel entries, and ``log(1 + d^2)`` for each."""
        errors = self.encoding.errors(self._known(X))
        is_novel = (X < 0) & self._is_coded | (errors > 0)
        return is_novel, 2 * np.log(np.hypot(1, errors)) * ~self._is_coded

    def modelled(self, block: Block) -> Block:
        return super().modelled(block._replace(X=self._known(block.X)))

    def log_jacobian(self, X: Array) -> Array:
        is_novel, logs = self._novelty(X)
        each = self._log_chances - np.log1p(self._n_rare_levels) - logs
        usual = np.log1p(-self._rare_shares) * ~np.isnan(X)
        outside = np.where(is_novel, each, usual).sum(axis=1)
        return outside + super().log_jacobian(self._known(X))

    def _novel_half_deviance(self, X: Array) -> Array:
        """The (n, d) nats of novel entries: ``-2 log q + log(1 + d^2)``."""
        is_novel, logs = self._novelty(X)
        return is_novel * (logs - 2 * self._log_chances)

    def half_deviance_outside(self, X: Array) -> Array:
        inner = super().half_deviance_outside(self.encoding.encode(self._known(X)))
        return inner + self._novel_half_deviance(X).sum(axis=1)

    def column_half_deviance(self, block: Block, component: JointComponents) -> Array:
        encoding, out = self.encoding, np.zeros((len(block.X), self.encoding.width))
        parts = super().column_half_deviance(self.modelled(block), component)
        columns = [*(each.column for each in encoding.numbers), *encoding.coded]
        np.add.at(out.T, columns, parts.T)
        return encoding.narrowed(out) + self._novel_half_deviance(block.X)


class TableFamily(TableDensity, ProductFamily):
    """Student components on the numbers, times categorical ones.

    The degrees of freedom `df` are None for the message to choose.
    """

    def __init__(self, table: TableColumns, df: float | None = None) -> None:
        self.encoding, self.targets = table.encoding, table.targets
        families: list[AnyFamily] = []
        if table.wide:
            families.append(FactorFamily(table.wide, df))
        elif self.encoding.numbers:
            normal = GaussianFamily.of(table.numeric, "full")
            families.append(StudentFamily(normal, df))
        if self.encoding.coded:
            # A given starting mixture may have a level that these rows lack.
            counts = np.where(table.level_counts, table.level_counts, 0.5)
            families.append(CategoricalFamily(self.encoding.sizes, counts))
        ProductFamily.__init__(self, families, factor_widths(self.encoding))

    def for_groups(self, source: Source, labels: Partition) -> "TableFamily":
        (first, *rest), transformed = self.densities, self.encoding.transformed
        if not isinstance(first, FactorFamily):
            return self
        numbers = Changed(source, lambda block: block._replace(X=transformed(block.X)))
        other, families = copy(self), [first.for_groups(numbers, labels), *rest]
        ProductFamily.__init__(other, families, factor_widths(self.encoding))
        return other

    def lattice_cost(self, n_components: int) -> float:
        return super().lattice_cost(n_components) + power_cost(self.encoding.numbers)
