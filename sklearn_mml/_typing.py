"""Type aliases used throughout the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A dense array or a SciPy sparse one, for which SciPy ships no annotations.
Matrix: TypeAlias = Any
