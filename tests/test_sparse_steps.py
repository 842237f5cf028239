"""The quick E-steps agree with the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import groups, with_gaps

from sklearn_mml import MMLGaussianMixture, MMLStudentMixture
from sklearn_mml._data.rows import Resident
from sklearn_mml._data.source import Block
from sklearn_mml._em.em import EM
from sklearn_mml._em.expectation import carry_on
from sklearn_mml._em.message import Criterion
from sklearn_mml._em.responsibilities import SPARSE_ERROR, SparseEStep, is_quicker
from sklearn_mml._families.gaussian.family import blurred_gaussians
from sklearn_mml._families.gaussian.missing import Patterned

GRID = 6.0 * np.indices((8, 8)).reshape(2, -1).T


def fitted(X, y, weights):
    """A family, its rows, and a rough EM with its first step from the true groups."""
    family = blurred_gaussians(Block(X, weights), np.full(X.shape[1], 0.01), full=True)
    rows = family.encode(Block(X, weights))
    em = EM(Criterion(family, weights.sum()), Resident(rows), 0, 1.0, 100)
    resp = np.eye(y.max() + 1)[y].T * weights
    return family, rows, em, em.step(family.statistics(rows, resp), None)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_sparse_step_is_nearly_a_dense_one(gaps):
    X, y = groups(np.pad(GRID, [(0, 0), (0, 1)]), 60)
    X[:, 2:] = with_gaps(X[:, 2:], gaps)
    family, rows, em, fit = fitted(X, y, 1.0 + np.arange(len(X)) % 3)
    dense = em.step(fit.statistics, fit.mixture.shared)
    step = SparseEStep(family, em.data, fit.responsibilities)
    statistics, log_likelihood, found = step(dense.mixture, carry_on)
    expected = rows.weights @ dense.responsibilities.log_density
    assert log_likelihood == pytest.approx(expected, abs=SPARSE_ERROR * len(X))
    assert_allclose(statistics.count, dense.statistics.count, rtol=1e-4)
    assert_allclose(statistics.scatter, dense.statistics.scatter, atol=1e-2)
    assert abs(found.resp - dense.responsibilities.resp).max() < 1e-3


def test_steps_are_sparse_only_among_many_distant_components():
    for means, expected in [(GRID, True), (GRID[:3], False), (GRID / 20, False)]:
        X, y = groups(means, 1500)
        family, _, _, fit = fitted(X, y, np.ones(len(X)))
        assert is_quicker(family, fit.responsibilities, 4) == expected


@pytest.mark.parametrize("estimator", [MMLGaussianMixture, MMLStudentMixture])
def test_the_message_is_exact_after_sparse_steps(estimator, monkeypatch):
    monkeypatch.setattr("sklearn_mml._em.em.is_quicker", lambda *_: True)
    X, y = groups(GRID, 40)
    model = estimator().fit(X, init_labels=y)
    assert model.n_components_ == len(GRID)
    assert model.message_length(X) == pytest.approx(model.message_length_, rel=1e-11)


@pytest.mark.parametrize("distance", [3, 1e5])
@pytest.mark.parametrize("latent", [False, True])
def test_patterns_of_gaps_give_what_single_rows_do(distance, latent):
    """Two parts with two components each. Some rows are all gaps."""
    X, y = groups(distance * np.eye(4), 50)
    X = with_gaps(X @ np.tri(4), 0.4)
    family, rows, _, fit = fitted(np.nan_to_num(X), y, np.ones(200))
    rows, components = family.encode(Block(X, rows.weights)), fit.mixture.components
    spans = slice(100), slice(100, None)
    parts = [rows.take(span) for span in spans]
    weights = np.random.default_rng(0).random((1 + latent, 2, 200))
    both = Patterned(family.form, family.noise, parts, components)
    log_joint, moments = both.log_joint(np.arange(4.0)), both.statistics(*weights)
    for part, span, own in zip(parts, spans, ([0, 1], [2, 3])):
        single = family.gaps(part, components[own])
        assert_allclose(log_joint[:, span], single.log_joint(np.array(own)), 1e-7, 1e-6)
        expected = single.statistics(*weights[..., span])
        for found, value in zip(vars(moments[own]).values(), vars(expected).values()):
            assert_allclose(found, value, 1e-7, 1e-9)
