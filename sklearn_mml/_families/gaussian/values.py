"""The values that the Gaussian family passes around, in standardised units.

A "matrix" here has the shape (d, d) or, for the diagonal structures, (d,).
"""

from dataclasses import dataclass

from ..._typing import Array
from ..base import Components, Statistics


@dataclass(frozen=True)
class Moments(Statistics):
    """Statistics, centred so that distant groups keep their digits."""

    mean: Array
    scatter: Array


@dataclass(frozen=True)
class Gaussians(Components):
    """Components, with the factors that an E-step needs."""

    covariance: Array
    whitener: Array  #: The inverse of the covariance's lower Cholesky factor.
    precision: Array
    log_det: Array  #: Of the covariance.


@dataclass(frozen=True)
class Prior:
    """The inverted Wishart prior ``IW(nu, nu * B)`` that the covariances share."""

    excess: float  #: nu above the least that is proper. Infinity ties them to B.
    shape: str  #: How B was estimated.
    scale: Array  #: B.
    log_det: Array  #: Of B.
    cost: float
