"""Mixture models that find their number of components by Minimum Message Length.

Three words have one meaning throughout the package. A *gap* is a missing entry. A
*cell* is the interval of true values that a rounded value stands for. A *level* is one
of the values of a category. The manual's glossary has the other terms.
"""

from . import report as report
from ._meta.classifier import MMLMixtureClassifier
from ._meta.clustering import MMLClustering
from ._meta.deconvolution import MMLDeconvolution
from ._meta.imputer import MMLImputer
from ._meta.outliers import MMLOutlierDetector
from ._meta.regressor import MMLMixtureRegressor
from ._mixtures.gaussian import MMLGaussianMixture
from ._mixtures.student import MMLStudentMixture
from ._mixtures.table import MMLTableMixture
from ._mixtures.torus import MMLTorusMixture
from ._mixtures.vmf import MMLvMFMixture
from ._mixtures.watson import MMLWatsonMixture
from ._persistence import moved as _moved  # noqa: F401
from ._persistence import new_instance as new_instance  # Pickles call it by this name.

__version__ = "1.0.0"

__all__ = [
    "MMLClustering",
    "MMLDeconvolution",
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
