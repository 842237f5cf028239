"""Rao's score test of a vMF distribution against a Fisher-Bingham one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import chi2
from sklearn.utils import check_array

from ._kappa import estimate_kappa
from ._special import ratio_derivatives


class ScoreTestResult(NamedTuple):
    """The outcome of :func:`score_test`."""

    statistic: float  #: Chi-squared under the null hypothesis, in large samples.
    pvalue: float  #: Small where a single vMF does not fit.
    df: int  #: Degrees of freedom, ``d (d + 1) / 2 - 1``.


def score_test(X: ArrayLike, *, method: str = "ml") -> ScoreTestResult:
    """Test whether directions come from one von Mises-Fisher distribution.

    The alternative is the Fisher-Bingham family, which adds a quadratic form to the
    exponent. The test detects oval, skewed and heavy-tailed groups. Its size is
    asymptotic, and it holds a ``d x d`` matrix.

    Parameters
    ----------
    X : array-like of shape (n_samples, d)
        Dense, non-zero rows. They are scaled to unit length.
    method : str, default="ml"
        How to estimate the concentration; see :func:`estimate_kappa`.

    Returns
    -------
    ScoreTestResult
        The statistic, its p-value and the degrees of freedom.
    """
    x = check_array(X, dtype=np.float64, ensure_min_samples=2, ensure_min_features=2)
    n, d = x.shape
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError("X has rows of zeros, which have no direction. Remove them.")
    x = x / lengths
    centre = x.mean(axis=0)
    r_bar = np.linalg.norm(centre)
    if not 0 < r_bar < 1 - 1e-14:
        raise ValueError(
            "The test needs a mean direction and some spread about it, but the rows "
            "cancel exactly or all coincide."
        )
    mean = centre / r_bar
    kappa = np.asarray(estimate_kappa(d, n, r_bar, method))
    here, above = ratio_derivatives(d, kappa, 3), ratio_derivatives(d + 2, kappa)

    # With x = t * mean + v, the quadratic statistics fall into three uncorrelated
    # groups: v v' less its trace, t v, and t**2. Each is taken net of its regression
    # on x, and divided by its variance. A weight of v_i**2 turns dimension d into
    # d + 2, which gives the first two variances.
    drop = np.sum((x - mean) ** 2, axis=1) / 2  # 1 - t
    v = x - np.outer(1 - drop, mean)
    scatter = v.T @ v / n
    traceless = np.sum(scatter**2) - np.trace(scatter) ** 2 / (d - 1)
    oval = traceless * here.e[0] * above.e[0] / 2
    skew = np.sum(((above.one_minus_a - drop) @ v / n) ** 2) * here.e[0] / above.a[1]
    _, k2, k3, k4 = here.a  # The cumulants of t.
    u = here.one_minus_a - drop
    tails = np.mean(u**2 - k2 - k3 / k2 * u) ** 2 / (k4 + 2 * k2**2 - k3**2 / k2)

    statistic, df = float(n * (oval + skew + tails)), d * (d + 1) // 2 - 1
    return ScoreTestResult(statistic, float(chi2.sf(statistic, df)), df)
