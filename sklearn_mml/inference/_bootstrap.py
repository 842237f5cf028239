"""The uncertainty of a fitted mixture or clustering, by the bootstrap."""

import warnings
from collections import Counter
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.utils import check_random_state, check_scalar
from tqdm import tqdm

from .._clusters.refits import jaccard
from .._input.parameters import check_share
from .._input.weights import check_weights
from .._meta.base import unfrozen
from .._meta.clustering import MMLClustering
from .._mixtures.base import BaseMixture
from .._mixtures.fitting import fit_model, read
from .._model.matching import follow, match, overlap
from .._report.names import ids_of
from .._report.tables import Table
from .._search.engine import refit
from .._utils import Array, ArrayLike, Self, check_in_memory, measured, short
from ..report import Summary
from ._memberships import are_counts, mixture_of

# A group recurs if another overlaps it by a greater Jaccard index (Hennig, 2007).
_RECURS = 0.5
_WEIGHT = ("weight", "")


class BootstrapResult(Summary):
    """What :func:`bootstrap` returns. It shows as tables.

    :meth:`to_frame` has a row for each estimate, and the columns ``component``,
    ``parameter``, ``column``, ``estimate``, ``std_error``, ``low`` and ``high``.

    Attributes
    ----------
    replicates : ndarray of shape (n_resamples, n_estimates)
        The estimates from each resample, in the order of :meth:`to_frame`. They are
        NaN where a component had no match.
    n_components_frequency : dict or None
        Under ``stability``, the share of the resamples that gave each number of
        components, or of clusters.
    recurrence : ndarray of shape (n_components,) or None
        Under ``stability``, the share in which each was found again: some group had a
        Jaccard index above one half with it.
    jaccard : ndarray of shape (n_components,) or None
        Under ``stability``, the mean of its best Jaccard index.
    """

    replicates: Array
    n_components_frequency: dict[int, float] | None = None
    recurrence: Array | None = None
    jaccard: Array | None = None


def bootstrap(
    model: BaseMixture | MMLClustering,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_resamples: int = 200,
    confidence_level: float = 0.95,
    stability: bool = False,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = None,
    verbose: int = 1,
) -> BootstrapResult:
    """Give standard errors and percentile intervals for a model's estimates.

    The mixture is refitted to each resample, from its own components and with their
    number fixed. Components are matched by the rows that they share. So the intervals
    do not allow for doubt about that number; ``stability`` measures it.

    Parameters
    ----------
    model : estimator
        A fitted mixture. A fitted :class:`~sklearn_mml.MMLClustering` is fitted anew
        to each resample, and gives the clusters' weights and their stability.
    X : array-like of shape (n_samples, n_features)
        The rows that it was fitted to, in memory.
    sample_weight : array-like of shape (n_samples,), default=None
        Their weights. Counts that the model took in full are resampled as so many
        rows. Other weights, such as a survey's, stay with their rows.
    n_resamples : int, default=200
        The number of resamples.
    confidence_level : float, default=0.95
        The confidence of the intervals.
    stability : bool, default=False
        Whether to search each resample from the start too, which takes much longer.
        A row that was drawn several times then counts once.
    n_jobs : int, default=None
        The joblib workers that share the resamples. The result does not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the resamples.
    verbose : int, default=1
        Whether to show progress, on standard error.

    Returns
    -------
    BootstrapResult
        Weights, means and spreads, and the shares of levels, with their errors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLGaussianMixture
    >>> from sklearn_mml.inference import bootstrap
    >>> X = np.random.default_rng(0).normal(np.repeat([0, 10], [300, 100]))[:, None]
    >>> result = bootstrap(MMLGaussianMixture().fit(X), X, random_state=0, verbose=0)
    >>> result.to_frame().query("parameter == 'mean'").std_error.round(1).tolist()
    [0.1, 0.1]
    """
    model, mixture = unfrozen(model), mixture_of(model)
    check_in_memory(X, "bootstrap")
    check_scalar(n_resamples, "n_resamples", Integral, min_val=2)
    check_share(confidence_level, "confidence_level")
    study = _Study.of(model, mixture, X, sample_weight)
    seeds = check_random_state(random_state).randint(2**31, size=n_resamples)
    calls = (delayed(study.replicate)(seed, stability) for seed in seeds)
    results = Parallel(n_jobs, return_as="generator")(calls)
    shown = tqdm(results, "resamples", n_resamples, leave=False) if verbose else results
    return _report(study, list(shown), confidence_level)


class _Replicate(NamedTuple):
    estimates: Array  #: (n_groups, n_kinds)
    n_groups: int  #: The number that a new search found, if `stability` ran one.
    jaccard: Array | None  #: (n_groups,)


@dataclass(frozen=True)
class _Study:
    """A model and its training rows. A group is a component, or a cluster."""

    model: Any
    mixture: Any
    X: Any
    weights: Array
    has_counts: bool  #: Whether the weights count rows, unlike a survey's.
    labels: Array
    estimates: dict[tuple[str, str], Array]

    @classmethod
    def of(cls, model: Any, mixture: Any, X: Any, sample_weight: Any) -> Self:
        labels = model.predict(X)
        weights = np.asarray(check_weights(sample_weight, len(labels)))
        if model is mixture:
            estimates = {_WEIGHT: model.weights_} | model.model_.estimates(model.model_)
        else:
            sizes = np.bincount(labels + 1, weights, model.n_clusters_ + 1)[1:]
            estimates = {_WEIGHT: sizes / weights.sum()}
        has_counts = are_counts(mixture.model_, read(mixture, X), weights)
        return cls(model, mixture, X, weights, has_counts, labels, estimates)

    def _resample(self, seed: int) -> Array:
        weights, rng = self.weights, np.random.default_rng(seed)
        if self.has_counts:
            return rng.multinomial(int(weights.sum()), weights / weights.sum()) * 1.0
        used = weights > 0
        return weights * rng.multinomial(used.sum(), used / used.sum())

    def replicate(self, seed: int, stability: bool) -> _Replicate:
        weights, k = self._resample(seed), len(self.estimates[_WEIGHT])
        out = np.full((k, len(self.estimates)), np.nan)
        # The user's own fit has already raised these warnings.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if self.model is self.mixture:
                self._refit(weights, out)
                if not stability:
                    return _Replicate(out, k, None)
            anew = clone(self.model)
            quiet = [name for name in anew.get_params() if name.endswith("verbose")]
            anew.set_params(**dict.fromkeys(quiet, 0))
            # Copies would be evidence for further components (Hennig, 2007).
            once = np.minimum(weights, self.weights)
            labels = anew.fit(self.X, sample_weight=once).predict(self.X)
        n_groups = getattr(anew, "n_clusters_", None) or anew.n_components_
        table = overlap(self.labels, labels, weights, k)
        if self.model is not self.mixture:
            before, after = match(table)
            out[before, 0] = np.bincount(labels + 1, weights)[after + 1] / weights.sum()
        return _Replicate(out, n_groups, jaccard(table))

    def _refit(self, weights: Array, out: Array) -> None:
        """Refit to one resample, and write the matched components'
        estimates to `out`.
        """
        fixed = {"n_components": len(out), "min_components": 1, "max_components": None}
        mixture = clone(self.model).set_params(**fixed, verbose=0, n_jobs=None)
        old, X = self.model.model_, read(self.model, self.X)
        new = fit_model(mixture, X, weights, start=old.partition, search=refit).model
        before, after = follow(old, new, X.rows, weights)
        found = new.subset(after).estimates(near=old.subset(before))
        found[_WEIGHT] = new.weights[after]
        for i, key in enumerate(self.estimates):
            out[before, i] = found.get(key, 0.0)  # A level may not have been drawn.


def _report(
    study: _Study, results: list[_Replicate], confidence: float
) -> BootstrapResult:
    ids, kinds = ids_of(study.model), np.array(list(study.estimates), object)
    group = "component" if study.model is study.mixture else "cluster"
    replicates = np.array([each.estimates.ravel() for each in results])
    with warnings.catch_warnings():  # A group that never had a match gives NaN.
        warnings.simplefilter("ignore", RuntimeWarning)
        error = np.nanstd(replicates, axis=0, ddof=1)
        ends = 0.5 - confidence / 2, 0.5 + confidence / 2
        low, high = np.nanquantile(replicates, ends, axis=0, method="weibull")
    frame = {
        "component": ids.repeat(len(kinds)),
        "parameter": np.tile(kinds[:, 0], len(ids)),
        "column": np.tile(kinds[:, 1], len(ids)),
        "estimate": np.column_stack(list(study.estimates.values())).ravel(),
        "std_error": error,
        "low": low,
        "high": high,
    }
    was_searched = results[0].jaccard is not None
    own, more = _stability(results, group, ids) if was_searched else ({}, [])
    tables = [_estimates_table(frame, group, confidence), *more]
    title = f"Bootstrap of {type(study.model).__name__}: {len(results)} resamples"
    library = study.mixture.model_.schema.library
    own["replicates"] = replicates
    return BootstrapResult(title, tables, frame, library, None, **own)


def _estimates_table(frame: dict[str, Array], group: str, confidence: float) -> Table:
    rows = []
    for j, kind, column, value, error, *ends in zip(*frame.values()):
        text = partial(measured, spread=error, digits=2)
        entries = [text(value), f"{error:.2g}", *map(text, ends)]
        rows.append([str(j), kind, short(column), *entries])
    caption = f"Estimates, with {100 * confidence:g}% intervals"
    return Table(caption, [group, *list(frame)[1:]], rows).head()


def _stability(
    results: list[_Replicate], group: str, ids: Array
) -> tuple[Any, list[Table]]:
    """The result's attributes that describe stability, and their tables."""
    counts = Counter(int(each.n_groups) for each in results)
    shares = {k: counts[k] / len(results) for k in sorted(counts)}
    each = np.array([result.jaccard for result in results])
    recurs, means = np.mean(each > _RECURS, axis=0), each.mean(axis=0)
    numbers = [[str(k), f"{share:.0%}"] for k, share in shares.items()]
    groups = [[str(j), f"{r:.0%}", f"{v:.2f}"] for j, r, v in zip(ids, recurs, means)]
    found = {"n_components_frequency": shares, "recurrence": recurs, "jaccard": means}
    return found, [
        Table(f"Number of {group}s", ["K", "resamples"], numbers),
        Table("Stability", [group, "recurs", "mean Jaccard"], groups),
    ]
