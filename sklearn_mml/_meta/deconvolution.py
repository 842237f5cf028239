"""A Gaussian mixture of true values, from error bars and detection limits."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from .._data.rows import Rows
from .._data.source import Block, Source
from .._data.training import NUMBERS
from .._families.gaussian.structures import STRUCTURES
from .._families.measured.density import MeasuredDensity, error_variances
from .._input.measurements import packed
from .._input.parameters import check_option, check_verbose
from .._input.weights import make_source
from .._mixtures.fitting import fit_model, set_model
from .._mixtures.gaussian import MMLGaussianMixture
from .._mixtures.measured import MeasuredMixture
from .._model.base import PlainModel
from .._report.components import describe
from .._report.mixtures import summarise
from .._utils import Array, ArrayLike, Self, check_in_memory, restore_on_failure, warn
from ..report import Summary
from .base import MetaEstimator, MixtureParameter, is_fitted, read_for_fit

# Each row has a matrix of its own to factor, at a cost of the cube of the columns.
_MOST_COLUMNS = 30
_ROUTED = {"errors": True, "censored": True}


class MMLDeconvolution(DensityMixin, MetaEstimator):
    """Gaussian mixture of true values, from error bars and detection limits.

    A row with the error covariance S has the density ``sum_j w_j N(x; m_j, C_j + S)``,
    and an entry that is only a limit enters by its normal probability. So a badly
    measured row does not widen its group, and a limit is not taken for a heap of
    values. The number of components is that of the shortest message, which states each
    component only as finely as the measurements allow. See :doc:`/measurements`.

    It takes up to 30 columns, dense and in memory. Entries may be missing (NaN).

    Parameters
    ----------
    mixture : MMLGaussianMixture, default=None
        Its parameters rule the search, such as ``n_components``, ``n_jobs`` and a
        ``covariance_type`` other than ``"factor"`` and ``"auto"``. It is cloned. None
        means the defaults. A fitted one in a :class:`~sklearn.frozen.FrozenEstimator`
        is taken as the mixture of the true values.
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

    Attributes
    ----------
    mixture_ : MMLGaussianMixture
        The fitted mixture of the true values. Its methods take their rows to be exact.
        Its ``message_length_`` and ``history_`` are those of the measurements.
    n_components_ : int
        The number of its components.
    labels_ : ndarray of shape (n_samples,)
        The most probable component of each training row.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    See Also
    --------
    MMLGaussianMixture : For rows that are exact, or only rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLDeconvolution
    >>> rng = np.random.default_rng(0)
    >>> errors = rng.uniform(0.2, 3, (2000, 1))
    >>> X = rng.normal(10, 1, (2000, 1)) + rng.normal(0, errors)
    >>> model = MMLDeconvolution().fit(X, errors=errors)
    >>> model.n_components_, np.sqrt(model.mixture_.covariances_).round(1)
    (1, array([[[1.]]]))
    >>> model.denoise([[14], [14]], errors=[[0.1], [3]]).round(1)
    array([[14. ],
           [10.4]])
    """

    mixture_: MMLGaussianMixture
    n_components_: int
    labels_: Array

    _mixture_classes = MMLGaussianMixture, MMLGaussianMixture
    _defaults: ClassVar[dict[str, Any]] = {}
    # Under metadata routing, these reach every method without a `set_fit_request`.
    __metadata_request__fit: ClassVar = _ROUTED
    __metadata_request__predict: ClassVar = _ROUTED
    __metadata_request__predict_proba: ClassVar = _ROUTED
    __metadata_request__score: ClassVar = _ROUTED

    def __init__(self, mixture: MixtureParameter = None, *, verbose: int = 0) -> None:
        self.mixture = mixture
        self.verbose = verbose

    def fit(  # type: ignore[override]
        self,
        X: ArrayLike,
        y: object = None,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Find the mixture of the true values. If this raises, nothing is lost.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements, with the limit in place of each one that is `censored`.
        y : Ignored
            Present for consistency with scikit-learn.
        errors : float or array-like, default=None
            The standard error of each entry, in the shape of `X`, or the covariance
            matrix of each row, of shape (n_samples, n_features, n_features). Zero and
            None mean exact. An error on a limit says that the value was compared with
            the limit after that error was added. Give 0 or NaN for a sharp limit.
        censored : array-like of shape (n_samples, n_features), default=None
            -1 where the true value lies below the entry of `X`, 1 where it lies above,
            and 0 elsewhere.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_verbose(self.verbose)
        with restore_on_failure(self):
            self._fit(X, y, sample_weight, errors, censored)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, *errors_and_sides: Any) -> None:
        check_in_memory(X, type(self).__name__)  # Choosing a mixture would read it.
        _check_mixture(mixture := self._mixture(X))
        checked, rows = _read(mixture, X, *errors_and_sides)
        check_in_memory(sample_weight, type(self).__name__)
        self._was_exact = not np.any(np.abs(rows[:, checked.schema.n_features :]) > 0)
        is_frozen = is_fitted(mixture)
        if not (self._was_exact or is_frozen):
            search = MeasuredMixture(**mixture.get_params())
            search.packed = rows
            set_model(mixture, fit_model(search, checked, sample_weight).model)
        self._fit_mixture(mixture, checked, sample_weight)
        self.n_components_ = mixture.n_components_
        self.labels_ = self._model().predict(make_source(rows)[0])
        if not is_frozen:
            mixture.labels_ = self.labels_

    def _model(self) -> PlainModel:
        """The fitted mixture as a model of packed rows."""
        exact = self.mixture_.model_
        fields = {"schema": exact.schema, "weights": exact.weights}
        density = MeasuredDensity(exact.density)
        return PlainModel(family=density, parameters=exact.components, **fields)

    def _source(
        self, X: Any, errors: Any, censored: Any, weights: Any = None
    ) -> Source:
        check_is_fitted(self)
        return make_source(_read(self.mixture_, X, errors, censored)[1], weights)[0]

    def predict(
        self,
        X: ArrayLike,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Array:
        """Return each row's most probable component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements and limits.
        errors, censored : array-like, default=None
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Component numbers.
        """
        source = self._source(X, errors, censored)
        return self._model().predict(source)

    def predict_proba(
        self,
        X: ArrayLike,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Array:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements and limits.
        errors, censored : array-like, default=None
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The probabilities. As a row's errors grow, they tend to the weights.
        """
        source = self._source(X, errors, censored)
        return self._model().predict_proba(source)

    def score_samples(
        self,
        X: ArrayLike,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Array:
        """Return the natural log of each row's likelihood.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements and limits.
        errors, censored : array-like, default=None
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density of the measurements, plus the log probability of the limits
            given them. It is approximate for a row with several correlated limits.
        """
        source = self._source(X, errors, censored)
        return self._model().score_samples(source)

    def score(
        self,
        X: ArrayLike,
        y: object = None,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the mean log likelihood of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements and limits.
        y : Ignored
            Present for consistency with scikit-learn.
        errors, censored : array-like, default=None
            As in :meth:`fit`. If that had some and this has neither, it warns.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        float
            The weighted mean of :meth:`score_samples`.
        """
        source = self._source(X, errors, censored, sample_weight)
        if errors is None and censored is None and not self._was_exact:
            warn(
                "fit had errors or censored, and score has neither. Cross-validation "
                "passes them to score only under sklearn.set_config("
                "enable_metadata_routing=True). If the rows are exact, pass errors=0."
            )
        total, log_likelihood, _ = self._model().sums(source, skip_empty=False)
        return log_likelihood / total

    def denoise(
        self,
        X: ArrayLike,
        errors: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        *,
        return_cov: bool = False,
    ) -> Any:
        """Return the posterior mean of each row's true values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurements and limits.
        errors, censored : array-like, default=None
            As in :meth:`fit`.
        return_cov : bool, default=False
            Whether to return the posterior covariances too.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Exact entries stay as they are. Limits and missing values are filled.
        covariances : ndarray of shape (n_samples, n_features, n_features)
            Only if `return_cov`. They include the doubt about a row's component, but
            not the error in the mixture itself.
        """
        source, model = self._source(X, errors, censored), self._model()
        shape = 1 + return_cov * self.n_features_in_, self.n_features_in_
        found = model.map(partial(_denoised, model, shape[0]), source, *shape)
        return (found[:, 0], found[:, 1:]) if return_cov else found[:, 0]

    def summary(self, *, names: Any = None) -> Summary:
        """Describe the components of the true values, and the margins of their number.

        Parameters
        ----------
        names : list or dict, default=None
            A name for each component.

        Returns
        -------
        sklearn_mml.report.Summary
            The report.
        """
        check_is_fitted(self)
        model = self.mixture_.model_
        return summarise(type(self).__name__, model, describe(model), names)


def _check_mixture(mixture: Any) -> None:
    """Refuse a `mixture` that is not Gaussian, or has factor covariances."""
    if not isinstance(mixture, MMLGaussianMixture):
        name = type(mixture).__name__
        raise TypeError(f"MMLDeconvolution needs an MMLGaussianMixture, got {name}.")
    name = getattr(mixture, "covariance_type_", mixture.covariance_type) or "full"
    check_option(name, "For MMLDeconvolution, covariance_type", STRUCTURES)
    check_option(mixture.criterion, "For MMLDeconvolution, criterion", ["mml"])


def _read(mixture: Any, X: Any, errors: Any, censored: Any) -> tuple[Any, Array]:
    """The checked values, and the packed rows with their errors and sides."""
    check_in_memory(X, "MMLDeconvolution")
    if sparse.issparse(X):
        raise TypeError("MMLDeconvolution takes no sparse input. Pass X.toarray().")
    checked = read_for_fit(mixture, X, None)
    if (d := checked.schema.n_features) > _MOST_COLUMNS:
        raise ValueError(
            f"X has {d} columns, and MMLDeconvolution takes at most {_MOST_COLUMNS}. "
            "Keep fewer, or ignore the errors with MMLGaussianMixture."
        )
    NUMBERS.check(values := np.asarray(checked.rows, dtype=np.float64))
    return checked, packed(X, values, errors, censored)


def _denoised(model: PlainModel, n_lines: int, block: Block) -> Array:
    """For each row, its posterior mean and then its covariance, cut to `n_lines`."""
    density, d, found = model.density, model.schema.n_features, []
    for rows in density.chunks(Rows(block.X, block.weights), model.n_components):
        own = Block(rows.points, rows.weights)
        mean, covariance = density.denoise(own, model.resp(own).T, model.components)
        # What was measured without error comes back without rounding error too.
        is_exact = (own.X[:, d : 2 * d] == 0) & (error_variances(own.X, d) == 0)
        covariance[is_exact[:, None] | is_exact[:, :, None]] = 0
        mean = np.where(is_exact, own.X[:, :d], mean)
        found.append(np.hstack([mean[:, None], covariance])[:, :n_lines])
    return np.concatenate(found)
