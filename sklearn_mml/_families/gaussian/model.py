"""Fitted Gaussian and Student mixtures.

Their components are a *part*: a `MatrixPart`, or for wide data a `FactorPart`. The two
have the same methods, and the model of a table has one of them for its numbers.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, cast

import numpy as np

from ..._em.message import Fit
from ..._model.base import Estimates
from ..._model.columnar import ColumnarModel
from ..._prepare.columns import Columns
from ..._utils import Array, Self
from ..factor.family import FactorFamily
from ..factor.model import FactorPart
from .conditional import condition, stretch
from .density import GaussianDensity
from .elliptical import NORMAL_DF, student_log_prob
from .family import COMPLETE
from .structures import CORRELATED, STRUCTURES
from .student import StudentDensity, with_tails
from .values import Gaussians, form_of


def _unstacked(stack: Array, name: str, column: int = 0) -> Array:
    """A `MatrixPart.stack` in scikit-learn's shape; if spherical, of one `column`."""
    shapes = {"tied": stack[0], "spherical": stack[:, column]}
    return np.array(shapes.get(name, stack), order="C")


@dataclass(frozen=True)
class MatrixPart:
    """Components in the units of their columns, and in scikit-learn's shapes."""

    columns: Columns
    means: Array
    covariances: Array  #: For Student's t, the scale matrices.
    covariance_type: str
    df: float = np.inf
    is_student: bool = False

    @classmethod
    def from_fit(cls, family: Any, components: Gaussians, df: float) -> Self:
        normal = getattr(family, "normal", family)
        columns, name = normal.columns, normal.structure.name
        distinct = components.covariance[: 1 if name == "tied" else None]
        stack = columns.decode_covariances(distinct)
        covariances = _unstacked(stack, name, columns.active[0])
        means = columns.decode(components.mean)
        return cls(columns, means, covariances, name, df, normal is not family)

    def __getitem__(self, keep: Array) -> Self:
        own = slice(None) if self.covariance_type == "tied" else keep
        return replace(self, means=self.means[keep], covariances=self.covariances[own])

    @property
    def stack(self) -> Array:
        """(k, d, d) matrices or (k, d) diagonals, one for each component."""
        k, d = self.means.shape
        if self.covariance_type in CORRELATED:
            return np.broadcast_to(self.covariances, (k, d, d))
        return np.broadcast_to(self.covariances.reshape(k, -1), (k, d))

    @property
    def spreads(self) -> Array:
        """The (k, d) roots of the diagonals."""
        return np.sqrt(form_of(self.stack).diagonal(self.stack))

    @property
    def n_parameters(self) -> int:
        structure = STRUCTURES[self.covariance_type](len(self.columns.active), 0.0)
        return structure.n_parameters(len(self.means))

    def projected(self, axes: Array) -> Array:
        """The (k, w, w) matrices of some (w, d) combinations of columns."""
        stack = self.stack
        return (axes @ stack if stack.ndim == 3 else axes * stack[:, None]) @ axes.T

    def density(self, *, dequantised: bool) -> GaussianDensity[Any]:
        form = type(form_of(self.stack))(len(self.columns.active))
        kind = StudentDensity if self.is_student else GaussianDensity
        return kind(self.columns, form, dequantised)

    def components(self) -> Gaussians:
        """The components in standardised coordinates, at no cost."""
        covariance = self.columns.encode_covariances(self.stack)
        found = Gaussians.given(self.columns.encode(self.means), covariance)
        return with_tails(found, self.df) if self.is_student else found

    def sheared(self, weights: Array, j: int) -> Self:
        """The components, adjusted so that rounding does not flatten
        the slopes of column j.

        The matrices include the diagonal variance N of the rounding errors. N pulls the
        regression slopes of column j towards zero, and all the way in a component that
        has only one value of another column. So N is replaced by ``S N S'``, where S is
        the identity with the slopes b of the whole mixture in row j. That pulls the
        slopes towards b instead.
        """
        columns, shear = self.columns, np.eye(self.means.shape[1])
        at, noise = columns.active[columns.active != j], np.diag(columns.noise)
        units = np.outer(columns.scale, columns.scale)
        errors = self.means - weights @ self.means
        whole = np.tensordot(weights, self.stack, 1) + errors.T * weights @ errors
        whole = whole / units - noise
        shear[j, at] = np.linalg.lstsq(whole[np.ix_(at, at)], whole[at, j], 1e-6)[0]
        more = (shear @ noise @ shear.T - noise) * units
        # The prior may have shrunk a matrix below N. Scale the change down accordingly.
        roots = np.sqrt(noise[columns.active][:, columns.active])
        most = np.linalg.eigvalsh(roots @ self.components().precision @ roots)[:, -1]
        stack = self.stack + more / np.maximum(most, 1)[:, None, None]
        return replace(self, covariances=_unstacked(stack, self.covariance_type))

    def condition(self, row: Array, kept: Array) -> tuple[Array, Self | None]:
        """The log densities of a `row`'s entries, and the part for any `kept` columns.

        An entry that the others determine counts once.
        """
        old, given, name = self.columns, ~np.isnan(row), self.covariance_type
        given[old.aside[old.redundant(row[None])[0]]] = False
        at = np.flatnonzero(given)
        found, means, stack = condition(self.means, self.stack, at, row[None, at], kept)
        df = np.full((len(means), 1), min(self.df, NORMAL_DF))
        log_prob = student_log_prob(found, df)[:, 0]
        if not len(kept):
            return log_prob, None
        if np.isfinite(self.df):
            stack = (stack.T * stretch(found, df)[:, 0]).T
        # Conditioning scales each Student matrix differently.
        if name == "tied" and np.ptp(stack, axis=0).any():
            name = "full"
        if name == "spherical" and np.ptp(stack, axis=1).any():
            name = "diag"
        columns = Columns.plain(old.centre[kept], old.scale[kept], old.step[kept])
        own = means[:, 0], _unstacked(stack, name), name, self.df + len(at)
        return log_prob, type(self)(columns, *own, self.is_student)


def fitted_part(family: Any, components: Any, shared: Any) -> MatrixPart | FactorPart:
    """The part that holds what a Gaussian, Student or factor family has estimated."""
    kind = FactorPart if isinstance(family, FactorFamily) else MatrixPart
    return kind.from_fit(family, components, getattr(shared, "df", np.inf))


class EllipticalModel(ColumnarModel):
    """A mixture whose numbers, if it has any, are Gaussian or Student's t."""

    part: Any

    def with_spread_of(self, lender: Any, few: Array) -> Any:
        # Full matrices already borrow through their prior.
        if not isinstance(self.part, FactorPart):
            return self
        noise = lender.weights @ lender.part.noise
        return replace(cast(Any, self), part=self.part.with_noise(noise, few))


@dataclass(frozen=True, kw_only=True, eq=False)
class GaussianModel(EllipticalModel):
    """A mixture over columns that are all numbers."""

    part: MatrixPart | FactorPart
    resolution: Array | None = None
    takes_gaps: bool = True
    df_is_chosen: bool = False

    max_entries = 3_600_000
    spread_name: ClassVar[str] = "sd"
    _per_component = ("part",)

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        part = fitted_part(family, fit.mixture.components, fit.mixture.shared)
        columns = part.subspace if isinstance(part, FactorPart) else part.columns
        return cls(
            part=part,
            resolution=columns.step.copy(),
            takes_gaps=family.support is not COMPLETE,
            df_is_chosen=getattr(fit.mixture.shared, "is_chosen", False),
            **common,
        )

    def _density(self, *, dequantised: bool) -> Any:
        density = self.part.density(dequantised=dequantised)
        density.support = density.support if self.takes_gaps else COMPLETE
        return density

    def _components(self) -> Any:
        return self.part.components()

    @property
    def means(self) -> Array:
        return self.part.means

    @property
    def n_parameters(self) -> int:
        return self.part.n_parameters + self.df_is_chosen

    @property
    def relations(self) -> list[Any]:
        return self.part.columns.relations if isinstance(self.part, MatrixPart) else []

    @cached_property
    def inverses(self) -> SimpleNamespace:
        """The `precisions` and their `cholesky` factors, in scikit-learn's shapes."""
        name = self.part.covariance_type
        distinct = self.part.stack[: 1 if name == "tied" else None]
        whitener, precision, _ = form_of(distinct).factor(distinct)
        upper = whitener.swapaxes(1, 2) if whitener.ndim == 3 else whitener
        precisions, cholesky = _unstacked(precision, name), _unstacked(upper, name)
        return SimpleNamespace(precisions=precisions, cholesky=cholesky)

    def condition(self, row: Array, kept: Array) -> Self:
        log_prob, part = self.part.condition(row, kept)
        assert part
        weights = self._posterior(log_prob)
        return type(self)(weights=weights, part=part, **self._of_columns(kept))

    def estimates(self, near: Any) -> Estimates:
        return self._by_column(mean=self.means, **{self.spread_name: self.part.spreads})


class StudentModel(GaussianModel):
    """A Student mixture.

    Its spreads are scales, which lie below standard deviations.
    """

    spread_name = "scale"
