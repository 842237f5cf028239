"""Classification with one mixture per class."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin, clone
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .base import BaseMMLMixture
from .layer import MixtureLayer
from .persistence import restore_on_failure
from .validation import check_weights, is_auto, is_dask, make_source

# A class with fewer rows says too little about its own spread.
_FEWEST_ROWS = 5


class MMLMixtureClassifier(ClassifierMixin, MixtureLayer):
    """Bayes classifier with a mixture per class, each of its own size.

    With one component per class this is a regularised quadratic discriminant
    analysis. Gaussian components predict with Student's tails, which allow for the
    error in their estimates: one degree of freedom per row, and at least 20.
    A class of fewer than five rows gets one component, with the average spread
    of the other classes' components.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned for each class. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    class_count_ : ndarray of shape (n_classes,)
        The weight of each class's training rows.
    class_prior_ : ndarray of shape (n_classes,)
        Each class's share of the training weight.
    mixtures_ : list of estimator
        The mixture of each class.
    n_components_ : ndarray of shape (n_classes,)
        Their numbers of components.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sklearn_mml import MMLMixtureClassifier
    >>> X, y = make_moons(600, noise=0.1, random_state=0)
    >>> MMLMixtureClassifier().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.98
    True
    """

    def __init__(self, mixture: BaseMMLMixture | None = None) -> None:
        self.mixture = mixture

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> MMLMixtureClassifier:
        """Fit a mixture to each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, in memory.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        if is_dask(X):
            raise TypeError("The classifier needs X in memory. Pass X.compute().")
        template = self._new_mixture(X)
        with restore_on_failure(self):
            # One component on all rows checks them, and finds their resolution.
            whole = clone(template).set_params(n_components=1, verbose=0)
            self._take_columns_from(whole.fit(X, sample_weight=sample_weight))
            rows = whole._check_rows(X, reset=False)
            y = column_or_1d(
                check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True
            )
            check_consistent_length(rows, y)
            check_classification_targets(y)
            self.classes_, codes = np.unique(y, return_inverse=True)

            weights = check_weights(
                1 if sample_weight is None else sample_weight, len(codes)
            )
            weights = weights * whole._screen()(rows)
            self.class_count_ = np.bincount(codes, weights)
            self.class_prior_ = self.class_count_ / weights.sum()
            members = [
                np.flatnonzero((codes == c) & (weights > 0))
                for c in range(codes.max() + 1)
            ]
            template.set_params(resolution=whole.resolution_)
            survey = whole._survey(whole._read(make_source(rows, sample_weight)[0]))
            self.mixtures_ = _fit_classes(
                template, whole, survey, [(rows[i], weights[i]) for i in members]
            )
            self.n_components_ = np.array(
                [each.n_components_ for each in self.mixtures_]
            )
            for mixture in self.mixtures_:
                if hasattr(self, "feature_names_in_"):
                    mixture.feature_names_in_ = self.feature_names_in_
        return self

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the log probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Natural logarithms, in the order of ``classes_``.
        """
        check_is_fitted(self)
        classes = zip(self.mixtures_, self.class_count_)
        densities = np.column_stack([each._log_predictive(X, n) for each, n in classes])
        with np.errstate(divide="ignore"):
            return log_softmax(densities + np.log(self.class_prior_), axis=1)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Probabilities, in the order of ``classes_``.
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


def _fit_classes(
    template: Any, whole: Any, survey: Any, classes: list[tuple[Any, Array]]
) -> list[Any]:
    fitted = {}
    for c, (rows, weights) in enumerate(classes):
        # Sparse rows have no gaps, and a class needs a value in every column.
        blind = isinstance(rows, np.ndarray) and np.isnan(rows).all(axis=0).any()
        if weights.sum() / whole._unit >= _FEWEST_ROWS and not blind:
            # A copy knows the columns, and shares nothing once it is fitted again.
            mixture = copy.copy(whole).set_params(**clone(template).get_params())
            room = int(weights.sum())
            name = "min_components" if is_auto(mixture.n_components) else "n_components"
            mixture.set_params(**{name: min(getattr(mixture, name), room)})
            fitted[c] = mixture._fit(rows, weights, whole=survey)
    peers = list(fitted.values()) or [whole]
    return [
        fitted[c] if c in fitted else whole._around(rows, weights / whole._unit, peers)
        for c, (rows, weights) in enumerate(classes)
    ]
