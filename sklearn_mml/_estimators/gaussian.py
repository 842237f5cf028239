"""The Gaussian mixture estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._families.gaussian.column_statistics import ColumnStatistics
from .._families.gaussian.density import GaussianDensity
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.paper import PaperGaussianFamily
from .docstrings import with_shared_docs
from .elliptical import EllipticalMixture


@with_shared_docs
class MMLGaussianMixture(EllipticalMixture):
    """Gaussian mixture that finds its own number of components.

    Components are split, deleted and merged until no move shortens the message that
    states the mixture and then the data. Columns need no scaling, and may be
    rounded, constant, collinear or have missing values (NaN).

    Parameters
    ----------
    {search_parameters}
    {column_parameters}
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their means.
    covariances_ : ndarray
        Their covariances: of shape (n_components, n_features, n_features) if full,
        (n_features, n_features) if tied, (n_components, n_features) if diagonal,
        and (n_components,) if spherical.
    {column_attributes}
    {attributes}

    See Also
    --------
    MMLStudentMixture : The same with heavy tails.
    MMLvMFMixture : The same search for directions, text and embeddings.
    MMLClustering : Joins components into clusters.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_mml import MMLGaussianMixture
    >>> MMLGaussianMixture().fit(load_iris().data).n_components_
    3
    """

    _density = GaussianDensity

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        min_components: int = 1,
        max_components: int | None = None,
        init_components: int = 1,
        n_components_prior: Callable[[int], float] | None = None,
        criterion: str = "mml",
        search: str = "fast",
        min_improvement: float = 0.0,
        covariance_type: str = "full",
        resolution: str | ArrayLike = "auto",
        tol: float = 1e-8,
        max_iter: int = 1000,
        max_time: float | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.min_components = min_components
        self.max_components = max_components
        self.init_components = init_components
        self.n_components_prior = n_components_prior
        self.criterion = criterion
        self.search = search
        self.min_improvement = min_improvement
        self.covariance_type = covariance_type
        self.resolution = resolution
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        covariance_type: str = "full",
        **params: Any,
    ) -> MMLGaussianMixture:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The means.
        covariances : array-like
            Positive definite, in the shape of ``covariances_``.
        covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
            The structure of `covariances`.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        MMLGaussianMixture
            The mixture. It lacks the attributes that describe a search.
        """
        return cls._from_parameters(
            weights, means, covariances, covariance_type, params
        )

    def _family(self, survey: ColumnStatistics, name: str) -> GaussianFamily:
        if self.criterion == "mml87":
            return PaperGaussianFamily(survey)
        return self._normal_family(survey, name)
