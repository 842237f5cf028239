"""Regression from a mixture over the columns and the target together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import (
    check_array,
    check_consistent_length,
    check_random_state,
    check_scalar,
    column_or_1d,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.source import ArraySource
from .._families.predictive import ColumnLaw
from .._typing import Array
from .base import BaseMMLMixture
from .frames import frame_library, with_column
from .layer import MixtureLayer
from .persistence import restore_on_failure
from .schema import Schema
from .table import MMLTableMixture
from .torus import MMLTorusMixture
from .validation import check_rows, is_dask


class MMLMixtureRegressor(RegressorMixin, MixtureLayer):
    """Regression with the whole distribution of the target, from a joint mixture.

    Given a row, the target is a mixture of linear regressions. So its mean can bend,
    its spread can vary, and it can have several branches. Rows may have gaps.

    Parameters
    ----------
    mixture : estimator, default=None
        A Gaussian, Student or table mixture, which is cloned. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text. The
        table mixture also suits a target that is skewed or often zero. The target
        is its last column, in an array of ``resolution`` too.

    Attributes
    ----------
    mixture_ : estimator
        The fitted mixture, over the columns of `X` and then the target.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLMixtureRegressor
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(5, 1, 1000)
    >>> y = rng.choice([-1, 1], 1000) * x + rng.normal(0, 0.2, 1000)
    >>> model = MMLMixtureRegressor().fit(x[:, None], y)
    >>> model.predict_quantiles([[6]], [0.25, 0.75]).round()
    array([[-6.,  6.]])
    """

    def __init__(self, mixture: BaseMMLMixture | None = None) -> None:
        self.mixture = mixture

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> MMLMixtureRegressor:
        """Fit a mixture to the rows with their targets.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, in memory.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        with restore_on_failure(self):
            self.mixture_ = mixture = self._columnar(self._new_mixture(X))
            if isinstance(mixture, MMLTorusMixture):
                raise TypeError(
                    "An angle has no quantiles. To predict one, pass it as a gap to "
                    "MMLTorusMixture.impute, or use its condition method."
                )
            table = self._check(X, reset=True)
            y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
            check_consistent_length(table, target := column_or_1d(y, warn=True))
            mask = np.asarray(getattr(mixture, "categorical_features", ()))
            if mask.dtype.kind == "b" and mask.size == self.n_features_in_:
                mixture.set_params(categorical_features=np.append(mask, False))
            # A frame stays one, so that the mixture has its names.
            table = X if frame_library(X) else table
            mixture.fit(with_column(table, target), sample_weight=sample_weight)
        return self

    def _check(self, X: Any, *, reset: bool) -> Any:
        if is_dask(X):
            raise TypeError("The regressor needs X in memory. Pass X.compute().")
        if not isinstance(self.mixture_, MMLTableMixture):
            return check_rows(self, X, reset=reset, accept_sparse=False)
        table = self.mixture_._as_table(X)
        return validate_data(self, table, reset=reset, skip_check_array=True)

    def _evaluate(
        self, X: ArrayLike, function: Callable[[ColumnLaw, Array], Array], width: int
    ) -> Array:
        """Apply a method of the target's law to all rows."""
        check_is_fitted(self)
        mixture, table = self.mixture_, self._check(X, reset=False)
        rows = with_column(table, np.full(table.shape[0], np.nan))
        if isinstance(mixture, MMLTableMixture):
            rows = Schema(**mixture._schema).encode(rows)
        predictor = mixture._predictor()
        on_block = partial(predictor.of_last_column, function, mixture._counts())
        return predictor.map(ArraySource(rows), on_block, np.empty((0, width)))

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Return the mean of the target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        return_std : bool, default=False
            Whether to return the target's standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The means. Where the target has two branches, they lie between those.
        std : ndarray of shape (n_samples,)
            The standard deviations of new targets, if asked for.
        """
        mean, std = self._evaluate(X, ColumnLaw.moments, 2).T.copy()
        return (mean, std) if return_std else mean

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Return quantiles of the target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        quantiles : array-like of shape (n_quantiles,)
            Levels between 0 and 1. ``[0.05, 0.95]`` gives a 90% interval.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The quantiles.
        """
        levels = np.atleast_1d(np.asarray(quantiles, dtype=np.float64))
        if levels.ndim != 1 or not (levels.size and np.all(abs(levels - 0.5) < 0.5)):
            raise ValueError(
                "quantiles must be a list of levels above 0 and below 1, such as "
                f"[0.05, 0.95]; got {quantiles!r}."
            )
        return self._evaluate(
            X, partial(ColumnLaw.quantiles, levels=levels), len(levels)
        )

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: int | np.random.RandomState | None = 0,
    ) -> Array:
        """Draw targets for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The rows.
        n_samples : int, default=1
            The draws for each.
        random_state : int, RandomState instance or None, default=0
            Seeds them.

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            Independent draws.
        """
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
        rng = check_random_state(random_state)
        draw = partial(ColumnLaw.sample, size=n_samples, rng=rng)
        return self._evaluate(X, draw, n_samples)
