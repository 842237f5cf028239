"""Check the parameters of a mixture that the user states."""

from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._typing import Array
from .schema import Schema


def check_stated(weights: Any, means: Any, min_features: int = 1) -> dict[str, Any]:
    """The fields that every model has."""
    weights = check_array(weights, ensure_2d=False, dtype=float, input_name="weights")
    if weights.ndim != 1 or weights.min() <= 0 or abs(weights.sum() - 1) > 1e-4:
        raise ValueError(
            "weights must be one positive number per component, and sum to 1. Drop "
            "components of zero weight, and divide by the sum."
        )
    means = check_array(means, input_name="means", ensure_min_features=min_features)
    means = check_shape(means, "means", (len(weights), d := means.shape[1]))
    weights = weights / weights.sum()
    return {"schema": Schema(n_features=d), "weights": weights, "means": means}


def check_concentrations(kappa: Any, shape: tuple[int, ...], signed: bool) -> Array:
    """One number stands for all."""
    kappa = np.full(shape, kappa) if np.ndim(kappa) == 0 else kappa
    if (kappa := check_shape(kappa, "concentrations", shape)).min() < 0 and not signed:
        raise ValueError("concentrations must not be negative.")
    return kappa


def check_shape(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Copy finite values of a given shape."""
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return array
