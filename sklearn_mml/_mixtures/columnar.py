"""What a mixture can do if a row's columns can be missing or given one by one."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input.frames import as_frame, without_na
from .._model.one_column import column_law, cut_points
from .._report.profiles import GroupMeans
from .._report.tables import plural
from .._utils import Array, ArrayLike, Self, warn
from ..report import Profiles
from .base import BaseMixture
from .fitting import read, set_model


class ColumnarMixture(BaseMixture):
    """A mixture with marginals and conditionals of its own kind."""

    @abstractmethod
    def _parameters_of(self, model: Any) -> dict[str, Any]:
        """The parameters for an estimator that shows a marginal or a
        conditional `model`.
        """

    def _showing(self, model: Any) -> Self:
        shown = type(self)(random_state=self.random_state, **self._parameters_of(model))
        return set_model(shown, model)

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
        checked = read(self, X)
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
        check_is_fitted(self)
        found, k = GroupMeans.of_mixture(self.model_), self.n_components_
        title = f"{type(self).__name__}: {plural(k, 'component')}"
        return found.report(title, "component", np.arange(k), names)

    def cdf(self, X: ArrayLike) -> Any:
        """Return the probability of a value at or below each of `X`.

        The mixture must have one numeric column; see :meth:`marginal`.

        Parameters
        ----------
        X : float or array-like of shape (n_samples,) or (n_samples, 1)
            The values.

        Returns
        -------
        float or ndarray of shape (n_samples,)
            The probabilities, with NaN for NaN.
        """
        check_is_fitted(self)
        column_law(self.model_, 1)  # Its errors come before those about `X`.
        x = _one_column(read(self, X).rows if as_frame(X) is not None else X, "X")
        law, weights = column_law(self.model_, x.size)
        found = law.cdf(weights, x.ravel()).reshape(x.shape)
        return np.where(np.isnan(x), np.nan, found.clip(0, 1))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return quantiles: the inverse of :meth:`cdf`.

        Parameters
        ----------
        q : float or array-like of shape (n_quantiles,)
            Probabilities from 0 to 1. Those two give minus and plus infinity.

        Returns
        -------
        float or ndarray of shape (n_quantiles,)
            The least values that have so much probability at or below them.
        """
        check_is_fitted(self)
        if not np.all(((q := _one_column(q, "q")) >= 0) & (q <= 1)):
            raise ValueError("q must hold probabilities from 0 to 1, not percentages.")
        law, weights = column_law(self.model_, q.size)
        found = law.quantile(weights, np.where(q % 1, q, 0.5).ravel()).reshape(q.shape)
        return np.select([q == 0, q == 1], [-np.inf, np.inf], found)[()]

    def cut_points(self) -> Array:
        """Return a threshold between each pair of neighbouring components.

        It is the value between their centres at which both are equally probable. Unlike
        :meth:`predict`, the thresholds never give a wide component both tails. The
        mixture must have one numeric column; see :meth:`marginal`.

        Returns
        -------
        ndarray of shape (n_components - 1,)
            The rising thresholds. Where one of two components is the more probable at
            both centres, theirs is NaN, and a warning names them.
        """
        check_is_fitted(self)
        cuts, reasons = cut_points(self.model_)
        if not len(cuts):
            reasons = ["No cut point exists, as the mixture has one component."]
        if reasons:
            warn(" ".join(reasons))
        return cuts


def _one_column(values: Any, name: str) -> Array:
    """A number or one column of numbers, as floats with no or one dimension."""
    x = np.asarray(without_na(np.asarray(values)), dtype=np.float64)
    if x.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column of numbers, got shape {x.shape}.")
    return x.reshape(x.shape[:1])
