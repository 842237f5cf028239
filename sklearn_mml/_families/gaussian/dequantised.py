"""Average Gaussian log densities over the wide cells of tied values.

An entry whose cell has the variance v adds ``v P_ii`` to its row's squared distance,
for the precision P, and v to the diagonal of the scatter matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array
from ..e_step import EStep, side_by_side, spans
from .forms import Form
from .values import Gaussians, Moments


def tie_distances(form: Form, parts: Sequence[Rows], components: Gaussians) -> Array:
    """What the cells add to the (k, n) squared distances of an `EStep`."""
    by_part = form.diagonal(components.precision).reshape(len(parts), -1, form.d)
    return side_by_side([p @ part.tie_variance.T for p, part in zip(by_part, parts)])


def tie_moments(
    form: Form, parts: Sequence[Rows], resp: Array, moments: Moments
) -> Moments:
    """Add the cells to fresh `moments`, made under the (k, n) weights `resp`."""
    sums = [
        np.dot(resp[:, span], part.tie_variance)
        for span, part in zip(spans(parts), parts)
    ]
    form.diagonal(moments.scatter)[:] += np.concatenate(sums)
    return moments


@dataclass
class Dequantised:
    """A Gaussian `EStep` on parts that have a `tie_variance`."""

    form: Form
    parts: Sequence[Rows]
    components: Gaussians
    sharp: EStep

    def log_joint(self, log_weights: Array) -> Array:
        out = self.sharp.log_joint(log_weights)
        out -= tie_distances(self.form, self.parts, self.components) / 2
        return out

    def statistics(self, resp: Array) -> Moments:
        moments = self.sharp.statistics(resp)
        assert isinstance(moments, Moments)
        return tie_moments(self.form, self.parts, resp, moments)
