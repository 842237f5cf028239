"""EM in which each component belongs to a class, and some rows' classes are known."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._data.rows import Dataset
from .._data.source import Block
from .._data.training import TrainingData
from .._em.em import EM
from .._em.expectation import add_results, expect, one_hot, partition_statistics
from .._em.family import concatenate
from .._em.message import Fit, Mixture
from .._utils import Array
from .driver import Driver
from .greedy import retune
from .problem import Problem

#: The class of a row that has none.
UNLABELLED = -1


@dataclass(frozen=True, kw_only=True)
class _LabelledEM(EM):
    """EM in which a labelled row may come only from the components of its class."""

    owners: Array  #: (n_components,) the class of each, in rising order.
    #: The rows of each class, and any `UNLABELLED` rows.
    classes: Mapping[int, Dataset]

    def score(self, mixture: Mixture) -> Fit:
        family, results = self.criterion.family, []
        for c in np.unique(self.owners).tolist():
            results.append(expect(family, self.classes[c], mixture[self.owners == c]))
        found = concatenate([r[0] for r in results]), sum(r[1] for r in results)
        if unlabelled := self.classes.get(UNLABELLED):
            found = add_results(found, expect(family, unlabelled, mixture))
        return Fit(mixture, self.criterion.terms(mixture, found[1]), found[0])


@dataclass(frozen=True, kw_only=True)
class _LabelledProblem(Problem):
    labelled: dict[str, Any]  #: The fields that a `_LabelledEM` adds or changes.

    def em(self, *, rough: bool = True, max_iter: int | None = None) -> EM:
        plain = super().em(rough=rough, max_iter=max_iter)
        return _LabelledEM(**vars(plain) | self.labelled)


def _of_classes(owners: Array, block: Block) -> Array:
    """The `Partition` into classes of rows that are labelled with their components."""
    return owners[np.asarray(block.labels, dtype=np.intp)] == np.unique(owners)[:, None]


@dataclass(frozen=True)
class LabelledSearch:
    """A `Search` that keeps the components that it is given, and their classes."""

    owners: Array
    #: The rows of each class, and those that are `UNLABELLED`.
    parts: Mapping[int, TrainingData]
    start: TrainingData  #: Rows of every component, with its number as their label.

    def __call__(self, driver: Driver) -> None:
        """Run EM from the start.

        With unlabelled rows, also try it via tied covariances.
        """
        by_class = partial(_of_classes, self.owners)
        plain = problem = driver.problem.for_groups(self.start.source, by_class)
        family = problem.family
        classes = {c: data.dataset(family.encode) for c, data in self.parts.items()}
        owners = self.owners
        labelled = {"owners": owners, "classes": classes, "fewest": len(owners)}
        driver.problem = problem = _LabelledProblem(**vars(problem), labelled=labelled)
        partition = partial(one_hot, np.arange(len(self.owners)))
        start = partition_statistics(family, self.start, partition)

        em = problem.em()
        fits = [em.run(start, None)]
        if UNLABELLED in classes:
            tight = em.run(start, fits[0].mixture.shared.tightened(), choose=False)
            fits.append(em.run(tight.statistics, tight.mixture.shared))
        driver.restart(min(fits, key=lambda fit: fit.length))
        driver.search([retune])
        driver.converge()
        driver.problem = plain
