"""Mixture models that find their number of components by Minimum Message Length."""

from ._estimators.classifier import MMLMixtureClassifier
from ._estimators.clustering import MMLClustering
from ._estimators.gaussian import MMLGaussianMixture
from ._estimators.imputer import MMLImputer
from ._estimators.outliers import MMLOutlierDetector
from ._estimators.regressor import MMLMixtureRegressor
from ._estimators.student import MMLStudentMixture
from ._estimators.table import MMLTableMixture
from ._estimators.torus import MMLTorusMixture
from ._estimators.vmf import MMLvMFMixture
from ._estimators.watson import MMLWatsonMixture

__version__ = "0.1.0"

__all__ = [
    "MMLClustering",
    "MMLGaussianMixture",
    "MMLImputer",
    "MMLMixtureClassifier",
    "MMLMixtureRegressor",
    "MMLOutlierDetector",
    "MMLStudentMixture",
    "MMLTableMixture",
    "MMLTorusMixture",
    "MMLWatsonMixture",
    "MMLvMFMixture",
]

# Pickles name a class by its module, and the private modules must stay free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
