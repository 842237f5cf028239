"""How every mixture is fitted: check the input, search, and keep the model."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.source import Partition, Source
from .._data.training import NUMBERS, Support, TrainingData
from .._em.expectation import expect, one_hot
from .._em.family import AnyFamily, Components
from .._em.message import BIT, CountPrior, Criterion, Mixture
from .._input.lazy import together
from .._input.parameters import checked_prior, search_settings
from .._input.schema import CheckedInput, Schema, check_columns
from .._input.weights import make_source
from .._model.base import Message
from .._model.matching import follow, passed_on
from .._parallel.workers import Workers
from .._prepare.numbers import of_some_rows
from .._prepare.weights import Evidence, Prepared
from .._search.driver import Deadline, Search
from .._search.engine import Job, Outcome, shortest
from .._search.problem import Settings
from .._utils import Array, Self
from .batches import Reservoir
from .checks import check_counts, check_outcome
from .fitted import FittedMixture, with_parameters
from .progress import Progress


class FitResult(NamedTuple):
    """What `fit_model` finds."""

    model: Any
    labels: Array
    order: Array  #: The places that the model's components had in the search.
    prepared: Prepared


@with_parameters
class BaseMixture(FittedMixture, ABC):
    """A subclass needs only `_family`. The other hooks below it have defaults."""

    n_components: int | str = "auto"
    min_components: int = 1
    max_components: int | None = None
    init_components: int = 1
    n_components_prior: Callable[[int], float] | None = None
    search: str = "fast"
    min_improvement: float = 0.0
    criterion: str = "mml"
    tol: float = 1e-8
    max_iter: int = 1000
    max_time: float | None = None
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | None = None
    verbose: int = 0
    warm_start: bool = False

    @abstractmethod
    def _family(self, stats: Any) -> AnyFamily:
        """The family, for the columns that `_prepare` describes."""

    @property
    def _support(self) -> Support:
        """The rows that the family takes."""
        return NUMBERS

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        """Check the family's own parameters, and that the job fits in memory."""

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        """A stage of `_prepare`. By default, the family is made from the rows."""
        return Prepared(Evidence.in_full(data), data, {})

    def _search(self, job: Job, stats: Any) -> Outcome:
        return job.run(self._family(stats))

    def _completed(self, model: Any, source: Source) -> Any:
        """The model, with whatever it learns from a last pass over the rows."""
        return model

    def _restated(self, stats: Any) -> tuple[AnyFamily, Components]:
        """A family for other rows, and the model's components in its coordinates."""
        return self._family(stats), self.model_.components

    def _settings(self, schema: Schema) -> Settings:
        settings = search_settings(self)
        if self.criterion not in self._criteria:
            raise ValueError(
                f"criterion={self.criterion!r} is for Gaussian and vMF mixtures only. "
                "Use criterion='mml'."
            )
        self._check_parameters(schema, settings)
        return settings

    def _prior(self) -> CountPrior:
        prior = self.n_components_prior
        return prior and partial(checked_prior, prior)

    def _training_data(self, source: Source) -> TrainingData:
        return TrainingData.read(source, self._support, self._model_class.max_entries)

    def fit_model(
        self,
        X: CheckedInput,
        sample_weight: ArrayLike | None = None,
        init_labels: ArrayLike | None = None,
        *,
        start: Partition | None = None,
        search: Search = shortest,
        whole: Prepared | None = None,
    ) -> FitResult:
        """Find a model under this estimator's parameters, and leave it as it is.

        If the rows are only some of a `whole`, its columns serve for them too.
        """
        started, settings = time.time(), self._settings(X.schema)
        seconds = np.inf if self.max_time is None else self.max_time
        with (
            Workers(self.n_jobs) as workers,
            Progress(self.verbose, started) as report,
            Deadline(started + seconds) as deadline,
        ):
            source, names = make_source(X.rows, sample_weight, init_labels, workers.map)
            start = start if names is None else partial(one_hot, names)
            data = self._training_data(report.watching(source))
            check_counts(self, data, settings)
            report.stage = "describing the columns"
            if whole:
                prepared = of_some_rows(whole, data)
            else:
                prepared = self._prepare(data, X.schema)
            evidence, stats, fields = prepared
            report.stage = "searching"
            rules = settings, self._prior(), start, deadline, workers, report, search
            outcome = self._search(Job(evidence, *rules), stats)
            check_outcome(self, outcome)
            report.stage = "labelling the rows"

            family, fit = outcome.family, outcome.fit
            mixture, weights = fit.mixture, fit.mixture.weights
            # Weights that differ only by rounding are ordered by the means.
            keys = family.keys(family.rows(mixture.components.mean, weights))
            order = np.lexsort([keys, -np.round(weights, 10)])
            fit = replace(fit, mixture=mixture[order], statistics=fit.statistics[order])
            message = Message.of(outcome, self.criterion, data.total, evidence, started)
            common = {"schema": X.schema, "weights": np.sort(weights)[::-1].copy()}
            common |= {"message": message, **fields}
            model = self._model_class.from_fit(family, fit, **common)
            model = self._completed(model, X.to_score(sample_weight))
            return FitResult(model, model.predict(source), order, prepared)

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        init_labels: ArrayLike | None = None,
    ) -> Self:
        """Find the mixture with the shortest message.

        If this raises, a model that was fitted earlier is left as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. A memory map, Dask array or Dask frame is read block by block.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen. They set the shares. Below one they
            lower the evidence, and above one they add to it only as far as chance
            explains them, as in a histogram.
        init_labels : array-like of shape (n_samples,), default=None
            A partition to start from, in which each distinct value is a group.

        Returns
        -------
        self : object
            The fitted mixture.
        """
        search_settings(self)
        X, sample_weight, init_labels = together(X, sample_weight, init_labels)
        warm = self.warm_start and init_labels is None and hasattr(self, "model_")
        start = self.model_.partition if warm else None
        checked = self.read(X, reset=not warm, sample_weight=sample_weight)
        found = self.fit_model(checked, sample_weight, init_labels, start=start)
        return self.set_model(found.model, found.labels)

    def partial_fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch of rows, and fit the mixture to all batches so far.

        The estimator keeps their distinct rows in memory. While it holds all, the
        result is that of :meth:`fit`, unless ``warm_start`` is set. Beyond 20,000 rows,
        or fewer wide ones, it keeps a sample and searches on from the last mixture.
        Neither :meth:`fit` nor a pickle keeps rows, so after those, draws from the
        mixture stand in for them. ``labels_`` are the batch's, and the message is the
        sample's. If this raises, the model is left as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The batch.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        self : object
            The fitted mixture.
        """
        search_settings(self)
        X, sample_weight = together(X, sample_weight)
        table = self._as_table(X)
        old: Any = getattr(self, "model_", None)
        held, schema = getattr(self, "_held", None) or (None, None)
        if old is None:
            schema = self._new_schema(table)
            held = Reservoir(np.empty((0, schema.n_features)), np.empty(0))
        else:
            check_columns(self, table)
            schema = (schema or old.schema).with_levels_of(table)
        batch = schema.read(table, self)
        size = self._training_data(source := batch.source(sample_weight)).limit
        held = (held or Reservoir.drawn_from(old, size)).like(batch.rows)
        new = held.with_batch(source, self._support, size)

        # Components that formed on the first few rows would trap the search.
        start = old.partition if old and (self.warm_start or new.threshold) else None
        rows = CheckedInput(schema, new.points)
        rows = schema.to_store(rows, new.weights, old and old.schema)
        model = self.fit_model(rows, new.weights, start=start).model
        ids = np.arange(k := model.n_components), k
        if old is not None:
            earlier = rows.schema.recoded(CheckedInput(schema, held.points)).rows
            pairs = follow(old, model, earlier, held.weights)
            ids = passed_on(self.component_ids_, self._next_id, pairs, k)
        self.set_model(model, model.predict(rows.schema.recoded(batch).source()))
        self.component_ids_, self._next_id = ids
        self._held = new, schema
        return self

    def fit_predict(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        init_labels: ArrayLike | None = None,
    ) -> Array:
        """Call :meth:`fit` with these arguments, and return ``labels_``."""
        return self.fit(X, y, sample_weight, init_labels).labels_

    def message_length(
        self, X: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the bits that state this mixture, and then `X` given it.

        A fitted mixture is stated as it was in :meth:`fit`, so that the training rows
        give ``message_length_``. One that no search found is stated as finely as `X`
        warrants, under its ``criterion`` and ``resolution``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        float
            The length in bits. Lower is better.
        """
        X, sample_weight = together(X, sample_weight)
        source, model = self.read(X).source(sample_weight), self.model_
        if model.message:
            return model.message_length(source)
        self._settings(model.schema)
        evidence, stats, _ = self._prepare(self._training_data(source), model.schema)
        (family, components), data = self._restated(stats), evidence.data
        priced = family.price(components, data.total * model.weights)
        mixture = Mixture(model.weights, *priced)
        _, log_likelihood = expect(family, data.dataset(family.encode), mixture)
        criterion = Criterion.of(family, data, self._prior())
        return float(sum(criterion.terms(mixture, log_likelihood)) / BIT)
