"""The Gaussian mixture estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.evidence import Evidence
from .._data.support import Support
from .._data.training import TrainingData
from .._families.gaussian.column_statistics import ColumnStatistics, measure_columns
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.paper import COMPLETE, PaperGaussianFamily, halting_count
from .._input.parameters import (
    check_resolution,
)
from .._input.schema import Schema
from .._search.job import Job, Outcome
from .shared.base import Described
from .shared.docstrings import with_shared_docs
from .shared.elliptical import EllipticalMixture


@with_shared_docs
class MMLGaussianMixture(EllipticalMixture):
    """Gaussian mixture that finds its own number of components.

    Components are split, deleted and merged until no move shortens the message that
    states the mixture and then the data. Columns need no scaling, and may be
    rounded, constant, collinear or have missing values (NaN).

    Parameters
    ----------
    {search_parameters}
    {criteria}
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

    _criteria = ("mml", "mml87")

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
        super().__init__(
            n_components,
            min_components=min_components,
            max_components=max_components,
            init_components=init_components,
            n_components_prior=n_components_prior,
            criterion=criterion,
            search=search,
            min_improvement=min_improvement,
            tol=tol,
            max_iter=max_iter,
            max_time=max_time,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            warm_start=warm_start,
        )
        self.covariance_type = covariance_type
        self.resolution = resolution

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
        return cls._stated(weights, means, covariances, covariance_type, params)

    @property
    def _is_paper(self) -> bool:
        return isinstance(self.criterion, str) and self.criterion == "mml87"

    @property
    def _support(self) -> Support:
        return COMPLETE if self._is_paper else Support()

    def _describe(
        self, data: TrainingData, schema: Schema, whole: Described | None
    ) -> Described:
        if not self._is_paper:
            return super()._describe(data, schema, whole)
        stats = measure_columns(data.cheapest, data.n_distinct, schema.keys)
        step = check_resolution(self.resolution, schema.n_features)
        return stats if step is None else replace(stats, step=step), Evidence(data)

    def _family(self, stats: ColumnStatistics, name: str = "full") -> GaussianFamily:
        paper = self._is_paper
        return PaperGaussianFamily(stats) if paper else super()._family(stats, name)

    def _search(self, job: Job, stats: ColumnStatistics) -> Outcome:
        least = self._is_paper * halting_count(len(stats.centre))
        settings = replace(job.settings, halting_count=least)
        return super()._search(replace(job, settings=settings), stats)
