"""The profiles of many clusters, or of many columns, as a heat map."""

from textwrap import fill
from typing import Any

import numpy as np

from .._report.profiles import GroupMeans
from .._utils import Array
from . import _style

#: A feature's name, its (n_clusters,) z-scores, and its text in each and in all rows.
Row = tuple[str, Array, list[str]]

# The default number of rows, which still fits on a slide.
_DEFAULT_ROWS = 20
# The z-score of the darkest colour, and that from which text is white.
_DARKEST, _DARK = 2.0, 1.25
# In inches: the height of a row, and the width of a character.
_ROW_HEIGHT, _CHARACTER = 0.27, 0.075


def leading_features(found: GroupMeans, allowed: Array) -> Array:
    """Each cluster's first trait, and then the features with the most variance between.

    Only `allowed` columns are used, and only one level of a column that has two. Of
    levels that have the same share in every cluster, the first stands for all.
    """
    k, z = len(found.shares), found.z_scores
    first = [i for j in range(k) for i in found.traits(j, 1, allowed)]
    ranked = np.argsort(-(found.shares @ z**2).round(9), kind="stable")
    is_binary = np.bincount(found.columns)[found.columns] == 2
    chosen: dict[Any, int] = {}
    for i in [*first, *ranked[allowed[found.columns[ranked]]]]:
        if len(chosen) == _DEFAULT_ROWS:
            break
        is_shares = found.is_level[i] and not is_binary[i]
        key = found.means[:, i].tobytes() if is_shares else found.columns[i]
        chosen.setdefault(key, i)
    return np.sort(list(chosen.values()))


def rows_of(found: GroupMeans, features: Array) -> list[Row]:
    """Describe some features in the user's units, to two digits of their spreads."""
    rows = []
    for i in features:
        values = np.append(found.means[:, i], found.overall[i])
        if not found.is_level[i] and (spread := found.deviations[found.columns[i]]) > 0:
            values = values.round(1 - int(np.floor(np.log10(spread)))) + 0.0
        texts = [found.text(i, value) for value in values]
        rows.append((found.name(i), found.z_scores[:, i], texts))
    return rows


def draw(ax: Any, rows: list[Row], key: _style.Key, *, resize: bool) -> Any:
    """Draw a column for each cluster, and one for all rows. Return the image."""
    features, scores, texts = zip(*rows)
    z, k = np.pad(scores, [(0, 0), (0, 1)]), len(key.names)
    image = ax.imshow(z, "RdBu_r", aspect="auto", vmin=-_DARKEST, vmax=_DARKEST)
    middle = {"ha": "center", "va": "center", "size": 8, "parse_math": False}
    for (i, j), value in np.ndenumerate(z):
        colour = "white" if abs(value) > _DARK else _style.INK
        ax.text(j, i, texts[i][j], color=colour, **middle)
    # Names are folded to the width of a column, in which an id and a word always fit.
    words = [f"00 {word}" for name in key.names for word in name.split()]
    width = max(len(text) for text in [*words, *np.ravel(texts), "all rows"])
    names = [fill(name, width) for name in [*key.names, "all rows"]]
    ax.set_xticks(range(k + 1), names, size=8, parse_math=False)
    ax.set_yticks(range(len(rows)), features, size=9, parse_math=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.axvline(k - 0.5, color="white", linewidth=4)
    ax.bar(range(k), 0.22, 0.94, -0.85, color=key.colours[:k])
    ax.set(frame_on=False, xlim=(-0.5, k + 0.5), ylim=(len(rows) - 0.5, -0.85))
    bar = ax.figure.colorbar(image, ax=ax, extend="both", aspect=30, pad=0.02)
    bar.set_label("standard deviations from all rows", size=8)
    bar.ax.tick_params(labelsize=8)
    if resize:
        characters = (k + 1) * (width + 1) + max(map(len, features))
        height = max(3, 1.2 + _ROW_HEIGHT * len(rows))
        ax.figure.set_size_inches(1.2 + _CHARACTER * characters, height)
    return image
