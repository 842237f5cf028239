"""Plots of fitted mixtures, in the style of scikit-learn's displays.

They need matplotlib, which is imported only when something is drawn.
"""

from ._clusters import ClusterDisplay
from ._embedding import EmbeddingDisplay
from ._gaussian import GaussianMixtureDisplay
from ._hierarchy import HierarchyDisplay
from ._protein import ProteinDensityDisplay
from ._search import MessageLengthDisplay, SearchPathDisplay
from ._vmf import VMFMixtureDisplay

__all__ = [
    "ClusterDisplay",
    "EmbeddingDisplay",
    "GaussianMixtureDisplay",
    "HierarchyDisplay",
    "MessageLengthDisplay",
    "ProteinDensityDisplay",
    "SearchPathDisplay",
    "VMFMixtureDisplay",
]
