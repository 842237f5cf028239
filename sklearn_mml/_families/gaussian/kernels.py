"""The Gaussian E-step on complete rows.

`noise` is the variance of each column's rounding error. Adding it to each row's
second moments averages the log density over the row's measurement cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array
from ..e_step import side_by_side, spans
from ..values import EMPTY
from .forms import Form
from .values import Gaussians, Moments

LOG_2PI = np.log(2 * np.pi)
# Expanding a square loses the digits of (distance from the origin / width)**2.
# Beyond this ratio a component is worked out about its own mean.
_MAX_CANCELLATION = 1e6
# Bounds the rounding error of a sum of squares, so scatter matrices stay definite.
_ROUNDING = 2e-14
# A row with less than this share of the largest responsibility adds nothing.
_NEGLIGIBLE = 1e-10
# Whitening by all components in one product pays in fewer columns than this.
_STACKED_BELOW = 64
# So many array entries stay in cache.
_CACHE_ENTRIES = 1 << 17


def log_peaks(form: Form, noise: Array, components: Gaussians) -> Array:
    """``-(d log 2 pi + log|C| + tr(inv(C) noise)) / 2``, of shape (n_components,)."""
    rounding = form.diagonal(components.precision) @ noise
    return -0.5 * (form.d * LOG_2PI + components.log_det + rounding)


def centred_moments(form: Form, points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the scatter matrix, in two passes."""
    kept = np.flatnonzero(weights > _NEGLIGIBLE * weights.max(initial=0))
    if len(kept) < len(weights):
        points, weights = points.take(kept, axis=0), weights[kept]
    mean = np.dot(weights, points) / max(weights.sum(), EMPTY)
    return mean, form.gram((points - mean) * np.sqrt(weights)[:, None])


def finish_moments(
    form: Form, noise: Array, count: Array, mean: Array, scatter: Array
) -> Moments:
    """Add the noise, and a ridge as small as rounding error, to a fresh `scatter`."""
    diagonal = form.diagonal(scatter)
    diagonal += _ROUNDING * form.d * diagonal + count[:, None] * noise
    return Moments(count, mean, scatter)


def _distances(form: Form, points: Array, components: Gaussians, j: int) -> Array:
    """``(x - m_j)' inv(C_j) (x - m_j)`` for (n, d) points, of shape (n,)."""
    white = form.whiten(points - components.mean[j], components.whitener[j])
    return np.einsum("ij,ij->i", white, white)


def _stacked_distances(points: Array, components: Gaussians) -> Array:
    """All squared distances, from whiteners that also subtract their means."""
    (n, d), whitener = points.shape, components.whitener
    shift = whitener @ components.mean[:, :, None]
    affine = np.concatenate([whitener, -shift], axis=2).reshape(-1, d + 1)
    lifted = np.ones((n, d + 1))
    lifted[:, :d] = points
    out, size = np.empty((len(whitener), n)), max(_CACHE_ENTRIES // len(affine), 256)
    for start in range(0, n, size):
        white = (affine @ lifted[start : start + size].T).reshape(len(out), d, -1)
        np.einsum("kin,kin->kn", white, white, out=out[:, start : start + size])
    return out


def _cancellation(form: Form, components: Gaussians) -> Array:
    """``mean_i(m_ji^2 P_jii)``: each mean's distance from the origin, of shape (k,)."""
    precision = form.diagonal(components.precision)
    return np.einsum("ki,ki->k", components.mean**2, precision) / form.d


@dataclass
class Centred:
    """Works on deviations from each mean. It serves full matrices and one part."""

    form: Form
    noise: Array
    rows: Rows
    components: Gaussians

    def log_joint(self, log_weights: Array) -> Array:
        form, points, components = self.form, self.rows.points, self.components
        if form.d < _STACKED_BELOW and len(components) > 1:
            out = _stacked_distances(points, components)
            singly = np.flatnonzero(_cancellation(form, components) > _MAX_CANCELLATION)
        else:
            out = np.empty((len(components), len(points)))
            singly = np.arange(len(out))
        for j in singly.tolist():
            out[j] = _distances(form, points, components, j)
        out *= -0.5
        out += (log_weights + log_peaks(form, self.noise, components))[:, None]
        return out

    def statistics(self, resp: Array) -> Moments:
        return two_pass_moments(self.form, self.noise, self.rows.points, resp)


def two_pass_moments(form: Form, noise: Array, points: Array, resp: Array) -> Moments:
    """The moments of (n, d) points under (k, n) responsibilities, in two passes."""
    count, n = np.maximum(resp.sum(axis=1), EMPTY), max(len(points), 1)
    mean = np.dot(resp, points) / count[:, None]
    least = _NEGLIGIBLE * resp.max(axis=1, keepdims=True, initial=0)
    kept = np.flatnonzero(resp > least)
    owner = kept // n
    row, roots = kept - owner * n, np.sqrt(resp.take(kept))[:, None]
    bounds = np.searchsorted(owner, np.arange(len(mean) + 1)).tolist()
    scatter = []
    for j, (first, last) in enumerate(pairwise(bounds)):
        scaled = points.take(row[first:last], axis=0)
        scaled -= mean[j]
        scaled *= roots[first:last]
        scatter.append(form.gram(scaled))
    return finish_moments(form, noise, count, mean, np.array(scatter))


def expand(form: Form, points: Array) -> Array:
    """The features ``(1, x, x x')`` in which the log density is linear."""
    features = np.empty((1 + form.d + form.n_entries, len(points)))
    features[0] = 1
    features[1 : 1 + form.d] = points.T
    form.write_products(features[1 : 1 + form.d], features[1 + form.d :])
    return features


@dataclass
class Expanded:
    """Works on the features, so that either step is one matrix product per part."""

    form: Form
    noise: Array
    parts: Sequence[Rows]
    components: Gaussians

    def log_joint(self, log_weights: Array) -> Array:
        form, components = self.form, self.components
        mean, precision = components.mean, components.precision
        peaks = log_weights + log_peaks(form, self.noise, components)
        pull = form.apply(precision, mean)
        constant = peaks - 0.5 * np.einsum("ki,ki->k", pull, mean)
        coefficients = np.concatenate(
            [constant[:, None], pull, -0.5 * form.pack(precision)], axis=1
        )
        by_part = coefficients.reshape(len(self.parts), -1, coefficients.shape[1])
        blocks = [c @ part.features for c, part in zip(by_part, self.parts)]

        for j in np.flatnonzero(
            _cancellation(form, components) > _MAX_CANCELLATION
        ).tolist():
            part, child = divmod(j, by_part.shape[1])
            distances = _distances(form, self.parts[part].points, components, j)
            blocks[part][child] = peaks[j] - 0.5 * distances
        return side_by_side(blocks)

    def statistics(self, resp: Array) -> Moments:
        return expanded_moments(self.form, self.noise, self.parts, resp)


def expanded_moments(
    form: Form, noise: Array, parts: Sequence[Rows], resp: Array
) -> Moments:
    """The moments of each part under (k, n) responsibilities, from its features."""
    d, where = form.d, spans(parts)
    # Unlike `dot`, `@` keeps the interpreter's lock if its result is small.
    sums = np.concatenate(
        [np.dot(resp[:, span], part.features.T) for span, part in zip(where, parts)]
    )
    count = np.maximum(sums[:, 0], EMPTY)
    mean = sums[:, 1 : 1 + d] / count[:, None]
    raw = form.unpack(sums[:, 1 + d :])
    scatter = raw - form.times(count, form.outer(mean))
    squares, spread = form.diagonal(raw), form.diagonal(scatter)
    spread += _ROUNDING * squares

    lost = squares > _MAX_CANCELLATION * (spread + count[:, None] * noise)
    for j in lost.any(axis=1).nonzero()[0].tolist():
        part, child = divmod(j, len(resp))
        weights = resp[child, where[part]]
        mean[j], scatter[j] = centred_moments(form, parts[part].points, weights)
    return finish_moments(form, noise, count, mean, scatter)
