"""What every mixture estimator can do once it has parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from .._data.source import ArraySource, Source
from .._typing import Array, Matrix
from .persistence import VersionedState
from .predictor import Predictor
from .summary import Description, Summary, summarise
from .validation import make_source

#: An empty array like that of the labels.
LABELS = np.empty(0, dtype=np.int32)


class FittedMixture(
    VersionedState,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    DensityMixin,
    BaseEstimator,
    ABC,
):
    """Prediction, scores, draws and reports, from the `Predictor` of a subclass."""

    @abstractmethod
    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        """Check the form of `X`."""

    @abstractmethod
    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        """The stored mixture; if `dequantised`, as the message evaluates it."""

    @abstractmethod
    def _n_parameters(self) -> int:
        """The free parameters of the components."""

    @abstractmethod
    def _describe(self) -> Description:
        """The components, for `summary`."""

    @abstractmethod
    def _estimates(self, near: Array) -> dict[tuple[str, str], Array]:
        """The (n_components,) parameters, by their kind and their column.

        A mean that can be written in several ways is written `near` a given one.
        """

    def _source(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Source:
        check_is_fitted(self)
        return make_source(self._check_rows(X, reset=False), sample_weight)[0]

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Component numbers.
        """
        source, predictor = self._source(X), self._predictor()
        return predictor.map(source, predictor.labels, LABELS)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The probabilities. A row without information gets ``weights_``.
        """
        source, predictor = self._source(X), self._predictor()
        like = np.empty((0, self.n_components_))
        return predictor.map(source, predictor.resp, like)

    def transform(self, X: ArrayLike) -> Array:
        """Return the responsibilities, as features for another model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The same as :meth:`predict_proba`.
        """
        return self.predict_proba(X)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the natural log of the density at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities, which are positive where a density is above one. A row
            with gaps gets that of its observed entries, and a vMF row of zeros that
            of the uniform distribution.
        """
        source, predictor = self._source(X), self._predictor()
        return predictor.map(source, predictor.log_density, np.empty(0))

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        float
            The weighted mean of :meth:`score_samples`.
        """
        source = self._source(X, sample_weight)
        total, log_likelihood, _ = self._predictor().sums(source, skip_empty=False)
        return log_likelihood / total

    def _deviance(self, X: ArrayLike) -> tuple[float, int, float]:
        """Twice the negative log likelihood, the parameters and the rows."""
        source = self._source(X)
        total, log_likelihood, _ = self._predictor().sums(source, skip_empty=True)
        return -2 * log_likelihood, self._n_parameters() + self.n_components_ - 1, total

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion on `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        deviance, n_parameters, n_rows = self._deviance(X)
        return deviance + n_parameters * float(np.log(n_rows))

    def aic(self, X: ArrayLike) -> float:
        """Return Akaike's information criterion on `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        deviance, n_parameters, _ = self._deviance(X)
        return deviance + 2 * n_parameters

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw rows from the mixture, under ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The rows, in order of their components.
        y : ndarray of shape (n_samples,)
            The component of each.
        """
        check_is_fitted(self)
        check_scalar(n_samples, "n_samples", (int, np.integer), min_val=1)
        return self._predictor().draw(n_samples, check_random_state(self.random_state))

    def summary(self) -> Summary:
        """Describe the components, and the evidence for their number.

        Returns
        -------
        object
            A report that shows as text in a terminal and as tables in a notebook.
        """
        check_is_fitted(self)
        return summarise(self, self._describe())

    def _log_density(self, rows: Array) -> Array:
        """`score_samples`, for rows of our own making that have no column names."""
        predictor = self._predictor()
        return predictor.map(ArraySource(rows), predictor.log_density, np.empty(0))

    def _column_names(self) -> Array:
        return getattr(self, "feature_names_in_", np.arange(self.n_features_in_))

    def _names(self) -> list[str]:
        """The columns' names, for reports."""
        default = [f"x{i}" for i in range(self.n_features_in_)]
        return list(map(str, getattr(self, "feature_names_in_", default)))

    def _levels(self) -> list[list[Any] | None]:
        """What the codes of each checked column stand for; None for numbers."""
        return [None] * self.n_features_in_

    @property
    def _library(self) -> str:
        """That of the data frames in reports."""
        return "pandas"

    def _described(self, X: Matrix) -> Matrix:
        """Checked rows, as a report should average them."""
        return X

    def _near(self, means: Array, near: Array) -> Array:
        """Means that can be written in several ways, written `near` some others."""
        return means

    def _pooled_means(self, shares: Array) -> Array | None:
        """The centres of (n_groups, n_components) `shares`, if rows have no average."""
        return None
