"""The flows of rows from the clusters of one model to those of another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._report.tables import count
from .._utils import EMPTY, Array
from . import _style

# The width of a bar, as a share of the distance between the two sides.
_BAR = 0.03
# The inches that a new figure gives to each cluster.
_CLUSTER_HEIGHT = 0.42
# The space between two bars, as a share of the mean bar. It keeps their names apart.
_SPACE = 0.7


@dataclass(kw_only=True, eq=False, repr=False)
class FlowDisplay(_style.Display):
    """Old clusters on the left, new ones on the right, and a band for the rows of both.

    Use :meth:`sklearn_mml.inference.Comparison.plot`. A band is as wide as its rows are
    many, and has the colour of its old cluster. A new cluster has the colour of the one
    that it succeeds.

    Parameters
    ----------
    table : ndarray of shape (n_old, n_new)
        The rows that each old and new cluster share.
    names : tuple of two lists of str
        The names of the old clusters, and of the new.
    ids : tuple of two ndarrays
        Their ids, which choose their colours.
    pairs : tuple of two ndarrays
        The positions of the old clusters that have a successor, and of those.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    bands_ : dict
        The matplotlib PolyCollection of each old and new position that share rows.
    """

    table: Array
    names: tuple[list[str], list[str]]
    ids: tuple[Array, Array]
    pairs: tuple[Array, Array]

    def _colours(self) -> tuple[Array, Array]:
        """The colours of the old clusters, and of the new."""
        (old, new), (paired, heirs) = self.ids, self.pairs
        ids = new.copy()
        # An id of a model that was fitted afresh may be that of another old cluster.
        ids[np.isin(new, old)] += len(_style.PALETTE) + old.max() + new.max()
        ids[heirs] = old[paired]
        every, at = np.unique(np.append(old, ids), return_inverse=True)
        found = _style.colours(every)[at]
        return found[: len(old)], found[len(old) :]

    def _draw(self, ax: Any) -> None:
        is_own, ax, table = ax is None, self._use(ax), self.table
        if is_own:
            height = max(4, 1 + _CLUSTER_HEIGHT * max(table.shape))
            self.figure_.set_size_inches(9, height)
        # Each new cluster lies opposite the old ones that its rows come from.
        origins = np.arange(len(table)) @ table / np.maximum(table.sum(axis=0), EMPTY)
        origins[self.pairs[1]] = self.pairs[0]
        orders = np.arange(len(table)), np.argsort(origins, kind="stable")
        space, colours = _SPACE * table.sum() / max(table.shape), self._colours()
        starts = []
        for side, (order, flows) in enumerate(zip(orders, (table, table.T))):
            sizes = flows.sum(axis=1)
            tops = (np.cumsum(sizes[order] + space) - sizes[order])[np.argsort(order)]
            tops -= len(sizes) * space / 2
            x, outwards = side + (side - 0.5) * _BAR, 2 * side - 1
            ax.bar([x] * len(sizes), sizes, _BAR, tops, color=colours[side])
            style = {"ha": ("right", "left")[side], "va": "center", "parse_math": False}
            for name, size, top in zip(self.names[side], sizes, tops):
                text = f"{name} ({count(size)})"
                ax.text(x + outwards * _BAR, top + size / 2, text, size=9, **style)
            # A bar's bands leave it in the order of the bars that they lead to.
            other = orders[1 - side]
            above = flows[:, other].cumsum(axis=1) - flows[:, other]
            starts.append(tops[:, None] + above[:, other.argsort()])

        along = np.linspace(0, 1, 50)
        eased, self.bands_ = (1 - np.cos(np.pi * along)) / 2, {}
        for i, j in np.argwhere(table).tolist():
            y = starts[0][i, j] + (starts[1][j, i] - starts[0][i, j]) * eased
            look = {"color": colours[0][i], "alpha": 0.4, "linewidth": 0}
            self.bands_[i, j] = ax.fill_between(along, y, y + table[i, j], **look)
        ax.set_xticks([0, 1], ["old cluster (rows)", "new cluster (rows)"])
        ax.tick_params(top=False, bottom=False, labeltop=True, labelbottom=False)
        ax.set(yticks=[], frame_on=False)
        ax.invert_yaxis()
