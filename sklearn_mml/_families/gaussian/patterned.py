"""The exact Gaussian E-step where many rows share each pattern of missing entries.

The rows of one pattern are complete rows under each component's marginal, so their
densities and moments are matrix products. Those moments are then completed by
regression, once for each pattern and component.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._data.rows import Rows
from ..._em.family import by_row, part_counts
from ..._utils import ROUNDING_ERROR, Array
from .kernels import Expanded, expand, finish_moments, weighted
from .values import Full, Gaussians, Marginals, Moments

# The matrix algebra for one pattern costs as much as this many rows per column.
_ROWS_PER_COLUMN = 8


class _Sorted(NamedTuple):
    """Rows in the order of their patterns."""

    order: Array  #: (n,) the original position of each sorted row.
    observed: Array  #: (n_patterns, d)
    pieces: list[Rows]  #: The rows of each pattern, with zeros for gaps.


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
    """Whether rows share their patterns enough for `Patterned` to be the quicker."""
    n_patterns = sum(len(part.patterns[0]) for part in parts)
    n_rows, d = sum(map(len, parts)), parts[0].points.shape[1]
    return n_patterns * d * _ROWS_PER_COLUMN <= n_rows and all(map(len, parts))


class Patterned:
    """A `Kernel` that evaluates each pattern of each part under that
    part's k components.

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
