"""Regression from a mixture over the columns and the target together."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_array, check_random_state, check_scalar, column_or_1d
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from .._data.source import Block, Changed
from .._em.expectation import normalise
from .._families.gaussian.structures import CORRELATED
from .._families.table.model import TableModel
from .._input.column_types import infer_types, names_of
from .._input.dtypes import with_floats
from .._input.frames import as_frame
from .._input.lazy import as_float_array, computed, together
from .._input.partitions import draw, with_column
from .._input.schema import CheckedInput, Schema, check_columns
from .._input.table_schema import TableSchema
from .._mixtures.base import BaseMixture
from .._mixtures.student import MMLStudentMixture
from .._mixtures.table import MMLTableMixture
from .._mixtures.torus import MMLTorusMixture
from .._model.predictive import ColumnLaw
from .._prepare.ties import Tally, point_masses
from .._utils import Array, ArrayLike, check_in_memory, is_dask
from .base import MetaEstimator, MixtureParameter, is_fitted, read_for_fit


class MMLMixtureRegressor(RegressorMixin, MetaEstimator):
    """Regression with the whole distribution of the target, from a joint mixture.

    Given a row, the target is a mixture of linear regressions. So its mean can bend,
    its spread can vary, and it can have several branches. Rows may have gaps.

    Parameters
    ----------
    mixture : estimator, default=None
        A Gaussian, Student or table mixture, which is cloned. None means
        :class:`MMLStudentMixture` for numbers, so that a far row sets no slope, and
        :class:`MMLTableMixture` for other columns or a target that is often zero, both
        with ``min_improvement=1e-4`` and ``tol=1e-6``. A table also suits a skewed
        target. The target is the last column, in an array of ``resolution`` too. So it
        must be in a fitted mixture, which is used as it is in a
        :class:`~sklearn.frozen.FrozenEstimator`.
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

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

    def __init__(self, mixture: MixtureParameter = None, *, verbose: int = 0) -> None:
        self.mixture = mixture
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        few, weights, target = X, sample_weight, y
        if is_dask(X):
            few, weights, _, target = draw(X, sample_weight, y)
        target, mixture = _as_target(target), self._columnar(self._mixture(few))
        if self.mixture is None:
            masses = point_masses(Tally.plain(target, np.ones(len(target))))
            is_table = len(masses) or isinstance(mixture, MMLTableMixture)
            kind = MMLTableMixture if is_table else MMLStudentMixture
            mixture = kind(verbose=self.verbose, **self._defaults)
        if isinstance(mixture, MMLTorusMixture):
            raise TypeError(
                "An angle has no quantiles. To predict one, pass it as a gap to "
                "MMLTorusMixture.impute, or use its condition method."
            )
        table = self._as_table(mixture, few)
        check_consistent_length(table, target)
        name = getattr(mixture, "feature_names_in_", [None])[-1]
        both = _with_target(table, target, name)
        if isinstance(mixture, MMLTableMixture) and not is_fitted(mixture):
            # The user's settings are about X. The target is a number, by any name.
            asked = mixture.categorical_features, mixture.column_types
            types = [each.type for each in infer_types(table, *asked)]
            given = dict(zip(names_of(both), [*types, "number"]))
            mixture.set_params(categorical_features="from_dtype", column_types=given)
        checked = read_for_fit(mixture, both, weights)
        if is_dask(X):
            rows = self._read(checked.schema, self._as_table(mixture, X)).rows
            checked = CheckedInput(checked.schema, with_column(rows, y, "y"))
            # Raises if the target has a gap.
            _as_target([float(as_float_array(y, ndim=1).sum())])
        self._fit_mixture(mixture, checked, sample_weight)
        check_columns(self, table, reset=True)
        #: Whether predictions allow for rounded columns, and for lone rows.
        self._is_sheared = self.mixture_.model_.message is not None

    def _as_table(self, mixture: BaseMixture, X: Any) -> Any:
        kind = TableSchema if isinstance(mixture, MMLTableMixture) else Schema
        return kind.as_table(X, self)

    def _read(self, joint: Schema, table: Any) -> CheckedInput:
        """Read a table that lacks the last column of the `joint` schema."""
        return joint.of_columns(np.arange(joint.n_features - 1)).read(table, self)

    def _evaluate(
        self, X: ArrayLike, function: Callable[[ColumnLaw, Array], Array], width: int
    ) -> Array:
        """Apply `function`, a method of `ColumnLaw`, to the target
        given each row of `X`.
        """
        check_is_fitted(self)
        model, table = self.mixture_.model_, self._as_table(self.mixture_, X)
        check_columns(self, table)
        source = Changed(self._read(model.schema, table).source(), _with_gap)
        model = _sheared(model) if self._is_sheared else model
        of_target = partial(_of_target, model, function, self._is_sheared)
        return model.map(of_target, source, width)

    def _limited(self, y: Array) -> Array:
        """Clip to the training targets' sign, and to any bound on which
        they piled up.
        """
        limits = self.mixture_.model_.limits
        return np.clip(y, limits.low[-1], limits.high[-1]) if limits else y

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the mean of the target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.
        return_std : bool, default=False
            Whether to return the target's standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The means. Where the target has two branches, they lie between those.
        std : ndarray of shape (n_samples,)
            The standard deviations of new targets, if asked for.
        """
        moments = self._evaluate(X, ColumnLaw.moments, 2)
        mean, std = self._limited(moments[:, 0].copy()), moments[:, 1].copy()
        return (mean, std) if return_std else mean

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the coefficient of determination of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        float
            At best 1.
        """
        X, y, sample_weight = together(X, y, sample_weight)
        y, found, weights = computed(y, self.predict(X), sample_weight)
        return float(r2_score(y, found, sample_weight=weights))

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Return quantiles of the target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        quantiles : array-like of shape (n_quantiles,)
            Probabilities between 0 and 1. ``[0.05, 0.95]`` gives a 90% interval.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The quantiles.
        """
        probabilities = np.atleast_1d(np.asarray(quantiles, dtype=np.float64))
        is_inside = (probabilities > 0) & (probabilities < 1)
        if is_inside.ndim != 1 or not (is_inside.size and is_inside.all()):
            raise ValueError(
                "quantiles must be a list of numbers above 0 and below 1, such as "
                f"[0.05, 0.95]; got {quantiles!r}."
            )
        function = partial(ColumnLaw.quantiles, probabilities=probabilities)
        return self._limited(self._evaluate(X, function, len(probabilities)))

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
        check_in_memory(X, "sample_y")
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
        rng = check_random_state(random_state)
        draws = partial(ColumnLaw.sample, size=n_samples, rng=rng)
        return self._limited(self._evaluate(X, draws, n_samples))


def _as_target(y: Any) -> Array:
    y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    return column_or_1d(y, warn=True)


def _with_gap(block: Block) -> Block:
    """The rows, with a missing target."""
    return block._replace(X=np.pad(block.X, [(0, 0), (0, 1)], constant_values=np.nan))


def _with_target(table: Any, y: Array, name: Any) -> Any:
    """Append the target `y` to a table, by default under a name that no column has."""
    if (frame := as_frame(table)) is None:
        text = table.dtype.kind in "USb"
        return np.column_stack([table.astype(object) if text else table, y])
    texts = all(isinstance(column, str) for column in frame.columns)
    name = name or ("target" if texts else len(frame.columns))
    while name in frame.columns:
        name += "_" if texts else 1
    return with_floats(table, {name: y})


def _sheared(model: Any) -> Any:
    """Apply `MatrixPart.sheared` to the target, if the model has full
    or tied matrices.
    """
    numbers = list(range(d := model.schema.n_features))
    if isinstance(model, TableModel):
        numbers = [each.column for each in model.encoding.numbers]
    if d - 1 not in numbers or model.part.covariance_type not in CORRELATED:
        return model
    return replace(model, part=model.part.sheared(model.weights, numbers.index(d - 1)))


def _of_target(
    model: Any,
    function: Callable[[ColumnLaw, Array], Array],
    is_robust: bool,
    block: Block,
) -> Array:
    """Apply a method of `ColumnLaw` to the last column, which holds only gaps."""
    resp = model.predictive_joint(model.counts, block)
    normalise(model.without_lone_rows(resp) if is_robust else resp)
    last = block.X.shape[1] - 1
    law = model.density.column_law(block.X, last, model.components, model.counts)
    return function(law, resp)
