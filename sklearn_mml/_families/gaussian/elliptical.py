"""What follows from the Mahalanobis distance, however the covariances are held."""

from abc import abstractmethod

import numpy as np
from scipy.special import betaln, gammaln

from ..._data.rows import Rows
from ..._typing import Array
from ..base import C
from ..protocols import Imputation, ModeSeeking, Outlyingness
from .values import Marginals

# The fewest degrees of freedom in a predictive density. Even a lone row's component
# has a covariance that many rows helped to estimate.
_LEAST_FREEDOM = 20
#: Stands for infinity, where it gives the Gaussian density to all digits that matter.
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


class EllipticalDensity(Imputation[C], Outlyingness[C], ModeSeeking[C]):
    """Gaussian or Student components in `d` columns, which each have a `log_det`."""

    d: int

    @abstractmethod
    def marginals(self, rows: Rows, components: C) -> Marginals:
        """The distances and normalisers that make up the Gaussian log densities."""

    def degrees(self, components: C, counts: Array | None = None) -> Array:
        """The (k, 1) degrees of freedom; predictive ones, given the `counts`.

        The tails that few rows leave add to the component's own, as 1 / df does.
        """
        df = getattr(components, "df", np.full(len(components), NORMAL_DF))
        if counts is not None:
            df = 1 / (1 / df + 1 / np.maximum(counts, _LEAST_FREEDOM))
        return df[:, None]

    def log_predictive(self, rows: Rows, components: C, counts: Array) -> Array:
        """Student's tails, with a degree of freedom per row."""
        df = self.degrees(components, counts)
        return student_log_prob(self.marginals(rows, components), df)

    def log_prob_completed(self, rows: Rows, components: C) -> Array:
        """The root of a chi-squared is nearly ``N(sqrt(d - 2 / 3), 1 / 2)``."""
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
