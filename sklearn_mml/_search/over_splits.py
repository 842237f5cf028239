"""Mixtures with too many components, from which to prune back to a better one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._families import cuts
from .._families.base import Shared, Statistics
from .._families.crowding import flat_axes
from .._mixture.mixture import Fit
from .._mixture.ownership import Ownership
from .._typing import Array
from .annealing import cool, is_scarce
from .problem import Problem
from .starts import clouds, subdivide

# Components are also cut into about these numbers of pieces: always if they are few,
# and otherwise if the first cut was of interest.
_WIDER, _FEW = (8, 32), 4
_RIGID_ITER = 5
# A cut is pruned only if its fit repays this share of its extra cost: the first cut,
# which can fit worse by losing the shapes, and a wider one.
_PROMISE, _WIDER_PROMISE = -0.3, 0.5
# Components are apart if no more than this share of any one's rows is in doubt.
_APART = 0.15
# Cutting a single group loses about 0.17 nats per row. This loss is too small for one.
_SUSPECT_LOSS = 0.03
# Beyond this many scarce components, an over-split costs more than all the rest.
_MANY = 48
# The slices per component and the fewest in all, for a coarse and a fine cut, and the
# share of their cost that they must repay.
_SLICES, _SLICE_PROMISE = ((6, 32), (16, 256)), 0.1


def _are_apart(problem: Problem, ownership: Ownership) -> bool:
    shares, _ = ownership.memberships(problem.rows, problem.workers.map)
    weights = problem.rows.weights
    return bool(np.all(shares.power(2) @ weights >= (1 - _APART) * (shares @ weights)))


def _hides_groups(
    problem: Problem, fit: Fit, pieces: Statistics, parents: Array
) -> bool:
    """Whether any component's rows suffer less from a hard cut than a group's would."""
    family = problem.family
    loose = family.loosen(family.estimate_shared(pieces))
    count = np.bincount(parents, pieces.count)
    gains = family.log_likelihood(pieces, family.estimate(pieces, loose))
    gains -= family.log_likelihood(
        pieces, family.estimate(fit.statistics, loose)[parents]
    )
    gains += pieces.count * np.log(pieces.count / count[parents])
    # Chance gains half a nat per parameter and, among few rows, by the choice of cut.
    choice = np.maximum(2 / np.pi * np.sqrt(count * family.dimension) - count / 5, 0)
    n_cuts = np.maximum(np.bincount(parents) - 1, 0)
    excess = np.bincount(parents, gains) + _SUSPECT_LOSS * count
    return bool(
        np.any(excess > 1 + n_cuts * (problem.parameters_per_component / 2 + choice))
    )


def _room(problem: Problem) -> float:
    """The most pieces that are worth making."""
    n_rows = min(len(problem.rows), problem.criterion.total)
    least = max(4, 2 * problem.family.min_membership)
    return min(n_rows / least, 4 * problem.settings.most)


def _rigid(problem: Problem, pieces: Statistics, like: Shared) -> Fit:
    return problem.em(rough=True, max_iter=_RIGID_ITER).run(pieces, like=like)


def _repays(wide: Fit, fit: Fit, share: float) -> bool:
    saved = fit.terms.data - wide.terms.data
    return saved > share * (wide.length - fit.length + saved)


def over_splits(problem: Problem, fit: Fit, ownership: Ownership) -> Iterator[Fit]:
    """Mixtures with many more components, all of one shape.

    Free shapes would let a component stretch over several groups again.
    """
    family, rows, k = problem.family, problem.rows, len(fit)
    rugged, scarce = problem.is_rugged(k), is_scarce(problem, k)
    if k > _MANY and scarce:
        return
    sizes = [2 * k, *([3 * k] if rugged else [])]
    sizes += [wider for wider in _WIDER if wider >= 2 * sizes[-1]]
    # Where components overlap, a fault may lie between them rather than in one.
    apart = not rugged and k > 1 and _are_apart(problem, ownership)
    like = family.tighten(fit.mixture.shared)
    # Components that each span a row of groups look round in their own units. Few
    # rows need those units, to see groups that the widest columns hide.
    units = fit.mixture.shared if problem.has_few_rows(k) else like
    whole = clouds(family, rows, ownership, units)
    for size in sizes:
        if size > _room(problem) or problem.must_stop(fit):
            return
        pieces, parents = subdivide(family, fit.mixture, whole, size)
        first = size == 2 * k
        suspect = rugged or _hides_groups(problem, fit, pieces, parents)
        if suspect or scarce or not apart:
            if is_scarce(problem, size):
                pieces = cool(problem, pieces, like)
            wide = _rigid(problem, pieces, like)
            trusted = (suspect or scarce) if first else suspect and (rugged or apart)
            if trusted or _repays(wide, fit, _PROMISE if first else _WIDER_PROMISE):
                yield wide
        if not (suspect or scarce) and k > _FEW:
            return


def slices(problem: Problem, fit: Fit, ownership: Ownership) -> Iterator[Fit]:
    """The same, cut finely along the directions in which components are flat.

    A component that spans a row of groups is, and its halves fit no better than it.
    """
    family, k = problem.family, len(fit)
    most = min(_room(problem), problem.most_affordable)
    if most < 3 * k or not 0 < family.dimension < cuts.EIGH_LIMIT:
        return
    like = family.tighten(fit.mixture.shared)
    whole = clouds(family, problem.rows, ownership, like)
    axes = flat_axes([(cloud.points, cloud.rows.weights) for cloud in whole])
    if axes is None:
        return
    flat = [cloud._replace(points=cloud.points @ axes) for cloud in whole]
    coarse, fine = (int(min(max(n * k, least), most)) for n, least in _SLICES)
    plans = [(flat, size) for size in sorted({coarse, fine})]
    # A few components that lie across the rest do not make their direction flat.
    if axes.shape[1] < len(axes) <= 3:
        plans.append((whole, fine))
    for view, size in plans:
        if problem.must_stop(fit):
            return
        pieces, _ = subdivide(family, fit.mixture, view, size)
        if _repays(wide := _rigid(problem, pieces, like), fit, _SLICE_PROMISE):
            yield wide
