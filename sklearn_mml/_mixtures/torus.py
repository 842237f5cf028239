"""The mixture estimator for rows of angles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.training import TrainingData
from .._families.torus import TorusFamily, TorusModel
from .._input.parameters import check_option, check_resolution
from .._input.schema import Schema
from .._input.stated import check_concentrations, check_stated
from .._prepare.directions import TURN, AngleColumns, prepare_angles
from .._prepare.measures import check_observed, measure
from .._prepare.weights import Prepared
from .._search.problem import Settings
from .._utils import Array, ArrayLike, Rng, Self, warn
from .columnar import ColumnarMixture
from .fitted import View
from .fitting import set_model


class MMLTorusMixture(ColumnarMixture):
    """Mixture for rows of angles that finds its own number of components.

    It models dihedral angles, bearings and times of day. Within a component each angle
    has its own von Mises distribution, independent of the others. Any may be missing
    (NaN). Densities are per degree or per radian, as the angles are.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
    degrees : bool, default=False
        Whether angles are in degrees, rather than radians. Multiply hours by 15.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which angles were measured, in their own unit. ``"auto"`` looks for
        a grid in each column, and without one takes 1e-6 radians. It also gives heaped
        angles wider cells of their own.
    min_components : int, default=1
        The fewest components under ``"auto"``.
    max_components : int, default=None
        The most components under ``"auto"``. Ending on this bound warns.
    init_components : int, default=1
        The number of components that the search starts from, unless it is given a
        start such as the ``init_labels`` of :meth:`fit`.
    n_components_prior : callable, default=None
        Takes a number of components K and returns the bits that state it. None
        means K bits.
    search : {"fast", "exhaustive"}, default="fast"
        ``"exhaustive"`` is the paper's Algorithm 1, which runs a full EM for every
        possible move in every round.
    min_improvement : float, default=0.0
        The fraction of the message that a move must save, as the message would be
        at a resolution of 0.001. Try 1e-4 for fewer, broader components.
    criterion : str, default="mml"
        Always ``"mml"``, as the paper has no message for these components.
    tol : float, default=1e-8
        EM stops when an accelerated cycle changes the message by less than this
        many nats per row and pair of components.
    max_iter : int, default=1000
        The most iterations in one run of EM. A run takes at least one.
    max_time : float, default=None
        Seconds of wall time after which the search warns and returns the best mixture
        so far. Checking the rows and labelling them are not cut short.
    n_jobs : int, default=None
        The number of workers, as in :func:`joblib.parallel_config`. It does not
        change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds :meth:`sample`. Fitting uses no random numbers.
    verbose : int, default=0
        If not zero, print a line per round, and between rounds what is being done.
    warm_start : bool, default=False
        Whether to start from the mixture fitted last.

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order. With an integer ``n_components``, a start
        that you give sets the order instead.
    means_ : ndarray of shape (n_components, n_features)
        Their mean angles, in the rows' unit. They lie within half a turn of zero in a
        column that had negative angles, and otherwise from zero to a whole turn.
    concentrations_ : ndarray of shape (n_components, n_features)
        Their concentrations, kappa: about one over the variance in radians.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column, in the rows' unit.
    model_ : object
        The immutable value that holds the attributes above. It is for the library's
        own use, and may change between releases.
    labels_ : ndarray of shape (n_samples,)
        The most probable component of each training row. It is lazy for a Dask
        array, and then left out of a pickle.
    component_ids_ : ndarray of shape (n_components,)
        A number that stays with each component from one :meth:`partial_fit` to the
        next, although their order changes. None is used twice.
    message_length_ : float
        The length in bits of the message that states the mixture and the rows.
    message_length_terms_ : dict
        That length under ``"n_components"``, ``"weights"``, ``"parameters"`` and
        ``"data"``.
    history_ : list of dict
        The accepted states, each with ``"move"``, ``"n_components"``,
        ``"model_bits"``, ``"data_bits"``, ``"message_length"`` and ``"seconds"``.
    converged_ : bool
        Whether the final EM converged.
    n_iter_ : int
        The iterations of the final EM.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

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

    _model_class = TorusModel

    concentrations_ = View[Array]("concentrations")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        degrees: bool = False,
        resolution: str | ArrayLike = "auto",
        min_components: int = 1,
        max_components: int | None = None,
        init_components: int = 1,
        n_components_prior: Callable[[int], float] | None = None,
        search: str = "fast",
        min_improvement: float = 0.0,
        criterion: str = "mml",
        tol: float = 1e-8,
        max_iter: int = 1000,
        max_time: float | None = None,
        n_jobs: int | None = None,
        random_state: int | Rng | None = None,
        verbose: int = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.degrees = degrees
        self.resolution = resolution
        self.min_components = min_components
        self.max_components = max_components
        self.init_components = init_components
        self.n_components_prior = n_components_prior
        self.search = search
        self.min_improvement = min_improvement
        self.criterion = criterion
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
    ) -> Self:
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
        estimator
            The mixture. It lacks the attributes that describe a search.
        """
        mixture, fields = cls(**params), check_stated(weights, means)
        mean = fields["means"]
        kappa = check_concentrations(concentrations, mean.shape, signed=False)
        to_radians, signed = _to_radians(mixture.degrees), mean.min(axis=0) < 0
        model = TorusModel.stated(to_radians, signed, concentrations=kappa, **fields)
        return set_model(mixture, model)

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return {"degrees": model.circles.to_radians != 1}

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        to_radians = _to_radians(self.degrees)
        steps = check_resolution(self.resolution, schema.n_features)
        if steps is not None and steps.max() * to_radians > np.pi:
            raise ValueError(
                f"resolution={self.resolution!r} is more than half a turn. It is in "
                "the unit of the angles; pass degrees=True if they are degrees."
            )

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        steps = check_resolution(self.resolution, schema.n_features)
        unit = _to_radians(self.degrees)
        check_observed((found := measure(data.cheapest)).observed, schema.keys)
        largest = np.abs([found.low, found.high]).max()
        if not self.degrees and largest > 2 * TURN:
            warn(
                f"X has an angle of {largest:.4g} radians, which is over two turns. "
                "Pass degrees=True for degrees, and multiply hours by 15."
            )
        steps = None if steps is None else steps * unit
        evidence, columns, _ = prepare_angles(data, lambda X: X * unit, steps)
        columns = columns._replace(circles=columns.circles._replace(to_radians=unit))
        return Prepared(evidence, columns, {"signed": found.low < 0})

    def _family(self, stats: AngleColumns) -> TorusFamily:
        return TorusFamily(stats)


def _to_radians(degrees: Any) -> float:
    check_option(degrees, "degrees", (False, True))
    return np.pi / 180 if degrees else 1.0
