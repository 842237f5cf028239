"""Type aliases used throughout the package."""

from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.random import RandomState
from numpy.typing import NDArray

if TYPE_CHECKING:  # `typing` has it from Python 3.11.
    from typing_extensions import Self as Self
else:
    Self = Any

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = RandomState

#: A dense array or a SciPy sparse one, for which SciPy ships no annotations.
Matrix: TypeAlias = Any
