"""The log odds of membership on outside columns, by Vermunt's maximum likelihood."""

from dataclasses import dataclass
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.utils import check_scalar

from .._input.parameters import check_share
from .._report.names import ids_of
from .._utils import EMPTY, ROUNDING, Array, ArrayLike, short
from ._memberships import Memberships
from ._outside import Estimates, Outside, chi_squared, estimates_frame, read_outside

# The prior deviation of the log odds for a level, or for a number's standard deviation.
# It keeps them finite where a cluster never has a level.
_PRIOR_SD = 10.0


class CovariateEffects(Estimates):
    """What :func:`covariate_effects` returns. It shows as tables.

    :meth:`to_frame` has a row for each cluster and number or level, and the columns
    ``cluster``, ``column``, ``level``, ``estimate``, ``std_error``, ``low`` and
    ``high``. A number has no ``level``.

    The reference cluster and each category's first level have no estimates. One column
    is ``"(intercept)"``.

    Attributes
    ----------
    p_values : dict
        For each column, the p-value of the hypothesis that it changes no odds, given
        the other columns.
    """


@dataclass(frozen=True)
class _Regression:
    """A multinomial logit of the true cluster t, of which only the assigned s is seen.

    With ``p = softmax(z B)`` and the classification errors ``D[t, s]``, a row with the
    probabilities r has the log likelihood ``sum_s r_s log (p D)_s``. The coefficients
    are (k - 1, n_terms), for the clusters `others`.
    """

    found: Memberships
    Z: Array  #: (n_samples, n_terms), and zero where a row is not `complete`.
    complete: Array
    others: Array
    errors: Array  #: D

    @property
    def precision(self) -> float:
        """The prior's precision, on the scale of a log likelihood that is averaged."""
        return self.found.squares.sum() / _PRIOR_SD**2

    def _probabilities(self, coefficients: Array) -> tuple[Array, Array]:
        """The (n, k) p, and ``q = p D``."""
        logits = np.zeros(self.found.resp.shape)
        logits[:, self.others] = self.Z @ coefficients.reshape(len(self.others), -1).T
        return (p := softmax(logits, axis=1)), np.maximum(p @ self.errors, 1e-300)

    def _residuals(self, p: Array, q: Array) -> Array:
        """The (n, k - 1) derivatives of the rows' log likelihoods by the logits."""
        return (p * (self.found.resp / q @ self.errors.T) - p)[:, self.others]

    def loss(self, coefficients: Array) -> tuple[float, Array]:
        """The negative log posterior per row, and its gradient."""
        (p, q), weights = self._probabilities(coefficients), self.found.weights
        value = -(weights * self.complete) @ np.sum(self.found.resp * np.log(q), axis=1)
        slopes = -(self._residuals(p, q).T * weights @ self.Z).ravel()
        penalty = self.precision * coefficients
        return value + penalty @ coefficients / 2, slopes + penalty

    def maximise(self, free: Array) -> Array:
        """The best coefficients, if all that are not marked `free` are zero."""
        bounds = [(None, None) if each else (0, 0) for each in free]
        how = {"bounds": bounds, "options": {"ftol": 1e-14, "gtol": 1e-9}}
        return minimize(self.loss, 0.0 * free, jac=True, method="L-BFGS-B", **how).x

    def score_test(self, tested: Array) -> tuple[float, int, float]:
        """The test of Boos (1992) that the `tested` coefficients are zero.

        It is Wald's test of one Newton step from the fit without them. Wald's own loses
        its power where a column nearly determines a cluster.
        """
        inverse, covariance = self.sandwich(null := self.maximise(~tested))
        step = inverse @ self.loss(null)[1]
        return chi_squared(step[tested], covariance[np.ix_(tested, tested)])

    def _by_terms(self, slopes: Array) -> Array:
        """Convert (n, k - 1) derivatives by the logits to (n, m) by the
        coefficients.
        """
        return (slopes[:, :, None] * self.Z[:, None]).reshape(len(slopes), -1)

    def sandwich(self, coefficients: Array) -> tuple[Array, Array]:
        """The inverse information, and the covariance of the coefficients.

        The covariance includes the error in D, which comes both from sampling these
        rows and from estimating the model.
        """
        found, D, (p, q) = self.found, self.errors, self._probabilities(coefficients)
        prior = self.precision * np.eye(len(coefficients))
        information, by_errors = prior.copy(), np.empty((*D.shape, len(coefficients)))
        for s, assigned in enumerate(q.T):
            slopes = self._by_terms((p * (D[:, s] - assigned[:, None]))[:, self.others])
            ratios = slopes * (found.weights / assigned)[:, None]
            information += ratios.T @ slopes
            by_errors[:, s] = p.T @ ratios
        by_errors /= np.maximum(found.weights @ found.resp, 1e-300)[:, None, None]

        def slopes_by(t: int, rows: Any) -> Array:
            return (found.resp[rows] - D[t]) @ by_errors[t]

        influence = self._by_terms(self._residuals(p, q))
        for t, r in enumerate(found.resp.T):
            influence -= r[:, None] * slopes_by(t, slice(None))
        middle = found.covariance(influence) + found.first_step(slopes_by)
        inverse = np.linalg.inv(information)
        return inverse, inverse @ (middle + prior * found.squares.sum()) @ inverse


def _design(columns: list[Outside], weights: Array) -> tuple[Array, Array]:
    """The design matrix, and the matrix that takes its coefficients to raw units.

    Its first column is the intercept. The others are centred, and numbers are scaled.
    """
    each = [c.values[:, 1:] if c.levels else c.values for c in columns]
    centres = weights @ (Z := np.hstack(each)) / weights.sum()
    scales = np.sqrt(weights @ (Z - centres) ** 2 / weights.sum())
    is_number = np.repeat([not c.levels for c in columns], [x.shape[1] for x in each])
    scales = np.where(is_number, scales, 1)
    to_raw = block_diag(1, np.diag(1 / scales))
    to_raw[0, 1:] = -centres / scales
    return np.c_[np.ones(len(Z)), (Z - centres) / scales], to_raw


def _check_rank(design: Array, terms: list[tuple[str, Any]]) -> None:
    """Refuse (n_samples, n_terms) terms of which one follows from the others."""
    products = design.T @ design
    sizes = np.sqrt(np.maximum(np.diag(products), EMPTY))
    values, axes = np.linalg.eigh(products / np.outer(sizes, sizes))
    is_involved = np.sum(axes[:, values < ROUNDING] ** 2, axis=1) > ROUNDING
    if names := list({name: 0 for name, _ in compress(terms[1:], is_involved[1:])}):
        raise ValueError(
            f"The columns {names} of Z are collinear among the {len(design)} rows that "
            "have no gaps, so their effects cannot be told apart. Drop one of them. In "
            "place of a full set of dummies, pass the category itself."
        )


def covariate_effects(
    model: Any,
    X: ArrayLike,
    Z: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    column_types: dict[Any, str] | None = None,
    confidence_level: float = 0.95,
    reference: int | None = None,
) -> CovariateEffects:
    """Estimate the log odds of belonging to each cluster, given outside columns.

    This is a multinomial logistic regression of the clusters on the covariates. Fitted
    to hard labels, that understates the effects, as some rows are in the wrong group.
    This undoes that by the three-step method of Vermunt (2010). It takes `Z` to be
    related to `X` only through the clusters. The intervals allow for error in the
    model's estimates.

    Parameters
    ----------
    model : estimator
        A fitted :class:`~sklearn_mml.MMLClustering`, or a mixture, whose components
        are then the clusters. A clustering's intervals are somewhat too narrow where
        its clusters overlap, as its mixture is not run to convergence.
    X : array-like of shape (n_samples, n_features)
        The rows, in the columns that it was fitted to. Any that are noise are left out.
    Z : data frame, series or array-like of shape (n_samples,) or (n_samples, n_columns)
        The covariates, in the order of `X`. A number's effect is per unit, and a
        level's is against the first of its column. Rows with any gap are left out.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' weights. Counts that the model took in full are so many rows. Any
        others are survey weights, whose scale does not matter.
    column_types : dict, default=None
        The types of some outside columns, as in :class:`~sklearn_mml.MMLTableMixture`.
        Use it for categories that are coded as numbers.
    confidence_level : float, default=0.95
        The confidence of the intervals.
    reference : int, default=None
        The id of the cluster that the odds of the others are against. None means the
        largest.

    Returns
    -------
    CovariateEffects
        The log odds with their errors, and a score test for each column.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLGaussianMixture
    >>> from sklearn_mml.inference import covariate_effects
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=5000)
    >>> group = rng.logistic(2 * z - 1) > 0
    >>> X = rng.normal(2 * group[:, None], 1, (5000, 2))
    >>> effects = covariate_effects(MMLGaussianMixture().fit(X), X, z).to_frame()
    >>> effects["column"].tolist(), effects["estimate"].round().tolist()
    (['(intercept)', 'z0'], [-1.0, 2.0])
    """
    check_share(confidence_level, "confidence_level")
    found = Memberships.of(model, X, sample_weight)
    columns, k = read_outside(Z, "Z", column_types, found), found.resp.shape[1]
    ids = ids_of(model)
    reference = ids[0] if reference is None else reference
    if check_scalar(reference, "reference", Integral) not in ids:
        raise ValueError(f"reference must be one of {ids.tolist()}, got {reference}.")
    complete = np.all([column.known for column in columns], axis=0)
    for name, _, values, *_ in columns:
        if not (complete.any() and np.ptp(values[complete], axis=0).any()):
            raise ValueError(
                f"Column {name!r} of Z does not vary among the {complete.sum()} rows "
                "that have no gaps. Drop it, or the columns with the most gaps."
            )
    design, to_raw = _design(columns, found.weights * complete)
    terms: list[tuple[str, Any]] = [("(intercept)", None)]
    terms += [(c.name, v) for c in columns for v in (c.levels or [None, None])[1:]]
    _check_rank(design[complete], terms)
    errors = found.resp.T * found.weights @ found.resp
    errors /= np.maximum(errors.sum(axis=1, keepdims=True), 1e-300)
    others = np.flatnonzero(ids != reference)
    fit = _Regression(found, design * complete[:, None], complete, others, errors)
    best = fit.maximise(np.ones((k - 1) * len(to_raw), bool))
    to_raw = np.kron(np.eye(k - 1), to_raw)
    estimates, covariance = to_raw @ best, to_raw @ fit.sandwich(best)[1] @ to_raw.T

    variances = np.diag(covariance)
    frame = estimates_frame(ids[others], terms, estimates, variances, confidence_level)
    tests = {c.name: fit.score_test(frame["column"] == c.name) for c in columns}
    notes = [f"They are from {complete.sum():,} of the {len(complete):,} rows."]
    firsts = [(c.name, c.levels[0]) for c in columns if c.levels]
    notes += [f"{short(name)} is against {short(level)}." for name, level in firsts]
    question = "Does the column matter, given the others?"
    titles = f"Log odds against cluster {reference}", question, "Log odds"
    rest = confidence_level, found.X.schema.library, " ".join(notes)
    return CovariateEffects.of(titles, tests, frame, *rest)
