"""Average Gaussian log densities over the wide cells of tied values.

An entry whose cell has the variance v adds ``v P_ii`` to its row's squared distance,
for the precision P, and v to the diagonal of the scatter matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.rows import Rows
from ..._typing import Array
from ..e_step import side_by_side, spans
from .forms import Form
from .kernels import Kernel, weighted
from .values import Gaussians, Marginals, Moments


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
    """A `Kernel` on parts that have a `tie_variance`."""

    form: Form
    parts: Sequence[Rows]
    components: Gaussians
    sharp: Kernel

    def marginals(self) -> Marginals:
        found = self.sharp.marginals()
        found.distance[:] += self._distances(1)
        return found

    def log_joint(self, log_weights: Array) -> Array:
        out = self.sharp.log_joint(log_weights)
        out += self._distances(-0.5)
        return out

    def _distances(self, factor: float) -> Array:
        """What the cells add to the (k, n) squared distances, times a factor."""
        precision = factor * self.form.diagonal(self.components.precision)
        each = zip(precision.reshape(len(self.parts), -1, self.form.d), self.parts)
        return side_by_side([p @ part.tie_variance.T for p, part in each])

    def statistics(self, resp: Array, latent: Array | None = None) -> Moments:
        moments = self.sharp.statistics(resp, latent)
        return tie_moments(self.form, self.parts, weighted(resp, latent), moments)
