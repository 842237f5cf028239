"""The Watson mixture estimator."""

from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._data.training import TrainingData
from .._docstrings import with_shared_docs
from .._families.watson.column_statistics import AxisStatistics, describe_axes
from .._families.watson.family import WatsonFamily
from .._input.parameters import check_resolution
from .._input.schema import Schema
from .._model.spherical import WatsonModel, lower_ends
from .._search.engine import after_lowered_counts
from .._search.job import Job, Outcome
from .._search.problem import Settings
from .._typing import Self
from .._warnings import warn
from .shared.base import Described
from .shared.memory import memory_shortfall
from .shared.spherical import SphericalMixture


@with_shared_docs
class MMLWatsonMixture(SphericalMixture):
    """Watson mixture that finds its own number of components.

    It models axes, for which x and -x are the same: poles to joints and foliations,
    lineations, fibres. A component's density is proportional to
    ``exp(kappa * (mean @ x) ** 2)``, and integrates to 1 over the whole sphere. Rows
    are scaled to unit length, and a row of zeros carries no weight.

    Parameters
    ----------
    {n_components}
    resolution : "auto" or float, default="auto"
        The angle in radians to which axes were measured. ``"auto"`` looks for a grid
        on the circle or the sphere, and without one takes 1e-6.
    {search_parameters}
    {one_criterion}
    {run_parameters}

    Attributes
    ----------
    {components}
    means_ : ndarray of shape (n_components, n_features)
        The axis of each cluster, or the pole of each girdle, as a unit vector whose
        last coordinate is not negative.
    concentrations_ : ndarray of shape (n_components,)
        Their concentrations, kappa: positive for a cluster about its axis, and negative
        for a girdle around its pole. In two dimensions all are clusters.
    resolution_ : float
        The measurement step in radians.
    {attributes}
    {features}

    See Also
    --------
    MMLvMFMixture : For directions, whose opposites are different.
    sklearn_mml.directions : Turns strike and dip, or trend and plunge, into vectors.

    Examples
    --------
    >>> from sklearn_mml import MMLWatsonMixture
    >>> truth = MMLWatsonMixture.from_parameters(
    ...     [0.6, 0.4], [[0, 0, 1], [0, 0, 1]], [-30, 30], random_state=0
    ... )
    >>> X, _ = truth.sample(2000)
    >>> MMLWatsonMixture().fit(X).concentrations_.round(-1)
    array([-30.,  30.])
    """

    _model_class = WatsonModel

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
            The axes of clusters and the poles of girdles, of any length.
        concentrations : float or array-like of shape (n_components,)
            Positive for clusters, and negative for girdles.
        {params_and_mixture}
        """
        fields = cls._checked(weights, means, concentrations, signed=True)
        fields["means"] = lower_ends(fields["means"])
        return cls(**params).set_model(WatsonModel(**fields))

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        super()._check_parameters(schema, settings)
        if lack := memory_shortfall((d := schema.n_features) ** 2, settings.fewest):
            raise ValueError(
                f"Scatter matrices over {d} columns {lack}. Use fewer columns, such as "
                "the leading ones of TruncatedSVD."
            )

    def _describe(
        self, data: TrainingData, schema: Schema, whole: Described | None
    ) -> Described:
        stats, evidence = describe_axes(data, check_resolution(self.resolution, None))
        if whole:
            directions = stats.directions._replace(ties=whole[0].directions.ties)
            stats = stats._replace(directions=directions)
        elif stats.is_flat and 3 < schema.n_features + 1 < data.n_distinct:
            warn(
                "All rows of X lie in one plane, so one thin girdle fits them. To find "
                "groups within it, drop a constant or dependent column, or turn trends "
                "into vectors with sklearn_mml.directions.from_angles."
            )
        return stats, evidence

    def _family(self, stats: AxisStatistics) -> WatsonFamily:
        return WatsonFamily(stats)

    def _search(self, job: Job, stats: AxisStatistics) -> Outcome:
        """In space a girdle can cross clusters, so false splits pay on many rows."""
        if len(stats.frame) == 3:
            job = replace(job, search=partial(after_lowered_counts, job.search))
        return super()._search(job, stats)
