"""The last step of an encoding: standardise numbers, and drop singular directions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._utils import EMPTY, LOG_2PI, Array, Self
from .relations import Linear, restored
from .ties import Ties


def standardised(X: Array, centre: Array, scale: Array) -> Array:
    """``(X - centre) / scale``, whose squares are finite."""
    with np.errstate(over="ignore"):
        z = (X - centre) / scale
    return np.clip(z, -1 / EMPTY, 1 / EMPTY, out=z)


@dataclass(frozen=True)
class Columns:
    """Standardises columns, and sets aside those that others determine."""

    centre: Array  #: (n_features,)
    scale: Array  #: (n_features,)
    step: Array  #: Per column, the resolution in the user's units.
    active: Array  #: The columns that the mixture models.
    constant: Array  #: The columns that equal their centre.
    derived: Array  #: The columns that are affine in the active ones.
    slopes: Array  #: (n_derived, n_active), in standardised units.
    intercepts: Array  #: Per derived column.
    residuals: Array  #: The variance left in the constant, then the derived columns.
    #: The ties of each column in the user's units, or () if no column has any.
    ties: tuple[Ties, ...] = ()

    @classmethod
    def plain(cls, centre: Array, scale: Array, step: Array) -> Self:
        """Columns that are all active."""
        d, none = len(centre), np.empty(0, dtype=np.intp)
        slopes, empty = np.empty((0, d)), np.empty(0)
        return cls(centre, scale, step, np.arange(d), none, none, slopes, empty, empty)

    def without(self, constant: Array, relations: list[Linear]) -> Self:
        """Set aside the columns marked `constant`, and the targets of
        the `relations`.
        """
        derived = np.array([each.target for each in relations], dtype=np.intp)
        active = np.setdiff1d(np.flatnonzero(~constant), derived)
        slopes = np.zeros((len(relations), len(constant)))
        for row, each in zip(slopes, relations):
            row[each.sources] = each.slopes * self.scale[each.sources]
        at_centre = [each(self.centre[None])[0] for each in relations]
        scale, errors = self.scale[derived], [each.deviation for each in relations]
        left = self.noise[derived] + np.square(errors / scale)
        return replace(
            self,
            active=active,
            constant=np.flatnonzero(constant),
            derived=derived,
            slopes=slopes[:, active] / scale[:, None],
            intercepts=(at_centre - self.centre[derived]) / scale,
            residuals=np.append(self.noise[constant], left),
        )

    @cached_property
    def relations(self) -> list[Linear]:
        """The relation of each `derived` column to the active ones, in
        the user's units.
        """
        found = []
        for j in self.derived.tolist():
            slopes, intercept, variance = self.affine(j)
            sources, slopes = self.active[slopes != 0], slopes[slopes != 0]
            slopes, scales = slopes / self.scale[sources], self.scale[sources]
            line = slopes, intercept - slopes @ self.centre[sources], variance**0.5
            found.append(Linear(sources.tolist(), j, *line, scales))
        return found

    def with_column(self, centre: float, scale: float, step: float) -> Self:
        """Add an active column at the end."""
        return replace(
            self,
            centre=np.append(self.centre, centre),
            scale=np.append(self.scale, scale),
            step=np.append(self.step, step),
            active=np.append(self.active, len(self.centre)),
            slopes=np.pad(self.slopes, [(0, 0), (0, 1)]),
            ties=self.ties and (*self.ties, Ties.none(step)),
        )

    @property
    def aside(self) -> Array:
        """The columns that `residuals` describes."""
        return np.concatenate([self.constant, self.derived])

    @property
    def noise(self) -> Array:
        """The variance of each column's rounding error, in standardised units."""
        return (self.step / self.scale) ** 2 / 12

    def active_ties(self) -> list[Ties]:
        """The ties of the active columns, standardised, or none at all."""
        each = self.active if self.ties else ()
        return [self.ties[j].moved(self.centre[j], self.scale[j]) for j in each]

    def standardise(self, X: Array) -> Array:
        return standardised(X, self.centre, self.scale)

    def encode(self, X: Array) -> Array:
        """The active columns, standardised.

        A gap that a relation determines is filled.
        """
        z = self.standardise(restored(self.relations, X))
        return z if len(self.active) == z.shape[1] else z.take(self.active, axis=1)

    def expand(self, points: Array) -> Array:
        """All standardised columns, from complete active ones."""
        z = np.zeros((len(points), len(self.centre)))
        z[:, self.active] = points
        z[:, self.derived] = points @ self.slopes.T + self.intercepts
        return z

    def decode(self, points: Array) -> Array:
        """All columns in the user's units, from complete active ones."""
        return self.expand(points) * self.scale + self.centre

    def redundant(self, X: Array) -> Array:
        """An (n, n_aside) mask of the entries set aside that their own
        row determines.
        """
        missing = np.isnan(X)
        marks = ~missing[:, self.aside]
        lost = missing[:, self.active] @ (self.slopes != 0).T
        marks[:, len(self.constant) :] &= ~lost
        return marks

    def half_deviance_aside(self, X: Array, dequantised: bool = False) -> Array:
        """The (n, n_aside) values ``error^2 / (2 residual)`` of the
        columns set aside.
        """
        z, aside = self.standardise(X), self.aside
        errors = (z - self.expand(np.nan_to_num(z[:, self.active])))[:, aside]
        squares = errors**2 + dequantised * self.noise[aside]
        return np.where(self.redundant(X), squares / self.residuals / 2, 0)

    def log_density_outside(self, X: Array, dequantised: bool) -> Array:
        """The terms of each row's log density that the mixture itself does not give.

        They are the log Jacobian of standardising, and the log density of the columns
        set aside.
        """
        out = -(~np.isnan(X) @ np.log(self.scale))
        if not self.aside.size:
            return out
        peaks = self.redundant(X) @ (LOG_2PI + np.log(self.residuals)) / 2
        return out - peaks - self.half_deviance_aside(X, dequantised).sum(axis=1)

    def affine(self, column: int) -> tuple[Array, float, float]:
        """One column, in the user's units, as a function of the active ones.

        That is its (n_active,) slopes, its intercept and the variance that is left.
        """
        scale, slopes = self.scale[column], (self.active == column).astype(float)
        slopes += (self.derived == column) @ self.slopes
        intercept = (self.derived == column) @ self.intercepts
        left = (self.aside == column) @ self.residuals
        return scale * slopes, self.centre[column] + scale * intercept, scale**2 * left

    def decode_covariances(self, covariances: Array) -> Array:
        """Matrices, or their diagonals, over all columns in the user's units."""
        k, d, aside = len(covariances), len(self.centre), self.aside
        if covariances.ndim == 2:
            out = np.empty((k, d))
            out[:, self.active], out[:, aside] = covariances, self.residuals
            return out * self.scale**2
        if aside.size:
            lift = np.zeros((d, len(self.active)))
            lift[self.active] = np.eye(len(self.active))
            lift[self.derived] = self.slopes
            covariances = lift @ covariances @ lift.T
            # The floor keeps the matrix positive definite in float64.
            floor = 1e-14 * d * covariances[:, aside, aside]
            covariances[:, aside, aside] += np.maximum(self.residuals, floor)
        return covariances * np.outer(self.scale, self.scale)

    def encode_covariances(self, covariances: Array) -> Array:
        """The active part of matrices, or of their diagonals, standardised."""
        active, scale = self.active, self.scale[self.active]
        if covariances.ndim == 2:
            return covariances[:, active] / scale**2
        return covariances[:, active[:, None], active] / np.outer(scale, scale)
