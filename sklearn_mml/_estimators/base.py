"""How the mixture estimators are fitted."""

from __future__ import annotations

import copy
import time
import warnings
from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._data.input import Input
from .._data.source import Block, Source
from .._em.expectation import expect
from .._em.mixture import BIT, Criterion, Mixture
from .._em.partition import Partition, one_hot
from .._families.base import AnyFamily
from .._families.values import Components
from .._parallel.workers import Workers
from .._search.driver import Deadline
from .._search.job import Job, Outcome, Search, shortest
from .._search.problem import Settings
from .._typing import Array
from .batches import Reservoir, match
from .fitted import LABELS, FittedMixture
from .parameters import RULED_OUT, CheckedPrior, search_settings
from .persistence import restore_on_failure
from .progress import Progress
from .validation import Screen, is_auto, make_source

Self = TypeVar("Self", bound="BaseMMLMixture")


class BaseMMLMixture(FittedMixture):
    """Fits a mixture, at once or in batches. A subclass supplies the family."""

    #: Completes "a row that ...", for one that holds no information.
    _emptiness: ClassVar[str]
    #: Whether such rows are more likely a mistake than a fact of the data.
    _warns_of_empty_rows: ClassVar[bool]
    #: The entries of `X` that the search may hold. With its copies they fill 300 MB.
    _max_entries: ClassVar[int]
    #: The fields of the `Reservoir`, after `partial_fit`.
    _reservoir: tuple[Any, ...]

    @abstractmethod
    def _check_family(self, n_features: int, settings: Settings) -> None:
        """Check the family's own parameters, and that the job fits in memory."""

    @abstractmethod
    def _screen(self) -> Screen:
        """The check of the values in `X`."""

    @abstractmethod
    def _survey(self, data: Input) -> Any:
        """What the family needs to know of the rows."""

    @abstractmethod
    def _search(self, job: Job, whole: Any) -> Outcome:
        """Make the family, and run the job with it. See `_fit_rows` for `whole`."""

    @abstractmethod
    def _store(self, outcome: Outcome, order: Array) -> None:
        """Set the family's own attributes, with the components in this order."""

    @abstractmethod
    def _per_component(self) -> list[str]:
        """The family's attributes that have an entry per component."""

    def fit(
        self: Self,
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
            The rows. A memory map or a Dask array is read block by block.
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
        return self._fit(X, sample_weight, init_labels)

    def _fit(
        self: Self,
        X: Any,
        sample_weight: ArrayLike | None,
        init_labels: ArrayLike | None = None,
        search: Search = shortest,
    ) -> Self:
        search_settings(self)
        with restore_on_failure(self):
            warm = self.warm_start and init_labels is None and hasattr(self, "weights_")
            start = self._predictor().partition if warm else None
            X = self._check_rows(X, reset=not warm)
            self._fit_rows(X, sample_weight, init_labels, start=start, search=search)
        return self

    def _fit_rows(
        self,
        X: Any,
        sample_weight: ArrayLike | None,
        init_labels: ArrayLike | None = None,
        *,
        start: Partition | None = None,
        whole: Any = None,
        search: Search = shortest,
    ) -> Array:
        """Fit checked rows, perhaps some of a `whole` that has been surveyed.

        Return the places that the stored components had in the result of `search`.
        """
        started, settings = time.time(), search_settings(self)
        with (
            Workers(self.n_jobs) as workers,
            Progress(self.verbose, started) as progress,
        ):
            self._check_family(X.shape[1], settings)
            source, groups = make_source(X, sample_weight, init_labels, workers.map)
            if groups is not None:
                start = partial(one_hot, groups)
            data = self._read(source)
            self._check_counts(data, settings)

            job = Job(
                data,
                settings,
                self._prior(),
                start,
                self.init_components,
                Deadline(np.inf if self.max_time is None else started + self.max_time),
                workers,
                progress,
                search,
            )
            outcome = self._search(job, whole)
            order = self._store_outcome(outcome, data, started)
            predictor = self._predictor()
            self.labels_ = predictor.map(source, predictor.labels, LABELS)
            self._warn_if_cut_short(outcome)
        return order

    def partial_fit(
        self: Self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add a batch of rows, and fit the mixture to all batches so far.

        The model keeps their distinct rows, and a pickle includes them. While it holds
        all, the result is that of :meth:`fit`, unless ``warm_start`` is set. Beyond
        20,000 rows, or fewer wide ones, it keeps a sample and searches on from the last
        mixture. After :meth:`fit`, which keeps no rows, draws from the mixture stand in
        for those. ``labels_`` are the batch's, and the message is the sample's. If this
        raises, the model is left as it was.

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
        with restore_on_failure(self):
            old = self._predictor() if hasattr(self, "weights_") else None
            X = self._check_rows(X, reset=True) if old is None else self._check_batch(X)
            source = make_source(X, sample_weight)[0]
            size = self._read(source).limit
            held = self._held_rows(size).like(X)
            new = held.with_batch(source, self._screen(), size)
            ids = getattr(
                self, "component_ids_", np.arange(len(old.weights) if old else 0)
            )
            next_id = getattr(self, "_next_id", len(ids))

            # Components that formed on the first few rows would trap the search.
            warm = self.warm_start or new.threshold > 0
            start = old.partition if old is not None and warm else None
            self._fit_rows(new.points, new.weights, start=start)
            predictor = self._predictor()
            self.component_ids_ = np.full(len(predictor.weights), -1)
            if old is not None:
                block = Block(held.points, held.weights)
                overlap = (
                    old.partition(block) * block.weights @ predictor.partition(block).T
                )
                before, after = match(overlap)
                self.component_ids_[after] = ids[before]
            born = np.flatnonzero(self.component_ids_ < 0)
            self.component_ids_[born] = next_id + np.arange(len(born))
            self._next_id, self._reservoir = next_id + len(born), tuple(new)
            self.labels_ = predictor.map(source, predictor.labels, LABELS)
        return self

    def _check_batch(self, X: Any) -> Any:
        """Check the form of a batch after the first."""
        return self._check_rows(X, reset=False)

    def _held_rows(self, size: int) -> Reservoir:
        """The sample of earlier batches, or up to `size` draws from an earlier fit."""
        if hasattr(self, "_reservoir"):
            return Reservoir(*self._reservoir)
        if not hasattr(self, "weights_"):
            return Reservoir(np.empty((0, self.n_features_in_)), np.empty(0))
        total = float(self._counts().sum())
        n = int(np.clip(total, 1, min(size, self._max_entries / self.n_features_in_)))
        points, _ = self._predictor().draw(n, np.random.RandomState(0))
        return Reservoir(points, np.full(n, total / n * self._unit))

    def _counts(self) -> Array:
        """The evidence that each component was estimated from."""
        if not hasattr(self, "_evidence"):
            raise ValueError(
                "This mixture was not fitted to rows, so it has no weight beside new "
                "ones. Use fit with warm_start=True to start from it."
            )
        return self._evidence["total_weight"] / self._unit * self.weights_

    def _read(self, source: Source) -> Input:
        return Input.read(source, self._screen(), self._emptiness, self._max_entries)

    def _prior(self) -> CheckedPrior | None:
        prior = self.n_components_prior
        return None if prior is None else CheckedPrior(prior)

    def _check_counts(self, data: Input, settings: Settings) -> None:
        n_rows, n_empty, total, _ = data.census
        if settings.fewest > max(n_rows, total):
            name = "min_components" if is_auto(self.n_components) else "n_components"
            raise ValueError(
                f"{name}={settings.fewest} is more than the {n_rows} sample(s) that X "
                "has to fit. Ask for fewer components."
            )
        if total < 1e-100:
            raise ValueError("The sum of sample_weight is all but zero. Scale it up.")
        if n_empty and self._warns_of_empty_rows:
            warnings.warn(
                f"X has {n_empty} row(s) that carry no weight, "
                f"as each {self._emptiness}.",
                stacklevel=5,
            )
        if n_rows > 1 and total < 1.01:
            warnings.warn(
                f"sample_weight sums to {total:.3g}, but weights are counts of rows: "
                "this is the evidence of one row at most. Scale the weights to sum to "
                "the number of observations.",
                stacklevel=5,
            )

    def _store_outcome(self, outcome: Outcome, data: Input, started: float) -> Array:
        fit, history = outcome.fit, outcome.history
        if fit.terms.n_components >= RULED_OUT * BIT:
            raise ValueError(
                "n_components_prior rules out every number "
                "of components that the search "
                "reached. Start inside its support, with "
                "init_components or min_components."
            )
        # Weights that differ only by rounding are ordered by the means.
        family, weights = outcome.family, fit.mixture.weights
        keys = family.keys(family.rows(fit.mixture.components.mean, weights))
        self._store(outcome, order := np.lexsort([keys, -np.round(weights, 10)]))
        self.component_ids_ = np.arange(len(fit))
        for name in ("_reservoir", "_next_id"):
            self.__dict__.pop(name, None)
        self.weights_ = np.sort(weights)[::-1].copy()
        self.n_components_ = len(fit)
        self.converged_, self.n_iter_ = bool(fit.converged), fit.n_iter
        self.message_length_ = float(fit.length / BIT)
        self.message_length_terms_ = {
            name: float(nats / BIT) for name, nats in fit.terms._asdict().items()
        }
        self.history_ = [
            {
                "move": state.move,
                "n_components": len(state.mixture),
                "model_bits": float(sum(state.terms[:-1]) / BIT),
                "data_bits": float(state.terms.data / BIT),
                "message_length": float(sum(state.terms) / BIT),
                "seconds": state.time - started,
            }
            for state in history.states
        ]
        self._evidence = {
            "criterion": self.criterion,
            "total_weight": data.total,
            "unit": outcome.family.unit,
            "one_component_bits": float(outcome.one_component / BIT),
            "margin_bits": {
                step: float(gap / BIT) for step, gap in history.margins.items()
            },
        }
        return order

    def _warn_if_cut_short(self, outcome: Outcome) -> None:
        messages = []
        if outcome.history.timed_out:
            messages.append(
                f"The search stopped at max_time={self.max_time} seconds, and returns "
                "the best mixture so far. Raise max_time, or go on with warm_start."
            )
        elif not self.converged_:
            messages.append(
                f"EM did not converge in max_iter={self.max_iter} iterations. Raise "
                "max_iter or tol."
            )
        if is_auto(self.n_components) and self.n_components_ == self.max_components:
            messages.append(
                f"The search ended at max_components={self.max_components}, and more "
                "components may fit better. Raise max_components to find out."
            )
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=5)

    def fit_predict(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        init_labels: ArrayLike | None = None,
    ) -> Array:
        """Fit the mixture, and return each row's most probable component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.
        init_labels : array-like of shape (n_samples,), default=None
            A partition to start from.

        Returns
        -------
        ndarray of shape (n_samples,)
            The same as ``labels_``.
        """
        return self.fit(X, y, sample_weight, init_labels).labels_

    def message_length(
        self, X: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the bits that state this mixture, and then `X` given it.

        A fitted mixture is stated as it was in :meth:`fit`, so that the training rows
        give ``message_length_``. One from ``from_parameters`` is stated as finely as
        `X` warrants, under its ``criterion`` and ``resolution``.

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
        source = self._source(X, sample_weight)
        if not hasattr(self, "message_length_"):
            return self._stated_length(source)
        predictor = self._predictor(dequantised=self._evidence["criterion"] == "mml")
        _, log_likelihood, log_cells = predictor.sums(source, skip_empty=True)
        first_part = self.message_length_ - self.message_length_terms_["data"]
        return first_part - (log_likelihood + log_cells) / self._unit / BIT

    @property
    def _unit(self) -> float:
        """The weight that counted as one row."""
        return getattr(self, "_evidence", {}).get("unit", 1.0)

    def _stated(self, data: Input) -> tuple[AnyFamily, Components]:
        """A family for `data`, and the stored components in its terms."""
        raise ValueError("This mixture was not fitted by a search, and has no message.")

    def _stated_length(self, source: Source) -> float:
        self._check_family(source.shape[1], search_settings(self))
        data = self._read(source)
        family, components = self._stated(data)
        data = data.in_units(family.unit)
        criterion = Criterion(family, data.total, self._prior())
        priced = family.price(components, data.total * self.weights_)
        mixture = Mixture(self.weights_, *priced)
        _, log_likelihood = expect(family, data.dataset(family.encode), mixture)
        return float(sum(criterion.terms(mixture, log_likelihood)) / BIT)

    def _subset(self: Self, keep: Array) -> Self:
        """A copy with only some of the components."""
        subset = copy.copy(self)
        for name in self._per_component():
            setattr(subset, name, getattr(self, name)[keep])
        return subset._state(
            self.weights_[keep] / self.weights_[keep].sum(), self.means_[keep]
        )

    def _lend_spread(self: Self, few: Array, lender: Self) -> None:
        """Give components of `few` rows the lender's spread, if no prior does so."""

    def _state(self: Self, weights: Array, means: Array) -> Self:
        """Set the attributes of a mixture that the user states."""
        self.weights_, self.means_ = weights, means
        self.n_components_, self.n_features_in_ = means.shape
        self.component_ids_ = np.arange(len(weights))
        return self
