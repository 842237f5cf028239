"""The Gaussian mixture estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_array

from .._data.source import Block
from .._families.gaussian.columns import Columns
from .._families.gaussian.family import GaussianDensity, GaussianFamily, has_values
from .._families.gaussian.forms import Diagonal, Form, Full
from .._families.gaussian.paper import PaperGaussianFamily
from .._families.gaussian.structures import STRUCTURES
from .._families.gaussian.survey import Survey, survey_columns
from .._families.gaussian.values import Gaussians
from .._mixture.mixture import BIT
from .._search.problem import Settings
from .._typing import Array
from .base import BaseMMLMixture
from .docstrings import with_shared_docs
from .fitting import Input, Job, Outcome
from .parameters import check_resolution, memory_shortfall
from .predictor import GaussianPredictor
from .validation import (
    Screen,
    check_mixing_weights,
    check_option,
    check_rows,
    check_shape,
)

_CORRELATED = ("tied", "full")
# With this many columns and no more rows, "auto" does not search with matrices.
_WIDE = 100


@with_shared_docs
class MMLGaussianMixture(BaseMMLMixture):
    """Gaussian mixture that finds its own number of components.

    Components are split, deleted and merged until no move shortens the message that
    states the mixture and then the data. Columns need no scaling, and may be
    rounded, constant, collinear or have missing values (NaN).

    Parameters
    ----------
    {search_parameters}
    covariance_type : {"full", "tied", "diag", "spherical", "auto"}, default="full"
        The structure of the covariances, as in
        :class:`~sklearn.mixture.GaussianMixture`. ``"auto"`` takes the one with the
        shortest message.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step to which values were measured. ``"auto"`` looks for a grid in each
        column, and without one takes 1e-6 standard deviations.
    {run_parameters}

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their means.
    covariances_ : ndarray
        Their covariances: of shape (n_components, n_features, n_features) if full,
        (n_features, n_features) if tied, (n_components, n_features) if diagonal,
        and (n_components,) if spherical.
    precisions_ : ndarray
        The inverses of the covariances, in the same shape.
    precisions_cholesky_ : ndarray
        Upper triangular factors ``U`` of the precisions ``U @ U.T``.
    covariance_type_ : str
        The structure that was fitted.
    covariance_type_lengths_ : dict
        The message length in bits of each structure that was tried. It is infinite
        for one that ``"auto"`` left out for lack of memory.
    resolution_ : ndarray of shape (n_features,)
        The measurement step of each column.
    {attributes}

    See Also
    --------
    MMLvMFMixture : The same search for directions, text and embeddings.
    MMLClustering : Joins components into clusters.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_mml import MMLGaussianMixture
    >>> MMLGaussianMixture().fit(load_iris().data).n_components_
    3
    """

    _emptiness = "has only missing values"
    _warns_of_empty_rows = False
    _max_entries = 3_600_000

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        min_components: int = 1,
        max_components: int | None = None,
        init_components: int = 1,
        n_components_prior: Callable[[int], float] | None = None,
        criterion: str = "mml",
        search: str = "fast",
        min_improvement: float = 0.0,
        covariance_type: str = "full",
        resolution: str | ArrayLike = "auto",
        tol: float = 1e-8,
        max_iter: int = 1000,
        max_time: float | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.min_components = min_components
        self.max_components = max_components
        self.init_components = init_components
        self.n_components_prior = n_components_prior
        self.criterion = criterion
        self.search = search
        self.min_improvement = min_improvement
        self.covariance_type = covariance_type
        self.resolution = resolution
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    @classmethod
    def from_parameters(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        covariance_type: str = "full",
        **params: Any,
    ) -> MMLGaussianMixture:
        """Build a mixture that can predict, score and sample without being fitted.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
            Positive, and summing to 1. The components keep this order.
        means : array-like of shape (n_components, n_features)
            The means.
        covariances : array-like
            Positive definite, in the shape of ``covariances_``.
        covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
            The structure of `covariances`.
        **params : dict
            Other parameters of the estimator.

        Returns
        -------
        MMLGaussianMixture
            The mixture. It lacks the attributes that describe a search.
        """
        check_option(covariance_type, "covariance_type", STRUCTURES)
        weights = check_mixing_weights(weights)
        k, d = len(weights), check_array(means, input_name="means").shape[1]
        shapes = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}
        model = cls(covariance_type=covariance_type, **params)
        model._state(weights, check_shape(means, "means", (k, d)))
        model.covariance_type_ = covariance_type
        model.covariances_ = check_shape(
            covariances, "covariances", shapes[covariance_type]
        )

        matrices = model._covariance_stack()
        form = model._form(d)
        try:
            with np.errstate(invalid="raise", divide="raise"):
                spread = np.sqrt(form.diagonal(matrices))
                unit = matrices / form.outer(spread)
                if (
                    covariance_type in _CORRELATED
                    and np.abs(unit - unit.swapaxes(1, 2)).max() > 1e-5
                ):
                    raise np.linalg.LinAlgError
                columns = Columns.plain(
                    weights @ model.means_, weights @ spread, np.ones(d)
                )
                model._columns = dict(vars(columns))
                model._store_covariances(matrices)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise ValueError(
                "covariances must be symmetric and positive definite."
            ) from None
        return model

    def impute(self, X: ArrayLike) -> Array:
        """Fill each missing value with its mean, given the rest of its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, with NaN where values are missing.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A copy without gaps. For a Dask array the result is lazy.
        """
        source, predictor = self._source(X), self._predictor()
        return predictor.map(
            source, predictor.imputed, np.empty((0, self.n_features_in_))
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._screen().nan_refusal is None
        return tags

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        return check_rows(self, X, reset=reset, accept_sparse=False)

    def _screen(self) -> Screen:
        paper = isinstance(self.criterion, str) and self.criterion == "mml87"
        refusal = "criterion='mml87' does not take missing values; use criterion='mml'."
        return Screen(has_values, refusal if paper else None)

    def _check_family(self, n_features: int, settings: Settings) -> None:
        name = self.covariance_type
        check_option(name, "covariance_type", [*STRUCTURES, "auto"])
        check_resolution(self.resolution, n_features)
        if self.criterion == "mml87" and name != "full":
            raise ValueError(
                "criterion='mml87' has only full covariances, "
                f"got covariance_type={name!r}. "
                "Use criterion='mml' for the other structures."
            )
        if lack := memory_shortfall(
            n_features ** (1 + (name in _CORRELATED)), settings.fewest
        ):
            raise ValueError(
                f"covariance_type={name!r} on {n_features} columns {lack}. Use "
                "covariance_type='diag' or 'spherical', or fewer columns, such as "
                "principal components."
            )

    def _survey(self, data: Input) -> Survey:
        resolution = check_resolution(self.resolution, self.n_features_in_)
        return survey_columns(
            data.cheapest, data.n_distinct, resolution, self._column_names()
        )

    def _family(self, survey: Survey, name: str) -> GaussianFamily:
        if self.criterion == "mml87":
            return PaperGaussianFamily(survey)
        columns = survey.columns(
            common_scale=name == "spherical", correlated=name in _CORRELATED
        )
        structure = STRUCTURES[name](len(columns.active), survey.log_volume(columns))
        return GaussianFamily(survey, columns, structure)

    def _search(self, job: Job) -> Outcome:
        survey, d = self._survey(job.data), self.n_features_in_
        names = (
            list(STRUCTURES)
            if self.covariance_type == "auto"
            else [self.covariance_type]
        )
        lengths, best, timed_out = dict.fromkeys(names, np.inf), None, False
        for name in names:
            if name in _CORRELATED and memory_shortfall(d * d, job.settings.fewest):
                continue
            wide = name in _CORRELATED and d >= max(job.data.n_distinct, _WIDE)
            outcome = job.run(self._family(survey, name), best if wide else None)
            lengths[name] = float(outcome.fit.length / BIT)
            timed_out |= outcome.record.timed_out
            if best is None or outcome.fit.length < best.fit.length - 1e-6:
                best, self.covariance_type_ = outcome, name
        assert best is not None
        best.record.timed_out, self.covariance_type_lengths_ = timed_out, lengths
        return best

    def _store(self, outcome: Outcome, order: Array) -> None:
        family, components = outcome.family, outcome.fit.mixture.components[order]
        assert isinstance(family, GaussianFamily) and isinstance(components, Gaussians)
        columns = family.columns
        self._columns = dict(vars(columns))
        self.resolution_ = columns.step.copy()
        self.means_ = columns.decode(components.mean)
        distinct = components.covariance[
            : 1 if self.covariance_type_ == "tied" else None
        ]
        self._store_covariances(columns.decode_covariances(distinct))

    def _store_covariances(self, stack: Array) -> None:
        """Set the attributes, in scikit-learn's shapes, from matrices or diagonals."""
        whitener, precision, _ = self._form(self.n_features_in_).factor(stack)
        pick: Any = slice(None)
        if self.covariance_type_ == "tied":
            pick = 0
        elif self.covariance_type_ == "spherical":
            pick = (slice(None), self._columns["active"][0])
        upper = whitener.swapaxes(1, 2) if stack.ndim == 3 else whitener
        self.covariances_, self.precisions_, self.precisions_cholesky_ = (
            np.array(array[pick], order="C") for array in (stack, precision, upper)
        )

    def _form(self, d: int) -> Form:
        return Full(d) if self.covariance_type_ in _CORRELATED else Diagonal(d)

    def _covariance_stack(self) -> Array:
        """One matrix, or one diagonal, per component."""
        (k, d), covariances = self.means_.shape, self.covariances_
        if self.covariance_type_ in _CORRELATED:
            return np.broadcast_to(covariances, (k, d, d))
        return np.broadcast_to(covariances.reshape(k, -1), (k, d))

    def _stated(self, data: Input) -> tuple[GaussianFamily, Gaussians]:
        family = self._family(self._survey(data), self.covariance_type_)
        return family, family.adopt(self.means_, self._covariance_stack())

    def _predictor(self, *, blurred: bool = False) -> GaussianPredictor:
        columns = Columns(**self._columns)
        return GaussianPredictor(
            self.weights_,
            self._screen(),
            GaussianDensity(columns, self._form(len(columns.active)), blurred),
            self.means_,
            self._covariance_stack(),
        )

    def _draw(self, component: int, n: int, rng: np.random.RandomState) -> Array:
        columns = Columns(**self._columns)
        covariance = columns.encode_covariances(self._covariance_stack()[[component]])[
            0
        ]
        normal = rng.standard_normal((n, len(covariance)))
        if covariance.ndim == 2:
            deviations = normal @ np.linalg.cholesky(covariance).T
        else:
            deviations = normal * np.sqrt(covariance)
        return columns.decode(columns.encode(self.means_[[component]]) + deviations)

    def _n_parameters(self) -> int:
        structure = STRUCTURES[self.covariance_type_](len(self._columns["active"]), 0.0)
        return structure.n_parameters(self.n_components_)

    def _per_component(self) -> list[str]:
        return [] if self.covariance_type_ == "tied" else ["covariances_"]

    def _around(
        self, rows: Array, weights: Array, peers: list[Any]
    ) -> MMLGaussianMixture:
        mean = self.means_[0]
        if len(rows):
            mean = weights @ self._predictor().imputed(
                Block(rows.astype(float), weights)
            )
            mean /= weights.sum()
        full = all(peer.covariance_type_ in _CORRELATED for peer in peers)
        stacks = [
            peer._covariance_stack() if full else peer._spreads()[1] ** 2
            for peer in peers
        ]
        pooled = np.mean(
            [np.tensordot(p.weights_, s, 1) for p, s in zip(peers, stacks)], axis=0
        )
        # The mean is itself uncertain.
        covariance = pooled * (1 + 1 / max(weights.sum(), 1))
        structure = "full" if full else "diag"
        return self.from_parameters(
            [1], [mean], [covariance], covariance_type=structure
        )

    def _spreads(self) -> tuple[str, Array]:
        return "sd", np.sqrt(
            self._form(self.n_features_in_).diagonal(self._covariance_stack())
        )
