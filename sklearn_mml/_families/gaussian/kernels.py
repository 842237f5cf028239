"""The Gaussian E-step on complete rows.

`noise` is the variance of each column's rounding error. Adding it to each row's
second moments averages the log density over the row's measurement cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array
from ..base import Expectation, concatenate, side_by_side, spans
from .forms import Form
from .values import Gaussians, Moments

LOG_2PI = np.log(2 * np.pi)
# A count that is as good as none, yet safe to divide by.
EMPTY = 1e-100
# Expanding a square loses the digits of (distance from the origin / width)**2.
# Beyond this ratio a component is worked out about its own mean.
_MAX_CANCELLATION = 1e6
# Bounds the rounding error of a sum of squares, so scatter matrices stay definite.
_ROUNDING = 2e-14
# A row with less than this share of the largest membership adds nothing.
_NEGLIGIBLE = 1e-10
# Whitening by all components in one product pays in fewer columns than this. It takes
# as many rows at a time as give this many entries, which stay in cache.
_STACKED_BELOW, _TILE_ENTRIES = 64, 1 << 17


def log_peaks(form: Form, noise: Array, components: Gaussians) -> Array:
    """The log density at each component's mean."""
    blur = form.diagonal(components.precision) @ noise
    return -0.5 * (form.d * LOG_2PI + components.log_det + blur)


def centred_moments(form: Form, points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the scatter matrix, in two passes."""
    held = np.flatnonzero(weights > _NEGLIGIBLE * weights.max(initial=0))
    if len(held) < len(weights):
        points, weights = points.take(held, axis=0), weights[held]
    mean = np.dot(weights, points) / max(weights.sum(), EMPTY)
    return mean, form.scatter(points - mean, weights)


def finish_moments(
    form: Form, noise: Array, count: Array, mean: Array, scatter: Array
) -> Moments:
    """Add the noise, and a ridge as small as rounding error, to a fresh `scatter`."""
    diagonal = form.diagonal(scatter)
    diagonal += _ROUNDING * form.d * diagonal + count[:, None] * noise
    return Moments(count, mean, scatter)


def _distances(form: Form, points: Array, components: Gaussians, j: int) -> Array:
    white = form.whiten(points - components.mean[j], components.whitener[j])
    return np.einsum("ij,ij->i", white, white)


def _stacked_distances(points: Array, components: Gaussians) -> Array:
    """All squared distances, from whiteners that also subtract their means."""
    (n, d), whitener = points.shape, components.whitener
    shift = whitener @ components.mean[:, :, None]
    affine = np.concatenate([whitener, -shift], axis=2).reshape(-1, d + 1)
    lifted = np.ones((n, d + 1))
    lifted[:, :d] = points
    out, size = np.empty((len(whitener), n)), max(_TILE_ENTRIES // len(affine), 256)
    for start in range(0, n, size):
        white = (affine @ lifted[start : start + size].T).reshape(len(out), d, -1)
        np.einsum("kin,kin->kn", white, white, out=out[:, start : start + size])
    return out


def _reach(form: Form, components: Gaussians) -> Array:
    """The mean squared distance of each mean from the origin, in its own widths."""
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
            singly = np.flatnonzero(_reach(form, components) > _MAX_CANCELLATION)
        else:
            out = np.empty((len(components), len(points)))
            singly = np.arange(len(out))
        for j in singly.tolist():
            out[j] = _distances(form, points, components, j)
        out *= -0.5
        out += (log_weights + log_peaks(form, self.noise, components))[:, None]
        return out

    def statistics(self, memberships: Array) -> Moments:
        points, n = self.rows.points, max(len(self.rows), 1)
        count = np.maximum(memberships.sum(axis=1), EMPTY)
        mean = np.dot(memberships, points) / count[:, None]
        least = _NEGLIGIBLE * memberships.max(axis=1, keepdims=True, initial=0)
        held = np.flatnonzero(memberships > least)
        owner = held // n
        row, roots = held - owner * n, np.sqrt(memberships.take(held))[:, None]
        bounds = np.searchsorted(owner, np.arange(len(mean) + 1))
        # Components that hold few rows share their array operations.
        tiles = np.flatnonzero(np.diff(bounds[:-1] * self.form.d // _TILE_ENTRIES)) + 1
        scatter = np.empty((len(mean), self.form.d, self.form.d))
        for group in np.split(np.arange(len(mean)), tiles):
            first, last = bounds[group[0]], bounds[group[-1] + 1]
            scaled = points.take(row[first:last], axis=0)
            scaled -= mean.take(owner[first:last], axis=0)
            scaled *= roots[first:last]
            for j in group.tolist():
                own = scaled[bounds[j] - first : bounds[j + 1] - first]
                scatter[j] = np.dot(own.T, own)
        return finish_moments(self.form, self.noise, count, mean, scatter)


@dataclass
class PartByPart:
    """Joins expectations that each serve a single part."""

    parts: Sequence[Rows]
    each: list[Expectation]

    def log_joint(self, log_weights: Array) -> Array:
        shares = log_weights.reshape(len(self.parts), -1)
        return side_by_side([one.log_joint(w) for one, w in zip(self.each, shares)])

    def statistics(self, memberships: Array) -> Moments:
        pairs = zip(self.each, spans(self.parts))
        results = [one.statistics(memberships[:, span]) for one, span in pairs]
        return cast(Moments, concatenate(results))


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

        for j in np.flatnonzero(_reach(form, components) > _MAX_CANCELLATION).tolist():
            part, child = divmod(j, by_part.shape[1])
            distances = _distances(form, self.parts[part].points, components, j)
            blocks[part][child] = peaks[j] - 0.5 * distances
        return side_by_side(blocks)

    def statistics(self, memberships: Array) -> Moments:
        form, d, where = self.form, self.form.d, spans(self.parts)
        # Unlike `dot`, `@` keeps the interpreter's lock if its result is small.
        sums = np.concatenate(
            [
                np.dot(memberships[:, span], part.features.T)
                for span, part in zip(where, self.parts)
            ]
        )
        count = np.maximum(sums[:, 0], EMPTY)
        mean = sums[:, 1 : 1 + d] / count[:, None]
        raw = form.unpack(sums[:, 1 + d :])
        scatter = raw - form.times(count, form.outer(mean))
        squares, spread = form.diagonal(raw), form.diagonal(scatter)
        spread += _ROUNDING * squares

        floor = count[:, None] * self.noise
        lost = (squares > _MAX_CANCELLATION * (spread + floor)).any(axis=1)
        for j in np.flatnonzero(lost).tolist():
            part, child = divmod(j, len(memberships))
            weights = memberships[child, where[part]]
            mean[j], scatter[j] = centred_moments(
                form, self.parts[part].points, weights
            )
        return finish_moments(form, self.noise, count, mean, scatter)
