"""What the displays share: their base class, colours, labels and checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.rows import dense
from .._meta.clustering import MMLClustering
from .._mixtures.base import BaseMixture
from .._mixtures.fitting import read
from .._persistence import Stored
from .._report.names import cluster_names, ids_of
from .._utils import Array, Matrix, Self, check_in_memory, require


class Display(Stored):
    """The base of all displays.

    A subclass is a dataclass. It implements `_draw`, or `plot` if drawing has options.
    """

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        self._draw(ax)
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def _use(self, ax: Any) -> Any:
        """Keep and return the caller's axes, or new ones."""
        self.ax_ = axes(ax)
        self.figure_ = self.ax_.figure
        return self.ax_


@dataclass(kw_only=True, eq=False, repr=False)
class NamedDisplay(Display):
    """A display of clusters. Without `ids` and `names`, they are numbered from zero."""

    names: list[str] | None = None
    ids: Array | None = None

    def _key(self, n_clusters: int) -> "Key":
        ids = np.arange(n_clusters) if self.ids is None else np.asarray(self.ids)
        return Key(list(map(str, ids)), self.names or list(map(str, ids)), colours(ids))


@dataclass(kw_only=True, eq=False, repr=False)
class ComponentDisplay(NamedDisplay):
    """A display that draws components or, given `component_labels`, their clusters."""

    weights: Array
    means: Array
    component_labels: Array | None = None

    def _members(self) -> tuple[Array, "Key"]:
        """The (n_clusters, n_components) mask of each cluster's members, and a key."""
        labels = self.component_labels
        labels = np.arange(len(self.weights)) if labels is None else np.asarray(labels)
        members = labels == np.arange(labels.max() + 1)[:, None]
        return members, self._key(len(members))

    def _legend(self, key: "Key") -> None:
        title = "component" if self.component_labels is None else "cluster"
        legend(self.ax_, key, labels=getattr(self, "labels", ()), title=title)


class Key(NamedTuple):
    """What tells the clusters apart in a display."""

    numbers: list[str]  #: The clusters' ids, which are written among the points.
    names: list[str]  #: The clusters' names, for the legend.
    colours: Array  #: The clusters' colours, followed by that of noise.


def named(estimator: Any, names: Any) -> dict[str, Any]:
    """The fields of a `NamedDisplay`, from the user's `names`."""
    return {"ids": (ids := ids_of(estimator)), "names": cluster_names(names, ids)}


#: Okabe & Ito's colours for colour-blind readers, without the yellow and the black.
#: Each of the next 14 is as far as can be from those before it, in CIELAB.
PALETTE = np.array(
    """#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #552299 #99CC33 #666611 #CC0044
    #884433 #FFAA88 #CC88FF #CC0088 #00DD77 #553366 #007700 #BBCC88 #006666 #3377EE
    """.split()  # noqa: SIM905
)
INK, GREY, _NOISE = "#222222", "#CFCFCF", "#999999"
# More points than this only hide each other.
_MOST_POINTS = 20_000
# Tied values are spread over this share of the way to the next, and copies of a point
# by this share of the range.
_JITTER, _LEAST_JITTER = 0.35, 0.008
# The entries in a column of a legend.
_LEGEND_ROWS = 12


def axes(ax: Any, **kind: Any) -> Any:
    """The caller's axes, or new ones."""
    pyplot = require("matplotlib.pyplot", "plot")
    return ax or pyplot.subplots(layout="constrained", subplot_kw=kind)[1]


def grid(ax: Any, size: tuple[float, float], *shape: int, **ratios: Any) -> Any:
    """A figure and a grid of panels: a new figure of this `size`, or in
    place of `ax`.
    """
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure, figure.add_gridspec(*shape, **ratios)
    ax.set_axis_off()
    return ax.figure, ax.get_subplotspec().subgridspec(*shape, **ratios)


def fitted(estimator: Any, *kinds: type) -> Any:
    """Return the fitted mixture of an `estimator`, which must be of one
    of the `kinds`.
    """
    check_is_fitted(estimator)
    mixture = getattr(estimator, "mixture_", estimator)
    if not isinstance(mixture, kinds):
        name = " or ".join(kind.__name__ for kind in kinds)
        name = name.replace(BaseMixture.__name__, "MML mixture")
        raise TypeError(f"This display needs an {name}, got {type(mixture).__name__}.")
    return mixture


def labelled_rows(estimator: Any, X: Any) -> tuple[Matrix, Array, Array]:
    """The checked rows, their clusters or components, and which hold information."""
    check_in_memory(X, "A plot")
    mixture = fitted(estimator, BaseMixture)
    model = estimator if isinstance(estimator, MMLClustering) else mixture
    labels, rows = model.predict(X), read(mixture, X).rows
    return rows, labels, mixture.model_.density.support.informative(rows)


def checked_rows(estimator: Any, X: Any) -> tuple[Array, Array]:
    """The rows that hold information, as a dense array, and their labels."""
    rows, labels, keep = labelled_rows(estimator, X)
    return dense(rows)[keep].astype(np.float64), labels[keep]


def components(estimator: Any, names: Any) -> dict[str, Any]:
    """The fields of a display that draws components, and perhaps their clusters.

    In `component_labels`, noise that has joined a cluster is -1.
    """
    mixture, labels = getattr(estimator, "mixture_", estimator), None
    if isinstance(estimator, MMLClustering):
        labels, core = estimator.component_labels_, estimator.inlier_components_
        labels = np.where(~core & np.isin(labels, labels[core]), -1, labels)
    own = {"weights": mixture.weights_, "component_labels": labels}
    return own | named(estimator, names)


def outline(curves: Array, covers: Callable[[int, Array], Array], own: Array) -> Array:
    """The outline of the union of the closed `curves` marked `own`, with NaN at breaks.

    ``covers(j, points)`` says which points lie within curve j.
    """
    pieces = []
    for i in np.flatnonzero(own):
        hidden = np.zeros(len(curves[i]), dtype=bool)
        for j in np.flatnonzero(own).tolist():
            hidden |= j != i and covers(j, curves[i])
        pieces += [np.where(hidden[:, None], np.nan, curves[i]), curves[i][:1] * np.nan]
    return np.concatenate(pieces[:-1])


def colours(ids: Array) -> Array:
    """The colour of each cluster, in every display, and then that of noise.

    It goes with the cluster's id. An id beyond the palette takes a colour that is free.
    """
    slots, is_late = ids.copy(), ids >= len(PALETTE)
    free = np.setdiff1d(every := np.arange(len(PALETTE)), ids)
    slots[is_late] = np.resize(np.append(free, every), is_late.sum())
    return np.append(PALETTE[slots], _NOISE)


def beside(ax: Any, handles: list[Any], labels: list[str], title: str) -> None:
    """Put a legend to the right of some axes, if the figure makes room for one."""
    place: dict[str, Any] = {"loc": "upper right", "framealpha": 0.8}
    if ax.get_figure().get_layout_engine():
        right = 1.08 if ax.name == "polar" else 1.0
        place = {"loc": "upper left", "bbox_to_anchor": (right, 1), "frameon": False}
    place["ncols"] = -(-len(labels) // _LEGEND_ROWS)
    box = ax.legend(handles, labels, title=title, fontsize=8, title_fontsize=8, **place)
    for text in box.get_texts():
        text.set_parse_math(False)


def legend(
    ax: Any, key: Key, markers: str = "o", labels: Any = (), title: str = "cluster"
) -> None:
    """Name the clusters that have colours of their own, and whatever else is labelled.

    Noise is named if it is among some `labels`.
    """
    entries = list(zip(key.names, key.colours[: len(PALETTE)], cycle(markers)))
    if len(key.names) > len(PALETTE):
        entries.append(("colours then repeat", "none", "o"))
    if np.any(np.less(labels, 0)):
        entries.append(("noise", _NOISE, "o"))
    line = require("matplotlib.lines", "plot").Line2D
    handles = [line([], [], color=c, marker=m, linestyle="") for _, c, m in entries]
    others, texts = ax.get_legend_handles_labels()
    beside(ax, handles + others, [name for name, *_ in entries] + texts, title)


def spread(points: Array) -> Array:
    """Move each coordinate's tied values apart, but not as far as the next value."""
    points, rng = points.astype(float), np.random.default_rng(0)
    for x in points.T:
        known = ~np.isnan(x)
        values, which, counts = np.unique(x[known], False, True, True)
        if len(values) > 1:
            spacings = np.diff(values, prepend=-np.inf, append=np.inf)
            nearest = np.minimum(spacings[1:], spacings[:-1])
            reach = np.minimum(nearest, np.median(spacings[1:-1]))
            widths = _JITTER * reach * (counts > 1)
            x[known] += widths[which] * rng.uniform(-1, 1, len(which))
    return points


def bins(distinct: Array, n_bins: int) -> Array | int:
    """Histogram bins that each span the same number of steps, so that
    no comb appears.
    """
    step, span = np.diff(distinct).min(), np.ptp(distinct)
    if span >= 3 * n_bins * step:
        return n_bins
    width = step * np.ceil(span / step / n_bins)
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)


def scatter(ax: Any, points: Array, point_colours: Array, area: float = 6000) -> Any:
    """Draw the rows, smaller and fainter the more there are. Copies are set apart."""
    rng = np.random.default_rng(0)
    shown = rng.permutation(len(points))[:_MOST_POINTS]
    places = points[shown].astype(float)
    is_copy = np.ones(len(shown), dtype=bool)
    is_copy[np.unique(places, return_index=True, axis=0)[1]] = False
    if is_copy.any():
        ranges = np.fmax.reduce(places) - np.fmin.reduce(places)
        places[is_copy] += _LEAST_JITTER * ranges * rng.normal(size=(is_copy.sum(), 2))
    size = float(np.clip(area / max(len(shown), 1), 2, 14))
    style = {"s": size, "alpha": 0.35 + size / 40, "linewidths": 0, "rasterized": True}
    return ax.scatter(*places.T, c=point_colours[shown], **style)


def number(ax: Any, positions: Array, names: Sequence[str]) -> list[Any]:
    """Write each group's number or name, so that colour is never the only cue."""
    effects = require("matplotlib.patheffects", "plot")
    halo = effects.withStroke(linewidth=2.2, foreground="white")
    style = {"ha": "center", "va": "center", "color": INK, "path_effects": [halo]}
    size = 10 if len(positions) <= 12 else 7
    return [
        ax.text(*at, names[j], fontsize=size, clip_on=True, parse_math=False, **style)
        for j, at in enumerate(positions)
        if np.isfinite(at).all()
    ]


def medoids(points: Array, labels: Array) -> Array:
    """For each cluster, its point nearest to its median; NaN if it has none."""
    found = np.full((labels.max(initial=-1) + 1, points.shape[1]), np.nan)
    known = np.isfinite(points).all(axis=1)
    spreads = np.ptp(points[known], axis=0) + 1e-300 if known.any() else 1
    for j in np.unique(labels[known & (labels >= 0)]):
        own = points[known & (labels == j)]
        distances = np.abs((own - np.median(own, axis=0)) / spreads).sum(axis=1)
        found[j] = own[distances.argmin()]
    return found
