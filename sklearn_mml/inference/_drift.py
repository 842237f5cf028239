"""Whether a new batch of rows is like those that a model was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._clusters.membership import NOISE
from .._clusters.totals import Totals
from .._meta.base import unfrozen
from .._meta.fitted_clustering import membership_of, totals_of
from .._report.clusters import Clusters
from .._report.names import NAME_WIDTH, cluster_names
from .._report.tables import Table, count
from .._utils import Array, ArrayLike, short
from ..report import Summary
from ._memberships import mixture_of
from ._two_samples import batch, tested

# The report lists this many changes within clusters.
_MOST_SHOWN = 10
# The false discovery rate among the changes that the text calls beyond chance.
_FALSE_RATE = 0.05


class Drift(Summary):
    """What :func:`drift` returns. It shows as tables.

    :meth:`to_frame` has a row for each figure of each cluster, and the columns
    ``cluster``, ``measure``, ``column``, ``level``, ``then``, ``now``, ``change`` and
    ``p_value``. Noise is cluster -1. The ``measure`` is one of these:

    - ``"share"``: the cluster's share of all rows;
    - ``"mean"`` and ``"spread"``: a number's mean, and its mean distance from the
      fitted centre;
    - ``"level"``: the share of a level;
    - ``"missing"``: the share of missing entries, and of levels that the model lacks.

    The ``change`` is in standard deviations within the cluster. The p-values are
    adjusted for their number (Benjamini & Hochberg, 1995), and are NaN where there were
    too few rows.

    Attributes
    ----------
    p_value : float
        For the hypothesis that both batches are from one distribution.
    shares_then : ndarray of shape (n_clusters,)
        Each cluster's share of the earlier rows, in the order of the model's labels.
    shares_now : ndarray of shape (n_clusters,)
        Its share of the new rows.
    """

    p_value: float
    shares_then: Array
    shares_now: Array


def drift(
    model: Any,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    names: Any = None,
) -> Drift:
    """Say how a new batch differs from the training rows, cluster by cluster.

    The model labels the batch. Each cluster's share is compared with that in training,
    and so are its means, spreads, shares of levels and shares of missing entries. Each
    test allows for the sampling error of both batches, and ``p_value`` combines them
    all (Simes, 1986). A large batch makes any change significant, so judge by the
    sizes. Dates are not compared.

    Parameters
    ----------
    model : estimator
        A fitted :class:`~sklearn_mml.MMLClustering`, or a mixture, whose components
        are then the clusters.
    X : array-like of shape (n_samples, n_features)
        The new rows. They may be a Dask frame or array.
    sample_weight : array-like of shape (n_samples,), default=None
        Their weights. Whole numbers are counts of rows, if they were in training.
    reference : array-like of shape (n_earlier, n_features), default=None
        Earlier rows to compare with. None means the training rows, whose figures a
        clustering keeps. A mixture keeps none, and so needs this.
    names : list or dict, default=None
        Your names for the clusters: a list in their order, or a dict by id.

    Returns
    -------
    Drift
        The shares then and now, the greatest changes within clusters, and `p_value`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLClustering
    >>> from sklearn_mml.inference import drift
    >>> rng = np.random.default_rng(0)
    >>> model = MMLClustering().fit(rng.normal(np.repeat([0, 9], [300, 200]))[:, None])
    >>> found = drift(model, rng.normal(np.repeat([0, 9], [100, 400]))[:, None])
    >>> found.shares_then, found.shares_now, found.p_value < 0.001
    (array([0.6, 0.4]), array([0.2, 0.8]), True)
    """
    mixture, (membership, labels) = mixture_of(model), membership_of(model)
    then = None if reference is None else totals_of(membership, mixture, reference)
    if (model := unfrozen(model)) is not mixture:
        found = model._clusters()  # noqa: SLF001
        found = replace(found, totals=then or found.totals)
    elif then:
        unknown = np.zeros(mixture.n_features_in_)
        found = Clusters(mixture.model_, then, labels, unknown, labels)
    else:
        raise ValueError(
            "A mixture keeps no figures of its training rows. Pass those rows, as in "
            "drift(model, X, reference=X_train)."
        )
    later = totals_of(membership, mixture, X, sample_weight, found.totals.centres)
    return _report(found, later, names)


def _report(found: Clusters, later: Totals, names: Any) -> Drift:
    """Compare the `later` totals with the clusters' own, and build the report."""
    groups, schema, k = found.groups, found.model.schema, len(found.ids)
    then, now = batch(found), batch(replace(found, totals=later))
    (_, clusters, measures, features), (changes, p) = then, tested(then, now)
    old, new = then.figures.means, now.figures.means
    labels = [*cluster_names(names, found.ids), "noise"]
    is_sure = np.where(p < _FALSE_RATE, "yes", "no")
    points = [f"{100 * change:+.1f}" for change in (new - old)[: k + 1]]
    rows = [
        [name, f"{old[j]:.1%}", f"{new[j]:.1%}", points[j], is_sure[j]]
        for j, name in enumerate(labels[: k + bool(old[k] + new[k])])
    ]
    header = ["cluster", "then", "now", "points", "beyond chance"]
    tables = [Table("Shares of the rows", header, rows, folds=True).head()]

    # A change that chance can explain is shown only for lack of others.
    within = np.flatnonzero((features >= 0) & ~np.isnan(p) & (changes != 0))
    within = within[np.lexsort([-np.abs(changes[within]), p[within] >= _FALSE_RATE])]
    # A cluster shows a column once, by its greatest change.
    pairs = np.c_[clusters, groups.columns[features]][within]
    within = within[np.sort(np.unique(pairs, return_index=True, axis=0)[1])]
    rows = []
    for i in within[:_MOST_SHOWN]:
        name, column = groups.name(features[i]), groups.columns[features[i]]
        values = [groups.text(features[i], value) for value in (old[i], new[i])]
        if measures[i] == "missing":
            what = "missing or new" if groups.is_level[features[i]] else "missing"
            name = f"{short(schema.labels[column], NAME_WIDTH)}, {what}"
            values = [f"{old[i]:.0%}", f"{new[i]:.0%}"]
        name += ", spread" * (measures[i] == "spread")
        change = f"{round(changes[i], 2):+.3g}"
        rows.append([labels[clusters[i]], name, *values, change, is_sure[i]])
    header = ["cluster", "column", "then", "now", "in sd", "beyond chance"]
    if rows:
        caption = "Greatest changes within clusters, in their standard deviations"
        tables.append(Table(caption, header, rows, folds=True))

    p_value = float(np.fmin.reduce(p, initial=1))
    sizes = (count(each.sizes.sum()) for each in (later, found.totals))
    title = "Drift of {} rows from {} earlier ones".format(*sizes)
    moved = np.abs(new - old)[: k + 1].sum() / 2
    note = f"The shares differ by {moved:.1%} of the rows"
    if rows:
        note += f", and {rows[0][1]} moved by {rows[0][4]} sd in cluster {rows[0][0]}"
    note += f". The batch {'differs' if p_value < _FALSE_RATE else 'may differ only'} "
    note += f"{'beyond' if p_value < _FALSE_RATE else 'by'} chance "
    note += f"(p = {p_value:.3f})." if p_value >= 0.001 else "(p < 0.001)."
    columns = np.array([*schema.labels, None], object)[np.append(groups.columns, -1)]
    levels = np.array([*groups.levels, None], object)
    frame = {
        "cluster": np.append(found.ids, NOISE)[clusters],
        "measure": measures.astype(object),
        "column": columns[features],
        "level": levels[np.where(measures == "level", features, -1)],
        "then": old,
        "now": new,
        "change": changes,
        "p_value": p,
    }
    shares = {"shares_then": old[:k], "shares_now": new[:k], "p_value": p_value}
    return Drift(title, tables, frame, schema.library, None, note, **shares)
