"""Classification with one mixture per class."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import log_softmax, logsumexp
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._data.source import ArraySource, Block
from .._em.expectation import normalise
from .._input.frames import without_na
from .._input.lazy import computed, take, together
from .._input.partitions import draw
from .._input.weights import check_weights, make_source
from .._mixtures.base import BaseMixture
from .._mixtures.fitting import read, read_new
from .._model.base import Model, covariance_floor, sample_rows
from .._model.halves import TEMPERATURES, log_losses
from .._search.labelled import UNLABELLED
from .._utils import Array, ArrayLike, Matrix, is_dask
from .base import MetaEstimator, MixtureParameter, has_means_init, is_fitted
from .class_mixtures import Classes, ClassFitter


class MMLMixtureClassifier(ClassifierMixin, MetaEstimator):
    """Bayes classifier with a mixture per class, each of its own size.

    With one component per class this is a regularised discriminant analysis. Each
    class's components are searched for alone. One EM then estimates them all under a
    shared prior, so a class of a few rows borrows its spread from the others.
    Gaussian components predict with Student's tails, which allow for the error in
    their estimates: one degree of freedom per row, and at least 20. Of a Dask
    collection it fits about 100,000 rows, with some of every class.

    The probabilities are calibrated on rows that were left out; see :ref:`left-out`.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned for each class. None means
        :class:`MMLGaussianMixture` for numbers, and else :class:`MMLTableMixture`, with
        ``min_improvement=1e-4`` and ``tol=1e-6``.
    unlabeled : int, str or None, default=None
        The value in `y` that marks a row without a class, such as -1 or ``numpy.nan``.
        Those rows take part in the EM. With None, every value is a class.
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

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
    temperature_ : float
        What the log odds of the classes are divided by. It is at least 1, and is the
        one under which each half of the rows predicts the other best.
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

    classes_: Array
    class_count_: Array
    class_prior_: Array
    mixtures_: list[BaseMixture]
    n_components_: Array

    def __init__(
        self,
        mixture: MixtureParameter = None,
        *,
        unlabeled: Any = None,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.unlabeled = unlabeled
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        if is_dask(X):
            X, weights, inflation, y = draw(X, sample_weight, y)
            sample_weight = weights * inflation
        if is_fitted(template := self._mixture(X)) or has_means_init(template):
            raise TypeError(
                "The classifier fits a mixture to each class, so it can use neither a "
                "frozen one nor means_init. Pass a mixture without those."
            )
        checked = read_new(template, X, sample_weight)
        codes = self._encode(y)
        check_consistent_length(checked.rows, codes)
        weights = check_weights(sample_weight, len(codes))
        fitter = ClassFitter(template, checked, weights, codes)
        self._take_columns_from(fitter.overall)
        found, (rows, weights, codes) = fitter.fit(), fitter.used
        losses = np.zeros(len(TEMPERATURES))
        for share, of_half in fitter.on_halves(found):
            self._set_classes(fitter, of_half, weights * share)
            new = np.flatnonzero((share < 1) & np.isin(codes, of_half.owners))
            rest = weights[new] * (1 - share[new])
            if len(new):
                losses += log_losses(self._log_odds(rows[new]), codes[new], rest)
        self.temperature_ = float(TEMPERATURES[losses.argmin()])
        self._set_classes(fitter, found, weights)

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
            known = ~_marked(found, self.unlabeled)
            if not known.any():
                raise ValueError(
                    f"Every row is unlabeled={self.unlabeled!r}. Label some."
                )
        labels = check_array(found[known], ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(labels)
        codes = np.full(len(found), UNLABELLED)
        self.classes_, codes[known] = np.unique(labels, return_inverse=True)
        return codes

    def _set_classes(self, fitter: ClassFitter, found: Classes, weights: Array) -> None:
        """Set the fitted attributes from the classes `found`, given the
        rows' `weights`.
        """
        rows, _, codes = fitter.used
        n_classes, joint = len(self.classes_), found.joint
        resp = np.eye(n_classes)[codes]
        if (unlabelled := np.flatnonzero(codes == UNLABELLED)).size:
            resp[unlabelled] = found.resp(rows[unlabelled], n_classes)
        self.class_count_ = weights @ resp
        self.class_prior_ = self.class_count_ / weights.sum()
        self.mixtures_ = [
            found.mixture(c) if c in found.owners else fitter.overall
            for c in range(n_classes)
        ]
        self.n_components_ = np.array([each.n_components_ for each in self.mixtures_])

        self._class_evidence = np.bincount(found.owners, joint.counts, n_classes)
        self._unseen = np.zeros((n_classes, self.n_features_in_), dtype=bool)
        if not sparse.issparse(rows):
            is_seen = (resp.T * (weights > 0) >= 0.5) @ ~np.isnan(rows)
            self._unseen = ~is_seen & joint.schema.is_modelled
        sample, _ = sample_rows(joint, ArraySource(rows, weights))
        self._floor = covariance_floor(joint, sample)

    def _log_joint(self, rows: Matrix) -> Array:
        """``log prior_c + log f_c(x_i)``, of shape (n_classes, n_samples)."""
        source, out = make_source(rows)[0], []
        for c, mixture in enumerate(self.mixtures_):
            model = mixture.model_
            model = model.widened(self._floor) if self.class_count_[c] else model
            counts = self._class_evidence[c] * model.weights
            scores = model.map(partial(_log_predictive, model, counts), source)
            out.append(np.asarray(scores))
        with np.errstate(divide="ignore"):
            return np.array(out) + np.log(self.class_prior_)[:, None]

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the log probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Natural logarithms, in the order of ``classes_``.
        """
        check_is_fitted(self)
        checked = read(self.mixtures_[0], X)
        if is_dask(checked.rows):
            like = np.empty((0, len(self.classes_)))
            return checked.source().map(lambda block: self._log_proba(block.X), like)
        return self._log_proba(checked.rows)

    def _log_proba(self, rows: Matrix) -> Array:
        return log_softmax(self._log_odds(rows) / self.temperature_, axis=1)

    def _log_odds(self, rows: Matrix) -> Array:
        """The model's (n_samples, n_classes) log probabilities, up to a constant."""
        joint = self._log_joint(rows)
        out, unseen = joint.copy(), self._unseen
        # If a class had only gaps in some columns, those get the conditional density of
        # the other classes.
        for c in np.flatnonzero(unseen.any(axis=1)):
            if self.class_count_[c]:
                without = self._log_joint(np.where(unseen[c], np.nan, rows))
                others = ~unseen[:, unseen[c]].all(axis=1)
                given = logsumexp(joint[others], 0) - logsumexp(without[others], 0)
                out[c] = without[c] + given
        return out.T

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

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
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return take(self.classes_, best)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the accuracy of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their true classes.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        float
            At best 1.
        """
        X, y, sample_weight = together(X, y, sample_weight)
        y, found, weights = computed(y, self.predict(X), sample_weight)
        return float(accuracy_score(y, found, sample_weight=weights))


def _log_predictive(model: Model, counts: Array, block: Block) -> Array:
    """The (n,) log densities, if the components were estimated from `counts` rows."""
    log_density = normalise(model.predictive_joint(counts, block))
    return log_density + model.density.log_jacobian(block.X)


def _marked(labels: Array, mark: Any) -> Array:
    """Mark the labels that equal `mark`. None, NaN, NaT and NA all count as equal."""
    mark, *values = without_na(np.fromiter([mark, *labels.tolist()], object))
    if mark != mark:
        return np.array([value is None or value != value for value in values])
    return np.array([value == mark for value in values])
