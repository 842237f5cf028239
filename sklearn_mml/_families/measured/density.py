"""The density of measured rows, and the posterior of their true values.

Under a component, the true value v is ``N(m, C)``, and its measurement is
``y = v + e`` with an error e that is ``N(0, S)``. So y is ``N(m, T)``, where
``T = C + S`` (Bovy, Hogg & Roweis, 2011). An entry of y is known, missing, or known
only to lie on one side of a limit.

The search sees each row as one array, so that sampling and merging of rows keep the
errors with the values. For d columns, such a *packed* row holds:

- d values, each a measurement or a limit;
- d sides: -1 if y is below the value, 1 if it is above, and 0 if it is the value;
- the d diagonal entries of S, or all d * d entries.

The side and the errors of a missing value are NaN.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..._data.rows import Rows
from ..._data.source import Block
from ..._em.family import Density, side_by_side
from ..._prepare.columns import Columns
from ..._utils import LOG_2PI, ROUNDING_ERROR, Array, Rng
from ..gaussian.density import GaussianDensity
from ..gaussian.values import Full, Gaussians

# The entries of the largest array in a prediction, which has a matrix for each pair of
# a component and a row.
_CHUNK_ENTRIES = 1 << 19


def without_limits(packed: Array, d: int) -> Array:
    """The (n, d) values of packed rows, with NaN in place of each limit."""
    return np.where(packed[:, d : 2 * d] == 0, packed[:, :d], np.nan)


def error_variances(packed: Array, d: int) -> Array:
    """The (n, d) diagonals of the error covariances of packed rows."""
    return packed[:, 2 * d :: d + 1 if packed.shape[1] > 3 * d else 1]


def matrices(components: Gaussians) -> Array:
    """The covariances as (k, d, d) matrices, even if their structure is diagonal."""
    covariance = components.covariance
    if covariance.ndim == 3:
        return covariance
    return Full(covariance.shape[1]).from_diagonal(covariance)


class Measurements(NamedTuple):
    """Packed rows taken apart. The n rows run along the last axis of each array."""

    values: Array  #: (d, n)
    sides: Array  #: (d, n), with NaN for a missing value.
    errors: Array  #: (d, d, n) the matrices S.
    rounding: Array  #: (d, n) the variance of each measurement's rounding interval.


class Posterior:
    """Conditions k components on n rows, one column after another.

    Let the row vector ``h = e_c - T[c] H' H`` remove from column c what the earlier
    columns predict of it. Then ``h (y - m)`` has the variance ``t = h T[c]'``, and
    misses its prediction by some residual r. Column c adds the row ``h sqrt(b / t)`` to
    the matrix H, and ``h a / sqrt(t)`` to the vector u, where

    - for a measurement, ``a = r / sqrt(t)`` and ``b = 1``;
    - for a limit on side s, ``z = -s r / sqrt(t)``, ``a = s phi(z) / Phi(z)`` and
      ``b = |a| (|a| + z)``: the mean and the lost variance of a truncated normal.

    The true value then has the mean ``m + C u`` and the covariance ``C - C H' H C``.
    Limits come last, so all this is exact for a row with one limit. With more, each
    truncated distribution is replaced by the normal one of the same moments.

    Attributes
    ----------
    log_prob : ndarray of shape (k, n)
        The log density of the measurements, averaged over their rounding intervals,
        plus the log probability of the limits given the measurements.
    whitener : ndarray of shape (k, d, d, n)
        The matrices H.
    """

    def __init__(self, rows: Measurements, components: Gaussians) -> None:
        self._rows, self._mean = rows, components.mean
        self._covariance = matrices(components)
        k, (d, n) = len(components), rows.values.shape
        self.log_prob, self._pull = np.zeros((k, n)), np.zeros((k, d, n))
        self.whitener = np.zeros((k, d, d, n))
        for is_limit in (False, True):
            for c, marks in enumerate(np.abs(rows.sides) == is_limit):
                if marks.any():
                    at = slice(None) if marks.all() else np.flatnonzero(marks)
                    self._observe(c, at, is_limit)
        H = self.whitener
        self.log_prob -= np.einsum("kcin,kcin,in->kn", H, H, rows.rounding) / 2

    def _observe(self, c: int, at: Array | slice, is_limit: bool) -> None:
        """Condition the rows `at` some places on their column `c`."""
        # Until the limits come, H is lower triangular and u ends before column c.
        used = slice(None if is_limit else c + 1)
        rows, H = self._rows, self.whitener[:, used, used, at]
        T = self._covariance[:, c, used, None] + rows.errors[c][used, at]
        h = -np.einsum("kcin,kcn->kin", H, np.einsum("kcin,kin->kcn", H, T))
        h[:, c] += 1
        variance = np.einsum("kin,kin->kn", h, T)
        deviation = np.sqrt(np.maximum(variance, ROUNDING_ERROR * T[:, c]))
        predicted = np.einsum("kin,kin->kn", self._pull[:, used, at], T)
        a = (rows.values[c, at] - self._mean[:, c, None] - predicted) / deviation
        h /= deviation[:, None]
        if is_limit:
            z = -rows.sides[c, at] * a
            ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))  # phi(z) / Phi(z)
            a, b = rows.sides[c, at] * ratio, np.clip(ratio * (ratio + z), 0, 1)
            self.log_prob[:, at] += log_ndtr(z)
            self.whitener[:, c][:, :, at] = h * np.sqrt(b)[:, None]
        else:
            self.log_prob[:, at] -= (a * a + LOG_2PI) / 2 + np.log(deviation)
            self.whitener[:, c][:, used, at] = h
        self._pull[:, used, at] += h * a[:, None]

    @property
    def means(self) -> Array:
        """The (k, d, n) posterior means ``m + C u``."""
        return self._mean[..., None] + self._covariance @ self._pull

    @property
    def explained(self) -> Array:
        """The (k, d, d, n) matrices ``G = H C``. A row takes ``G' G`` away from C."""
        return self._covariance[:, None] @ self.whitener


class MeasuredDensity(Density[Gaussians]):
    """Evaluates Gaussians at packed rows. `exact` evaluates them at true values."""

    def __init__(self, exact: GaussianDensity[Gaussians]) -> None:
        self.exact, self.d = exact, exact.d
        self.columns: Columns = exact.columns

    def encode(self, block: Block) -> Rows:
        """Standardise the active columns. Rows that are not packed count as exact."""
        columns, (n, width) = self.columns, block.X.shape
        active, d = columns.active, len(columns.centre)
        X = block.X if width > d else np.hstack([block.X, 0 * block.X, 0 * block.X])
        errors = X[:, 2 * d :].reshape(n, *[d] * (1 + (width > 3 * d)))
        errors = columns.encode_covariances(errors).reshape(n, -1)
        sides, measured = X[:, d + active], columns.encode(without_limits(X, d))
        limits = columns.standardise(X[:, :d])[:, active]
        # A total may have given the value of its only missing term.
        values = np.where(np.isnan(measured), limits, measured)
        sides = np.where(np.isnan(measured), sides, 0)
        return Rows(np.hstack([values, sides, errors]), block.weights)

    def _unpacked(self, rows: Rows) -> Measurements:
        d, packed = self.d, rows.points
        plain = self.exact.rows(without_limits(packed, d), rows.weights)
        is_measured, sides = ~np.isnan(plain.points), packed[:, d : 2 * d]
        ties = 0 if plain.tie_variance is None else plain.tie_variance
        errors = np.nan_to_num(packed[:, 2 * d :])
        errors = Full(d).from_diagonal(errors) if errors.shape[1] == d else errors
        found = (
            packed[:, :d],
            np.where(is_measured | (sides != 0), sides, np.nan),
            errors.reshape(-1, d, d),
            (self.exact.noise + ties) * is_measured,
        )
        return Measurements(*(np.ascontiguousarray(each.T) for each in found))

    def measurements(self, rows: Rows) -> Measurements:
        """The rows taken apart, which is done once for all E-steps on them."""
        return rows.derived("measurements", lambda: self._unpacked(rows))

    def chunks(self, rows: Rows, n_components: int) -> list[Rows]:
        """Pieces of the rows whose `Posterior` takes little memory."""
        return rows.chunks(max(_CHUNK_ENTRIES // (n_components * self.d**2), 1))

    def log_prob(self, rows: Rows, components: Gaussians) -> Array:
        chunks = map(self.measurements, self.chunks(rows, len(components)))
        return side_by_side([Posterior(each, components).log_prob for each in chunks])

    def denoise(
        self, block: Block, resp: Array, components: Gaussians
    ) -> tuple[Array, Array]:
        """The (n, d) means and (n, d, d) covariances of the true values.

        They are in the user's units, and mixed by the (k, n) responsibilities.
        """
        posterior = Posterior(self.measurements(self.encode(block)), components)
        means, G = posterior.means, posterior.explained
        shifts = means - (mean := np.einsum("kn,kin->in", resp, means))
        covariance = np.einsum("kn,kij->nij", resp, matrices(components))
        covariance -= np.einsum("kcin,kcjn->nij", G * resp[:, None, None], G)
        covariance += np.einsum("kn,kin,kjn->nij", resp, shifts, shifts)
        return self.columns.decode(mean.T), self.columns.decode_covariances(covariance)

    def sample(self, component: Gaussians, n: int, rng: Rng) -> Array:
        return self.exact.sample(component, n, rng)

    def log_jacobian(self, X: Array) -> Array:
        return self.exact.log_jacobian(without_limits(X, len(self.columns.centre)))

    def log_cell_volume(self, X: Array) -> Array:
        return self.exact.log_cell_volume(without_limits(X, len(self.columns.centre)))
