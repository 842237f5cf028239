"""Outliers as the rows that a mixture's main components explain worst."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import OutlierMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._data.sample import quantile
from .._data.source import ArraySource, Block, Source
from .._em.expectation import normalise
from .._families.factor.model import FactorPart
from .._input.column_types import names_of
from .._input.dtypes import with_floats
from .._input.frames import as_frame
from .._input.lazy import computed
from .._input.parameters import check_share, is_auto
from .._input.schema import CheckedInput
from .._input.weights import check_weights
from .._mixtures.fitting import fit_model, read, set_model
from .._model.base import Model, covariance_floor, sample_rows
from .._model.halves import halves
from .._prepare.weights import Prepared
from .._search.engine import refit
from .._utils import ROUNDING, Array, ArrayLike
from .base import UNLIMITED, MetaEstimator, MixtureParameter, is_fitted, read_for_fit

# A component is minor if its weight is under this share of that of the median row's
# component.
_MINOR = 1 / 3
# Minor components are left out up to a total weight of ``1.5 * contamination``. Under
# "auto" the contamination is taken to be 0.05.
_CONTAMINATION_MARGIN, _AUTO_CONTAMINATION = 1.5, 0.05
# With the scores a and b under the two halves, a row scores
# ``min(a, b) - |a - b| / 8``. A new row is unseen by both halves, and so has two
# chances of a low score, while a training row has one. The last term makes up for that,
# as ``|a - b|`` is larger for a training row.
_DISAGREEMENT = 1 / 8
# Under "auto", the share of the inliers' own distribution that is flagged, and the
# draws that locate it.
_FALSE_ALARMS, _N_DRAWS, _MOST_DRAWN_ENTRIES = 0.005, 20_000, 2e7


class MMLOutlierDetector(OutlierMixin, MetaEstimator):
    """Outlier detection by the density of a mixture's main components.

    Outliers in the training rows tend to earn small components of their own, under
    which they look likely. So rows are scored without the smallest components: those
    under a third of the size of the median row's, up to 1.5 times ``contamination``
    in all.

    The main components are estimated again from each half of their rows, and a row's
    score is that under the half that explains it worse. So training rows score as new
    ones do, and the threshold holds for both; see :ref:`left-out`.

    The score is a log density on standardised columns. A row with gaps scores as a
    complete row that is equally odd. A block of one value is spread out first, so that
    it does not make its rows look likely. A :doc:`wide </wide>` row is scored by its
    factors, by how usual the size of its noise is, and by its wildest entry.

    Parameters
    ----------
    mixture : estimator, default=None
        One of this package's mixtures, which is cloned. None means
        :class:`MMLGaussianMixture` for numbers, and else :class:`MMLTableMixture`, with
        ``min_improvement=1e-4`` and ``tol=1e-6``. A fitted one in a
        :class:`~sklearn.frozen.FrozenEstimator` is used as it is.
        Otherwise dates are ignored, as every later one would be odd, unless the
        mixture's ``column_types`` names them.
    contamination : float or "auto", default=0.1
        The share of the training rows to flag, above 0 and at most 0.5. ``"auto"``
        flags what is less likely than all but 0.5% of the main components' own draws,
        and chooses those components as 0.05 does.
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

    offset_: float
    inlier_components_: Array

    def __init__(
        self,
        mixture: MixtureParameter = None,
        *,
        contamination: float | str = 0.1,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.contamination = contamination
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        share = _AUTO_CONTAMINATION
        if not is_auto(self.contamination):
            check_share(self.contamination, "contamination", 0.5, "right")
            share = float(self.contamination)
        checked = _read_without_dates(mixture := self._mixture(X), X, sample_weight)
        prepared = self._fit_mixture(mixture, checked, sample_weight)
        model = mixture.model_
        self.inlier_components_ = _main_components(model.weights, share)
        main = model.subset(self.inlier_components_)
        sample, _ = sample_rows(model, checked.source(sample_weight))
        self._floor = covariance_floor(main, sample)
        #: Whether scores, and `offset_`, are free of the columns' units.
        self._standardised = True
        #: The mixture of each half, and its floor. Without any, `mixture_` scores.
        self._halves = list(self._on_halves(sample, prepared)) if prepared else []
        if is_auto(self.contamination):
            most = _MOST_DRAWN_ENTRIES / self.n_features_in_
            n_draws = int(np.clip(most, 1 / _FALSE_ALARMS, _N_DRAWS))
            draws = ArraySource(main.sample(n_draws, np.random.RandomState(0))[0])
            self.offset_ = float(np.quantile(self._scores(draws), _FALSE_ALARMS))
        else:
            scores, weights = computed(self._scores(checked.to_score()), sample_weight)
            weights = check_weights(weights, len(scores))
            self.offset_ = _threshold(scores, weights, share)

    def _on_halves(self, sample: Block, whole: Prepared) -> Iterator[tuple[Any, Array]]:
        """Estimate the main components from each half of their rows in a `sample`."""
        model, keep = self.mixture_.model_, self.inlier_components_
        labels = model.evaluate(model.labels, sample)
        rows, labels = sample.take(np.flatnonzero(keep[labels])), labels[keep[labels]]
        # The subspace of wide rows holds most of their parameters, so it is found anew.
        is_wide = isinstance(getattr(model, "part", None), FactorPart)
        how = {
            "start": model.subset(keep).partition,
            "whole": None if is_wide else whole,
        }
        for share in halves(model, rows, labels):
            half = clone(self.mixture_).set_params(**UNLIMITED, verbose=0)
            X = CheckedInput(model.schema, rows.X)
            found = fit_model(half, X, rows.weights * share, search=refit, **how).model
            yield set_model(half, found), covariance_floor(found, sample)

    def _inliers(self) -> Model:
        return self.mixture_.model_.subset(self.inlier_components_).widened(self._floor)

    def _scores(self, source: Source) -> Array:
        if not self._standardised:
            return self._inliers().score_samples(source)
        models = [half.model_.widened(floor) for half, floor in self._halves]
        models = models or [self._inliers()]
        return models[0].map(partial(_lesser_score, models), source)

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
        return self._scores(read(self.mixture_, X).to_score())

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
        model, source = self._inliers(), read(self.mixture_, X).to_score()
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
    """The (k, n) values ``log w_j + log f_j(x_i)``, with `log_prob_completed` as f."""
    density = model.density
    log_prob = density.log_prob_completed(density.encode(block), model.components)
    return log_prob + np.log(model.weights)[:, None]


def _standard_score(model: Model, block: Block) -> Array:
    """The (n,) log densities on standardised columns, whatever the number of gaps."""
    outside = model.density.half_deviance_outside(block.X)
    return normalise(_completed_joint(model, block)) - outside


def _lesser_score(models: list[Model], block: Block) -> Array:
    """``min(a, b) - |a - b| / 8``, for the (n,) scores a and b under two halves."""
    scores = np.array([_standard_score(model, block) for model in models])
    return scores.min(axis=0) - _DISAGREEMENT * np.ptp(scores, axis=0)


def _threshold(scores: Array, weights: Array, share: float) -> float:
    """The score midway between the last row that is flagged and the
    first that is not.
    """
    least = quantile(scores, weights, share + ROUNDING)
    # Lower the bound a little, so that rounding error cannot flag this row.
    least -= ROUNDING * (1 + abs(least))
    flagged = scores[(scores < least) & (weights > 0)]
    return float(least + flagged.max()) / 2 if len(flagged) else least


def _read_without_dates(mixture: Any, X: Any, sample_weight: Any) -> CheckedInput:
    """Read training rows, and ignore the dates that ``column_types`` does not name."""
    checked = read_for_fit(mixture, X, sample_weight)
    schema: Any = checked.schema
    asked = getattr(mixture, "column_types", None) or {}
    dates = schema.is_date & [each.name not in asked for each in schema.columns]
    if is_fitted(mixture) or not (dates.any() and schema.is_modelled[~dates].any()):
        return checked
    why = "every later date would be odd"
    columns = tuple(
        replace(each, type="ignored", clock=None, reason=why) if is_date else each
        for each, is_date in zip(schema.columns, dates)
    )
    return replace(schema, columns=columns).read(checked.table, mixture)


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
    return ~(minor & (from_here_on <= _CONTAMINATION_MARGIN * contamination))
