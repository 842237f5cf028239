"""Outliers as the rows that a mixture's main components explain worst."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.sample import quantile
from .._data.source import ArraySource, Block, Source
from .._em.expectation import normalise
from .._em.protocols import Outlyingness, offered
from .._input.column_types import names_of
from .._input.dtypes import with_floats
from .._input.frames import as_frame
from .._input.lazy import computed
from .._input.parameters import check_share, is_auto
from .._input.weights import check_weights
from .._mixtures.base import BaseMixture
from .._model.base import Model, covariance_floor, sample_rows
from .._utils import ROUNDING, Array
from .base import MetaEstimator

# A component is minor if it has under this share of the median row's component.
_MINOR = 1 / 3
# Minor components are left out up to this weight in all, or the multiple of the
# contamination if that is more.
_MOST_LEFT_OUT, _CONTAMINATION_MARGIN = 0.15, 1.5
# Under "auto", the share of the inliers' own distribution that is flagged, and the
# draws that locate it.
_FALSE_ALARMS, _N_DRAWS, _MOST_DRAWN_ENTRIES = 0.005, 20_000, 2e7


class MMLOutlierDetector(OutlierMixin, MetaEstimator):
    """Outlier detection by the density of a mixture's main components.

    Outliers in the training rows tend to earn small components of their own, under
    which they look likely. So rows are scored without the smallest components: those
    under a third of the size of the median row's, up to 15% of the weight in all or
    1.5 times ``contamination`` if that is more.

    The score is a log density on standardised columns. A row with gaps scores as a
    complete row that is equally odd. A block of one value is spread out first, so that
    it does not make its rows look likely. A :doc:`wide </wide>` row is scored by its
    factors, by how usual the size of its noise is, and by its wildest entry.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        ``MMLGaussianMixture()`` for numbers, and else ``MMLTableMixture()``. A
        fitted one in a :class:`~sklearn.frozen.FrozenEstimator` is used as it is.
    contamination : float or "auto", default=0.1
        The share of the training rows to flag, above 0 and at most 0.5. ``"auto"``
        flags what is less likely than all but 0.5% of the main components' own draws.
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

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
        self,
        mixture: BaseMixture | None = None,
        *,
        contamination: float | str = 0.1,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.contamination = contamination
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        share = 0.0
        if not is_auto(self.contamination):
            check_share(self.contamination, "contamination", 0.5, "right")
            share = float(self.contamination)
        checked = self._fit_mixture(self._mixture(X), X, sample_weight)
        source, model = checked.source(sample_weight), self.mixture_.model_
        offered(model.density, Outlyingness, "outliers")
        self.inlier_components_ = _main_components(model.weights, share)
        main = model.subset(self.inlier_components_)
        self._floor = covariance_floor(main, sample_rows(model, source)[0])
        #: Whether scores, and `offset_`, are free of the columns' units.
        self._standardised = True
        if share:
            scores, weights = computed(self._scores(checked.to_score()), sample_weight)
            weights = check_weights(weights, len(scores))
            # The row at the quantile is an inlier, whatever its rounding error.
            least = quantile(scores, weights, share + ROUNDING)
            self.offset_ = least - ROUNDING * (1 + abs(least))
        else:
            most = _MOST_DRAWN_ENTRIES / self.n_features_in_
            n_draws = int(np.clip(most, 1 / _FALSE_ALARMS, _N_DRAWS))
            draws = ArraySource(main.sample(n_draws, np.random.RandomState(0))[0])
            self.offset_ = float(np.quantile(self._scores(draws), _FALSE_ALARMS))

    def _inliers(self) -> Model:
        return self.mixture_.model_.subset(self.inlier_components_).widened(self._floor)

    def _scores(self, source: Source) -> Array:
        model = self._inliers()
        if not self._standardised:
            return model.score_samples(source)
        return model.map(partial(_standard_score, model), source)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return how well the main components explain rows: the lower, the odder.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            The scores.
        """
        check_is_fitted(self)
        return self._scores(self.mixture_.read(X).to_score())

    def explain(self, X: ArrayLike) -> Any:
        """Return how much each column makes each row odd.

        A row is compared with the main component that explains it best. Correlated
        columns share the blame for a combination that is odd.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            The nats that each entry costs, in a frame like `X` if that is one. For
            a number it is half a squared z-score, so 0.5 is usual and 4.5 is three
            standard deviations. A gap costs nothing.
        """
        check_is_fitted(self)
        model, source = self._inliers(), self.mixture_.read(X).to_score()
        costs = model.map(partial(_column_costs, model), source, self.n_features_in_)
        if as_frame(X) is None:
            return costs
        return with_floats(X, dict(zip(names_of(X), costs.T)))

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the scores less ``offset_``, which are negative for outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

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
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            The verdicts.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)


def _completed_joint(model: Model, block: Block) -> Array:
    """``log w_j + log f_j(x_i)`` for rows completed to be as odd: (k, n)."""
    density = model.density
    log_prob = density.log_prob_completed(density.encode(block), model.components)
    return log_prob + np.log(model.weights)[:, None]


def _standard_score(model: Model, block: Block) -> Array:
    """The (n,) log densities on standardised columns, whatever the number of gaps."""
    outside = model.density.half_deviance_outside(block.X)
    return normalise(_completed_joint(model, block)) - outside


def _column_costs(model: Model, block: Block) -> Array:
    """The (n, d) terms of each row's half deviance from its likeliest component."""
    labels = _completed_joint(model, block).argmax(axis=0)
    return model.by_component(model.density.column_half_deviance, labels, block)


def _main_components(weights: Array, contamination: float) -> Array:
    """Mark the components to keep, given their (k,) weights."""
    order = np.argsort(-weights, kind="stable")
    from_here_on = np.cumsum(weights[order][::-1])[::-1][np.argsort(order)]
    typical = weights[from_here_on >= 0.5].min()
    minor = weights < max(_MINOR * typical, min(contamination, 0.6 * typical))
    budget = max(_MOST_LEFT_OUT, _CONTAMINATION_MARGIN * contamination)
    return ~(minor & (from_here_on <= budget))
