"""What a mixture can do if a row's columns can be missing or given one by one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy.special import softmax
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._families.gaussian.density import has_values
from .._typing import Array
from .base import BaseMMLMixture
from .summary import short
from .validation import Screen, column_positions

Self = TypeVar("Self", bound="ColumnarMixture")

# A component that the given values rule out keeps its place, with this weight.
_LEAST_WEIGHT = 1e-300


class ColumnarMixture(BaseMMLMixture):
    """A mixture with marginals and conditionals of its own kind."""

    @abstractmethod
    def _restricted(self: Self, row: Array, kept: Array) -> Self:
        """The mixture of the `kept` columns, given the entries of a checked `row`."""

    def marginal(self: Self, columns: Sequence[str | int]) -> Self:
        """Return the mixture of some columns alone.

        Parameters
        ----------
        columns : list of str or int
            Their names or positions, in the order that the result takes them.

        Returns
        -------
        estimator
            A fitted mixture of this class, with the same components in the same order.
            It lacks the attributes that describe a search.
        """
        check_is_fitted(self)
        kept = np.array(column_positions(columns, self._names()))
        return self._on_columns(np.full(self.n_features_in_, np.nan), kept)

    def condition(self: Self, values: Mapping[str | int, Any]) -> Self:
        """Return the mixture of the other columns, given the values of some.

        Parameters
        ----------
        values : dict
            A value for each given column, by its name or position.

        Returns
        -------
        estimator
            A fitted mixture of this class. Its components keep their order, and its
            ``weights_`` are their probabilities given the values. It lacks the
            attributes that describe a search.
        """
        check_is_fitted(self)
        if not hasattr(values, "items"):
            raise TypeError(
                f"values must be a dict of columns and their values, got {values!r}."
            )
        values, row = dict(values), np.full(self.n_features_in_, np.nan)
        given = column_positions(list(values), self._names()) if values else []
        for j, value in zip(given, values.values()):
            row[j] = _encoded(self._names()[j], self._levels()[j], value)
        if len(given) == len(row):
            raise ValueError(
                "Every column is given, so none is left to describe. Leave one out, or "
                "use predict_proba."
            )
        return self._on_columns(row, np.flatnonzero(np.isnan(row)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._screen().nan_refusal is None
        return tags

    def _screen(self) -> Screen:
        return Screen(has_values, None)

    def _on_columns(self: Self, row: Array, kept: Array) -> Self:
        model = self._restricted(row, kept)
        if hasattr(self, "feature_names_in_"):
            model.feature_names_in_ = self.feature_names_in_[kept]
        return model

    def _posterior(self, log_prob: Array) -> Array:
        """The weights, given values that have these (n_components,) log densities."""
        return np.maximum(softmax(np.log(self.weights_) + log_prob), _LEAST_WEIGHT)

    def _impute(self, X: Any, rng: np.random.RandomState | None = None) -> Any:
        """Fill the gaps with likely values or, given `rng`, with draws."""
        source, predictor = self._source(X), self._predictor()
        fill = predictor.imputed if rng is None else partial(predictor.completed, rng)
        return predictor.map(source, fill, np.empty((0, self.n_features_in_)))


def _encoded(name: str, levels: list[Any] | None, value: Any) -> float:
    if levels is None:
        if isinstance(value, Real | np.bool_) and abs(float(value)) < 1e100:
            return float(value)
        raise ValueError(f"Column {name!r} needs a finite number, got {value!r}.")
    if value not in dict.fromkeys(levels):
        raise ValueError(
            f"{value!r} is no level of column {name!r}, which has {short(levels, 200)}."
        )
    return levels.index(value)
