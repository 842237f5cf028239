"""The Gaussian mixture estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._data.training import NUMBERS, Support
from .._families.gaussian.family import (
    COMPLETE,
    GaussianFamily,
    PaperGaussianFamily,
    halting_count,
)
from .._families.gaussian.model import GaussianModel
from .._prepare.numbers import Numeric
from .._search.engine import Job, Outcome
from .._utils import ArrayLike, Rng, Self
from .elliptical import EllipticalMixture


class MMLGaussianMixture(EllipticalMixture):
    """Gaussian mixture that finds its own number of components.

    Components are split, deleted and merged until no move shortens the message that
    states the mixture and then the data. Columns need no scaling, and may be
    rounded, constant, collinear or have missing values (NaN).

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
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
    criterion : {"mml", "mml87"}, default="mml"
        The message length. ``"mml87"`` has the formulas and constants of
        Kasarapu & Allison (2015), and is for reproducing their results.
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
        Their means.
    covariances_ : ndarray
        Their covariances: of shape (n_components, n_features, n_features) if full,
        (n_features, n_features) if tied, (n_components, n_features) if diagonal,
        and (n_components,) if spherical. Under ``"factor"`` they have the shape of
        full ones, and are only made when they are read.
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

    _model_class = GaussianModel
    _criteria = ("mml", "mml87")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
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
            The means.
        covariances : array-like
            Positive definite, in the shape of ``covariances_``.
        covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
            The structure of `covariances`. ``"factor"`` is taken as ``"full"``.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        estimator
            The mixture. It lacks the attributes that describe a search.
        """
        mixture = cls(covariance_type=covariance_type, **params)
        return mixture._stating(weights, means, covariances)

    @property
    def _is_paper(self) -> bool:
        return isinstance(self.criterion, str) and self.criterion == "mml87"

    @property
    def _support(self) -> Support:
        return COMPLETE if self._is_paper else NUMBERS

    def _family(self, stats: Numeric, name: str = "full") -> GaussianFamily:
        paper = self._is_paper
        return PaperGaussianFamily(stats) if paper else super()._family(stats, name)

    def _search(self, job: Job, stats: Any) -> Outcome:
        least = halting_count(len(stats.centre)) if self._is_paper else 0
        settings = replace(job.settings, halting_count=least)
        return super()._search(replace(job, settings=settings), stats)
