"""The immutable values that families, EM and the search pass between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._typing import Array

StackT = TypeVar("StackT", bound="Stack")


@dataclass(frozen=True)
class Stack:
    """Arrays, or other stacks, whose first axis runs over components."""

    def __getitem__(self: StackT, index: Any) -> StackT:
        return type(self)(*[field[index] for field in vars(self).values()])

    def pool(self: StackT, other: StackT) -> StackT:
        """Of statistics: those of the rows of both. By default they are sums."""
        pairs = zip(vars(self).values(), vars(other).values())
        pooled = [a.pool(b) if isinstance(a, Stack) else a + b for a, b in pairs]
        return type(self)(*pooled)

    def scaled(self: StackT, factor: float) -> StackT:
        """Of statistics: those of the same rows, with their weights multiplied."""
        own = vars(self).values()
        scaled = [a.scaled(factor) if isinstance(a, Stack) else factor * a for a in own]
        return type(self)(*scaled)


def combine(function: Callable[[Any], Array], stacks: Sequence[StackT]) -> StackT:
    """Make each array of a stack from the tuple of those arrays in `stacks`."""
    each = zip(*[vars(stack).values() for stack in stacks])
    made = [
        combine(function, f) if isinstance(f[0], Stack) else function(f) for f in each
    ]
    return type(stacks[0])(*made)


def concatenate(stacks: Sequence[StackT]) -> StackT:
    """Join the components of stacks of one type."""
    return stacks[0] if len(stacks) == 1 else combine(np.concatenate, stacks)


@dataclass(frozen=True)
class Statistics(Stack):
    """What an M-step needs to know of the rows: by default, weighted sums."""

    count: Array  #: (n_components,) the sums of the weighted responsibilities.

    def __len__(self) -> int:
        return len(self.count)


@dataclass(frozen=True)
class Components(Stack):
    """Estimated components."""

    cost: Array  #: (n_components,) the nats that state each.
    mean: Array  #: (n_components, n_features) a point at the centre of each.

    def __len__(self) -> int:
        return len(self.cost)


@dataclass(frozen=True)
class Shared:
    """The parameters that all components have in common: by default, none."""

    cost: float = 0.0  #: The nats that state them.

    def loosened(self) -> Shared:
        """Choices that leave each component free; these, if they do."""
        return self

    def tightened(self) -> Shared:
        """Choices under which components differ only in location."""
        return self

    def alternatives(self) -> Sequence[Sequence[Shared]]:
        """Other choices, which an M-step cannot judge from the statistics.

        Each sequence leads further and further away from this one.
        """
        return []
