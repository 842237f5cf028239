"""EM in which each component belongs to a class, and some rows' classes are known."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data.dataset import Dataset
from .._data.input import Input
from .._families.base import AnyFamily
from .._families.values import concatenate
from .._mixture.em import EM
from .._mixture.expectation import add_results, expect
from .._mixture.mixture import Fit, Mixture
from .._mixture.partition import one_hot, partition_statistics
from .._typing import Array
from .driver import Driver
from .history import History
from .problem import Problem

#: The class of a row that has none.
UNLABELLED = -1


@dataclass(frozen=True, kw_only=True)
class LabelledEM(EM):
    """The rows of a class may only come from its own components."""

    owners: Array  #: (n_components,) the class of each, in rising order.
    classes: Mapping[int, Dataset]  #: In the same order.
    unlabelled: Dataset | None

    def score(self, mixture: Mixture) -> Fit:
        family, results = self.criterion.family, []
        for c, data in self.classes.items():
            own = self.owners == c
            part = Mixture(
                mixture.weights[own], mixture.components[own], mixture.shared
            )
            results.append(expect(family, data, part))
        found = concatenate([r[0] for r in results]), sum(r[1] for r in results)
        if self.unlabelled is not None:
            found = add_results(found, expect(family, self.unlabelled, mixture))
        return Fit(mixture, self.criterion.terms(mixture, found[1]), found[0])


@dataclass(frozen=True)
class LabelledSearch:
    """A `Search` that keeps the components that it is given, and their classes."""

    owners: Array
    parts: Mapping[int, Input]  #: The rows of each class, and those `UNLABELLED`.
    start: Input  #: Rows of every component, with its number as their label.

    def __call__(
        self, problem: Problem, _: Fit, history: History, *limits: int
    ) -> tuple[AnyFamily, Fit]:
        """Run EM with free components, with equal shapes, and free again from there."""
        family, unit, k = problem.family, problem.family.unit, len(self.owners)
        classes = {
            c: data.in_units(unit).dataset(family.encode, problem.workers.map)
            for c, data in self.parts.items()
        }
        em = LabelledEM(
            **{**vars(problem.unhurried.em(rough=False)), "fewest": k},
            owners=self.owners,
            unlabelled=classes.pop(UNLABELLED, None),
            classes=classes,
        )
        rows, partition = self.start.in_units(unit), partial(one_hot, np.arange(k))
        start = partition_statistics(family, rows.source, rows.screen, partition)

        free = em.run(start, None)
        tight = em.run(start, family.tighten(free.mixture.shared), choose=False)
        freed = em.run(tight.statistics, None)
        best = min(free, tight, freed, key=lambda fit: fit.length)
        return family, Driver(problem, best, history).fit
