"""Choose the scales of a table's numbers, by a short search on a few of its rows."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import rankdata

from .._data.rows import Resident, Rows
from .._data.sample import PILOT_ROWS, Sample, Sampler, mixed_keys
from .._data.source import ArraySource, Block
from .._data.training import NUMBERS, TrainingData
from .._em.expectation import responsibilities
from .._families.table.family import TableFamily
from .._prepare.table import TableColumns
from .._prepare.weights import Evidence
from .._search.driver import Driver, History
from .._search.engine import Job
from .._search.greedy import greedy
from .._search.problem import Problem

# The pilot has so many components at most, and these degrees of freedom.
_MOST_COMPONENTS, _DF = 4, 6.0
# The nats that its EM may leave unsaved.
_SLACK = 3.0


def _few_rows(sample: Sample) -> Block:
    """A pilot sample of at most `PILOT_ROWS` rows of a `sample`, with their weights."""
    points, counts, inflation = sample
    keys = mixed_keys(rankdata(points, axis=0, nan_policy="omit") / len(points))
    index = Resident(Rows(np.arange(len(points)), counts * inflation))
    sampler = Sampler(lambda rows: (keys[rows.points], np.ones(len(rows))), PILOT_ROWS)
    at, _, again = sampler.draw(index)
    return Block(points[at], Sample(at, counts[at], inflation[at] * again).weights)


def with_best_powers(job: Job, stats: TableColumns) -> TableColumns:
    """Choose the powers of a table's numbers: the shortest message of three candidates.

    The candidates are the powers that suit all rows as one group, those that suit the
    groups of a pilot search, and no powers at all. The first two maximise a likelihood,
    which can overlook a linear relation within groups. So each candidate is fitted to
    the pilot's groups, and their messages are compared.
    """
    (points, counts, inflation), encoding = stats.weighed.distinct, stats.encoding
    if stats.wide or not any(each.low >= 0 for each in encoding.numbers):
        return stats
    if np.isnan(encoding.transformed(points)).all(axis=0).any():
        return stats  # A column is so rare that the sample cannot describe it.
    few = TrainingData.read(ArraySource(*_few_rows(stats.weighed.distinct)), NUMBERS, 0)
    source = ArraySource(points, counts * inflation)
    most = min(job.settings.most, _MOST_COMPONENTS)
    settings = replace(job.settings, fewest=1, most=most, least_slack=_SLACK)
    pilot = replace(job, evidence=Evidence.in_full(few), settings=settings)

    def problem_of(columns: TableColumns) -> Problem:
        return pilot.problem(TableFamily(replace(columns, source=source), _DF))

    first = problem_of(stats)
    history = History(lambda move, fit: job.report(f"{move} on a sample", fit))
    driver = Driver(first, first.single(), history)
    driver.search([greedy])
    if driver.history.timed_out:
        return stats
    groups = partial(responsibilities, first.family, driver.fit.mixture)
    labels = groups(first.family.encode(Block(points, counts))).argmax(axis=0)
    resp = groups(first.rows) * first.rows.weights

    def length(columns: TableColumns) -> float:
        problem = (first if columns is stats else problem_of(columns)).without_deadline
        start = problem.family.statistics(problem.rows, resp)
        return problem.em().run(start, driver.fit.mixture.shared, choose=False).length

    candidates = stats.with_powers(None), stats.with_powers(labels), stats
    distinct = {tuple(c.encoding.of_numbers("power", 1)): c for c in candidates}
    return min(distinct.values(), key=length) if len(distinct) > 1 else stats
