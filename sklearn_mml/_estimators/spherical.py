"""What the mixtures of directions and of axes have in common."""

from __future__ import annotations

import re
import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import hmean
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .. import directions
from .._data.ties import Ties
from .._families.vmf.cells import Bearings
from .._families.vmf.sphere import has_direction, unit_rows
from .._typing import Array
from .base import BaseMMLMixture
from .cones import cone_angles, overlap_factors
from .parameters import check_resolution
from .summary import Description, Summary, describe_angles, summarise
from .validation import (
    Screen,
    check_mixing_weights,
    check_option,
    check_rows,
    check_shape,
)

Self = TypeVar("Self", bound="SphericalMixture")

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
# More columns than this are a vocabulary, in which any word may occur.
_FEW_COLUMNS = 10


class SphericalMixture(BaseMMLMixture):
    """A mixture of unit vectors, whose components have a mean and a concentration."""

    _emptiness = "is all zeros and so has no direction"
    _warns_of_empty_rows = True

    @abstractmethod
    def _precisions(self, counts: Array) -> tuple[Array, Array]:
        """The precision of each mean, and the degrees of freedom of its kappa."""

    def _state_directions(
        self: Self, weights: ArrayLike, means: ArrayLike, concentrations: ArrayLike
    ) -> Self:
        """Check and set the attributes of a mixture that the user states."""
        weights = check_mixing_weights(weights)
        k = len(weights)
        d = check_array(means, input_name="means", ensure_min_features=2).shape[1]
        means = check_shape(means, "means", (k, d))
        if not has_direction(means).all():
            raise ValueError("means has a row of zeros, which is no direction.")
        if np.ndim(concentrations) == 0:
            concentrations = np.full(k, concentrations)
        self.concentrations_ = check_shape(concentrations, "concentrations", (k,))
        return self._state(weights, unit_rows(means))

    def _check_vectors(self, X: Any, *, reset: bool, accept_sparse: bool) -> Any:
        if reset and getattr(X, "ndim", 2) == 1:
            raise _one_column_error("is a 1D array, where a 2D array is expected")
        return check_rows(self, X, reset=reset, accept_sparse=accept_sparse)

    def _screen(self) -> Screen:
        refusal = "A direction cannot have missing values; drop or complete those rows."
        return Screen(has_direction, refusal)

    def _check_sphere(self, n_features: int) -> None:
        """Check the resolution, and that the columns can be coordinates."""
        if (check_resolution(self.resolution, None) or 0) > np.pi:
            raise ValueError(
                f"resolution={self.resolution} is more than half a turn. It is an "
                "angle in radians; convert degrees with numpy.radians."
            )
        if n_features < 2:
            raise _one_column_error(f"has {n_features} feature(s)")
        if n_features <= _FEW_COLUMNS:
            _warn_of_angles(self._names())

    def _store_cells(self, step: float, ties: Bearings | None) -> None:
        self.resolution_, self._ties = step, ties and (ties.origin, tuple(ties.ties))

    def _bearings(self) -> Bearings | None:
        stored = getattr(self, "_ties", None)
        return stored and Bearings(stored[0], Ties(*stored[1]))

    def _per_component(self) -> list[str]:
        return ["concentrations_"]

    def _lend_spread(self: Self, few: Array, lender: Self) -> None:
        if (tight := lender.concentrations_ >= 0).any():  # A girdle has none to lend.
            kappa = hmean(lender.concentrations_[tight], weights=lender.weights_[tight])
            self.concentrations_ = np.where(few, kappa, self.concentrations_)

    def _estimates(self, near: Array) -> dict[tuple[str, str], Array]:
        columns = zip(self._names(), self._near(self.means_, near).T)
        means = {("mean", name): x for name, x in columns}
        return {("kappa", ""): self.concentrations_, **means}

    def _cones(self, level: float) -> Array:
        """The half-angles in radians of the means' confidence cones."""
        m = self.n_features_in_ - 1
        precision, freedom = self._precisions(self._counts())
        factors = overlap_factors(self._predictor(), m).mean(axis=1)
        return cone_angles(precision / factors, m, freedom, level)

    def summary(self, angles: str | None = None) -> Summary:
        """Describe the components, and the evidence for their number.

        Parameters
        ----------
        angles : str, default=None
            How to state the means, in degrees and with the half-angles of their 95%
            confidence cones: ``"bearing"`` in two dimensions, and ``"lat_lon"``,
            ``"trend_plunge"``, ``"strike_dip"`` or ``"dip_direction"`` in three. The
            rows must be from the like-named converter of :mod:`sklearn_mml.directions`.
            None gives coordinates.

        Returns
        -------
        object
            A report that shows as text in a terminal and as tables in a notebook.
        """
        check_is_fitted(self)
        about = self._describe()
        return summarise(self, about if angles is None else self._in(angles, about))

    def _in(self, angles: str, about: Description) -> Description:
        check_option(angles, "angles", _CONVENTIONS)
        names, convert = _CONVENTIONS[angles]
        if len(names) + 1 != self.n_features_in_:
            raise ValueError(
                f"angles={angles!r} is for vectors of {len(names) + 1} numbers, and "
                f"these have {self.n_features_in_}. Choose another, or None."
            )
        columns = dict(zip(names, np.atleast_2d(convert(self.means_, degrees=True))))
        if hasattr(self, "_evidence"):
            columns["95% cone"] = np.degrees(self._cones(0.95))
        return describe_angles(columns, about)


def _one_column_error(fault: str) -> ValueError:
    """The error for angles that were passed in place of vectors."""
    return ValueError(
        f"X {fault}, but a direction needs at least 2 columns. Turn angles into unit "
        "vectors with sklearn_mml.directions.from_angles, which gives their cos and "
        "sin."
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
            warnings.warn(
                "Columns {!r} and {!r} look like angles, but are read as Cartesian "
                "coordinates. Turn them into unit vectors with "
                "sklearn_mml.directions.{}.".format(*pairs[0], converter),
                stacklevel=7,
            )
            return
