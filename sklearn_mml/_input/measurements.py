"""Check the errors and the detection limits that come with the entries of `X`."""

from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_pandas_series

from .._utils import FLOAT32_ERROR, Array, check_in_memory
from .frames import as_frame, without_mask, without_na

_SIDES = (
    "censored must be -1 where the true value lies below the entry of X, 1 where it "
    "lies above, and 0 elsewhere."
)


def _check_aligned(values: Any, name: str, X: Any) -> None:
    """Refuse a frame or a series whose labels show another order than that of `X`."""
    has_index = is_pandas_dataframe(values) or is_pandas_series(values)
    if has_index and is_pandas_dataframe(X) and not values.index.equals(X.index):
        raise ValueError(
            f"{name} has another index than X, and rows are paired by position. Pass "
            f"{name}.loc[X.index], or an array."
        )
    own, fitted = (getattr(as_frame(each), "columns", []) for each in (values, X))
    if own != fitted and set(own) == set(fitted):
        raise ValueError(
            f"{name} has the columns of X in another order. Pass {name}[{fitted}]."
        )


def _per_entry(values: Any, name: str, X: Any, shapes: list[tuple[int, ...]]) -> Array:
    """Floats in one of some `shapes`. A number is repeated to the first of them."""
    check_in_memory(values, f"MMLDeconvolution, for {name},")
    _check_aligned(values, name, X)
    array = without_na(np.asarray(without_mask(values)))
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    if kinds & {bool, np.bool_}:
        remedy = f"{_SIDES} For flags that mean 'below', pass -1 * flags."
        raise TypeError(
            f"{name} must hold numbers, not Booleans. {remedy * (name == 'censored')}"
        )
    try:
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold only numbers, but: {error}") from None
    if array.ndim == 0 or (array.ndim == 1 and (len(array), 1) == shapes[0]):
        return np.broadcast_to(array[..., None], shapes[0])
    if array.shape not in shapes:
        allowed = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have the shape {allowed}, got {array.shape}.")
    return array


def _check_rows(is_bad: Array, fault: str) -> None:
    """Raise if any entry is marked, and name the first row that has one."""
    if is_bad.any():
        raise ValueError(f"{fault} See row {np.argwhere(is_bad)[0, 0]}, by position.")


def _check_definite(matrices: Array) -> None:
    """Refuse (n, d, d) error covariances that no errors can have."""
    spreads = np.sqrt(np.einsum("nii->ni", matrices))
    spreads[spreads == 0] = 1
    correlations = matrices / spreads[:, :, None] / spreads[:, None]
    slack = 10 * FLOAT32_ERROR * matrices.shape[1]
    is_bad = np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2)) > slack
    is_bad |= np.linalg.eigvalsh(correlations)[:, 0] < -slack
    _check_rows(is_bad, "Each matrix in errors must be symmetric and semi-definite.")


def packed(table: Any, X: Array, errors: Any, censored: Any) -> Array:
    """The packed rows that `_families.measured.density` describes.

    `X` holds the (n, d) numbers that were read from the user's `table`.
    """
    (n, d), is_missing = X.shape, np.isnan(X)
    sides = _per_entry(0 if censored is None else censored, "censored", table, [(n, d)])
    _check_rows(~(np.isin(sides, (-1, 0, 1)) | is_missing), _SIDES)
    shapes: list[tuple[int, ...]] = [(n, d), (n, d, d)]
    errors = _per_entry(0 if errors is None else errors, "errors", table, shapes)
    is_unused, is_limit = is_missing, sides != 0
    if has_matrices := errors.ndim == 3:
        is_unused = is_unused[:, None] | is_unused[:, :, None]
        is_limit = is_limit[:, None] | is_limit[:, :, None]
    errors = np.where(is_unused | (is_limit & np.isnan(errors)), 0, errors)
    _check_rows(
        ~(np.abs(errors) < 1e100),
        "errors contains NaN or infinity where X has a measurement. Give its error, or "
        "0 if it is exact, or put NaN in X too.",
    )
    _check_rows(
        (np.einsum("nii->ni", errors) if has_matrices else errors) < 0,
        "errors must not be negative. If that is a code for no measurement, put NaN in "
        "X there.",
    )
    if has_matrices:
        _check_definite(errors)
    variances = np.where(is_unused, np.nan, errors if has_matrices else errors**2)
    return np.hstack([X, np.where(is_missing, np.nan, sides), variances.reshape(n, -1)])
