"""Gaussian and Student mixtures: a mean and a matrix of some structure for each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._em.message import Fit
from ..._model.base import Estimates
from ..._model.columnar import ColumnarModel
from ..._model.state import from_state
from ..._prepare.columns import Columns
from ..._typing import Array, Self
from ..factor.family import FactorFamily
from ..factor.model import FactorModel
from .density import GaussianDensity
from .paper import COMPLETE
from .structures import CORRELATED, STRUCTURES
from .student import StudentDensity, with_tails
from .values import Diagonal, Form, Full, Gaussians


def _stacked(covariances: Array, name: str, k: int, d: int) -> Array:
    """From scikit-learn's shapes, (k, d, d) matrices or (k, d) diagonals."""
    if name in CORRELATED:
        return np.broadcast_to(covariances, (k, d, d))
    return np.broadcast_to(covariances.reshape(k, -1), (k, d))


def _unstacked(stack: Array, name: str, column: int = 0) -> Array:
    """The inverse of `_stacked`. A spherical variance is that of the `column`."""
    shapes = {"tied": stack[0], "spherical": stack[:, column]}
    return np.array(shapes.get(name, stack), order="C")


@dataclass(frozen=True, kw_only=True, eq=False)
class GaussianModel(ColumnarModel):
    """The parameters are in the user's units, and have scikit-learn's shapes."""

    means: Array
    covariances: Array
    covariance_type: str
    columns: Columns
    resolution: Array | None = None
    takes_gaps: bool = True

    max_entries = 3_600_000
    is_student: ClassVar[bool] = False
    spread_name: ClassVar[str] = "sd"

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Any:
        """A factor family has a model of its own, which holds no matrices."""
        if isinstance(family, FactorFamily):
            return FactorModel.from_fit(
                family, fit, is_student=cls.is_student, **common
            )
        return cls._with_matrices(family, fit, **common)

    @classmethod
    def from_state(cls, stored: dict[str, Any]) -> Any:
        return from_state(FactorModel if "factors" in stored else cls, stored)

    @classmethod
    def _with_matrices(cls, family: Any, fit: Fit, **common: Any) -> Self:
        components: Any = fit.mixture.components
        columns, name = family.columns, family.structure.name
        distinct = components.covariance[: 1 if name == "tied" else None]
        stack = columns.decode_covariances(distinct)
        return cls(
            means=columns.decode(components.mean),
            covariances=_unstacked(stack, name, columns.active[0]),
            covariance_type=name,
            columns=columns,
            resolution=columns.step.copy(),
            takes_gaps=family.support is not COMPLETE,
            **common,
        )

    @classmethod
    def stated(cls, **fields: Any) -> Self:
        """A model of given parameters, whose columns are scaled by its own spreads."""
        weights, means = fields["weights"], fields["means"]
        stack = _stacked(fields["covariances"], fields["covariance_type"], *means.shape)
        spreads = np.sqrt(np.einsum("kii->ki", stack) if stack.ndim == 3 else stack)
        steps = np.ones(means.shape[1])
        columns = Columns.plain(weights @ means, weights @ spreads, steps)
        return cls(columns=columns, **fields)

    @property
    def relations(self) -> list[Any]:
        return self.columns.relations

    def form(self, d: int | None = None) -> Form:
        """The linear algebra of `d` columns, by default of all."""
        kind = Full if self.covariance_type in CORRELATED else Diagonal
        return kind(d or self.schema.n_features)

    @property
    def stack(self) -> Array:
        """One matrix, or one diagonal, for each component."""
        return _stacked(self.covariances, self.covariance_type, *self.means.shape)

    @property
    def spreads(self) -> Array:
        """The (n_components, n_features) roots of the diagonals."""
        return np.sqrt(self.form().diagonal(self.stack))

    def projected(self, axes: Array) -> Array:
        """The (n_components, w, w) matrices of some (w, d) combinations of columns."""
        stack = self.stack
        return (axes @ stack if stack.ndim == 3 else axes * stack[:, None]) @ axes.T

    @cached_property
    def _factors(self) -> tuple[Array, ...]:
        distinct = self.stack[: 1 if self.covariance_type == "tied" else None]
        whitener, precision, _ = self.form().factor(distinct)
        upper = whitener.swapaxes(1, 2) if whitener.ndim == 3 else whitener
        return tuple(_unstacked(a, self.covariance_type) for a in (precision, upper))

    @property
    def precisions(self) -> Array:
        return self._factors[0]

    @property
    def precisions_cholesky(self) -> Array:
        return self._factors[1]

    @property
    def n_parameters(self) -> int:
        structure = STRUCTURES[self.covariance_type](len(self.columns.active), 0.0)
        return structure.n_parameters(self.n_components)

    def _density(self, *, dequantised: bool) -> GaussianDensity[Any]:
        form = self.form(len(self.columns.active))
        density = GaussianDensity[Any](self.columns, form, dequantised)
        density.support = density.support if self.takes_gaps else COMPLETE
        return density

    def adopted_by(self, density: GaussianDensity[Any]) -> Gaussians:
        """The components, in the coordinates of a `density`."""
        return density.adopt(self.means, self.stack)

    def _components(self) -> Gaussians:
        return self.adopted_by(self.density)

    @property
    def _per_component(self) -> tuple[str, ...]:  # type: ignore[override]
        tied = self.covariance_type == "tied"
        return ("means",) if tied else ("means", "covariances")

    def _conditional(self, row: Array, kept: Array, df: float) -> tuple[Any, float]:
        """The fields of the conditional, and its degrees of freedom."""
        found = self.density.restricted(self.means, self.stack, df, row, kept)
        (log_prob, means, stack, df), name = found, self.covariance_type
        if name == "tied" and np.ptp(stack, axis=0).any():  # Student's are stretched.
            name = "full"
        if name == "spherical" and np.ptp(stack, axis=1).any():
            name = "diag"
        fields = {"means": means, "covariances": _unstacked(stack, name)}
        fields |= {"weights": self._posterior(log_prob), "covariance_type": name}
        return self._of_columns(kept) | fields, df

    def condition(self, row: Array, kept: Array) -> Self:
        return self.stated(**self._conditional(row, kept, np.inf)[0])

    def estimates(self, near: Any) -> Estimates:
        return self._by_column(mean=self.means, **{self.spread_name: self.spreads})


@dataclass(frozen=True, kw_only=True, eq=False)
class StudentModel(GaussianModel):
    """The `covariances` are the scale matrices."""

    df: float
    df_is_chosen: bool = False

    is_student, spread_name = True, "scale"

    @classmethod
    def _with_matrices(cls, family: Any, fit: Fit, **common: Any) -> Self:
        tails: Any = fit.mixture.shared
        common |= {"df": tails.df, "df_is_chosen": tails.is_chosen}
        return super()._with_matrices(family.normal, fit, **common)

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.df_is_chosen

    def _density(self, *, dequantised: bool) -> StudentDensity:
        form = self.form(len(self.columns.active))
        return StudentDensity(self.columns, form, dequantised)

    def adopted_by(self, density: GaussianDensity[Any]) -> Gaussians:
        return with_tails(super().adopted_by(density), self.df)

    def condition(self, row: Array, kept: Array) -> Self:
        fields, df = self._conditional(row, kept, self.df)
        return self.stated(df=df, **fields)
