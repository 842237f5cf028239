"""Products of families on separate columns, which are independent in a component."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import repeat
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.source import Block
from .._em import cuts
from .._em.family import (
    AnyFamily,
    Components,
    Density,
    EStep,
    Family,
    Shared,
    Stack,
    Statistics,
)
from .._utils import Array, Matrix, Rng, Self


class Factors(Stack):
    """One `Stack` for each factor of a product, indexed and joined together."""

    def __init__(self, *stacks: Stack) -> None:
        vars(self).update((f"factor_{i}", stack) for i, stack in enumerate(stacks))

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())


@dataclass(frozen=True)
class JointStatistics(Statistics):
    """The statistics of each factor."""

    factors: Factors

    @classmethod
    def of(cls, factors: Sequence[Statistics]) -> Self:
        return cls(factors[0].count, Factors(*factors))


@dataclass(frozen=True)
class JointComponents(Components):
    """The components of each factor."""

    factors: Factors

    @classmethod
    def of(cls, factors: Sequence[Components]) -> Self:
        cost = np.sum([each.cost for each in factors], axis=0)
        return cls(cost, np.hstack([each.mean for each in factors]), Factors(*factors))


@dataclass(frozen=True, kw_only=True)
class JointShared(Shared):
    """The shared parameters of each factor."""

    factors: tuple[Any, ...]

    @classmethod
    def of(cls, factors: Sequence[Shared]) -> Self:
        return cls(sum(each.cost for each in factors), factors=tuple(factors))

    def loosened(self) -> Self:
        loose = [each.loosened() for each in self.factors]
        return self if all(map(operator.is_, loose, self.factors)) else self.of(loose)

    def tightened(self) -> Self:
        return self.of([each.tightened() for each in self.factors])

    def alternatives(self) -> list[list[Self]]:
        own = self.factors
        return [
            [self.of([*own[:i], other, *own[i + 1 :]]) for other in others]
            for i, each in enumerate(own)
            for others in each.alternatives()
        ]


def _side_by_side(factors: Sequence[Rows]) -> Rows:
    points = np.hstack([each.points for each in factors])
    return Rows(points, factors[0].weights, factors=tuple(factors))


def _by_factor(value: Any) -> Iterable[Any]:
    is_list = isinstance(value, list)
    return value if is_list else getattr(value, "factors", repeat(value))


class ProductDensity(Density[Any]):
    """The product of `densities`. Density i takes the next ``widths[i]`` columns."""

    def __init__(self, densities: Sequence[Any], widths: Sequence[int]) -> None:
        self.densities, self._bounds = densities, np.cumsum(widths)[:-1]

    def each(self, method: str, *arguments: Any, **options: Any) -> list[Any]:
        """Call a method of every factor.

        A list, or a value with `factors`, gives each factor its own entry. Any other
        argument is the same for all.
        """
        calls = zip(self.densities, *map(_by_factor, arguments))
        return [getattr(factor, method)(*own, **options) for factor, *own in calls]

    def total(self, method: str, *arguments: Any) -> Any:
        """The sum of the results of `each`."""
        return reduce(np.add, self.each(method, *arguments))

    def split(self, X: Array) -> list[Array]:
        """The columns of each factor."""
        return np.split(X, self._bounds, axis=1)

    def _blocks(self, block: Block) -> list[Block]:
        return [Block(X, block.weights) for X in self.split(block.X)]

    def encode(self, block: Block) -> Rows:
        return _side_by_side(self.each("encode", self._blocks(block)))

    def log_prob(self, rows: Rows, components: JointComponents) -> Array:
        return self.total("log_prob", rows, components)

    def log_predictive(self, rows: Rows, components: Any, counts: Array) -> Array:
        return self.total("log_predictive", rows, components, counts)

    def log_prob_completed(self, rows: Rows, components: JointComponents) -> Array:
        return self.total("log_prob_completed", rows, components)

    def half_deviance(self, rows: Rows, components: JointComponents) -> Array:
        return self.total("half_deviance", rows, components)

    def log_jacobian(self, X: Array) -> Array:
        return self.total("log_jacobian", self.split(X))

    def half_deviance_outside(self, X: Array) -> Array:
        return self.total("half_deviance_outside", self.split(X))

    def sample(self, component: JointComponents, n: int, rng: Rng) -> Array:
        return np.hstack(self.each("sample", component, n, rng))

    def impute(self, block: Block, resp: Array, components: JointComponents) -> Array:
        return np.hstack(self.each("impute", self._blocks(block), resp, components))

    def draw_gaps(self, block: Block, component: JointComponents, rng: Rng) -> Array:
        return np.hstack(self.each("draw_gaps", self._blocks(block), component, rng))

    def covariance_floor(self, rows: Rows, components: Any, weights: Array) -> Array:
        return np.concatenate(self.each("covariance_floor", rows, components, weights))

    def widened(self, components: JointComponents, floor: Array) -> JointComponents:
        floors = np.split(floor, np.cumsum(self.each("floor_size", components))[:-1])
        return JointComponents.of(self.each("widened", components, floors))

    def column_half_deviance(self, block: Block, component: JointComponents) -> Array:
        blocks = self._blocks(block)
        return np.hstack(self.each("column_half_deviance", blocks, component))

    def locations(self, components: JointComponents) -> Array:
        return np.hstack(self.each("locations", components))

    def log_prob_at(self, locations: Array, components: JointComponents) -> Array:
        widths = [own.shape[1] for own in self.each("locations", components)]
        parts = np.split(locations, np.cumsum(widths)[:-1], axis=1)
        return self.total("log_prob_at", parts, components)


class ProductFamily(ProductDensity, Family[Any, Any, Any]):
    """The product of `families`. See `Family` for the methods.

    Its values are `JointStatistics`, `JointComponents` and `JointShared`.
    """

    def __init__(self, families: Sequence[AnyFamily], widths: Sequence[int]) -> None:
        ProductDensity.__init__(self, families, widths)
        self.has_latents = any(f.has_latents for f in families)
        self.row_footprint = max(f.row_footprint for f in families)
        self.reference_length = sum(f.reference_length for f in families)
        # A family's points can have another number of columns than its input. Encode a
        # blank row to find where each factor's points begin.
        blank = Block(np.zeros((1, sum(widths))), np.ones(1))
        own = ProductDensity.encode(self, blank).factors
        self._point_bounds = np.cumsum([each.points.shape[1] for each in own])[:-1]

    def rows(self, points: Array, weights: Array) -> Rows:
        parts = map(np.ascontiguousarray, np.split(points, self._point_bounds, axis=1))
        return _side_by_side(self.each("rows", list(parts), weights))

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Any:
        return JointStatistics.of(self.each("statistics", rows, resp, components))

    def e_step(self, parts: Sequence[Rows], components: JointComponents) -> EStep:
        by_factor = list(zip(*[part.factors for part in parts]))
        first, *others = steps = self.each("e_step", by_factor, components)
        return EStep(
            lambda w: sum((s.log_joint(0 * w) for s in others), first.log_joint(w)),
            lambda resp: JointStatistics.of([step.statistics(resp) for step in steps]),
        )

    def estimate(self, statistics: JointStatistics, shared: JointShared) -> Any:
        return JointComponents.of(self.each("estimate", statistics, shared))

    def m_step(self, statistics: Any, previous: Any = None, **how: bool) -> Any:
        found, shared = zip(*self.each("m_step", statistics, previous, **how))
        return JointComponents.of(found), JointShared.of(shared)

    def n_parameters(self, n_components: int) -> int:
        return self.total("n_parameters", n_components)

    def lattice_cost(self, n_components: int) -> float:
        """The first factor's cost.

        The other factors must integrate out their parameters.
        """
        return self.densities[0].lattice_cost(n_components)

    def kl(self, first: JointComponents, second: JointComponents) -> Array:
        return self.total("kl", first, second)

    def price(self, components: JointComponents, counts: Array) -> Any:
        found, shared = zip(*self.each("price", components, counts))
        return JointComponents.of(found), JointShared.of(shared)

    @property
    def row_work(self) -> float:
        return sum(family.row_work for family in self.densities)

    def embed(self, rows: Rows, component: Any, shared: Any) -> Array:
        return np.hstack(self.each("embed", rows, component, shared))

    def cuts(self, rows: Rows, component: Any, shared: Any, *, even: bool) -> Array:
        """Each factor's cuts and, if `even`, one across the joint principal axis."""
        masks = self.each("cuts", rows, component, shared, even=even)
        if even and len(masks) > 1:
            points = self.each("embed", rows, component, shared)
            white = np.hstack([cuts.whitened(own, rows.weights) for own in points])
            scores = cuts.principal_scores(white, rows.weights)
            masks.append(cuts.two_means(scores, rows.weights)[None])
        return np.concatenate(masks)

    def loo_log_prob(self, rows: Rows, resp: Matrix, *model: Any) -> Array:
        return self.total("loo_log_prob", rows, resp, *model)
