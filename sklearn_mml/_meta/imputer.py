"""Gaps filled from a mixture over all columns."""

from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._input.frames import as_frame
from .._input.lazy import computed
from .._input.parameters import check_option
from .._input.table_schema import TableSchema
from .._mixtures.fitting import read
from .._utils import ArrayLike, check_in_memory
from .base import MetaEstimator, MixtureParameter, read_for_fit


class MMLImputer(OneToOneFeatureMixin, TransformerMixin, MetaEstimator):
    """Fill gaps with their expected values under a mixture, or with draws from it.

    The mixture is fitted to the rows as they are, gaps included. Entries are taken to
    be missing at random.

    Parameters
    ----------
    mixture : estimator, default=None
        A Gaussian, Student, table or torus mixture, which is cloned. None means
        :class:`MMLGaussianMixture` for numbers, and else :class:`MMLTableMixture`, with
        ``min_improvement=1e-4`` and ``tol=1e-6``. A fitted one in a
        :class:`~sklearn.frozen.FrozenEstimator` is used as it is.
    sample_posterior : bool, default=False
        Whether to draw each row's gaps from their distribution given the rest of it,
        for multiple imputation. The draws do not allow for error in the mixture.
    random_state : int, RandomState instance or None, default=None
        Seeds the draws. An integer gives the same ones in every call.
    verbose : int, default=0
        Whether to show the progress of a fit, whatever the mixture's own ``verbose``.

    Attributes
    ----------
    mixture_ : estimator
        The fitted mixture.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLImputer
    >>> X = np.random.default_rng(0).normal(size=(400, 2)) / 10
    >>> X[:200] += [5, 20]
    >>> MMLImputer().fit(X).transform([[5, np.nan]]).round()
    array([[ 5., 20.]])
    """

    def __init__(
        self,
        mixture: MixtureParameter = None,
        *,
        sample_posterior: bool = False,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.sample_posterior = sample_posterior
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        check_option(self.sample_posterior, "sample_posterior", (False, True))
        mixture = self._columnar(self._mixture(X))
        checked = read_for_fit(mixture, X, sample_weight)
        self._fit_mixture(mixture, checked, sample_weight)

    def transform(self, X: ArrayLike) -> Any:
        """Fill the gaps, and leave all other entries as they are.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask frame or array the result is lazy.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A copy without gaps. A table mixture keeps the kind of frame and its dtypes.
        """
        check_is_fitted(self)
        rng = None
        if self.sample_posterior:
            check_in_memory(X, "sample_posterior")
            rng = check_random_state(self.random_state)
        checked = read(self.mixture_, X)
        impute = partial(self.mixture_.model_.impute, rng=rng)
        if isinstance(checked.schema, TableSchema):
            return self._for_output(checked.schema.imputed(checked, impute))
        # As from other transformers, numbers come as an array unless `set_output` asks.
        return impute(checked.source())

    def _for_output(self, table: Any) -> Any:
        """Convert to pandas if `set_output` asks for it, keeping the dtypes.

        scikit-learn's own conversion would go through one array of objects.
        """
        asked = getattr(self, "_sklearn_output_config", {}).get("transform")
        if (asked or get_config()["transform_output"]) != "pandas":
            return table
        frame = as_frame(table := computed(table)[0])
        return table if frame is None else frame.to_pandas()
