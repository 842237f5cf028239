"""Check the parameters of the estimators, and gather those of the search."""

from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from .._search.problem import Settings

# Stands for the infinite cost of a number of components that the prior rules out,
# so that differences of costs stay defined.
RULED_OUT = 1e9


def check_option(value: object, name: str, options: Collection[Any]) -> None:
    """Raise unless `value` is one of some strings or Booleans."""
    if not isinstance(value, str | bool | np.bool_) or value not in options:
        choices = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_real(value: Any, name: str, **bounds: Any) -> None:
    """Like `check_scalar`, which lets NaN through."""
    check_scalar(value, name, Real, **bounds)
    if np.isnan(value):
        raise ValueError(f"{name} must be a number, got NaN.")


def check_share(value: Any, name: str, most: float = 1, ends: str = "neither") -> None:
    """Raise unless `value` lies between zero and `most`, or at one of the `ends`."""
    check_real(value, name, min_val=0, max_val=most, include_boundaries=ends)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def check_count(value: Any, name: str) -> int:
    """Raise unless `value` is a positive integer."""
    if isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {value}.")
    return int(check_scalar(value, name, Integral, min_val=1))


def count_or_auto(value: Any, name: str) -> int | None:
    """A positive integer, or None for "auto"."""
    if not (is_auto(value) or isinstance(value, Integral)):
        raise ValueError(f"{name} must be 'auto' or a positive integer, got {value!r}.")
    return None if is_auto(value) else check_count(value, name)


def _bounds(model: Any) -> tuple[int, float]:
    fewest, most = check_count(model.min_components, "min_components"), np.inf
    if model.max_components is not None:
        most = check_count(model.max_components, "max_components")
    if required := count_or_auto(model.n_components, "n_components"):
        return required, required
    if fewest > most:
        raise ValueError(
            f"min_components={fewest} is above max_components={most}. Lower the first "
            "or raise the second."
        )
    return fewest, most


def check_verbose(verbose: Any) -> None:
    check_scalar(verbose, "verbose", (Integral, np.bool_), min_val=0)


def search_settings(model: Any) -> Settings:
    """Check the parameters that all mixtures share, and return the search's rules."""
    fewest, most = _bounds(model)
    check_count(model.init_components, "init_components")
    check_scalar(model.max_iter, "max_iter", Integral, min_val=0)
    check_option(model.search, "search", ("fast", "exhaustive"))
    check_option(model.warm_start, "warm_start", (False, True))
    check_real(model.tol, "tol", min_val=0)
    check_share(model.min_improvement, "min_improvement", ends="left")
    check_verbose(model.verbose)
    if model.max_time is not None:
        check_real(model.max_time, "max_time", min_val=0)
    if not isinstance(n_jobs := model.n_jobs, Integral | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    if not (model.n_components_prior is None or callable(model.n_components_prior)):
        raise TypeError(
            "n_components_prior must be None or a function from a number of components "
            f"to bits, got {model.n_components_prior!r}."
        )
    try:
        check_random_state(model.random_state)
    except ValueError as error:
        raise ValueError(f"Invalid random_state: {error}") from None
    rules = model.search, model.min_improvement, model.tol, model.max_iter
    return Settings(fewest, most, *rules, n_initial=int(model.init_components))


def checked_prior(function: Callable[[int], float], k: int) -> float:
    """Call the user's ``n_components_prior``, and check that it returns bits."""
    if not isinstance(bits := function(k), Real) or not float(bits) > -np.inf:
        raise ValueError(
            f"n_components_prior({k}) returned {bits!r}. It must return a number of "
            "bits, or infinity to rule that number of components out."
        )
    return min(float(bits), RULED_OUT)


def check_resolution(resolution: Any, n_columns: int | None) -> Any:
    """None for "auto", else a step, or one per column if `n_columns` is given."""
    if is_auto(resolution):
        return None
    try:
        step = np.array(resolution, dtype=np.float64)
    except (TypeError, ValueError):
        step = np.array(np.nan)
    fits = step.shape in ((), (n_columns,)) and not isinstance(resolution, str | bool)
    if not (fits and np.all((step > 1e-150) & (step < 1e150))):
        several = f", or {n_columns} such numbers, one per column" if n_columns else ""
        raise ValueError(
            "resolution must be 'auto' or a positive "
            f"number{several}; got {resolution!r}."
        )
    return float(step) if n_columns is None else np.broadcast_to(step, n_columns).copy()
