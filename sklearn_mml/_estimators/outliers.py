"""Outliers as the rows that a mixture's main components explain worst."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.census import row_limit
from .._data.source import ArraySource, Source
from .._typing import Array
from .base import BaseMMLMixture
from .frames import frame_like
from .layer import MixtureLayer
from .membership import sample_rows
from .persistence import restore_on_failure
from .predictor import Predictor
from .validation import check_real, check_weights, is_auto

# A component is minor if it has under this share of the median row's component.
_MINOR = 1 / 3
# Minor components are left out up to this weight in all, or the multiple of the
# contamination if that is more.
_MOST_LEFT_OUT, _CONTAMINATION_MARGIN = 0.15, 1.5
# Under "auto", the share of the inliers' own distribution that is flagged, and the
# draws that locate it.
_FALSE_ALARMS, _N_DRAWS, _MOST_DRAWN_ENTRIES = 0.005, 20_000, 2e7


class MMLOutlierDetector(OutlierMixin, MixtureLayer):
    """Outlier detection by the density of a mixture's main components.

    Outliers in the training rows tend to earn small components of their own, under
    which they look likely. So rows are scored without the smallest components: those
    under a third of the size of the median row's, up to 15% of the weight in all or
    1.5 times ``contamination`` if that is more.

    The score is a log density on standardised columns. A row with gaps scores as a
    complete row that is equally odd. A block of one value is spread out first, so that
    it does not make its rows look likely.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        ``MMLGaussianMixture()``, or ``MMLTableMixture()`` for a frame with text.
    contamination : float or "auto", default=0.1
        The share of the training rows to flag, above 0 and at most 0.5. ``"auto"``
        flags what is less likely than all but 0.5% of the main components' own draws.

    Attributes
    ----------
    offset_ : float
        The score below which a row is an outlier.
    mixture_ : estimator
        The fitted mixture, with all of its components.
    inlier_components_ : ndarray of shape (n_components,)
        Marks the components that rows are scored with.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLOutlierDetector
    >>> X = np.random.default_rng(0).normal(size=(300, 2))
    >>> X[:6] = 8 + X[:6] / 10
    >>> np.flatnonzero(MMLOutlierDetector(contamination=0.02).fit_predict(X) == -1)
    array([0, 1, 2, 3, 4, 5])
    """

    def __init__(
        self, mixture: BaseMMLMixture | None = None, *, contamination: float | str = 0.1
    ) -> None:
        self.mixture = mixture
        self.contamination = contamination

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> MMLOutlierDetector:
        """Fit the mixture, and set the threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, which may include outliers.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted detector.
        """
        share = 0.0
        if not is_auto(self.contamination):
            check_real(
                self.contamination,
                "contamination",
                min_val=0,
                max_val=0.5,
                include_boundaries="right",
            )
            share = float(self.contamination)
        with restore_on_failure(self):
            self.mixture_ = self._new_mixture(X).fit(X, sample_weight=sample_weight)
            self._take_columns_from(self.mixture_)
            self.inlier_components_ = _main_components(self.mixture_.weights_, share)
            source = self.mixture_._source(X, sample_weight)
            size = row_limit(source, self.mixture_._max_entries)
            sample, _ = sample_rows(self.mixture_._predictor(), source, size)
            self._tie_variances = self._main().covariance_floor(sample)
            if share:
                scores = np.asarray(self._scores(source))
                weights = check_weights(
                    1 if sample_weight is None else sample_weight, len(scores)
                )
                self.offset_ = _quantile(scores, np.asarray(weights), share)
            else:
                self.offset_ = self._expected_offset()
        return self

    def _main(self) -> Predictor:
        check_is_fitted(self)
        return self.mixture_._predictor().subset(self.inlier_components_)

    def _scores(self, source: Source) -> Array:
        predictor = self._main()
        # A model that was saved without them has its threshold on the plain density.
        if not hasattr(self, "_tie_variances"):
            return predictor.map(source, predictor.log_density, np.empty(0))
        predictor = predictor.widened(self._tie_variances)
        return predictor.map(source, predictor.log_comparable, np.empty(0))

    def _expected_offset(self) -> float:
        most = _MOST_DRAWN_ENTRIES / self.n_features_in_
        n_draws = int(np.clip(most, 1 / _FALSE_ALARMS, _N_DRAWS))
        draws, _ = self._main().draw(n_draws, np.random.RandomState(0))
        return float(np.quantile(self._scores(ArraySource(draws)), _FALSE_ALARMS))

    def score_samples(self, X: ArrayLike) -> Array:
        """Return how well the main components explain rows: the lower, the odder.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The scores.
        """
        check_is_fitted(self)
        return self._scores(self.mixture_._source(X))

    def explain(self, X: ArrayLike) -> Any:
        """Return how much each column makes each row odd.

        A row is compared with the main component that explains it best. Correlated
        columns share the blame for a combination that is odd.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            The nats that each entry costs, in a frame like `X` if that is one. For
            a number it is half a squared z-score, so 0.5 is usual and 4.5 is three
            standard deviations. A gap costs nothing.
        """
        predictor, source = self._main(), self.mixture_._source(X)
        if hasattr(self, "_tie_variances"):
            predictor = predictor.widened(self._tie_variances)
        like = np.empty((0, self.n_features_in_))
        return frame_like(
            X, predictor.map(source, predictor.column_half_deviance, like)
        )

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the scores less ``offset_``, which are negative for outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The shifted scores.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> Array:
        """Return -1 for outliers and 1 for inliers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The verdicts.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)


def _main_components(weights: Array, contamination: float) -> Array:
    """Mark the components to keep, given their weights in falling order."""
    from_here_on = np.cumsum(weights[::-1])[::-1]
    typical = weights[from_here_on >= 0.5][-1]
    minor = weights < max(_MINOR * typical, min(contamination, 0.6 * typical))
    budget = max(_MOST_LEFT_OUT, _CONTAMINATION_MARGIN * contamination)
    return ~(minor & (from_here_on <= budget))


def _quantile(values: Array, counts: Array, share: float) -> float:
    """What `np.quantile` gives when each value is repeated so many times."""
    order = np.argsort(values)
    order = order[counts[order] > 0]
    # Weights that are too light to be counts of rows are scaled up to be.
    ends = np.cumsum(counts[order] / min(counts[order].mean(), 1))
    position = share * (ends[-1] - 1)
    ranks = np.searchsorted(
        ends, np.floor(position) + np.arange(2) + 1e-9, side="right"
    )
    low, high = values[order[np.minimum(ranks, len(order) - 1)]]
    return float(low + (position % 1) * (high - low))
