"""Tempered EM, in which each row is assigned by components estimated without it.

A component with few rows for its parameters bends towards each of them. Plain EM then
leaves a row where it is, although another component would suit it better.
"""

from collections.abc import Iterable
from functools import partial, reduce

import numpy as np
from scipy import sparse

from .._data.rows import Resident, Rows
from .._typing import Matrix
from .em import EM
from .expectation import chunk_rows, normalise
from .family import spans
from .message import Fit
from .protocols import loo_log_prob
from .responsibilities import SLIGHT, sparsify
from .values import Components, Shared, Statistics

# The steps end when the counts change by less than this in all.
_AT_REST = 0.1


def _step(
    em: EM,
    model: tuple[Statistics, Components, Shared],
    beta: float,
    weighted: bool,
    chunk: tuple[Rows, Matrix],
) -> tuple[Statistics, Matrix]:
    """``r_ji ~ ((n_j - r_ji + 1) f_j(x_i | the other rows))^beta``, for one chunk."""
    em.checkpoint()
    family, rows, old = em.criterion.family, chunk[0], chunk[1].tocoo()
    resp, count = loo_log_prob(family, rows, old, *model), model[0].count
    if weighted:
        others = np.maximum(count[old.row] - old.data, 0)
        resp += np.log1p(count)[:, None]
        resp[old.row, old.col] += np.log1p(others) - np.log1p(count[old.row])
    resp *= beta
    normalise(resp, rows.weights, thin=True)
    new = family.statistics(rows, resp, model[1])
    return new, sparsify(resp, SLIGHT * rows.weights)


def temper(
    em: EM, fit: Fit, resp: Matrix, betas: Iterable[float], *, weighted: bool = True
) -> Statistics:
    """Take a step at each inverse temperature, and return the last statistics.

    `resp` holds the fit's sparse (n_components, n_samples) responsibilities, without
    the rows' weights. The shared parameters stay as they are. Unless `weighted`, the
    components count as equally likely.
    """
    data, family = em.data, em.criterion.family
    statistics, shared = fit.statistics, fit.mixture.shared
    assert isinstance(data, Resident)
    chunks = data.rows.chunks(chunk_rows(family, len(fit)))
    old = [
        sparse.csr_array(resp[:, span].multiply(rows.weights))
        for rows, span in zip(chunks, spans(chunks))
    ]
    for beta in betas:
        if not em.is_sound(statistics):
            kept = em.non_empty(statistics)
            statistics, old = statistics[kept], [each[kept] for each in old]
        model = statistics, family.estimate(statistics, shared), shared
        step = partial(_step, em, model, beta, weighted)
        parts, new = zip(*data.mapper(step, zip(chunks, old)))
        before, statistics = statistics.count, reduce(lambda a, b: a.pool(b), parts)
        if beta >= 1 and np.abs(statistics.count - before).sum() < _AT_REST:
            break
        old = list(new)
    return statistics
