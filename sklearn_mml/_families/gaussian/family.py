"""The Gaussian family: columns, a covariance structure and an E-step, put together.

`PaperGaussianFamily`, at the end, is the family exactly as Kasarapu & Allison (2015)
state it.
"""

from math import log, pi
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..._data.rows import Rows
from ..._data.training import Support
from ..._em import cuts
from ..._em.family import PAPER_DIGITS, Family
from ..._prepare.columns import Columns
from ..._prepare.measures import Measures
from ..._prepare.numbers import Numeric
from ..._utils import LOG_2PI, ROUNDING, Array, Matrix
from .density import GaussianDensity
from .kernels import CACHE_ENTRIES, expand
from .structures import CORRELATED, STRUCTURES, FullCovariance, Structure
from .values import Diagonal, Form, Gaussians, Moments, Prior

# An E-step on rows with gaps takes about this many times as long.
_GAP_WORK = 20.0


def mean_distances(
    form: Form, first: Gaussians, second: Gaussians
) -> tuple[Array, Array]:
    """``tr(P_j C_i)`` and ``(m_i - m_j)' P_j (m_i - m_j)``, for i in `first`."""
    flat = first.covariance.reshape(len(first), -1)
    traces = flat @ second.precision.reshape(len(second), -1).T
    squares, size = [], max(CACHE_ENTRIES // first.mean.size, 1)
    for start in range(0, len(second), size):
        some = slice(start, start + size)
        shifts = first.mean - second.mean[some, None]
        white = form.whiten(shifts, second.whitener[some])
        squares.append(np.einsum("jid,jid->ij", white, white))
    return traces, np.concatenate(squares, axis=1)


class GaussianFamily(GaussianDensity[Gaussians], Family[Moments, Gaussians, Prior]):
    """Gaussian components under the default criterion. See `Family` for the methods."""

    dequantised = True

    def __init__(self, measures: Measures, columns: Columns, structure: Structure):
        super().__init__(columns, structure.form, self.dequantised)
        self.structure, d = structure, structure.d
        self.has_latents, self.reference_length = measures.incomplete, d * PAPER_DIGITS
        # Each pair needs a completed row and a block of a matrix.
        if measures.incomplete:
            self.row_footprint = 1 + (d + self.form.n_entries // 32) // 4
        elif d <= 2:
            self.chart = self._chart
        # Each coefficient of a derived column costs
        # ``log(1 + n / residual variance) / 2``.
        residuals = columns.residuals[len(columns.constant) :]
        known = measures.observed[columns.derived] / residuals
        terms = 1 + np.count_nonzero(columns.slopes, axis=1)
        self._relation_cost = float(terms @ np.log1p(known) / 2)

    @staticmethod
    def of(numeric: Numeric, name: str) -> "GaussianFamily":
        """The family for some columns, with the structure of this `name`."""
        is_round, is_full = name == "spherical", name in CORRELATED
        columns = numeric.columns(common_scale=is_round, correlated=is_full)
        structure = STRUCTURES[name](len(columns.active), numeric.log_volume(columns))
        return GaussianFamily(numeric.measures, columns, structure)

    def statistics(
        self, rows: Rows, resp: Array, components: Gaussians | None = None
    ) -> Moments:
        if not rows.incomplete:
            return self.moments(rows, resp)
        if components is not None:
            return self.kernel([rows], components).statistics(resp)
        # Without components, a gap takes its column's mean and variance: 0 and 1.
        points = np.nan_to_num(rows.points)
        filled = Rows(points, rows.weights, tie_variance=rows.tie_variance)
        found = self.moments(filled, resp)
        self.form.diagonal(found.scatter)[:] += resp @ np.isnan(rows.points)
        return found

    def estimate(self, statistics: Moments, shared: Prior) -> Gaussians:
        return self.structure.estimate(statistics, shared)

    def n_parameters(self, n_components: int) -> int:
        return self.structure.n_parameters(n_components)

    def kl(self, first: Gaussians, second: Gaussians) -> Array:
        traces, squares = mean_distances(self.form, first, second)
        log_dets = second.log_det - first.log_det[:, None]
        return (traces + squares + log_dets - self.form.d) / 2

    def m_step(
        self, statistics: Moments, previous: Prior | None = None, *, choose: bool = True
    ) -> tuple[Gaussians, Prior]:
        return self.structure.m_step(statistics, previous, choose)

    def lattice_cost(self, n_components: int) -> float:
        return self.structure.lattice_cost(n_components) + self._relation_cost

    @property
    def row_work(self) -> float:
        return (self.form.d + self.form.n_entries) * _GAP_WORK**self.has_latents

    def _chart(self, rows: Rows) -> tuple[Array, Array]:
        """The (n, d) places ``1 / 2 + arctan(x / 4) / pi``, and ``(1, x, x x')``."""
        return 0.5 + np.arctan(rows.points / 4) / np.pi, expand(self.form, rows)

    def bins(self, features: Array, weights: Array) -> Rows:
        return Rows(features[1 : 1 + self.form.d].T.copy(), weights, features)

    def embed(self, rows: Rows, component: Gaussians, shared: Prior) -> Array:
        """The completed rows, in units of the columns' spreads within components."""
        points = rows.points
        if rows.incomplete:
            points = self.gaps([rows], component).completed[0]
        # Scaling by a tied B would hide which way a component is long.
        if np.isinf(shared.excess):
            return points
        return points / np.sqrt(self.form.diagonal(shared.base.covariance))

    def loo_log_prob(
        self,
        rows: Rows,
        resp: Matrix,
        statistics: Moments,
        components: Gaussians,
        shared: Prior,
    ) -> Array:
        distance, log_det, n_observed = self.marginals(rows, components)
        # Each gap adds 1, the expected squared distance.
        n_missing = self.form.d - n_observed
        distance, count = distance + n_missing, statistics.count
        model, at = (self.structure, shared.excess), (resp.row, resp.col)
        out = log_predictive_ratio(*model, count[:, None], distance, 0.0)
        out[at] = log_predictive_ratio(*model, count[resp.row], distance[at], resp.data)
        return out - (log_det + n_observed * LOG_2PI - n_missing) / 2

    def expected(self, components: Gaussians, counts: Array) -> Moments:
        freedom = np.where(counts > 1, counts - 1, counts)
        scatter = self.form.times(freedom, components.covariance)
        return Moments(counts, components.mean, scatter)


# Rounding must not take a count to zero when a row is removed.
_LEAST_COUNT = 1e-3


def log_predictive_ratio(
    structure: Structure,
    excess: float,
    count: Array,
    distance: Array,
    own: Array | float,
) -> Array:
    """The leave-one-out log density of rows, less the Gaussian's log
    density at its peak.

    Removing a row's weight `own` from a component of `count` rows is a rank-one update,
    and the posterior predictive density is then Student's. `distance` is the squared
    Mahalanobis distance from the component that includes the row. `count`, `distance`
    and `own` broadcast to the shape of the result. A diagonal form takes all columns to
    be equally far.
    """
    d, rest = structure.d, np.maximum(count - own, _LEAST_COUNT)
    certainty, stretch = rest / (rest + 1), count / rest
    if np.isinf(excess):
        return d / 2 * np.log(certainty) - certainty * stretch**2 / 2 * distance
    nu = structure.nu(excess)
    divisor = structure.divisor(np.maximum(count - 1, 0), nu)
    posterior = np.maximum(rest, 1) + nu
    n_blocks = d if isinstance(structure.form, Diagonal) else 1
    slope, left = stretch / (divisor * n_blocks), np.ones(1)
    if np.any(own):
        left = np.maximum(1 - own * slope * distance, ROUNDING)
    spare = np.maximum(posterior - d / n_blocks, _LEAST_COUNT)
    gammas = gammaln(posterior / 2) - gammaln(spare / 2)
    peak = n_blocks * (gammas - np.log(left) / 2)
    peak += d / 2 * np.log(2 * certainty / divisor)
    tail = np.log(1 + certainty * stretch * slope / left * distance)
    return peak - n_blocks / 2 * posterior * tail


#: The paper has no missing values.
COMPLETE = Support(nan_refusal="criterion='mml87' takes no missing values; use 'mml'.")
# The authors' replacement for an eigenvalue that is not positive.
_EIGENVALUE_FLOOR = 1e-6


def halting_count(d: int) -> float:
    """Half the number of a component's parameters. The paper splits no smaller one."""
    return d * (d + 3) / 4


class _PaperCovariance(FullCovariance):
    """The improper prior ``10**-d * det(C)**(-(d + 1) / 2)``. Nothing is shared."""

    def __init__(self, d: int) -> None:
        super().__init__(d, log_volume=d * log(10))

    def lattice_cost(self, n_components: int) -> float:
        p = self.n_parameters(n_components) + n_components - 1
        return (log(p * pi) - p * LOG_2PI) / 2

    def m_step(self, moments: Moments, *_: Any) -> tuple[Gaussians, Prior]:
        unit = Gaussians.given(np.zeros((1, self.d)), np.eye(self.d)[None])
        prior = Prior(excess=0.0, base=unit)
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

    support, dequantised = COMPLETE, False

    def __init__(self, stats: Numeric) -> None:
        d = len(stats.centre)
        columns = Columns.plain(stats.centre, np.ones(d), stats.step)
        super().__init__(stats.measures, columns, _PaperCovariance(d))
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
