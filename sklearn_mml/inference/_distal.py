"""Cluster means and shares of outside columns (Bolck, Croon & Hagenaars, 2004)."""

from typing import Any

import numpy as np

from .._input.parameters import check_share
from .._input.values import from_seconds
from .._report.names import ids_of
from .._utils import Array, ArrayLike
from . import _outside
from ._memberships import Memberships
from ._outside import Estimates, Outside, estimates_frame, read_outside

# A cluster has no estimate if a smaller share of its rows than this have the column.
_LEAST_KNOWN = 1e-3


class DistalOutcomes(Estimates):
    """What :func:`distal_outcomes` returns. It shows as tables.

    :meth:`to_frame` has a row for each cluster and number or level, and the columns
    ``cluster``, ``column``, ``level``, ``estimate``, ``std_error``, ``low`` and
    ``high``. A number has no ``level``. The figures of a date are dates, and its error
    is a duration. Beside numbers, a frame of polars has all of those as text.

    Attributes
    ----------
    p_values : dict
        For each column, the p-value of the hypothesis that all clusters have the same
        mean, or the same shares.
    """


def _means(found: Memberships, known: Array, y: Array) -> tuple[Array, Array]:
    """The (k,) means of one variable, and their variances.

    With probabilities R, the classification errors are ``D = inv(diag(1'R)) R'R``, and
    the weights of BCH are ``R inv(D)``. Sums under those are the coefficients of a
    regression on R. So a mean is the ratio of those for ``known * y`` and for `known`.
    """
    resp, weights = found.resp, found.weights
    shares = resp @ np.linalg.pinv(resp.T * weights @ resp, hermitian=True)
    origin = weights @ y / (weights @ known)
    y = (y - origin) * known
    sums, counts = (weights * y) @ shares, (weights * known) @ shares
    shares = shares / np.maximum(counts, _LEAST_KNOWN)
    means = sums / np.maximum(counts, _LEAST_KNOWN)
    fitted = sums[:, None] - np.outer(counts, means)
    errors = y[:, None] - np.outer(known, means) - resp @ fitted
    covariance = found.covariance(shares * errors)
    covariance += found.first_step(lambda t, rows: shares[rows] * fitted[t])
    seen = np.where(counts > _LEAST_KNOWN, 1, np.nan)
    return seen * (origin + means), seen * np.diag(covariance)


def _test(found: Memberships, column: Outside) -> tuple[float, int, float]:
    """The score test. Unlike Wald's, it holds where a cluster lacks a level."""
    weights = found.weights * column.known
    resp, values = (
        (x - weights @ x / weights.sum()) * column.known[:, None]
        for x in (found.resp[:, 1:], column.values[:, bool(column.levels) :])
    )
    if not values.size or not np.ptp(column.values[column.known], axis=0).any():
        return 0.0, 0, 1.0
    # If all clusters are alike, the values are independent of the probabilities.
    squares = found.squares * column.known
    spread = values.T * squares @ values / squares.sum()
    covariance = np.kron(found.covariance(resp), spread)
    return _outside.chi_squared((resp.T * weights @ values).ravel(), covariance)


def _as_dates(frame: dict[str, Array], rows: Array, clock: str) -> None:
    """Turn the seconds in some `rows` into times, and their errors into durations."""
    digits = _outside.decimals(frame["std_error"][rows].astype(float))
    for name in ("estimate", "std_error", "low", "high"):
        own = "duration" if name == "std_error" else clock
        frame[name] = values = frame[name].astype(object)
        seconds = [round(x, digits) for x in values[rows]]
        values[rows] = [from_seconds(x, own) if x == x else None for x in seconds]


def distal_outcomes(
    model: Any,
    X: ArrayLike,
    Y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    column_types: dict[Any, str] | None = None,
    confidence_level: float = 0.95,
) -> DistalOutcomes:
    """Estimate each cluster's means and shares of columns outside the model.

    Grouping by hard labels understates the differences, as some rows are in the wrong
    group. This undoes that by the three-step method of Bolck, Croon & Hagenaars (2004),
    as Vermunt (2010) gives it. It takes `Y` to be related to `X` only through the
    clusters. The intervals allow for error in the model's estimates.

    Parameters
    ----------
    model : estimator
        A fitted :class:`~sklearn_mml.MMLClustering`, or a mixture, whose components
        are then the clusters. A clustering's intervals are somewhat too narrow where
        its clusters overlap, as its mixture is not run to convergence.
    X : array-like of shape (n_samples, n_features)
        The rows, in the columns that it was fitted to. Any that are noise are left out.
    Y : data frame, series or array-like of shape (n_samples,) or (n_samples, n_columns)
        The outcomes, in the order of `X`: numbers, dates or categories. A gap leaves
        its row out of that column alone.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' weights. Counts that the model took in full are so many rows. Any
        others are survey weights, whose scale does not matter.
    column_types : dict, default=None
        The types of some outside columns, as in :class:`~sklearn_mml.MMLTableMixture`.
        Use it for categories that are coded as numbers.
    confidence_level : float, default=0.95
        The confidence of the intervals.

    Returns
    -------
    DistalOutcomes
        The estimates with their errors, and a test of equality for each column.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLGaussianMixture
    >>> from sklearn_mml.inference import distal_outcomes
    >>> rng = np.random.default_rng(0)
    >>> group = rng.random(5000) < 0.4
    >>> X, y = rng.normal(2 * group[:, None], 1, (5000, 2)), rng.normal(10 * group)
    >>> model = MMLGaussianMixture().fit(X)
    >>> [round(y[model.labels_ == j].mean()) for j in (0, 1)]
    [1, 9]
    >>> [round(mean) for mean in distal_outcomes(model, X, y).to_frame()["estimate"]]
    [0, 10]
    """
    check_share(confidence_level, "confidence_level")
    found = Memberships.of(model, X, sample_weight)
    columns, k = read_outside(Y, "Y", column_types, found), found.resp.shape[1]
    terms, estimates, variances = [], [], []
    for name, levels, values, known, _ in columns:
        means, own = np.dstack([_means(found, known, y) for y in values.T])
        if levels:  # The correction can overshoot a share that is nearly 0 or 1.
            means = np.maximum(means, 0) / np.maximum(means, 0).sum(1, keepdims=True)
        terms += [(name, level) for level in levels or [None]]
        estimates.append(means)
        variances.append(own)
    both = np.hstack(estimates), np.hstack(variances)
    frame = estimates_frame(ids_of(model), terms, *both, confidence_level)
    is_share = np.array([level is not None for level in frame["level"]])
    for end in ("low", "high"):
        frame[end][is_share] = frame[end][is_share].clip(0, 1)
    for column in columns:
        if column.clock:
            _as_dates(frame, frame["column"] == column.name, column.clock)
    tests = {column.name: _test(found, column) for column in columns}
    title, library = f"Distal outcomes of {k} clusters", found.X.schema.library
    titles = title, "Are all clusters alike?", "Means and shares"
    return DistalOutcomes.of(titles, tests, frame, confidence_level, library)
