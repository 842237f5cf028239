"""Describe clusters by their rows, in the user's columns."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._clusters.totals import Totals, most_typical
from .._data.source import ArraySource, Block
from .._model.base import Model
from .._prepare.measures import measure
from .._prepare.wide import Deviations
from .._utils import EMPTY, Array
from ..report import Summary
from .decisions import decisions
from .names import cluster_names, given_names
from .profiles import GroupMeans
from .tables import LINE_WIDTH, Table, add_column, count, plural

# The lines of the summary's table, and the most of them that one cluster usually takes.
_LINES, _LEADING = 24, 3
# The most traits of a cluster that shares its leading ones with another.
_MOST_TRAITS = 8
# The summary lists the stability of at most so many clusters.
_LISTED = 12


def deviations(sample: Block) -> Array:
    """The standard deviation of each column of some weighted rows."""
    (X, weights, _), found = sample, measure(ArraySource(*sample))
    squares = Deviations.of(X, found.centre, weights).squares(weights)
    return np.sqrt(squares / np.maximum(found.observed, EMPTY))


@dataclass(frozen=True)
class Clusters:
    """What the rows of each cluster add up to."""

    model: Model
    totals: Totals
    labels: Array  #: (n_components,) the cluster of each.
    deviations: Array  #: (n_columns,)
    ids: Array  #: (n_clusters,)

    def pooled(self, values: Array) -> Array:
        """Sum (n_components + 1, ...) values to (n_clusters, ...), less the noise."""
        return np.eye(self.labels.max() + 1)[self.labels].T @ values[:-1]

    @cached_property
    def sizes(self) -> Array:
        return self.pooled(self.totals.sizes)

    @cached_property
    def groups(self) -> GroupMeans:
        model, totals = self.model, self.totals
        means = model.pooled_means(self.pooled(np.diag(totals.sizes)[:, :-1]))
        overall = model.pooled_means(totals.sizes[None, :-1])
        if means is None or overall is None:
            with np.errstate(invalid="ignore"):
                means = self.pooled(totals.sums) / self.pooled(totals.known)
            overall = totals.sums.sum(axis=0) / np.maximum(totals.known.sum(0), 1e-300)
        shifts = model.aligned(means, overall := overall.ravel()) - overall
        shares = self.sizes / totals.sizes.sum()
        return GroupMeans(model.schema, shares, means, overall, self.deviations, shifts)

    def exemplars(self) -> list[Array]:
        """The positions of each cluster's most typical rows."""
        found, totals = [], self.totals
        for cluster in range(len(self.sizes)):
            own = np.flatnonzero(self.labels == cluster)
            each = totals.exemplars[own].ravel(), totals.ratings[own].ravel()
            rows, ratings = most_typical(*each)
            found.append(rows[np.isfinite(ratings)])
        return found

    @cached_property
    def _ranked_traits(self) -> list[list[int]]:
        groups, allowed = self.groups, self.model.is_distinct
        return [groups.traits(j, _MOST_TRAITS, allowed) for j in range(len(self.sizes))]

    def _traits(self, n: int, k: int) -> list[list[list[str]]]:
        """The traits of the first `k` clusters: a feature, its value
        there and in all rows.

        A cluster gets `n` traits, and more while another cluster has the same features.
        From `_LEADING` traits on, two clusters also count as different if a feature is
        high in one and low in the other.
        """
        ranked, is_high = self._ranked_traits[:k], self.groups.shifts > 0
        found = [own[:n] for own in ranked]
        for length in range(n, _MOST_TRAITS):
            keys = [
                frozenset((i, is_high[j, i] and length >= _LEADING) for i in own)
                for j, own in enumerate(found)
            ]
            counts = Counter(keys)
            for j in (j for j, key in enumerate(keys) if counts[key] > 1):
                found[j] = ranked[j][: length + 1]
        return [[self.groups.trait(j, i) for i in own] for j, own in enumerate(found)]

    def _table(self, names: Any) -> Table:
        """The table of the clusters.

        The exemplars are left out if it would be too wide.
        """
        k, total = len(self.sizes), self.totals.sizes.sum()
        traits = self._traits(int(np.clip(_LINES // k, 1, _LEADING)), _LINES)
        header, rows = ["cluster", "size", "share", "exemplars"], []
        each = cluster_names(names, self.ids), self.sizes, self.exemplars(), traits
        for name, size, typical, own in zip(*each):
            first = [name, count(size), f"{size / total:.1%}"]
            first.append(", ".join(map(str, typical)))
            for i, trait in enumerate(own):
                rows.append(([""] * len(first) if i else first) + trait)
        caption = "Clusters, with means or shares"
        if k > _LINES:
            caption += f": the {_LINES} largest; to_frame() has all"
        header += ["set apart by", "here", "overall"]
        if Table(caption, header, rows).width > LINE_WIDTH:
            for row in [header, *rows]:
                del row[3]
        return Table(caption, header, rows, folds=True)

    def _frame(self, names: Any) -> dict[str, Array]:
        k = len(self.sizes)
        template = "{} {} (overall {})"
        each = self._traits(_LEADING, k)
        traits = ["; ".join(template.format(*t) for t in own) for own in each]
        frame = {
            "size": self.sizes,
            "share": self.sizes / self.totals.sizes.sum(),
            "exemplars": np.fromiter((e.tolist() for e in self.exemplars()), object, k),
            "set apart by": np.array(traits, dtype=object),
        }
        if names is not None:
            frame["name"] = np.array(given_names(names, self.ids), object)
        schema = self.model.schema
        ends = np.searchsorted(self.groups.columns, np.arange(schema.n_features + 1))
        for column in np.flatnonzero(schema.is_modelled).tolist():
            name, levels = schema.labels[column], schema.levels[column]
            values = self.groups.means[:, ends[column] : ends[column + 1]]
            if levels is None:
                add_column(frame, name, schema.shown(column, values[:, 0]))
                continue
            commonest = [None if np.isnan(v[0]) else levels[v.argmax()] for v in values]
            add_column(frame, name, np.fromiter(commonest, object, k))
            add_column(frame, f"{name} share", values.max(axis=1))
        return frame

    @property
    def title(self) -> str:
        k, (*_, noise) = len(self.sizes), self.totals.sizes
        title = f"MMLClustering: {plural(k, 'cluster')}"
        title += f" of {count(self.sizes.sum())} rows"
        if noise:
            title += f", and {count(noise)} rows of noise"
        return title

    def summary(self, verdict: str, stability: Array, names: Any) -> Summary:
        library = self.model.schema.library
        tables = [self._table(names), *decisions(self.model)]
        frame = self._frame(names)
        if not np.isnan(stability).all():
            add_column(frame, "stability", stability)
            each = ", ".join(f"{value:.2f}" for value in stability[:_LISTED])
            end = ", ..." if len(stability) > _LISTED else "."
            verdict += f" Stability by cluster: {each}{end}"
        return Summary(
            self.title, tables, frame, library, "cluster", verdict, _ids=self.ids
        )
