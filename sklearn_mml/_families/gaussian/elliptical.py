"""What Gaussian and Student densities share: both depend only on a distance."""

from abc import abstractmethod

import numpy as np
from scipy.special import betaln, gammaln

from ..._data.rows import Rows, dense
from ..._data.source import Block
from ..._em.family import C, Density
from ..._utils import EMPTY, Array, Rng
from .values import Marginals

# A predictive density has at least these degrees of freedom, because the shared prior
# informs even the covariance of a component with one row.
_LEAST_FREEDOM = 20
#: Degrees of freedom that stand for infinity: the density is Gaussian to all digits.
NORMAL_DF = 1e18
# Up to here ``log(1 + x)`` keeps twelve digits, at a third of the time of `log1p`.
_LOG1P_DF = 1e3


def student_log_prob(marginals: Marginals, df: Array) -> Array:
    """The (k, n) log densities of Student's t, with (k, 1) finite degrees of freedom.

    ``log Gamma((df + d) / 2) - log Gamma(df / 2) - d log(pi df) / 2 - log|C| / 2
    - (df + d) log(1 + distance / df) / 2``
    """
    distance, log_det, d = marginals
    if df.min() >= NORMAL_DF:
        return marginals.log_prob()
    if df.min() == df.max():
        df = df[:1]
    most = np.max(d, initial=0)
    least = np.min(d, initial=most)
    half = np.maximum(np.arange(least, most + 1), 1e-100) / 2
    # The beta function keeps its digits at any df.
    peaks = gammaln(half) - betaln(df / 2, half) - half * np.log(np.pi * df)
    out = distance / df
    out = np.log1p(out, out=out) if df.max() > _LOG1P_DF else np.log(out + 1, out=out)
    out *= -(df + d) / 2
    out -= log_det / 2
    out += peaks[:, np.ravel(d - least).astype(np.intp)]
    return out


def heavy_tailed(normal: Array, df: float | None, rng: Rng) -> Array:
    """(n, d) draws ``z / sqrt(u)``, for `normal` z and a gamma u of mean one."""
    u = rng.gamma(df / 2, 1 / (df / 2), (len(normal), 1)) if df else 1.0
    return normal / np.sqrt(np.maximum(u, EMPTY))


class EllipticalDensity(Density[C]):
    """Gaussian or Student components in `d` columns, which each have a `log_det`."""

    d: int

    @abstractmethod
    def marginals(self, rows: Rows, components: C) -> Marginals:
        """The distances and normalisers that make up the Gaussian log densities."""

    def degrees(self, components: C, counts: Array | None = None) -> Array:
        """The (k, 1) degrees of freedom of the components.

        Given the `counts` of their rows, return those of the predictive density:
        ``1 / (1 / df + 1 / count)``.
        """
        df = getattr(components, "df", np.full(len(components), NORMAL_DF))
        if counts is not None:
            df = 1 / (1 / df + 1 / np.maximum(counts, _LEAST_FREEDOM))
        return df[:, None]

    @abstractmethod
    def impute(self, block: Block, resp: Array, components: C) -> Array:
        """Fill each missing entry with its mean under the mixture."""

    @abstractmethod
    def draws(self, component: C, n: int, rng: Rng, df: float | None = None) -> Array:
        """Draw (n, n_features) rows from a stack of one. With `df`, tails are heavy."""

    def sample(self, component: C, n: int, rng: Rng) -> Array:
        df = component.df[0] if hasattr(component, "df") else None
        return self.draws(component, n, rng, df)

    def draw_gaps(self, block: Block, component: C, rng: Rng) -> Array:
        """Draw gaps as their conditional mean plus a simulated error of that mean.

        The error is that of imputing the same gaps in a fresh draw from the component.
        """
        gaps, sure = np.isnan(X := dense(block.X)), np.ones((1, len(block.weights)))
        drawn, df = self.draws(component, len(X), rng), self.degrees(component)
        hidden = block._replace(X=np.where(gaps, np.nan, drawn))
        errors = drawn - self.impute(hidden, sure, component)
        distance, _, n_observed = self.marginals(self.encode(block), component)
        factors = np.sqrt((df + distance) / rng.chisquare(df + n_observed, sure.shape))
        filled = self.impute(block, sure, component) + factors.T * errors
        return np.where(gaps, filled, X)

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """Log densities with Student's tails, of about one degree of
        freedom per row.
        """
        df = self.degrees(components, counts)
        return student_log_prob(self.marginals(rows, components), df)

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """Score a row with p known entries as an equally unusual row with all d.

        The root of a chi-squared variable with p degrees of freedom is nearly
        ``N(sqrt(p - 2 / 3), 1 / 2)``. So the row's distance is shifted by the
        difference of those means.
        """
        distance, _, n_observed = self.marginals(rows, components)
        d = np.array(self.d)
        shift = np.sqrt(d - 2 / 3) - np.sqrt(np.maximum(n_observed - 2 / 3, 0))
        log_det = components.log_det[:, None]  # type: ignore[attr-defined]
        whole = (np.sqrt(distance) + shift) ** 2, log_det, d
        return student_log_prob(Marginals(*whole), self.degrees(components))

    def half_deviance(self, rows: Rows, components: C) -> Array:
        """Half the squared Mahalanobis distance. A gap counts as a typical entry."""
        distance, _, n_observed = self.marginals(rows, components)
        return (distance + self.d - n_observed) / 2
