"""Tempered EM, in which each row is assigned by components estimated without it.

A component with few rows for its parameters overfits them. Plain EM then leaves each
row in its component, although another component would suit it better.
"""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._data.rows import Resident, Rows
from .._utils import Matrix
from .em import EM
from .expectation import SLIGHT, chunk_rows, normalise, sparsify
from .family import Statistics, pool, spans
from .message import Fit

# The steps end when the counts change by less than this in all.
_AT_REST = 0.1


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

    def step(beta: float, model: Any, chunk: tuple[Rows, Matrix]) -> Any:
        """``r_ji ~ ((n_j - r_ji + 1) f_j(x_i | the other rows))^beta``, on a chunk."""
        em.checkpoint()
        rows, own = chunk[0], chunk[1].tocoo()
        new, count = family.loo_log_prob(rows, own, *model), model[0].count
        if weighted:
            others = np.maximum(count[own.row] - own.data, 0)
            new += np.log1p(count)[:, None]
            new[own.row, own.col] += np.log1p(others) - np.log1p(count[own.row])
        new *= beta
        normalise(new, rows.weights)
        found = family.statistics(rows, new, model[1])
        return found, sparsify(new, SLIGHT * rows.weights)

    for beta in betas:
        if not em.is_sound(statistics):
            kept = em.non_empty(statistics)
            statistics, old = statistics[kept], [each[kept] for each in old]
        model = statistics, family.estimate(statistics, shared), shared
        parts, new = zip(*data.mapper(partial(step, beta, model), zip(chunks, old)))
        before, statistics = statistics.count, reduce(pool, parts)
        if beta >= 1 and np.abs(statistics.count - before).sum() < _AT_REST:
            break
        old = list(new)
    return statistics
