"""The exact Gaussian E-step on rows with missing entries.

Each class is a `Kernel` for one part, and also gives its (k, n, d) `completed` rows.

The rows of one pattern are complete rows under each component's marginal, so their
densities and moments are matrix products. Those moments are then completed by
regression, once for each pattern and component.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._data.rows import Gaps, Rows
from ..._em.family import by_row, part_counts
from ..._utils import ROUNDING, ROUNDING_ERROR, Array
from .kernels import (
    MAX_CANCELLATION,
    Expanded,
    Kernel,
    expand,
    finish_moments,
    stacked_moments,
    weighted,
)
from .values import Diagonal, Full, Gaussians, Marginals, Moments

# Matrices up to this size are inverted by sweeping all of them at once.
_MAX_SWEPT = 12


class IndependentGaps(Kernel):
    """With a diagonal covariance, a missing entry simply drops out."""

    def __init__(
        self, form: Diagonal, noise: Array, rows: Rows, components: Gaussians
    ) -> None:
        self.form, self.noise, self.components = form, noise, components
        self._missing = np.isnan(rows.points)
        self.completed = np.where(self._missing, components.mean[:, None], rows.points)

    def marginals(self) -> Marginals:
        mean, precision = self.components.mean, self.components.precision
        observed = (~self._missing.T).astype(float)
        squares = (self.completed - mean[:, None]) ** 2
        distance = (squares @ precision[..., None])[..., 0]
        distance += (self.noise * precision) @ observed
        return Marginals(distance, -np.log(precision) @ observed, observed.sum(axis=0))

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        weights = weighted(resp, latent)
        count, mean, scatter = stacked_moments(self.form, zip(self.completed, weights))
        scatter += resp @ self._missing * self.components.covariance
        scatter -= weights @ self._missing * self.noise
        return finish_moments(self.form, self.noise, count, mean, scatter)


def _blocks(matrices: Array, columns: Array) -> Array:
    """From (k, d, d) matrices, the (k, n_patterns, m, m) blocks of some columns."""
    entries = columns[:, :, None] * matrices.shape[-1] + columns[:, None, :]
    return matrices.reshape(len(matrices), -1).take(entries, axis=1)


def _add_blocks(blocks: Array, columns: Array, d: int) -> Array:
    """The (k, d, d) sums of such blocks, each in the place of its columns."""
    entries = (columns[:, :, None] * d + columns[:, None, :]).ravel()
    sums = [np.bincount(entries, each.ravel(), d * d) for each in blocks]
    return np.array(sums).reshape(-1, d, d)


def _by_pattern(resp: Array, gaps: Gaps) -> Array:
    """Sum (k, n) weights over the rows of each pattern, to (k, n_patterns, 1, 1)."""
    sums = [np.bincount(gaps.pattern, each) for each in resp[:, gaps.rows]]
    return np.array(sums)[..., None, None]


class CorrelatedGaps(Kernel):
    """Conditions on the observed block O of each row, whose missing block is M.

    With the covariance C, the precision P and the deviation x (zero in M), either of
    two forms gives the missing entries' mean and covariance. The one with the smaller
    matrix to invert is used:

    - ``S = inv(P[M, M])`` is that covariance, and the mean is ``-S (P x)[M]``.
    - ``Q = inv(C[O, O])``, padded with zeros, gives ``C - C Q C`` and ``C Q x``.
    """

    def __init__(
        self, form: Full, noise: Array, rows: Rows, components: Gaussians
    ) -> None:
        self.form, self.noise, self.components = form, noise, components
        covariance, precision = components.covariance, components.precision
        diagonal, missing = form.diagonal(precision), np.isnan(rows.points)
        # Fainter noise is not traced through the gaps.
        self._noisy = (diagonal * noise).max() > ROUNDING
        # Inverting the observed block loses the digits of a variance inflation factor.
        stable = (diagonal * form.diagonal(covariance)).max() < MAX_CANCELLATION
        self._n_observed = form.d - missing.sum(axis=1)
        self._log_det = components.log_det[:, None].repeat(len(rows), axis=1)
        self._rounding = (diagonal @ noise)[:, None].repeat(len(rows), axis=1)
        self._by_missing: list[tuple[Gaps, Array]] = []
        self._by_observed: list[tuple[Gaps, Array]] = []

        x = np.where(missing, 0, rows.points - components.mean[:, None])
        pull, solved = x @ precision, np.zeros_like(x)
        for gaps in rows.gaps:
            if stable and gaps.observed.shape[1] < gaps.missing.shape[1]:
                self._solve_observed(gaps, x, solved)
            elif gaps.missing.shape[1]:
                self._solve_missing(gaps, x, pull)
        if self._by_observed:
            x += missing * (solved @ covariance)
        self._deviations = x

    def _solve_missing(self, gaps: Gaps, x: Array, pull: Array) -> None:
        """Write the conditional means into `x`."""
        precision = self.components.precision
        inverse, log_det = _invert(_blocks(precision, gaps.missing))
        at = (slice(None), gaps.rows[:, None], gaps.missing[gaps.pattern])
        x[at] = -np.einsum("knij,knj->kni", inverse[:, gaps.pattern], pull[at])
        self._log_det[:, gaps.rows] += log_det[:, gaps.pattern]
        if self._noisy:  # The marginal's precision is P - P[:, M] S P[M, :].
            carried = _blocks(precision * self.noise @ precision, gaps.missing)
            refund = np.einsum("kpij,kpij->kp", inverse, carried)
            self._rounding[:, gaps.rows] -= refund[:, gaps.pattern]
        self._by_missing.append((gaps, inverse))

    def _solve_observed(self, gaps: Gaps, x: Array, solved: Array) -> None:
        """Write ``Q x`` into `solved`."""
        inverse, log_det = _invert(_blocks(self.components.covariance, gaps.observed))
        at = (slice(None), gaps.rows[:, None], gaps.observed[gaps.pattern])
        solved[at] = np.einsum("knij,knj->kni", inverse[:, gaps.pattern], x[at])
        self._log_det[:, gaps.rows] = log_det[:, gaps.pattern]
        rounding = np.einsum("kpii,pi->kp", inverse, self.noise[gaps.observed])
        self._rounding[:, gaps.rows] = rounding[:, gaps.pattern]
        self._by_observed.append((gaps, inverse))

    @property
    def completed(self) -> Array:
        return self._deviations + self.components.mean[:, None]

    def variances(self) -> Array:
        """The (k, n, d) conditional variances of the entries."""
        out, covariance = np.zeros(self._deviations.shape), self.components.covariance
        for gaps, inverse in self._by_missing:
            at = slice(None), gaps.rows[:, None], gaps.missing[gaps.pattern]
            out[at] = np.einsum("kpii->kpi", inverse)[:, gaps.pattern]
        for gaps, inverse in self._by_observed:
            across = covariance[:, gaps.observed]
            explained = np.sum(across * (inverse @ across), axis=2)[:, gaps.pattern]
            out[:, gaps.rows] = self.form.diagonal(covariance)[:, None] - explained
        return np.maximum(out, 0)

    def marginals(self) -> Marginals:
        """A completed row is as far as its observed entries under their marginal."""
        white = self.form.whiten(self._deviations, self.components.whitener)
        distance = np.einsum("kni,kni->kn", white, white) + self._rounding
        return Marginals(distance, self._log_det, self._n_observed)

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        weights = weighted(resp, latent)
        count, mean, scatter = stacked_moments(self.form, zip(self.completed, weights))
        for gaps, inverse in self._by_missing:
            blocks = _by_pattern(resp, gaps) * inverse
            scatter += _add_blocks(blocks, gaps.missing, self.form.d)
            if self._noisy:
                scatter += self._carried_noise(gaps, inverse, weights)
        if self._by_observed:
            scatter += self._doubt_from_observed(resp, weights)
        return finish_moments(self.form, self.noise, count, mean, scatter)

    def _carried_noise(self, gaps: Gaps, inverse: Array, weights: Array) -> Array:
        """Noise N reaches the filled entries by regression: ``A N A' - N``.

        Here ``A = I - S P`` maps a row to its completion.
        """
        precision, d = self.components.precision, self.form.d
        blocks = _by_pattern(weights, gaps) * inverse
        cross = _add_blocks(blocks, gaps.missing, d) @ precision * self.noise
        carried = _blocks(precision * self.noise @ precision, gaps.missing)
        square = _add_blocks(blocks @ carried @ inverse, gaps.missing, d)
        return square - cross - cross.swapaxes(1, 2)

    def _doubt_from_observed(self, resp: Array, weights: Array) -> Array:
        """The sum of ``C - C Q C``, and of ``A N A' - N`` with ``A = C Q``."""
        covariance = self.components.covariance
        inner, out = np.zeros((2, *covariance.shape))
        for gaps, inverse in self._by_observed:
            counts = _by_pattern(resp, gaps)
            blocks = counts * inverse
            out += counts.sum(axis=1) * covariance
            if self._noisy:
                counts = _by_pattern(weights, gaps)
                noise = self.noise[gaps.observed][:, None]
                blocks -= counts * inverse * noise @ inverse
                out -= counts.sum(axis=1) * np.diag(self.noise)
            inner += _add_blocks(blocks, gaps.observed, self.form.d)
        # The difference may be far smaller than its terms, and must stay definite.
        ridge = ROUNDING_ERROR * self.form.d * np.abs(self.form.diagonal(out))
        return out - covariance @ inner @ covariance + self.form.from_diagonal(ridge)


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of (k, n_patterns, m, m) definite matrices.

    They are mostly tiny, and then sweeping all of them at once is several times as
    fast as a call to LAPACK for each.
    """
    size = matrices.shape[-1]
    if size > _MAX_SWEPT:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
    work = matrices.transpose(2, 3, 0, 1).copy()
    pivots = np.empty((size, *matrices.shape[:2]))
    for i in range(size):
        pivots[i] = work[i, i]
        ratio = work[i] / pivots[i]
        work -= work[i][:, None] * ratio
        work[i] = work[:, i] = ratio
        work[i, i] = -1 / pivots[i]
    return np.negative(work.transpose(2, 3, 0, 1), order="C"), np.log(pivots).sum(0)


class _Sorted(NamedTuple):
    """Rows in the order of their patterns."""

    order: Array  #: (n,) their positions before.
    observed: Array  #: (n_patterns, d)
    pieces: list[Rows]  #: Those of each pattern, with zeros for gaps.


def _sort(form: Full, rows: Rows) -> _Sorted:
    first, pattern = rows.patterns
    order = pattern.argsort(kind="stable")
    points, observed = rows.points[order], ~np.isnan(rows.points[first])
    points[np.isnan(points)] = 0
    features = expand(form, Rows(points, rows.weights))
    bounds = [0, *np.bincount(pattern).cumsum()]
    pieces = [
        Rows(points[a:b], features[0, a:b], features[:, a:b])
        for a, b in pairwise(bounds)
    ]
    return _Sorted(order, observed, pieces)


def has_few_patterns(parts: Sequence[Rows]) -> bool:
    """Whether d rows share a pattern: its matrices take as long as so many rows."""
    n_patterns = sum(len(part.patterns[0]) for part in parts)
    n_rows, d = sum(map(len, parts)), parts[0].points.shape[1]
    return n_patterns * d <= n_rows and all(map(len, parts))


class Patterned:
    """A `Kernel`. It pairs each pattern of each part with the part's k components.

    A marginal keeps all d columns: its covariance is the identity in the missing ones,
    and its precision is zero there.
    """

    def __init__(
        self, form: Full, noise: Array, parts: Sequence[Rows], components: Gaussians
    ) -> None:
        self.form, self.noise, self.k = form, noise, len(components) // len(parts)
        self._parts = parts
        each = [part.derived("sorted", partial(_sort, form, part)) for part in parts]
        starts = np.cumsum([0, *map(len, parts)])
        self._order = np.concatenate([s.order + a for s, a in zip(each, starts)])
        self._pieces = [piece for own in each for piece in own.pieces]
        self._part = np.arange(len(parts)).repeat([len(own.pieces) for own in each])
        self._observed = np.concatenate([own.observed for own in each])

        index = (self.k * self._part[:, None] + np.arange(self.k)).ravel()
        self._seen = seen = self._observed.repeat(self.k, axis=0)
        self._mean = components.mean[index]
        self._covariance = components.covariance[index]
        both = form.outer(seen)
        padded = np.where(both, self._covariance, np.eye(form.d))
        whitener, precision, log_det = form.factor(padded)
        factors = whitener * both, precision * both, log_det
        cost = components.cost[index]
        self._marginals = Gaussians(cost, self._mean * seen, padded, *factors)

    def marginals(self) -> Marginals:
        pieces, marginals = self._pieces, self._marginals
        distance = Expanded(self.form, self.noise, pieces, marginals).distances()
        place, piece = np.empty((2, len(self._order)), dtype=np.intp)
        place[self._order] = np.arange(len(place))
        piece[self._order] = np.arange(len(pieces)).repeat(list(map(len, pieces)))
        log_det = marginals.log_det.reshape(-1, self.k).T.take(piece, axis=1)
        n_observed = self._observed.sum(axis=1)[piece]
        return Marginals(distance.take(place, axis=1), log_det, n_observed)

    def log_joint(self, log_weights: Array) -> Array:
        return self.marginals().log_prob() + by_row(log_weights, self._parts)

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        """``sum_p A_p W_p A_p' + n_p (C - A_p C)``, with ``A_p = C Q_p``."""
        form, pieces, covariance = self.form, self._pieces, self._covariance
        weights = weighted(resp, latent).take(self._order, axis=1)
        variances = form.diagonal(covariance)
        kernel = Expanded(form, self.noise, pieces, self._marginals, variances)
        seen = kernel.statistics(weights)
        rows = seen.count
        if latent is not None:
            rows = part_counts(resp.take(self._order, axis=1), pieces)

        whitener, missing = self._marginals.whitener, ~self._seen
        half = (whitener @ covariance * missing[:, None]).swapaxes(1, 2)
        slopes = half @ whitener + form.from_diagonal(self._seen)
        doubt = covariance * form.outer(missing) - half @ half.swapaxes(1, 2)
        form.diagonal(doubt)[:] += ROUNDING_ERROR * form.d * variances * missing
        mean = self._mean + form.apply(slopes, seen.mean - self._marginals.mean)
        scatter = slopes @ seen.scatter @ slopes.swapaxes(1, 2)
        scatter += form.times(rows, doubt)
        return self._pooled(Moments(seen.count, mean, scatter))

    def _pooled(self, own: Moments) -> Moments:
        """Pool the moments of the patterns of each part."""
        form, k, d = self.form, self.k, self.form.d
        first = np.flatnonzero(np.diff(self._part, prepend=-1))

        def total(values: Array) -> Array:
            by_piece = values.reshape(len(self._part), -1)
            return np.add.reduceat(by_piece, first).reshape(-1, *values.shape[1:])

        count = total(own.count)
        mean = total(own.count[:, None] * own.mean) / count[:, None]
        shifts = own.mean - mean.reshape(-1, k, d)[self._part].reshape(-1, d)
        scatter = total(own.scatter + form.times(own.count, form.outer(shifts)))
        return finish_moments(form, np.zeros(d), count, mean, scatter)
