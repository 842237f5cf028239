"""Mixtures over a table: Student's t on its numbers, times its categories."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._data.functions import Curve
from ..._data.sample import hash_rows
from ..._data.source import Block, Source
from ..._em.message import BIT, Fit
from ..._input.table_schema import TableSchema
from ..._model.base import Estimates, Model
from ..._model.columnar import ColumnarModel
from ..._model.derived import levels_of, numbers_of
from ..._typing import Array, Rng, Self
from ..categorical import CategoricalDensity
from ..factor.family import FactorFamily
from ..factor.model import FactorPart
from ..gaussian.columns import Columns
from ..gaussian.student import StudentDensity, with_tails
from ..gaussian.values import Full, Gaussians
from ..product import JointComponents
from .density import TableDensity
from .layout import Layout
from .marginals import Marginal, marginals
from .novelty import Novelty


@dataclass(frozen=True, kw_only=True)
class NumericPart:
    """The Student components, in the coordinates of their `columns`."""

    columns: Columns
    centres: Array  #: (n_components, n_active)
    scales: Array  #: (n_components, n_active, n_active)
    df: float

    @classmethod
    def of(cls, columns: Columns, means: Array, scales: Array, df: float) -> Self:
        """From parameters over all transformed numbers."""
        centres, scales = columns.encode(means), columns.encode_covariances(scales)
        return cls(columns=columns, centres=centres, scales=scales, df=df)

    @classmethod
    def from_fit(cls, family: Any, components: Gaussians, df: float) -> Self:
        centres, scales = components.mean, components.covariance
        return cls(columns=family.columns, centres=centres, scales=scales, df=df)

    def __getitem__(self, keep: Array) -> Self:
        return replace(self, centres=self.centres[keep], scales=self.scales[keep])

    def with_column(
        self,
        source: int,
        means: Array,
        spreads: Array,
        correlations: Array,
        step: float,
    ) -> Self:
        """Add one that depends on the others only through a `source`."""
        slopes = self.columns.affine(source)[0]
        across = self.scales @ slopes
        centre, scale = means.mean(), np.hypot(means.std(), spreads.mean())
        factors = correlations * spreads / scale / np.sqrt(across @ slopes)
        scales = np.pad(self.scales, [(0, 0), (0, 1), (0, 1)])
        scales[:, -1, :-1] = scales[:, :-1, -1] = factors[:, None] * across
        scales[:, -1, -1] = np.square(spreads / scale)
        return replace(
            self,
            columns=self.columns.with_column(centre, scale, step),
            centres=np.column_stack([self.centres, (means - centre) / scale]),
            scales=scales,
        )

    def decoded(self) -> tuple[Array, Array, float]:
        """The inverse of `of`."""
        scales = self.columns.decode_covariances(self.scales)
        return self.columns.decode(self.centres), scales, self.df

    def density(self, *, dequantised: bool) -> StudentDensity:
        return StudentDensity(self.columns, Full(self.centres.shape[1]), dequantised)

    def laws(self) -> tuple[Array, Array]:
        """The (n_components, d) centres and scales of each column alone."""
        centres, scales, _ = self.decoded()
        return centres, np.sqrt(np.einsum("kii->ki", scales))

    def condition(self, row: Array, kept: Array) -> tuple[Array, Self | None]:
        """The log densities of a `row`'s entries, and the part for any `kept`."""
        old, restricted = self.columns, self.density(dequantised=False).restricted
        log_prob, means, scales, df = restricted(*self.decoded(), row, kept)
        own = Columns.plain(*(v[kept] for v in (old.centre, old.scale, old.step)))
        return log_prob, self.of(own, means, scales, df) if len(kept) else None

    def components(self) -> Gaussians:
        factors = Full(self.centres.shape[1]).factor(self.scales)
        cost = np.zeros(len(self.centres))
        return with_tails(Gaussians(cost, self.centres, self.scales, *factors), self.df)


@dataclass(frozen=True, kw_only=True, eq=False)
class TableModel(ColumnarModel):
    """The `layout` says which columns are numbers, and which have codes."""

    schema: TableSchema
    layout: Layout
    numbers: NumericPart | FactorPart | None
    probabilities: Array  #: (n_components, n_levels) of all coded columns.
    free: Array  #: Marks the coded columns in which the components differ.

    gaps: GapRates | None = None

    _per_component = ("numbers", "probabilities", "gaps")

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        mixture: Any = fit.mixture
        factors, shared = list(mixture.components.factors), mixture.shared.factors
        layout, numbers = family.layout, None
        if layout.numbers:
            is_wide = isinstance(own := family.families[0], FactorFamily)
            kind: Any = FactorPart if is_wide else NumericPart
            numbers = kind.from_fit(own, factors[0], shared[0].df)
        coded: dict[str, Any] = {
            "probabilities": np.empty((len(fit), 0)),
            "free": np.empty(0, bool),
        }
        if layout.coded:
            coded["probabilities"] = factors[-1].probabilities
            coded["free"] = np.isfinite(shared[-1].values)
        return cls(layout=layout, numbers=numbers, **coded, **common)

    def with_derived(self) -> TableModel:
        """Add the columns that the search left out, as others determine them."""
        layout, part, free = self.layout, self.numbers, self.free.tolist()
        numbers, levels, at = (
            list(layout.numbers),
            dict(layout.levels),
            len(layout.levels),
        )
        coded = list(self.density.coded_probabilities(self.components).values())
        for f in layout.derived:
            source = self._marginals[f.source]
            if isinstance(f, Curve):
                assert self.constraints and isinstance(part, NumericPart)
                own, means, spreads, correlations = numbers_of(
                    f, source, self.constraints
                )
                place = [each.column for each in numbers].index(f.source)
                step = own.step_at(means).min()
                part = part.with_column(place, means, spreads, correlations, step)
                numbers.append(own)
            else:
                levels[f.target], probabilities = levels_of(f, source, self.counts)
                coded.insert(at, probabilities)
                free.insert(at, True)
                at += 1
        return replace(
            self,
            layout=replace(layout, numbers=tuple(numbers), levels=levels),
            numbers=part,
            probabilities=np.hstack([self.probabilities[:, :0], *coded]),
            free=np.array(free, dtype=bool),
        )

    def _density(self, *, dequantised: bool) -> TableDensity:
        densities: list[Any] = []
        if self.numbers:
            densities.append(self.numbers.density(dequantised=dequantised))
        if self.layout.coded:
            densities.append(CategoricalDensity(self.layout.sizes))
        if dequantised:
            return TableDensity(replace(self.layout, hides_derived=True), densities)
        density, columns = TableDensity(self.layout, densities), self.schema.columns
        rarity = np.array([(c.n_rows, c.rare_share, c.n_rare_levels) for c in columns])
        density.novelty = Novelty(self.schema.is_categorical, *rarity.T)
        density.constraints = self.constraints
        return density

    def _rounded(self, filled: Array, gaps: Array) -> Array:
        """The density has seen to that, and to point masses that are off the grid."""
        return filled

    def _joined(self, numbers: NumericPart | FactorPart | None) -> JointComponents:
        factors: list[Any] = [numbers.components()] if numbers else []
        if self.layout.coded:
            factors.append(self.density.densities[-1].given(self.probabilities))
        return JointComponents.of(factors)

    def _components(self) -> JointComponents:
        return self._joined(self.numbers)

    def adopted_by(self, density: TableDensity) -> JointComponents:
        """The components, in the coordinates of a `density` with the same layout."""
        own, first = self.numbers, density.densities[0]
        assert not isinstance(own, FactorPart)
        return self._joined(own and NumericPart.of(first.columns, *own.decoded()))

    @property
    def n_parameters(self) -> int:
        layout, k = self.layout, self.n_components
        targets = [function.target for function in layout.derived]
        own = np.where(self.free, k, 1) * ~np.isin(layout.coded, targets)
        found = int((layout.sizes - 1) @ own)
        if not isinstance(part := self.numbers, NumericPart):
            return found + (part.n_parameters + 1 if part else 0)
        d = part.centres.shape[1] - sum(isinstance(f, Curve) for f in layout.derived)
        return found + k * d * (d + 3) // 2 + 1

    @property
    def is_distinct(self) -> Array:
        targets = [function.target for function in self.layout.derived]
        return self.schema.is_modelled & ~np.isin(
            range(self.layout.n_features), targets
        )

    def with_spread_of(self, lender: Any, few: Array) -> TableModel:
        if not isinstance(self.numbers, FactorPart):
            return self
        noise = lender.weights @ lender.numbers.noise
        return replace(self, numbers=self.numbers.with_noise(noise, few))

    def condition(self, row: Array, kept: Array) -> TableModel:
        layout, fields = self.layout, self._of_columns(kept)
        functions = fields["constraints"].functions if self.constraints else ()
        derived = tuple(f for f in functions if f.is_redundant and layout.derived)
        new = layout.of_columns(kept.tolist(), derived)
        if not (new.numbers or new.levels):
            raise ValueError("All of those columns are ignored. Keep another.")
        for j, values in layout.levels.items():
            if not (np.isnan(row[j]) or row[j] in values):
                raise ValueError(
                    f"Column {self.schema.columns[j].name!r} was only seen with the "
                    f"values {self.schema.shown(j, values).tolist()}. Give one."
                )
        log_prob = np.zeros(self.n_components)
        numbers: NumericPart | FactorPart | None = None
        coded = self.density.coded_probabilities(self.components)
        codes = layout.encode(row[None])[0, len(layout.numbers) :]
        for j, code in zip(layout.coded, codes):
            log_prob += 0 if np.isnan(code) else np.log(coded[j][:, int(code)])
        if self.numbers:
            places = {n.column: i for i, n in enumerate(layout.numbers)}
            wanted = np.array([places[kept[n.column]] for n in new.numbers], int)
            values = layout.transformed(row[None])[0]
            found, numbers = self.numbers.condition(values, wanted)
            log_prob += found
        sources, none = kept[new.coded].tolist(), self.probabilities[:, :0]
        return TableModel(
            **fields,
            gaps=self.gaps and self.gaps.of_columns(kept),
            weights=self._posterior(log_prob),
            layout=new,
            numbers=numbers,
            probabilities=np.hstack([none, *(coded[j] for j in sources)]),
            free=self.free[[layout.coded.index(j) for j in sources]],
        )

    # What the components say of each column alone.

    @cached_property
    def _marginals(self) -> list[Marginal]:
        laws = self.numbers.laws() if self.numbers else ()
        return marginals(self.density, self.components, laws, self.df)

    @cached_property
    def marginals(self) -> list[Marginal]:
        return [
            own.on_ranks(len(c.levels)) if c.levels and c.type == "ordinal" else own
            for own, c in zip(self._marginals, self.schema.columns)
        ]

    @cached_property
    def means(self) -> Array:
        means = np.column_stack([column.means() for column in self.marginals])
        return np.where(
            self.schema.is_modelled & ~self.schema.is_categorical, means, np.nan
        )

    @cached_property
    def divergences(self) -> Array:
        """(n_components, n_features) the KL divergences from the whole mixture."""
        return np.column_stack([c.divergences(self.weights) for c in self.marginals])

    @property
    def relevance(self) -> Array:
        return self.weights @ self.divergences / BIT

    @property
    def categories(self) -> list[Array]:
        coded = np.flatnonzero(self.schema.is_categorical).tolist()
        return [self.schema.shown(j, self.marginals[j].values) for j in coded]

    @property
    def category_probabilities(self) -> list[Array]:
        coded = np.flatnonzero(self.schema.is_categorical)
        return [self.marginals[j].probabilities for j in coded]

    @property
    def powers(self) -> Array:
        return np.array(self.layout.of_numbers("power", np.nan))

    @property
    def point_masses(self) -> list[Array]:
        return self.layout.of_numbers("masses", np.empty(0))

    @property
    def resolution(self) -> Array:
        return np.array(self.layout.of_numbers("step", 1.0))

    @property
    def df(self) -> float:
        return self.numbers.df if self.numbers else np.inf

    def estimates(self, near: Any) -> Estimates:
        found = {}
        for j in np.flatnonzero(self.schema.is_modelled):
            label, column = self.schema.labels[j], self.marginals[j]
            if (levels := self.schema.levels[j]) is None:
                found["mean", label] = column.means()
                found["sd", label] = column.deviations()
            else:
                for code, shares in zip(column.values, column.probabilities.T):
                    found["share", f"{label} = {levels[int(code)]}"] = shares
        return found


def _block_gaps(model: Model, block: Block) -> tuple[Array, Array]:
    """The (k, d) weights of the gaps, and a hash of the rows that lack each column."""
    block = block.counted()
    block = block.take(np.flatnonzero(np.isnan(block.X).any(axis=1)))
    missing = np.isnan(block.X)
    sums = model.partition(block) * block.weights @ missing
    return sums, hash_rows(missing) @ missing


def _add(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return a[0] + b[0], a[1] + b[1]


@dataclass(frozen=True)
class GapRates:
    """Gaps are independent in a component, unless two columns always share them."""

    rates: Array  #: (n_components, n_features)
    patterns: Array  #: (n_features,) equal for the columns that share their gaps.

    @classmethod
    def of(cls, model: Model, source: Source, total: float) -> Self:
        """Those of the rows that a model was fitted to, which have this weight."""
        sums, hashes = source.reduce(partial(_block_gaps, model), _add)
        _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
        patterns = first.argsort().argsort()[which]
        return cls(sums / total / model.weights[:, None], patterns)

    def __getitem__(self, keep: Array) -> Self:
        return replace(self, rates=self.rates[keep])

    def of_columns(self, kept: Array) -> Self:
        return replace(self, rates=self.rates[:, kept], patterns=self.patterns[kept])

    def draw(self, labels: Array, rng: Rng) -> Array:
        """Mark the gaps of rows from these components."""
        lots = rng.uniform(size=(len(labels), self.patterns.max() + 1))
        return lots[:, self.patterns] < self.rates[labels]
