"""vMF components exactly as Kasarapu & Allison (2015) state them."""

from math import log, pi

import numpy as np

from ..._prepare.directions import Sphere
from ..._typing import Array
from ...vmf._kappa import Sample
from ...vmf._message import kappa_cost, mean_dispersion, paper_kappa
from ...vmf._special import log_uniform
from .density import Directions, Resultants
from .family import Concentration, VMFFamily, pool_samples


class PaperVMFFamily(VMFFamily):
    """The family of ``criterion="mml87"``, with the normalised prior."""

    # The cost of a mean falls without bound as its component empties.
    min_count = 1.0

    def __init__(self, stats: Sphere, method: str) -> None:
        super().__init__(stats, method, tied=False)
        # The resolution still bounds kappa, which identical rows would make infinite.
        self.rounding = 0.0

    def _kappa(self, sample: Sample) -> Array:
        if self.method == "mml":
            return paper_kappa(*pool_samples(sample))
        return super()._kappa(sample)

    def _kappa_cost(self, count: Array, kappa: Array) -> Array:
        return kappa_cost(self.d, count, kappa)

    def _mean_cost(self, sample: Sample, kappa: Array) -> Array:
        """``(d - 1) log(n kappa A(kappa) / 2 pi) / 2 - log C(0)``, of shape (k,)."""
        ratio = np.maximum(1 - mean_dispersion(self.d, kappa), kappa / (kappa + self.d))
        fisher = np.log(sample.n) + np.log(kappa * ratio / (2 * pi))
        return (self.d - 1) * fisher / 2 - log_uniform(self.d)

    def m_step(
        self,
        statistics: Resultants,
        previous: Concentration | None = None,
        *,
        choose: bool = True,
    ) -> tuple[Directions, Concentration]:
        """Nothing is ever shared."""
        return super().m_step(statistics)

    def lattice_cost(self, n_components: int) -> float:
        p = self.n_parameters(n_components) + n_components - 1
        return (log(p * pi) - (n_components - 1) * log(2 * pi)) / 2
