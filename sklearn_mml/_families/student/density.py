"""Student's t distributions with known parameters, and their E-step.

A row x is normal with the covariance ``C / u``, where u is gamma distributed. Given x,
at the squared distance delta over d known entries, ``E u = (df + d) / (df + delta)``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array, Rng
from ..e_step import EStep, by_row, part_counts
from ..gaussian.density import GaussianDensity
from ..gaussian.elliptical import NORMAL_DF, student_log_prob
from ..gaussian.kernels import Kernel
from ..gaussian.values import Gaussians, Marginals, Moments
from ..values import EMPTY, Statistics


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
        """Gaussian moments, with the u scaled to a mean of one.

        That is their mean at the likelihood's maximum. Dividing by it speeds EM up
        (Kent, Tyler & Vardi, 1994).
        """
        moments = self.moments
        scatter = (moments.scatter.T * (self.count / moments.count)).T
        return Moments(self.count, moments.mean, scatter)


@dataclass
class StudentEStep:
    """An `EStep`, whose distances serve both the densities and the weights u."""

    parts: Sequence[Rows]
    marginals: Marginals
    df: Array  #: (k, 1) the same for all parts.
    #: Gives the statistics, from the (k, n) responsibilities and values of ``E u``.
    summarise: Callable[[Array, Array], Statistics]

    def log_joint(self, log_weights: Array) -> Array:
        out = student_log_prob(self.marginals, self.df)
        out += by_row(log_weights, self.parts)
        return out

    def statistics(self, resp: Array) -> Statistics:
        distance, _, n_observed = self.marginals
        latent = self.df + distance
        return self.summarise(resp, np.divide(self.df + n_observed, latent, out=latent))


@dataclass
class _NormalEStep:
    """With infinite degrees of freedom, every u is one."""

    kernel: Kernel

    def log_joint(self, log_weights: Array) -> Array:
        return self.kernel.log_joint(log_weights)

    def statistics(self, resp: Array) -> WeightedMoments:
        moments = self.kernel.statistics(resp)
        return WeightedMoments(moments.count, moments)


def student_draws(normal: Array, df: float, rng: Rng) -> Array:
    """(n, d) draws ``z / sqrt(u)``, for `normal` z and a gamma u of mean one."""
    u = rng.gamma(df / 2, 1 / (df / 2), (len(normal), 1))
    return normal / np.sqrt(np.maximum(u, EMPTY))


class StudentDensity(GaussianDensity[Students]):
    """Evaluates Student's t at rows or, if `dequantised`, over measurement cells."""

    def e_step(self, parts: Sequence[Rows], components: Students) -> EStep:
        kernel = self.kernel(parts, components)
        df = components.df[: len(components) // len(parts), None]
        if df.min() >= NORMAL_DF:
            return _NormalEStep(kernel)

        def summarise(resp: Array, latent: Array) -> WeightedMoments:
            moments = kernel.statistics(resp, latent)
            return WeightedMoments(part_counts(resp, parts), moments)

        return StudentEStep(parts, kernel.marginals(), df, summarise)

    def _deviations(self, component: Students, n: int, rng: Rng) -> Array:
        return student_draws(self._normal(component, n, rng), component.df[0], rng)
