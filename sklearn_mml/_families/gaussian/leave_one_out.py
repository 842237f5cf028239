"""The predictive density of a row under Gaussians that were estimated without it."""

import numpy as np
from scipy.special import gammaln

from ..._typing import Array
from .forms import Diagonal
from .structures import Structure

# Rounding must not take a count or a determinant to zero when a row is removed.
_LEAST_COUNT = 1e-3
_LEAST_SHARE = 1e-6


def log_predictive_ratio(
    structure: Structure,
    excess: float,
    count: Array,
    distance: Array,
    own: Array | float,
) -> Array:
    """The log density of rows, less that at the peak of the plain Gaussian.

    Removing a row's weight `own` from a component of `count` rows is a rank-one update,
    and the posterior predictive density is then Student's. `distance` is the squared
    one from the component with the row. All three broadcast to the shape of the result.
    A diagonal form takes all columns to be equally far.
    """
    d, rest = structure.d, np.maximum(count - own, _LEAST_COUNT)
    certainty, stretch = rest / (rest + 1), count / rest
    if np.isinf(excess):
        return d / 2 * np.log(certainty) - certainty * stretch**2 / 2 * distance
    nu = structure.nu(excess)
    divisor = structure.divisor(np.maximum(count - 1, 0), nu)
    posterior = np.maximum(rest, 1) + nu
    n_blocks = d if isinstance(structure.form, Diagonal) else 1
    slope, left = stretch / (divisor * n_blocks), np.ones(1)
    if np.any(own):
        left = np.maximum(1 - own * slope * distance, _LEAST_SHARE)
    spare = np.maximum(posterior - d / n_blocks, _LEAST_COUNT)
    gammas = gammaln(posterior / 2) - gammaln(spare / 2)
    peak = n_blocks * (gammas - np.log(left) / 2)
    peak += d / 2 * np.log(2 * certainty / divisor)
    tail = np.log(1 + certainty * stretch * slope / left * distance)
    return peak - n_blocks / 2 * posterior * tail
