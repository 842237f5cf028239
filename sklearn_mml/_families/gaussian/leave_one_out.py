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
    outside = certainty * stretch**2 * distance
    if np.isinf(excess):
        return (d * np.log(certainty) - outside) / 2
    nu = structure.nu(excess)
    divisor = structure.divisor(np.maximum(count - 1, 0), nu)
    posterior = np.maximum(rest, 1) + nu
    n_blocks = d if isinstance(structure.form, Diagonal) else 1
    left = np.maximum(1 - own * stretch * distance / (divisor * n_blocks), _LEAST_SHARE)
    tail = np.log1p(outside / (divisor * n_blocks * left))
    spare = np.maximum(posterior - d / n_blocks, _LEAST_COUNT)
    gammas = gammaln(posterior / 2) - gammaln(spare / 2)
    per_block = gammas - (np.log(left) + posterior * tail) / 2
    return n_blocks * per_block + d / 2 * np.log(2 * certainty / divisor)
