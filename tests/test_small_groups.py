"""What the search uses to find small groups, against refits and planted cases."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import directions, groups, thin_groups
from scipy import sparse
from scipy.special import ive
from scipy.stats import multivariate_normal, multivariate_t

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml._families.gaussian.values import Prior
from sklearn_mml._search.job import Job


@pytest.fixture
def partition(monkeypatch):
    """Give a model's family, some rows, and a function from labels to statistics."""

    def make(model, X):
        outcomes, run = [], Job.run
        monkeypatch.setattr(
            Job, "run", lambda *a: outcomes.append(run(*a)) or outcomes[-1]
        )
        model.fit(X)
        family, fit, _, _ = outcomes[0]
        rows = family.rows(X, np.ones(len(X)))

        def statistics(y):
            own = (y == np.arange(y.max() + 1)[:, None]).astype(float)
            guides = fit.mixture.components[np.zeros(len(own), dtype=int)]
            return family.expect([rows], guides).statistics(own), sparse.coo_array(own)

        return family, rows, statistics

    return make


def like(excess, shape):
    return Prior(excess, shape, None, None, 0.0)


@pytest.mark.parametrize("excess", [2.0, 100.0, np.inf])
def test_a_held_out_gaussian_density_is_that_of_a_refit(partition, excess):
    X, y = thin_groups(3, 7, 4)
    family, rows, statistics = partition(MMLGaussianMixture(1, resolution=1e-9), X)
    moments, own = statistics(y)
    prior = family.estimate_shared(moments, like(excess, "diagonal"))
    found = family.held_out(rows, own, moments, family.estimate(moments, prior), prior)
    for j, i in np.ndindex(found.shape):
        others = X[(y == j) & (np.arange(len(X)) != i)]
        n, mean, nu = len(others), others.mean(axis=0), excess + 3
        if np.isinf(excess):
            law = multivariate_normal(mean, prior.scale * (1 + 1 / n))
        else:
            scatter, df = nu * prior.scale + n * np.cov(others.T, ddof=0), nu + n - 4
            law = multivariate_t(mean, scatter * (1 + 1 / n) / df, df)
        assert found[j, i] == pytest.approx(law.logpdf(X[i]))


def test_a_held_out_vmf_density_is_nearly_that_of_a_refit(partition):
    X, y = directions(np.eye(30)[:3], 40, 8)
    family, rows, statistics = partition(MMLvMFMixture(1, resolution=1e-9), X)
    resultants, own = statistics(y)
    shared = family.estimate_shared(resultants)
    components = family.estimate(resultants, shared)
    found = family.held_out(rows, own, resultants, components, shared)

    def log_c(kappa):
        return (
            14 * np.log(kappa) - 15 * np.log(2 * np.pi) - np.log(ive(14, kappa)) - kappa
        )

    for j, i in np.ndindex(found.shape):
        others, kappa = X[(y == j) & (np.arange(24) != i)].sum(0), components.kappa[j]
        without, with_row = kappa * np.linalg.norm([others, others + X[i]], axis=1)
        exact = log_c(kappa) + log_c(without) - log_c(with_row)
        assert found[j, i] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("shape", ["diagonal", "full", "harmonic"])
def test_the_burden_of_a_row_is_what_moving_it_does_through_the_prior(partition, shape):
    X, y = thin_groups(8, 100, 6)
    y[(y == 0) & (np.arange(len(y)) > 40)] = 1
    family, rows, statistics = partition(MMLGaussianMixture(1), X)
    moments, _ = statistics(y)
    prior = family.estimate_shared(moments, like(2.0, shape))
    burden = family.burden(rows, moments, family.estimate(moments, prior), prior)

    def length(prior):
        components = family.estimate(moments, prior)
        return np.sum(components.cost - family.log_likelihood(moments, components))

    exact, moved = [], np.arange(0, 100, 3)
    for i in moved:
        swapped = np.where(np.arange(len(y)) == i, 1 - y, y)
        exact.append(length(family.estimate_shared(statistics(swapped)[0], prior)))
    exact = np.array(exact) - length(prior)
    found = burden[1 - y[moved], moved] - burden[y[moved], moved]
    assert np.linalg.norm(found - exact) < 0.3 * np.linalg.norm(exact)


@pytest.mark.parametrize("d", [3, 16, 80])
def test_knots_are_found_where_they_are_and_seldom_elsewhere(d):
    clouds = np.random.default_rng(d).normal(size=(20, 300, d))
    assert sum(knot(cloud)[1] > 3 for cloud in clouds) <= 1
    for cloud in clouds:
        cloud[:15] = cloud[15] + cloud[:15] / 30
        inside, odds = knot(cloud)
        assert odds > 3 and inside[:16].sum() > 0.8 * inside.sum()


def test_flat_axes_are_found_where_they_are_and_not_elsewhere():
    rng = np.random.default_rng(0)
    clouds, ones = rng.normal(size=(10, 200, 5)), np.ones(200)
    assert flat_axes([(cloud, ones) for cloud in clouds]) is None
    clouds[:, :, 0] = rng.uniform(-1, 1, (10, 200))
    turn = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    axes = flat_axes([(cloud @ turn, ones) for cloud in clouds])
    assert_allclose(np.abs(turn[0] @ axes), [1], atol=0.05)


@pytest.mark.parametrize(
    "side, gap, n, noise", [(5, 8, 15, 0), (9, 6, 25, 0), (7, 6, 60, 3)]
)
def test_a_grid_of_small_groups_is_not_taken_for_stripes(side, gap, n, noise):
    centres = gap * np.array(list(itertools.product(range(side), repeat=2)))
    X, _ = groups(np.pad(centres, [(0, 0), (0, noise)]), n, seed=1)
    assert MMLGaussianMixture().fit(X).n_components_ == side**2


@pytest.mark.parametrize("seed", range(4))
def test_a_small_tight_group_inside_a_wide_one(seed):
    X, y = groups(np.zeros((8, 8)), 600, seed)
    X[:14], y[:14] = X[14] + X[:14] / 4, 8
    X = X * np.exp(y % 8 / -4)[:, None] + 20 * np.eye(8)[y % 8]
    model = MMLGaussianMixture().fit(X)
    assert model.n_components_ == 9
    assert np.mean((model.labels_ == 8) == (y == 8)) > 0.999


def test_a_small_group_of_directions_is_found_in_any_storage():
    X, _ = directions(np.eye(12)[:3], 30, 400)
    X[:12] = directions([X[12]], 1000, 12)[0]
    dense, other = (
        MMLvMFMixture(accept_sparse=True).fit(rows) for rows in (X, sparse.csr_array(X))
    )
    assert dense.n_components_ == 4
    assert other.message_length_ == pytest.approx(dense.message_length_, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_group_in_the_tails_of_large_ones(seed):
    means = np.random.default_rng(seed).normal(size=(13, 60))
    X, y = directions(means, 50, [200] * 12 + [7], seed)
    truth = MMLvMFMixture(13).fit(X, init_labels=y)
    assert MMLvMFMixture().fit(X).message_length_ < truth.message_length_ + 5
