"""What the Gaussian and Student estimators share: the structure of their matrices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, get_tags

from .._data.source import Partition
from .._data.training import WIDE, TrainingData, needs_factors
from .._em.expectation import nearest_mean
from .._families.factor.analysis import FactorAnalysis
from .._families.factor.family import FactorFamily
from .._families.gaussian.family import GaussianFamily
from .._families.gaussian.model import MatrixPart, StudentModel
from .._families.gaussian.structures import CORRELATED, STRUCTURES
from .._families.gaussian.values import form_of
from .._input.parameters import check_option, check_resolution, is_auto
from .._input.schema import Schema
from .._input.stated import check_means_init, check_shape, check_stated
from .._prepare.columns import Columns
from .._prepare.measures import robust_scale
from .._prepare.numbers import Numeric, prepare_numbers
from .._prepare.weights import Prepared
from .._prepare.wide import Wide, prepare_wide
from .._search.engine import Job, Outcome
from .._search.problem import Settings
from .._utils import SAME_LENGTH, Array, ArrayLike, Self
from .checks import NO_PRICE, check_width, memory_shortfall
from .columnar import ProfiledMixture
from .fitted import View
from .fitting import set_model

# Beyond this many columns, full matrices need at least as many rows as columns.
_MATRICES_UP_TO = 1000
# "auto" tries factors from this many columns on. Below, one factor is nearly a full
# matrix.
_FACTORS_FROM = 5
_USE_FACTORS = "Use covariance_type='factor', which is low-rank plus diagonal."


class EllipticalMixture(ProfiledMixture):
    """A mixture whose components each have a mean and a matrix of some structure."""

    covariance_type: str | None
    resolution: str | ArrayLike
    means_init: ArrayLike | None

    covariances_ = View[Array]("part.covariances")
    precisions_ = View[Array]("inverses.precisions")
    precisions_cholesky_ = View[Array]("inverses.cholesky")
    loadings_ = View[Array]("part.loadings")
    noise_variances_ = View[Array]("part.noise_variances")
    n_factors_ = View[Array]("part.ranks")
    covariance_type_ = View[str]("part.covariance_type")
    covariance_type_lengths_ = View[dict[str, float]]("message.rivals")

    def _stating(self, weights: Any, means: Any, covariances: Any) -> Self:
        """Make the model of ``from_parameters``, in the shapes of the
        `covariance_type`.
        """
        check_option(self.covariance_type, "covariance_type", [*STRUCTURES, "factor"])
        # A factor mixture's `covariances_` are full matrices, so accept those as
        # "full".
        name = str(self.covariance_type).replace("factor", "full")
        self.covariance_type = name
        fields = check_stated(weights, means)
        weights, (k, d) = fields["weights"], (means := fields.pop("means")).shape
        shapes = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}
        covariances = check_shape(covariances, "covariances", shapes[name])
        columns = Columns.plain(weights @ means, np.ones(d), np.ones(d))
        tails = self._df or np.inf, self._model_class is StudentModel
        part = MatrixPart(columns, means, covariances, name, *tails)
        if not _is_definite(part):
            raise ValueError("covariances must be symmetric and positive definite.")
        part = replace(part, columns=replace(columns, scale=weights @ part.spreads))
        fields["takes_gaps"] = get_tags(self).input_tags.allow_nan
        return set_model(self, self._model_class(part=part, **fields))

    def _parameters_of(self, model: Any) -> dict[str, Any]:
        return {"covariance_type": model.part.covariance_type}

    @property
    def _df(self) -> float | None:
        """The degrees of freedom, or None for the message to choose."""
        return np.inf

    def _as_table(self, X: Any) -> Any:
        """Accept sparse input if it is wide.

        It is made dense if it may get full matrices.

        The tag for sparse input stays False: narrow sparse input is refused, and two of
        scikit-learn's checks of that tag take whatever has `predict_proba` for a
        classifier.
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
        is_wide = needs_factors(d, data.n_distinct) and not is_paper
        name = self.covariance_type or ("factor" if is_wide else "full")
        if name == "factor":
            found = prepare_wide(data, schema.keys, resolution)
            return found._replace(columns=self._analysis(found.columns))
        if name in CORRELATED and _lacks_rows(data, d):
            raise ValueError(
                f"covariance_type={name!r} cannot be estimated for {d} columns from "
                f"{data.n_rows} sample(s). {_USE_FACTORS}"
            )
        return prepare_numbers(data, schema.keys, resolution, in_full=is_paper)

    def _start(self, stats: Any, schema: Schema) -> Partition | None:
        """Distances are in each column's typical deviations, unless rows are wide."""
        if (means := check_means_init(self, schema)) is None:
            return None
        is_narrow = isinstance(stats, Numeric)
        scale = robust_scale(stats.sample.points)[1] if is_narrow else 1.0
        return partial(nearest_mean, means, scale)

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
            if not best or lengths[name] < best.fit.length - SAME_LENGTH:
                best = outcome
        assert best is not None
        best.history.timed_out = timed_out
        return best._replace(rivals=lengths)

    def _restated(self, stats: Numeric) -> tuple[Any, Any]:
        if (name := self.covariance_type_) == "factor":
            raise ValueError(NO_PRICE)
        family = self._family(stats, name)
        return family, replace(self.model_.part, columns=family.columns).components()


def _lacks_rows(data: TrainingData, d: int) -> bool:
    return d > max(data.n_rows, _MATRICES_UP_TO)


def _is_definite(part: MatrixPart) -> bool:
    """Whether all matrices of a `part` are symmetric and positive definite."""
    if (stack := part.stack).ndim == 2 or np.einsum("kii->ki", stack).min() <= 0:
        return stack.min() > 0
    correlations = stack / form_of(stack).outer(part.spreads)
    is_symmetric = np.allclose(correlations, correlations.swapaxes(1, 2), 0, 1e-5)
    return is_symmetric and np.linalg.eigvalsh(correlations).min() > 0
