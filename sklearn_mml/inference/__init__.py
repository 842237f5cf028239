"""How sure a model is, how its clusters change, and what they say of other columns."""

from ._bootstrap import BootstrapResult, bootstrap
from ._compare import Comparison, compare
from ._covariates import CovariateEffects, covariate_effects
from ._distal import DistalOutcomes, distal_outcomes
from ._drift import Drift, drift

__all__ = [
    "BootstrapResult",
    "Comparison",
    "CovariateEffects",
    "DistalOutcomes",
    "Drift",
    "bootstrap",
    "compare",
    "covariate_effects",
    "distal_outcomes",
    "drift",
]
