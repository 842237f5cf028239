"""Special functions and estimators for the von Mises-Fisher distribution.

The density of a unit vector ``x`` in ``d`` dimensions, with respect to the area of
the sphere, is ``C_d(kappa) * exp(kappa * mean @ x)``.
"""

from ._kappa import estimate_kappa
from ._score_test import ScoreTestResult, score_test
from ._special import bessel_ratio, kl_divergence, log_normalizer

__all__ = [
    "ScoreTestResult",
    "bessel_ratio",
    "estimate_kappa",
    "kl_divergence",
    "log_normalizer",
    "score_test",
]
