"""How every mixture is fitted: check the input, search, and keep the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._data.source import Partition, Source
from .._data.training import NUMBERS, Support, TrainingData
from .._em.expectation import expect
from .._em.family import AnyFamily, Components
from .._em.message import BIT, CountPrior, Criterion, Mixture
from .._input.lazy import together
from .._input.parameters import check_option, checked_prior, search_settings
from .._input.schema import CheckedInput, Schema, check_columns
from .._model.matching import follow, passed_on
from .._prepare.weights import Evidence, Prepared
from .._search.engine import Job, Outcome
from .._search.problem import Settings
from .._utils import Array, ArrayLike, Self
from .batches import Reservoir
from .fitted import FittedMixture
from .fitting import fit_model, read, read_new, set_model


class BaseMixture(FittedMixture, ABC):
    """A subclass needs a constructor and `_family`. The other hooks have defaults.

    The constructor must take the parameters that `search_settings` checks, and
    ``criterion``. Each public mixture spells them out, so that editors show them.
    """

    n_components_prior: Callable[[int], float] | None
    criterion: str
    max_time: float | None
    warm_start: bool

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
        """Decide about the rows and columns.

        By default `_family` gets the rows as they are.
        """
        return Prepared(Evidence.in_full(data), data, {})

    def _start(self, stats: Any, schema: Schema) -> Partition | None:
        """The partition that ``means_init`` gives, if the mixture has one."""
        return None

    def _search(self, job: Job, stats: Any) -> Outcome:
        return job.run(self._family(stats))

    def _completed(self, model: Any, source: Source) -> Any:
        """Add to the `model` whatever needs one more pass over the rows."""
        return model

    def _restated(self, stats: Any) -> tuple[AnyFamily, Components]:
        """The family for newly prepared rows, and the fitted components
        in its coordinates.
        """
        return self._family(stats), self.model_.components

    def _settings(self, schema: Schema) -> Settings:
        settings = search_settings(self)
        check_option(self.criterion, "criterion", self._criteria)
        self._check_parameters(schema, settings)
        return settings

    def _prior(self) -> CountPrior:
        prior = self.n_components_prior
        return prior and partial(checked_prior, prior)

    def _training_data(self, source: Source) -> TrainingData:
        return TrainingData.read(source, self._support, self._model_class.max_entries)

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
            A partition to start from, in which each distinct value is a group. With an
            integer ``n_components``, the components follow the sorted order of those
            values.

        Returns
        -------
        self : object
            The fitted mixture.
        """
        search_settings(self)
        X, sample_weight, init_labels = together(X, sample_weight, init_labels)
        warm = self.warm_start and init_labels is None and hasattr(self, "model_")
        start = self.model_.partition if warm else None
        checked = read(self, X) if warm else read_new(self, X, sample_weight)
        found = fit_model(self, checked, sample_weight, init_labels, start=start)
        return set_model(self, found.model, found.labels)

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
        model = fit_model(self, rows, new.weights, start=start).model
        ids = np.arange(k := model.n_components), k
        if old is not None:
            earlier = rows.schema.recoded(CheckedInput(schema, held.points)).rows
            pairs = follow(old, model, earlier, held.weights)
            ids = passed_on(self.component_ids_, self._next_id, pairs, k)
        set_model(self, model, model.predict(rows.schema.recoded(batch).source()))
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
        source, model = read(self, X).source(sample_weight), self.model_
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
