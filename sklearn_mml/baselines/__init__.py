"""Rival criteria and searches, and ways to compare mixtures from any source.

The scores take a fitted mixture of this package, a
:class:`FigueiredoJainMixture` or a :class:`~sklearn.mixture.GaussianMixture`. All are
in bits, and lower is better.
"""

from ._figueiredo_jain import FigueiredoJainMixture
from ._scores import (
    empirical_kl_divergence,
    figueiredo_jain_score,
    icl_score,
    laplace_empirical_score,
    message_length,
    message_length_scorer,
)

__all__ = [
    "FigueiredoJainMixture",
    "empirical_kl_divergence",
    "figueiredo_jain_score",
    "icl_score",
    "laplace_empirical_score",
    "message_length",
    "message_length_scorer",
]

# A search that is pickled names its scorer, and private modules must stay free to move.
message_length_scorer.__module__ = __name__
