import gzip
import sys

import gemmi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from sklearn_mml import MMLvMFMixture
from sklearn_mml.protein import (
    chain_dihedrals,
    chain_directions,
    read_chains,
    read_dihedrals,
    read_directions,
    uniform_null_length,
    vmf_null_length,
)

TURNS = np.radians(100) * np.arange(12)
HELIX = np.column_stack(
    [2.28 * np.cos(TURNS), 2.28 * np.sin(TURNS), 1.5 * np.arange(12)]
).round(3)


def atom(
    number, at, residue="ALA", chain="A", name=" CA ", alt=" ", kind="ATOM", element="C"
):
    x, y, z = at
    return (
        f"{kind:6}{number:5} {name}{alt}{residue:>3} {chain}{number:4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {element:>2}\n"
    )


def awkward_pdb():
    """A helix without its sixth residue, among everything that is not to be read."""
    lines = ["MODEL        1\n"]
    for i in (0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11):
        if i == 2:
            lines.append(atom(i, HELIX[i], "MSE", kind="HETATM"))
        elif i == 8:
            lines += [atom(i, HELIX[i], alt="A"), atom(i, HELIX[i] + 0.3, alt="B")]
        else:
            lines.append(atom(i, HELIX[i]))
    lines.append(
        atom(
            12, HELIX[11] + [0, 0, 3.8], "CA", name="CA  ", kind="HETATM", element="CA"
        )
    )
    lines += [atom(i, HELIX[i] + 30, "DA", "B", " P  ", element="P") for i in range(6)]
    lines += [
        "ENDMDL\n",
        "MODEL        2\n",
        *(atom(i, HELIX[i] + 1) for i in range(12)),
    ]
    return "".join([*lines, "ENDMDL\n", "END\n"])


def as_cif(text):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    return structure.make_mmcif_document().as_string()


@pytest.mark.parametrize("convert", [str, as_cif])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_reading(tmp_path, convert, save):
    path = tmp_path / "structure"
    path.write_bytes(save(convert(awkward_pdb())))
    first, second = read_chains(path)
    assert_allclose(first, HELIX[:5])
    assert_allclose(second, HELIX[6:])
    assert read_directions(str(path)).shape == (2 + 3, 3)


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "no protein"),
        (b"<html>Not found</html>", "no protein"),
        (atom(1, (0, 0, 0), "HOH", name=" O  ").encode(), "no protein"),
        (gzip.compress(awkward_pdb().encode(), mtime=0)[:50], "not a readable"),
        (b"data_x\nloop_\n_a.b\n_a.c\n1\n", "not a readable"),
        (" ".join(atom(1, (1, 2, 3)).split()).encode(), "line 1"),
    ],
)
def test_files_without_protein(tmp_path, content, cause):
    (tmp_path / "x.pdb").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_directions(tmp_path / "x.pdb")


def test_unnamed_chains_are_told_apart_by_ter(tmp_path):
    chains = [
        "".join(atom(i + 1, at + 30 * c, chain=" ") for i, at in enumerate(HELIX))
        for c in range(3)
    ]
    (path := tmp_path / "x.pdb").write_text("TER\n".join(chains))
    assert_allclose(read_chains(path), [HELIX, HELIX + 30, HELIX + 60])
    path.write_text("".join(chains))
    with pytest.raises(ValueError, match="several residues 1 in"):
        read_chains(path)


def cif_without(*names):
    block = gemmi.cif.read_string(as_cif(awkward_pdb()))[0]
    for name in names:
        block.find_values(f"_atom_site.{name}").erase()
    return "data_global\n_audit.creation_method none\n" + block.as_string()


@pytest.mark.parametrize(
    "names",
    [(), ["label_alt_id"], ["type_symbol"], ["occupancy", "id", "B_iso_or_equiv"]],
)
def test_mmcif_with_metadata_first_and_few_columns(tmp_path, names):
    (path := tmp_path / "x.cif").write_text(cif_without(*names))
    assert_allclose(np.vstack(read_chains(path)), np.delete(HELIX, 5, axis=0))


@pytest.mark.parametrize("name", ["Cartn_y", "label_asym_id"])
def test_mmcif_without_a_needed_column_names_it(tmp_path, name):
    (path := tmp_path / "x.cif").write_text(cif_without(name))
    with pytest.raises(ValueError, match=name):
        read_chains(path)


def test_dihedrals_are_gemmi_s_and_stop_at_breaks(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.15, (2, 12, 3))
    steps = np.diff(HELIX, axis=0, prepend=[HELIX[0] - 2], append=[HELIX[-1] + 2])
    atoms = [HELIX - steps[:-1] / 3 + noise[0], HELIX, HELIX + steps[1:] / 3 + noise[1]]
    (path := tmp_path / "x.pdb").write_text(
        "".join(
            atom(i, at[i], name=name, element=name[1])
            for i in np.delete(np.arange(12), 5)
            for name, at in zip([" N  ", " CA ", " C  "], atoms)
        )
    )
    chain = list(gemmi.read_structure(str(path))[0][0])
    expected = [
        gemmi.calculate_phi_psi(*three)
        for own in (chain[:5], chain[5:])
        for three in zip([None, *own], own, [*own[1:], None])
    ]
    assert_allclose(read_dihedrals(path, degrees=False), expected)
    assert np.isnan(expected).sum() == 4

    path.write_text(awkward_pdb())
    with pytest.raises(ValueError, match="lacks the backbone atoms"):
        read_dihedrals(path, degrees=True)
    with pytest.raises(ValueError, match="chain_directions"):
        chain_dihedrals(HELIX, degrees=True)


def test_without_gemmi(monkeypatch):
    monkeypatch.setitem(sys.modules, "gemmi", None)
    with pytest.raises(ImportError, match=r"\[protein\]"):
        read_directions("x.pdb")


def test_the_canonical_frame():
    chain = np.array([[-5, 3, 0], [-3.8, 0, 0], [0, 0, 0], [1, 2, 2]])
    moved = Rotation.from_rotvec([1, 2, 3]).apply(chain) + 7
    assert_allclose(chain_directions(moved), [[1 / 3, 2 / 3, 2 / 3]])
    assert chain_directions(chain[:3]).shape == (0, 3)
    with pytest.raises(ValueError, match="on a line"):
        chain_directions(np.outer(np.arange(5), [3.8, 0, 0]))


def test_null_lengths():
    steps = np.linalg.norm(np.diff(HELIX, axis=0), axis=1)[2:]
    uniform = uniform_null_length(HELIX)
    assert uniform == pytest.approx(np.log2(4 * np.pi * steps**2 / 1e-6).sum())
    flat = MMLvMFMixture.from_parameters([1], [[1, 0, 0]], 0)
    assert vmf_null_length(HELIX, flat) == pytest.approx(uniform)
    # Natural helices are right-handed.
    assert (
        vmf_null_length(HELIX)
        < uniform - 5 * len(steps)
        < vmf_null_length(HELIX * [1, 1, -1])
    )


@pytest.mark.parametrize("chain", ["A", " "])
def test_residue_names_of_four_letters(tmp_path, chain):
    names = ["NALA", "HISE", "GLY ", "LYSH", "LYSH", "ALA "] * 2
    lines = [atom(i - 2, at, chain=chain) for i, at in enumerate(HELIX)]
    text = "".join(line[:17] + name + line[21:] for line, name in zip(lines, names))
    (path := tmp_path / "x.pdb").write_text(text)
    assert_allclose(read_chains(path), [HELIX])


def test_chain_names_of_two_letters(tmp_path):
    lines = [
        atom(i, at + 30 * c).replace("ALA A", f"ALA{first}A")
        for c, first in enumerate(" AB")
        for i, at in enumerate(HELIX)
    ]
    (path := tmp_path / "x.pdb").write_text("".join(lines))
    assert_allclose(read_chains(path), [HELIX, HELIX + 30, HELIX + 60])


@pytest.mark.parametrize("width", [54, 60, 66])
def test_short_lines_and_no_last_newline(tmp_path, width):
    text = "\n".join(atom(i, at)[:width] for i, at in enumerate(HELIX))
    (path := tmp_path / "x.pdb").write_text(text)
    assert_allclose(read_chains(path), [HELIX])
