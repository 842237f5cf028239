"""The profile of each cluster across the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input.parameters import check_option
from .._meta.fitted_clustering import group_means
from .._utils import Array, Self, require, short
from . import _heat_map, _style

# Lines stay readable for up to this many clusters, and this many numbers and levels.
_MOST_LINES, _MOST_ITEMS = 6, 12
_DEFAULT_COLUMNS = 40
# Of a category with more levels, the default shows those that differ most.
_DEFAULT_LEVELS = 6
# In inches: the width of a name along the axis, and the height of a panel.
_ITEM_WIDTH, _PANEL_HEIGHT = 0.24, 2.3
_MARKERS = "osD^v<>PX*"


@dataclass(kw_only=True, eq=False, repr=False)
class ProfileDisplay(_style.NamedDisplay):
    """The means and shares of each cluster, as lines or as a heat map.

    The heat map has a column for each cluster. Its entries are means and shares in the
    user's units, and are coloured by how far those lie from all rows'.

    The lines are the profile plot of latent class analysis. One panel has the means of
    the numbers, and one the shares of the levels. Rating items, which are ordinal or
    ordered, have a panel of stacked shares for each cluster. Several panels take the
    place of the axes that are given.

    Parameters
    ----------
    names : list of str
        The name of each cluster.
    numbers : list of tuple
        For each numeric column, its name and the (n_clusters,) means, in standard
        deviations from that of all rows.
    levels : list of tuple
        For each level of a category, its name and its share in each cluster and then in
        all rows.
    ratings : list of tuple
        For each rating item, its name, its levels in order, and their
        (n_clusters, n_levels) shares.
    heat_map : list of tuple, default=None
        If given, a heat map is drawn in place of the three above. For each row it has
        a name, the (n_clusters,) values in standard deviations, and the text for each
        cluster and then for all rows.
    ids : ndarray of shape (n_clusters,), default=None
        The id of each cluster, which chooses its colour. None means 0, 1, and so on.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    axes_ : ndarray of matplotlib Axes
        All panels, from the top.
    lines_ : list of matplotlib Line2D
        The line of each cluster, in each panel that has lines.
    image_ : matplotlib AxesImage or None
        The heat map.
    """

    names: list[str] = field()
    numbers: list[tuple[str, Array]]
    levels: list[tuple[str, Array]]
    ratings: list[tuple[str, list[Any], Array]]
    heat_map: list[_heat_map.Row] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        columns: Sequence[str | int] | None = None,
        names: Any = None,
        kind: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot the ``profiles()`` of a fitted model.

        Parameters
        ----------
        estimator : MMLClustering, or a table, Gaussian or Student mixture
            The model. A mixture's components are drawn as its clusters.
        columns : list of str or int, default=None
            The names or positions of the columns to show. None takes those in which
            the clusters differ most: 20 numbers and levels for a heat map, and for
            lines 40 columns, with up to six levels each. It leaves out a level with the
            very shares of an earlier one.
        names : list or dict, default=None
            Your names for the clusters: a list in their order, or a dict by id.
        kind : {"auto", "lines", "heatmap"}, default="auto"
            ``"auto"`` draws a heat map beyond six clusters, or beyond twelve numbers
            and levels that are not those of rating items.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        if not hasattr(estimator, "profiles"):
            raise TypeError(
                "This display needs an MMLClustering, or a table, Gaussian or Student "
                f"mixture, got {type(estimator).__name__}."
            )
        check_option(kind, "kind", ("auto", "lines", "heatmap"))
        found = group_means(estimator)
        schema, between = found.schema, found.shares @ np.nan_to_num(found.shifts) ** 2
        given = None if columns is None else schema.positions(columns)
        numbers, levels, ratings = [], list[tuple[str, Array]](), []
        for j in given or found.leading(_DEFAULT_COLUMNS):
            own, name = np.flatnonzero(found.columns == j), schema.labels[j]
            if not schema.is_modelled[j]:
                raise ValueError(f"Column {name!r} is ignored, so it has no profile.")
            if (known := schema.levels[j]) is None:
                numbers.append((name, found.z_scores[:, own[0]]))
            elif schema.is_rating[j]:
                ratings.append((name, known, found.means[:, own]))
            else:
                own = own[1:] if len(own) == 2 else own
                most = _DEFAULT_LEVELS if columns is None else None
                for i in np.sort(own[np.argsort(-between[own], kind="stable")][:most]):
                    shares = np.append(found.means[:, i], found.overall[i])
                    is_new = not any(np.array_equal(shares, v) for _, v in levels)
                    if most is None or is_new:
                        levels.append((found.name(i), shares))
        named = _style.named(estimator, names)
        each = zip(named["names"], found.shares)
        named["names"] = [f"{name} ({p:.{int(p < 0.01)}%})" for name, p in each]
        display = cls(numbers=numbers, levels=levels, ratings=ratings, **named)
        is_many = len(found.shares) > _MOST_LINES or len(numbers + levels) > _MOST_ITEMS
        if kind == "heatmap" or (kind == "auto" and is_many):
            if given:
                features = np.hstack([np.where(found.columns == j)[0] for j in given])
            else:
                model = getattr(estimator, "mixture_", estimator).model_
                features = _heat_map.leading_features(found, model.is_distinct)
            display.heat_map = _heat_map.rows_of(found, features)
        return display.plot(ax)

    def _panels(self, ax: Any) -> list[Any]:
        heights = [1.0] * (bool(self.numbers) + bool(self.levels))
        heights += [0.45] * len(self.names) * bool(self.ratings)
        if ax is not None and len(heights) == 1:
            return [ax]
        items = [len(self.numbers), len(self.levels), len(self.ratings)]
        width = max(7, 3 + _ITEM_WIDTH * max(items))
        size = width, _PANEL_HEIGHT * sum(heights) + 1.6 * np.count_nonzero(items)
        figure, places = _style.grid(ax, size, len(heights), 1, height_ratios=heights)
        return [figure.add_subplot(place) for place in places]

    def _draw(self, ax: Any) -> None:
        panels = [_style.axes(ax)] if self.heat_map else self._panels(ax)
        self.axes_, self.image_ = np.array(panels, object), None
        key = self._key(len(self.names))
        self.lines_: list[Any] = []
        self._use(panels[0])
        if self.heat_map:
            self.image_ = _heat_map.draw(self.ax_, self.heat_map, key, resize=not ax)
            return
        if self.numbers:
            self._draw_lines(ax := panels.pop(0), self.numbers)
            ax.axhline(0, color=_style.INK, linestyle=":", label="all rows")
            ax.set_ylabel("mean, in standard deviations\nfrom that of all rows")
        if self.levels:
            self._draw_lines(ax := panels.pop(0), self.levels)
            overall = [shares[-1] for _, shares in self.levels]
            ax.plot(overall, "_", color=_style.INK, markersize=12, label="all rows")
            ax.set(ylabel="share", ylim=(-0.03, 1.03))
        if self.lines_:
            _style.legend(self.ax_, key, _MARKERS)
        if self.ratings:
            self._draw_ratings(panels)

    def _draw_lines(self, ax: Any, items: list[tuple[str, Array]]) -> None:
        names, values = zip(*items)
        k = len(self.names)
        # Clusters that tie, as they do at 0 and 1, are set side by side.
        offsets = (np.arange(k) - (k - 1) / 2) * min(0.05, 0.5 / k)
        for j, colour in enumerate(self._key(k).colours[:-1]):
            style = {"marker": _MARKERS[j % len(_MARKERS)], "ms": 4.5, "mfc": colour}
            style |= {"color": colour, "mec": "none", "linewidth": min(1.2, 4 / k)}
            x, y = np.arange(len(names)) + offsets[j], np.array(values)[:, j]
            self.lines_ += ax.plot(x, y, **style)
        _name_items(ax, names)

    def _draw_ratings(self, panels: list[Any]) -> None:
        names, scales, _ = zip(*self.ratings)
        ramp = require("matplotlib", "plot").colormaps["RdBu"]
        each = zip(panels, self.names, self._key(len(panels)).colours)
        for j, (ax, name, colour) in enumerate(each):
            for x, (_, scale, shares) in enumerate(self.ratings):
                colours = ramp(np.linspace(0.08, 0.92, len(scale)))
                own = np.nan_to_num(shares[j])
                below = own.cumsum() - own
                ax.bar(x, own, 0.85, below, color=colours, ec="0.6", lw=0.3)
            ax.set(ylim=(0, 1), ylabel="share", yticks=[0, 0.5, 1])
            title = {"loc": "left", "fontsize": 9, "color": colour, "weight": "bold"}
            ax.set_title(f"cluster {name}", parse_math=False, **title)
            _name_items(ax, names if ax is panels[-1] else [""] * len(names))
        # Items with scales of their own share only the ends of the colours.
        same = all(scale == scales[0] for scale in scales)
        labels = [*map(short, scales[0])] if same else ["lowest", "middle", "highest"]
        patch = require("matplotlib.patches", "plot").Patch
        colours = ramp(np.linspace(0.08, 0.92, len(labels)))
        handles = [patch(facecolor=colour, edgecolor="0.6") for colour in colours]
        _style.beside(panels[0], handles[::-1], labels[::-1], "level")


def _name_items(ax: Any, names: Sequence[str]) -> None:
    shown = [short(name, 40) for name in names]
    turn = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    style = turn if max(map(len, shown)) > 3 else {}
    ax.set_xticks(range(len(names)), shown, parse_math=False, fontsize=8, **style)
    ax.set_xlim(-0.6, len(names) - 0.4)
    ax.spines[["top", "right"]].set_visible(False)
