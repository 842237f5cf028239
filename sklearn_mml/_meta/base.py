"""What the estimators that are built on a mixture have in common."""

import inspect
import traceback
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, ClassVar, TypeAlias

from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._data.training import TrainingData
from .._input.lazy import together
from .._input.parameters import check_verbose
from .._input.schema import CheckedInput
from .._input.table_schema import holds_only_measurements
from .._mixtures.base import BaseMixture
from .._mixtures.columnar import ColumnarMixture
from .._mixtures.fitting import fit_model, read, read_new, set_model
from .._mixtures.gaussian import MMLGaussianMixture
from .._mixtures.table import MMLTableMixture
from .._persistence import Stored
from .._prepare.weights import Prepared
from .._utils import Array, ArrayLike, Self, restore_on_failure

#: What the `mixture` parameter takes.
MixtureParameter: TypeAlias = BaseMixture | FrozenEstimator | None
#: Overrides for a refit whose components are given. The user's limits on the search do
#: not apply to it, and the paper's criterion has no prior for components of few rows.
UNLIMITED = {
    "n_components": "auto",
    "min_components": 1,
    "max_components": None,
    "n_components_prior": None,
    "max_time": None,
    "criterion": "mml",
}
#: The parameters of the default mixture of the classifier, regressor, imputer and
#: detector. Their answers gain nothing from the last few components, nor from the last
#: digits of the estimates.
COARSE = {"min_improvement": 1e-4, "tol": 1e-6}


class MetaEstimator(Stored, BaseEstimator, ABC):
    """An estimator with a `mixture` parameter, which also checks its input."""

    mixture: MixtureParameter
    verbose: int
    n_features_in_: int
    feature_names_in_: Array
    #: The classes that ``mixture=None`` stands for: for numbers, and for other tables.
    _mixture_classes: ClassVar[tuple[Any, Any]] = MMLGaussianMixture, MMLTableMixture
    #: The parameters that those are made with.
    _defaults: ClassVar[dict[str, Any]] = COARSE

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the mixture, and what is built on it. If this raises, nothing is lost.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. They may be a Dask frame or array; see :doc:`/large_data`.
        y : array-like of shape (n_samples,), default=None
            Their classes or targets. The other estimators ignore it.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if get_tags(self).target_tags.required and y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        check_verbose(self.verbose)
        with restore_on_failure(self):
            self._fit(*together(X, y, sample_weight))
        return self

    @abstractmethod
    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        """Check the parameters, and set the fitted attributes."""

    def _mixture(self, X: Any) -> Any:
        """A new mixture to fit, or else the fitted one inside a frozen `mixture`."""
        if self.mixture is None:
            for_numbers, for_tables = self._mixture_classes
            kind = for_numbers if holds_only_measurements(X) else for_tables
            return kind(verbose=self.verbose, **self._defaults)
        if not isinstance(mixture := unfrozen(self.mixture), BaseMixture):
            raise TypeError(
                "mixture must be None or one of this package's mixtures, such as an "
                f"MMLGaussianMixture, got {self.mixture!r}."
            )
        if mixture is self.mixture:
            return clone(mixture).set_params(verbose=self.verbose or mixture.verbose)
        check_is_fitted(mixture)
        return mixture

    def _fit_mixture(
        self, mixture: Any, checked: CheckedInput, sample_weight: Any, **how: Any
    ) -> Prepared | None:
        """Set `mixture_`. Unless it was fitted already, return the prepared rows."""
        prepared = None
        # A frozen mixture is not fitted, so check the rows here.
        if is_fitted(mixture):
            support = mixture.model_.density.support
            TrainingData.read(checked.source(sample_weight), support, 0)
        else:
            found = fit_model(mixture, checked, sample_weight, **how)
            set_model(mixture, found.model, found.labels)
            prepared = found.prepared
        self.mixture_ = mixture
        self._take_columns_from(mixture)
        return prepared

    def _columnar(self, mixture: Any) -> Any:
        """Return `mixture`, or raise if it cannot predict a column from the rest."""
        if not isinstance(mixture, ColumnarMixture):
            raise TypeError(
                f"{type(self).__name__} needs a Gaussian, Student or table mixture, "
                f"got {type(mixture).__name__}."
            )
        return mixture

    def set_params(self, **params: Any) -> Any:
        """Set parameters, and those of the mixture as ``mixture__name``.

        Parameters
        ----------
        **params : dict
            Their new values.

        Returns
        -------
        self : object
            The estimator.
        """
        nested = [name for name in params if name.startswith("mixture__")]
        if nested and params.get("mixture", self.mixture) is None:
            raise ValueError(
                f"Cannot set {nested[0]}, as mixture is None. Pass a mixture, as in "
                f"{type(self).__name__}(MMLGaussianMixture())."
            )
        return super().set_params(**params)

    def _take_columns_from(self, mixture: BaseMixture) -> None:
        self.n_features_in_ = mixture.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(mixture, "feature_names_in_"):
            self.feature_names_in_ = mixture.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        valid = isinstance(self.mixture, BaseMixture | FrozenEstimator)
        inner = self.mixture if valid else self._mixture_classes[-1]()
        tags.input_tags = get_tags(inner).input_tags
        return tags


def unfrozen(estimator: Any) -> Any:
    """The estimator inside a `FrozenEstimator`, and any other object as it is."""
    return estimator.estimator if isinstance(estimator, FrozenEstimator) else estimator


def is_fitted(mixture: BaseMixture) -> bool:
    return hasattr(mixture, "model_")


def has_means_init(mixture: BaseMixture) -> bool:
    return getattr(mixture, "means_init", None) is not None


def read_for_fit(mixture: BaseMixture, X: Any, sample_weight: Any) -> CheckedInput:
    """Read training rows: under a frozen mixture's columns, and otherwise afresh."""
    if is_fitted(mixture):
        return read(mixture, X)
    return read_new(mixture, X, sample_weight)


def piped_names(estimator: BaseEstimator) -> Array | None:
    """What the earlier steps call the columns, if a pipeline is fitting this step.

    A vectoriser's sparse matrix carries no names, and a pipeline tells its steps
    nothing of each other. So the pipeline is looked for among the callers.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__") == Pipeline.__module__:
            pipeline: Any = frame.f_locals.get("self")
            for i, (_, step) in enumerate(getattr(pipeline, "steps", ())):
                if i and step is estimator:
                    with suppress(AttributeError, ValueError):  # A step has no names.
                        return pipeline[:i].get_feature_names_out()
    return None
