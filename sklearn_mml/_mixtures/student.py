"""The estimator of a mixture of Student's t distributions."""

from collections.abc import Callable
from numbers import Real
from typing import Any

from .._families.gaussian.model import StudentModel
from .._families.gaussian.student import StudentFamily
from .._input.parameters import is_auto
from .._input.schema import Schema
from .._prepare.numbers import Numeric
from .._search.problem import Settings
from .._utils import ArrayLike, Rng, Self
from .elliptical import EllipticalMixture
from .fitted import View


class MMLStudentMixture(EllipticalMixture):
    """Mixture of Student's t distributions that finds its own number of components.

    Heavy tails let one component hold a group together with its outlying rows, where
    Gaussians would need several. All components have the same degrees of freedom.
    Columns are treated as by :class:`MMLGaussianMixture`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
    degrees_of_freedom : "auto" or float, default="auto"
        A positive number, or infinity for Gaussian tails. Under ``"auto"`` the message
        chooses from 1, 2, 3, 4, 6, 8, 12, 20, 40 and infinity.
    covariance_type : str or None, default=None
        The structure of the covariances: ``"full"``, ``"tied"``, ``"diag"`` or
        ``"spherical"``, as in :class:`~sklearn.mixture.GaussianMixture`, or
        ``"factor"``, which is low-rank plus diagonal. ``"auto"`` takes the one with the
        shortest message. None means ``"full"``, or ``"factor"`` for a
        :doc:`wide table </wide>`, which may be sparse.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which values were measured. ``"auto"`` looks for a grid in each
        column, and without one takes 1e-6 standard deviations. It also gives heaped
        values, and those on an uneven grid, wider cells of their own.
    min_components : int, default=1
        The fewest components under ``"auto"``.
    max_components : int, default=None
        The most components under ``"auto"``. Ending on this bound warns.
    init_components : int, default=1
        The number of components that the search starts from, unless it is given a
        start such as the ``init_labels`` of :meth:`fit`.
    means_init : array-like of shape (n_groups, n_features), default=None
        Means to start from. Each row starts in the group of the nearest. With an
        integer ``n_components`` there must be that many, and the components keep their
        order. ``warm_start`` overrides them, and ``init_labels`` override both.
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
    degrees_of_freedom_ : float
        Their degrees of freedom, ``df``.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order. With an integer ``n_components``, a start
        that you give sets the order instead.
    means_ : ndarray of shape (n_components, n_features)
        Their centres.
    covariances_ : ndarray
        Their scale matrices, in the shapes of :class:`MMLGaussianMixture`. For ``df``
        above 2, a component's rows have ``df / (df - 2)`` times this covariance.
    precisions_ : ndarray
        The inverses of the covariances, in the same shape.
    precisions_cholesky_ : ndarray
        Upper triangular factors ``U`` of the precisions ``U @ U.T``.
    loadings_ : ndarray of shape (n_components, n_features, max_factors)
        Only under ``"factor"``, as are the next two. A covariance is
        ``L @ L.T + diag(noise)``. Each ``L`` has its strongest factor first, and zeros
        beyond its own number.
    noise_variances_ : ndarray of shape (n_components, n_features)
        The diagonals, which are multiples of each other.
    n_factors_ : ndarray of shape (n_components,)
        The number of factors that the message chose for each component.
    covariance_type_ : str
        The structure that was fitted.
    covariance_type_lengths_ : dict
        The message length in bits of each structure that was tried. It is infinite
        for one that ``"auto"`` left out for lack of memory or of rows.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column.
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
    MMLGaussianMixture : The limit of infinite degrees of freedom, which is faster.

    Examples
    --------
    >>> from sklearn_mml import MMLStudentMixture
    >>> truth = MMLStudentMixture.from_parameters(
    ...     [0.6, 0.4], [[0, 0], [20, 0]], [1, 2], degrees_of_freedom=3,
    ...     covariance_type="spherical", random_state=0,
    ... )
    >>> model = MMLStudentMixture().fit(truth.sample(2000)[0])
    >>> model.n_components_, model.degrees_of_freedom_
    (2, 3.0)
    """

    _model_class = StudentModel

    degrees_of_freedom_ = View[float]("part.df")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        degrees_of_freedom: str | float = "auto",
        covariance_type: str | None = None,
        resolution: str | ArrayLike = "auto",
        min_components: int = 1,
        max_components: int | None = None,
        init_components: int = 1,
        means_init: ArrayLike | None = None,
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
        self.degrees_of_freedom = degrees_of_freedom
        self.covariance_type = covariance_type
        self.resolution = resolution
        self.min_components = min_components
        self.max_components = max_components
        self.init_components = init_components
        self.means_init = means_init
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
        covariances: ArrayLike,
        degrees_of_freedom: float,
        *,
        covariance_type: str = "full",
        **params: Any,
    ) -> Self:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The centres.
        covariances : array-like
            The scale matrices: positive definite, in the shape of ``covariances_``.
        degrees_of_freedom : float
            Positive, or infinite.
        covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
            The structure of `covariances`. ``"factor"`` is taken as ``"full"``.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        estimator
            The mixture. It lacks the attributes that describe a search.
        """
        if _fixed_df(degrees_of_freedom) is None:
            raise ValueError("degrees_of_freedom must be a number here, not 'auto'.")
        params["degrees_of_freedom"] = degrees_of_freedom
        mixture = cls(covariance_type=covariance_type, **params)
        return mixture._stating(weights, means, covariances)

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return super()._parameters_of(model) | {"degrees_of_freedom": model.part.df}

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        _fixed_df(self.degrees_of_freedom)
        super()._check_parameters(schema, settings)

    @property
    def _df(self) -> float | None:
        return _fixed_df(self.degrees_of_freedom)

    def _family(self, stats: Numeric, name: str = "full") -> StudentFamily:
        return StudentFamily(super()._family(stats, name), self._df)


def _fixed_df(df: Any) -> float | None:
    if is_auto(df):
        return None
    if isinstance(df, bool) or not isinstance(df, Real) or not float(df) > 0:
        raise ValueError(
            "degrees_of_freedom must be 'auto', a positive number or numpy.inf; got "
            f"{df!r}."
        )
    return float(df)
