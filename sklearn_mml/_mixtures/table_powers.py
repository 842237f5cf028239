"""Choose the scales of a table's numbers, by short searches on a few of its rows."""

import time
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._data.rows import CHUNK_ROWS, Resident, Rows
from .._data.sample import draw_sample, mixed_keys
from .._data.source import ArraySource, Block
from .._data.training import NUMBERS, TrainingData
from .._families.table.column_statistics import TableStatistics
from .._families.table.family import TableFamily
from .._search.driver import Deadline
from .._search.engine import Job, greedy_only, settled

# The rows of those searches, and the nats that their EM may leave unsaved.
_PILOT_ROWS, _SLACK = 1000, 3.0


def _few_rows(stats: TableStatistics) -> Block:
    """Some of the sample's rows, with the weights that they are evidence of."""
    points, counts, inflation = stats.sample
    ranks = rankdata(points, axis=0, nan_policy="omit") / len(points)
    keys = mixed_keys(ranks)
    index = Resident(Rows(np.arange(len(points)), counts * inflation))
    drawn = draw_sample(
        index,
        lambda rows: (keys[rows.points], np.ones(len(rows))),
        _PILOT_ROWS,
        CHUNK_ROWS,
    )
    weights = drawn.counts * drawn.inflation
    weights /= np.average(drawn.inflation * inflation[drawn.points], weights=weights)
    return Block(points[drawn.points], weights)


def with_best_powers(job: Job, stats: TableStatistics) -> TableStatistics:
    """Those that give the shortest message, of three candidates.

    They are the powers that suit all rows as one group, those that suit the groups
    found under them, and the user's own scales. Likelihood proposes the first two, and
    overlooks a linear relation that holds only within groups.
    """
    (points, counts, inflation), numbers = stats.sample, stats.layout.numbers
    if stats.analysis or not any(each.low >= 0 for each in numbers):
        return stats
    if np.isnan(stats.layout.transformed(points)).all(axis=0).any():
        return stats  # A column is so rare that the sample cannot describe it.
    few = TrainingData.read(ArraySource(*_few_rows(stats)), NUMBERS, 0)
    now = time.time()
    pilot = replace(
        job,
        evidence=replace(job.evidence, data=few),
        settings=replace(job.settings, fewest=1, n_initial=1, least_slack=_SLACK),
        start=None,
        deadline=Deadline(now + (job.deadline.time - now) / 2),
        report=lambda move, fit: job.report(f"{move} on a sample", fit),
        search=greedy_only,
    )
    source = ArraySource(points, counts * inflation)

    def family(candidate: TableStatistics) -> TableFamily:
        return TableFamily(replace(candidate, source=source, part=few.cheapest))

    first = pilot.run(family(stats))
    labels = first.partition(Block(points, counts)).argmax(axis=0)
    pilot = replace(pilot, start=first.partition, search=settled)
    lengths, candidates = {tuple(stats.powers): first.fit.length}, [stats]
    for other in (stats.with_powers(labels), stats.without_powers()):
        if tuple(other.powers) not in lengths:
            found = pilot.run(family(other))
            lengths[tuple(other.powers)] = found.fit.length
            candidates.append(other)
    return min(candidates, key=lambda each: lengths[tuple(each.powers)])
