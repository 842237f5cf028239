"""What became of the clusters of one model in another."""

from itertools import zip_longest
from typing import Any

import numpy as np

from .._clusters.flows import Flows, Placed
from .._data.source import Block
from .._meta.fitted_clustering import membership_of
from .._mixtures.fitting import read
from .._report.names import cluster_names, given_names, ids_of
from .._report.tables import Table, count, plural
from .._utils import EMPTY, ROUNDING, Array, ArrayLike, check_in_memory
from ..plot import FlowDisplay
from ..report import Summary
from ._memberships import mixture_of

# The report lists this many of the largest flows between unpaired clusters.
_MOST_MOVES = 12
_CHANGES = ("persisted", "split", "merged", "vanished", "new")


class Comparison(Summary):
    """What :func:`compare` returns. It shows as tables, and gives clusters by id.

    :meth:`to_frame` has a row for each old and new cluster that share rows, and the
    columns ``old``, ``new``, ``rows`` and ``change``. That is ``"persisted"``,
    ``"split"`` or ``"merged"`` if the two are linked, and else ``"moved"``.

    Attributes
    ----------
    persisted : dict
        For each old cluster that went on as it was, the new one.
    split : dict
        For each old cluster that split, the list of its parts.
    merged : dict
        For each new cluster that joins old ones, the list of those.
    vanished : list
        The old clusters that are linked to no new one.
    new : list
        The new clusters that are linked to no old one.
    table : ndarray of shape (n_old, n_new)
        The weight of the rows that each old and new cluster share, in the order of the
        models' own labels. A row that either model calls noise is left out.
    moved : float
        The share of those rows that are not in the successor of their old cluster.
    """

    persisted: dict[int, int]
    split: dict[int, list[int]]
    merged: dict[int, list[int]]
    vanished: list[int]
    new: list[int]
    table: Array
    moved: float
    _drawn: dict[str, Any]  #: The parameters of its `FlowDisplay`, apart from `table`.

    def plot(self, ax: Any = None) -> FlowDisplay:
        """Draw the flows of rows from the old clusters to the new.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        sklearn_mml.plot.FlowDisplay
            The display.
        """
        return FlowDisplay(table=self.table, **self._drawn).plot(ax)


def compare(
    old: Any,
    new: Any,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    names: Any = None,
    new_names: Any = None,
) -> Comparison:
    """Say which clusters persisted, split, merged, vanished or are new.

    Both models label `X`. An old and a new cluster are *linked* if they share at least
    half of the rows of the smaller, and those rows do not lie far from either. An old
    cluster with several links has split, and a new one with several is a merger.
    A warm start passes ids on by the same links.

    Parameters
    ----------
    old : estimator
        A fitted :class:`~sklearn_mml.MMLClustering`, or a mixture, whose components
        are then the clusters.
    new : estimator
        Another, of the same columns.
    X : array-like of shape (n_samples, n_features)
        The rows, in memory. Those that `new` was fitted to are the usual choice.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row was seen.
    names : list or dict, default=None
        Your names for the old clusters: a list in their order, or a dict by id.
    new_names : list or dict, default=None
        Those of the new clusters. None gives each the name of the one that it succeeds.

    Returns
    -------
    Comparison
        The changes, and the table of the rows that moved. Its ``plot`` draws them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLClustering
    >>> from sklearn_mml.inference import compare
    >>> rng = np.random.default_rng(0)
    >>> June = rng.normal(np.repeat([0, 20], [300, 200]))[:, None]
    >>> July = rng.normal(np.repeat([0, 20, 60], [200, 300, 50]))[:, None]
    >>> found = compare(MMLClustering().fit(June), MMLClustering().fit(July), July)
    >>> found.persisted, found.new
    ({0: 1, 1: 0}, [2])
    """
    check_in_memory(X, "compare")
    (before, used), (after, also) = (_placed(m, X, sample_weight) for m in (old, new))
    flows = Flows.between(before, after, weights := np.minimum(used, also))
    if not flows.table.any():
        raise ValueError("X has no row that both models give to a cluster.")
    table, (paired, heirs), ids = flows.table, flows.pairs, (ids_of(old), ids_of(new))
    if new_names is None and names is not None:
        own = np.array(given_names(names, ids[0]), object)
        new_names = dict(zip(ids[1][heirs], own[paired]))
    labels = cluster_names(names, ids[0]), cluster_names(new_names, ids[1])
    changes = _changes(flows.linked)

    kinds = np.full(table.shape, "moved", dtype=object)
    for change, olds, news in changes:
        kinds[np.ix_(olds, news)] = change
    i, j = np.nonzero(table)
    frame = {"old": ids[0][i], "new": ids[1][j], "rows": table[i, j]}
    frame["change"] = kinds[i, j]
    moves = table.copy()
    moves[paired, heirs] = 0
    moved = float(moves.sum() / table.sum())

    title = f"From {plural(len(table), 'cluster')} to {table.shape[1]}, "
    title += f"on {count(table.sum())} rows"
    note = f"{1 - moved:.1%} of the rows stay with their cluster."
    if (noise := weights.sum() - table.sum()) > ROUNDING * table.sum():
        note += f" Another {count(noise)} are noise to one model or both."
    tables = [
        _changes_table(changes, table, labels),
        *_moves_table(moves, table, labels),
    ]
    found = _by_id(changes, *ids) | {"table": table, "moved": moved}
    found["_drawn"] = {"names": labels, "ids": ids, "pairs": (paired, heirs)}
    library = mixture_of(new).model_.schema.library
    return Comparison(title, tables, frame, library, None, note, **found)


def _placed(model: Any, X: ArrayLike, sample_weight: Any) -> tuple[Placed, Array]:
    """Assign rows to a model's clusters. Also return their weights, zero if empty."""
    source = read(mixture_of(model), X).source(sample_weight)
    membership, clusters = membership_of(model)
    model = membership.model

    def on_block(block: Block) -> Array:
        weights = block.weights * model.density.support.informative(block.X)
        return np.column_stack([*membership.placed(block), weights])

    found, half_deviance, weights = source.map(on_block, np.empty((0, 3))).T
    placed = found.astype(int), half_deviance
    return Placed.of(model, clusters, placed, weights), weights


#: One of the `_CHANGES`, with the positions of its old and of its new clusters.
Change = tuple[str, list[int], list[int]]


def _changes(linked: Array) -> list[Change]:
    """List the changes that an (n_old, n_new) mask of links shows, in
    `_CHANGES` order.
    """
    found: list[Change] = []
    for i, row in enumerate(linked):
        if len(parts := np.flatnonzero(row).tolist()) != 1:
            found.append(("split" if parts else "vanished", [i], parts))
        elif linked[:, parts[0]].sum() == 1:
            found.append(("persisted", [i], parts))
    for j, column in enumerate(linked.T):
        if len(parts := np.flatnonzero(column).tolist()) != 1:
            found.append(("merged" if parts else "new", parts, [j]))
    return sorted(found, key=lambda change: _CHANGES.index(change[0]))


def _by_id(changes: list[Change], old_ids: Array, new_ids: Array) -> dict[str, Any]:
    """The attributes of a `Comparison` that are named after the `_CHANGES`."""
    each = [(c, old_ids[a].tolist(), new_ids[b].tolist()) for c, a, b in changes]
    return {
        "persisted": {a[0]: b[0] for c, a, b in each if c == "persisted"},
        "split": {a[0]: b for c, a, b in each if c == "split"},
        "merged": {b[0]: a for c, a, b in each if c == "merged"},
        "vanished": [a[0] for c, a, _ in each if c == "vanished"],
        "new": [b[0] for c, _, b in each if c == "new"],
    }


def _changes_table(changes: list[Change], table: Array, labels: Any) -> Table:
    rows = []
    for change, olds, news in changes:
        old = [[labels[0][i], count(table[i].sum())] for i in olds]
        new = [[labels[1][j], count(table[:, j].sum())] for j in news]
        lines = [[*a, *b] for a, b in zip_longest(old, new, fillvalue=["", ""])]
        shared = count(table[np.ix_(olds, news)].sum()) if olds and news else ""
        rows.append([change, *lines[0], shared])
        rows += [["", *line, ""] for line in lines[1:]]
    header = ["change", "old", "rows", "new", "rows", "in common"]
    return Table("Clusters", header, rows, folds=True)


def _moves_table(moves: Array, table: Array, labels: Any) -> list[Table]:
    """A list with the table of the largest `moves`, or an empty list if none moved."""
    n = np.count_nonzero(moves)
    largest = np.argsort(-moves, axis=None, kind="stable")[: min(n, _MOST_MOVES)]
    shares = moves / np.maximum(table.sum(axis=1, keepdims=True), EMPTY)
    rows = [
        [labels[0][i], labels[1][j], count(moves[i, j]), f"{shares[i, j]:.0%}"]
        for i, j in zip(*np.unravel_index(largest, moves.shape))
    ]
    caption = "Rows that moved"
    if n > _MOST_MOVES:
        caption += f": the {_MOST_MOVES} largest flows; to_frame() has all"
    header = ["from", "to", "rows", "of the old"]
    return [Table(caption, header, rows, folds=True)] if n else []
