"""The Watson mixture estimator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from .._data.training import TrainingData
from .._families.watson.family import WatsonFamily, WatsonModel, lower_ends
from .._input.parameters import check_resolution
from .._input.schema import Schema
from .._prepare.directions import Sphere, prepare_directions
from .._prepare.weights import Prepared
from .._search.engine import Job, Outcome, after_lowered_counts
from .._search.problem import Settings
from .._utils import ArrayLike, Rng, Self, warn
from .checks import memory_shortfall
from .fitting import set_model
from .spherical import SphericalMixture


class MMLWatsonMixture(SphericalMixture):
    """Watson mixture that finds its own number of components.

    It models axes, for which x and -x are the same: poles to joints and foliations,
    lineations, fibres. A component's density is proportional to
    ``exp(kappa * (mean @ x) ** 2)``, and integrates to 1 over the whole sphere. Rows
    are scaled to unit length, and a row of zeros carries no weight.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
    resolution : "auto" or float, default="auto"
        The angle in radians to which axes were measured. ``"auto"`` looks for a grid
        on the circle or the sphere, and without one takes 1e-6.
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
        The axis of each cluster, or the pole of each girdle, as a unit vector whose
        last coordinate is not negative.
    concentrations_ : ndarray of shape (n_components,)
        Their concentrations, kappa: positive for a cluster about its axis, and negative
        for a girdle around its pole. In two dimensions all are clusters.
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

    _model_class = WatsonModel

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        resolution: str | float = "auto",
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
            The axes of clusters and the poles of girdles, of any length.
        concentrations : float or array-like of shape (n_components,)
            Positive for clusters, and negative for girdles.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        estimator
            The mixture. It lacks the attributes that describe a search.
        """
        fields = cls._checked(weights, means, concentrations, signed=True)
        fields["means"] = lower_ends(fields["means"])
        return set_model(cls(**params), WatsonModel(**fields))

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        super()._check_parameters(schema, settings)
        if lack := memory_shortfall((d := schema.n_features) ** 2, settings.fewest):
            raise ValueError(
                f"Scatter matrices over {d} columns {lack}. Use fewer columns, such as "
                "the leading ones of TruncatedSVD."
            )

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        resolution = check_resolution(self.resolution, None)
        found = prepare_directions(data, resolution, axial=True)
        if found.columns.is_flat and 3 < schema.n_features + 1 < data.n_distinct:
            warn(
                "All rows of X lie in one plane, so one thin girdle fits them. To find "
                "groups within it, drop a constant or dependent column, or turn trends "
                "into vectors with sklearn_mml.directions.from_angles."
            )
        return found

    def _family(self, stats: Sphere) -> WatsonFamily:
        return WatsonFamily(stats)

    def _search(self, job: Job, stats: Sphere) -> Outcome:
        """In three dimensions, make the first moves on lowered counts.

        A girdle can cross clusters there, so that on many rows spurious splits would
        pay.
        """
        if len(stats.frame) == 3:
            job = replace(job, search=partial(after_lowered_counts, job.search))
        return super()._search(job, stats)
