"""The search of Figueiredo & Jain (2002), which starts large and drops components."""

from numbers import Integral

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from .._em.expectation import normalise
from .._em.message import BIT
from .._families.gaussian.kernels import centred_moments
from .._families.gaussian.values import Full
from .._input.parameters import check_count, check_real
from .._mixtures.gaussian import MMLGaussianMixture
from .._persistence import Stored
from .._utils import LOG_2PI, Array, ArrayLike, Self, restore_on_failure, warn
from ._scores import figueiredo_jain_length


class _ComponentwiseEM:
    """EM that updates one component at a time, so that not all are dropped at once."""

    def __init__(self, X: Array, means: Array, ridge: Array) -> None:
        k, d = means.shape
        self.X, self.form, self.ridge = X, Full(d), np.diag(ridge)
        self.per_component = d * (d + 3) / 2
        start = np.eye(d) * X.var(axis=0).mean() / 10 + self.ridge
        self.weights, self.means = np.full(k, 1 / k), means
        self.covariances = np.tile(start, (k, 1, 1))
        self.log_densities = np.array([self._log_density(j) for j in range(k)])

    def _log_density(self, j: int) -> Array:
        """The (n,) values of ``log N(x | m_j, C_j)``."""
        whitener, _, log_det = self.form.factor(self.covariances[[j]])
        white = self.form.whiten(self.X - self.means[j], whitener[0])
        return -(self.form.d * LOG_2PI + log_det + np.sum(white**2, axis=1)) / 2

    def _expect(self) -> tuple[Array, float]:
        resp = self.log_densities + np.log(self.weights)[:, None]
        return resp, float(normalise(resp).sum())

    def remove(self, j: int) -> None:
        keep = np.arange(len(self.weights)) != j
        self.weights = self.weights[keep] / self.weights[keep].sum()
        self.means, self.covariances = self.means[keep], self.covariances[keep]
        self.log_densities = self.log_densities[keep]

    def sweep(self, fewest: int) -> float:
        """Update every component, and return the log likelihood."""
        j = 0
        while j < len(self.weights):
            resp = self._expect()[0][j]
            count = resp.sum()
            support = count - self.per_component / 2
            if support <= 0 and len(self.weights) > fewest:
                self.remove(j)
                continue
            self.weights[j] = max(support, 0.5) / len(self.X)
            self.weights /= self.weights.sum()
            if count > 1e-9:
                _, self.means[j], scatter = centred_moments(self.form, self.X, resp)
                self.covariances[j] = scatter / count + self.ridge
                self.log_densities[j] = self._log_density(j)
            j += 1
        return self._expect()[1]


class FigueiredoJainMixture(Stored, DensityMixin, BaseEstimator):
    """Gaussian mixture by the search of Figueiredo & Jain (2002), for comparison.

    It starts from many components, and EM removes those with fewer rows than half
    their parameters. At each convergence the lightest is removed too, and the best
    mixture by :func:`figueiredo_jain_score` is kept. Covariances are full.

    Parameters
    ----------
    max_components : int, default=25
        The components to start from, at randomly chosen rows.
    min_components : int, default=1
        The fewest components.
    tol : float, default=1e-5
        EM stops when the log likelihood changes by less than this fraction.
    max_iter : int, default=1000
        The most sweeps over the components in one run of EM.
    reg_covar : float, default=1e-6
        The share of each column's variance that is added to the covariances.
    random_state : int, RandomState instance or None, default=None
        Seeds the start, and :meth:`sample`.
    verbose : int, default=0
        If not zero, print a line for each run of EM.

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their weights, in falling order.
    means_ : ndarray of shape (n_components, n_features)
        Their means.
    covariances_ : ndarray of shape (n_components, n_features, n_features)
        Their covariances.
    criterion_ : float
        The mixture's score in bits.
    converged_ : bool
        Whether the run of EM that gave the mixture converged.
    n_iter_ : int
        The sweeps in all runs together.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.
    """

    def __init__(
        self,
        max_components: int = 25,
        *,
        min_components: int = 1,
        tol: float = 1e-5,
        max_iter: int = 1000,
        reg_covar: float = 1e-6,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.max_components = max_components
        self.min_components = min_components
        self.tol = tol
        self.max_iter = max_iter
        self.reg_covar = reg_covar
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the mixture.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : Ignored
            Present for consistency with scikit-learn.

        Returns
        -------
        self : object
            The fitted mixture.
        """
        fewest = check_count(self.min_components, "min_components")
        check_scalar(self.max_components, "max_components", Integral, min_val=fewest)
        check_count(self.max_iter, "max_iter")
        check_real(self.tol, "tol", min_val=0)
        check_real(self.reg_covar, "reg_covar", min_val=0, include_boundaries="neither")
        with restore_on_failure(self):
            rows = validate_data(self, X, dtype=np.float64, ensure_min_samples=fewest)
            chosen = check_random_state(self.random_state).permutation(len(rows))
            ridge = self.reg_covar * np.where(np.ptp(rows, axis=0), rows.var(axis=0), 1)
            means = rows[chosen[: self.max_components]]
            self._search(_ComponentwiseEM(rows, means, ridge))
            if not self.converged_:
                warn(
                    f"EM did not converge in max_iter={self.max_iter} sweeps. Raise "
                    "max_iter or tol.",
                    ConvergenceWarning,
                )
        return self

    def _converge(self, em: _ComponentwiseEM) -> tuple[float, bool]:
        previous = np.inf
        for _ in range(self.max_iter):
            self.n_iter_ += 1
            log_likelihood = em.sweep(self.min_components)
            if abs(log_likelihood - previous) <= self.tol * abs(log_likelihood):
                return log_likelihood, True
            previous = log_likelihood
        return log_likelihood, False

    def _search(self, em: _ComponentwiseEM) -> None:
        self.n_iter_, self.criterion_ = 0, np.inf
        while True:
            log_likelihood, converged = self._converge(em)
            first = figueiredo_jain_length(em.weights, len(em.X), em.per_component)
            if (bits := (first - log_likelihood) / BIT) < self.criterion_:
                order = np.argsort(-em.weights, kind="stable")
                self.weights_, self.means_ = em.weights[order], em.means[order]
                self.covariances_ = em.covariances[order]
                self.n_components_ = len(order)
                self.criterion_, self.converged_ = bits, converged
            if self.verbose:
                print(f"K = {len(em.weights)}, {bits:,.1f} bits", flush=True)
            if len(em.weights) <= self.min_components:
                return
            em.remove(int(em.weights.argmin()))

    def _apply(self, method: str, X: ArrayLike) -> Array:
        return getattr(self._mixture(), method)(validate_data(self, X, reset=False))

    def _mixture(self) -> MMLGaussianMixture:
        check_is_fitted(self)
        own = self.weights_, self.means_, self.covariances_
        return MMLGaussianMixture.from_parameters(*own, random_state=self.random_state)

    def fit_predict(self, X: ArrayLike, y: object = None) -> Array:
        """Fit the mixture, and return each row's most probable component."""
        return self.fit(X).predict(X)

    def predict(self, X: ArrayLike) -> Array:
        """Return each row's most probable component."""
        return self._apply("predict", X)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability that each row comes from each component."""
        return self._apply("predict_proba", X)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the natural log of the density at each row."""
        return self._apply("score_samples", X)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the weighted mean log density of the rows."""
        rows = validate_data(self, X, reset=False)
        return self._mixture().score(rows, sample_weight=sample_weight)

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw rows from the mixture, and return them with their components."""
        return self._mixture().sample(n_samples)
