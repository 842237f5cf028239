"""The groups' means of each number and shares of each level, beside all rows'."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._families.table.model import TableModel
from .._input.schema import Schema
from .._utils import Array, Self, short
from ..report import Profiles
from .names import NAME_WIDTH, cluster_names, given_names
from .tables import LINE_WIDTH, Table

# The most columns in the text. They are those in which the groups differ most.
_MOST_SHOWN = 50
# A trait that removes less confusion than this is chosen for its own contrast.
_LEAST_GAIN = 0.1
# A trait parts two groups by at most this multiple of its own distance from all rows.
_MOST_APART = 3.0


@dataclass(frozen=True)
class GroupMeans:
    """The mean of each feature in each group and in all rows.

    A *feature* is a numeric column, or the indicator of one level of a category.
    """

    schema: Schema
    shares: Array  #: (n_groups,) each group's share of the rows.
    means: Array  #: (n_groups, n_features), and NaN where a group has only gaps.
    overall: Array  #: (n_features,)
    #: (n_columns,) the standard deviations of the numbers in all rows.
    deviations: Array
    #: (n_groups, n_features) the means less `overall`, the short way round for angles.
    shifts: Array

    @classmethod
    def of_mixture(cls, model: Any) -> Self:
        """What the components of a model of numbers or of a table say."""
        if isinstance(model, TableModel):
            centres = np.column_stack([column.means() for column in model.marginals])
            spreads = np.column_stack([each.deviations() for each in model.marginals])
            each = zip(model.schema.levels, model.marginals, centres.T)
            means = np.column_stack([c.shares(len(v)) if v else x for v, c, x in each])
        else:
            means, centres, spreads = model.means, model.means, model.part.spreads
        weights = model.weights
        variances = weights @ (spreads**2 + (centres - weights @ centres) ** 2)
        rest = (overall := weights @ means), np.sqrt(variances), means - overall
        return cls(model.schema, weights, means, *rest)

    @cached_property
    def columns(self) -> Array:
        """The column of each feature."""
        widths = [len(levels or [None]) for levels in self.schema.levels]
        return np.arange(len(widths)).repeat(widths)

    @cached_property
    def levels(self) -> Array:
        """The level of each feature, or None for a number."""
        each = (level for own in self.schema.levels for level in own or [None])
        return np.fromiter(each, object)

    @cached_property
    def is_level(self) -> Array:
        return np.array([own is not None for own in self.schema.levels])[self.columns]

    @cached_property
    def z_scores(self) -> Array:
        """The `shifts`, in standard deviations of all rows."""
        binary = np.sqrt(np.abs(self.overall * (1 - self.overall) * self.is_level))
        spreads = np.where(self.is_level, binary, self.deviations[self.columns])
        return np.nan_to_num(self.shifts / np.where(spreads > 0, spreads, np.inf))

    @property
    def between(self) -> Array:
        """The share of each column's variance that lies between the groups.

        A category has that of its most telling level.
        """
        between = np.zeros(self.schema.n_features)
        np.maximum.at(between, self.columns, self.shares @ self.z_scores**2)
        return between.round(9)

    def leading(self, n: int) -> Array:
        """Up to `n` modelled columns, in order, in which the groups differ most."""
        order = np.argsort(-self.between, kind="stable")
        return np.sort(order[self.schema.is_modelled[order]][:n])

    def traits(self, group: int, n: int, allowed: Array) -> list[int]:
        """Up to `n` features of `allowed` columns that tell a group from the rest.

        If the traits so far put another group z standard deviations away, the
        *confusion* with it is ``1 / (1 + z^2)``. Each next trait is the feature that
        lowers the summed confusion most or, if none does, the one that is furthest from
        the mean of all rows. A feature separates groups only as far as this group is
        unusual in it, so the mere lack of another group's mark is no trait. A level is
        a trait only if it is commoner here than overall.
        """
        own = self.z_scores[group]
        apart = own - np.delete(self.z_scores, group, axis=0)
        contrast = np.where(self.is_level, own, np.abs(own)).round(9)
        apart = np.clip(apart * np.sign(own), 0, _MOST_APART * np.maximum(contrast, 0))
        confusion, left = 1 / (1 + apart**2), np.ones((len(apart), 1))
        free, found = allowed[self.columns], list[int]()
        while len(found) < n and len(at := np.flatnonzero(free)):
            gains = np.maximum(left - confusion[:, at], 0).sum(axis=0)
            gains = np.where(gains > _LEAST_GAIN, gains, 0).round(9)
            found.append(best := int(at[np.lexsort([-contrast[at], -gains])[0]]))
            left = np.minimum(left, confusion[:, [best]])
            free &= self.columns != self.columns[best]
        return found

    def name(self, feature: int, width: int = NAME_WIDTH) -> str:
        """The name of a feature's column and any level, each cut to `width`."""
        name = short(self.schema.labels[self.columns[feature]], width)
        is_level = self.is_level[feature]
        return f"{name} = {short(self.levels[feature], width)}" if is_level else name

    def text(self, feature: int, value: float) -> str:
        if self.is_level[feature]:
            return "" if np.isnan(value) else f"{value:.0%}"
        column = self.columns[feature]
        return self.schema.text(column, value, self.deviations[column])

    def trait(self, group: int, feature: int) -> list[str]:
        """The name of a feature, its value in a group, and that in all rows."""
        values = self.means[group, feature], self.overall[feature]
        name = self.name(feature, 2 * LINE_WIDTH)
        return [name, *(self.text(feature, value) for value in values)]

    def report(self, title: str, group: str, ids: Array, names: Any) -> Profiles:
        """The `Profiles`.

        `group` is "cluster" or "component", and `names` are the user's.
        """
        k, shown = len(self.shares), self.leading(_MOST_SHOWN)
        rows = [["share of rows", *(f"{v:.0%}" for v in (*self.shares, 1))]]
        for i in np.flatnonzero(np.isin(self.columns, shown)).tolist():
            values = *self.means[:, i], self.overall[i]
            rows.append([self.name(i), *(self.text(i, v) for v in values)])
        caption = f"Means and shares, by {group}"
        if len(shown) < self.schema.is_modelled.sum():
            caption += f", in the {len(shown)} most telling columns; to_frame() has all"
        table = Table(caption, ["", *cluster_names(names, ids), "overall"], rows)
        kept = np.flatnonzero(self.schema.is_modelled[self.columns])
        columns = np.array(self.schema.labels, dtype=object)[self.columns[kept]]
        frame = {
            "cluster": ids.repeat(len(kept)),
            "column": np.tile(columns, k),
            "level": np.tile(self.levels[kept], k),
            "estimate": self.means[:, kept].ravel(),
            "overall": np.tile(self.overall[kept], k),
        }
        if names is not None:
            frame["name"] = np.array(given_names(names, ids), object).repeat(len(kept))
        return Profiles(title, [table], frame, self.schema.library, None)
