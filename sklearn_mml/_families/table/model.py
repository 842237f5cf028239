"""Mixtures over a table: Student's t on its numbers, times its categories."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._data.sample import hash_rows
from ..._data.source import Block, Source
from ..._em.message import BIT, Fit
from ..._input.table_schema import TableSchema
from ..._model.base import N_DRAWS, Estimates, Model
from ..._prepare.encoding import Encoding
from ..._prepare.limits import Ranges
from ..._prepare.powers import Numbers
from ..._prepare.relations import Lookup, Relation
from ..._utils import ROUNDING, Array, Rng, Self
from ..categorical import CategoricalDensity
from ..factor.model import FactorPart
from ..gaussian.model import EllipticalModel, MatrixPart, fitted_part
from ..product import JointComponents, ProductDensity
from .family import FittedTableDensity, TableDensity
from .marginals import Marginal, marginals


@dataclass(frozen=True)
class GapRates:
    """How often each column is missing in each component.

    Gaps are drawn independently, except in columns that were always missing together.
    """

    rates: Array  #: (n_components, n_features)
    patterns: Array  #: (n_features,) equal for the columns that share their gaps.

    @classmethod
    def of(cls, model: Model, source: Source) -> Self:
        """Measure the rates in the rows that a `model` was fitted to."""

        def on_block(block: Block) -> tuple[Array, Array]:
            """The (k, d) weights of the gaps, and a hash of the rows that have each."""
            has_gaps = np.isnan(block.X).any(axis=1) & (block.weights > 0)
            missing = np.isnan((block := block.take(np.flatnonzero(has_gaps))).X)
            sums = model.partition(block) * block.weights @ missing
            return sums, hash_rows(missing) @ missing

        sums, hashes = source.reduce(on_block, lambda a, b: (a[0] + b[0], a[1] + b[1]))
        _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
        assert model.message
        sizes = model.message.total_weight * model.weights[:, None]
        return cls(sums / sizes, first.argsort().argsort()[which])

    def __getitem__(self, keep: Array) -> Self:
        return replace(self, rates=self.rates[keep])

    def of_columns(self, kept: Array) -> Self:
        return replace(self, rates=self.rates[:, kept], patterns=self.patterns[kept])

    def draw(self, labels: Array, rng: Rng) -> Array:
        """Draw an (n, n_features) mask of gaps, for rows of the
        components in `labels`.
        """
        lots = rng.uniform(size=(len(labels), self.patterns.max() + 1))
        return lots[:, self.patterns] < self.rates[labels]


def _with_column(part: MatrixPart, points: Array, z: Array, step: float) -> MatrixPart:
    """Add a column to a `part`, by regressing its (k, n) values on (k, n, d) draws."""
    old, centre, scale = part.columns, z.mean(), np.hypot(z.std(), step)
    means = np.pad(part.means, [(0, 0), (0, 1)], constant_values=centre)
    matrices = np.pad(part.covariances, [(0, 0), (0, 1), (0, 1)])
    for mean, matrix, x, y in zip(means, matrices, points, z - centre):
        design = np.c_[np.ones(len(y)), (x - mean[:-1]) / old.scale]
        fit = np.linalg.lstsq(design, y, rcond=None)[0]
        left = np.mean((y - design @ fit) ** 2) + max(step**2 / 12, ROUNDING * scale**2)
        slopes = np.append(fit[1:] / old.scale, 0)
        matrix[-1] = matrix[:, -1] = across = matrix @ slopes
        mean[-1], matrix[-1, -1] = centre + fit[0], across @ slopes + left
    columns = old.with_column(centre, scale, step)
    return replace(part, columns=columns, means=means, covariances=matrices)


@dataclass(frozen=True, kw_only=True, eq=False)
class TableModel(EllipticalModel):
    """The `encoding` says which columns are numbers, and which have codes."""

    schema: TableSchema
    encoding: Encoding
    part: MatrixPart | FactorPart | None  #: The components of the numbers.
    probabilities: Array  #: (n_components, n_levels) of all coded columns.
    free: Array  #: Marks the coded columns in which the components differ.

    gaps: GapRates | None = None
    ranges: Ranges | None = None  #: What held in all training rows. Draws keep to it.

    _per_component = ("part", "probabilities", "gaps")

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Any:
        mixture: Any = fit.mixture
        factors, shared = list(mixture.components.factors), mixture.shared.factors
        encoding, numbers = family.encoding, None
        if encoding.numbers:
            numbers = fitted_part(family.densities[0], factors[0], shared[0])
        common |= {"probabilities": np.empty((len(fit), 0)), "free": np.empty(0, bool)}
        if encoding.coded:
            common["probabilities"] = factors[-1].probabilities
            common["free"] = np.isfinite(shared[-1].values)
        model = cls(encoding=encoding, part=numbers, **common)
        # The search left out the columns that others determine.
        return model.with_formulas(family.targets).with_lookups()

    def with_lookups(self) -> Self:
        """Add each coded target, with level probabilities derived from its source.

        One row's worth of a uniform prior keeps them positive.
        """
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

    def with_formulas(self, targets: tuple[Numbers, ...]) -> Self:
        """Add the numeric `targets`, by applying their formulas to
        draws of the sources.
        """
        if not (targets and isinstance(part := self.part, MatrixPart)):
            return self
        normal, rng = self._joined(replace(part, df=np.inf)), np.random.RandomState(0)
        encoding, k = self.encoding, self.n_components
        draw = partial(ProductDensity.sample, self.density, n=N_DRAWS, rng=rng)
        points = np.concatenate([draw(normal[[j]]) for j in range(k)])
        X = encoding.as_recorded(encoding.decode(points, points), points)
        points = points[:, : len(encoding.numbers)].reshape(k, N_DRAWS, -1)
        for own in targets:
            x = np.nan_to_num(X[:, own.column], nan=own.low).clip(own.low, own.high)
            z = own.forward(x).reshape(k, -1)
            part = _with_column(part, points, z, own.step_at(z.mean(axis=1)).min())
            points = np.dstack([points, z])
        encoding = replace(encoding, numbers=(*encoding.numbers, *targets))
        return replace(self, encoding=encoding, part=part)

    def _density(self, *, dequantised: bool) -> TableDensity:
        densities: list[Any] = []
        if self.part:
            densities.append(self.part.density(dequantised=dequantised))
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
        filled = self.density.impute(block, self._resp_to_fill(block), self.components)
        gaps = np.isnan(block.X)
        for numbers in self.encoding.numbers:  # Round dates and ranks to their step.
            if self.schema.columns[j := numbers.column].type != "number":
                filled[gaps[:, j], j] = numbers.rounded(filled[gaps[:, j], j])
        return self._possible(block, filled)

    def _draw(self, component: JointComponents, n: int, rng: Rng) -> Array:
        return self.density.sample(component, n, rng, self.ranges)

    def _joined(self, numbers: MatrixPart | FactorPart | None) -> JointComponents:
        factors: list[Any] = [numbers.components()] if numbers else []
        if self.encoding.coded:
            factors.append(self.density.densities[-1].given(self.probabilities))
        return JointComponents.of(factors)

    def _components(self) -> JointComponents:
        return self._joined(self.part)

    @property
    def n_parameters(self) -> int:
        encoding, k = self.encoding, self.n_components
        own = np.where(self.free, k, 1) * ~np.isin(encoding.coded, encoding.targets)
        found = int((encoding.sizes - 1) @ own)
        if not isinstance(part := self.part, MatrixPart):
            return found + (part.n_parameters + 1 if part else 0)
        n_targets = sum(each.column in encoding.targets for each in encoding.numbers)
        d = len(part.columns.active) - n_targets
        return found + k * d * (d + 3) // 2 + 1

    def condition(self, row: Array, kept: Array) -> "TableModel":
        new, old = self.encoding.of_columns(kept)
        # A relation must not restore a column that is to be described.
        given = (f for f in self.encoding.relations if set(kept).isdisjoint(f.sources))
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
        numbers: MatrixPart | FactorPart | None = None
        coded = self.density.coded_probabilities(self.components)
        codes = encoding.encode(row[None])[0, len(encoding.numbers) :]
        for j, code in zip(encoding.coded, codes):
            log_prob += 0 if np.isnan(code) else np.log(coded[j][:, int(code)])
        if self.part:
            places = {n.column: i for i, n in enumerate(encoding.numbers)}
            wanted = np.array([places[old[n.column]] for n in new.numbers], int)
            values = encoding.transformed(row[None])[0]
            found, numbers = self.part.condition(values, wanted)
            log_prob += found
        sources, none = [old[j] for j in new.coded], self.probabilities[:, :0]
        ranges = self.ranges if np.isnan(row).all() else None
        return TableModel(
            **self._of_columns(kept),
            ranges=ranges and ranges.of_columns(kept),
            gaps=self.gaps and self.gaps.of_columns(kept),
            weights=self._posterior(log_prob),
            encoding=new,
            part=numbers,
            probabilities=np.hstack([none, *(coded[j] for j in sources)]),
            free=self.free[[encoding.coded.index(j) for j in sources]],
        )

    # What the components say of each column alone.

    @cached_property
    def _marginals(self) -> list[Marginal]:
        laws = (self.part.means, self.part.spreads) if self.part else ()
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
        means[:, ~self.schema.is_modelled | self.schema.is_categorical] = np.nan
        return means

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
        return self.part.df if self.part else np.inf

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
