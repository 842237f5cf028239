"""A view of a table, in which a Gaussian component stands for a group, not for detail.

Skewed columns are logged, far values are drawn in, and every entry is blurred. The
blur enters as an expectation, as rounding error does, so nothing is random.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import ward

from .._data.rows import Rows
from .._data.sample import Sample, quantile
from .._data.source import ArraySource, Block
from .._em.family import AnyFamily
from .._families import categorical
from .._families.categorical import CategoricalDensity, Categoricals, Counts
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.structures import STRUCTURES
from .._families.product import ProductFamily
from .._prepare.columns import Columns
from .._prepare.measures import measure
from .._prepare.numbers import standardise
from .._prepare.ties import Tally, occupied
from .._utils import Array
from .features import Features
from .hierarchy import cut
from .sizes import N_PARTS, PART_ROWS

# In n rows, a number gets an error of variance ``0.5 sqrt(n / 1000) v``, where v is its
# variance within the parts of Ward's partition. More rows would pay for more detail.
_BLUR_ROWS, _BLUR = 1000, 0.5
# A category is drawn anew with this chance.
_REDRAW = 0.1
# A column is logged if its skewness exceeds 0.7, without the outer 5% of values at each
# end.
_SKEWED, _OUTER = 0.7, 0.05
# The origins that a logarithm may have, in deviations below the low end of its column.
_SHIFTS = np.geomspace(1e-3, 10, 13)[:, None]
# Standardised values z become ``2 arcsinh(z / 2)``, which draws far ones in.
_FAR = 2.0
# An empty stretch in a column is clear if it is wider than the span of so many values
# on each side of it.
_RUN = 15


class View(NamedTuple):
    """Rows to search on, and their family."""

    family: AnyFamily
    rows: Rows
    trees: list[Array]  #: Ward's hierarchy of the rows of each subsample.
    subsamples: Array  #: (n_subsamples, n_samples) their weights.


def blurred_gaussians(block: Block, blur: Array, full: bool) -> GaussianFamily:
    """The Gaussian family for varying columns with (d,) error variances `blur`."""
    (n, d), source = block.X.shape, ArraySource(*block)
    sample = Sample(block.X, block.weights, np.ones(n))
    stats = standardise(source, sample, measure(source), np.zeros(d), np.arange(d))
    columns = Columns.plain(stats.centre, stats.deviation, np.sqrt(12 * blur))
    structure = STRUCTURES["full" if full else "diag"]
    log_volume = stats.log_volume(columns)
    return GaussianFamily(stats.measures, columns, structure(d, log_volume))


class BlurredCategories(categorical.CategoricalFamily):
    """Each entry counts as if it were drawn anew from its column, with some `chance`.

    No component then gains much by holding one level alone. Every level must occur in
    the (n_samples, n_columns) `codes`.
    """

    def __init__(self, codes: Array, weights: Array, chance: float) -> None:
        sizes = np.nanmax(codes, axis=0).astype(np.intp) + 1
        super().__init__(sizes, CategoricalDensity(sizes).indicators(codes) @ weights)
        self.chance = chance

    def statistics(self, rows: Rows, resp: Array, components: Any = None) -> Counts:
        sharp = super().statistics(rows, resp)
        drawn = self.by_column(sharp.levels).repeat(self.sizes, axis=1) * self.shares
        return Counts(sharp.count, sharp.levels + self.chance * (drawn - sharp.levels))

    def coefficients(self, components: Categoricals) -> Array:
        sharp = np.log(components.probabilities)
        drawn = self.by_column(sharp * self.shares).repeat(self.sizes, axis=1)
        return sharp + self.chance * (drawn - sharp)


def _standardised(values: Array, weights: Array) -> tuple[Array, Array]:
    """The z-scores and the skewness of (..., n) values."""
    shares = weights / weights.sum()
    errors = values - (values @ shares)[..., None]
    z = errors / np.sqrt(errors**2 @ shares)[..., None]
    return z, z * z * z @ shares


def _straightened(x: Array, weights: Array) -> tuple[Array, float]:
    """Transform a column to little skew and unit spread. Also return its least blur.

    Skew and spread are measured on the distinct values without the outer ones, so that
    a heap sets neither. If a share p of the rows have one value, the least blur is
    ``4 p^2 / 3`` of the column's variance, which for two equally common values is the
    variance of rounding. The blur never spans a stretch that the rows show to be empty.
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
    """A column's deviation, over its deviation between its clear empty stretches."""
    values = np.unique(x[~np.isnan(x)])
    spans, n = values[_RUN:] - values[:-_RUN], len(values) - 2 * _RUN - 1
    if n < 1:
        return 1.0
    clear = np.diff(values)[_RUN:-_RUN] > np.maximum(spans[:n], spans[-n:])
    runs = np.split(values, np.flatnonzero(clear) + _RUN + 1)
    return values.std() / np.concatenate([run - run.mean() for run in runs]).std()


def view(features: Features, counts: Array, subsamples: Array, full: bool) -> View:
    """The view of a sample whose rows stand for `counts` rows of the data each.

    `subsamples` has several sets of weights for those rows. Covariances are `full`, or
    else diagonal. Principal components keep their relative spreads, and share one blur.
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
    # Stretch the columns that show groups, so that Ward's parts divide those first.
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
        parts = cut(tree, np.clip(len(at) // PART_ROWS, 1, N_PARTS), own)
        sizes = np.bincount(parts, own)
        means = np.eye(len(sizes))[parts].T * own @ filled[at] / sizes[:, None]
        within.append(np.average((filled[at] - means[parts]) ** 2, 0, own))
        # Far rows were oversampled and so weigh little. Give each part up to five rows
        # of weight.
        least = np.minimum(np.bincount(parts, counts[at]), PART_ROWS)
        each[at] *= np.maximum(least / sizes, 1)[parts]
    if numbers.size:
        share = _BLUR * np.sqrt(weights.sum() / _BLUR_ROWS)
        blur = share * np.mean(within, axis=None if features.is_wide else 0)
        blur = np.maximum(blur, floors)
        families.insert(0, blurred_gaussians(Block(numbers, weights), blur, full))
    widths = [numbers.shape[1], codes.shape[1]]
    family = ProductFamily(families, widths) if all(widths) else families[0]
    rows = family.encode(Block(np.hstack([numbers, codes]), weights))
    return View(family, rows, trees, raised)
