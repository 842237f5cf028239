"""What the Gaussian and Student estimators share: the structure of their matrices."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import get_tags

from ..._data.training import TrainingData
from ..._families.gaussian.cells import describe_columns
from ..._families.gaussian.column_statistics import ColumnStatistics
from ..._families.gaussian.family import GaussianFamily
from ..._families.gaussian.structures import CORRELATED, STRUCTURES
from ..._input.parameters import check_option, check_resolution, is_auto
from ..._input.schema import Schema
from ..._input.stated import check_shape, check_stated
from ..._search.job import Job, Outcome
from ..._search.problem import Settings
from ..._typing import Self
from .base import Described
from .columnar import ColumnarMixture
from .constructor import with_parameters
from .memory import memory_shortfall
from .views import View

# With this many columns and no more rows, a search with matrices takes too long.
_WIDE = 100
# Lengths within these nats are equal, and the simpler structure wins.
_ROUNDING = 1e-6


@with_parameters
class EllipticalMixture(ColumnarMixture):
    """A mixture whose components each have a mean and a matrix of some structure."""

    covariance_type: str = "full"
    resolution: str | ArrayLike = "auto"

    covariances_ = View("covariances")
    precisions_ = View("precisions")
    precisions_cholesky_ = View("precisions_cholesky")
    covariance_type_ = View("covariance_type")
    covariance_type_lengths_ = View("message.rivals")

    @classmethod
    def _stated(
        cls,
        weights: Any,
        means: Any,
        covariances: Any,
        name: str,
        params: dict[str, Any],
        **fields: Any,
    ) -> Self:
        """An estimator with these `params`, for a model that the user gives."""
        check_option(name, "covariance_type", STRUCTURES)
        mixture = cls(covariance_type=name, **params)
        fields |= check_stated(weights, means)
        k, d = fields["means"].shape
        shapes = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}
        try:
            with np.errstate(invalid="raise", divide="raise"):
                model = cls._model_class.stated(
                    covariances=check_shape(covariances, "covariances", shapes[name]),
                    covariance_type=name,
                    takes_gaps=get_tags(mixture).input_tags.allow_nan,
                    **fields,
                )
                correlations = model.stack / model.form().outer(model.spreads)
                model.form().factor(correlations)
                if name in CORRELATED and not np.allclose(
                    correlations, correlations.swapaxes(1, 2), rtol=0, atol=1e-5
                ):
                    raise np.linalg.LinAlgError
        except (np.linalg.LinAlgError, FloatingPointError):
            raise ValueError(
                "covariances must be symmetric and positive definite."
            ) from None
        return mixture.set_model(model)

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return {"covariance_type": model.covariance_type}

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        name, d = self.covariance_type, schema.n_features
        check_option(name, "covariance_type", [*STRUCTURES, "auto"])
        check_resolution(self.resolution, d)
        if self.criterion == "mml87" and name != "full":
            raise ValueError(
                "criterion='mml87' has only full covariances, got "
                f"covariance_type={name!r}. Use criterion='mml' for the others."
            )
        if lack := memory_shortfall(d ** (1 + (name in CORRELATED)), settings.fewest):
            raise ValueError(
                f"covariance_type={name!r} on {d} columns {lack}. Use "
                "covariance_type='diag' or 'spherical', or fewer columns, such as "
                "principal components."
            )

    def _describe(
        self, data: TrainingData, schema: Schema, whole: Described | None
    ) -> Described:
        resolution = check_resolution(self.resolution, schema.n_features)
        stats, evidence = describe_columns(data, resolution, schema.keys)
        return replace(stats, ties=whole[0].ties) if whole else stats, evidence

    def _family(self, stats: ColumnStatistics, name: str = "full") -> Any:
        columns = stats.columns(
            common_scale=name == "spherical", correlated=name in CORRELATED
        )
        structure = STRUCTURES[name](len(columns.active), stats.log_volume(columns))
        return GaussianFamily(stats, columns, structure)

    def _search(self, job: Job, stats: ColumnStatistics) -> Outcome:
        """Compare the structures, from the simplest on."""
        auto, d = is_auto(self.covariance_type), len(stats.centre)
        lengths = dict.fromkeys(STRUCTURES if auto else [self.covariance_type], np.inf)
        best, timed_out = None, False
        for name in lengths:
            matrices = best is not None and name in CORRELATED
            if matrices and memory_shortfall(d * d, job.settings.fewest):
                continue
            if best and matrices and d >= max(stats.n_distinct, _WIDE):
                again = replace(job, start=best.partition)
                outcome = again.run(self._family(stats, name), refit=True)
            else:
                outcome = job.run(self._family(stats, name))
            lengths[name] = outcome.fit.length
            timed_out |= outcome.history.timed_out
            if not best or lengths[name] < best.fit.length - _ROUNDING:
                best = outcome
        assert best is not None
        best.history.timed_out = timed_out
        return best._replace(rivals=lengths)

    def _restated(self, stats: ColumnStatistics) -> tuple[Any, Any]:
        family = self._family(stats, self.model_.covariance_type)
        return family, self.model_.adopted_by(family)
