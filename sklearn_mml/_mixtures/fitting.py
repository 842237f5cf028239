"""The steps of a fit, for the mixtures and for the estimators that build on them.

These functions are the only code outside of a mixture's class that uses its private
hooks. They are not methods, so that users do not find them on the public classes.
"""

# ruff: noqa: SLF001

import time
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.source import Partition
from .._em.expectation import one_hot
from .._input.parameters import is_auto
from .._input.schema import CheckedInput, check_columns
from .._input.weights import make_source
from .._model.base import Message, Model
from .._model.matching import in_order_of
from .._parallel.workers import Workers
from .._prepare.numbers import of_some_rows
from .._prepare.weights import Prepared
from .._search.driver import Deadline, Search
from .._search.engine import Job, shortest
from .._utils import Array
from .checks import check_counts, check_outcome
from .progress import Progress

M = TypeVar("M")


def read(mixture: Any, X: Any) -> CheckedInput:
    """Check `X` against the columns of a fitted mixture, and convert it to floats."""
    check_is_fitted(mixture)
    check_columns(mixture, table := mixture._as_table(X))
    return mixture.model_.schema.read(table, mixture)


def read_new(mixture: Any, X: Any, sample_weight: Any = None) -> CheckedInput:
    """Describe the columns of training rows `X` afresh, and convert them to floats."""
    return mixture._read_new(mixture._as_table(X), sample_weight)


def set_model(mixture: M, model: Model, labels: Array | None = None) -> M:
    """Make `model` the fitted state of a mixture, with its training rows' `labels`."""
    own: Any = mixture
    own.model_, own.component_ids_ = model, np.arange(model.n_components)
    own._next_id, own._held = model.n_components, None
    vars(own).pop("labels_", None)
    if labels is not None:
        own.labels_ = labels
    return mixture


class FitResult(NamedTuple):
    """What `fit_model` finds."""

    model: Any
    labels: Array  #: (n_samples,) the most probable component of each row.
    order: Array  #: The position that each component had in the search.
    prepared: Prepared


def fit_model(
    mixture: Any,
    X: CheckedInput,
    sample_weight: Any = None,
    init_labels: Any = None,
    *,
    start: Partition | None = None,
    search: Search = shortest,
    whole: Prepared | None = None,
) -> FitResult:
    """Find a model under the parameters of a `mixture`, which is left unchanged.

    The search starts from the first of these that is given: `init_labels`, `start` and
    the mixture's ``means_init``. If `X` is part of a table that was prepared as a
    `whole`, the decisions about the columns are taken from there.
    """
    started, settings = time.time(), mixture._settings(X.schema)
    seconds = np.inf if mixture.max_time is None else mixture.max_time
    with (
        Workers(mixture.n_jobs) as workers,
        Progress(mixture.verbose, started) as report,
        Deadline(started + seconds) as deadline,
    ):
        source, names = make_source(X.rows, sample_weight, init_labels, workers.map)
        data = mixture._training_data(source)
        check_counts(mixture, data, settings)
        report.stage = "describing the columns"
        if whole:
            prepared = of_some_rows(whole, data)
        else:
            prepared = mixture._prepare(data, X.schema)
        evidence, stats, fields = prepared
        users_start = None if start else mixture._start(stats, X.schema)
        users_start = users_start if names is None else partial(one_hot, names)
        report.stage, start = "searching", users_start or start
        rules = settings, mixture._prior(), start, deadline, workers, report, search
        outcome = mixture._search(Job(evidence, *rules), stats)
        check_outcome(mixture, outcome)

        report.stage = "labelling the rows"
        family, fit = outcome.family, outcome.fit
        found, weights = fit.mixture, fit.mixture.weights
        # Sort by falling weight. The means break ties, so that rounding error does not.
        keys = family.keys(family.rows(found.components.mean, weights))
        order = np.lexsort([keys, -np.round(weights, 10)])
        fit = replace(fit, mixture=found[order], statistics=fit.statistics[order])
        message = Message.of(outcome, mixture.criterion, data.total, evidence, started)
        common = {"schema": X.schema, "weights": np.sort(weights)[::-1].copy()}
        common |= {"message": message, **fields}
        model = mixture._model_class.from_fit(family, fit, **common)
        if users_start and not is_auto(mixture.n_components):
            kept = in_order_of(users_start, model, source)
            own = {"weights": model.weights[kept], "message": message}
            model, order = replace(model.subset(kept), **own), order[kept]
        model = mixture._completed(model, X.to_score(sample_weight))
        return FitResult(model, model.predict(source), order, prepared)
