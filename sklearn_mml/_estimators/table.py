"""The estimator of a mixture over a table of mixed columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.input import Input
from .._data.source import Block
from .._em.mixture import BIT
from .._families.categorical.density import CategoricalDensity
from .._families.gaussian.columns import Columns
from .._families.gaussian.forms import Full
from .._families.gaussian.values import Gaussians
from .._families.product import JointComponents, JointShared
from .._families.student.density import StudentDensity, with_tails
from .._families.table.column_statistics import TableStatistics, describe_table_columns
from .._families.table.density import TableDensity
from .._families.table.family import TableFamily
from .._families.table.layout import Layout
from .._families.table.marginals import Marginal, marginals
from .._search.job import Job, Outcome, partition_by
from .._search.problem import Settings
from .._typing import Array
from .columnar import ColumnarMixture
from .docstrings import with_shared_docs
from .frames import frame_library
from .memory import memory_shortfall
from .parameters import check_resolution
from .predictor import Predictor
from .schema import Schema
from .summary import Description
from .table_summary import describe_table
from .validation import is_dask


@with_shared_docs
class MMLTableMixture(ColumnarMixture):
    """Mixture over a table of numbers and categories that finds its own size.

    Within a component, the numeric columns follow one Student's t distribution with a
    full scale matrix, and each categorical column is independent of all others. With no
    numeric column, that is latent class analysis. A positive column may be modelled as
    a root or as its log, and a value such as an exact zero may have a probability
    of its own. A numeric column with only two values is modelled as a category.

    Any column may have gaps, and a level that :meth:`fit` did not see counts as one.
    ``criterion`` must be ``"mml"``.

    Parameters
    ----------
    {search_parameters}
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        ``"from_dtype"`` takes text, category and Boolean columns as categories.
        Otherwise give their names, their positions or a Boolean mask.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which numbers were measured, as in :class:`MMLGaussianMixture`.
        The entries of categorical columns are not used.
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their means, in the user's units. Those of categorical columns are NaN.
    is_categorical_ : ndarray of shape (n_features,)
        Marks the categorical columns.
    categories_ : list of ndarray
        The levels of each categorical column.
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
    {attributes}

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
        categorical_features: str | ArrayLike | None = "from_dtype",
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
        self.categorical_features = categorical_features
        self.resolution = resolution
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    def sample(self, n_samples: int = 1) -> tuple[Any, Array]:
        """Draw rows from the mixture, under ``random_state``.

        Numbers lie on their column's grid and heaps. They keep its sign, and go no
        further beyond its range than half of that.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.

        Returns
        -------
        X : data frame or ndarray of shape (n_samples, n_features)
            The rows, in order of their components. They are of the kind, names and
            dtypes that :meth:`fit` was given.
        y : ndarray of shape (n_samples,)
            The component of each.
        """
        X, y = super().sample(n_samples)
        return Schema(**self._schema).decode(X), y

    def impute(self, X: Any) -> Any:
        """Fill each gap with a likely value, given the rest of its row.

        That is the likeliest level or point mass, or else the mean on the column's
        modelled scale, rounded to its grid. A level that is not known is left as it is.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows with gaps.

        Returns
        -------
        data frame or ndarray of shape (n_samples, n_features)
            A copy without gaps, of the same kind, names and dtypes.
        """
        return self._impute(X)

    def _impute(self, X: Any, rng: np.random.RandomState | None = None) -> Any:
        filled = super()._impute(X, rng)
        return Schema(**self._schema).fill(self._as_table(X), filled)

    def _as_table(self, X: Any) -> Any:
        if is_dask(X) or (hasattr(X, "collect_schema") and not frame_library(X)):
            raise TypeError("X must be in memory. Pass X.compute() or X.collect().")
        if frame_library(X):
            check_array(np.empty(X.shape, dtype=bool), estimator=self)
            return X
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(
                X.astype(float if X.dtype.kind in "iuf" else object), np.nan
            )
        table = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        # NumPy turns the numbers in a list into text, if there is any text beside them.
        mixed = table.dtype.kind == "U" and isinstance(X, list | tuple)
        return np.array(X, dtype=object) if mixed else table

    def _check_rows(self, X: Any, *, reset: bool) -> Array:
        table = self._as_table(X)
        validate_data(self, table, reset=reset, skip_check_array=True)
        if reset:
            self._schema = dict(vars(Schema.of(table, self.categorical_features)))
        return Schema(**self._schema).encode(table)

    def _check_batch(self, X: Any) -> Array:
        table = self._as_table(X)
        validate_data(self, table, reset=False, skip_check_array=True)
        self._schema = dict(vars(Schema(**self._schema).with_levels_of(table)))
        return Schema(**self._schema).encode(table)

    def _check_family(self, n_features: int, settings: Settings) -> None:
        if self.criterion == "mml87":
            raise ValueError("criterion='mml87' has no tables. Use criterion='mml'.")
        check_resolution(self.resolution, n_features)
        d = int(np.sum(~Schema(**self._schema).is_categorical))
        if lack := memory_shortfall(d * d, settings.fewest):
            raise ValueError(f"A table of {d} numeric columns {lack}. Use fewer.")

    def _survey(self, data: Input) -> TableStatistics:
        return describe_table_columns(
            data.cheapest,
            data.n_distinct,
            Schema(**self._schema).is_categorical,
            check_resolution(self.resolution, self.n_features_in_),
            self._column_names(),
        )

    def _search(self, job: Job, whole: TableStatistics | None) -> Outcome:
        """Search, and again from there if the components call for other powers."""
        if whole is not None:
            return job.best([TableFamily(whole, job.data.cheapest)])[1]
        survey = self._survey(job.data)
        first = job.best([TableFamily(survey)])[1]
        start = partial(partition_by, first.family, first.fit.mixture)
        labels = start(Block(*survey.sample[:2])).argmax(axis=0)
        other = survey.with_powers(labels)
        if other.powers == survey.powers or first.history.timed_out:
            return first
        # A search would empty the components that were forced on the data.
        again = replace(job, start=start, refit=first.history.forced)
        second = again.best([TableFamily(other)])[1]
        first.history.timed_out = second.history.timed_out
        return min(first, second, key=lambda outcome: outcome.fit.length)

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, mixture = outcome.family, outcome.fit.mixture
        assert isinstance(family, TableFamily) and isinstance(
            mixture.shared, JointShared
        )
        components = mixture.components[order]
        assert isinstance(components, JointComponents)
        layout, factors = family.layout, list(components.factors)
        self._layout, self.degrees_of_freedom_ = layout.plain(), np.inf
        self._columns = dict(vars(family.normal.columns)) if family.normal else {}
        # These are in the model's coordinates. A factor that is absent has empty ones.
        none = np.empty((len(order), 0))
        self._centres = self._scales = self._probabilities = none
        self._free = np.empty(0, dtype=bool)
        if layout.numbers:
            self._centres, self._scales = factors[0].mean, factors[0].covariance
            self.degrees_of_freedom_ = mixture.shared.factors[0].df
        if layout.coded:
            self._probabilities = factors[-1].probabilities
            self._free = np.isfinite(mixture.shared.factors[-1].values)
        self._store_columns(mixture.weights[order])

    def _store_columns(self, weights: Array) -> None:
        """Set the public attributes that describe the columns."""
        schema, columns = Schema(**self._schema), self._marginals()
        self.is_categorical_ = schema.is_categorical
        categorical = np.flatnonzero(self.is_categorical_).tolist()
        self.categories_ = [schema.values(j, columns[j].values) for j in categorical]
        self.category_probabilities_ = [columns[j].probabilities for j in categorical]
        self.means_ = np.column_stack([column.means() for column in columns])
        self.means_[:, categorical] = np.nan
        self.feature_relevance_ = np.array(
            [weights @ column.divergences(weights) / BIT for column in columns]
        )
        numbers = [column.numbers for column in columns]
        self.powers_ = np.array([n.power if n else np.nan for n in numbers])
        self.point_masses_ = [n.masses if n else np.empty(0) for n in numbers]
        self.resolution_ = np.array([n.step if n else 1.0 for n in numbers])

    def _model(self, dequantised: bool = False) -> tuple[TableDensity, JointComponents]:
        layout = Layout.from_plain(self._layout)
        densities: list[Any] = []
        factors: list[Any] = []
        if layout.numbers:
            form, scales = Full(self._centres.shape[1]), self._scales
            densities.append(
                StudentDensity(Columns(**self._columns), form, dequantised)
            )
            normal = Gaussians(
                np.zeros(len(scales)), self._centres, scales, *form.factor(scales)
            )
            factors.append(with_tails(normal, self.degrees_of_freedom_))
        if layout.coded:
            densities.append(CategoricalDensity(layout.sizes))
            factors.append(densities[-1].given(self._probabilities))
        return TableDensity(layout, densities), JointComponents.of(factors)

    def _marginals(self) -> list[Marginal]:
        return marginals(*self._model())

    def _predictor(self, *, dequantised: bool = False) -> Predictor:
        return Predictor(*self._model(dequantised), self.weights_, self._screen())

    def _n_parameters(self) -> int:
        (k, d), sizes = self._centres.shape, Layout.from_plain(self._layout).sizes
        categories = (sizes - 1) @ np.where(self._free, k, 1)
        return int(k * d * (d + 3) // 2 + (d > 0) + categories)

    def _per_component(self) -> list[str]:
        return ["_centres", "_scales", "_probabilities"]

    def _subset(self, keep: Array) -> MMLTableMixture:
        subset = super()._subset(keep)
        subset._store_columns(subset.weights_)
        return subset

    def _restricted(self, row: Array, kept: Array) -> MMLTableMixture:
        (density, components), schema = self._model(), Schema(**self._schema)
        layout, k = density.layout, self.n_components_
        new = layout.of_columns(kept.tolist())
        for j, values in layout.levels.items():
            if not (np.isnan(row[j]) or row[j] in values):
                raise ValueError(
                    f"Column {schema.names[j]!r} was only seen with the values "
                    f"{schema.values(j, values).tolist()}. Give one of those."
                )
        model = type(self)(random_state=self.random_state)
        model._schema, model._layout = dict(vars(schema.of_columns(kept))), new.plain()
        model.categorical_features = schema.is_categorical[kept]
        model._columns, model.degrees_of_freedom_ = {}, np.inf
        model._centres = model._scales = np.empty((k, 0))

        log_prob, factors = np.zeros(k), list(components.factors)
        coded = density.coded_probabilities(components)
        for j, code in zip(
            layout.coded, layout.encode(row[None])[0, len(layout.numbers) :]
        ):
            log_prob += 0 if np.isnan(code) else np.log(coded[j][:, int(code)])
        sources = kept[new.coded].tolist()
        model._probabilities = np.hstack(
            [np.empty((k, 0)), *(coded[j] for j in sources)]
        )
        model._free = self._free[[layout.coded.index(j) for j in sources]]
        if layout.numbers:
            students, places = density.densities[0], [n.column for n in layout.numbers]
            wanted = np.array([places.index(kept[n.column]) for n in new.numbers], int)
            columns = students.columns
            found, means, scales, df = students.restricted(
                columns.decode(factors[0].mean),
                columns.decode_covariances(factors[0].covariance),
                self.degrees_of_freedom_,
                layout.transformed(row[None])[0],
                wanted,
            )
            log_prob += found
            if new.numbers:
                own = (v[wanted] for v in (columns.centre, columns.scale, columns.step))
                plain = Columns.plain(*own)
                model._columns, model.degrees_of_freedom_ = dict(vars(plain)), df
                model._centres = plain.encode(means)
                model._scales = plain.encode_covariances(scales)
        model._store_columns(weights := self._posterior(log_prob))
        return model._state(weights, model.means_)

    def _estimates(self, near: Array) -> dict[tuple[str, str], Array]:
        found = {}
        for name, levels, column in zip(
            self._names(), self._levels(), self._marginals()
        ):
            if levels is None:
                found["mean", name], found["sd", name] = (
                    column.means(),
                    column.deviations(),
                )
            else:
                for code, shares in zip(column.values, column.probabilities.T):
                    found["share", f"{name} = {levels[int(code)]}"] = shares
        return found

    def _levels(self) -> list[list[Any] | None]:
        return self._schema["levels"]

    @property
    def _library(self) -> str:
        return "polars" if self._schema["library"] == "polars" else "pandas"

    def _describe(self) -> Description:
        check_is_fitted(self)
        return describe_table(Schema(**self._schema), self._marginals(), self.weights_)
