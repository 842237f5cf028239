"""Assign blocks of rows to the components of clusters."""

from typing import NamedTuple

import numpy as np

from .._data.source import Block
from .._em.expectation import normalise
from .._model.base import Model
from .._utils import Array, Self

#: The label of a row that belongs to no cluster.
NOISE = -1


def date_span(model: Model) -> Array | None:
    """The (2, n_features) first and last training dates.

    It is infinite in other columns, and None for a model without dates.
    """
    ranges, is_date = getattr(model, "ranges", None), model.schema.is_date
    if not (ranges and is_date.any()):
        return None
    return np.where(is_date, [ranges.low, ranges.high], [[-np.inf], [np.inf]])


class Membership(NamedTuple):
    """Gives a row its likeliest group, and then the likeliest component in that."""

    model: Model
    groups: Array  #: (n_components,)
    core: Array  #: Marks the components that take rows.
    #: A row is noise if its half deviance from every core component exceeds this.
    threshold: float
    temperature: float = 1.0  #: What the log odds of the components are divided by.
    #: A date outside this `date_span` counts as its nearer end. Otherwise the passing
    #: of time would send every row to the component whose dates vary most.
    dates: Array | None = None

    @classmethod
    def of_components(cls, model: Model) -> Self:
        """The membership of a plain mixture, in which each component is a group."""
        k = model.n_components
        return cls(model, np.arange(k), np.ones(k, dtype=bool), np.inf)

    def _in_span(self, block: Block) -> Block:
        if self.dates is None:
            return block
        return block._replace(X=block.X.clip(*self.dates))

    def resp(self, block: Block) -> Array:
        """The (n_samples, n_components) responsibilities."""
        joint = self.model.log_joint(self._in_span(block)) / self.temperature
        joint[~self.core] = -np.inf
        normalise(joint)
        return joint.T

    def _half_deviance(self, block: Block) -> Array:
        """The (n_components, n_samples) half deviances, infinite
        outside of the `core`.
        """
        density, block = self.model.density, self._in_span(block)
        found = density.half_deviance(density.encode(block), self.model.components)
        informative = density.support.informative(block.X)
        return np.where(informative & self.core[:, None], found, np.inf)

    def components(self, block: Block) -> Array:
        """The component of each row, or `NOISE`."""
        resp, groups = self.resp(block), self.groups
        chosen = (resp @ np.eye(groups.max() + 1)[groups]).argmax(axis=1)
        found = np.where(groups == chosen[:, None], resp, -1).argmax(axis=1)
        if np.isfinite(self.threshold):
            found[self._half_deviance(block).min(axis=0) > self.threshold] = NOISE
        return found

    def placed(self, block: Block) -> tuple[Array, Array]:
        """Each row's component or `NOISE`, and its half deviance from that."""

        def on_chunk(chunk: Block) -> Array:
            found = self.components(chunk)
            return np.c_[found, self._half_deviance(chunk)[found, range(len(found))]]

        found, half_deviance = self.model.evaluate(on_chunk, block).T
        return found.astype(np.intp), half_deviance
