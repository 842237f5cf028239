"""Describe clusters by their rows, in the user's columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._clusters.membership import Totals, most_typical
from .._data.source import Block
from .._formatting import short
from .._model.base import Model
from .._typing import Array
from ..report import Summary
from .certainty import n_clusters_in_words
from .tables import Table, add_column

# The lines that the clusters share in the text, and the most that each takes.
_LINES, _LEADING = 24, 3
_NAME_WIDTH = 36


def deviations(sample: Block) -> Array:
    """The standard deviation of each column of some weighted rows."""
    X, weights, _ = sample
    if sparse.issparse(X):
        shares = weights / weights.sum()
        return np.sqrt(np.maximum(shares @ X**2 - (shares @ X) ** 2, 0))
    known = np.maximum(weights @ ~np.isnan(X), 1e-300)
    errors = np.nan_to_num(X - weights @ np.nan_to_num(X) / known)
    return np.sqrt(weights @ errors**2 / known)


@dataclass(frozen=True)
class Profiles:
    """The clusters' means of each numeric column, and their shares of each level."""

    model: Model
    totals: Totals
    labels: Array  #: (n_components,) the cluster of each.
    deviations: Array  #: (n_columns,)

    def _pooled(self, values: Array) -> Array:
        """Sum (n_components + 1, ...) values to (n_clusters, ...), less the noise."""
        return np.eye(self.labels.max() + 1)[self.labels].T @ values[:-1]

    @cached_property
    def _widths(self) -> Array:
        return np.array([len(levels or "1") for levels in self.model.schema.levels])

    @cached_property
    def sizes(self) -> Array:
        return self._pooled(self.totals.sizes)

    @cached_property
    def means(self) -> Array:
        """(n_clusters, n_features), and NaN where a cluster has only gaps."""
        shares = self._pooled(np.diag(self.totals.sizes)[:, :-1])
        if (found := self.model.pooled_means(shares)) is not None:
            return found
        with np.errstate(invalid="ignore"):
            return self._pooled(self.totals.sums) / self._pooled(self.totals.known)

    @cached_property
    def _overall(self) -> Array:
        if (found := self.model.pooled_means(self.totals.sizes[None, :-1])) is not None:
            return found[0]
        known = np.maximum(self.totals.known.sum(axis=0), 1e-300)
        return self.totals.sums.sum(axis=0) / known

    @cached_property
    def _contrasts(self) -> Array:
        """``|mean - overall| / deviation``. A level counts only if it is commoner."""
        overall, widths = self._overall, self._widths
        is_level = np.repeat([v is not None for v in self.model.schema.levels], widths)
        spreads = self.deviations.repeat(widths)
        spreads[is_level] = np.sqrt(np.abs(overall * (1 - overall))[is_level])
        shifts = self.model.aligned(self.means, overall) - overall
        shifts /= np.where(spreads > 0, spreads, np.inf)
        return np.nan_to_num(np.where(is_level, shifts, np.abs(shifts)))

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self._widths) - self._widths

    @cached_property
    def contrasts(self) -> Array:
        """(n_clusters, n_columns) how far each column sets each cluster apart."""
        return np.maximum.reduceat(self._contrasts, self._starts, axis=1)

    def exemplars(self) -> list[Array]:
        """The positions of each cluster's most typical rows."""
        found, totals = [], self.totals
        for cluster in range(len(self.sizes)):
            own = np.flatnonzero(self.labels == cluster)
            rows, ratings = most_typical(
                totals.exemplars[own].ravel(), totals.ratings[own].ravel()
            )
            found.append(rows[np.isfinite(ratings)])
        return found

    def _features(self, column: int) -> slice:
        return slice(self._starts[column], self._starts[column] + self._widths[column])

    def _trait(self, cluster: int, column: int) -> list[str]:
        """What is measured, its value in the cluster, and that in all rows."""
        at = self._features(column)
        best = int(self._contrasts[cluster, at].argmax())
        values = self.means[cluster, at][best], self._overall[at][best]
        schema, spread = self.model.schema, self.deviations[column]
        name = short(schema.labels[column], _NAME_WIDTH)
        if (levels := schema.levels[column]) is None:
            return [name, *(schema.text(column, v, spread) for v in values)]
        return [f"{name} = {short(levels[best])}", *(f"{v:.0%}" for v in values)]

    def _traits(self, cluster: int, n: int) -> list[list[str]]:
        order = np.argsort(-self.contrasts[cluster].round(9), kind="stable")
        leading = order[self.model.schema.is_modelled[order]][:n]
        return [self._trait(cluster, column) for column in leading]

    def _table(self) -> Table:
        k, total = len(self.sizes), self.totals.sizes.sum()
        n_lines, rows = int(np.clip(_LINES // k, 1, _LEADING)), []
        for j, typical in enumerate(self.exemplars()[:_LINES]):
            size = self.sizes[j]
            first = [str(j), _count(size), f"{size / total:.1%}"]
            first.append(", ".join(map(str, typical)))
            for i, trait in enumerate(self._traits(j, n_lines)):
                rows.append(([""] * len(first) if i else first) + trait)
        caption = "Clusters, with means or shares"
        if k > _LINES:
            caption += f": the {_LINES} largest; to_frame() has all"
        header = ["cluster", "size", "share", "exemplars", "set apart by"]
        return Table(caption, [*header, "here", "overall"], rows)

    def _frame(self) -> dict[str, Array]:
        k = len(self.sizes)
        template = "{} {} (overall {})"
        each = (self._traits(j, _LEADING) for j in range(k))
        traits = ["; ".join(template.format(*t) for t in own) for own in each]
        frame = {
            "size": self.sizes,
            "share": self.sizes / self.totals.sizes.sum(),
            "exemplars": np.fromiter((e.tolist() for e in self.exemplars()), object, k),
            "set apart by": np.array(traits, dtype=object),
        }
        schema = self.model.schema
        for column in np.flatnonzero(schema.is_modelled).tolist():
            name, levels = schema.labels[column], schema.levels[column]
            values = self.means[:, self._features(column)]
            if levels is None:
                add_column(frame, name, schema.shown(column, values[:, 0]))
                continue
            commonest = [None if np.isnan(v[0]) else levels[v.argmax()] for v in values]
            add_column(frame, name, np.fromiter(commonest, object, k))
            add_column(frame, f"{name} share", values.max(axis=1))
        return frame

    def summary(self, verdict: str) -> Summary:
        k, (*_, noise) = len(self.sizes), self.totals.sizes
        title = f"MMLClustering: {n_clusters_in_words(k)}"
        title += f" of {_count(self.sizes.sum())} rows"
        if noise:
            title += f", and {_count(noise)} rows of noise"
        library, tables = self.model.schema.library, [self._table()]
        return Summary(title, tables, self._frame(), library, "cluster", verdict)


def _count(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 100 else f"{weight:.3g}"
