"""What the estimators that are built on a mixture have in common."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .base import BaseMMLMixture
from .columnar import ColumnarMixture
from .frames import frame_library, text_columns
from .gaussian import MMLGaussianMixture
from .persistence import VersionedState
from .table import MMLTableMixture


class MixtureLayer(VersionedState, BaseEstimator):
    """An estimator with a `mixture` parameter, which also checks its input."""

    mixture: BaseMMLMixture | None

    def _frozen(self) -> Any:
        """The fitted mixture inside a frozen `mixture`, if that is what it is."""
        inner = isinstance(self.mixture, FrozenEstimator) and self.mixture.estimator
        if not isinstance(inner, BaseMMLMixture):
            return None
        check_is_fitted(inner)
        return inner

    def _new_mixture(self, X: Any) -> Any:
        if self.mixture is None:
            mixed = frame_library(X) and text_columns(X)
            return MMLTableMixture() if mixed else MMLGaussianMixture()
        if not isinstance(self.mixture, BaseMMLMixture):
            raise TypeError(
                "mixture must be None or one of this package's mixtures, such as an "
                f"MMLGaussianMixture, got {self.mixture!r}."
            )
        return clone(self.mixture)

    def _columnar(self, mixture: Any) -> Any:
        """The mixture, if it can fill in one column from the others."""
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

    def _take_columns_from(self, mixture: BaseMMLMixture) -> None:
        self.n_features_in_ = mixture.n_features_in_
        if hasattr(mixture, "feature_names_in_"):
            self.feature_names_in_ = mixture.feature_names_in_
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        valid = isinstance(self.mixture, BaseMMLMixture | FrozenEstimator)
        inner = get_tags(self.mixture if valid else MMLGaussianMixture()).input_tags
        tags.input_tags.allow_nan, tags.input_tags.sparse = (
            inner.allow_nan,
            inner.sparse,
        )
        return tags
