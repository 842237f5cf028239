"""Choose the scales of a table's numbers, by short searches on a few of its rows."""

import time
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._data.rows import Resident, Rows
from .._data.sample import PILOT_ROWS, Sample, Sampler, mixed_keys
from .._data.source import ArraySource, Block
from .._data.training import NUMBERS, TrainingData
from .._families.table.family import TableFamily
from .._prepare.table import TableColumns
from .._prepare.weights import Evidence
from .._search.driver import Deadline
from .._search.engine import Job, greedy_only, settled

# The nats that the EM of those searches may leave unsaved.
_SLACK = 3.0


def _few_rows(sample: Sample) -> Block:
    """Some of a sample's rows, with the weights that they are evidence of."""
    points, counts, inflation = sample
    keys = mixed_keys(rankdata(points, axis=0, nan_policy="omit") / len(points))
    index = Resident(Rows(np.arange(len(points)), counts * inflation))
    sampler = Sampler(lambda rows: (keys[rows.points], np.ones(len(rows))), PILOT_ROWS)
    at, _, again = sampler.draw(index)
    return Block(points[at], Sample(at, counts[at], inflation[at] * again).weights)


def with_best_powers(job: Job, stats: TableColumns) -> TableColumns:
    """Those that give the shortest message, of three candidates.

    They are the powers that suit all rows as one group, those that suit the groups
    found under them, and the user's own scales. Likelihood proposes the first two, and
    overlooks a linear relation that holds only within groups.
    """
    (points, counts, inflation), encoding = stats.weighed.distinct, stats.encoding
    if stats.wide or not any(each.low >= 0 for each in encoding.numbers):
        return stats
    if np.isnan(encoding.transformed(points)).all(axis=0).any():
        return stats  # A column is so rare that the sample cannot describe it.
    few = TrainingData.read(ArraySource(*_few_rows(stats.weighed.distinct)), NUMBERS, 0)
    now = time.time()
    pilot = replace(
        job,
        evidence=Evidence.in_full(few),
        settings=replace(job.settings, fewest=1, n_initial=1, least_slack=_SLACK),
        start=None,
        deadline=Deadline(now + (job.deadline.time - now) / 2),
        report=lambda move, fit: job.report(f"{move} on a sample", fit),
        search=greedy_only,
    )
    source = ArraySource(points, counts * inflation)
    first = pilot.run(TableFamily(replace(stats, source=source)))
    labels = first.partition(Block(points, counts)).argmax(axis=0)
    pilot = replace(pilot, start=first.partition, search=settled)
    tried = {tuple(encoding.of_numbers("power", 1)): (first.fit.length, stats)}
    for other in (stats.with_powers(labels), stats.with_powers(None)):
        if (powers := tuple(other.encoding.of_numbers("power", 1))) not in tried:
            found = pilot.run(TableFamily(replace(other, source=source)))
            tried[powers] = found.fit.length, other
    return min(tried.values(), key=lambda each: each[0])[1]
