"""Gaussian and Student mixtures whose covariances are low-rank plus diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..._utils import Array, Self
from ..gaussian.conditional import stretch
from ..gaussian.elliptical import student_log_prob
from ..gaussian.values import Gaussians
from .density import FactorDensity
from .values import Analysers, Subspace


@dataclass(frozen=True)
class FactorPart:
    """The components, in the coordinates of their `subspace`. See `Analysers`."""

    subspace: Subspace
    centres: Array  #: (n_components, r)
    scales: Array  #: (n_components, r, r)
    noise: Array  #: (n_components,)
    ranks: Array  #: (n_components,)
    df: float

    covariance_type = "factor"

    @classmethod
    def from_fit(cls, family: Any, components: Analysers, df: float) -> Self:
        scores = components.scores.mean, components.scores.covariance
        return cls(family.subspace, *scores, components.noise, components.rank, df)

    def __getitem__(self, keep: Array) -> Self:
        names = "centres", "scales", "noise", "ranks"
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def density(self, *, dequantised: bool) -> FactorDensity:
        return FactorDensity(self.subspace, dequantised)

    def components(self) -> Analysers:
        scores = Gaussians.given(self.centres, self.scales)
        d = len(self.subspace.basis)
        return Analysers.of(scores, self.noise, self.ranks, self.df, d)

    @property
    def n_parameters(self) -> int:
        """The subspace, and in it each component's mean, noise and factors."""
        (d, r), q = self.subspace.basis.shape, self.ranks
        own = r + 1 + q * r - q * (q - 1) // 2
        return int((d - r) * (r + 1) + d - 1 + own.sum())

    @property
    def noise_variances(self) -> Array:
        """(n_components, d), in the user's units."""
        return np.outer(self.noise, self.subspace.scale**2)

    @property
    def loadings(self) -> Array:
        """(n_components, d, q) in the user's units, with zeros beyond each rank."""
        white = self.subspace.basis @ self.components().factors(self.ranks.max())
        signs = np.where(np.sum(white**3, axis=1, keepdims=True) < 0, -1, 1)
        return white * signs * self.subspace.scale[:, None]

    def with_noise(self, noise: Array, chosen: Array) -> Self:
        """Give the `chosen` components this noise, and keep their
        factors as they are.
        """
        new = np.where(chosen, noise, self.noise)
        more = (new - self.noise)[:, None, None] * np.eye(self.scales.shape[1])
        return replace(self, noise=new, scales=self.scales + more)

    def projected(self, axes: Array) -> Array:
        """The (n_components, w, w) covariances of the (w, d) linear
        combinations `axes`.
        """
        axes = axes * self.subspace.scale
        inner = axes @ self.subspace.basis
        noise = self.noise[:, None, None] * (axes @ axes.T)
        return inner @ self.components().signal @ inner.T + noise

    @property
    def means(self) -> Array:
        return self.subspace.decode(self.centres)

    @property
    def spreads(self) -> Array:
        """The (n_components, d) scales of each column alone."""
        basis = self.subspace.basis
        signal = [np.sum(basis @ each * basis, 1) for each in self.components().signal]
        return np.sqrt(np.abs(signal) + self.noise[:, None]) * self.subspace.scale

    @cached_property
    def covariances(self) -> Array:
        """The (n_components, d, d) matrices, which are made only if they are read."""
        loadings = self.loadings
        covariances = loadings @ loadings.swapaxes(1, 2)
        np.einsum("kii->ki", covariances)[:] += self.noise_variances
        return covariances

    stack = property(attrgetter("covariances"))

    def condition(self, row: Array, kept: Array) -> tuple[Array, Self | None]:
        """Return the log densities of a `row`'s known entries, and the
        part for `kept`.
        """
        density, components = self.density(dequantised=False), self.components()
        subspace, change = self.subspace.of_columns(kept)
        given, mean, signal = density.given(row[None], components, change.T)
        log_prob = student_log_prob(given, df := density.degrees(components))[:, 0]
        if not len(kept):
            return log_prob, None
        signal, factor = signal[:, 0], stretch(given, df)[:, 0]
        scales = (signal + signal.swapaxes(1, 2)) / 2
        scales += self.noise[:, None, None] * np.eye(len(change))
        own = mean[:, 0] @ change.T, factor[:, None, None] * scales, factor * self.noise
        ranks, n_given = np.minimum(self.ranks, len(change)), int(given.n_observed[0])
        return log_prob, type(self)(subspace, *own, ranks, self.df + n_given)
