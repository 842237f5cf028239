"""Colours, labels and checks that the displays share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import BaseMMLMixture
from .._estimators.validation import is_dask
from .._optional import require
from .._typing import Array

#: Okabe & Ito's colours for colour-blind readers, without the yellow and the black.
PALETTE = np.array(["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"])
INK, GREY = "#222222", "#CFCFCF"
# More points than this only hide each other.
_MOST_POINTS = 20_000


def axes(ax: Any, **kind: Any) -> Any:
    """The caller's axes, or new ones."""
    pyplot = require("matplotlib.pyplot", "plot")
    return (
        pyplot.subplots(layout="constrained", subplot_kw=kind)[1] if ax is None else ax
    )


def fitted(estimator: Any, *kinds: type) -> Any:
    """The mixture itself, or the one inside a clustering or an outlier detector."""
    check_is_fitted(estimator)
    mixture = getattr(estimator, "mixture_", estimator)
    if not isinstance(mixture, kinds):
        name = " or ".join(kind.__name__ for kind in kinds)
        name = name.replace(BaseMMLMixture.__name__, "MML mixture")
        raise TypeError(f"This display needs an {name}, got {type(mixture).__name__}.")
    return mixture


def checked_rows(mixture: BaseMMLMixture, X: Any) -> tuple[Array, Array]:
    """The rows that hold information, as a dense array, and their components."""
    if is_dask(X):
        raise TypeError(
            "A plot needs its rows in memory. Pass a sample, X[:10000].compute()."
        )
    labels, rows = mixture.predict(X), mixture._check_rows(X, reset=False)
    rows = np.asarray(
        rows.toarray() if sparse.issparse(rows) else rows, dtype=np.float64
    )
    keep = mixture._screen()(rows)
    return rows[keep], labels[keep]


def colours(centres: Array) -> Array:
    """A colour per component. Once they must repeat, neighbours still differ."""
    chosen = np.arange(len(centres))
    for j in range(len(PALETTE), len(centres)):
        distances = np.linalg.norm(centres[:j] - centres[j], axis=1)
        chosen[j] = np.argmax(
            [distances[chosen[:j] == c].min() for c in range(len(PALETTE))]
        )
    return PALETTE[chosen]


def scatter(ax: Any, points: Array, point_colours: Array) -> Any:
    """Draw the rows, smaller and fainter the more there are."""
    shown = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
    size = float(np.clip(6000 / max(len(shown), 1), 2, 14))
    style = {"s": size, "alpha": 0.35 + size / 40, "linewidths": 0, "rasterized": True}
    return ax.scatter(*points[shown].T, c=point_colours[shown], **style)


def number(ax: Any, positions: Array) -> list[Any]:
    """Write each component's number, so that colour is never the only cue."""
    halo = require("matplotlib.patheffects", "plot").withStroke(
        linewidth=2.2, foreground="white"
    )
    style = {
        "ha": "center",
        "va": "center",
        "color": INK,
        "path_effects": [halo],
        "clip_on": True,
    }
    size = 10 if len(positions) <= 12 else 7
    return [
        ax.text(*at, str(j), fontsize=size, **style) for j, at in enumerate(positions)
    ]
