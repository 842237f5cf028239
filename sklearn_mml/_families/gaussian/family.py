"""The Gaussian family: columns, a covariance structure and an E-step, put together."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.source import ArraySource, Block
from ..._em.family import PAPER_DIGITS, Family, with_surplus
from ..._em.protocols import Pricing
from ..._prepare.columns import Columns
from ..._prepare.measures import Measures, measure
from ..._prepare.numbers import Numeric, standardise
from ..._typing import Array, Matrix
from ..._utils import LOG_2PI
from .density import GaussianDensity
from .kernels import expand
from .structures import CORRELATED, STRUCTURES, Structure
from .values import Diagonal, Form, Gaussians, Moments, Prior

# An E-step on rows with gaps takes about this many times as long.
_GAP_WORK = 20.0
# The differences of means that are whitened at once have at most this many entries.
_KL_ENTRIES = 1 << 18


def mean_distances(
    form: Form, first: Gaussians, second: Gaussians
) -> tuple[Array, Array]:
    """``tr(P_j C_i)`` and ``(m_i - m_j)' P_j (m_i - m_j)``, for i in `first`."""
    flat = first.covariance.reshape(len(first), -1)
    traces = flat @ second.precision.reshape(len(second), -1).T
    squares, size = [], max(_KL_ENTRIES // first.mean.size, 1)
    for start in range(0, len(second), size):
        some = slice(start, start + size)
        shifts = first.mean - second.mean[some, None]
        white = form.whiten(shifts, second.whitener[some])
        squares.append(np.einsum("jid,jid->ij", white, white))
    return traces, np.concatenate(squares, axis=1)


class GaussianFamily(
    GaussianDensity[Gaussians], Family[Moments, Gaussians, Prior], Pricing
):
    """Gaussian components under the default criterion. See `Family` for the methods."""

    def __init__(
        self,
        measures: Measures,
        columns: Columns,
        structure: Structure,
        dequantised: bool = True,
    ) -> None:
        super().__init__(columns, structure.form, dequantised)
        self.structure, d = structure, structure.d
        self.has_latents, self.reference_length = measures.incomplete, d * PAPER_DIGITS
        if measures.incomplete:  # A completed row, and a block of a matrix.
            self.row_footprint = d + self.form.n_entries // 32
        elif d <= 2:
            self.chart = self._chart
        # A derived column's coefficients are stated as finely as they are known.
        residuals = columns.residuals[len(columns.constant) :]
        known = measures.observed[columns.derived] / residuals
        terms = 1 + np.count_nonzero(columns.slopes, axis=1)
        self._relation_cost = float(terms @ np.log1p(known) / 2)

    @staticmethod
    def of(numeric: Numeric, name: str) -> GaussianFamily:
        """The family for some columns, with the structure of this `name`."""
        columns = numeric.columns(
            common_scale=name == "spherical", correlated=name in CORRELATED
        )
        structure = STRUCTURES[name](len(columns.active), numeric.log_volume(columns))
        return GaussianFamily(numeric.measures, columns, structure)

    def statistics(
        self, rows: Rows, resp: Array, components: Gaussians | None = None
    ) -> Moments:
        if not rows.incomplete:
            return self.moments(rows, resp)
        if components is not None:
            return self.kernel([rows], components).statistics(resp)
        # Knowing no better, a missing entry has its column's mean and variance.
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
        """Complete rows, in units of the spread within the groups found so far."""
        points = rows.points
        if rows.incomplete:
            points = self.gaps(rows, component).completed[0]
        if np.isinf(shared.excess):  # In units of a tied B, every component is round.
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
        n_missing = self.form.d - n_observed  # Each counts as a typical entry.
        distance, count = distance + n_missing, statistics.count
        model, at = (self.structure, shared.excess), (resp.row, resp.col)
        out = log_predictive_ratio(*model, count[:, None], distance, 0.0)
        out[at] = log_predictive_ratio(*model, count[resp.row], distance[at], resp.data)
        return out - (log_det + n_observed * LOG_2PI - n_missing) / 2

    def price(self, components: Gaussians, counts: Array) -> tuple[Gaussians, Prior]:
        freedom = np.where(counts > 1, counts - 1, counts)
        scatter = self.form.times(freedom, components.covariance)
        own, prior = self.m_step(Moments(counts, components.mean, scatter))
        return with_surplus(self, components, own, counts), prior


def blurred_gaussians(block: Block, blur: Array, full: bool) -> GaussianFamily:
    """The family for columns that all vary, and have errors of (d,) variances."""
    (n, d), source = block.X.shape, ArraySource(*block)
    sample = Sample(block.X, block.weights, np.ones(n))
    stats = standardise(source, sample, measure(source), np.zeros(d), np.arange(d))
    columns = Columns.plain(stats.centre, stats.deviation, np.sqrt(12 * blur))
    structure = STRUCTURES["full" if full else "diag"]
    return GaussianFamily(
        stats.measures, columns, structure(d, stats.log_volume(columns))
    )


# Rounding must not take a count or a determinant to zero when a row is removed.
_LEAST_COUNT = 1e-3
_LEAST_SHARE = 1e-6


def log_predictive_ratio(
    structure: Structure,
    excess: float,
    count: Array,
    distance: Array,
    own: Array | float,
) -> Array:
    """The log density of rows, less that at the peak of the plain Gaussian.

    Removing a row's weight `own` from a component of `count` rows is a rank-one update,
    and the posterior predictive density is then Student's. `distance` is the squared
    one from the component with the row. All three broadcast to the shape of the result.
    A diagonal form takes all columns to be equally far.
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
        left = np.maximum(1 - own * slope * distance, _LEAST_SHARE)
    spare = np.maximum(posterior - d / n_blocks, _LEAST_COUNT)
    gammas = gammaln(posterior / 2) - gammaln(spare / 2)
    peak = n_blocks * (gammas - np.log(left) / 2)
    peak += d / 2 * np.log(2 * certainty / divisor)
    tail = np.log(1 + certainty * stretch * slope / left * distance)
    return peak - n_blocks / 2 * posterior * tail
