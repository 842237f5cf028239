"""Rows that stand in for the data during the search."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.cells import summarise_cells
from .._data.dataset import Resident
from .._data.distinct import hash_rows
from .._data.rows import Rows
from .._data.sample import draw_sample
from .._families.base import AnyFamily
from .._mixture.expectation import chunk_rows, log_joint
from .._mixture.mixture import Mixture
from .._typing import Array
from .problem import Problem

_N_CELLS = 12_000
# The most that surprise multiplies a row's chance of being drawn.
_MAX_BOOST = 1e4


class Sampled(NamedTuple):
    """Rows whose weights add up to about those of the data."""

    rows: Rows
    inflation: Array  #: How many rows like it each stands for.


def cells(problem: Problem) -> Rows:
    """Summarise by cells, for a family that has a chart."""
    family = problem.family
    assert family.chart is not None
    weights, features = summarise_cells(problem.data, family.chart, _N_CELLS)
    return family.cells(features, weights)


def _rate(
    family: AnyFamily, mixture: Mixture, salt: float, rows: Rows
) -> tuple[Array, Array]:
    """Favour the rows of small components, and those that fit their own badly."""
    joint = log_joint(family, mixture, rows)
    label, weights = joint.argmax(axis=0), mixture.weights
    typical = family.mean_log_density(mixture.components) + np.log(weights)
    # The log density of a normal variable has a variance of half its dimension.
    surprise = (typical[label] - joint.max(axis=0)) / np.sqrt(family.dimension / 2)
    boost = np.minimum(1 + np.maximum(surprise - 1, 0) ** 2, _MAX_BOOST)
    return salt * family.keys(rows), boost * (1 + 1 / (len(mixture) * weights[label]))


def sample(problem: Problem, mixture: Mixture, size: int) -> Sampled:
    """Draw a sample that keeps rare and badly explained rows."""
    family = problem.family
    # Rows in memory may be a sample already, and must not draw the same lots again.
    salt = np.sqrt(2) if isinstance(problem.data, Resident) else 1.0
    rate = partial(_rate, family, mixture, salt)
    chunk = chunk_rows(family, len(mixture))
    points, counts, inflation = draw_sample(problem.data, rate, size, chunk)
    weights = np.minimum(counts, family.max_multiplicity) * inflation
    return Sampled(family.rows(points, weights), inflation)


def at_face_value(drawn: Sampled) -> Rows:
    """Scale a sample down to the evidence that it really holds."""
    weights = drawn.rows.weights
    return drawn.rows.weighted(weights * weights.sum() / (weights @ drawn.inflation))


def without_copies(family: AnyFamily, rows: Rows) -> Rows | None:
    """Limit the weight of each distinct row, or return None if none is above it."""
    if np.isinf(family.max_multiplicity):
        return None
    # Copies that came at different lengths differ in their last digits.
    points = rows.points.astype(np.float32)
    keys = hash_rows(sparse.csr_array(points) if sparse.issparse(points) else points)
    group = np.unique(keys, return_inverse=True)[1]
    excess = np.bincount(group, rows.weights)[group] / family.max_multiplicity
    return (
        rows.weighted(rows.weights / np.maximum(excess, 1))
        if excess.max() > 1
        else None
    )
