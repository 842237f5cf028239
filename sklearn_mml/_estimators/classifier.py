"""Classification with one mixture per class."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import log_softmax, logsumexp
from sklearn.base import ClassifierMixin, clone
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._data.census import row_limit
from .._data.source import ArraySource
from .._search.labelled import UNLABELLED
from .._typing import Array, Matrix
from .base import BaseMMLMixture
from .class_mixtures import ClassFitter
from .layer import MixtureLayer
from .membership import sample_rows
from .persistence import restore_on_failure
from .validation import check_weights, is_dask, make_source


class MMLMixtureClassifier(ClassifierMixin, MixtureLayer):
    """Bayes classifier with a mixture per class, each of its own size.

    With one component per class this is a regularised discriminant analysis. Each
    class's components are searched for alone. One EM then estimates them all under a
    shared prior, so a class of a few rows borrows its spread from the others.
    Gaussian components predict with Student's tails, which allow for the error in
    their estimates: one degree of freedom per row, and at least 20.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned for each class. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text.
    unlabeled : int, str or None, default=None
        The value in `y` that marks a row without a class, such as -1 or ``numpy.nan``.
        Those rows take part in the EM. With None, every value is a class.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    class_count_ : ndarray of shape (n_classes,)
        The weight of each class's training rows, with its share of unlabelled ones.
    class_prior_ : ndarray of shape (n_classes,)
        Each class's share of the training weight.
    mixtures_ : list of estimator
        The mixture of each class. Its message and history are those of its own search.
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

    def __init__(
        self, mixture: BaseMMLMixture | None = None, *, unlabeled: Any = None
    ) -> None:
        self.mixture = mixture
        self.unlabeled = unlabeled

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
            codes = self._encode(y)
            check_consistent_length(rows, codes)
            weights = check_weights(
                1 if sample_weight is None else sample_weight, len(codes)
            )
            used = np.flatnonzero(weights * whole._screen()(rows))
            if codes[used].max() == UNLABELLED:
                raise ValueError("No row has both a class and a weight. Label some.")
            self._fit_classes(template, whole, rows[used], weights[used], codes[used])
        return self

    def _encode(self, y: ArrayLike) -> Array:
        """Set the classes, and give each row's position among them."""
        if isinstance(y, list) and self.unlabeled is not None:
            # NumPy would turn a mark of -1 into text, beside names.
            y = np.array(y, dtype=object if str in map(type, y) else None)
        found = check_array(
            y, ensure_2d=False, dtype=None, ensure_all_finite=False, input_name="y"
        )
        found = column_or_1d(found, warn=True)
        known = np.ones(len(found), dtype=bool)
        if self.unlabeled is not None:
            known = np.array([not _is_mark(v, self.unlabeled) for v in found.tolist()])
            if not known.any():
                raise ValueError(
                    f"Every row is unlabeled={self.unlabeled!r}. Label some."
                )
        labels = check_array(found[known], ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(labels)
        codes = np.full(len(found), UNLABELLED)
        self.classes_, codes[known] = np.unique(labels, return_inverse=True)
        return codes

    def _fit_classes(
        self, template: Any, whole: Any, rows: Matrix, weights: Array, codes: Array
    ) -> None:
        found = ClassFitter(template, whole, rows, weights, codes).fit()
        n_classes, joint = len(self.classes_), found.joint
        resp = np.eye(n_classes)[codes]
        if (unlabelled := np.flatnonzero(codes == UNLABELLED)).size:
            resp[unlabelled] = found.resp(rows[unlabelled], n_classes)
        self.class_count_ = weights @ resp
        self.class_prior_ = self.class_count_ / weights.sum()
        self.mixtures_ = [
            found.mixture(c) if c in found.searches else whole for c in range(n_classes)
        ]
        self.n_components_ = np.array([each.n_components_ for each in self.mixtures_])

        self._class_evidence = np.bincount(found.owners, joint._counts(), n_classes)
        self._unseen = np.zeros((n_classes, self.n_features_in_), dtype=bool)
        if not sparse.issparse(rows):
            self._unseen = ~((resp.T >= 0.5) @ ~np.isnan(rows))
        source, predictor = ArraySource(rows, weights), joint._predictor()
        sample, _ = sample_rows(
            predictor, source, row_limit(source, joint._max_entries)
        )
        self._tie_variances = predictor.covariance_floor(sample)

    def _log_joint(self, rows: Matrix) -> Array:
        """The (n_classes, n_samples) log densities, weighted by the priors."""
        source, out = make_source(rows)[0], []
        for c, mixture in enumerate(self.mixtures_):
            predictor, total = (
                mixture._predictor(),
                self.class_count_[c] / mixture._unit,
            )
            if hasattr(self, "_tie_variances") and self.class_count_[c]:
                predictor = predictor.widened(self._tie_variances)
                total = self._class_evidence[c]
            function = partial(predictor.log_predictive, total * mixture.weights_)
            out.append(np.asarray(predictor.map(source, function, np.empty(0))))
        with np.errstate(divide="ignore"):
            return np.array(out) + np.log(self.class_prior_)[:, None]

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
        rows = self.mixtures_[0]._check_rows(X, reset=False)
        joint = self._log_joint(rows)
        out, unseen = joint.copy(), getattr(self, "_unseen", np.empty((0, 0)))
        # Columns that a class never showed follow, given the rest, the other classes.
        for c in np.flatnonzero(unseen.any(axis=1)):
            if self.class_count_[c]:
                without = self._log_joint(np.where(unseen[c], np.nan, rows))
                others = ~unseen[:, unseen[c]].all(axis=1)
                given = logsumexp(joint[others], 0) - logsumexp(without[others], 0)
                out[c] = without[c] + given
        return log_softmax(out.T, axis=1)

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


def _is_mark(value: Any, mark: Any) -> bool:
    """Whether a label is the mark. Every kind of missing value matches NaN."""
    if mark != mark:
        return value is None or (value == value) is not True
    return (value == mark) is True
