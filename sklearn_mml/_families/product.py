"""Products of families, each over its own columns: independent within a component."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.source import Block
from .._em import cuts
from .._em.family import AnyFamily, EStep, Family
from .._em.protocols import (
    Imputation,
    LeaveOneOut,
    ModeSeeking,
    Outlyingness,
    Pricing,
    loo_log_prob,
)
from .._em.values import Components, Shared, Stack, Statistics
from .._typing import Array, Matrix, Rng


class Factors(Stack):
    """One stack per factor."""

    def __init__(self, *stacks: Stack) -> None:
        vars(self).update((f"factor_{i}", stack) for i, stack in enumerate(stacks))

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())


@dataclass(frozen=True)
class JointStatistics(Statistics):
    """The statistics of each factor."""

    factors: Factors

    @classmethod
    def of(cls, factors: Sequence[Statistics]) -> JointStatistics:
        return cls(factors[0].count, Factors(*factors))


@dataclass(frozen=True)
class JointComponents(Components):
    """The components of each factor."""

    factors: Factors

    @classmethod
    def of(cls, factors: Sequence[Components]) -> JointComponents:
        cost = np.sum([each.cost for each in factors], axis=0)
        return cls(cost, np.hstack([each.mean for each in factors]), Factors(*factors))


@dataclass(frozen=True, kw_only=True)
class JointShared(Shared):
    """The shared parameters of each factor."""

    factors: tuple[Any, ...]

    @classmethod
    def of(cls, factors: Sequence[Shared]) -> JointShared:
        return cls(sum(each.cost for each in factors), factors=tuple(factors))

    def loosened(self) -> JointShared:
        loose = [each.loosened() for each in self.factors]
        return self if all(map(operator.is_, loose, self.factors)) else self.of(loose)

    def tightened(self) -> JointShared:
        return self.of([each.tightened() for each in self.factors])

    def alternatives(self) -> list[list[JointShared]]:
        own = self.factors
        return [
            [self.of([*own[:i], other, *own[i + 1 :]]) for other in others]
            for i, each in enumerate(own)
            for others in each.alternatives()
        ]


@dataclass
class _JointEStep:
    steps: list[EStep]

    def log_joint(self, log_weights: Array) -> Array:
        out = self.steps[0].log_joint(log_weights)
        for step in self.steps[1:]:
            out += step.log_joint(np.zeros(len(log_weights)))
        return out

    def statistics(self, resp: Array) -> JointStatistics:
        return JointStatistics.of([step.statistics(resp) for step in self.steps])


def _total(terms: Sequence[Array]) -> Array:
    return reduce(np.add, terms)


def _join(factors: Sequence[Rows]) -> Rows:
    points = np.hstack([each.points for each in factors])
    return Rows(points, factors[0].weights, factors=tuple(factors))


def _on_rows(name: str, join: Callable[..., Array] = _total) -> Any:
    """A method of rows and components, from the results of each factor's own."""

    def method(self: Any, rows: Rows, components: Any, *common: Any) -> Array:
        each = zip(self.densities, rows.factors, components.factors)
        return join([getattr(f, name)(*own, *common) for f, *own in each])

    return method


def _on_columns(name: str) -> Any:
    """A method of the user's columns, as the sum of each factor's own."""

    def method(self: Any, X: Array, *common: Any) -> Array:
        return _total([getattr(f, name)(own, *common) for f, own in self.split(X)])

    return method


class ProductDensity(
    Imputation[JointComponents],
    Outlyingness[JointComponents],
    ModeSeeking[JointComponents],
):
    """The product of `densities`, which take so many `widths` columns each, in turn."""

    def __init__(self, densities: Sequence[Any], widths: Sequence[int]) -> None:
        self.densities, self._bounds = densities, np.cumsum(widths)[:-1]

    def split(self, X: Array) -> Iterator[tuple[Any, Array]]:
        """Each density with its columns."""
        return zip(self.densities, np.split(X, self._bounds, axis=1))

    def _blocks(self, block: Block) -> list[tuple[Any, Block]]:
        return [(f, Block(X, block.weights)) for f, X in self.split(block.X)]

    def encode(self, block: Block) -> Rows:
        return _join([f.encode(own) for f, own in self._blocks(block)])

    log_prob = _on_rows("log_prob")
    log_predictive = _on_rows("log_predictive")
    log_prob_completed = _on_rows("log_prob_completed")
    half_deviance = _on_rows("half_deviance")
    covariance_floor = _on_rows("covariance_floor", np.concatenate)
    footprint = _on_columns("footprint")
    log_jacobian = _on_columns("log_jacobian")
    log_cell_volume = _on_columns("log_cell_volume")
    half_deviance_outside = _on_columns("half_deviance_outside")

    def sample(self, component: JointComponents, n: int, rng: Rng) -> Array:
        each = zip(self.densities, component.factors)
        return np.hstack([f.sample(own, n, rng) for f, own in each])

    def impute(self, block: Block, resp: Array, components: JointComponents) -> Array:
        each = zip(self._blocks(block), components.factors)
        return np.hstack([f.impute(part, resp, own) for (f, part), own in each])

    def draw_gaps(self, block: Block, component: JointComponents, rng: Rng) -> Array:
        each = zip(self._blocks(block), component.factors)
        return np.hstack([f.draw_gaps(part, own, rng) for (f, part), own in each])

    def widened(self, components: JointComponents, floor: Array) -> JointComponents:
        sizes = [
            f.floor_size(own) for f, own in zip(self.densities, components.factors)
        ]
        floors = np.split(floor, np.cumsum(sizes)[:-1])
        each = zip(self.densities, components.factors, floors)
        return JointComponents.of([f.widened(*own) for f, *own in each])

    def column_half_deviance(self, block: Block, component: JointComponents) -> Array:
        each = zip(self._blocks(block), component.factors)
        return np.hstack([f.column_half_deviance(part, own) for (f, part), own in each])

    def locations(self, components: JointComponents) -> Array:
        each = zip(self.densities, components.factors)
        return np.hstack([f.locations(own) for f, own in each])

    def log_prob_at(self, locations: Array, components: JointComponents) -> Array:
        each = list(zip(self.densities, components.factors))
        bounds = np.cumsum([f.locations(own).shape[1] for f, own in each])[:-1]
        parts = np.split(locations, bounds, axis=1)
        return _total([f.log_prob_at(at, own) for (f, own), at in zip(each, parts)])


class ProductFamily(
    ProductDensity,
    Family[JointStatistics, JointComponents, JointShared],
    LeaveOneOut,
    Pricing,
):
    """The product of `families`. See `Family` for the methods."""

    def __init__(self, families: Sequence[AnyFamily], widths: Sequence[int]) -> None:
        ProductDensity.__init__(self, families, widths)
        self.families = families
        self.has_latents = any(f.has_latents for f in families)
        self.row_footprint = max(f.row_footprint for f in families)
        self.reference_length = sum(f.reference_length for f in families)
        # A family may set columns aside, so its points can have fewer.
        blank = Block(np.zeros((1, sum(widths))), np.ones(1))
        own = ProductDensity.encode(self, blank).factors
        self._point_bounds = np.cumsum([each.points.shape[1] for each in own])[:-1]

    def rows(self, points: Array, weights: Array) -> Rows:
        each = zip(self.families, np.split(points, self._point_bounds, axis=1))
        return _join([f.rows(np.ascontiguousarray(own), weights) for f, own in each])

    def statistics(
        self, rows: Rows, resp: Array, components: JointComponents | None = None
    ) -> JointStatistics:
        known = components.factors if components else [None] * len(self.families)
        each = zip(self.families, rows.factors, known)
        return JointStatistics.of([f.statistics(own, resp, c) for f, own, c in each])

    def e_step(self, parts: Sequence[Rows], components: JointComponents) -> EStep:
        by_factor = zip(*[part.factors for part in parts])
        each = zip(self.families, by_factor, components.factors)
        return _JointEStep([f.e_step(own, c) for f, own, c in each])

    def estimate(
        self, statistics: JointStatistics, shared: JointShared
    ) -> JointComponents:
        each = zip(self.families, statistics.factors, shared.factors)
        return JointComponents.of([f.estimate(*own) for f, *own in each])

    def m_step(
        self,
        statistics: JointStatistics,
        previous: JointShared | None = None,
        *,
        choose: bool = True,
    ) -> tuple[JointComponents, JointShared]:
        known = previous.factors if previous else [None] * len(self.families)
        each = zip(self.families, statistics.factors, known)
        found, shared = zip(*[f.m_step(*own, choose=choose) for f, *own in each])
        return JointComponents.of(found), JointShared.of(shared)

    def n_parameters(self, n_components: int) -> int:
        return sum(f.n_parameters(n_components) for f in self.families)

    def lattice_cost(self, n_components: int) -> float:
        """The first factor's. The others must integrate their parameters out."""
        return self.families[0].lattice_cost(n_components)

    def kl(self, first: JointComponents, second: JointComponents) -> Array:
        each = zip(self.families, first.factors, second.factors)
        return _total([f.kl(*own) for f, *own in each])

    def price(
        self, components: JointComponents, counts: Array
    ) -> tuple[JointComponents, JointShared]:
        each = zip(self.densities, components.factors)
        found, shared = zip(*[f.price(own, counts) for f, own in each])
        return JointComponents.of(found), JointShared.of(shared)

    @property
    def row_work(self) -> float:
        return sum(f.row_work for f in self.families)

    def _own(
        self, rows: Rows, component: JointComponents, shared: JointShared
    ) -> Iterator[tuple[Any, ...]]:
        return zip(self.families, rows.factors, component.factors, shared.factors)

    def embed(
        self, rows: Rows, component: JointComponents, shared: JointShared
    ) -> Array:
        each = self._own(rows, component, shared)
        return np.hstack([f.embed(*own) for f, *own in each])

    def cuts(
        self, rows: Rows, component: JointComponents, shared: JointShared, *, even: bool
    ) -> Array:
        """Each factor's own, and one across the direction in which they go together."""
        each = list(self._own(rows, component, shared))
        masks = [f.cuts(*own, even=even) for f, *own in each]
        if even and len(each) > 1:
            white = [cuts.whitened(f.embed(*own), rows.weights) for f, *own in each]
            scores = cuts.principal_scores(np.hstack(white), rows.weights)
            masks.append(cuts.two_means(scores, rows.weights)[None])
        return np.concatenate(masks)

    def loo_log_prob(
        self,
        rows: Rows,
        resp: Matrix,
        statistics: JointStatistics,
        components: JointComponents,
        shared: JointShared,
    ) -> Array:
        each = zip(self._own(rows, components, shared), statistics.factors)
        found = (loo_log_prob(f, r, resp, s, c, h) for (f, r, c, h), s in each)
        return reduce(np.add, found)
