"""The mixture estimator for rows of angles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.training import TrainingData
from .._docstrings import with_shared_docs
from .._families.torus.column_statistics import (
    TURN,
    AngleStatistics,
    describe_circles,
)
from .._families.torus.family import TorusFamily
from .._input.parameters import check_option, check_resolution
from .._input.schema import Schema
from .._input.stated import check_concentrations, check_stated
from .._model.torus import TorusModel
from .._search.problem import Settings
from .._typing import Self
from .._warnings import warn
from .shared.base import Described
from .shared.columnar import ColumnarMixture
from .shared.constructor import with_parameters
from .shared.views import View


@with_shared_docs
@with_parameters
class MMLTorusMixture(ColumnarMixture):
    """Mixture for rows of angles that finds its own number of components.

    It models dihedral angles, bearings and times of day. Within a component each angle
    has its own von Mises distribution, independent of the others. Any may be missing
    (NaN). Densities are per degree or per radian, as the angles are.

    Parameters
    ----------
    {n_components}
    degrees : bool, default=False
        Whether angles are in degrees, rather than radians. Multiply hours by 15.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which angles were measured, in their own unit. ``"auto"`` looks for
        a grid in each column, and without one takes 1e-6 radians. It also gives heaped
        angles wider cells of their own.
    {search_parameters}
    {one_criterion}
    {run_parameters}

    Attributes
    ----------
    {components}
    means_ : ndarray of shape (n_components, n_features)
        Their mean angles, in the rows' unit. They lie within half a turn of zero in a
        column that had negative angles, and otherwise from zero to a whole turn.
    concentrations_ : ndarray of shape (n_components, n_features)
        Their concentrations, kappa: about one over the variance in radians.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column, in the rows' unit.
    {attributes}
    {features}

    See Also
    --------
    MMLvMFMixture : For directions in space, and places on a globe.
    MMLWatsonMixture : For axes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mml import MMLTorusMixture
    >>> centres = np.repeat([[-60, -40], [-120, 170]], [600, 300], axis=0)
    >>> X = (np.random.default_rng(0).normal(centres, 20) + 180) % 360 - 180
    >>> MMLTorusMixture(degrees=True).fit(X).means_.round(-1)
    array([[ -60.,  -40.],
           [-120.,  170.]])
    """

    degrees: bool = False
    resolution: str | ArrayLike = "auto"

    _model_class = TorusModel

    concentrations_ = View("concentrations")

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        concentrations: ArrayLike,
        **params: Any,
    ) -> Self:
        """Build a mixture that can predict, score and sample without being fitted.

        {weights}
        means : array-like of shape (n_components, n_features)
            The mean angles, in degrees if ``degrees=True`` is among the `params`.
        concentrations : float or array-like of shape (n_components, n_features)
            The concentrations, none negative.
        {params_and_mixture}
        """
        mixture, fields = cls(**params), check_stated(weights, means)
        mean = fields["means"]
        kappa = check_concentrations(concentrations, mean.shape, signed=False)
        to_radians, signed = _to_radians(mixture.degrees), mean.min(axis=0) < 0
        model = TorusModel.stated(to_radians, signed, concentrations=kappa, **fields)
        return mixture.set_model(model)

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return {"degrees": model.circles.to_radians != 1}

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        to_radians = _to_radians(self.degrees)
        steps = check_resolution(self.resolution, schema.n_features)
        if steps is not None and steps.max() * to_radians > np.pi:
            raise ValueError(
                f"resolution={self.resolution!r} is more than half a turn. It is in "
                "the unit of the angles; pass degrees=True if they are degrees."
            )

    def _describe(
        self, data: TrainingData, schema: Schema, whole: Described | None
    ) -> Described:
        steps = check_resolution(self.resolution, schema.n_features)
        to_radians = _to_radians(self.degrees)
        stats, evidence = describe_circles(data, to_radians, steps, schema.keys)
        if whole:
            shared = ("circles", "centres", "constant", "signed")
            stats = stats._replace(**{name: getattr(whole[0], name) for name in shared})
        elif not self.degrees and stats.largest > 2 * TURN:
            warn(
                f"X has an angle of {stats.largest:.4g} radians, which is over two "
                "turns. Pass degrees=True for degrees, and multiply hours by 15."
            )
        return stats, evidence

    def _family(self, stats: AngleStatistics) -> TorusFamily:
        return TorusFamily(stats)


def _to_radians(degrees: Any) -> float:
    check_option(degrees, "degrees", (False, True))
    return np.pi / 180 if degrees else 1.0
