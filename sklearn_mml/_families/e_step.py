"""Components paired with rows, so that densities and statistics share their work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._data.rows import Rows
from .._typing import Array
from .values import EMPTY, Components, Statistics, concatenate


class EStep(Protocol):
    """One E-step, on rows that come in parts.

    Each part has its own `k` consecutive components, so that many small problems
    advance in one array operation. Arrays have the shape (k, n_samples), with the
    parts side by side.
    """

    def log_joint(self, log_weights: Array) -> Array:
        """``log w_j + log f_j(x_i)``, from (n_parts * k,) log weights."""

    def statistics(self, resp: Array) -> Statistics:
        """The statistics of each component, given its weighted responsibilities."""


def spans(parts: Sequence[Rows]) -> list[slice]:
    """The columns that each part takes up in the arrays of an `EStep`."""
    end = 0
    return [slice(end, end := end + len(part)) for part in parts]


def side_by_side(blocks: list[Array]) -> Array:
    """Join the arrays of the parts, without copying a single one."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


def by_row(values: Array, parts: Sequence[Rows]) -> Array:
    """Spread (n_parts * k,) values over the rows, to broadcast to (k, n_samples)."""
    if len(parts) == 1:
        return values[:, None]
    return values.reshape(len(parts), -1).T.repeat(list(map(len, parts)), axis=1)


def part_counts(resp: Array, parts: Sequence[Rows]) -> Array:
    """Sum (k, n_samples) weights over each part, to (n_parts * k,) positive counts."""
    sums = [np.add.reduce(resp[:, span], axis=1) for span in spans(parts)]
    return np.maximum(np.concatenate(sums), EMPTY)


@dataclass
class PartByPart:
    """An `EStep` that is made of one for each part."""

    parts: Sequence[Rows]
    steps: list[Any]

    def log_joint(self, log_weights: Array) -> Array:
        by_part = log_weights.reshape(len(self.parts), -1)
        return side_by_side([s.log_joint(w) for s, w in zip(self.steps, by_part)])

    def statistics(self, *given: Array | None) -> Any:
        weights = [each for each in given if each is not None]
        pairs = zip(self.steps, spans(self.parts))
        each = [s.statistics(*(w[:, span] for w in weights)) for s, span in pairs]
        return concatenate(each)


def part_by_part(
    make: Callable[[Rows, Any], Any],
    parts: Sequence[Rows],
    components: Components,
    join: type[PartByPart] = PartByPart,
) -> Any:
    """Join the E-steps that `make` gives for one part and its components."""
    if len(parts) == 1:
        return make(parts[0], components)
    k = len(components) // len(parts)
    steps = [make(part, components[i * k : i * k + k]) for i, part in enumerate(parts)]
    return join(parts, steps)
