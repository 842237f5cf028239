"""What all modules share: type aliases, tolerances, and small helpers."""

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib import import_module
from math import log, pi
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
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
#: What users pass as rows. NumPy's alias of this name would make a type checker refuse
#: sparse matrices, lists with None, and the tables of polars, Arrow and Dask.
ArrayLike: TypeAlias = Any


#: Stands for a count of zero where zero would cause a division error.
EMPTY = 1e-100
#: Bounds the relative rounding error of a few operations in float64.
EPSILON = 1e-15
#: Bounds the relative rounding error of a sum of products in float64.
ROUNDING_ERROR = 1e-14
#: Values that differ by less than this share differ only by rounding.
ROUNDING = 1e-9
#: Lengths that differ by fewer nats are equal, so that rounding error chooses nothing.
SAME_LENGTH = 1e-6
#: A row with a smaller responsibility adds nothing to a component.
NEGLIGIBLE = 1e-12
#: The relative rounding error of float32, in which many tables are stored.
FLOAT32_ERROR = float(np.finfo(np.float32).eps)
#: A difference of this many standard errors is beyond chance.
SURE = 3.0
LOG_2PI = log(2 * pi)


def require(module: str, extra: str) -> Any:
    """Import a module, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Run `pip install {package}`, or install "
            f"sklearn-mml with its [{extra}] extra."
        ) from error


def is_dask(X: object) -> bool:
    """Whether `X` is a Dask collection. This never imports Dask."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


def check_in_memory(X: object, user: str) -> None:
    """Raise if `X` is a Dask collection.

    `user` names the function that cannot take one.
    """
    if is_dask(X):
        raise TypeError(f"{user} needs X in memory. Pass X.compute().")


# A warning names the first caller outside of these packages.
_LIBRARIES = ("sklearn_mml", "sklearn", "joblib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Like `warnings.warn`, but point at the user's own line, at any depth of calls."""
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(message, category, stacklevel=stacklevel)


def measured(value: float, spread: float, digits: int = 3) -> str:
    """Format `value` to the decimal place at which `spread` has so many `digits`."""
    extra = np.ceil(np.log10(abs(value) / spread)) if abs(value) > spread > 0 else 0
    return f"{float(f'{value:.{min(digits + int(extra), 15)}g}'):.15g}"


def timed(time: object, spread: float) -> str:
    """Format a date or a duration, with the time of day if `spread` is under a week."""
    if isinstance(time, datetime):
        shown = "%Y-%m-%d" if spread > 7 * 86400 else "%Y-%m-%d %H:%M:%S %Z"
        return format(time, shown).strip()
    return str(time)


def short(value: object, width: int = 24) -> str:
    """Format a level or a column name on one line of at most `width` characters."""
    text = f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


@contextmanager
def restore_on_failure(estimator: object) -> Iterator[None]:
    """Leave the estimator as it was if the block raises, or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
