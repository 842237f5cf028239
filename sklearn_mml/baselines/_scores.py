"""Scores of fitted mixtures."""

from dataclasses import replace
from math import lgamma, log, pi
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .._em.message import BIT
from .._families.gaussian.values import form_of
from .._mixtures.base import BaseMixture
from .._mixtures.fitting import set_model
from .._mixtures.gaussian import MMLGaussianMixture
from .._mixtures.student import MMLStudentMixture
from .._utils import Array, ArrayLike


def _as_ours(model: Any, **params: Any) -> BaseMixture:
    """Restate another library's Gaussian mixture, or one of ours under `params`."""
    check_is_fitted(model)
    if isinstance(model, BaseMixture) and not params:
        return model
    kind: Any = type(model) if isinstance(model, BaseMixture) else MMLGaussianMixture
    if hasattr(model, "covariances_"):
        spreads, name = model.covariances_, getattr(model, "covariance_type", "full")
        params["covariance_type"] = getattr(model, "covariance_type_", name)
        if isinstance(model, MMLStudentMixture):
            params.setdefault("degrees_of_freedom", model.degrees_of_freedom_)
    elif hasattr(model, "concentrations_"):
        spreads, params = model.concentrations_, model.get_params() | params
    else:
        raise TypeError(
            f"Expected a Gaussian or vMF mixture, got {type(model).__name__}."
        )
    ours = kind.from_parameters(model.weights_, model.means_, spreads, **params)
    names = getattr(model, "feature_names_in_", None)
    schema = replace(ours.model_.schema, feature_names=names)
    return set_model(ours, replace(ours.model_, schema=schema))


def message_length(
    model: Any, X: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
) -> float:
    """Compute the length of the message that states a mixture and then `X`.

    This puts a :class:`~sklearn.mixture.GaussianMixture` on the scale of
    ``message_length_``. Its components are taken to be estimated from `X`.

    Parameters
    ----------
    model : fitted mixture
        The mixture.
    X : array-like of shape (n_samples, n_features)
        The rows that it was fitted to.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row was seen.
    **params : dict
        Settings of the message, such as ``criterion`` and ``resolution``.

    Returns
    -------
    float
        The length in bits.
    """
    return _as_ours(model, **params).message_length(X, sample_weight)


def message_length_scorer(
    estimator: Any,
    X: ArrayLike,
    y: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Score a mixture by its negated message length; pass this as ``scoring``.

    A message length needs no held-out rows, so search with the single split
    ``cv=[(rows, rows)]``, where ``rows = np.arange(len(X))``. Lengths are comparable
    only between candidates that see the same columns at the same resolution.

    Parameters
    ----------
    estimator : fitted mixture or Pipeline
        The mixture, or a pipeline that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows.
    y : Ignored
        Present for consistency with scikit-learn.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row was seen.

    Returns
    -------
    float
        Minus the length in bits, so that higher is better.
    """
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return -message_length(estimator, X, sample_weight)


def icl_score(model: Any, X: ArrayLike) -> float:
    """Compute the integrated complete likelihood, negated and in bits.

    In nats it is ``-L - sum(log r) + p / 2 * log(N)``, where ``r`` is each row's
    largest responsibility and ``p`` the number of free parameters.

    Parameters
    ----------
    model : fitted mixture
        The mixture.
    X : array-like of shape (n_samples, n_features)
        The rows that it was fitted to.

    Returns
    -------
    float
        The score. Lower is better.
    """
    ours = _as_ours(model)
    surest = ours.predict_proba(X).max(axis=1)
    return float(ours.bic(X) / 2 - np.log(surest).sum()) / BIT


def figueiredo_jain_length(weights: Array, n: int, per_component: float) -> float:
    """The first part of the message in nats, for `per_component` parameters each."""
    k = len(weights)
    stated = per_component * np.log(n * weights / 12).sum()
    return float(stated + k * (log(n / 12) + per_component + 1)) / 2


def figueiredo_jain_score(model: Any, X: ArrayLike) -> float:
    """Compute the criterion of Figueiredo & Jain (2002), in bits.

    Parameters
    ----------
    model : fitted mixture
        The mixture.
    X : array-like of shape (n_samples, n_features)
        The rows that it was fitted to.

    Returns
    -------
    float
        The score. Lower is better.
    """
    ours = _as_ours(model)
    log_density = ours.score_samples(X)
    each = ours.model_.n_parameters / ours.n_components_
    first = figueiredo_jain_length(ours.weights_, len(log_density), each)
    return (first - float(log_density.sum())) / BIT


def laplace_empirical_score(model: Any, X: ArrayLike) -> float:
    """Compute the Laplace-empirical criterion of Roberts et al. (1998), in bits.

    The priors' scale is the largest variance of a column, and the Hessian is that of
    diagonal covariances, with eigenvalues in place of variances.

    Parameters
    ----------
    model : fitted Gaussian mixture
        The mixture.
    X : array-like of shape (n_samples, n_features)
        The rows that it was fitted to, without missing values.

    Returns
    -------
    float
        The score. Lower is better.
    """
    ours = _as_ours(model)
    if not isinstance(ours, MMLGaussianMixture):
        raise TypeError(
            "The Laplace-empirical criterion is for Gaussian mixtures only."
        )
    if ours.covariance_type_ == "factor":
        raise ValueError("The Laplace-empirical criterion has no factor covariances.")
    rows = check_array(X, input_name="X")
    (n, d), weights = rows.shape, ours.weights_
    k, p = ours.n_components_, ours.model_.n_parameters
    ratios = ours.predict_proba(X) / weights
    log_hessian = (
        np.log(np.sum((ratios[:, :-1] - ratios[:, -1:]) ** 2, axis=0)).sum()
        + 2 * d * np.log(np.sqrt(2) * n * weights).sum()
        - 2 * form_of(stack := ours.model_.part.stack).factor(stack)[2].sum()
    )
    prior = k * d * log(2 * rows.var(axis=0).max()) - lgamma(k)
    volume = (log_hessian - (p + k - 1) * log(2 * pi)) / 2
    return float(prior + volume - ours.score_samples(X).sum()) / BIT


def empirical_kl_divergence(
    first: Any, second: Any, X: ArrayLike | None = None, *, n_samples: int = 100_000
) -> float:
    """Estimate ``KL(first || second)`` as a mean log ratio of densities, in bits.

    Parameters
    ----------
    first : fitted mixture
        The reference, such as the mixture that generated the data.
    second : fitted mixture
        The approximation.
    X : array-like of shape (n_samples, n_features), default=None
        Rows drawn from `first`. By default they are drawn here, under its
        ``random_state``. On the rows that `second` was fitted to, the estimate is
        too low and can be negative.
    n_samples : int, default=100000
        The number of rows to draw if `X` is None.

    Returns
    -------
    float
        The divergence per row.
    """
    if X is None:
        X, _ = first.sample(n_samples)
    return float(np.mean(first.score_samples(X) - second.score_samples(X))) / BIT
