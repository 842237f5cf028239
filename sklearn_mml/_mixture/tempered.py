"""Tempered EM, in which each row is assigned by components estimated without it.

A component with few rows for its parameters bends towards each of them. Plain EM then
leaves a row where it is, although another component would suit it better.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from .._data.dataset import Resident
from .._data.rows import Rows
from .._families.e_step import spans
from .._families.values import Shared, Statistics
from .._typing import Matrix
from .em import EM
from .expectation import chunk_rows, normalise
from .mixture import Mixture
from .responsibilities import SLIGHT, sparsify

# The steps end when fewer rows than this move.
_AT_REST = 0.1


def _step(
    em: EM,
    statistics: Statistics,
    mixture: Mixture,
    beta: float,
    chunk: tuple[Rows, Matrix],
) -> tuple[Statistics, Matrix]:
    """``r_ji ~ ((n_j - r_ji + 1) f_j(x_i | the other rows))^beta``, for one chunk."""
    em.checkpoint()
    family, rows, old = em.criterion.family, chunk[0], chunk[1].tocoo()
    components, count = mixture.components, statistics.count
    resp = family.loo_log_prob(rows, old, statistics, components, mixture.shared)
    resp += np.log1p(count)[:, None]
    resp[old.row, old.col] += np.log1p(-old.data / (1 + count[old.row]))
    resp *= beta
    normalise(resp, rows.weights, thin=True)
    new = family.statistics(rows, resp, components)
    return new, sparsify(resp, SLIGHT * rows.weights)


def temper(
    em: EM,
    statistics: Statistics,
    resp: Matrix,
    shared: Shared,
    betas: Sequence[float],
) -> Statistics:
    """Take a step at each inverse temperature, and return the last statistics.

    `resp` holds the sparse (n_components, n_samples) responsibilities, without the
    rows' weights, that gave `statistics`. `shared` keeps its form.
    """
    data = em.data
    assert isinstance(data, Resident)
    chunks = data.rows.chunks(chunk_rows(em.criterion.family, len(statistics)))
    old = [
        sparsify(resp[:, span].toarray() * rows.weights, SLIGHT * rows.weights)
        for rows, span in zip(chunks, spans(chunks))
    ]
    for beta in betas:
        if not em.is_sound(statistics):
            kept = em.non_empty(statistics)
            statistics, old = statistics[kept], [each[kept] for each in old]
        mixture = em.criterion.m_step(statistics, shared, choose=False)
        step = partial(_step, em, statistics, mixture, beta)
        parts, new = zip(*data.mapper(step, zip(chunks, old)))
        statistics = reduce(lambda a, b: a.pool(b), parts)
        moved, old = sum(abs(a - b).sum() for a, b in zip(old, new)), list(new)
        if moved < _AT_REST:
            break
    return statistics
