"""A backbone's dihedral angles, and the direction of each step along it."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array


def canonical_steps(coordinates: ArrayLike) -> tuple[Array, Array]:
    """The unit vectors and the lengths of all steps but the first two."""
    points = np.asarray(coordinates, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(
            f"coordinates must have the shape (n_residues, 3), got {points.shape}. "
            "Pass one chain at a time."
        )
    if not np.isfinite(points).all():
        raise ValueError(
            "coordinates contains NaN or infinity. Cut the chain at its breaks."
        )
    bonds = np.diff(points, axis=0)
    back, along, step = -bonds[:-2], bonds[1:-1], bonds[2:]
    normal = np.cross(along, back)
    lengths, areas = np.linalg.norm(step, axis=1), np.linalg.norm(normal, axis=1)
    if not (lengths.all() and areas.all()):
        first = int(np.argmin(lengths * areas))
        raise ValueError(
            f"Alpha carbons {first} to {first + 3} of the chain coincide or lie on a "
            "line, which leaves a direction undefined. Check the coordinates."
        )
    x, z = along / np.linalg.norm(along, axis=1)[:, None], normal / areas[:, None]
    frames = np.stack([x, np.cross(z, x), z], axis=1)
    return np.einsum("nij,nj->ni", frames, step) / lengths[:, None], lengths


def chain_directions(coordinates: ArrayLike) -> Array:
    """Express each step of a chain in the frame of the three atoms before it.

    For alpha carbons ``p0, p1, p2, p3``, the x axis runs from ``p1`` to ``p2``,
    ``p0`` lies in the xy plane with positive y, and the direction is that of
    ``p3 - p2``. The co-latitude theta of Kasarapu & Allison (2015) is measured from
    the z axis, and the longitude phi from x towards y.

    Parameters
    ----------
    coordinates : array-like of shape (n_residues, 3)
        Consecutive alpha carbons of an unbroken chain.

    Returns
    -------
    ndarray of shape (max(n_residues - 3, 0), 3)
        Unit vectors, which do not change when the chain is moved or turned.
    """
    return canonical_steps(coordinates)[0]


def chain_dihedrals(backbone: ArrayLike, *, degrees: bool) -> Array:
    """Compute the backbone angles phi and psi of each residue, with IUPAC's signs.

    Parameters
    ----------
    backbone : array-like of shape (n_residues, 3, 3)
        The coordinates of N, CA and C in each residue of an unbroken chain. A missing
        atom is NaN.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n_residues, 2)
        Angles within half a turn of zero. The first phi, the last psi and any angle
        that lacks an atom are NaN, which ``MMLTorusMixture`` takes as gaps.
    """
    atoms = np.asarray(backbone, dtype=np.float64)
    if atoms.shape[1:] != (3, 3) or np.isinf(atoms).any():
        raise ValueError(
            "backbone must hold the finite coordinates of N, CA and C, in the shape "
            f"(n_residues, 3, 3); got {atoms.shape}. For alpha carbons alone, use "
            "chain_directions."
        )
    bonds = np.diff(atoms.reshape(-1, 3), axis=0)
    normals, axes = np.cross(bonds[:-1], bonds[1:]), bonds[1:-1]
    normals[~normals.any(axis=1)] = np.nan  # Atoms on a line span no plane.
    sines = np.linalg.norm(axes, axis=1) * np.sum(bonds[:-2] * normals[1:], axis=1)
    cosines = np.sum(normals[:-1] * normals[1:], axis=1)
    # The bonds turn by phi, psi and omega in turn, from the first residue's psi on.
    angles = np.full(3 * len(atoms), np.nan)
    angles[1:-2] = np.arctan2(sines, cosines)
    angles = angles.reshape(-1, 3)[:, :2]
    return np.degrees(angles) if degrees else angles
