"""Protein backbones as dihedral angles or directions, and null models for those."""

from ._files import read_chains, read_dihedrals, read_directions
from ._geometry import chain_dihedrals, chain_directions
from ._null import load_null_model, uniform_null_length, vmf_null_length

__all__ = [
    "chain_dihedrals",
    "chain_directions",
    "load_null_model",
    "read_chains",
    "read_dihedrals",
    "read_directions",
    "uniform_null_length",
    "vmf_null_length",
]
