"""What the mixtures of directions and of axes have in common."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .. import directions
from .._input.parameters import check_option, check_resolution
from .._input.schema import Schema
from .._input.stated import check_concentrations, check_stated
from .._prepare.sphere import DIRECTIONS, has_direction, unit_rows
from .._report.components import in_degrees
from .._report.mixtures import summarise
from .._search.problem import Settings
from .._utils import Array, warn
from ..report import Summary
from .base import BaseMixture
from .fitted import View

# The ways to state a mean: the names of its angles, and the converter.
_CONVENTIONS: dict[str, tuple[list[str], Callable[..., Any]]] = {
    "bearing": (["bearing"], directions.to_angles),
    "lat_lon": (["latitude", "longitude"], directions.to_lat_lon),
    "trend_plunge": (["trend", "plunge"], directions.to_trend_plunge),
    "strike_dip": (["strike", "dip"], directions.to_strike_dip),
    "dip_direction": (["dip direction", "dip"], directions.to_dip_direction),
}
# Words that, in the names of two columns, show them to be angles and not coordinates.
_ANGLE_NAMES = {
    "from_lat_lon": ("lat|latitude", "lon|long|lng|longitude"),
    "from_trend_plunge": ("trend|azimuth|dec|declination", "plunge|inc|inclination"),
    "from_strike_dip": ("strike", "dip"),
    "from_dip_direction": ("dir|dipdir|direction|azimuth", "dip"),
}
# Names are checked only up to this many columns. A vocabulary may have any word.
_FEW_COLUMNS = 10


class SphericalMixture(BaseMixture):
    """A mixture of unit vectors, whose components have a mean and a concentration."""

    resolution: str | float

    concentrations_ = View[Array]("concentrations")

    @staticmethod
    def _checked(weights: Any, means: Any, kappa: Any, signed: bool) -> dict[str, Any]:
        """Check the arguments of ``from_parameters``, and return the model's fields."""
        fields = check_stated(weights, means, min_features=2)
        if not has_direction(means := fields["means"]).all():
            raise ValueError("means has a row of zeros, which is no direction.")
        kappa = check_concentrations(kappa, means.shape[:1], signed)
        return fields | {"means": unit_rows(means), "concentrations": kappa}

    _support = DIRECTIONS

    def _as_table(self, X: Any) -> Any:
        if getattr(X, "ndim", 2) == 1:
            raise _one_column_error("is a 1D array")
        return super()._as_table(X)

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        """Check the resolution, and that the columns can be coordinates."""
        if (check_resolution(self.resolution, None) or 0) > np.pi:
            raise ValueError(
                f"resolution={self.resolution} is more than half a turn. It is an "
                "angle in radians; convert degrees with numpy.radians."
            )
        if schema.n_features < 2:
            raise _one_column_error(f"has {schema.n_features} feature(s)")
        if schema.n_features <= _FEW_COLUMNS:
            _warn_of_angles(schema.labels)

    def summary(self, angles: str | None = None, *, names: Any = None) -> Summary:
        """Describe the components, and the margins by which their number won.

        Parameters
        ----------
        angles : str, default=None
            How to state the means, in degrees and with the half-angles of their 95%
            confidence cones: ``"bearing"`` in two dimensions, and ``"lat_lon"``,
            ``"trend_plunge"``, ``"strike_dip"`` or ``"dip_direction"`` in three. The
            rows must be from the like-named converter of :mod:`sklearn_mml.directions`.
            None gives coordinates.
        names : list or dict, default=None
            A name for each component.

        Returns
        -------
        sklearn_mml.report.Summary
            The report.
        """
        if angles is None:
            return super().summary(names=names)
        check_is_fitted(self)
        check_option(angles, "angles", _CONVENTIONS)
        titles, convert = _CONVENTIONS[angles]
        if len(titles) + 1 != self.n_features_in_:
            raise ValueError(
                f"angles={angles!r} is for vectors of {len(titles) + 1} numbers, and "
                f"these have {self.n_features_in_}. Choose another, or None."
            )
        columns = dict(zip(titles, np.atleast_2d(convert(self.means_, degrees=True))))
        about = in_degrees(self.model_, columns)
        return summarise(type(self).__name__, self.model_, about, names)


def _one_column_error(fault: str) -> ValueError:
    """The error for angles that were passed in place of vectors."""
    return ValueError(
        f"X {fault}, but a direction needs at least 2 columns. Turn angles into unit "
        "vectors with sklearn_mml.directions.from_angles, which gives their cos and "
        "sin. Reshape your data to a 2D array if it is one vector."
    )


def _warn_of_angles(names: list[str]) -> None:
    words = {
        name: {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)}
        for name in names
    }
    words = {name: own for name, own in words.items() if not own & {"cos", "sin"}}
    for converter, kinds in _ANGLE_NAMES.items():
        first, second = (
            [name for name, own in words.items() if own & set(kind.split("|"))]
            for kind in kinds
        )
        if pairs := [(a, b) for a in first for b in second if a != b]:
            warn(
                "Columns {!r} and {!r} look like angles, but are read as Cartesian "
                "coordinates. Turn them into unit vectors with "
                "sklearn_mml.directions.{}.".format(*pairs[0], converter)
            )
            return
