"""Plots of fitted mixtures, in the style of scikit-learn's displays.

They need matplotlib, which is imported only when something is drawn.
"""

from ._clusters import ClusterDisplay
from ._embedding import EmbeddingDisplay
from ._flows import FlowDisplay
from ._gaussian import GaussianMixtureDisplay
from ._hierarchy import HierarchyDisplay
from ._profiles import ProfileDisplay
from ._protein import ProteinDensityDisplay
from ._ramachandran import RamachandranDisplay
from ._rose import CompassRoseDisplay
from ._search import MessageLengthDisplay, SearchPathDisplay
from ._stereonet import StereonetDisplay
from ._vmf import VMFMixtureDisplay

__all__ = [
    "ClusterDisplay",
    "CompassRoseDisplay",
    "EmbeddingDisplay",
    "FlowDisplay",
    "GaussianMixtureDisplay",
    "HierarchyDisplay",
    "MessageLengthDisplay",
    "ProfileDisplay",
    "ProteinDensityDisplay",
    "RamachandranDisplay",
    "SearchPathDisplay",
    "StereonetDisplay",
    "VMFMixtureDisplay",
]
