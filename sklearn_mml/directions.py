"""Convert between angles and the unit vectors that vMF and Watson mixtures take.

Every function needs ``degrees``, because a wrong default would go unnoticed.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._utils import Array

__all__ = [
    "from_angles",
    "from_dip_direction",
    "from_lat_lon",
    "from_strike_dip",
    "from_trend_plunge",
    "to_angles",
    "to_dip_direction",
    "to_lat_lon",
    "to_strike_dip",
    "to_trend_plunge",
]


def _radians(angles: ArrayLike, name: str, degrees: bool) -> Array:
    angles = np.asarray(angles, dtype=np.float64)
    if angles.ndim == 2 and angles.shape[1] == 1:
        angles = angles[:, 0]
    if angles.ndim > 1:
        raise ValueError(
            f"{name} must be a single column, got the shape {angles.shape}."
        )
    if not np.isfinite(angles).all():
        raise ValueError(f"{name} contains NaN or infinity. Drop those rows.")
    return np.radians(angles) if degrees else angles


def _vectors(X: ArrayLike, d: int) -> Array:
    """The coordinates of non-zero vectors, one array each."""
    X = np.asarray(X, dtype=np.float64)
    if X.ndim not in (1, 2) or X.shape[-1] != d:
        raise ValueError(
            f"X must hold vectors of {d} numbers, got the shape {X.shape}."
        )
    if not (np.isfinite(X).all() and X.any(axis=-1).all()):
        raise ValueError(
            "X has a row that is zero, NaN or infinite, and so no direction."
        )
    return X.T


def _from_sphere(
    up: ArrayLike, around: ArrayLike, names: tuple[str, str], degrees: bool
) -> Array:
    """``(cos u cos a, cos u sin a, sin u)`` for (n,) angles, of shape (n, 3)."""
    up, around = _radians(up, names[0], degrees), _radians(around, names[1], degrees)
    if up.ndim and around.ndim and up.shape != around.shape:
        raise ValueError(
            f"{' and '.join(names)} differ in length: {len(up)} and {len(around)}."
        )
    if np.any(np.abs(up) > np.pi / 2 + 1e-6):
        raise ValueError(
            f"{names[0]} must be within "
            f"{'90 degrees' if degrees else 'pi / 2'} of zero. "
            "Check the order of the arguments, and the value of degrees."
        )
    up, around = np.broadcast_arrays(up, around)
    radius = np.cos(up)
    return np.stack([radius * np.cos(around), radius * np.sin(around), np.sin(up)], -1)


def _in_units(radians: Array, degrees: bool) -> Array:
    return np.degrees(radians) if degrees else radians


def _bearing(x: Array, y: Array, degrees: bool) -> Array:
    turn = 360.0 if degrees else 2 * np.pi
    # A tiny negative angle rounds up to a whole turn at the first remainder.
    return _in_units(np.arctan2(y, x), degrees) % turn % turn


def from_angles(angles: ArrayLike, *, degrees: bool) -> Array:
    """Turn angles into the unit vectors ``(cos, sin)``.

    Parameters
    ----------
    angles : array-like of shape (n,) or (n, 1)
        The angles. Any origin and sense will do, compass bearings included.
    degrees : bool
        Whether angles are in degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n, 2)
        Unit vectors.

    Examples
    --------
    >>> from sklearn_mml.directions import from_angles
    >>> from_angles([0, 90], degrees=True).round(3)
    array([[1., 0.],
           [0., 1.]])
    """
    angles = _radians(angles, "angles", degrees)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def to_angles(X: ArrayLike, *, degrees: bool) -> Array:
    """Invert :func:`from_angles`.

    Parameters
    ----------
    X : array-like of shape (n, 2)
        Vectors of any length but zero.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n,)
        Angles from zero up to, but excluding, a whole turn.
    """
    x, y = _vectors(X, 2)
    return _bearing(x, y, degrees)


def from_lat_lon(latitude: ArrayLike, longitude: ArrayLike, *, degrees: bool) -> Array:
    """Turn places on a globe into unit vectors.

    The x axis points to latitude and longitude zero, and the z axis north.

    Parameters
    ----------
    latitude : array-like of shape (n,)
        Positive to the north.
    longitude : array-like of shape (n,)
        Positive to the east.
    degrees : bool
        Whether angles are in degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n, 3)
        Unit vectors.
    """
    return _from_sphere(latitude, longitude, ("latitude", "longitude"), degrees)


def to_lat_lon(X: ArrayLike, *, degrees: bool) -> tuple[Array, Array]:
    """Invert :func:`from_lat_lon`.

    Parameters
    ----------
    X : array-like of shape (n, 3)
        Vectors of any length but zero.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    latitude : ndarray of shape (n,)
        Within a quarter turn of zero.
    longitude : ndarray of shape (n,)
        Within half a turn of zero.
    """
    x, y, z = _vectors(X, 3)
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return _in_units(latitude, degrees), _in_units(longitude, degrees)


def from_trend_plunge(trend: ArrayLike, plunge: ArrayLike, *, degrees: bool) -> Array:
    """Turn geological lines into the unit vectors ``(north, east, down)``.

    Parameters
    ----------
    trend : array-like of shape (n,)
        Clockwise from north.
    plunge : array-like of shape (n,)
        Positive below the horizontal.
    degrees : bool
        Whether angles are in degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n, 3)
        Unit vectors.
    """
    return _from_sphere(plunge, trend, ("plunge", "trend"), degrees)


def to_trend_plunge(X: ArrayLike, *, degrees: bool) -> tuple[Array, Array]:
    """Invert :func:`from_trend_plunge`.

    Parameters
    ----------
    X : array-like of shape (n, 3)
        Vectors of any length but zero.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    trend : ndarray of shape (n,)
        From zero up to, but excluding, a whole turn.
    plunge : ndarray of shape (n,)
        Negative for a vector that points upwards.
    """
    x, y, _ = _vectors(X, 3)
    return _bearing(x, y, degrees), to_lat_lon(X, degrees=degrees)[0]


def _poles(
    azimuth: ArrayLike, dip: ArrayLike, name: str, quarters: int, degrees: bool
) -> Array:
    """The downward poles of planes.

    A pole's trend is ``azimuth + quarters * pi / 2``.
    """
    azimuth, dip = _radians(azimuth, name, degrees), _radians(dip, "dip", degrees)
    if np.any((dip < 0) | (dip > np.pi / 2 + 1e-6)):
        raise ValueError(
            f"dip must be from 0 to {'90 degrees' if degrees else 'pi / 2'}. Check the "
            "order of the arguments, and the value of degrees."
        )
    trend = azimuth + quarters * np.pi / 2
    return _from_sphere(np.pi / 2 - dip, trend, ("dip", name), degrees=False)


def _upward_normals(X: ArrayLike, degrees: bool) -> tuple[Array, Array, Array]:
    """The north and east coordinates of the planes' upward normals, and the dips."""
    x, y, z = _vectors(X, 3)
    up = np.where(z < 0, 1, -1)
    return up * x, up * y, _in_units(np.arctan2(np.hypot(x, y), np.abs(z)), degrees)


def from_dip_direction(
    dip_direction: ArrayLike, dip: ArrayLike, *, degrees: bool
) -> Array:
    """Turn planes into their downward poles ``(north, east, down)``.

    Parameters
    ----------
    dip_direction : array-like of shape (n,)
        The bearing of the steepest descent, clockwise from north.
    dip : array-like of shape (n,)
        From zero for a horizontal plane to a quarter turn for a vertical one.
    degrees : bool
        Whether angles are in degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n, 3)
        Unit vectors.

    Examples
    --------
    >>> from sklearn_mml.directions import from_dip_direction, to_trend_plunge
    >>> pole = from_dip_direction([90], [30], degrees=True)
    >>> [angle.round() for angle in to_trend_plunge(pole, degrees=True)]
    [array([270.]), array([60.])]
    """
    return _poles(dip_direction, dip, "dip_direction", 2, degrees)


def to_dip_direction(X: ArrayLike, *, degrees: bool) -> tuple[Array, Array]:
    """Invert :func:`from_dip_direction`.

    Parameters
    ----------
    X : array-like of shape (n, 3)
        Poles of any length but zero, which may point up or down.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    dip_direction : ndarray of shape (n,)
        From zero up to, but excluding, a whole turn.
    dip : ndarray of shape (n,)
        From zero to a quarter turn.
    """
    north, east, dip = _upward_normals(X, degrees)
    return _bearing(north, east, degrees), dip


def from_strike_dip(strike: ArrayLike, dip: ArrayLike, *, degrees: bool) -> Array:
    """Turn planes into their downward poles ``(north, east, down)``.

    Parameters
    ----------
    strike : array-like of shape (n,)
        Clockwise from north, by the right-hand rule: looking along the strike, the
        plane dips to the right.
    dip : array-like of shape (n,)
        From zero for a horizontal plane to a quarter turn for a vertical one.
    degrees : bool
        Whether angles are in degrees, rather than radians.

    Returns
    -------
    ndarray of shape (n, 3)
        Unit vectors.
    """
    return _poles(strike, dip, "strike", -1, degrees)


def to_strike_dip(X: ArrayLike, *, degrees: bool) -> tuple[Array, Array]:
    """Invert :func:`from_strike_dip`.

    Parameters
    ----------
    X : array-like of shape (n, 3)
        Poles of any length but zero, which may point up or down.
    degrees : bool
        Whether to return degrees, rather than radians.

    Returns
    -------
    strike : ndarray of shape (n,)
        By the right-hand rule, from zero up to, but excluding, a whole turn.
    dip : ndarray of shape (n,)
        From zero to a quarter turn.
    """
    north, east, dip = _upward_normals(X, degrees)
    return _bearing(east, -north, degrees), dip
