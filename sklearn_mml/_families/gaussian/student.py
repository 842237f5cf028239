"""Student's t distributions: their density, E-step and estimates.

A row x is normal with the covariance ``C / u``, where u is gamma distributed. Given x,
at the squared distance delta over d known entries, ``E u = (df + d) / (df + delta)``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import log
from typing import Any

import numpy as np
from scipy.special import fdtri

from ..._data.rows import Rows
from ..._em.family import EStep, Family, Shared, Statistics, by_row, part_counts
from ..._utils import Array, Self
from .density import GaussianDensity
from .elliptical import NORMAL_DF, student_log_prob
from .family import GaussianFamily, mean_distances
from .values import Gaussians, Marginals, Moments


@dataclass(frozen=True)
class Students(Gaussians):
    """Components, whose `covariance` is the scale matrix C."""

    df: Array  #: (n_components,) degrees of freedom, all finite.


def with_tails(components: Gaussians, df: float) -> Students:
    """Give `df` degrees of freedom, which may be infinite, to Gaussian components."""
    each = np.full(len(components), min(df, NORMAL_DF))
    return Students(**{**vars(components), "df": each})


@dataclass(frozen=True)
class WeightedMoments(Statistics):
    """The sums of the responsibilities r, and the moments under the weights r u."""

    moments: Moments

    def normalised(self) -> Moments:
        """Gaussian moments, with the latent weights u scaled to a mean of one.

        At the maximum of the likelihood their mean is one. Enforcing that speeds EM up
        (Kent, Tyler & Vardi, 1994).
        """
        moments = self.moments
        scatter = (moments.scatter.T * (self.count / moments.count)).T
        return Moments(self.count, moments.mean, scatter)


def student_step(
    parts: Sequence[Rows],
    marginals: Marginals,
    df: Array,
    summarise: Callable[[Array, Array], Statistics],
) -> EStep:
    """An E-step whose distances serve both the densities and the weights u.

    The (k, 1) `df` are the same for all parts. `summarise` gives the statistics, from
    the (k, n) responsibilities and the values of ``E u = (df + p) / (df + distance)``.
    """
    distance, _, n_observed = marginals
    return EStep(
        lambda w: student_log_prob(marginals, df) + by_row(w, parts),
        lambda resp: summarise(resp, (df + n_observed) / (df + distance)),
    )


class StudentDensity(GaussianDensity[Students]):
    """Evaluates Student's t at rows or, if `dequantised`, over measurement cells."""

    def e_step(self, parts: Sequence[Rows], components: Students) -> EStep:
        kernel = self.kernel(parts, components)
        df = components.df[: len(components) // len(parts), None]

        def summarise(resp: Array, latent: Array | None = None) -> WeightedMoments:
            moments = kernel.statistics(resp, latent)
            return WeightedMoments(part_counts(resp, parts), moments)

        if df.min() >= NORMAL_DF:  # Every u is one.
            return EStep(kernel.log_joint, summarise)
        return student_step(parts, kernel.marginals(), df, summarise)


#: The degrees of freedom that the message chooses among.
CHOICES = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0, 40.0, np.inf)
# The search starts with these degrees of freedom. Heavy tails keep far rows from taking
# components of their own.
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
    def of(cls, prior: Shared, fixed: float | None, df: float | None) -> Self:
        """Tails with the `fixed` degrees of freedom, or else with `df` and its cost."""
        cost = prior.cost + (fixed is None) * log(len(CHOICES))
        df = df or fixed or _FIRST_CHOICE
        return cls(cost, df=df, prior=prior, is_chosen=fixed is None)

    def loosened(self) -> Self:
        prior = self.prior.loosened()
        return self if prior is self.prior else replace(self, prior=prior)

    def tightened(self) -> Self:
        return replace(self, prior=self.prior.tightened())

    def alternatives(self) -> list[list[Self]]:
        if not self.is_chosen:
            return []
        i = CHOICES.index(self.df)
        sides = CHOICES[i + 1 :], CHOICES[:i][::-1]
        return [[replace(self, df=df) for df in side] for side in sides]


@lru_cache(maxsize=64)
def _distance_quantiles(d: int, df: float) -> Array:
    """Quantiles of a row's squared distance, which is d times an F(d, df) variable."""
    return d * fdtri(d, min(df, 1e6), _QUANTILES)


class StudentFamily(StudentDensity, Family[WeightedMoments, Students, Tails]):
    """Student's t components. See `Family` for the methods.

    Given the weights u, the rows are Gaussian. So `normal` estimates and prices the
    locations and scale matrices. `df` is None for the message to choose.
    """

    has_latents = True

    def __init__(self, normal: GaussianFamily, df: float | None) -> None:
        super().__init__(normal.columns, normal.form, normal.dequantised)
        self.normal, self.df = normal, df
        self.row_footprint = normal.row_footprint
        self.reference_length = normal.reference_length

    def statistics(
        self, rows: Rows, resp: Array, components: Students | None = None
    ) -> WeightedMoments:
        if components is None:
            moments = self.normal.statistics(rows, resp)
            return WeightedMoments(moments.count, moments)
        return self.e_step([rows], components).statistics(resp)

    def estimate(self, statistics: WeightedMoments, shared: Tails) -> Students:
        found = self.normal.estimate(statistics.normalised(), shared.prior)
        return with_tails(found, shared.df)

    def n_parameters(self, n_components: int) -> int:
        return self.normal.n_parameters(n_components) + (self.df is None)

    def kl(self, first: Students, second: Students) -> Array:
        """Approximate divergences, as Student's t has no closed form for them.

        They are averaged over quantiles of a row's squared distance delta from the
        first component. Its distance from the second is taken to be its conditional
        mean, ``delta tr(P_2 C_1) / d + (m_1 - m_2)' P_2 (m_1 - m_2)``.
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
        moments, last = statistics.normalised(), previous.prior if previous else None
        found, prior = self.normal.structure.m_step(moments, last, choose)
        tails = Tails.of(prior, self.df, previous.df if previous else None)
        return with_tails(found, tails.df), tails

    def lattice_cost(self, n_components: int) -> float:
        return self.normal.lattice_cost(n_components)

    @property
    def row_work(self) -> float:
        return self.normal.row_work

    def embed(self, rows: Rows, component: Students, shared: Tails) -> Array:
        return self.normal.embed(rows, component, shared.prior)

    def price(self, components: Students, counts: Array) -> tuple[Students, Tails]:
        priced, prior = self.normal.price(components, counts)
        df = float(components.df[0])
        return with_tails(priced, df), Tails.of(prior, self.df, df)
