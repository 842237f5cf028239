"""Plots of fitted mixtures, in the style of scikit-learn's displays.

They need matplotlib, which is imported only when something is drawn.
"""

from ._gaussian import GaussianMixtureDisplay
from ._protein import ProteinDensityDisplay
from ._search import MessageLengthDisplay, SearchPathDisplay
from ._vmf import VMFMixtureDisplay

__all__ = [
    "GaussianMixtureDisplay",
    "MessageLengthDisplay",
    "ProteinDensityDisplay",
    "SearchPathDisplay",
    "VMFMixtureDisplay",
]
