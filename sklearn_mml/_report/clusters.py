"""Describe clusters by their rows, in the user's columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._clusters.membership import Totals, most_typical
from .._data.source import ArraySource, Block
from .._model.base import Model
from .._prepare.measures import measure
from .._prepare.wide import Deviations
from .._utils import EMPTY, Array
from ..report import Summary
from .decisions import decisions
from .profiles import GroupMeans
from .tables import Table, add_column, plural

# The lines that the clusters share in the text, and the most that each takes.
_LINES, _LEADING = 24, 3
# The clusters whose stability is in the text.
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

    def _pooled(self, values: Array) -> Array:
        """Sum (n_components + 1, ...) values to (n_clusters, ...), less the noise."""
        return np.eye(self.labels.max() + 1)[self.labels].T @ values[:-1]

    @cached_property
    def sizes(self) -> Array:
        return self._pooled(self.totals.sizes)

    @cached_property
    def groups(self) -> GroupMeans:
        model, totals = self.model, self.totals
        means = model.pooled_means(self._pooled(np.diag(totals.sizes)[:, :-1]))
        overall = model.pooled_means(totals.sizes[None, :-1])
        if means is None or overall is None:
            with np.errstate(invalid="ignore"):
                means = self._pooled(totals.sums) / self._pooled(totals.known)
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
    def _traits(self) -> list[list[list[str]]]:
        """For each cluster: what is measured, its value there, and that in all rows."""
        groups, allowed = self.groups, self.model.is_distinct
        return [
            [groups.trait(j, i) for i in groups.traits(j, _LEADING, allowed)]
            for j in range(len(self.sizes))
        ]

    def _table(self) -> Table:
        k, total = len(self.sizes), self.totals.sizes.sum()
        n_lines, rows = int(np.clip(_LINES // k, 1, _LEADING)), []
        for j, typical in enumerate(self.exemplars()[:_LINES]):
            size = self.sizes[j]
            first = [str(j), _count(size), f"{size / total:.1%}"]
            first.append(", ".join(map(str, typical)))
            for i, trait in enumerate(self._traits[j][:n_lines]):
                rows.append(([""] * len(first) if i else first) + trait)
        caption = "Clusters, with means or shares"
        if k > _LINES:
            caption += f": the {_LINES} largest; to_frame() has all"
        header = ["cluster", "size", "share", "exemplars", "set apart by"]
        return Table(caption, [*header, "here", "overall"], rows)

    def _frame(self) -> dict[str, Array]:
        k = len(self.sizes)
        template = "{} {} (overall {})"
        traits = ["; ".join(template.format(*t) for t in own) for own in self._traits]
        frame = {
            "size": self.sizes,
            "share": self.sizes / self.totals.sizes.sum(),
            "exemplars": np.fromiter((e.tolist() for e in self.exemplars()), object, k),
            "set apart by": np.array(traits, dtype=object),
        }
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
        title += f" of {_count(self.sizes.sum())} rows"
        if noise:
            title += f", and {_count(noise)} rows of noise"
        return title

    def summary(self, verdict: str, stability: Array) -> Summary:
        library = self.model.schema.library
        tables = [self._table(), *decisions(self.model)]
        frame = self._frame()
        if not np.isnan(stability).all():
            add_column(frame, "stability", stability)
            each = ", ".join(f"{value:.2f}" for value in stability[:_LISTED])
            end = ", ..." if len(stability) > _LISTED else "."
            verdict += f" Stability by cluster: {each}{end}"
        return Summary(self.title, tables, frame, library, "cluster", verdict)


def _count(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 100 else f"{weight:.3g}"
