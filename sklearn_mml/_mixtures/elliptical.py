"""What the Gaussian and Student estimators share: the structure of their matrices."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_array, get_tags

from .._data.training import WIDE, TrainingData, needs_factors
from .._families.factor.analysis import FactorAnalysis
from .._families.factor.family import FactorFamily
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.structures import CORRELATED, STRUCTURES
from .._input.parameters import (
    check_option,
    check_resolution,
    check_shape,
    check_stated,
    is_auto,
)
from .._input.schema import Schema
from .._prepare.numbers import Numeric, prepare_numbers
from .._prepare.weights import Prepared
from .._prepare.wide import Wide, prepare_wide
from .._search.engine import Job, Outcome
from .._search.problem import Settings
from .._typing import Self
from .checks import NO_PRICE, check_width, memory_shortfall
from .columnar import ProfiledMixture
from .fitted import View, with_parameters

# Beyond this many columns, whole matrices need at least as many rows.
_MATRICES_UP_TO = 1000
# In fewer columns, a factor and the noise leave a matrix all but free.
_FACTORS_FROM = 5
_USE_FACTORS = "Use covariance_type='factor', which is low-rank plus diagonal."
# Lengths within these nats are equal, and the simpler structure wins.
_ROUNDING = 1e-6


@with_parameters
class EllipticalMixture(ProfiledMixture):
    """A mixture whose components each have a mean and a matrix of some structure."""

    covariance_type: str | None = None
    resolution: str | ArrayLike = "auto"

    covariances_ = View("covariances")
    precisions_ = View("precisions")
    precisions_cholesky_ = View("precisions_cholesky")
    loadings_ = View("factors.loadings")
    noise_variances_ = View("factors.noise_variances")
    n_factors_ = View("factors.ranks")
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
        check_option(name, "covariance_type", [*STRUCTURES, "factor"])
        name = "full" if name == "factor" else name  # Its `covariances_` are whole.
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

    @property
    def _df(self) -> float | None:
        """The degrees of freedom, or None for the message to choose."""
        return np.inf

    def _as_table(self, X: Any) -> Any:
        """Wide rows may be sparse, and stay so unless they may get whole matrices.

        The tags do not say so, as scikit-learn's checks of sparse input take whatever
        has `predict_proba` for a classifier.
        """
        name = self.covariance_type or ("factor" if self.criterion == "mml" else "full")
        if not (sparse.issparse(X) and X.shape[-1] >= WIDE and name == "factor"):
            return super()._as_table(X)
        X = check_array(X, "csr", ensure_all_finite=False, input_name="X")
        return X if self.covariance_type or needs_factors(X.shape[1]) else X.toarray()

    def _check_parameters(self, schema: Schema, settings: Settings) -> None:
        name, d = self.covariance_type, schema.n_features
        if name is not None:
            check_option(name, "covariance_type", [*STRUCTURES, "factor", "auto"])
        check_resolution(self.resolution, d)
        if self.criterion == "mml87" and (name := name or "full") != "full":
            raise ValueError(
                "criterion='mml87' has only full covariances, got "
                f"covariance_type={name!r}. Use criterion='mml' for the others."
            )
        if lack := memory_shortfall(d ** (1 + (name in CORRELATED)), settings.fewest):
            remedy = _USE_FACTORS if name in CORRELATED else "Use fewer components."
            raise ValueError(
                f"covariance_type={name!r} on {d} columns {lack}. {remedy}"
            )
        check_width(d)

    def _analysis(self, wide: Wide) -> FactorAnalysis:
        return FactorAnalysis.of(wide, self.max_time, heavy_tails=self._df != np.inf)

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        d, is_paper = schema.n_features, self.criterion == "mml87"
        resolution = check_resolution(self.resolution, d)
        usual = (
            "factor" if needs_factors(d, data.n_distinct) and not is_paper else "full"
        )
        if (name := self.covariance_type or usual) == "factor":
            found = prepare_wide(data, schema.keys, resolution)
            return found._replace(columns=self._analysis(found.columns))
        if name in CORRELATED and _lacks_rows(data, d):
            raise ValueError(
                f"covariance_type={name!r} cannot be estimated for {d} columns from "
                f"{data.n_rows} sample(s). {_USE_FACTORS}"
            )
        return prepare_numbers(data, schema.keys, resolution, in_full=is_paper)

    def _family(self, stats: Numeric, name: str = "full") -> Any:
        return GaussianFamily.of(stats, name)

    def _search(self, job: Job, stats: Numeric | FactorAnalysis) -> Outcome:
        if isinstance(stats, FactorAnalysis):
            name, outcome = "factor", job.run(FactorFamily(stats, self._df))
        elif is_auto(name := self.covariance_type or "full"):
            return self._compare(job, stats)
        else:
            outcome = job.run(self._family(stats, name))
        return outcome._replace(rivals={name: outcome.fit.length})

    def _compare(self, job: Job, stats: Numeric) -> Outcome:
        """Search under each structure, from the simplest on."""
        data, d = job.evidence.data, len(stats.centre)
        names = ["spherical", "diag", *["factor"] * (d >= _FACTORS_FROM), *CORRELATED]
        lengths, best, timed_out = dict.fromkeys(names, np.inf), None, False
        if _lacks_rows(data, d) or memory_shortfall(d * d, job.settings.fewest):
            names = names[: -len(CORRELATED)]
        for name in names:
            if name == "factor":
                wide = Wide.of(stats.sample, stats.measures.observed, stats.step)
                outcome = job.run(FactorFamily(self._analysis(wide), self._df))
            elif best and name in CORRELATED and d >= max(data.n_distinct, WIDE):
                # With no more rows than columns, a search with matrices takes too long.
                again = replace(job, start=best.partition)
                outcome = again.run(self._family(stats, name), only_refit=True)
            else:
                outcome = job.run(self._family(stats, name))
            lengths[name] = outcome.fit.length
            timed_out |= outcome.history.timed_out
            if not best or lengths[name] < best.fit.length - _ROUNDING:
                best = outcome
        assert best is not None
        best.history.timed_out = timed_out
        return best._replace(rivals=lengths)

    def _restated(self, stats: Numeric) -> tuple[Any, Any]:
        if (name := self.model_.covariance_type) == "factor":
            raise ValueError(NO_PRICE)
        family = self._family(stats, name)
        return family, self.model_.adopted_by(family)


def _lacks_rows(data: TrainingData, d: int) -> bool:
    return d > max(data.n_rows, _MATRICES_UP_TO)
