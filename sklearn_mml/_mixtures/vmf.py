"""The von Mises-Fisher mixture estimator."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Tags

from .._data.source import Partition
from .._data.training import TrainingData
from .._em.expectation import Interrupted, nearest_mean
from .._families.vmf import PaperVMFFamily, VMFFamily, VMFModel
from .._input.parameters import check_option, check_resolution
from .._input.schema import Schema
from .._input.stated import check_means_init
from .._prepare.directions import LOW_DIMENSION, Sphere, prepare_directions
from .._prepare.sphere import has_direction, unit_rows
from .._prepare.steps import FINEST_STEP
from .._prepare.weights import Evidence, Prepared
from .._search.engine import Job, Outcome
from .._search.problem import Settings
from .._utils import ArrayLike, Rng, Self
from ..vmf._kappa import METHODS
from .checks import memory_shortfall
from .fitting import set_model
from .spherical import SphericalMixture

# With more columns than this, and than a component has rows, data is taken for text.
_VOCABULARY = 2048


class MMLvMFMixture(SphericalMixture):
    """Von Mises-Fisher mixture that finds its own number of components.

    It models directions: angles, points on a globe, documents and embeddings. Rows
    are scaled to unit length, and a row of zeros carries no weight. Opposite
    directions are different.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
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
        Their mean directions, of unit length.
    concentrations_ : ndarray of shape (n_components,)
        Their concentrations, kappa.
    resolution_ : float
        The measurement step in radians.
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

    _model_class = VMFModel
    _criteria = ("mml", "mml87")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        concentration_type: str = "free",
        kappa_method: str = "mml",
        accept_sparse: bool = False,
        resolution: str | float = "auto",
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
        self.concentration_type = concentration_type
        self.kappa_method = kappa_method
        self.accept_sparse = accept_sparse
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
        concentrations: ArrayLike,
        **params: Any,
    ) -> Self:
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
        estimator
            The mixture. It lacks the attributes that describe a search.
        """
        mixture = cls(**params)
        fields = cls._checked(weights, means, concentrations, signed=False)
        is_tied = mixture.concentration_type == "tied"
        return set_model(mixture, VMFModel(is_tied=is_tied, **fields))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        flag = self.accept_sparse
        tags.input_tags.sparse = flag is True or flag is np.True_
        return tags

    def _as_table(self, X: Any) -> Any:
        check_option(self.accept_sparse, "accept_sparse", (False, True))
        if sparse.issparse(X) and not self.accept_sparse:
            raise TypeError("X is sparse. Set accept_sparse=True to use it as it is.")
        return super()._as_table(X)

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        check_option(self.concentration_type, "concentration_type", ("free", "tied"))
        check_option(self.kappa_method, "kappa_method", METHODS)
        if self.criterion == "mml87" and self.concentration_type != "free":
            raise ValueError(
                "criterion='mml87' has only concentration_type='free'. Use "
                "criterion='mml' for a tied concentration."
            )
        super()._check_parameters(schema, settings)
        if lack := memory_shortfall(d := schema.n_features, settings.fewest):
            raise ValueError(
                f"Mean directions over {d} columns {lack}. Use fewer columns, "
                "such as the most frequent terms."
            )

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        """Prepare the rows. Under "mml87" there are no steps and no ties.

        Copies are then discounted only above three dimensions.
        """
        resolution = check_resolution(self.resolution, None)
        if self.criterion == "mml":
            return prepare_directions(data, resolution)
        found = prepare_directions(data, resolution or FINEST_STEP)
        is_low = schema.n_features <= LOW_DIMENSION
        return found._replace(evidence=Evidence.in_full(data)) if is_low else found

    def _start(self, stats: Any, schema: Schema) -> Partition | None:
        """Among means of unit length, the nearest is that of the greatest cosine."""
        if (means := check_means_init(self, schema)) is None:
            return None
        if not has_direction(means).all():
            raise ValueError("means_init has a row of zeros, which is no direction.")
        return partial(nearest_mean, unit_rows(means), 1.0)

    def _family(self, stats: Sphere) -> VMFFamily:
        if self.criterion == "mml87":
            return PaperVMFFamily(stats, self.kappa_method)
        return VMFFamily(stats, self.kappa_method, self.concentration_type == "tied")

    def _search(self, job: Job, stats: Sphere) -> Outcome:
        """Search as usual, but for a required number of topics, start from tied ones.

        With free concentrations, the search spends components on threads that quote
        each other, and leaves whole topics in one broad component.
        """
        k, start = job.settings.fewest, None
        fixed = k == job.settings.most > 1 and not job.start
        text = len(stats.pole) > max(_VOCABULARY, job.evidence.data.total / k)
        if fixed and text and (self.criterion, self.search) == ("mml", "fast"):
            with suppress(Interrupted):
                start = job.annealed(VMFFamily(stats, self.kappa_method, tied=True))
        job = replace(job, start=start or job.start)
        return job.run(self._family(stats), only_refit=start is not None)
