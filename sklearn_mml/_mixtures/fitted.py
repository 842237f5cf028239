"""What every mixture does once it has a model: check `X`, and pass it on."""

from copy import deepcopy
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from .._input.lazy import together
from .._input.schema import CheckedInput, Schema
from .._model.base import PlainModel
from .._persistence import Stored
from .._report.components import describe
from .._report.mixtures import summarise
from .._utils import Array, ArrayLike, Rng
from ..report import Summary
from .fitting import read

T = TypeVar("T")


class View(Generic[T]):
    """A read-only attribute of type T, found at a dotted `path` below ``model_``.

    It raises AttributeError where the path meets None. So a mixture from
    ``from_parameters`` lacks the attributes that describe a search.
    """

    def __init__(self, path: str) -> None:
        self._path = ["model_", *path.split(".")]
        self.__doc__ = None  # The estimator's own docstring lists its attributes.

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> T:
        value: Any = estimator
        if estimator is None:  # It was looked up on the class.
            return self  # type: ignore[return-value]
        for name in self._path:
            if (value := getattr(value, name, None)) is None:
                kind = type(estimator).__name__
                raise AttributeError(f"{kind!r} object has no attribute {self._name!r}")
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        return cast(T, deepcopy(value) if isinstance(value, dict | list) else value)

    def __set__(self, estimator: Any, value: Any) -> None:
        raise AttributeError(
            f"{self._name} cannot be set, as a fitted mixture does not change. Make "
            "another with from_parameters."
        )


class FittedMixture(
    Stored,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    DensityMixin,
    BaseEstimator,
):
    """Prediction, scores, draws and reports."""

    model_: Any
    labels_: Array
    component_ids_: Array
    _next_id: int  #: The first of the `component_ids_` that has never been used.
    #: After `partial_fit`, its `Reservoir` and the schema of that. Never stored.
    _held: Any
    _model_class: ClassVar[Any] = PlainModel
    _criteria: ClassVar[tuple[str, ...]] = ("mml",)

    n_components_ = View[int]("n_components")
    weights_ = View[Array]("weights")
    means_ = View[Array]("means")
    resolution_ = View[Any]("resolution")
    message_length_ = View[float]("message.length")
    message_length_terms_ = View[dict[str, float]]("message.terms")
    history_ = View[list[dict[str, Any]]]("message.history")
    converged_ = View[bool]("message.converged")
    n_iter_ = View[int]("message.n_iter")
    n_features_in_ = View[int]("schema.n_features")
    feature_names_in_ = View[Array]("schema.feature_names")
    _n_features_out = View[int]("n_components")

    def _as_table(self, X: Any) -> Any:
        return Schema.as_table(X, self)

    def _new_schema(self, table: Any) -> Schema:
        return Schema.of(table)

    def _read_new(self, table: Any, sample_weight: Any) -> CheckedInput:
        """Describe the columns of a training table, and convert it to floats."""
        schema = self._new_schema(table)
        return schema.to_store(schema.read(table, self), sample_weight)

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Component numbers.
        """
        source = read(self, X).source()
        return self.model_.predict(source)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The probabilities. A row without information gets ``weights_``.
        """
        source = read(self, X).source()
        return self.model_.predict_proba(source)

    def transform(self, X: ArrayLike) -> Array:
        """Return the responsibilities, as features for another model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The same as :meth:`predict_proba`.
        """
        return self.predict_proba(X)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the natural log of the density at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities, which are positive where a density is above one. A row
            with gaps gets that of its observed entries, and a vMF row of zeros that
            of the uniform distribution.
        """
        source = read(self, X).to_score()
        return self.model_.score_samples(source)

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
        X, sample_weight = together(X, sample_weight)
        source = read(self, X).to_score(sample_weight)
        total, log_likelihood, _ = self.model_.sums(source, skip_empty=False)
        return log_likelihood / total

    def _deviance(self, X: ArrayLike) -> tuple[float, int, float]:
        """Return ``-2 log likelihood``, the number of parameters and
        the number of rows.
        """
        source = read(self, X).to_score()
        total, log_likelihood, _ = self.model_.sums(source, skip_empty=True)
        n_parameters = self.model_.n_parameters + self.n_components_ - 1
        return -2 * log_likelihood, n_parameters, total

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

    def sample(self, n_samples: int = 1) -> tuple[Any, Array]:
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
        return self._sample(n_samples, check_random_state(self.random_state))

    def _sample(self, n_samples: int, rng: Rng) -> tuple[Array, Array]:
        check_is_fitted(self)
        check_scalar(n_samples, "n_samples", (int, np.integer), min_val=1)
        return self.model_.sample(n_samples, rng)

    def summary(self, *, names: Any = None) -> Summary:
        """Describe the components, and the margins by which their number won.

        Parameters
        ----------
        names : list or dict, default=None
            A name for each component.

        Returns
        -------
        sklearn_mml.report.Summary
            The report.
        """
        check_is_fitted(self)
        return summarise(type(self).__name__, self.model_, describe(self.model_), names)
