"""The estimator of a mixture over a table of mixed columns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags, check_random_state

from .._data.source import Source
from .._data.training import TrainingData
from .._families.factor.analysis import FactorAnalysis
from .._families.factor.model import FactorPart
from .._families.product import JointComponents
from .._families.table.family import TableFamily
from .._families.table.model import GapRates, TableModel
from .._input.parameters import check_resolution
from .._input.partitions import draw
from .._input.schema import CheckedInput, Schema
from .._input.table_schema import TableSchema
from .._prepare.table import TableColumns, prepare_table
from .._prepare.weights import Prepared
from .._search.engine import Job, Outcome, refit, shortest
from .._search.problem import Settings
from .._utils import Array, ArrayLike, Rng, is_dask
from .checks import NO_PRICE, check_width
from .columnar import ProfiledMixture
from .fitted import View
from .fitting import read_new
from .table_powers import with_best_powers


class MMLTableMixture(ProfiledMixture):
    """Mixture over a table of numbers and categories that finds its own size.

    Within a component, the numeric columns follow one Student's t distribution with a
    full scale matrix, and each categorical column is independent of all others. With no
    numeric column, that is latent class analysis. A positive column may be modelled as
    a root or as its log, and a value such as an exact zero may have a probability
    of its own. A numeric column with only two values is modelled as a category.
    The numbers of a :doc:`wide table </wide>` have factor covariances, on their own
    scale and without point masses.

    It takes a frame as ``read_csv`` gives it, and finds each column's type. Dates and
    the ranks of ordered categories are modelled as numbers. Identifiers and free text
    are ignored, with a warning. A column that another determines counts once. Any
    column may have gaps, and a level that :meth:`fit` did not see is improbable.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components. An integer gives exactly that many. If the data
        supports fewer, some are halved.
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        ``"from_dtype"`` takes text, category and Boolean columns as categories.
        Otherwise give their names, their positions or a Boolean mask.
    column_types : dict, default=None
        For some columns, by name or for an array by position, one of ``"number"``,
        ``"category"``, ``"ordinal"``, ``"date"`` and ``"ignored"``. It overrides what
        is inferred, and `categorical_features`.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which numbers were measured, as in :class:`MMLGaussianMixture`.
        The entries of categorical columns are not used.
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
        Their means, in the user's units, and for dates in seconds since 1970. Those of
        categorical and ignored columns are NaN.
    column_types_ : dict
        The type of each column, by its name.
    is_categorical_ : ndarray of shape (n_features,)
        Marks the categorical and the ordinal columns.
    categories_ : list of ndarray
        The levels of each, without those that only a few rows have.
    category_probabilities_ : list of ndarray of shape (n_components, n_levels)
        Their probabilities in each component.
    feature_relevance_ : ndarray of shape (n_features,)
        The bits that each column alone tells of a row's component: their mutual
        information. It lies between zero and the entropy of ``weights_``.
    powers_ : ndarray of shape (n_features,)
        The scale of each column with a density: 1 is linear, 0.5 and 0.25 are roots,
        and 0 is the log. It is NaN for the others.
    point_masses_ : list of ndarray
        For each column, the numbers that have a probability beside its density.
    degrees_of_freedom_ : float
        Those of the numeric columns, as in :class:`MMLStudentMixture`.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column with a density, and 1 for the others.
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

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_mml import MMLTableMixture
    >>> rng = np.random.default_rng(0)
    >>> rural = rng.random(500) < 0.4
    >>> frame = pd.DataFrame({
    ...     "acres": rng.lognormal(np.where(rural, 4, 0), 0.5),
    ...     "home": np.where(rural, "farm", rng.choice(["flat", "house"], 500)),
    ...     "coin": rng.random(500) < 0.5,
    ... })
    >>> model = MMLTableMixture().fit(frame)
    >>> model.n_components_, model.feature_relevance_.round(1)
    (2, array([0.9, 0.9, 0. ]))
    """

    _model_class = TableModel

    column_types_ = View[dict[Any, str]]("schema.types")
    is_categorical_ = View[Array]("schema.is_categorical")
    categories_ = View[list[Array]]("categories")
    category_probabilities_ = View[list[Array]]("category_probabilities")
    feature_relevance_ = View[Array]("relevance")
    powers_ = View[Array]("powers")
    point_masses_ = View[list[Array]]("point_masses")
    degrees_of_freedom_ = View[float]("df")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        categorical_features: str | ArrayLike | None = "from_dtype",
        column_types: Mapping[Any, str] | None = None,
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
        self.categorical_features = categorical_features
        self.column_types = column_types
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _as_table(self, X: Any) -> Any:
        return TableSchema.as_table(X, self)

    def _new_schema(self, table: Any) -> TableSchema:
        return TableSchema.infer(table, self.categorical_features, self.column_types)

    def _read_new(self, table: Any, sample_weight: Any) -> CheckedInput:
        """The types and levels of a Dask table come from a sample of its rows."""
        if not is_dask(table):
            return super()._read_new(table, sample_weight)
        few = draw(table, sample_weight)
        return read_new(self, few.table, few.weights).schema.read(table, self)

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return {"column_types": model.schema.types}

    def _check_parameters(self, schema: Any, settings: Settings) -> None:
        check_resolution(self.resolution, schema.n_features)
        check_width(int(np.sum(~schema.is_nominal)))

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        resolution = check_resolution(self.resolution, schema.n_features)
        kinds = schema.is_nominal, schema.is_modelled
        found = prepare_table(data, schema.keys, resolution, *kinds)
        if not (wide := found.columns.wide):
            return found
        analysis = FactorAnalysis.of(wide, self.max_time, heavy_tails=True)
        return found._replace(columns=replace(found.columns, wide=analysis))

    def _family(self, stats: TableColumns) -> TableFamily:
        return TableFamily(stats)

    def _search(self, job: Job, stats: TableColumns) -> Outcome:
        if job.search in (shortest, refit) and job.evidence is stats.weighed.evidence:
            stats = with_best_powers(job, stats)
        return job.run(TableFamily(stats))

    def _completed(self, model: TableModel, source: Source) -> TableModel:
        return replace(model, gaps=GapRates.of(model, source))

    def sample(self, n_samples: int = 1, *, gaps: bool = False) -> tuple[Any, Array]:
        """Draw rows from the mixture, under ``random_state``.

        They keep :ref:`what held <possible>` in all training rows, and have no level
        that only a few of those had.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        gaps : bool, default=False
            Whether to leave entries missing, as often as the component's own rows did.

        Returns
        -------
        X : ndarray or data frame of shape (n_samples, n_features)
            The rows, in order of their components, in the kind of table that
            :meth:`fit` was given. An ignored column is all gaps.
        y : ndarray of shape (n_samples,)
            The component of each.
        """
        rows, y = self._sample(n_samples, rng := check_random_state(self.random_state))
        if gaps:
            if not self.model_.gaps:
                raise ValueError("This mixture did not record its gaps. Fit it again.")
            rows[self.model_.gaps.draw(y, rng)] = np.nan
        return self.model_.schema.decode(rows), y

    def _restated(self, stats: TableColumns) -> tuple[TableFamily, JointComponents]:
        if isinstance(self.model_.part, FactorPart):
            raise ValueError(NO_PRICE)
        encoding = replace(self.model_.encoding, relations=())
        family = TableFamily(replace(stats, encoding=encoding, wide=None))
        part = self.model_.part
        part = part and replace(part, columns=family.densities[0].columns)
        return family, replace(self.model_, part=part).components
