"""Check the weights, means and spreads of components that the user states."""

from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite, check_array

from .._utils import Array
from .parameters import count_or_auto
from .schema import Schema


def check_stated(weights: Any, means: Any, min_features: int = 1) -> dict[str, Any]:
    """Check the arguments of ``from_parameters``, and return the
    model's common fields.
    """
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


def check_means_init(model: Any, schema: Schema) -> Array | None:
    """The ``means_init`` of a mixture as floats, or None if it has none."""
    if (means := model.means_init) is None:
        return None
    k = count_or_auto(model.n_components, "n_components") or len(np.atleast_2d(means))
    return check_shape(means, "means_init", (k, schema.n_features))


def check_concentrations(kappa: Any, shape: tuple[int, ...], signed: bool) -> Array:
    """Check concentrations of a given `shape`. A single number is repeated."""
    kappa = np.full(shape, kappa) if np.ndim(kappa) == 0 else kappa
    if (kappa := check_shape(kappa, "concentrations", shape)).min() < 0 and not signed:
        raise ValueError("concentrations must not be negative.")
    return kappa


def check_shape(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Copy finite values of a given shape."""
    if np.shape(values) != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {np.shape(values)}.")
    assert_all_finite(array := np.array(values, dtype=np.float64), input_name=name)
    return array
