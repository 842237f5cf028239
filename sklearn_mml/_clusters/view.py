"""A view of a table, in which a Gaussian component stands for a group, not for detail.

Skewed columns are logged, far values are drawn in, and every entry is blurred. The
blur enters as an expectation, as rounding error does, so nothing is random.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import ward

from .._data.rows import Rows
from .._data.sample import quantile
from .._data.source import Block
from .._em.family import AnyFamily
from .._families.product import ProductFamily
from .._prepare.ties import Tally, occupied
from .._utils import Array
from .blurred import BlurredCategories, blurred_gaussians
from .features import Features
from .hierarchy import cut
from .levels import CELL_ROWS, N_CELLS

# In so many rows, a number is blurred by this share of its column's variance within
# Ward's cells. The share grows with the root of the rows, as those pay for more detail.
_BLUR_ROWS, _BLUR = 1000, 0.5
# A category is drawn anew with this chance.
_REDRAW = 0.1
# A column is logged if it is so skewed, without this share of its values at either end.
_SKEWED, _OUTER = 0.7, 0.05
# The origins that a logarithm may have, in deviations below the low end of its column.
_SHIFTS = np.geomspace(1e-3, 10, 13)[:, None]
# Values are drawn in from about this many deviations.
_FAR = 2.0
# A gap in a column is clear if it is wider than so many values on either side of it.
_RUN = 15


class View(NamedTuple):
    """Rows to search on, and their family."""

    family: AnyFamily
    rows: Rows
    trees: list[Array]  #: Ward's hierarchy of the rows of each subsample.
    subsamples: Array  #: (n_subsamples, n_samples) their weights.


def _standardised(values: Array, weights: Array) -> tuple[Array, Array]:
    """The z-scores and the skewness of (..., n) values."""
    shares = weights / weights.sum()
    errors = values - (values @ shares)[..., None]
    z = errors / np.sqrt(errors**2 @ shares)[..., None]
    return z, z * z * z @ shares


def _straightened(x: Array, weights: Array) -> tuple[Array, float]:
    """A column with little skew and unit spread, and the least variance to add to it.

    Each value counts once for both, so that a heap sets neither, and the outer ones not
    at all. If a share p of the rows have one value, the variance grows by ``4 p^2 / 3``
    of itself. For two even values that is the variance of rounding. But that value is
    not blurred across a stretch that the rows around it show to be empty.
    """
    known, out = ~np.isnan(x), x.copy()
    values, which = np.unique(x[known], return_inverse=True)
    counts = np.bincount(which, weights[known])
    once, shares = np.minimum(counts, np.median(weights)), counts / counts.sum()
    low, high = (quantile(values, once, share) for share in (_OUTER, 1 - _OUTER))
    once *= (values >= low) & (values <= high) | (low == high)
    z, skew = _standardised(values, once)
    if abs(skew) > _SKEWED:
        y = np.sign(skew) * z - np.min(np.sign(skew) * z)
        # A nearer origin would stretch a thin low tail into outliers.
        logs, skews = _standardised(np.log(y + y[once > 0].min() + _SHIFTS), once)
        z = np.sign(skew) * logs[np.abs(skews).argmin()]
    z = _FAR * np.arcsinh(z / _FAR)
    out[known] = z[which]
    spread = 2 * shares.max() * np.sqrt(shares @ (z - shares @ z) ** 2 / 3)
    reach = occupied(Tally(z, counts, counts), shares.argmax(), 3 * spread)
    return out, (reach / 3) ** 2


def _clumping(x: Array) -> float:
    """A column's deviation over that within the runs of values between clear gaps."""
    values = np.unique(x[~np.isnan(x)])
    spans, n = values[_RUN:] - values[:-_RUN], len(values) - 2 * _RUN - 1
    if n < 1:
        return 1.0
    clear = np.diff(values)[_RUN:-_RUN] > np.maximum(spans[:n], spans[-n:])
    runs = np.split(values, np.flatnonzero(clear) + _RUN + 1)
    return values.std() / np.concatenate([run - run.mean() for run in runs]).std()


def view(features: Features, counts: Array, subsamples: Array, full: bool) -> View:
    """The view of a sample. Principal components keep their spreads, and have one blur.

    Its rows stand for `counts` rows of the data, and `subsamples` has some sets of
    weights for them. Covariances are `full`, or else diagonal.
    """
    numbers, codes = features.numbers.copy(), features.codes
    weights = counts * (subsamples.sum(axis=1).mean() / counts.sum())
    floors = np.empty(numbers.shape[1])
    for j, x in enumerate(numbers.T):
        x[:], floors[j] = _straightened(x, weights)
    if features.is_wide:
        variances = weights @ features.numbers**2
        factors = variances / variances.mean() / numbers.var(axis=0)
        numbers, floors = numbers * np.sqrt(factors), floors * factors
    filled = np.nan_to_num(numbers)
    # Cells should part the groups that one column shows, before they cut idle columns.
    points = filled * [_clumping(x) for x in numbers.T]
    families: list[AnyFamily] = []
    if codes.size:
        families.append(categories := BlurredCategories(codes, weights, _REDRAW))
        indicators = categories.centred(categories.rows(codes, weights))[0]
        points = np.hstack([points, indicators])

    trees, within, raised = [], [], subsamples.copy()
    for each in raised:
        own = each[at := np.flatnonzero(each)]
        tree = ward(points[at].round(9)) if len(at) > 1 else np.empty((0, 4))
        trees.append(tree)
        cells = cut(tree, np.clip(len(at) // CELL_ROWS, 1, N_CELLS), own)
        sizes = np.bincount(cells, own)
        means = np.eye(len(sizes))[cells].T * own @ filled[at] / sizes[:, None]
        within.append(np.average((filled[at] - means[cells]) ** 2, 0, own))
        # Far rows are favoured, and their cells keep a few rows of evidence.
        least = np.minimum(np.bincount(cells, counts[at]), CELL_ROWS)
        each[at] *= np.maximum(least / sizes, 1)[cells]
    if numbers.size:
        share = _BLUR * np.sqrt(weights.sum() / _BLUR_ROWS)
        blur = share * np.mean(within, axis=None if features.is_wide else 0)
        blur = np.maximum(blur, floors)
        families.insert(0, blurred_gaussians(Block(numbers, weights), blur, full))
    widths = [numbers.shape[1], codes.shape[1]]
    family = ProductFamily(families, widths) if all(widths) else families[0]
    rows = family.encode(Block(np.hstack([numbers, codes]), weights))
    return View(family, rows, trees, raised)
