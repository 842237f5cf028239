"""Read protein backbones from PDB and mmCIF files."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._utils import Array, require
from ._geometry import chain_dihedrals, chain_directions

# In angstroms. Bonded residues have alpha carbons about 3.8 apart (2.9 if cis), and
# a peptide bond of about 1.33.
_SHORTEST_STEP, _LONGEST_STEP, _LONGEST_PEPTIDE_BOND = 2.0, 4.3, 2.5
_NUMBER = re.compile(r" *-?\d*\.\d+ *")
# gemmi reads no atoms unless an mmCIF file has all of these columns. The values of the
# first set are not used here, so any that are absent get a placeholder.
_PLACEHOLDERS = {"id": "1", "type_symbol": "X", "label_alt_id": ".", "occupancy": "1"}
_NEEDED = ("label_asym_id", "Cartn_x", "Cartn_y", "Cartn_z")
# What a damaged gzip file raises.
_GZIP_ERRORS = EOFError, gzip.BadGzipFile, zlib.error


def _read_text(path: Path) -> str:
    data = path.read_bytes()
    if data[:2] == b"\x1f\x8b":
        data = gzip.decompress(data)
    wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _pdb_lines(text: str) -> Iterator[str]:
    """Yield the lines of a PDB file, checked and adjusted for gemmi.

    gemmi takes coordinates that have slipped out of their columns without a word. And
    it takes column 21 for part of a chain's name, though it may end a residue's, as in
    HISE. So a change there starts a chain only if the residue numbers start anew too.
    """
    last = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith(("ATOM ", "ATOM\t", "HETATM")):
            fields = (line[start : start + 8] for start in (30, 38, 46))
            if line[0].isspace() or not all(map(_NUMBER.fullmatch, fields)):
                raise ValueError(
                    f"line {number} does not have its coordinates in columns 31-54"
                )
            renumbered = line[22:26] < last[22:26] and "-" not in last[22:26]
            if renumbered and line[20] != last[20]:
                yield "TER\n"
            last, line = line, f"{line[:20]} {line[21:]}"
        yield f"{line}\n"


def _atom_block(document: Any) -> Any:
    """The first block of an mmCIF document that has atoms, as gemmi can read it."""
    for block in document:
        if atoms := block.find_mmcif_category("_atom_site."):
            for name, value in _PLACEHOLDERS.items():
                if not block.find_values(f"_atom_site.{name}"):
                    atoms.ensure_loop()
                    atoms.loop.add_columns([f"_atom_site.{name}"], value)
            for name in _NEEDED:
                if not block.find_values(f"_atom_site.{name}"):
                    raise ValueError(f"its atoms lack the column _atom_site.{name}")
            return block
    return document[0]


def _parse(path: Path) -> Any:
    gemmi = require("gemmi", "protein")
    try:
        text = _read_text(path)
        if re.search(r"^\s*data_", text, flags=re.MULTILINE | re.IGNORECASE):
            block = _atom_block(gemmi.cif.read_string(text))
            return gemmi.make_structure_from_block(block)
        text = "".join(_pdb_lines(text))
        # Old files have a serial number where the element and the charge now stand.
        old = re.search(r"^ATOM.{68}\w{4}[ \d]{3}\d$", text, flags=re.MULTILINE)
        width = 72 if old else 0
        return gemmi.read_pdb_string(text, width, split_chain_on_ter=True)
    except (*_GZIP_ERRORS, IndexError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a readable PDB or mmCIF file: {error}. "
            "Download or export it again."
        ) from error


def _alpha_carbon(residue: Any) -> Any:
    """A residue's alpha carbon, or None.

    A calcium ion is also called CA, but is none.
    """
    atom = residue.find_atom("CA", "*")
    return None if residue.name == "CA" else atom


def _bonded(first: Any, second: Any) -> bool:
    step = _alpha_carbon(first).pos.dist(_alpha_carbon(second).pos)
    carbon, nitrogen = first.find_atom("C", "*"), second.find_atom("N", "*")
    if carbon and nitrogen and carbon.pos.dist(nitrogen.pos) > _LONGEST_PEPTIDE_BOND:
        return False
    return _SHORTEST_STEP < step < _LONGEST_STEP


def _stretches(path: str | os.PathLike[str]) -> list[list[Any]]:
    """The residues of each unbroken stretch of four or more."""
    structure = _parse(Path(path))
    stretches: list[list[Any]] = []
    for chain in structure[0] if len(structure) else ():
        stretches.append([])
        for residue in filter(_alpha_carbon, chain.first_conformer()):
            own = [atom.pos for atom in residue["CA"] if not atom.has_altloc()]
            if len(own) > 1 and own[0].dist(own[-1]) > _LONGEST_STEP:
                raise ValueError(
                    f"{path} has several residues {residue.seqid} in chain "
                    f"{chain.name!r}. Give each chain its own name, or a TER record."
                )
            if stretches[-1] and not _bonded(stretches[-1][-1], residue):
                stretches.append([])
            stretches[-1].append(residue)
    if not (stretches := [stretch for stretch in stretches if len(stretch) >= 4]):
        raise ValueError(
            f"{path} holds no protein: it has no four consecutive residues with alpha "
            "carbons. Pass a PDB or mmCIF file with a protein's coordinates."
        )
    return stretches


def read_chains(path: str | os.PathLike[str]) -> list[Array]:
    """Read the unbroken stretches of protein in a PDB or mmCIF file.

    Only the first model and the first of any alternate positions are used. Modified
    residues count; nucleic acids, water, ions and ligands do not. It needs gemmi.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped. Its content decides the format.

    Returns
    -------
    list of ndarray of shape (n_residues, 3)
        The alpha carbons, in angstroms, of each stretch of four residues or more.
    """
    return [
        np.array([_alpha_carbon(residue).pos.tolist() for residue in stretch])
        for stretch in _stretches(path)
    ]


def read_directions(path: str | os.PathLike[str]) -> Array:
    """Read the backbone directions of all protein in a PDB or mmCIF file.

    This applies :func:`chain_directions` to each stretch from :func:`read_chains`,
    so no direction spans two chains or a break.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped.

    Returns
    -------
    ndarray of shape (n_steps, 3)
        Unit vectors, in the order of the file.
    """
    return np.concatenate([chain_directions(chain) for chain in read_chains(path)])


def _position(residue: Any, name: str) -> list[float]:
    atom = residue.find_atom(name, "*")
    return atom.pos.tolist() if atom else [np.nan] * 3


def read_dihedrals(path: str | os.PathLike[str], *, degrees: bool) -> Array:
    """Read the backbone angles phi and psi of all protein in a PDB or mmCIF file.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n_residues, 2)
        A row for each residue that :func:`read_chains` gives, in that order. An angle
        that would span a break or a chain's end, or that lacks an atom, is NaN.
    """
    backbones = (
        [[_position(residue, name) for name in ("N", "CA", "C")] for residue in stretch]
        for stretch in _stretches(path)
    )
    angles = np.vstack([chain_dihedrals(each, degrees=degrees) for each in backbones])
    if np.isnan(angles).all():
        raise ValueError(
            f"{path} lacks the backbone atoms N and C, which phi and psi need. For "
            "alpha carbons alone, use read_directions."
        )
    return angles
