"""The mixture estimator for rows of angles."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import hmean
from sklearn.utils import check_array

from .._data.input import Input
from .._data.ties import Ties
from .._families.torus.column_statistics import (
    TURN,
    AngleStatistics,
    Circles,
    describe_circles,
)
from .._families.torus.density import Angles, TorusDensity, wrapped
from .._families.torus.family import TorusFamily
from .._search.job import Job, Outcome
from .._search.problem import Settings
from .._typing import Array, Matrix
from .columnar import ColumnarMixture
from .cones import cone_angles, overlap_factors
from .docstrings import with_shared_docs
from .parameters import check_resolution
from .predictor import Predictor
from .summary import Description, describe_circular_means
from .validation import (
    check_mixing_weights,
    check_option,
    check_rows,
    check_shape,
)


@with_shared_docs
class MMLTorusMixture(ColumnarMixture):
    """Mixture for rows of angles that finds its own number of components.

    It models dihedral angles, bearings and times of day. Within a component each angle
    has its own von Mises distribution, independent of the others. Any may be missing
    (NaN). Densities are per degree or per radian, as the angles are. ``criterion`` must
    be ``"mml"``.

    Parameters
    ----------
    {search_parameters}
    degrees : bool, default=False
        Whether angles are in degrees, rather than radians. Multiply hours by 15.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which angles were measured, in their own unit. ``"auto"`` looks for
        a grid in each column, and without one takes 1e-6 radians. It also gives heaped
        angles wider cells of their own.
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their mean angles, in the rows' unit. They lie within half a turn of zero in a
        column that had negative angles, and otherwise from zero to a whole turn.
    concentrations_ : ndarray of shape (n_components, n_features)
        Their concentrations, kappa: about one over the variance in radians.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column, in the rows' unit.
    {attributes}

    See Also
    --------
    MMLvMFMixture : For directions in space, and places on a globe.
    MMLWatsonMixture : For axes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLTorusMixture
    >>> centres = np.repeat([[-60, -40], [-120, 170]], [600, 300], axis=0)
    >>> X = (np.random.default_rng(0).normal(centres, 20) + 180) % 360 - 180
    >>> MMLTorusMixture(degrees=True).fit(X).means_.round(-1)
    array([[ -60.,  -40.],
           [-120.,  170.]])
    """

    _emptiness = "has only missing values"
    _warns_of_empty_rows = False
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
        degrees: bool = False,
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
        self.degrees = degrees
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
    ) -> MMLTorusMixture:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The mean angles, in degrees if ``degrees=True`` is among the `params`.
        concentrations : float or array-like of shape (n_components, n_features)
            The concentrations, none negative.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        MMLTorusMixture
            The mixture. It lacks the attributes that describe a search.
        """
        model, weights = cls(**params), check_mixing_weights(weights)
        shape = len(weights), check_array(means, input_name="means").shape[1]
        means = check_shape(means, "means", shape)
        if np.ndim(concentrations) == 0:
            concentrations = np.full(shape, concentrations)
        model.concentrations_ = check_shape(concentrations, "concentrations", shape)
        if model.concentrations_.min() < 0:
            raise ValueError("concentrations must not be negative.")
        model._radians, model._signed = model._check_unit(), means.min(axis=0) < 0
        model._state(weights, means)
        model.means_ = model._density().decode(means * model._radians)
        return model

    def impute(self, X: ArrayLike) -> Array:
        """Fill each missing angle with its circular mean, given the rest of its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, with NaN where angles are missing.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A copy without gaps. For a Dask array the result is lazy.
        """
        return self._impute(X)

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        return check_rows(self, X, reset=reset, accept_sparse=False)

    def _check_unit(self) -> float:
        """The radians in one of the user's units."""
        check_option(self.degrees, "degrees", (False, True))
        return np.pi / 180 if self.degrees else 1.0

    def _check_family(self, n_features: int, settings: Settings) -> None:
        if self.criterion == "mml87":
            raise ValueError("criterion='mml87' has no tori. Use criterion='mml'.")
        unit, steps = self._check_unit(), check_resolution(self.resolution, n_features)
        if steps is not None and steps.max() * unit > np.pi:
            raise ValueError(
                f"resolution={self.resolution!r} is more than half a turn. It is in "
                "the unit of the angles; pass degrees=True if they are degrees."
            )

    def _survey(self, data: Input) -> AngleStatistics:
        resolution = check_resolution(self.resolution, self.n_features_in_)
        size = min(data.n_distinct, data.limit)
        columns = self._check_unit(), resolution, self._column_names()
        return describe_circles(data.cheapest, data.total, size, *columns)

    def _search(self, job: Job, whole: AngleStatistics | None) -> Outcome:
        survey = self._survey(job.data)
        if whole is not None:
            shared = ("circles", "centres", "constant", "signed")
            survey = survey._replace(**{name: getattr(whole, name) for name in shared})
        elif not self.degrees and survey.largest > 2 * TURN:
            warnings.warn(
                f"X has an angle of {survey.largest:.4g} radians, which is over two "
                "turns. Pass degrees=True for degrees, and multiply hours by 15.",
                stacklevel=6,
            )
        return job.best([TorusFamily(survey)])[1]

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, components = outcome.family, outcome.fit.mixture.components[order]
        assert isinstance(family, TorusFamily) and isinstance(components, Angles)
        survey, (unit, origins, steps, ties) = family.stats, family.circles
        self._radians, self._signed = unit, survey.signed
        self._cells = origins, [tuple(each) for each in ties]
        self._observed = survey.observed / survey.total
        self.resolution_, self.concentrations_ = steps / unit, components.kappa
        self.means_ = self._density().decode(components.mean)

    def _density(self, dequantised: bool = False) -> TorusDensity:
        unit, ones = self._radians, np.ones(self.n_features_in_)
        origins, ties = getattr(self, "_cells", (0 * ones, ()))
        steps = unit * getattr(self, "resolution_", ones)
        circles = Circles(unit, origins, steps, tuple(Ties(*each) for each in ties))
        return TorusDensity(circles, dequantised, -np.pi * self._signed)

    def _angles(self) -> Angles:
        return Angles.given(self.means_ * self._radians, self.concentrations_)

    def _stated(self, data: Input) -> tuple[TorusFamily, Angles]:
        return TorusFamily(self._survey(data)), self._angles()

    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        density = self._density(dequantised)
        return Predictor(density, self._angles(), self.weights_, self._screen())

    def _n_parameters(self) -> int:
        return 2 * self.means_.size

    def _per_component(self) -> list[str]:
        return ["concentrations_"]

    def _lend_spread(self, few: Array, lender: MMLTorusMixture) -> None:
        kappa = hmean(lender.concentrations_, weights=lender.weights_[:, None])
        self.concentrations_ = np.where(few[:, None], kappa, self.concentrations_)

    def _restricted(self, row: Array, kept: Array) -> MMLTorusMixture:
        density = self._density()
        given = density.rows(row[None] * self._radians, np.ones(1))
        model = self.from_parameters(
            self._posterior(density.log_prob(given, self._angles())[:, 0]),
            self.means_[:, kept],
            self.concentrations_[:, kept],
            degrees=self._radians != 1,
            random_state=self.random_state,
        )
        model._signed = self._signed[kept]
        return model

    def _near(self, means: Array, near: Array) -> Array:
        turn = TURN / self._radians
        return wrapped(means, near - turn / 2, turn)

    def _pooled_means(self, shares: Array) -> Array:
        """The circular means."""
        return self._density().decode(np.angle(shares @ self._angles().resultant))

    def _described(self, X: Matrix) -> Matrix:
        return self._near(X, self._pooled_means(self.weights_))

    def _estimates(self, near: Array) -> dict[tuple[str, str], Array]:
        kinds = {"mean": self._near(self.means_, near), "kappa": self.concentrations_}
        return {
            (kind, name): values[:, j]
            for j, name in enumerate(self._names())
            for kind, values in kinds.items()
        }

    def _describe(self) -> Description:
        angles, errors = self._angles(), None
        if hasattr(self, "_evidence"):
            n = np.outer(self._counts(), self._observed)
            factors = overlap_factors(self._predictor(), self.n_features_in_)
            precision = n * angles.kappa * angles.length / factors
            errors = cone_angles(precision, 1, n - 1, 0.95) / self._radians
        contrast = np.abs(angles.resultant - self.weights_ @ angles.resultant)
        return describe_circular_means(self.means_, angles.kappa, errors, contrast)
