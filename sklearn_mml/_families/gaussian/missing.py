"""The exact Gaussian E-step on rows with missing entries, row by row.

Each class is a `Kernel`, and also gives its (k, n, d) `completed` rows. Here k is the
number of components of each part, and the n rows of all parts lie side by side.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from ..._data.rows import Rows, distinct_patterns, stack
from ..._em.family import by_row, part_counts, spans
from ..._utils import EMPTY, NEGLIGIBLE, ROUNDING, ROUNDING_ERROR, Array
from .kernels import MAX_CANCELLATION, finish_moments, weighted
from .values import Form, Full, Gaussians, Marginals, Moments

# Matrices up to this size are worked on entry by entry, all of them at once. That is
# several times as fast as a call to LAPACK or BLAS for each.
_MAX_SWEPT = 10


class _Incomplete:
    """Holds the rows' deviations from each mean. Their gaps start as zeros."""

    def __init__(
        self, form: Form, noise: Array, parts: Sequence[Rows], components: Gaussians
    ) -> None:
        self.form, self.noise, self.components = form, noise, components
        self._parts, k = parts, len(components) // len(parts)
        #: For each part, its rows and its components.
        self._each = list(zip(spans(parts), gen_batches(len(components), k)))
        columns = np.ascontiguousarray(stack([part.points for part in parts]).T)
        #: (d, n) and (k, d, n). Arithmetic is quickest along a long last axis.
        self._missing, self._x = np.isnan(columns), np.empty((k, *columns.shape))
        for at, own in self._each:
            means = components.mean[own, :, None]
            np.subtract(columns[:, at], means, out=self._x[..., at])
        self._x.reshape(k, -1)[:, np.flatnonzero(self._missing)] = 0

    def _times(self, matrices: Array, x: Array) -> Array:
        """Apply the (m, d) matrices of their components to (k, d, n) vectors."""
        out = np.empty((len(x), matrices.shape[1], x.shape[2]))
        for at, own in self._each:
            np.matmul(matrices[own], x[..., at], out=out[..., at])
        return out

    @property
    def completed(self) -> Array:
        """The (k, n, d) rows with conditional means in their gaps, if
        there is one part.
        """
        return self._x.swapaxes(1, 2) + self.components.mean[:, None]

    def marginals(self) -> Marginals:
        raise NotImplementedError

    def log_joint(self, log_weights: Array) -> Array:
        return self.marginals().log_prob() + by_row(log_weights, self._parts)

    def _moments(self, weights: Array) -> tuple[Array, Array, Array]:
        """The counts, means and scatters of the completed rows."""
        found = []
        for at, _ in self._each:
            x, own = self._x[..., at], weights[:, at]
            count = np.maximum(own.sum(axis=1), EMPTY)
            shift = x @ own[..., None] / count[:, None, None]
            y = x - shift
            y *= np.sqrt(own)[:, None]
            is_full = isinstance(self.form, Full)
            scatter = y @ y.swapaxes(1, 2) if is_full else np.sum(y * y, axis=2)
            found.append((count, shift[..., 0], scatter))
        count, shift, scatter = map(np.concatenate, zip(*found))
        return count, self.components.mean + shift, scatter


class IndependentGaps(_Incomplete):
    """With a diagonal covariance, a missing entry simply drops out."""

    def marginals(self) -> Marginals:
        precision, observed = self.components.precision, ~self._missing * 1.0
        distance = self._times(precision[:, None], self._x**2)[:, 0]
        terms = np.stack([self.noise * precision, -np.log(precision)], axis=1)
        sums = self._times(terms, np.broadcast_to(observed, self._x.shape))
        return Marginals(distance + sums[:, 0], sums[:, 1], observed.sum(axis=0))

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        count, mean, scatter = self._moments(weights := weighted(resp, latent))
        for at, own in self._each:
            missing = self._missing[:, at].T
            scatter[own] += resp[:, at] @ missing * self.components.covariance[own]
            scatter[own] -= weights[:, at] @ missing * self.noise
        return finish_moments(self.form, self.noise, count, mean, scatter)


class _Group(NamedTuple):
    """The rows that lack the same number m of entries, in order of their patterns."""

    rows: Array  #: (n,) their positions.
    sizes: Array  #: (n_patterns,) the number of rows with each pattern.
    parts: Array  #: (n_patterns,) the part that each pattern belongs to.
    missing: Array  #: (m, n_patterns) the missing columns.
    observed: Array  #: (d - m, n_patterns) the observed columns.


def _groups(parts: Sequence[Rows]) -> list[_Group]:
    """Group the incomplete rows of all parts by their number of gaps."""
    firsts, patterns = zip(*(distinct_patterns(part.points) for part in parts))
    missing = np.isnan(stack([part.points[at] for part, at in zip(parts, firsts)]))
    n_patterns, counts = list(map(len, firsts)), missing.sum(axis=1)
    starts = np.cumsum([0, *n_patterns])
    pattern = np.concatenate([own + start for own, start in zip(patterns, starts)])
    order = counts.argsort(kind="stable")
    rows, sizes = order.argsort()[pattern].argsort(), np.bincount(pattern)[order]
    owners = np.arange(len(parts)).repeat(n_patterns)[order]
    columns = np.argsort(~missing[order], axis=1, kind="stable").T
    counts, ends = counts[order], np.append(0, sizes.cumsum())
    found = []
    for a, b in pairwise([*np.flatnonzero(np.diff(counts, prepend=0)), len(order)]):
        sides = columns[: counts[a], a:b], columns[counts[a] :, a:b]
        found.append(_Group(rows[ends[a] : ends[b]], sizes[a:b], owners[a:b], *sides))
    return found


class _Inverses(NamedTuple):
    """For each component and pattern of a group, the inverse of a block of a matrix."""

    group: _Group
    #: (m, m, k, n_patterns) the places of the blocks' entries in the flattened stack.
    places: Array
    values: Array  #: The inverses, in the shape of `places`.


class CorrelatedGaps(_Incomplete):
    """Conditions on the observed block O of each row, whose missing block is M.

    With the covariance C, the precision P and the deviation x (zero in M), either of
    two forms gives the missing entries' mean and covariance. The second is used where
    the first would have a large matrix to invert, and its own is smaller:

    - ``S = inv(P[M, M])`` is that covariance, and the mean is ``-S (P x)[M]``.
    - ``Q = inv(C[O, O])``, padded with zeros, gives ``C - C Q C`` and ``C Q x``.
    """

    def __init__(
        self, form: Full, noise: Array, parts: Sequence[Rows], components: Gaussians
    ) -> None:
        super().__init__(form, noise, parts, components)
        covariance, precision = components.covariance, components.precision
        diagonal, x = form.diagonal(precision), self._x
        zeros = np.zeros(x.shape[::2])
        # The cells' variance N reaches the gaps through ``P N P``. That is skipped if N
        # is negligible.
        is_noisy = (diagonal * noise).max() > ROUNDING
        self._carried = precision * noise @ precision if is_noisy else None
        # Inverting the observed block loses the digits of a variance inflation factor.
        stable = (diagonal * form.diagonal(covariance)).max() < MAX_CANCELLATION
        self._log_det = zeros + by_row(components.log_det, parts)
        self._rounding = zeros + by_row(diagonal @ noise, parts)
        self._by_missing: list[_Inverses] = []
        self._by_observed: list[_Inverses] = []

        pull, solved = self._times(-precision, x), np.zeros(x.shape)
        make = partial(_groups, parts)
        for group in make() if parts[1:] else parts[0].derived("groups", make):
            if stable and max(len(group.observed), _MAX_SWEPT) < len(group.missing):
                self._solve_observed(group, solved)
            else:
                self._solve_missing(group, pull)
        if self._by_observed:
            x += self._missing * self._times(covariance, solved)

    def _solve(
        self, matrices: Array, group: _Group, columns: Array, given: Array, out: Array
    ) -> tuple[_Inverses, Array]:
        """Apply the inverses of some blocks to the `given` vectors, writing to `out`.

        Return them with their (k, n) log determinants.
        """
        k, d, n = given.shape
        first = (group.parts * k + np.arange(k)[:, None]) * d * d
        places = (columns[:, None] * d + columns)[:, :, None] + first
        inverses, log_det = _invert(matrices.take(places))
        at = group.rows + n * columns.repeat(group.sizes, axis=1)
        by_rows = inverses.repeat(group.sizes, axis=3)
        vectors = given.reshape(k, -1).take(at, axis=1)
        out.reshape(k, -1)[:, at] = np.einsum("ijkn,kjn->kin", by_rows, vectors)
        return _Inverses(group, places, inverses), log_det.repeat(group.sizes, axis=1)

    def _solve_missing(self, group: _Group, pull: Array) -> None:
        """Write the conditional means into the deviations."""
        precision = self.components.precision
        found, log_det = self._solve(precision, group, group.missing, pull, self._x)
        self._log_det[:, group.rows] += log_det
        if self._carried is not None:  # The marginal's precision is P - P S P.
            carried = self._carried.take(found.places)
            refund = np.einsum("ijkp,ijkp->kp", found.values, carried)
            self._rounding[:, group.rows] -= refund.repeat(group.sizes, axis=1)
        self._by_missing.append(found)

    def _solve_observed(self, group: _Group, solved: Array) -> None:
        """Write ``Q x`` into `solved`."""
        covariance = self.components.covariance
        found, log_det = self._solve(covariance, group, group.observed, self._x, solved)
        self._log_det[:, group.rows] = log_det
        rounding = np.einsum("iikp,ip->kp", found.values, self.noise[group.observed])
        self._rounding[:, group.rows] = rounding.repeat(group.sizes, axis=1)
        self._by_observed.append(found)

    def variances(self) -> Array:
        """The (k, n, d) conditional variances of the entries, for a single part."""
        out, covariance = (
            np.zeros(self._x.shape).swapaxes(1, 2),
            self.components.covariance,
        )
        for group, _, S in self._by_missing:
            at = slice(None), group.rows, group.missing.repeat(group.sizes, axis=1)
            out[at] = np.einsum("iikp->kip", S).repeat(group.sizes, axis=2)
        for group, _, Q in self._by_observed:
            across = covariance[:, group.observed.T]
            explained = np.sum(across * (Q.transpose(2, 3, 0, 1) @ across), axis=2)
            left = self.form.diagonal(covariance)[:, None] - explained
            out[:, group.rows] = left.repeat(group.sizes, axis=1)
        return np.maximum(out, 0)

    def marginals(self) -> Marginals:
        """A completed row's distance equals that of its observed entries alone."""
        white = self._times(self.components.whitener, self._x)
        distance = np.einsum("kin,kin->kn", white, white) + self._rounding
        return Marginals(distance, self._log_det, np.sum(~self._missing, axis=0))

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        """The moments of the completed rows, plus the covariances of their gaps.

        The cells' variance N reaches the filled entries by regression, which adds
        ``A N A' - N``. Here A maps a row to its completion: ``I - S P``, or ``C Q``.
        """
        count, mean, scatter = self._moments(weights := weighted(resp, latent))
        covariance, precision = self.components.covariance, self.components.precision
        inner, cross = np.zeros((2, covariance.size))
        for at, S, n, w in _occupied(self._by_missing, resp, weights):
            blocks = n * S
            if self._carried is not None:
                blocks += w * _sandwich(S, self._carried.take(at))
                cross += np.bincount(at.ravel(), (w * S).ravel(), len(cross))
            inner += np.bincount(at.ravel(), blocks.ravel(), len(inner))
        cross = cross.reshape(covariance.shape) @ precision * self.noise
        scatter += inner.reshape(covariance.shape) - cross - cross.swapaxes(1, 2)
        if self._by_observed:
            scatter += self._doubt_from_observed(resp, weights)
        return finish_moments(self.form, self.noise, count, mean, scatter)

    def _doubt_from_observed(self, resp: Array, weights: Array) -> Array:
        """The sum of ``C - C Q C``, and of ``A N A' - N``."""
        form, covariance = self.form, self.components.covariance
        noise = np.diag(self.noise * (self._carried is not None))
        inner, stacked = np.zeros(covariance.size), noise + 0 * covariance
        for at, Q, n, w in _occupied(self._by_observed, resp, weights):
            blocks = n * Q - w * _sandwich(Q, stacked.take(at))
            inner += np.bincount(at.ravel(), blocks.ravel(), len(inner))
        is_own = np.zeros(resp.shape[1])
        is_own[np.concatenate([each.group.rows for each in self._by_observed])] = 1
        n, w = (part_counts(each * is_own, self._parts) for each in (resp, weights))
        out = form.times(n, covariance) - form.times(w, noise)
        # The difference may be far smaller than its terms, and must stay definite.
        ridge = form.from_diagonal(ROUNDING_ERROR * form.d * np.abs(form.diagonal(out)))
        return out - covariance @ inner.reshape(out.shape) @ covariance + ridge


def _occupied(
    found: list[_Inverses], resp: Array, weights: Array
) -> Iterator[tuple[Array, ...]]:
    """For each group, the n pairs of a component and a pattern that have any rows.

    Yield their (m, m, n) places and inverses, and their (n,) sums of both weights.
    """
    both = np.array([resp, weights])
    for (rows, sizes, *_), places, values in found:
        starts = sizes.cumsum() - sizes
        n, w = np.add.reduceat(both.take(rows, axis=2), starts, axis=2)
        kept = np.flatnonzero(n > NEGLIGIBLE * n.max(axis=0))
        flat = (each.reshape(len(each), len(each), n.size) for each in (places, values))
        yield *(each.take(kept, axis=2) for each in flat), n.take(kept), w.take(kept)


def _sandwich(outer: Array, inner: Array) -> Array:
    """``A B A``, for symmetric (m, m, n) matrices."""
    if len(outer) <= _MAX_SWEPT:
        return np.einsum("ijn,jkn->ikn", np.einsum("ijn,jkn->ikn", outer, inner), outer)
    a, b = (np.ascontiguousarray(each.T) for each in (outer, inner))
    return (a @ b @ a).T


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of definite (m, m, k, n) matrices, in place."""
    if (m := len(matrices)) > _MAX_SWEPT:
        _, inverses, log_det = Full(m).factor(matrices.reshape(m, m, -1).T)
        return inverses.T.reshape(matrices.shape), log_det.reshape(matrices.shape[2:])
    pivots = np.empty(matrices.shape[1:])
    for i in range(m):  # The sweep operator (Goodnight, 1979).
        pivots[i] = matrices[i, i]
        ratio = matrices[i] / pivots[i]
        matrices -= matrices[i][:, None] * ratio
        matrices[i] = matrices[:, i] = ratio
        matrices[i, i] = -1 / pivots[i]
    return np.negative(matrices, out=matrices), np.log(pivots).sum(axis=0)
