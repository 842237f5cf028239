"""The Gaussian E-step on complete rows.

`noise` is the variance of each column's rounding error. Adding it to each row's
second moments averages the log density over the row's measurement cell.

An entry whose cell has the variance v adds ``v P_ii`` to its row's squared distance,
for the precision P, and v to the diagonal of the scatter matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._data.rows import Rows
from ..._em.family import by_row, side_by_side, spans
from ..._utils import EMPTY, LOG_2PI, NEGLIGIBLE, ROUNDING_ERROR, Array
from .values import Form, Gaussians, Marginals, Moments

# Expanding ``(x - m)^2`` loses as many digits as ``(m / width)^2`` has. Beyond this
# ratio a component is computed from deviations about its own mean instead.
MAX_CANCELLATION = 1e6
#: So many array entries stay in cache.
CACHE_ENTRIES = 1 << 17


class Kernel(Protocol):
    """A Gaussian `EStep`, with what Student's t needs of it."""

    def marginals(self) -> Marginals:
        """The distance and normaliser of each row under each component of its part."""

    def log_joint(self, log_weights: Array) -> Array:
        """As in `EStep`."""

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        """The moments under `resp`, times Student's `latent` weights if there are any.

        The latent weights do not multiply the conditional covariance of a row's gaps.
        """


def weighted(resp: Array, latent: Array | None) -> Array:
    return resp if latent is None else resp * latent


def centred_moments(form: Form, points: Array, weights: Array) -> tuple[Any, ...]:
    """The count, the mean and the scatter matrix, in two passes."""
    kept = (weights > NEGLIGIBLE * weights.max(initial=0)).nonzero()[0]
    points, weights = points.take(kept, axis=0), weights[kept]
    count = max(weights.sum(), EMPTY)
    points -= (mean := np.dot(weights, points) / count)
    points *= np.sqrt(weights)[:, None]
    return count, mean, form.gram(points)


def finish_moments(
    form: Form, noise: Array, count: Array, mean: Array, scatter: Array
) -> Moments:
    """Make `Moments`, after adding the cells' variance and a tiny ridge in place."""
    diagonal = form.diagonal(scatter)
    diagonal += 2 * ROUNDING_ERROR * form.d * diagonal + count[:, None] * noise
    return Moments(count, mean, scatter)


def _distances(points: Array, mean: Array, whitener: Array) -> Array:
    """The (k, n) squared distances ``|L_j (x - m_j)|^2``, for whiteners L."""
    (n, d), out = points.shape, np.empty((len(mean), len(points)))
    if whitener.ndim == 2:
        for j, own in enumerate(out):
            np.dot((points - mean[j]) ** 2, whitener[j] ** 2, out=own)
        return out
    shift = whitener @ mean[:, :, None]
    affine = np.concatenate([whitener, -shift], axis=2).reshape(-1, d + 1)
    lifted = np.ones((n, d + 1))
    lifted[:, :d] = points
    size = max(CACHE_ENTRIES // len(affine), 256)
    for start in range(0, n, size):
        white = (affine @ lifted[start : start + size].T).reshape(len(out), d, -1)
        np.einsum("kin,kin->kn", white, white, out=out[:, start : start + size])
    return out


def _cancellation(form: Form, components: Gaussians) -> Array:
    """``sum_i (m_ji^2 + C_jii) P_jii``: the (k,) sizes of the terms of a distance."""
    squares = components.mean**2 + form.diagonal(components.covariance)
    return (squares * form.diagonal(components.precision)).sum(axis=1)


@dataclass
class _Complete(ABC):
    """A `Kernel` on complete rows."""

    form: Form
    noise: Array
    parts: Sequence[Rows]
    components: Gaussians

    @abstractmethod
    def _linear(self, offsets: Array, factor: float) -> Array:
        """``offsets_j + factor (x - m_j)' inv(C_j) (x - m_j)``, of shape (k, n)."""

    @property
    def _rounding(self) -> Array:
        return self.form.diagonal(self.components.precision) @ self.noise

    def marginals(self) -> Marginals:
        log_det = by_row(self.components.log_det, self.parts)
        np.abs(distances := self._linear(self._rounding, 1), out=distances)
        return Marginals(distances, log_det, np.array(self.form.d))

    def log_joint(self, log_weights: Array) -> Array:
        constant = self.form.d * LOG_2PI + self.components.log_det + self._rounding
        return self._linear(log_weights - 0.5 * constant, -0.5)


class Centred(_Complete):
    """A kernel that works on deviations from each mean, for full
    matrices of many columns.
    """

    def _linear(self, offsets: Array, factor: float) -> Array:
        n, d = len(self.parts), self.form.d
        means = self.components.mean.reshape(n, -1, d)
        whiteners = self.components.whitener.reshape(n, -1, d, d)
        each = zip(self.parts, means, whiteners)
        out = side_by_side([_distances(part.points, *own) for part, *own in each])
        out *= factor
        out += by_row(offsets, self.parts)
        return out

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        resp, each = weighted(resp, latent), zip(self.parts, spans(self.parts))
        pairs = ((part.points, own) for part, span in each for own in resp[:, span])
        moments = zip(*(centred_moments(self.form, *pair) for pair in pairs))
        return finish_moments(self.form, self.noise, *map(np.array, moments))


def expand(form: Form, rows: Rows) -> Array:
    """The features ``(1, x, x x')``, with the variance of a tie's cell
    added to ``x^2``.

    The log density is linear in them.
    """
    features = np.empty((1 + form.d + form.n_entries, len(rows)))
    features[0] = 1
    features[1 : 1 + form.d] = rows.points.T
    form.write_products(features[1 : 1 + form.d], products := features[1 + form.d :])
    if rows.tie_variance is not None:
        products[form.squares] += rows.tie_variance.T
    return features


class Expanded(_Complete):
    """A kernel that works on `expand`ed features, so each step is one
    matrix product.
    """

    def _linear(self, offsets: Array, factor: float) -> Array:
        form, components = self.form, self.components
        mean, precision = components.mean, factor * components.precision
        pull = form.apply(precision, mean)
        constant = offsets + (pull * mean).sum(axis=1)
        coefficients = np.hstack([constant[:, None], -2 * pull, form.pack(precision)])
        by_part = coefficients.reshape(len(self.parts), -1, coefficients.shape[1])
        blocks = [c @ part.features for c, part in zip(by_part, self.parts)]

        far = _cancellation(form, components) > MAX_CANCELLATION * form.d
        for j in far.nonzero()[0].tolist():
            i, child = divmod(j, by_part.shape[1])
            own = mean[j : j + 1], components.whitener[j : j + 1]
            exact = _distances(self.parts[i].points, *own)[0]
            if (ties := self.parts[i].tie_variance) is not None:
                exact += ties @ form.diagonal(components.precision)[j]
            blocks[i][child] = offsets[j] + factor * exact
        return side_by_side(blocks)

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        """The moments.

        Those that cancellation would spoil are computed in two passes.
        """
        form, parts, d = self.form, self.parts, self.form.d
        resp, where = weighted(resp, latent), spans(parts)
        # Unlike `dot`, `@` keeps the interpreter's lock if its result is small.
        each = [np.dot(resp[:, at], part.features.T) for at, part in zip(where, parts)]
        sums = np.concatenate(each)
        count = np.maximum(sums[:, 0], EMPTY)
        mean = sums[:, 1 : 1 + d] / count[:, None]
        raw = form.unpack(sums[:, 1 + d :])
        scatter = raw - form.times(count, form.outer(mean))
        squares, spread = form.diagonal(raw), form.diagonal(scatter)
        spread += 2 * ROUNDING_ERROR * squares
        lost = squares > MAX_CANCELLATION * (spread + count[:, None] * self.noise)
        for j in lost.any(axis=1).nonzero()[0].tolist():
            part, child = divmod(j, len(resp))
            weights = resp[child, where[part]]
            _, mean[j], scatter[j] = centred_moments(form, parts[part].points, weights)
            if (ties := parts[part].tie_variance) is not None:
                form.diagonal(scatter)[j] += weights @ ties
        return finish_moments(form, self.noise, count, mean, scatter)


@dataclass
class Dequantised:
    """Wraps a `sharp` kernel, and adds the variances of the cells of ties."""

    form: Form
    parts: Sequence[Rows]
    components: Gaussians
    sharp: Kernel

    def marginals(self) -> Marginals:
        found = self.sharp.marginals()
        found.distance[:] += self._distances(1)
        return found

    def log_joint(self, log_weights: Array) -> Array:
        return self._distances(-0.5) + self.sharp.log_joint(log_weights)

    def _distances(self, factor: float) -> Array:
        """What the cells add to the (k, n) squared distances, times a factor."""
        precision = factor * self.form.diagonal(self.components.precision)
        each = zip(precision.reshape(len(self.parts), -1, self.form.d), self.parts)
        return side_by_side([p @ part.tie_variance.T for p, part in each])

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        moments, weights = self.sharp.statistics(resp, latent), weighted(resp, latent)
        each = zip(spans(self.parts), self.parts)
        sums = [np.dot(weights[:, span], part.tie_variance) for span, part in each]
        self.form.diagonal(moments.scatter)[:] += np.concatenate(sums)
        return moments
