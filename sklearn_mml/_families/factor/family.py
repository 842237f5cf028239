"""The family of Gaussian or Student factor analysers: their estimates and costs.

The scores of component j have the covariance ``B^(1/2) (s_j I + F_j F_j') B^(1/2)``. B
holds the factors that are pooled over all components or, if that is shorter, none.
"""

from dataclasses import replace
from math import log

import numpy as np

from ..._data.rows import Rows
from ..._data.source import Partition, Source
from ..._em.family import PAPER_DIGITS, Family, lattice_cost
from ..._utils import LOG_2PI, Array
from ..gaussian.family import mean_distances
from ..gaussian.structures import WIDTH
from ..gaussian.student import Tails
from ..gaussian.values import Gaussians
from .analysis import FactorAnalysis
from .density import FactorDensity
from .rank import Ranks, choose_ranks
from .values import Analysers, Common, FactorMoments

# The squared scale of a mean's prior, as a multiple of the rows' variance. Under a
# narrower prior, the shortest message would have a component for every few rows.
_BREADTH = 6.0
# When scatters are pooled, a component is down-weighted if its noise exceeds this
# multiple of the noise of all rows.
_NOISIEST = 10.0


def _falling(scatter: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of (..., r, r) matrices, the largest first."""
    values, axes = np.linalg.eigh(scatter)
    return values[..., ::-1], axes[..., ::-1].copy()  # BLAS takes no reversed view.


class FactorFamily(FactorDensity, Family[FactorMoments, Analysers, Tails]):
    """Factor analysers in a common subspace. See `Family` for the methods.

    If `df` is None, the message length chooses the degrees of freedom.
    """

    def __init__(self, analysis: FactorAnalysis, df: float | None = np.inf) -> None:
        super().__init__(analysis.subspace, dequantised=True)
        self.analysis, self.df, self.has_latents = analysis, df, df != np.inf
        self.reference_length = self.d * PAPER_DIGITS

    def for_groups(self, source: Source, labels: Partition) -> "FactorFamily":
        return FactorFamily(self.analysis.with_groups(source, labels), self.df)

    def statistics(
        self, rows: Rows, resp: Array, components: Analysers | None = None
    ) -> FactorMoments:
        if components is None or not self.has_latents:
            return self.moments(rows, resp)
        return self.e_step([rows], components).statistics(resp)

    def _sums(self, moments: FactorMoments) -> tuple[Array, Array, Array, Array]:
        """The arguments of `choose_ranks`: scatter, residual sum, rows and entries.

        Student's weights are scaled to a mean of one. The residual sum is inflated to
        that expected of new rows. A row of which only a share is known counts as that
        share.
        """
        count, factor = moments.count, moments.count / moments.scores.count
        rest = factor * moments.residuals * self.subspace.inflation
        if np.any(rest < 0) or np.any(factor < 0):  # EM has extrapolated too far.
            raise np.linalg.LinAlgError
        n_entries = count * self.d - moments.n_gaps - np.minimum(count, 1) * self.r
        known = 1 - (self.r < self.d) * moments.n_gaps / (count * self.d)
        scatter = (known * factor)[:, None, None] * moments.scores.scatter
        return scatter, rest, known * np.maximum(count - 1, 0), np.maximum(n_entries, 0)

    def _pooled(self, moments: FactorMoments) -> Common:
        scatter, rest, m, n_entries = self._sums(moments)
        shares = 1 / np.maximum(rest / (_NOISIEST * (n_entries + 1)), 1)[None]
        values, axes = _falling(np.tensordot(shares, scatter, 1))
        m, n_entries = m.sum(keepdims=True), n_entries.sum(keepdims=True)
        found = choose_ranks(values, shares @ rest, m, n_entries, self.r)
        noise = float(found.noise[0])
        ratios = found.variances(values, m)[0] / noise
        return Common(found.cost[0], axes=axes[0], ratios=ratios, noise=noise)

    def _own(self, moments: FactorMoments, common: Common) -> tuple[Ranks, Array]:
        """Each component's own factors and noise, and its (r, r) covariance."""
        scatter, rest, m, n_entries = self._sums(moments)
        roots = np.sqrt(common.ratios) ** common.is_used
        whitener = common.axes / roots
        values, axes = _falling(whitener.T @ scatter @ whitener)
        found = choose_ranks(values, rest, m, n_entries, self.r, common.noise)
        excess = found.variances(values, m) - found.noise[:, None]
        root = common.axes * roots
        covariance = found.noise[:, None, None] * (root @ root.T)
        for matrix, own, variances, q in zip(covariance, axes, excess, found.rank):
            factors = root @ own[:, :q]
            matrix += factors * variances[:q] @ factors.T
        # The log of the noise has a Laplace prior about the pooled one.
        precision = np.log1p(found.freedom / 2) / 2 + log(2 * WIDTH) - LOG_2PI / 2
        extra = np.abs(np.log(found.noise / common.noise)) / WIDTH
        extra += np.maximum(precision, 0)
        return found._replace(
            rank=np.minimum(found.rank + np.count_nonzero(roots > 1), self.r),
            cost=found.cost + extra,
            length=found.length + extra + m * np.log(roots).sum(),
        ), covariance

    def _tied(self, k: int, common: Common) -> tuple[Ranks, Array]:
        zeros, rank = np.zeros(k), np.full(k, np.count_nonzero(common.ratios > 1))
        covariance = common.noise * common.axes * common.ratios @ common.axes.T
        found = Ranks(rank, zeros + common.noise, zeros, zeros, zeros)
        return found, np.tile(covariance, (k, 1, 1))

    def _components(
        self, moments: FactorMoments, found: Ranks, covariance: Array, df: float
    ) -> Analysers:
        """Build the components, and add the cost of their means.

        A mean has a Cauchy prior, so that even a very distant row can afford a
        component.
        """
        mean, r = moments.scores.mean, self.r
        variances = _BREADTH * self.subspace.variances
        scores = Gaussians.given(mean, covariance)
        made = Analysers.of(scores, found.noise, found.rank, df, self.d)
        precision = r * (1 + np.log(moments.count)) - scores.log_det
        precision = np.maximum(precision + np.log(variances).sum(), 0)
        distance = (r + 1) * np.log1p(mean**2 @ (1 / variances) / (r + 1))
        return replace(made, cost=found.cost + (distance + precision) / 2)

    def _spreads(self, moments: FactorMoments, common: Common) -> tuple[Ranks, Array]:
        tied = common.is_tied
        return self._tied(len(moments), common) if tied else self._own(moments, common)

    def estimate(self, statistics: FactorMoments, shared: Tails) -> Analysers:
        spreads = self._spreads(statistics, shared.prior)
        return self._components(statistics, *spreads, shared.df)

    def m_step(
        self,
        statistics: FactorMoments,
        previous: Tails | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Analysers, Tails]:
        pooled = self._pooled(statistics)
        options = [replace(pooled, cost=0.0, is_used=False), pooled]
        if previous and not choose:
            last = previous.prior
            options = [replace(options[last.is_used], is_tied=last.is_tied)]
        elif len(statistics) == 1:  # Pooled factors would hide the gain of any split.
            options = options[:1]
        each = [(common, *self._spreads(statistics, common)) for common in options]
        lengths = [common.cost + found.length.sum() for common, found, _ in each]
        common, found, covariance = each[np.argmin(lengths)]
        tails = Tails.of(common, self.df, previous.df if previous else None)
        return self._components(statistics, found, covariance, tails.df), tails

    def n_parameters(self, n_components: int) -> int:
        """Count a mean, a noise and one factor each.

        Only the search's effort uses this.
        """
        return n_components * (2 * self.r + 1)

    @property
    def row_work(self) -> float:
        return self.r * (self.r + 3) / 2

    def lattice_cost(self, n_components: int) -> float:
        """The cost of rounding weights and means, of the subspace, and
        of choosing to pool.
        """
        n_rounded = n_components * (self.r + 1) - 1
        return lattice_cost(n_rounded, n_components) + self.analysis.cost + log(2)

    def kl(self, first: Analysers, second: Analysers) -> Array:
        """The KL divergence of Gaussians, adjusted for Student's tails.

        Heavy tails make a difference in overall scale matter less: it counts as in
        ``df d / (df + d)`` columns in place of d.
        """
        traces, squares = mean_distances(self.scores.form, first.scores, second.scores)
        ratio = first.noise[:, None] / second.noise
        log_dets = second.log_det - first.log_det[:, None] + squares - self.r
        normal = log_dets + traces + (self.d - self.r) * (ratio - 1)
        shapes = log_dets + traces / ratio + self.d * np.log(ratio)
        share = first.df[0] / (first.df[0] + self.d)
        return (share * normal + (1 - share) * shapes) / 2

    def embed(self, rows: Rows, component: Analysers, shared: Tails) -> Array:
        """The scores, and any distance from the subspace."""
        return rows.points[:, : min(self.r + 1, self.d)]
