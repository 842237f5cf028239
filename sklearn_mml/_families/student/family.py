"""The family of Student's t distributions that share their degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from math import log
from typing import Any

import numpy as np
from scipy.special import fdtri

from ..._data.evidence import Cells
from ..._data.rows import Rows
from ..._typing import Array
from ..base import Family
from ..gaussian.elliptical import NORMAL_DF
from ..gaussian.family import GaussianFamily, mean_distances
from ..protocols import MeasuredInCells, Pricing
from ..values import Shared
from .density import StudentDensity, Students, WeightedMoments, with_tails

#: The degrees of freedom that the message chooses among.
CHOICES = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0, 40.0, np.inf)
# The search starts from these. Heavy tails keep far rows from taking components.
_FIRST_CHOICE = 4.0
# The quantiles of the squared distance over which a divergence is averaged.
_QUANTILES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, kw_only=True)
class Tails(Shared):
    """The degrees of freedom, and the prior of the scale matrices."""

    df: float
    prior: Any  #: What the Gaussian family with the same matrices would share.
    is_chosen: bool  #: Whether the message chooses `df`.

    @classmethod
    def of(cls, prior: Shared, fixed: float | None, df: float | None) -> Tails:
        """With the `df` so far, if any. Unless `fixed`, the message states them."""
        cost = prior.cost + (fixed is None) * log(len(CHOICES))
        df = df or fixed or _FIRST_CHOICE
        return cls(cost, df=df, prior=prior, is_chosen=fixed is None)

    def loosened(self) -> Tails:
        prior = self.prior.loosened()
        return self if prior is self.prior else replace(self, prior=prior)

    def tightened(self) -> Tails:
        return replace(self, prior=self.prior.tightened())

    def alternatives(self) -> list[list[Tails]]:
        if not self.is_chosen:
            return []
        i = CHOICES.index(self.df)
        sides = CHOICES[i + 1 :], CHOICES[:i][::-1]
        return [[replace(self, df=df) for df in side] for side in sides]


@lru_cache(maxsize=64)
def _distance_quantiles(d: int, df: float) -> Array:
    """The squared distance of a row is d times an F(d, df) variable."""
    return d * fdtri(d, min(df, 1e6), _QUANTILES)


class StudentFamily(
    StudentDensity,
    Family[WeightedMoments, Students, Tails],
    MeasuredInCells,
    Pricing,
):
    """Student's t components. See `Family` for the methods.

    Given the weights u, the rows are Gaussian. So `normal` estimates and prices the
    locations and scale matrices. `df` is None for the message to choose.
    """

    has_latents = True

    def __init__(self, normal: GaussianFamily, df: float | None) -> None:
        super().__init__(normal.columns, normal.form, normal.dequantised)
        self.normal, self.df = normal, df
        self.row_footprint = normal.row_footprint
        self.reference_offset = normal.reference_offset

    def statistics(
        self, rows: Rows, resp: Array, components: Students | None = None
    ) -> WeightedMoments:
        if components is None:
            moments = self.normal.statistics(rows, resp)
            return WeightedMoments(moments.count, moments)
        found = self.e_step([rows], components).statistics(resp)
        assert isinstance(found, WeightedMoments)
        return found

    def estimate(self, statistics: WeightedMoments, shared: Tails) -> Students:
        found = self.normal.estimate(statistics.normalised(), shared.prior)
        return with_tails(found, shared.df)

    def n_parameters(self, n_components: int) -> int:
        return self.normal.n_parameters(n_components) + (self.df is None)

    def data_offset(self) -> float:
        return self.normal.data_offset()

    def kl(self, first: Students, second: Students) -> Array:
        """There is no closed form. This averages over the first's distance delta.

        It takes a row's distance from the second to be its mean given delta,
        ``delta tr(P_2 C_1) / d + (m_1 - m_2)' P_2 (m_1 - m_2)``, and the first's tails.
        """
        d, df = self.form.d, float(first.df[0])
        if df >= NORMAL_DF:
            return self.normal.kl(first, second)
        traces, squares = mean_distances(self.form, first, second)
        own = _distance_quantiles(d, df)
        other = traces[..., None] / d * own + squares[..., None]
        half_deviance = np.log1p((other - own) / (df + own)).mean(axis=-1)
        return ((df + d) * half_deviance + second.log_det - first.log_det[:, None]) / 2

    def m_step(
        self,
        statistics: WeightedMoments,
        previous: Tails | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Students, Tails]:
        found, prior = self.normal.m_step(
            statistics.normalised(), previous.prior if previous else None, choose=choose
        )
        tails = Tails.of(prior, self.df, previous.df if previous else None)
        return with_tails(found, tails.df), tails

    def lattice_cost(self, n_components: int) -> float:
        return self.normal.lattice_cost(n_components)

    @property
    def row_work(self) -> float:
        return self.normal.row_work

    def cells(self, rows: Rows) -> Cells | None:
        return self.normal.cells(rows)

    def embed(self, rows: Rows, component: Students, shared: Tails) -> Array:
        return self.normal.embed(rows, component, shared.prior)

    def price(self, components: Students, counts: Array) -> tuple[Students, Tails]:
        priced, prior = self.normal.price(components, counts)
        df = float(components.df[0])
        return with_tails(priced, df), Tails.of(prior, self.df, df)
