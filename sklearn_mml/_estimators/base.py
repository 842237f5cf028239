"""What the mixture estimators have in common."""

from __future__ import annotations

import copy
import time
import warnings
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from .._data.input import Input
from .._data.source import ArraySource, Block, Source
from .._families.base import AnyFamily
from .._families.values import Components
from .._mixture.expectation import expect
from .._mixture.mixture import BIT, Criterion, Mixture
from .._parallel.workers import Workers
from .._search.driver import Deadline
from .._search.job import Job, Outcome, Search, shortest
from .._search.problem import Settings
from .._typing import Array, Matrix
from .parameters import RULED_OUT, CheckedPrior, search_settings
from .persistence import VersionedState, restore_on_failure
from .predictor import Predictor
from .progress import Progress
from .summary import Description, Summary, summarise
from .validation import Screen, is_auto, make_source

Self = TypeVar("Self", bound="BaseMMLMixture")

_LABELS = np.empty(0, dtype=np.int32)


def _one_hot(groups: Array, block: Block) -> Array:
    return np.asarray(block.labels) == groups[:, None]


class BaseMMLMixture(VersionedState, DensityMixin, BaseEstimator, ABC):
    """The protocol of a mixture estimator. A subclass supplies the family."""

    #: Completes "a row that ...", for one that holds no information.
    _emptiness: ClassVar[str]
    #: Whether such rows are more likely a mistake than a fact of the data.
    _warns_of_empty_rows: ClassVar[bool]
    #: The entries of `X` that the search may hold. With its copies they fill 300 MB.
    _max_entries: ClassVar[int]

    @abstractmethod
    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        """Check the form of `X`."""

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
        """Make the family, and run the job with it. See `_fit` for `whole`."""

    @abstractmethod
    def _store(self, outcome: Outcome, order: Array) -> None:
        """Set the family's own attributes, with the components in this order."""

    @abstractmethod
    def _predictor(self, *, blurred: bool = False) -> Predictor:
        """The stored mixture; if `blurred`, as the message evaluates it."""

    @abstractmethod
    def _per_component(self) -> list[str]:
        """The family's per-component attributes that prediction reads."""

    @abstractmethod
    def _n_parameters(self) -> int:
        """The free parameters of the components."""

    @abstractmethod
    def _around(self, rows: Any, weights: Array, peers: list[Any]) -> BaseMMLMixture:
        """One component at the mean of a few rows, as wide as those of its peers."""

    @abstractmethod
    def _describe(self) -> Description:
        """The components, for `summary`."""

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
        whole: Any = None,
        search: Search = shortest,
    ) -> Self:
        """Fit. Given the survey of a `whole` data set, `X` is checked rows of it."""
        started = time.time()
        settings = search_settings(self)
        with (
            restore_on_failure(self),
            Workers(self.n_jobs) as workers,
            Progress(self.verbose, started) as progress,
        ):
            warm = self.warm_start and init_labels is None and hasattr(self, "weights_")
            warm = warm and whole is None
            start = self._predictor().partition if warm else None
            X = self._check_rows(X, reset=not warm) if whole is None else X
            self._check_family(X.shape[1], settings)
            source, groups = make_source(X, sample_weight, init_labels, workers.map)
            if groups is not None:
                start = partial(_one_hot, groups)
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
            self._store_outcome(outcome, data, started)
            predictor = self._predictor()
            self.labels_ = predictor.map(source, predictor.labels, _LABELS)
            self._warn_if_cut_short(outcome)
        return self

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
                stacklevel=4,
            )
        if n_rows > 1 and total < 1.01:
            warnings.warn(
                f"sample_weight sums to {total:.3g}, but weights are counts of rows: "
                "this is the evidence of one row at most. Scale the weights to sum to "
                "the number of observations.",
                stacklevel=4,
            )

    def _store_outcome(self, outcome: Outcome, data: Input, started: float) -> None:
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
        self._store(outcome, np.lexsort([keys, -np.round(weights, 10)]))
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
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _source(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Source:
        check_is_fitted(self)
        return make_source(self._check_rows(X, reset=False), sample_weight)[0]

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

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            Component numbers.
        """
        source, predictor = self._source(X), self._predictor()
        return predictor.map(source, predictor.labels, _LABELS)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The probabilities. A row without information gets ``weights_``.
        """
        source, predictor = self._source(X), self._predictor()
        like = np.empty((0, self.n_components_))
        return predictor.map(source, predictor.resp, like)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the natural log of the density at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. For a Dask array the result is lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities, which are positive where a density is above one. A row
            with gaps gets that of its observed entries, and a vMF row of zeros that
            of the uniform distribution.
        """
        source, predictor = self._source(X), self._predictor()
        return predictor.map(source, predictor.log_density, np.empty(0))

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : Ignored
            Present for consistency with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was seen.

        Returns
        -------
        float
            The weighted mean of :meth:`score_samples`.
        """
        source = self._source(X, sample_weight)
        total, log_likelihood, _ = self._predictor().sums(source, skip_empty=False)
        return log_likelihood / total

    def _deviance(self, X: ArrayLike) -> tuple[float, int, float]:
        """Twice the negative log likelihood, the parameters and the rows."""
        source = self._source(X)
        total, log_likelihood, _ = self._predictor().sums(source, skip_empty=True)
        return -2 * log_likelihood, self._n_parameters() + self.n_components_ - 1, total

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion on `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        deviance, n_parameters, n_rows = self._deviance(X)
        return deviance + n_parameters * float(np.log(n_rows))

    def aic(self, X: ArrayLike) -> float:
        """Return Akaike's information criterion on `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        deviance, n_parameters, _ = self._deviance(X)
        return deviance + 2 * n_parameters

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
        predictor = self._predictor(blurred=self._evidence["criterion"] == "mml")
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

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw rows from the mixture, under ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The rows, in order of their components.
        y : ndarray of shape (n_samples,)
            The component of each.
        """
        return self._draw(n_samples)

    def _draw(self, n_samples: int) -> tuple[Array, Array]:
        """`sample`, with rows as `_check_rows` would give them."""
        check_is_fitted(self)
        check_scalar(n_samples, "n_samples", (int, np.integer), min_val=1)
        rng = check_random_state(self.random_state)
        counts = rng.multinomial(n_samples, self.weights_)
        predictor = self._predictor()
        density, components = predictor.density, predictor.components
        X = np.concatenate(
            [
                density.sample(components[j : j + 1], n, rng)
                for j, n in enumerate(counts)
                if n
            ]
        )
        return X, np.repeat(np.arange(len(counts)), counts)

    def summary(self) -> Summary:
        """Describe the components, and the evidence for their number.

        Returns
        -------
        object
            A report that shows as text in a terminal and as tables in a notebook.
        """
        check_is_fitted(self)
        return summarise(self, self._describe())

    def _log_density(self, rows: Array) -> Array:
        """`score_samples`, for rows of our own making that have no column names."""
        predictor = self._predictor()
        return predictor.map(ArraySource(rows), predictor.log_density, np.empty(0))

    def _log_predictive(self, X: ArrayLike, total: float) -> Array:
        """`score_samples`, allowing for the doubt that `total` rows leave."""
        source, predictor = self._source(X), self._predictor()
        function = partial(predictor.log_predictive, total / self._unit * self.weights_)
        return predictor.map(source, function, np.empty(0))

    def _subset(self: Self, keep: Array) -> Self:
        """A copy for prediction, with only some of the components."""
        subset = copy.copy(self)
        for name in self._per_component():
            setattr(subset, name, getattr(self, name)[keep])
        return subset._state(
            self.weights_[keep] / self.weights_[keep].sum(), self.means_[keep]
        )

    def _column_names(self) -> Array:
        return getattr(self, "feature_names_in_", np.arange(self.n_features_in_))

    def _names(self) -> list[str]:
        """The columns' names, for reports."""
        default = [f"x{i}" for i in range(self.n_features_in_)]
        return list(map(str, getattr(self, "feature_names_in_", default)))

    def _levels(self) -> list[list[Any] | None]:
        """What the codes of each checked column stand for; None for numbers."""
        return [None] * self.n_features_in_

    @property
    def _library(self) -> str:
        """That of the data frames in reports."""
        return "pandas"

    @staticmethod
    def _described(X: Matrix) -> Matrix:
        """Checked rows, as a report should average them."""
        return X

    def _state(self: Self, weights: Array, means: Array) -> Self:
        """Set the attributes of a mixture that the user states."""
        self.weights_, self.means_ = weights, means
        self.n_components_, self.n_features_in_ = means.shape
        return self
