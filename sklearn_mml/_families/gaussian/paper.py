"""Gaussian components exactly as Kasarapu & Allison (2015) state them."""

from math import log, pi

import numpy as np

from ..._data.rows import Rows
from ..._data.training import Support
from ..._em import cuts
from ..._prepare.columns import Columns
from ..._prepare.numbers import Numeric
from ..._typing import Array
from ..._utils import LOG_2PI
from .family import GaussianFamily
from .structures import FullCovariance
from .values import Gaussians, Moments, Prior

#: The paper has no missing values.
COMPLETE = Support(nan_refusal="criterion='mml87' takes no missing values; use 'mml'.")
# The authors' replacement for an eigenvalue that is not positive.
_EIGENVALUE_FLOOR = 1e-6


def halting_count(d: int) -> float:
    """Half of a component's parameters. The paper's search leaves a smaller one be."""
    return d * (d + 3) / 4


class _PaperCovariance(FullCovariance):
    """The improper prior ``10**-d * det(C)**(-(d + 1) / 2)``. Nothing is shared."""

    def __init__(self, d: int) -> None:
        super().__init__(d, log_volume=d * log(10))

    def lattice_cost(self, n_components: int) -> float:
        p = self.n_parameters(n_components) + n_components - 1
        return (log(p * pi) - p * LOG_2PI) / 2

    def m_step(
        self, moments: Moments, previous: Prior | None, choose: bool
    ) -> tuple[Gaussians, Prior]:
        unit = Gaussians.given(np.zeros((1, self.d)), np.eye(self.d)[None])
        prior = Prior(excess=0.0, shape="diagonal", base=unit)
        return self.estimate(moments, prior), prior

    def estimate(self, moments: Moments, prior: Prior) -> Gaussians:
        """``C = W / (n - 1)``, at a cost of ``-log h + log|Fisher| / 2``."""
        d, count = self.d, moments.count
        freedom = np.where(count > 1, count - 1, count)
        covariance = moments.scatter / freedom[:, None, None]
        # Singularity is judged on the correlations, where rounding is uniform.
        spread = np.sqrt(np.maximum(self.form.diagonal(covariance), 1e-280))
        least = np.linalg.eigvalsh(covariance / self.form.outer(spread))[:, 0]
        tied = (spread <= 1e-14 * np.abs(moments.mean)).any(axis=1)
        for j in np.flatnonzero((least < 1e-12 * d) | tied):
            values, axes = np.linalg.eigh(covariance[j])
            zero = max(1e-12 * d * values[-1], 1e-28 * np.sum(moments.mean[j] ** 2))
            values[values <= zero] = max(_EIGENVALUE_FLOOR, zero)
            covariance[j] = (axes * values) @ axes.T
        factors = self.form.factor(covariance)
        fisher = d * (d + 3) / 2 * np.log(count) - d * log(2) - factors[-1]
        cost = self.log_volume + fisher / 2
        return Gaussians(cost, moments.mean, covariance, *factors)


class PaperGaussianFamily(GaussianFamily):
    """The family of ``criterion="mml87"``, which works in the user's units."""

    support = COMPLETE

    def __init__(self, stats: Numeric) -> None:
        d = len(stats.centre)
        columns = Columns.plain(stats.centre, np.ones(d), stats.step)
        super().__init__(
            stats.measures, columns, _PaperCovariance(d), dequantised=False
        )
        self.chart = None
        # With fewer rows a covariance is singular, and its cost has no floor.
        self.min_count = min(d + 1, halting_count(d))
        deviations = stats.deviation[stats.deviation > 0]
        self.reference_length -= np.log(deviations).sum()

    def cuts(
        self, rows: Rows, component: Gaussians, shared: Prior, *, even: bool
    ) -> Array:
        """The paper's one cut: through the mean, across the widest axis."""
        if not even:
            return np.empty((0, len(rows)), dtype=bool)
        return cuts.principal_scores(rows.points, rows.weights)[None] > 0
