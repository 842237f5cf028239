"""Protein backbones as directions, and the null models that encode them."""

from ._files import read_chains, read_directions
from ._geometry import chain_directions
from ._null import load_null_model, uniform_null_length, vmf_null_length

__all__ = [
    "chain_directions",
    "load_null_model",
    "read_chains",
    "read_directions",
    "uniform_null_length",
    "vmf_null_length",
]
