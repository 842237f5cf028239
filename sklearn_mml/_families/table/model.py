"""Mixtures over a table: Student's t on its numbers, times its categories."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._data.sample import hash_rows
from ..._data.source import Block, Source
from ..._em.expectation import normalise
from ..._em.message import BIT, Fit
from ..._input.table_schema import TableSchema
from ..._model.base import Estimates, Model
from ..._model.columnar import ColumnarModel
from ..._prepare.columns import Columns
from ..._prepare.encoding import Encoding
from ..._prepare.limits import Ranges
from ..._prepare.powers import Numbers
from ..._prepare.relations import Lookup, Relation
from ..._typing import Array, Rng, Self
from ..._utils import ROUNDING
from ..categorical import CategoricalDensity
from ..factor.family import FactorFamily
from ..factor.model import FactorPart
from ..gaussian.student import StudentDensity, with_tails
from ..gaussian.values import Full, Gaussians
from ..product import JointComponents, ProductDensity
from .density import FittedTableDensity, TableDensity
from .marginals import Marginal, marginals

# The draws from each component that describe the numbers which others determine.
_N_DRAWS = 2000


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

    def with_column(self, points: Array, z: Array, step: float) -> Self:
        """Add one by regression, from (k, n, d) Gaussian draws and its (k, n) values."""
        centre, scale = z.mean(), np.hypot(z.std(), step)
        centres, scales = (
            np.pad(self.centres, [(0, 0), (0, 1)]),
            np.pad(self.scales, [(0, 0), (0, 1), (0, 1)]),
        )
        for j, (x, y) in enumerate(zip(points, (z - centre) / scale)):
            design = np.c_[np.ones(len(y)), self.columns.encode(x) - self.centres[j]]
            fit = np.linalg.lstsq(design, y, rcond=None)[0]
            left = np.mean((y - design @ fit) ** 2) + max(
                (step / scale) ** 2 / 12, ROUNDING
            )
            scales[j, -1, :-1] = scales[j, :-1, -1] = across = self.scales[j] @ fit[1:]
            centres[j, -1], scales[j, -1, -1] = fit[0], across @ fit[1:] + left
        columns = self.columns.with_column(centre, scale, step)
        return replace(self, columns=columns, centres=centres, scales=scales)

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
    """The `encoding` says which columns are numbers, and which have codes."""

    schema: TableSchema
    encoding: Encoding
    numbers: NumericPart | FactorPart | None
    probabilities: Array  #: (n_components, n_levels) of all coded columns.
    free: Array  #: Marks the coded columns in which the components differ.

    gaps: GapRates | None = None
    ranges: Ranges | None = None  #: Those that its own draws keep.

    _per_component = ("numbers", "probabilities", "gaps")

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        mixture: Any = fit.mixture
        factors, shared = list(mixture.components.factors), mixture.shared.factors
        encoding, numbers = family.encoding, None
        if encoding.numbers:
            is_wide = isinstance(own := family.families[0], FactorFamily)
            kind: Any = FactorPart if is_wide else NumericPart
            numbers = kind.from_fit(own, factors[0], shared[0].df)
        coded: dict[str, Any] = {
            "probabilities": np.empty((len(fit), 0)),
            "free": np.empty(0, bool),
        }
        if encoding.coded:
            coded["probabilities"] = factors[-1].probabilities
            coded["free"] = np.isfinite(shared[-1].values)
        model = cls(encoding=encoding, numbers=numbers, **coded, **common)
        # The search left out the columns that others determine.
        return model.with_formulas(family.targets).with_lookups()

    def with_lookups(self) -> TableModel:
        """Describe the targets with levels, as their sources imply under a prior row."""
        levels, counts = dict(self.encoding.levels), self.counts[:, None]
        coded = list(self.density.coded_probabilities(self.components).values())
        at, added = len(levels), []
        for lookup in (f for f in self.encoding.relations if isinstance(f, Lookup)):
            x, p = self._marginals[lookup.sources[0]].points()
            levels[lookup.target] = values = np.unique(lookup.values)
            shares = np.einsum("kn,knv->kv", p, lookup.at(x)[..., None] == values)
            added.append((counts * shares + 1 / len(values)) / (counts + 1))
        return replace(
            self,
            encoding=replace(self.encoding, levels=levels),
            probabilities=np.hstack([counts[:, :0], *coded[:at], *added, *coded[at:]]),
            free=np.insert(self.free, [at] * len(added), True),
        )

    def with_formulas(self, targets: tuple[Numbers, ...]) -> TableModel:
        """Describe the `targets` that are numbers, by draws of their sources."""
        if not (targets and isinstance(part := self.numbers, NumericPart)):
            return self
        normal, rng = self._joined(replace(part, df=np.inf)), np.random.RandomState(0)
        encoding, k = self.encoding, self.n_components
        each = [
            ProductDensity.sample(self.density, normal[[j]], _N_DRAWS, rng)
            for j in range(k)
        ]
        points = np.concatenate(each)
        X = encoding.as_recorded(encoding.decode(points, points), points)
        points = points[:, : len(encoding.numbers)].reshape(k, _N_DRAWS, -1)
        for own in targets:
            x = np.nan_to_num(X[:, own.column], nan=own.low).clip(own.low, own.high)
            z = own.forward(x).reshape(k, -1)
            part = part.with_column(points, z, float(own.step_at(z.mean(axis=1)).min()))
            points = np.dstack([points, z])
        encoding = replace(encoding, numbers=(*encoding.numbers, *targets))
        return replace(self, encoding=encoding, numbers=part)

    def _density(self, *, dequantised: bool) -> TableDensity:
        densities: list[Any] = []
        if self.numbers:
            densities.append(self.numbers.density(dequantised=dequantised))
        if self.encoding.coded:
            densities.append(CategoricalDensity(self.encoding.sizes))
        if dequantised:
            return TableDensity(replace(self.encoding, hides_targets=True), densities)
        return FittedTableDensity(self.encoding, densities, self.schema)

    @property
    def relations(self) -> list[Relation]:
        d = self.schema.n_features
        return [each for each in self.encoding.relations if max(each.sources) < d]

    def _expected(self, block: Block) -> Array:
        """A component of one row has no say, as that row may be a fault of any size."""
        joint = self.log_joint(block)
        joint[self.counts < min(2, self.counts.max())] = -np.inf
        normalise(joint)
        filled, gaps = (
            self.density.impute(block, joint, self.components),
            np.isnan(block.X),
        )
        for numbers in self.encoding.numbers:  # A day stays a day, and a rank a rank.
            if self.schema.columns[j := numbers.column].type != "number":
                filled[gaps[:, j], j] = numbers.rounded(filled[gaps[:, j], j])
        return self._possible(block, filled)

    def _draw(self, component: JointComponents, n: int, rng: Rng) -> Array:
        return self.density.sample(component, n, rng, self.ranges)

    def _joined(self, numbers: NumericPart | FactorPart | None) -> JointComponents:
        factors: list[Any] = [numbers.components()] if numbers else []
        if self.encoding.coded:
            factors.append(self.density.densities[-1].given(self.probabilities))
        return JointComponents.of(factors)

    def _components(self) -> JointComponents:
        return self._joined(self.numbers)

    def adopted_by(self, density: TableDensity) -> JointComponents:
        """The components, in the coordinates of a `density` with the same encoding."""
        own, first = self.numbers, density.densities[0]
        assert not isinstance(own, FactorPart)
        return self._joined(own and NumericPart.of(first.columns, *own.decoded()))

    @property
    def n_parameters(self) -> int:
        encoding, k = self.encoding, self.n_components
        own = np.where(self.free, k, 1) * ~np.isin(encoding.coded, encoding.targets)
        found = int((encoding.sizes - 1) @ own)
        if not isinstance(part := self.numbers, NumericPart):
            return found + (part.n_parameters + 1 if part else 0)
        d = part.centres.shape[1] - sum(
            n.column in encoding.targets for n in encoding.numbers
        )
        return found + k * d * (d + 3) // 2 + 1

    def with_spread_of(self, lender: Any, few: Array) -> TableModel:
        if not isinstance(self.numbers, FactorPart):
            return self
        noise = lender.weights @ lender.numbers.noise
        return replace(self, numbers=self.numbers.with_noise(noise, few))

    def condition(self, row: Array, kept: Array) -> TableModel:
        new, old = self.encoding.of_columns(kept)
        # A relation must not restore a column that is to be described.
        given = [
            f for f in self.encoding.relations if not np.isin(f.sources, kept).any()
        ]
        encoding = replace(self.encoding, relations=tuple(given))
        if not (new.numbers or new.levels):
            raise ValueError("All of those columns are ignored. Keep another.")
        for j, values in encoding.levels.items():
            if j < len(row) and not (np.isnan(row[j]) or row[j] in values):
                raise ValueError(
                    f"Column {self.schema.columns[j].name!r} was only seen with the "
                    f"values {self.schema.shown(j, values).tolist()}. Give one."
                )
        log_prob = np.zeros(self.n_components)
        numbers: NumericPart | FactorPart | None = None
        coded = self.density.coded_probabilities(self.components)
        codes = encoding.encode(row[None])[0, len(encoding.numbers) :]
        for j, code in zip(encoding.coded, codes):
            log_prob += 0 if np.isnan(code) else np.log(coded[j][:, int(code)])
        if self.numbers:
            places = {n.column: i for i, n in enumerate(encoding.numbers)}
            wanted = np.array([places[old[n.column]] for n in new.numbers], int)
            values = encoding.transformed(row[None])[0]
            found, numbers = self.numbers.condition(values, wanted)
            log_prob += found
        sources, none = [old[j] for j in new.coded], self.probabilities[:, :0]
        return TableModel(
            **self._of_columns(kept),
            ranges=self.ranges.of_columns(kept)
            if self.ranges and np.isnan(row).all()
            else None,
            gaps=self.gaps and self.gaps.of_columns(kept),
            weights=self._posterior(log_prob),
            encoding=new,
            numbers=numbers,
            probabilities=np.hstack([none, *(coded[j] for j in sources)]),
            free=self.free[[encoding.coded.index(j) for j in sources]],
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
        return np.array(self.encoding.of_numbers("power", np.nan))

    @property
    def point_masses(self) -> list[Array]:
        return self.encoding.of_numbers("masses", np.empty(0))

    @property
    def resolution(self) -> Array:
        return np.array(self.encoding.of_numbers("step", 1.0))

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
    def of(cls, model: Model, source: Source) -> Self:
        """Those of the rows that a model was fitted to."""
        assert model.message
        total = model.message.total_weight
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
