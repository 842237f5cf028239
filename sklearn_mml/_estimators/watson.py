"""The Watson mixture estimator."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.input import Input
from .._families.vmf.sphere import facing, unit_rows
from .._families.watson.column_statistics import AxisStatistics, describe_axes
from .._families.watson.density import Axes, WatsonDensity
from .._families.watson.family import WatsonFamily
from .._search.job import Job, Outcome
from .._search.problem import Settings
from .._typing import Array, Matrix
from .docstrings import with_shared_docs
from .memory import memory_shortfall
from .parameters import check_resolution
from .predictor import Predictor
from .spherical import SphericalMixture
from .summary import Description, describe_directions


@with_shared_docs
class MMLWatsonMixture(SphericalMixture):
    """Watson mixture that finds its own number of components.

    It models axes, for which x and -x are the same: poles to joints and foliations,
    lineations, fibres. A component's density is proportional to
    ``exp(kappa * (mean @ x) ** 2)``, and integrates to 1 over the whole sphere. Rows
    are scaled to unit length, and a row of zeros carries no weight. ``criterion`` must
    be ``"mml"``.

    Parameters
    ----------
    {search_parameters}
    resolution : "auto" or float, default="auto"
        The angle in radians to which axes were measured. ``"auto"`` looks for a grid
        on the circle or the sphere, and without one takes 1e-6.
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        The axis of each cluster, or the pole of each girdle, as a unit vector whose
        last coordinate is not negative.
    concentrations_ : ndarray of shape (n_components,)
        Their concentrations, kappa: positive for a cluster about its axis, and negative
        for a girdle around its pole. In two dimensions all are clusters.
    resolution_ : float
        The measurement step in radians.
    {attributes}

    See Also
    --------
    MMLvMFMixture : For directions, whose opposites are different.
    sklearn_mml.directions : Turns strike and dip, or trend and plunge, into vectors.

    Examples
    --------
    >>> from sklearn_mml import MMLWatsonMixture
    >>> truth = MMLWatsonMixture.from_parameters(
    ...     [0.6, 0.4], [[0, 0, 1], [0, 0, 1]], [-30, 30], random_state=0
    ... )
    >>> X, _ = truth.sample(2000)
    >>> MMLWatsonMixture().fit(X).concentrations_.round(-1)
    array([-30.,  30.])
    """

    _max_entries = 1_200_000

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
    ) -> MMLWatsonMixture:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The axes of clusters and the poles of girdles, of any length.
        concentrations : float or array-like of shape (n_components,)
            Positive for clusters, and negative for girdles.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        MMLWatsonMixture
            The mixture. It lacks the attributes that describe a search.
        """
        model = cls(**params)._state_directions(weights, means, concentrations)
        model.means_ = _lower_ends(model.means_)
        return model

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        return self._check_vectors(X, reset=reset, accept_sparse=False)

    def _check_family(self, n_features: int, settings: Settings) -> None:
        if self.criterion == "mml87":
            raise ValueError("criterion='mml87' has no axes. Use criterion='mml'.")
        self._check_sphere(n_features)
        if lack := memory_shortfall(n_features**2, settings.fewest):
            raise ValueError(
                f"Scatter matrices over {n_features} columns {lack}. Use fewer "
                "columns, such as the leading ones of TruncatedSVD."
            )

    def _survey(self, data: Input) -> AxisStatistics:
        resolution = check_resolution(self.resolution, None)
        return describe_axes(data.cheapest, data.total, resolution)

    def _search(self, job: Job, whole: AxisStatistics | None) -> Outcome:
        survey, d = self._survey(job.data), self.n_features_in_
        if whole is not None:
            directions = survey.directions._replace(ties=whole.directions.ties)
            survey = survey._replace(directions=directions)
        elif survey.is_flat and 3 < d + 1 < job.data.n_distinct:
            warnings.warn(
                "All rows of X lie in one plane, so one thin girdle fits them. To find "
                "groups within it, drop a constant or dependent column, or turn trends "
                "into vectors with sklearn_mml.directions.from_angles.",
                stacklevel=6,
            )
        return job.best([WatsonFamily(survey)])[1]

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, components = outcome.family, outcome.fit.mixture.components[order]
        assert isinstance(family, WatsonFamily) and isinstance(components, Axes)
        self.means_ = _lower_ends(components.mean)
        self.concentrations_ = components.kappa
        self._store_cells(family.step, family.stats.ties)

    def _stated(self, data: Input) -> tuple[WatsonFamily, Axes]:
        return WatsonFamily(self._survey(data)), self._axes()

    def _density(self, dequantised: bool = False) -> WatsonDensity:
        step = getattr(self, "resolution_", 1.0)
        return WatsonDensity(self.n_features_in_, step, dequantised, self._bearings())

    def _axes(self) -> Axes:
        return self._density().given(self.means_, self.concentrations_)

    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        density = self._density(dequantised)
        return Predictor(density, self._axes(), self.weights_, self._screen())

    def _n_parameters(self) -> int:
        return self.n_components_ * self.n_features_in_

    def _precisions(self, counts: Array) -> tuple[Array, Array]:
        """A row's information is ``2 kappa`` times its scatter along less across."""
        m, kappa, along = (
            self.n_features_in_ - 1,
            self.concentrations_,
            self._axes().along,
        )
        freedom = np.where(kappa < 0, counts - m, m * (counts - 1))
        return 2 * counts * kappa * (along - (1 - along) / m), freedom

    def _cones(self, level: float) -> Array:
        return np.minimum(super()._cones(level), np.pi / 2)

    def _near(self, means: Array, near: Array) -> Array:
        return facing(means, near)

    def _pooled_means(self, shares: Array) -> Array:
        """The widest principal axes."""
        scatters = np.tensordot(shares, self._axes().scatter(), 1)
        return _lower_ends(np.linalg.eigh(scatters)[1][:, :, -1])

    def _described(self, X: Matrix) -> Matrix:
        return facing(unit_rows(X), self._pooled_means(self.weights_[None]))

    def _describe(self) -> Description:
        about = describe_directions(self.means_, self.concentrations_)
        return about._replace(legend="axis, or pole of a girdle if kappa is negative")


def _lower_ends(axes: Array) -> Array:
    """The ends that point down, if the last coordinate is depth."""
    return axes * np.where(axes[:, -1:] < 0, -1, 1) + 0.0
