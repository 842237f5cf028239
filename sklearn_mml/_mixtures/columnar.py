"""What a mixture can do if a row's columns can be missing or given one by one."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._report.profiles import GroupMeans
from .._report.tables import plural
from .._utils import Self
from ..report import Profiles
from .base import BaseMixture


class ColumnarMixture(BaseMixture):
    """A mixture with marginals and conditionals of its own kind."""

    @abstractmethod
    def _parameters_of(self, model: Any) -> dict[str, Any]:
        """Those of an estimator that could have found a marginal or a conditional."""

    def _showing(self, model: Any) -> Self:
        parameters = self._parameters_of(model)
        return type(self)(random_state=self.random_state, **parameters).set_model(model)

    def impute(self, X: Any) -> Any:
        """Fill each gap from its distribution given the rest of its row.

        A number gets its conditional mean, an angle its circular mean, and a category
        its likeliest level. Ignored columns, and levels that :meth:`fit` did not see,
        stay as they are. A fill keeps its column's sign, and :ref:`any bound
        <possible>` on which training rows piled up. It is rounded only for an integer
        dtype.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows with gaps. For a Dask collection the result is lazy: a frame from a
            table mixture, and else an array.

        Returns
        -------
        data frame or ndarray of shape (n_samples, n_features)
            A copy without gaps, of the same kind, names and dtypes. Only a table
            mixture keeps a column of integers with gaps from turning into floats. It
            gives numbers and dates for text that stands for them.
        """
        checked = self.read(X)
        return checked.schema.imputed(checked, self.model_.impute)

    def marginal(self, columns: Sequence[str | int]) -> Self:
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
        kept = np.array(self.model_.schema.positions(columns))
        return self._showing(self.model_.marginal(kept))

    def condition(self, values: Mapping[str | int, Any]) -> Self:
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
        schema, values = self.model_.schema, dict(values)
        row = np.full(schema.n_features, np.nan)
        given = schema.positions(list(values)) if values else []
        for j, value in zip(given, values.values()):
            row[j] = schema.entry(j, value)
        if len(given) == len(row):
            raise ValueError(
                "Every column is given, so none is left to describe. Leave one out, or "
                "use predict_proba."
            )
        return self._showing(self.model_.condition(row, np.flatnonzero(np.isnan(row))))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._support.nan_refusal is None
        return tags


class ProfiledMixture(ColumnarMixture):
    """A mixture of numbers or of a table."""

    def profiles(self, *, names: Any = None) -> Profiles:
        """Give each component's mean of each number, and its share of each level.

        They are the mixture's own estimates, in which a row counts by probability.

        Parameters
        ----------
        names : list or dict, default=None
            A name for each component.

        Returns
        -------
        sklearn_mml.report.Profiles
            A table of those, beside the same for the whole mixture.
        """
        found, k = self.group_means(), self.n_components_
        title = f"{type(self).__name__}: {plural(k, 'component')}"
        return found.report(title, "component", np.arange(k), names)

    def group_means(self) -> GroupMeans:
        """The numbers in `profiles`, for the library's own use."""
        check_is_fitted(self)
        return GroupMeans.of_mixture(self.model_)
