"""Prepare wide rows, without a loop over their columns and keeping them sparse.

A step of subspace iteration towards p principal axes takes ``O(n d p)``.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.sample import Sample
from .._data.source import ArraySource
from .._data.training import TrainingData
from .._utils import ROUNDING_ERROR, Array, Matrix, Self
from .limits import Limits
from .measures import Measures, measure
from .numbers import survey
from .steps import wide_steps
from .weights import Prepared

# A row is wild if its squared standardised length is this many times the median.
_WILD = 100.0


@dataclass(frozen=True)
class Deviations:
    """The (n, d) matrix ``Z = values - offset``, whose columns have weighted mean 0."""

    values: Matrix
    offset: Array  #: (d,) zero, unless the values are sparse.
    weights: Array

    @classmethod
    def of(cls, X: Matrix, centre: Array, weights: Array) -> Self:
        """The deviations of `X` from the `centre`. A gap has a deviation of zero."""
        if sparse.issparse(X):
            return cls(sparse.csr_array(X), centre, weights)
        return cls(np.nan_to_num(X - centre, copy=False), 0 * centre, weights)

    def times(self, columns: Array) -> Array:
        """``Z V`` for (d, p) V."""
        return self.values @ columns - self.offset @ columns

    def transposed_times(self, scores: Array) -> Array:
        """``Z' U`` for (n, p) U."""
        return self.values.T @ scores - np.outer(self.offset, scores.sum(axis=0))

    def squares(self, weights: Array) -> Array:
        """``sum_i weights_i Z_ij^2``, of shape (d,)."""
        values, offset = self.values, self.offset
        if not sparse.issparse(values):
            return np.einsum("i,ij,ij->j", weights, values, values)
        cross = offset * (offset * weights.sum() - 2 * (weights @ values))
        return np.maximum(weights @ (values * values) + cross, 0)

    def row_squares(self, factors: Array) -> Array:
        """``sum_j factors_j Z_ij^2``, of shape (n,)."""
        values, offset = self.values, self.offset
        if not sparse.issparse(values):
            return np.einsum("j,ij,ij->i", factors, values, values)
        cross = factors @ offset**2 - 2 * (values @ (factors * offset))
        return np.maximum((values * values) @ factors + cross, 0)

    def axes(self, scale: Array, near: Array, p: int) -> tuple[Array, Array]:
        """One step of subspace iteration towards the `p` leading axes of ``Z / scale``.

        It starts from the columns of `near`, padded with fixed random ones.

        Return the falling eigenvalues of the scatter along them, and the axes.
        """
        if (lacking := p - near.shape[1]) > 0:
            fixed = np.random.default_rng(p).standard_normal((len(scale), lacking))
            near = np.hstack([near, fixed])
        roots = np.sqrt(self.weights)[:, None]
        left = np.linalg.qr(roots * self.times(near[:, :p] / scale[:, None]))[0]
        right = self.transposed_times(roots * left) / scale[:, None]
        values, turns = np.linalg.eigh(right.T @ right)
        kept = np.flatnonzero(values > ROUNDING_ERROR * values[-1])[::-1]
        return values[kept], right @ (turns[:, kept] / np.sqrt(values[kept]))


def oriented(axes: Array) -> Array:
    """The same (d, r) axes, with signs that rounding error does not decide."""
    return axes * np.where(np.sqrt(np.arange(len(axes)) + np.pi) @ axes**3 < 0, -1, 1)


def without_wild_rows(X: Matrix, weights: Array) -> tuple[Array, Measures]:
    """Set the weights of wild rows to zero. Return them, and the measures of the rest.

    One row of a code such as 999999 would otherwise set the scale of every column.
    """
    while True:
        found = measure(ArraySource(X, weights))
        rows = Deviations.of(X, found.centre, weights)
        squares = rows.squares(weights)
        # Rows of zero weight may overflow.
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = rows.row_squares(1 / np.where(squares > 0, squares, np.inf))
        typical = np.median(sizes[weights > 0])
        if not (typical and np.any(wild := (sizes > _WILD * typical) & (weights > 0))):
            return weights, found
        weights = weights * ~wild


class Wide(NamedTuple):
    """What a factor family is told of its columns: a sample, and (d,) arrays."""

    X: Matrix  #: Distinct rows, none of them wild.
    weights: Array
    centre: Array
    ranges: Array
    step: Array
    observed: Array  #: The weight of each column's entries, in all rows.

    @classmethod
    def of(cls, sample: Sample, observed: Array, step: Array | None) -> Self:
        """Describe the columns of a sample, and find their `step` if it is None."""
        # Copies of a row would get a factor of their own, so each row counts once at
        # most.
        once = sample._replace(counts=np.minimum(sample.counts, 1))
        weights, found = without_wild_rows(X := sample.points, once.weights)
        if not weights.all():
            X, weights = X[np.flatnonzero(weights)], weights[weights > 0]
        step = wide_steps(found) if step is None else step
        return cls(X, weights, found.centre, found.ranges, step, observed)


def prepare_wide(data: TrainingData, names: Array, resolution: Any) -> Prepared:
    """Prepare wide rows of numbers. No ties or relations are looked for."""
    weighed, measures, _ = survey(data, measure(data.cheapest, names), None)
    columns = Wide.of(weighed.distinct, measures.observed, resolution)
    limits = Limits.of(weighed.distinct, measures)
    return Prepared(weighed.evidence, columns, {"limits": limits})
