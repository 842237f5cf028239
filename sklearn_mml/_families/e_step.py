"""Components paired with rows, so that densities and statistics share their work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._data.rows import Rows
from .._typing import Array
from .values import Components, Statistics, concatenate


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


@dataclass
class _PartByPart:
    parts: Sequence[Rows]
    steps: list[EStep]

    def log_joint(self, log_weights: Array) -> Array:
        by_part = log_weights.reshape(len(self.parts), -1)
        return side_by_side([s.log_joint(w) for s, w in zip(self.steps, by_part)])

    def statistics(self, resp: Array) -> Statistics:
        pairs = zip(self.steps, spans(self.parts))
        return concatenate([step.statistics(resp[:, span]) for step, span in pairs])


def part_by_part(
    make: Callable[[Rows, Any], EStep], parts: Sequence[Rows], components: Components
) -> EStep:
    """Join the E-steps that `make` gives for one part and its components."""
    if len(parts) == 1:
        return make(parts[0], components)
    k = len(components) // len(parts)
    steps = [make(part, components[i * k : i * k + k]) for i, part in enumerate(parts)]
    return _PartByPart(parts, steps)
