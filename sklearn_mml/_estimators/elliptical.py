"""What the Gaussian and Student estimators share: means, matrices and gaps."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .._data.input import Input
from .._em.mixture import BIT
from .._families.base import AnyFamily
from .._families.gaussian.cells import describe_columns
from .._families.gaussian.column_statistics import ColumnStatistics, measure_columns
from .._families.gaussian.columns import Columns
from .._families.gaussian.density import GaussianDensity, has_values
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.forms import Diagonal, Form, Full
from .._families.gaussian.structures import STRUCTURES
from .._families.gaussian.values import Gaussians
from .._search.job import Job, Outcome
from .._search.problem import Settings
from .._typing import Array
from .columnar import ColumnarMixture
from .memory import memory_shortfall
from .parameters import check_resolution
from .predictor import Predictor
from .summary import Description, describe_means
from .validation import (
    Screen,
    check_mixing_weights,
    check_option,
    check_rows,
    check_shape,
    is_auto,
)

Self = TypeVar("Self", bound="EllipticalMixture")

_CORRELATED = ("tied", "full")


class EllipticalMixture(ColumnarMixture):
    """A mixture whose components each have a mean and a matrix of some structure."""

    _emptiness = "has only missing values"
    _warns_of_empty_rows = False
    _max_entries = 3_600_000
    _spread_name = "sd"
    _density: ClassVar[type[GaussianDensity]]

    @abstractmethod
    def _family(self, survey: ColumnStatistics, name: str) -> AnyFamily:
        """The family with the covariance structure of this name."""

    @classmethod
    def _from_parameters(
        cls: type[Self],
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        covariance_type: str,
        params: dict[str, Any],
    ) -> Self:
        check_option(covariance_type, "covariance_type", STRUCTURES)
        weights = check_mixing_weights(weights)
        k, d = len(weights), check_array(means, input_name="means").shape[1]
        shapes = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}
        model = cls(covariance_type=covariance_type, **params)
        model._state(weights, check_shape(means, "means", (k, d)))
        model.covariance_type_ = covariance_type
        model.covariances_ = check_shape(
            covariances, "covariances", shapes[covariance_type]
        )

        matrices = model._covariance_stack()
        form = model._form(d)
        try:
            with np.errstate(invalid="raise", divide="raise"):
                spread = np.sqrt(form.diagonal(matrices))
                unit = matrices / form.outer(spread)
                if (
                    covariance_type in _CORRELATED
                    and np.abs(unit - unit.swapaxes(1, 2)).max() > 1e-5
                ):
                    raise np.linalg.LinAlgError
                columns = Columns.plain(
                    weights @ model.means_, weights @ spread, np.ones(d)
                )
                model._columns = dict(vars(columns))
                model._store_covariances(matrices)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise ValueError(
                "covariances must be symmetric and positive definite."
            ) from None
        return model

    def impute(self, X: ArrayLike) -> Array:
        """Fill each missing value with its mean, given the rest of its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, with NaN where values are missing.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A copy without gaps. For a Dask array the result is lazy.
        """
        return self._impute(X)

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        return check_rows(self, X, reset=reset, accept_sparse=False)

    def _screen(self) -> Screen:
        paper = isinstance(self.criterion, str) and self.criterion == "mml87"
        refusal = "criterion='mml87' does not take missing values; use criterion='mml'."
        return Screen(has_values, refusal if paper else None)

    def _check_family(self, n_features: int, settings: Settings) -> None:
        name = self.covariance_type
        check_option(name, "covariance_type", [*STRUCTURES, "auto"])
        check_resolution(self.resolution, n_features)
        if self.criterion == "mml87" and name != "full":
            raise ValueError(
                "criterion='mml87' has only full covariances, "
                f"got covariance_type={name!r}. "
                "Use criterion='mml' for the other structures."
            )
        if lack := memory_shortfall(
            n_features ** (1 + (name in _CORRELATED)), settings.fewest
        ):
            raise ValueError(
                f"covariance_type={name!r} on {n_features} columns {lack}. Use "
                "covariance_type='diag' or 'spherical', or fewer columns, such as "
                "principal components."
            )

    def _survey(self, data: Input) -> ColumnStatistics:
        resolution = check_resolution(self.resolution, self.n_features_in_)
        rows, names = (data.cheapest, data.n_distinct), self._column_names()
        if self.criterion == "mml87":
            survey = measure_columns(*rows, names)
            return survey if resolution is None else replace(survey, step=resolution)
        return describe_columns(*rows, resolution, names)

    def _normal_family(self, survey: ColumnStatistics, name: str) -> GaussianFamily:
        columns = survey.columns(
            common_scale=name == "spherical", correlated=name in _CORRELATED
        )
        structure = STRUCTURES[name](len(columns.active), survey.log_volume(columns))
        return GaussianFamily(survey, columns, structure)

    def _search(self, job: Job, whole: ColumnStatistics | None) -> Outcome:
        survey, d = self._survey(job.data), self.n_features_in_
        if whole is not None:
            survey = replace(survey, ties=whole.ties)
        names = (
            list(STRUCTURES)
            if is_auto(self.covariance_type)
            else [self.covariance_type]
        )
        self.covariance_type_lengths_ = dict.fromkeys(names, np.inf)
        if len(names) > 1 and memory_shortfall(d * d, job.settings.fewest):
            names = [name for name in names if name not in _CORRELATED]
        best, outcome, lengths = job.best(self._family(survey, name) for name in names)
        self.covariance_type_ = names[best]
        self.covariance_type_lengths_.update(
            zip(names, (float(n / BIT) for n in lengths))
        )
        return outcome

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, components = outcome.family, outcome.fit.mixture.components[order]
        assert isinstance(family, GaussianDensity) and isinstance(components, Gaussians)
        columns = family.columns
        self._columns = dict(vars(columns))
        self.resolution_ = columns.step.copy()
        self.means_ = columns.decode(components.mean)
        distinct = components.covariance[
            : 1 if self.covariance_type_ == "tied" else None
        ]
        self._store_covariances(columns.decode_covariances(distinct))

    def _store_covariances(self, stack: Array) -> None:
        """Set the attributes, in scikit-learn's shapes, from matrices or diagonals."""
        whitener, precision, _ = self._form(self.n_features_in_).factor(stack)
        pick: Any = slice(None)
        if self.covariance_type_ == "tied":
            pick = 0
        elif self.covariance_type_ == "spherical":
            pick = (slice(None), self._columns["active"][0])
        upper = whitener.swapaxes(1, 2) if stack.ndim == 3 else whitener
        self.covariances_, self.precisions_, self.precisions_cholesky_ = (
            np.array(array[pick], order="C") for array in (stack, precision, upper)
        )

    def _form(self, d: int) -> Form:
        return Full(d) if self.covariance_type_ in _CORRELATED else Diagonal(d)

    def _covariance_stack(self) -> Array:
        """One matrix, or one diagonal, per component."""
        (k, d), covariances = self.means_.shape, self.covariances_
        if self.covariance_type_ in _CORRELATED:
            return np.broadcast_to(covariances, (k, d, d))
        return np.broadcast_to(covariances.reshape(k, -1), (k, d))

    def _adopted(self, density: GaussianDensity) -> Gaussians:
        """The stored components, in the coordinates of `density`."""
        return density.adopt(self.means_, self._covariance_stack())

    def _stated(self, data: Input) -> tuple[AnyFamily, Gaussians]:
        family = self._family(self._survey(data), self.covariance_type_)
        assert isinstance(family, GaussianDensity)
        return family, self._adopted(family)

    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        columns = Columns(**self._columns)
        density = self._density(columns, self._form(len(columns.active)), dequantised)
        return Predictor(density, self._adopted(density), self.weights_, self._screen())

    def _n_parameters(self) -> int:
        structure = STRUCTURES[self.covariance_type_](len(self._columns["active"]), 0.0)
        return structure.n_parameters(self.n_components_)

    def _per_component(self) -> list[str]:
        matrices = ["covariances_", "precisions_", "precisions_cholesky_"]
        return [] if self.covariance_type_ == "tied" else matrices

    def _restricted(self: Self, row: Array, kept: Array) -> Self:
        density, name = self._predictor().density, self.covariance_type_
        assert isinstance(density, GaussianDensity)
        df = getattr(self, "degrees_of_freedom_", np.inf)
        log_prob, means, stack, df = density.restricted(
            self.means_, self._covariance_stack(), df, row, kept
        )
        if name == "tied" and np.ptp(stack, axis=0).any():  # Student's are stretched.
            name = "full"
        covariances = {"tied": stack[0], "spherical": stack[:, 0]}.get(name, stack)
        if name == "spherical" and np.ptp(stack, axis=1).any():
            name, covariances = "diag", stack
        weights, params = self._posterior(log_prob), {"random_state": self.random_state}
        model = self._from_parameters(weights, means, covariances, name, params)
        if hasattr(self, "degrees_of_freedom_"):
            model.degrees_of_freedom = model.degrees_of_freedom_ = df
        return model

    def _estimates(self, near: Array) -> dict[tuple[str, str], Array]:
        kinds = {"mean": self.means_, self._spread_name: self._spreads()}
        return {
            (kind, name): values[:, j]
            for j, name in enumerate(self._names())
            for kind, values in kinds.items()
        }

    def _spreads(self) -> Array:
        form = self._form(self.n_features_in_)
        return np.sqrt(form.diagonal(self._covariance_stack()))

    def _describe(self) -> Description:
        name = self._spread_name
        return describe_means(self.weights_, self.means_, name, self._spreads())
