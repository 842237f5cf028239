"""The profile of each cluster across the columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import Array, Self, require, short
from . import _style

_DEFAULT_COLUMNS = 40
# Of a category with more levels, the default shows those that differ most.
_DEFAULT_LEVELS = 6
# In inches: the width of a name along the axis, and the height of a panel.
_ITEM_WIDTH, _PANEL_HEIGHT = 0.24, 2.3
_MARKERS = "osD^v<>PX*"


@dataclass(kw_only=True, eq=False, repr=False)
class ProfileDisplay(_style.Display):
    """The profile plot of latent class analysis: a line for each cluster.

    One panel has the means of the numbers, and one the shares of the levels.
    Rating items, which are ordinal or ordered, have a panel of stacked shares for each
    cluster. Several panels take the place of the axes that are given.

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
    """

    names: list[str]
    numbers: list[tuple[str, Array]]
    levels: list[tuple[str, Array]]
    ratings: list[tuple[str, list[Any], Array]]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        columns: Sequence[str | int] | None = None,
        names: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot the ``profiles()`` of a fitted model.

        Parameters
        ----------
        estimator : MMLClustering, or a table, Gaussian or Student mixture
            The model. A mixture's components are drawn as its clusters.
        columns : list of str or int, default=None
            The names or positions of the columns to show. None takes all, or the 40 in
            which the clusters differ most, and up to six levels of each category. It
            leaves out a level with the very shares of an earlier one.
        names : list or dict, default=None
            A name for each cluster.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        if not hasattr(estimator, "group_means"):
            raise TypeError(
                "This display needs an MMLClustering, or a table, Gaussian or Student "
                f"mixture, got {type(estimator).__name__}."
            )
        found = estimator.group_means()
        schema, between = found.schema, found.shares @ np.nan_to_num(found.shifts) ** 2
        chosen = found.leading(_DEFAULT_COLUMNS)
        numbers, levels, ratings = [], list[tuple[str, Array]](), []
        for j in chosen if columns is None else schema.positions(columns):
            own, name = np.flatnonzero(found.columns == j), schema.labels[j]
            if not schema.is_modelled[j]:
                raise ValueError(f"Column {name!r} is ignored, so it has no profile.")
            if schema.levels[j] is None:
                numbers.append((name, found.z_scores[:, own[0]]))
            elif schema.is_rating[j]:
                ratings.append((name, schema.levels[j], found.means[:, own]))
            else:
                own = own[1:] if len(own) == 2 else own
                most = _DEFAULT_LEVELS if columns is None else None
                for i in np.sort(own[np.argsort(-between[own], kind="stable")][:most]):
                    shares = np.append(found.means[:, i], found.overall[i])
                    is_new = not any(np.array_equal(shares, v) for _, v in levels)
                    if most is None or is_new:
                        levels.append((found.name(i), shares))
        each = zip(_style.cluster_names(names, len(found.shares)), found.shares)
        names = [f"{name} ({share:.0%})" for name, share in each]
        display = cls(names=names, numbers=numbers, levels=levels, ratings=ratings)
        return display.plot(ax)

    def _panels(self, ax: Any) -> list[Any]:
        heights = [1.0] * (bool(self.numbers) + bool(self.levels))
        heights += [0.45] * len(self.names) * bool(self.ratings)
        if ax is not None and len(heights) == 1:
            return [ax]
        items = [len(self.numbers), len(self.levels), len(self.ratings)]
        width = max(7, 3 + _ITEM_WIDTH * max(items))
        size = width, _PANEL_HEIGHT * sum(heights) + 1.6 * np.count_nonzero(items)
        figure, cells = _style.grid(ax, size, len(heights), 1, height_ratios=heights)
        return [figure.add_subplot(cell) for cell in cells]

    def _draw(self, ax: Any) -> None:
        self.axes_ = np.array(panels := self._panels(ax), object)
        self.lines_: list[Any] = []
        self._use(panels[0])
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
            _style.legend(self.ax_, self.names, _MARKERS)
        if self.ratings:
            self._draw_ratings(panels)

    def _draw_lines(self, ax: Any, items: list[tuple[str, Array]]) -> None:
        names, values = zip(*items)
        k = len(self.names)
        # Clusters that tie, as they do at 0 and 1, are set side by side.
        offsets = (np.arange(k) - (k - 1) / 2) * min(0.05, 0.5 / k)
        for j, colour in enumerate(_style.colours(k)[:-1]):
            style = {"marker": _MARKERS[j % len(_MARKERS)], "ms": 4.5, "mfc": colour}
            style |= {"color": colour, "mec": "none", "linewidth": min(1.2, 4 / k)}
            x, y = np.arange(len(names)) + offsets[j], np.array(values)[:, j]
            self.lines_ += ax.plot(x, y, **style)
        _name_items(ax, names)

    def _draw_ratings(self, panels: list[Any]) -> None:
        names, scales, _ = zip(*self.ratings)
        ramp = require("matplotlib", "plot").colormaps["RdBu"]
        each = zip(panels, self.names, _style.colours(len(panels)))
        for j, (ax, name, colour) in enumerate(each):
            for x, (_, scale, shares) in enumerate(self.ratings):
                colours = ramp(np.linspace(0.08, 0.92, len(scale)))
                own = np.nan_to_num(shares[j])
                ax.bar(
                    x, own, 0.85, own.cumsum() - own, color=colours, ec="0.6", lw=0.3
                )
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
