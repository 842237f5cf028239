"""The first two of the three steps: each row's probabilities, and the error in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.validation import check_is_fitted

from .._input.schema import CheckedInput
from .._input.weights import check_weights
from .._meta.base import unfrozen
from .._meta.clustering import MMLClustering
from .._mixtures.base import BaseMixture
from .._mixtures.fitting import read
from .._model.base import Model
from .._prepare.measures import known_mean
from .._utils import Array, ArrayLike, Self, check_in_memory

# The error of the first step is computed from at most this many rows, levels and
# numeric columns. With more numeric columns, assignments are almost certain, so the
# numbers are left out.
_MOST_ROWS, _MOST_LEVELS, _MOST_NUMBERS = 10_000, 100, 200
# The greatest size of the matrix of those rows' scores.
_MOST_ENTRIES = 2e7


def mixture_of(model: Any) -> Any:
    """A fitted mixture itself, or that of a fitted clustering. Either may be frozen."""
    if not isinstance(model := unfrozen(model), BaseMixture | MMLClustering):
        raise TypeError(
            f"model must be one of our mixtures or an MMLClustering, got {model!r}."
        )
    check_is_fitted(model)
    return getattr(model, "mixture_", model)


def are_counts(model: Model, X: CheckedInput, weights: Array) -> bool:
    """Whether weights are numbers of rows, which the model has taken in full."""
    total = weights @ model.density.support.informative(X.rows)
    is_whole = np.array_equal(weights, np.rint(weights)) and model.evidence(1) == 1
    return is_whole and total <= model.counts.sum() + 0.5


def _indicators(codes: Array) -> Array:
    """The indicators of the levels with the greatest variance, with NaN in the gaps."""
    each = [
        np.where(np.isnan(x), np.nan, x == level)
        for x in codes.T
        for level in np.unique(x[~np.isnan(x)])[1:]
    ]
    each = sorted(each, key=lambda x: -np.nanvar(x))[:_MOST_LEVELS]
    return np.reshape(each, (-1, len(codes))).T


def _whitened(numbers: Array, resp: Array) -> Array:
    """Rotate and scale numbers to unit variance within clusters.

    The first k - 1 axes are those that separate the k clusters.
    """
    numbers = np.nan_to_num(numbers - known_mean(numbers, np.ones(len(numbers))))
    basis = linalg.orth(numbers / np.maximum(np.linalg.norm(numbers, axis=0), 1e-300))
    between = basis.T @ resp / np.sqrt(np.maximum(resp.sum(axis=0), 1e-300))
    shares, axes = np.linalg.eigh(between @ between.T)
    within = np.maximum(1 - shares, 1e-9) / len(numbers)
    return (basis @ axes / np.sqrt(within))[:, ::-1]


@dataclass(frozen=True)
class Memberships:
    """The rows' probabilities of each cluster, and their weights."""

    resp: Array  #: (n_samples, n_clusters)
    weights: Array  #: (n_samples,) summing to one, and zero for noise.
    #: The variance of a weighted sum of errors e is ``squares @ e**2``.
    squares: Array
    X: CheckedInput
    n_fitted: float  #: The effective number of rows that the model was estimated from.
    has_own_scales: bool  #: False if the components share their whole covariance.

    @classmethod
    def of(cls, model: Any, X: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        mixture = mixture_of(model)
        check_in_memory(X, "Three-step inference")
        resp = np.asarray(model.predict_proba(X))
        if resp.shape[1] < 2:
            raise ValueError("The model has one cluster, so there is none to compare.")
        given = np.asarray(check_weights(sample_weight, len(resp)), np.float64)
        weights = given * (model.predict(X) >= 0 if getattr(model, "noise", 0) else 1)
        shares = weights / weights.sum()
        rows, n_fitted = read(mixture, X), mixture.model_.counts.sum()
        if are_counts(mixture.model_, rows, given):
            squares = shares / weights.sum()
        else:  # Unequal weights leave Kish's effective size.
            squares = shares**2
            n_fitted /= np.count_nonzero(shares) * squares.sum()
        is_free = getattr(mixture, "covariance_type_", None) != "tied"
        return cls(resp, shares, squares, rows, n_fitted, is_free)

    def covariance(self, errors: Array) -> Array:
        """The covariance of the weighted sum of (n_samples, m) independent errors."""
        return errors.T * self.squares @ errors

    @cached_property
    def _sample(self) -> tuple[Array, Array, Array]:
        rows = np.flatnonzero(self.weights)
        k, d = self.resp.shape[1], min(self.X.schema.n_features, _MOST_LEVELS)
        most = int(min(_MOST_ROWS, _MOST_ENTRIES / (k * (2 * k + d))))
        rows = np.random.default_rng(0).permutation(rows)[:most]
        return rows, self.weights[rows] / self.weights[rows].sum(), self.resp[rows]

    @cached_property
    def _scores(self) -> tuple[list[Array], list[Array], Array]:
        """The derivatives of the log densities by the parameters, at the sampled rows.

        The first two results are each cluster's derivatives by its own parameters and
        by the shared ones. The third is the mixture's, by all parameters. A cluster's
        own are its weight, its shares of levels, its mean and its scale. The shared
        ones are a covariance. Means and covariance cover only the axes that separate
        the clusters.
        """
        rows, weights, resp = self._sample
        X, nominal = self.X.rows[rows], self.X.schema.is_nominal
        codes = numbers = np.empty((len(rows), 0))
        if not sparse.issparse(X):
            codes = X[:, nominal]
            numbers = X[:, ~nominal] if np.sum(~nominal) <= _MOST_NUMBERS else numbers
        levels, u = _indicators(codes), _whitened(numbers, resp)
        m = min(u.shape[1], resp.shape[1] - 1)
        (i, j), own, shared = np.triu_indices(m), [], []
        for r in resp.T * weights:
            errors = u - known_mean(u, r)
            products = errors[:, i] * errors[:, j]
            distances = np.sum(errors**2, axis=1) * self.has_own_scales
            found = np.column_stack([levels, errors[:, :m], distances])
            found = np.nan_to_num(found - known_mean(found, r))
            own.append(np.c_[np.ones(len(r)), found])
            shared.append(products - known_mean(products, r))
        mixed = [r[:, None] * each for r, each in zip(resp.T, own)]
        mixed.append(np.einsum("nk,knp->np", resp, shared))
        return own, shared, np.hstack(mixed)

    def first_step(self, slopes: Callable[[int, Array], Array]) -> Array | float:
        """The covariance that error in the model adds to some m weighted sums.

        ``slopes(t, rows)`` are the (n_rows, m) derivatives of their terms by the rows'
        probabilities of cluster t. It is ``G' inv(I) G / N``, for the gradient G by the
        model's parameters and their information I (Bakk, Oberski & Vermunt 2014).
        """
        if not np.isfinite(self.n_fitted):
            return 0.0
        (rows, weights, resp), (own, shared, scores) = self._sample, self._scores
        by_own, by_shared, total = [], 0, 0
        for t, r in enumerate(resp.T * weights):
            terms = r[:, None] * slopes(t, rows)
            by_own.append(own[t].T @ terms)
            by_shared, total = by_shared + shared[t].T @ terms, total + terms
        gradient = np.vstack([*by_own, by_shared]) - scores.T @ total
        return gradient.T @ self._inverse_information @ gradient

    @cached_property
    def _inverse_information(self) -> Array:
        """The inverse Fisher information.

        Each parameter gains one unit for its prior.
        """
        weights, scores = self._sample[1], self._scores[2]
        information = self.n_fitted * (scores.T * weights @ scores)
        return np.linalg.inv(information + np.eye(len(information)))
