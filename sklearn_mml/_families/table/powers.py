"""Choose the scale of each positive column: linear, a root or the log."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Array
from .numbers import Numbers

POWERS = (1.0, 0.5, 0.25, 0.0)
#: The nats that state each power. The user's own scale is by far the likeliest.
POWER_COSTS = -np.log([0.97, 0.01, 0.01, 0.01])


def power_cost(columns: Sequence[Numbers]) -> float:
    """The nats that state the powers of the columns that have a choice."""
    return float(sum(POWER_COSTS[POWERS.index(c.power)] for c in columns if c.low >= 0))


def _candidates(numbers: Numbers, x: Array, weights: Array) -> tuple[Array, float]:
    """The (n, n_powers) transformed values, and their linear standard deviation.

    Each is divided by that, and by its geometric mean slope. Variances then compare as
    likelihoods do (Box & Cox, 1964).
    """
    x, out = numbers.continuous(x), []
    known = ~np.isnan(x)
    share = weights[known] / weights[known].sum()
    deviation = np.sqrt(share @ (x[known] - share @ x[known]) ** 2) or numbers.step
    for power in POWERS:
        scale = replace(numbers, power=power if numbers.low >= 0 else 1.0)
        slope = np.exp(share @ scale.log_slope(x[known]))
        out.append(scale.forward(x) / slope / deviation)
    return np.column_stack(out), deviation


def _scatter(z: Array, weights: Array) -> Array:
    """The scatter matrix of rows whose gaps are filled with the means."""
    known = ~np.isnan(z)
    mean = weights @ np.where(known, z, 0) / np.maximum(weights @ known, 1e-100)
    deviations = np.where(known, z - mean, 0)
    return (deviations.T * weights) @ deviations


def choose_powers(
    columns: Sequence[Numbers], X: Array, weights: Array, labels: Array
) -> tuple[Numbers, ...]:
    """The powers under which Gaussians fit the labelled groups of rows best.

    That is ``sum_j n_j log|C_j| / 2`` and the powers' cost, minimised one column at a
    time. Columns that are related in a straight line only leave it together, so the
    descent starts from each power for all.
    """
    free = [i for i, numbers in enumerate(columns) if numbers.low >= 0]
    if not free:
        return tuple(columns)
    z, deviations = zip(*[_candidates(c, X[:, c.column], weights) for c in columns])
    points, groups = np.hstack(z), [labels == label for label in np.unique(labels)]
    counts = np.array([weights[group].sum() for group in groups])
    scatters = np.array([_scatter(points[group], weights[group]) for group in groups])
    # Rounding error and a prior of a row per column keep the matrices definite.
    noise = (np.array([c.step for c in columns]) / deviations) ** 2 / 12
    noise = np.maximum(noise, 1e-10).repeat(len(POWERS))
    pooled = scatters.sum(axis=0) / counts.sum()
    pooled += np.diag(np.diag(pooled)) * len(columns) / counts.sum()
    scatters += len(columns) * pooled
    covariances = scatters / (counts + len(columns))[:, None, None] + np.diag(noise)

    def length(choice: Array) -> float:
        at = len(POWERS) * np.arange(len(columns)) + choice
        log_dets = np.linalg.slogdet(covariances[:, at[:, None], at])[1]
        return counts @ log_dets / 2 + POWER_COSTS[choice].sum()

    def descend(first: int) -> Array:
        choice = np.zeros(len(columns), dtype=np.intp)
        choice[free] = first
        for i in 2 * free:
            trials = np.where(
                np.arange(len(columns)) == i, np.c_[: len(POWERS)], choice
            )
            choice = min(trials, key=length)
        return choice

    best = min(map(descend, range(len(POWERS))), key=length)
    return tuple(replace(c, power=POWERS[i]) for c, i in zip(columns, best))
