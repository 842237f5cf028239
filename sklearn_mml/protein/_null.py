"""The bits that state a chain's directions when nothing else is known about it."""

import json
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from .._em.message import BIT
from .._input.parameters import check_real
from .._mixtures.vmf import MMLvMFMixture
from .._utils import Array
from ._geometry import canonical_steps


def load_null_model() -> MMLvMFMixture:
    """Load the mixture fitted to the 1,316,448 backbone directions of SCOP-40.

    Returns
    -------
    MMLvMFMixture
        A model of the output of :func:`chain_directions`.
    """
    stored = json.loads(files(__package__).joinpath("null_model.json").read_text())
    return MMLvMFMixture.from_parameters(
        stored["weights"], stored["means"], stored["concentrations"]
    )


def _cell_bits(lengths: Array, resolution: float) -> float:
    check_real(resolution, "resolution", min_val=0, include_boundaries="neither")
    return float(2 * np.log2(lengths / resolution).sum())


def uniform_null_length(coordinates: ArrayLike, *, resolution: float = 1e-3) -> float:
    """Count the bits that state a chain's directions, if all are equally likely.

    Each step of length ``r`` costs ``log2(4 pi r**2 / resolution**2)``. The lengths
    themselves and the first three atoms are left out.

    Parameters
    ----------
    coordinates : array-like of shape (n_residues, 3)
        Consecutive alpha carbons of an unbroken chain.
    resolution : float, default=0.001
        The precision of the coordinates, in their own units.

    Returns
    -------
    float
        The total over the ``n_residues - 3`` steps.
    """
    _, lengths = canonical_steps(coordinates)
    return len(lengths) * float(np.log2(4 * np.pi)) + _cell_bits(lengths, resolution)


def vmf_null_length(
    coordinates: ArrayLike,
    model: MMLvMFMixture | None = None,
    *,
    resolution: float = 1e-3,
) -> float:
    """Count the bits that state a chain's directions under a vMF mixture.

    It covers the same steps as :func:`uniform_null_length`.

    Parameters
    ----------
    coordinates : array-like of shape (n_residues, 3)
        Consecutive alpha carbons of an unbroken chain.
    model : MMLvMFMixture, default=None
        The mixture, whose own statement is not counted. None means
        :func:`load_null_model`.
    resolution : float, default=0.001
        The precision of the coordinates, in their own units.

    Returns
    -------
    float
        The total over the ``n_residues - 3`` steps.
    """
    directions, lengths = canonical_steps(coordinates)
    bits = _cell_bits(lengths, resolution)
    if not len(lengths):
        return bits
    model = load_null_model() if model is None else model
    return bits - float(model.score_samples(directions).sum()) / BIT
