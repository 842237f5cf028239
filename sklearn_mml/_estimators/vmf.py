"""The von Mises-Fisher mixture estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import Tags

from .._data.input import Input
from .._families.vmf.column_statistics import (
    DirectionStatistics,
    describe_directions,
    measure_directions,
)
from .._families.vmf.density import Directions, VMFDensity
from .._families.vmf.family import VMFFamily
from .._families.vmf.paper import PaperVMFFamily
from .._families.vmf.sphere import unit_rows
from .._search.job import Job, Outcome
from .._search.problem import Settings
from .._typing import Array, Matrix
from ..vmf._kappa import METHODS
from ..vmf._special import bessel_ratio
from .docstrings import with_shared_docs
from .memory import memory_shortfall
from .parameters import check_resolution
from .predictor import Predictor
from .spherical import SphericalMixture
from .summary import Description
from .summary import describe_directions as by_mean
from .validation import check_option


@with_shared_docs
class MMLvMFMixture(SphericalMixture):
    """Von Mises-Fisher mixture that finds its own number of components.

    It models directions: angles, points on a globe, documents and embeddings. Rows
    are scaled to unit length, and a row of zeros carries no weight. Opposite
    directions are different.

    Parameters
    ----------
    {search_parameters}
    concentration_type : {"free", "tied"}, default="free"
        Whether each component has its own concentration, or all share one.
    kappa_method : str, default="mml"
        How concentrations are estimated. ``"mml"`` minimises the message under
        ``criterion``; for the others see :func:`sklearn_mml.vmf.estimate_kappa`.
    accept_sparse : bool, default=False
        Whether to take sparse matrices. They are never made dense.
    resolution : "auto" or float, default="auto"
        The angle in radians to which directions were measured. ``"auto"`` looks for
        a grid on the circle or the sphere, and without one takes 1e-6.
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their mean directions, of unit length.
    concentrations_ : ndarray of shape (n_components,)
        Their concentrations, kappa.
    resolution_ : float
        The measurement step in radians.
    {attributes}

    See Also
    --------
    MMLGaussianMixture : The same search for tables.
    MMLWatsonMixture : For axes, whose opposites are the same.
    sklearn_mml.directions : Turns angles into unit vectors.

    Examples
    --------
    >>> from sklearn_mml import MMLvMFMixture
    >>> truth = MMLvMFMixture.from_parameters(
    ...     [0.7, 0.3], [[1, 0, 0], [0, 1, 0]], [50, 20], random_state=0
    ... )
    >>> X, _ = truth.sample(500)
    >>> MMLvMFMixture().fit(X).n_components_
    2
    """

    _max_entries = 8_000_000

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
        concentration_type: str = "free",
        kappa_method: str = "mml",
        accept_sparse: bool = False,
        resolution: str | float = "auto",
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
        self.concentration_type = concentration_type
        self.kappa_method = kappa_method
        self.accept_sparse = accept_sparse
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
        concentrations: ArrayLike,
        **params: Any,
    ) -> MMLvMFMixture:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The mean directions. They are scaled to unit length.
        concentrations : float or array-like of shape (n_components,)
            The concentrations, none negative.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        MMLvMFMixture
            The mixture. It lacks the attributes that describe a search.
        """
        model = cls(**params)._state_directions(weights, means, concentrations)
        if model.concentrations_.min() < 0:
            raise ValueError("concentrations must not be negative.")
        return model

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = (
            self.accept_sparse is True or self.accept_sparse is np.True_
        )
        return tags

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        check_option(self.accept_sparse, "accept_sparse", (False, True))
        if sparse.issparse(X) and not self.accept_sparse:
            raise TypeError("X is sparse. Set accept_sparse=True to use it as it is.")
        return self._check_vectors(X, reset=reset, accept_sparse=self.accept_sparse)

    def _check_family(self, n_features: int, settings: Settings) -> None:
        check_option(self.concentration_type, "concentration_type", ("free", "tied"))
        check_option(self.kappa_method, "kappa_method", METHODS)
        if self.criterion == "mml87" and self.concentration_type != "free":
            raise ValueError(
                "criterion='mml87' has only concentration_type='free'. "
                "Use criterion='mml' "
                "for a tied concentration."
            )
        self._check_sphere(n_features)
        if lack := memory_shortfall(n_features, settings.fewest):
            raise ValueError(
                f"Mean directions over {n_features} columns {lack}. Use fewer columns, "
                "such as the most frequent terms."
            )

    def _survey(self, data: Input) -> DirectionStatistics:
        resolution = check_resolution(self.resolution, None)
        survey = (
            measure_directions if self.criterion == "mml87" else describe_directions
        )
        return survey(data.cheapest, data.total, resolution)

    def _family(self, survey: DirectionStatistics) -> VMFFamily:
        if self.criterion == "mml87":
            return PaperVMFFamily(survey, self.kappa_method)
        return VMFFamily(survey, self.kappa_method, self.concentration_type == "tied")

    def _search(self, job: Job, whole: DirectionStatistics | None) -> Outcome:
        survey = self._survey(job.data)
        if whole is not None:
            survey = survey._replace(ties=whole.ties)
        return job.best([self._family(survey)])[1]

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, components = outcome.family, outcome.fit.mixture.components[order]
        assert isinstance(family, VMFFamily) and isinstance(components, Directions)
        self.means_, self.concentrations_ = components.mean, components.kappa
        self._store_cells(family.step, family.stats.ties)

    def _stated(self, data: Input) -> tuple[VMFFamily, Directions]:
        family = self._family(self._survey(data))
        return family, family.given(self.means_, self.concentrations_)

    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        step = getattr(self, "resolution_", 1.0)
        density = VMFDensity(self.n_features_in_, step, dequantised, self._bearings())
        components = density.given(self.means_, self.concentrations_)
        return Predictor(density, components, self.weights_, self._screen())

    def _n_parameters(self) -> int:
        k, tied = self.n_components_, self.concentration_type == "tied"
        return k * (self.n_features_in_ - 1) + (1 if tied else k)

    def _precisions(self, counts: Array) -> tuple[Array, Array]:
        """A row's information is ``kappa A(kappa)``."""
        d, kappa = self.n_features_in_, self.concentrations_
        freedom = (d - 1) * (counts - 1)
        if self.concentration_type == "tied":
            freedom = np.full(len(counts), freedom.sum())
        return counts * kappa * bessel_ratio(d, kappa), freedom

    def _described(self, X: Matrix) -> Matrix:
        return unit_rows(X)

    def _describe(self) -> Description:
        return by_mean(self.means_, self.concentrations_)
