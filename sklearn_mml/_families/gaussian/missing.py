"""The exact Gaussian E-step on rows with missing entries."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._data.rows import Gaps, Rows
from ..._typing import Array
from .forms import Diagonal, Full
from .kernels import EMPTY, LOG_2PI, centred_moments, finish_moments, log_peaks
from .values import Gaussians, Moments

# Rounding noise below this share of the variance is not traced through the gaps.
_FAINT_NOISE = 1e-9


def _moments(
    form: Full | Diagonal, completed: Array, memberships: Array
) -> tuple[Array, Array, Array]:
    each = [centred_moments(form, x, r) for x, r in zip(completed, memberships)]
    mean, scatter = (np.array(column) for column in zip(*each))
    return np.maximum(memberships.sum(axis=1), EMPTY), mean, scatter


@dataclass
class IndependentGaps:
    """With a diagonal covariance, a missing entry simply drops out."""

    form: Diagonal
    noise: Array
    rows: Rows
    components: Gaussians

    @cached_property
    def _missing(self) -> Array:
        return np.isnan(self.rows.points)

    def completed(self) -> Array:
        """(k, n, d) rows with each component's conditional means filled in."""
        return np.where(self._missing, self.components.mean[:, None], self.rows.points)

    def distances(self) -> Array:
        """The squared distance of each row's observed entries from each component."""
        mean, precision = self.components.mean, self.components.precision
        return ((self.completed() - mean[:, None]) ** 2 @ precision[:, :, None])[..., 0]

    def log_joint(self, log_weights: Array) -> Array:
        precision = self.components.precision
        per_entry = LOG_2PI - np.log(precision) + self.noise * precision
        observed = per_entry @ ~self._missing.T
        return log_weights[:, None] - 0.5 * (observed + self.distances())

    def statistics(self, memberships: Array) -> Moments:
        count, mean, scatter = _moments(self.form, self.completed(), memberships)
        unseen = memberships @ self._missing
        scatter += unseen * (self.components.covariance - self.noise)
        return finish_moments(self.form, self.noise, count, mean, scatter)


class _Conditional(NamedTuple):
    """The distribution of the missing entries, by component and pattern."""

    gaps: Gaps
    covariance: Array  #: (k, n_patterns, m, m)
    log_det: Array  #: (k, n_patterns)
    #: (k, n_patterns, m, d) the missing rows of the precision, if noise matters.
    precision_rows: Array | None


@dataclass
class CorrelatedGaps:
    """Conditions on the observed entries through the precision matrix ``P``.

    The missing block ``M`` of a row has the covariance ``S = inv(P[M, M])``. So only
    matrices as large as the gaps are inverted, and the distance of the completed
    row is that of its observed entries under their marginal.
    """

    form: Full
    noise: Array
    rows: Rows
    components: Gaussians

    @cached_property
    def _conditionals(self) -> list[_Conditional]:
        precision = self.components.precision
        noisy = (self.form.diagonal(precision) * self.noise).max() > _FAINT_NOISE
        out = []
        for gaps in self.rows.gaps:
            block = precision[:, gaps.columns[:, :, None], gaps.columns[:, None, :]]
            covariance, log_det = _invert(block)
            rows = precision[:, gaps.columns] if noisy else None
            out.append(_Conditional(gaps, covariance, -log_det, rows))
        return out

    @cached_property
    def _deviations(self) -> Array:
        points = self.rows.points
        deviations = np.where(
            np.isnan(points), 0, points - self.components.mean[:, None]
        )
        pull = deviations @ self.components.precision
        for gaps, covariance, _, _ in self._conditionals:
            at = (slice(None), gaps.rows[:, None], gaps.columns[gaps.pattern])
            shift = np.einsum("knij,knj->kni", covariance[:, gaps.pattern], pull[at])
            deviations[at] = -shift
        return deviations

    def completed(self) -> Array:
        """(k, n, d) rows with each component's conditional means filled in."""
        return self._deviations + self.components.mean[:, None]

    def distances(self) -> Array:
        """The squared distance of each row's observed entries from each component."""
        white = self._deviations @ self.components.whitener.transpose(0, 2, 1)
        return np.einsum("kni,kni->kn", white, white)

    def log_joint(self, log_weights: Array) -> Array:
        out = -0.5 * self.distances()
        out += (log_weights + log_peaks(self.form, self.noise, self.components))[
            :, None
        ]
        for gaps, covariance, log_det, rows in self._conditionals:
            refund = gaps.columns.shape[1] * LOG_2PI + log_det
            if rows is not None:  # The marginal's precision is P - P[:, M] S P[M, :].
                refund += np.einsum(
                    "kpmi,kpmi->kp", covariance @ rows, rows * self.noise
                )
            out[:, gaps.rows] += 0.5 * refund[:, gaps.pattern]
        return out

    def statistics(self, memberships: Array) -> Moments:
        count, mean, scatter = _moments(self.form, self.completed(), memberships)
        k, d = mean.shape
        for gaps, covariance, _, rows in self._conditionals:
            n_patterns = len(gaps.columns)
            slot = gaps.pattern + n_patterns * np.arange(k)[:, None]
            mass = np.bincount(slot.ravel(), memberships[:, gaps.rows].ravel())
            mass = mass.reshape(k, n_patterns, 1, 1)
            if rows is not None:
                # Noise in the observed entries reaches the filled ones by regression.
                regression = covariance @ rows
                carried = regression * self.noise
                covariance = covariance + carried @ regression.swapaxes(2, 3)
                selector = gaps.columns.reshape(-1) == np.arange(d)[:, None]
                cross = selector @ (mass * carried).reshape(k, -1, d)
                scatter -= cross + cross.swapaxes(1, 2)
            entry = gaps.columns[:, :, None] * d + gaps.columns[:, None, :]
            entry = entry + d * d * np.arange(k).reshape(k, 1, 1, 1)
            unseen = np.bincount(entry.ravel(), (mass * covariance).ravel(), k * d * d)
            scatter += unseen.reshape(k, d, d)
        return finish_moments(self.form, self.noise, count, mean, scatter)


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of many positive definite matrices.

    They are mostly tiny, and then sweeping all of them at once is several times as
    fast as a call to LAPACK for each.
    """
    size = matrices.shape[-1]
    if size > 8:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
    work = np.moveaxis(matrices, (2, 3), (0, 1)).copy()
    log_det = np.zeros(matrices.shape[:2])
    for i in range(size):
        pivot, column = work[i, i].copy(), work[i].copy()
        log_det += np.log(pivot)
        ratio = column / pivot
        work -= column[:, None] * ratio
        work[i] = work[:, i] = ratio
        work[i, i] = -1 / pivot
    return np.ascontiguousarray(-np.moveaxis(work, (0, 1), (2, 3))), log_det
