"""Two-sample tests of what the clusters hold in an earlier and in a later batch."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr
from scipy.stats import chi2, false_discovery_control, t

from .._report.clusters import Clusters
from .._utils import EMPTY, ROUNDING, Array

# A mean is tested if each batch has this many rows for it. A share is tested if its
# rarer outcome has this many rows in the two batches together.
_LEAST_ROWS = 5


class _Figures(NamedTuple):
    """Means over rows, as flat arrays of one length."""

    means: Array
    variances: Array  #: The variance of a single row's value.
    n: Array  #: The effective numbers of rows.


class Batch(NamedTuple):
    """The means and shares of one batch of rows, and what each of them describes."""

    figures: _Figures
    clusters: Array  #: The position of each figure's cluster. Noise follows the last.
    measures: Array
    features: Array  #: As in `GroupMeans`, or -1 for a cluster's share.


def batch(found: Clusters) -> Batch:
    """Compute a batch's figures from its totals. Dates are skipped, as they move on."""
    totals, groups, schema = found.totals, found.groups, found.model.schema
    k, total, columns = len(found.sizes), totals.sizes.sum(), groups.columns
    known = np.maximum(found.pooled(totals.known), EMPTY)
    means = found.pooled(totals.sums) / known
    # The squares are about each component's centre. Move them to its cluster's mean.
    centres = totals.centres[:, columns]
    offsets = centres - means[np.append(found.labels, 0)]
    errors = 2 * (totals.sums - totals.known * centres) + totals.known * offsets
    variances = found.pooled(totals.squares[:, columns] + offsets * errors) / known
    spreads, squares = (
        found.pooled(each[:, columns]) / known
        for each in (totals.distances, totals.squares)
    )
    sizes = np.maximum(found.sizes, EMPTY)[:, None] + 0 * known
    gaps = (1 - known / sizes).round(12)

    is_used = (schema.is_modelled & ~schema.is_date)[columns]
    is_number, is_first = is_used & ~groups.is_level, np.diff(columns, prepend=-1) > 0
    shares = np.append(found.sizes, totals.sizes[-1]) / total
    kinds = {
        "mean": (is_number, means, variances, known),
        "spread": (is_number, spreads, squares - spreads**2, known),
        # The variance of a share is left out, as `tested` pools it over both batches.
        "level": (is_used & groups.is_level, means, 0 * means, known),
        "missing": (schema.is_modelled[columns] & is_first, gaps, 0 * gaps, sizes),
    }
    each: list[Any] = [(shares, 0, total, np.arange(k + 1), "share", -1)]
    for measure, (kept, *figures) in kinds.items():
        own = (values[:, kept] for values in figures)
        each.append((*own, np.arange(k)[:, None], measure, np.flatnonzero(kept)))
    flat = ([x.ravel() for x in np.broadcast_arrays(*own)] for own in each)
    values, variance, weights, *about = map(np.concatenate, zip(*flat))
    n = weights * total / totals.size_variance
    return Batch(_Figures(np.where(n > ROUNDING, values, np.nan), variance, n), *about)


def tested(earlier: Batch, later: Batch) -> tuple[Array, Array]:
    """The changes in standard deviations, and their adjusted p-values.

    Shares get the likelihood-ratio test. Means get a t test that uses the greater of
    the two batches' variances. In a skewed column, a batch that happens to lack the
    rare large values underestimates the variance.
    """
    then, now = earlier.figures, later.figures
    is_share = np.isin(earlier.measures, ("share", "level", "missing"))
    n, shifts = then.n + now.n, now.means - then.means
    pooled = (then.n * then.means + now.n * now.means) / np.maximum(n, EMPTY)
    variances = np.fmax(then.variances, now.variances)
    variances = np.where(is_share, pooled * (1 - pooled), variances).clip(0)
    # Rounding error is no change, even in a column that is constant.
    floor = ROUNDING * np.abs(pooled) + EMPTY
    changes = shifts / np.hypot(np.sqrt(variances), floor)
    z = changes * np.sqrt(then.n * now.n / np.maximum(n, EMPTY))
    divergences = (
        each.n * (rel_entr(each.means, pooled) + rel_entr(1 - each.means, 1 - pooled))
        for each in (then, now)
    )
    p = np.where(is_share, chi2.sf(2 * sum(divergences), 1), 2 * t.sf(abs(z), n - 2))
    rarer, fewer = n * np.minimum(pooled, 1 - pooled), np.minimum(then.n, now.n)
    is_tested = (np.where(is_share, rarer, fewer) >= _LEAST_ROWS) & ~np.isnan(p)
    is_tested &= variances + shifts**2 > floor**2
    adjusted = np.full(len(p), np.nan)
    adjusted[is_tested] = false_discovery_control(p[is_tested])
    return changes, adjusted
