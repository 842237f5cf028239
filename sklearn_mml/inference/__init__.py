"""How sure a model is, and what its clusters mean for columns outside it."""

from ._bootstrap import BootstrapResult, bootstrap
from ._covariates import CovariateEffects, covariate_effects
from ._distal import DistalOutcomes, distal_outcomes

__all__ = [
    "BootstrapResult",
    "CovariateEffects",
    "DistalOutcomes",
    "bootstrap",
    "covariate_effects",
    "distal_outcomes",
]
