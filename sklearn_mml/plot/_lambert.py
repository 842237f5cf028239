"""Equal-area maps of the sphere, and curves and grids on it."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._utils import Array, Self
from ..directions import from_lat_lon, to_lat_lon
from . import _style

#: The radius of a hemisphere on the map.
RIM = np.sqrt(2)
LINE = {"color": _style.GREY, "linewidth": 0.5, "zorder": 0}
_TEXT = {"fontsize": 6.5, "color": "#555555", "ha": "center", "va": "center"}
_SWEEP = np.linspace(-1, 1, 721)


def circle(axis: Array, drop: float) -> Array:
    """The (n, 3) points whose cosine with `axis` is ``1 - drop``."""
    turn = np.pi * (1 + _SWEEP)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ null_space(axis[None]).T
    return (1 - drop) * axis + np.sqrt(max(drop * (2 - drop), 0)) * ring


class Lambert:
    """Lambert's azimuthal equal-area projection.

    The rows of `frame` point right, up and to the centre, which is drawn at `shift`.
    """

    def __init__(self, frame: Array, shift: float = 0.0) -> None:
        self.frame, self.shift = frame, np.array([shift, 0])

    @classmethod
    def about(cls, centre: Array, shift: float = 0.0) -> Self:
        """The projection about a `centre`, with north up."""
        east = from_lat_lon(0, to_lat_lon(centre, degrees=True)[1] + 90, degrees=True)
        centre = centre / np.linalg.norm(centre)
        return cls(np.array([east, np.cross(centre, east), centre]), shift)

    def __call__(self, points: Array) -> Array:
        local = points @ self.frame.T
        scale = np.sqrt(2 / np.maximum(1 + local[:, 2:], 1e-12))
        return local[:, :2] * scale + self.shift

    def path(self, points: Array) -> Array:
        """Project a curve, and break it where it leaps across the antipode."""
        places = self(points)
        leaps = np.flatnonzero(np.linalg.norm(np.diff(places, axis=0), axis=1) > 0.5)
        return np.insert(places, leaps + 1, np.nan, axis=0)

    def grid(self, n: int = 240) -> tuple[Array, Array, Array]:
        """The (n / 2, n) places x and y of a polar grid on the near hemisphere.

        Also return its (n * n / 2, 3) points on the sphere.
        """
        radius = np.linspace(0, RIM, n // 2)[:, None]
        turn = np.linspace(0, 2 * np.pi, n)
        x, y, depth = radius * np.cos(turn), radius * np.sin(turn), 1 - radius**2 / 2
        scale = np.sqrt((1 + depth) / 2)
        local = np.stack(np.broadcast_arrays(scale * x, scale * y, depth), axis=-1)
        return x + self.shift[0], y, local.reshape(-1, 3) @ self.frame

    def draw_graticule(self, ax: Any, reach: float) -> None:
        """Draw and label the parallels and meridians within a radius."""
        latitude, longitude = to_lat_lon(self.frame[2], degrees=True)
        span = np.degrees(2 * np.arcsin(reach / 2))
        step = next((s for s in (30, 10, 5, 2, 1, 0.1) if span >= 1.5 * s), 0.01)
        most = min(span // step + 1, 6)
        steps = step * np.arange(-most, most + 1)
        lat0, lon0 = step * np.round(np.array([latitude, longitude]) / step)
        parallels = np.arange(-60, 61, 30) if step == 30 else lat0 + steps
        near_pole = abs(latitude) + span > 80
        meridians = np.arange(-180, 180, 30) if near_pole else lon0 + steps

        def draw(curve: Array, at: Array, label: str) -> None:
            ax.plot(*self.path(curve).T, **LINE)
            if np.isfinite(place := self(at)[0]).all():
                ax.text(*place, label, clip_on=True, **_TEXT)

        # Labels run along a meridian and a parallel that pass beside the centre.
        label_lon = longitude - min(0.8 * span, 75)
        label_lat = latitude - np.copysign(min(0.8 * span, 45), latitude)
        for lat in parallels[np.abs(parallels) < 90]:
            draw(
                from_lat_lon(lat, lon0 + 180 * _SWEEP, degrees=True),
                from_lat_lon([lat], label_lon, degrees=True),
                f"{abs(lat):g}°{'N' if lat > 0 else 'S' if lat else ''}",
            )
        for lon in meridians:
            curve = from_lat_lon(90 * _SWEEP, lon, degrees=True)
            at = from_lat_lon([label_lat], lon, degrees=True)
            draw(curve, at, f"{(lon + 180) % 360 - 180:g}°")


class Hemisphere(Lambert):
    """The near half of a `Lambert` map. Points of the far half are projected to NaN."""

    def __call__(self, points: Array) -> Array:
        near = points @ self.frame[2] >= -1e-12
        return np.where(near[:, None], super().__call__(points), np.nan)

    def draw_rim(self, ax: Any) -> None:
        rim = self(circle(self.frame[2], 1.0))
        ax.plot(*rim.T, color=_style.INK, linewidth=0.8)
