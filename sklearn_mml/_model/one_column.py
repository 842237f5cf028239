"""The distribution function and the cut points of a mixture of one numeric column."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._data.source import Block
from .._utils import EPSILON, Array
from .predictive import ColumnLaw

# With so many rows behind each component, its predictive law is its fitted one.
_AS_IF_KNOWN = 1e12


def column_law(model: Any, n: int) -> tuple[ColumnLaw, Array]:
    """The law of a model's only column, and its weights, each repeated `n` times."""
    if (d := model.schema.n_features) > 1:
        raise ValueError(
            f"This needs a mixture of one column, and this one has {d}. Choose one "
            f"with marginal([{model.schema.keys.tolist()[0]!r}])."
        )
    if (kind := model.schema.columns[0].type) != "number":
        raise ValueError(f"This needs a column of numbers, and its type is {kind!r}.")
    unknown, counts = np.full((n, 1), np.nan), np.full(model.n_components, _AS_IF_KNOWN)
    law = model.density.column_law(unknown, 0, model.components, counts)
    return law, model.weights[:, None].repeat(n, axis=1)


def cut_points(model: Any) -> tuple[Array, list[str]]:
    """The (n_components - 1,) thresholds, and the reason for each one that is NaN.

    From one centre to the next, the first density falls and the second rises. So the
    log odds of the two components have at most one root there.
    """
    law = column_law(model, 1)[0]
    centres = law.scale.inverse(law.centres[:, 0]) if law.scale else law.centres[:, 0]

    def log_odds(x: float, first: int, second: int) -> float:
        joint = model.log_joint(Block(np.array([[x]]), np.ones(1)))[:, 0]
        return joint[first] - joint[second]

    cuts, reasons = np.full(len(centres) - 1, np.nan), []
    for i, pair in enumerate(pairwise(np.argsort(centres, kind="stable").tolist())):
        low, high = centres[list(pair)]
        if log_odds(low, *pair) > 0 > log_odds(high, *pair):
            cuts[i] = brentq(log_odds, low, high, pair, EPSILON * (high - low))
        else:
            winner, loser = pair if log_odds(high, *pair) >= 0 else pair[::-1]
            reasons.append(
                f"No cut point lies between components {pair[0]} and {pair[1]}: even "
                f"at the centre of component {loser}, {centres[loser]:.4g}, component "
                f"{winner} is at least as probable."
            )
    return cuts, reasons
