"""The arithmetic of an E-step, against SciPy, and the threads that share it."""

import itertools
import threading

import numpy as np
import pytest
from joblib import cpu_count
from numpy.testing import assert_allclose
from samples import groups, with_gaps
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_mml import MMLGaussianMixture
from sklearn_mml._data.rows import Rows
from sklearn_mml._em.cuts import centred, leading_scores
from sklearn_mml._em.expectation import normalise
from sklearn_mml._families.gaussian.missing import CorrelatedGaps
from sklearn_mml._families.gaussian.values import Full, Gaussians
from sklearn_mml._parallel.workers import Workers


@pytest.mark.parametrize("d", [3, 24, 70])
@pytest.mark.parametrize("distance", [3, 1e7])
def test_densities_near_and_far_from_the_origin(d, distance):
    rng = np.random.default_rng(d)
    factors = rng.normal(size=(3, d, 2 * d))
    covariances, weights = factors @ factors.swapaxes(1, 2) / d, [0.5, 0.3, 0.2]
    means = distance * rng.normal(size=(3, d))
    X, _ = groups(means, 700)
    model = MMLGaussianMixture.from_parameters(weights, means, covariances)
    each = [multivariate_normal(*pair).logpdf(X) for pair in zip(means, covariances)]
    assert_allclose(model.score_samples(X), logsumexp(each, 0, np.c_[weights]))


@pytest.mark.parametrize("d", [3, 24])
def test_a_fit_is_the_weighted_moments_of_its_own_memberships(d):
    X, _ = groups(4 * np.eye(d)[:3], [4000, 3000, 2000])
    model = MMLGaussianMixture(3).fit(X)
    for j, shares in enumerate(model.predict_proba(X).T):
        assert_allclose(model.means_[j], shares @ X / shares.sum(), atol=2e-3)
        # The prior pulls the covariances of like groups together.
        assert_allclose(model.covariances_[j], np.cov(X.T, aweights=shares), atol=0.08)


@pytest.mark.parametrize("spread", [1, 300])
def test_skipping_negligible_memberships_changes_nothing(spread):
    joint = spread * np.random.default_rng(0).normal(size=(20, 500))
    memberships = joint.copy()
    log_density = normalise(memberships)
    assert_allclose(log_density, logsumexp(joint, axis=0), atol=1e-12)
    assert_allclose(memberships, softmax(joint, axis=0), atol=1e-12)


@pytest.mark.parametrize("n_axes", [2, 8])
def test_equally_common_levels_have_principal_axes(n_axes):
    """The indicators of k levels, with r rows each, have k - 1 eigenvalues of r."""
    for k, r in itertools.product(range(10, 60), (1, 2, 3)):
        weights = np.ones(k * r)
        deviations = centred(np.eye(k).repeat(r, axis=0), weights)
        scores = leading_scores(deviations, weights, n_axes)
        assert_allclose(scores.T @ scores, r * np.eye(n_axes), atol=1e-9)


def test_threads_give_results_and_errors_in_order():
    def halve(i):
        threading.Event().wait(0.002 * (i % 3))
        if i >= 30:
            raise ValueError(i)
        return i / 2

    results = []
    with Workers(2) as workers, pytest.raises(ValueError, match="30"):
        results.extend(workers.map(halve, range(40)))
    assert results == [i / 2 for i in range(30)]


@pytest.mark.parametrize("work", [1e8, 1e12])
def test_every_worker_thread_limits_openmp_for_itself(work):
    """A BLAS that is built on OpenMP follows that. scikit-learn brings a runtime."""

    def limits(_):
        threading.Event().wait(0.01)
        found = [pool["num_threads"] for pool in threadpool_info()]
        return threading.get_ident(), max(found)

    with threadpool_limits(2):
        with Workers(2) as workers:
            threads, found = zip(*workers.run([limits] * 8, Rows(None, None), work))
        assert set(found) == {1} and limits(None)[1] == 2
    assert len(set(threads)) == min(cpu_count(), 2)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.8])
def test_gaps_of_any_number_have_the_moments_of_the_conditionals(share):
    """Small and large blocks, of missing and of observed columns, in two parts."""
    rng, d = np.random.default_rng(0), 30
    factors = rng.normal(size=(4, d, 2 * d))
    components = Gaussians.given(
        rng.normal(size=(4, d)), factors @ factors.swapaxes(1, 2)
    )
    X, noise = with_gaps(rng.normal(size=(40, d)), share), rng.random(d)
    parts = [Rows(x, np.ones(20)) for x in np.split(X, 2)]
    kernel, resp = (
        CorrelatedGaps(Full(d), noise, parts, components),
        rng.random((2, 40)),
    )
    log_joint, moments = kernel.log_joint(np.zeros(4)), kernel.statistics(resp)
    for j, (mean, C) in enumerate(zip(components.mean, components.covariance)):
        squares = 0
        for i in range(j // 2 * 20, j // 2 * 20 + 20):
            seen = ~np.isnan(X[i])
            Q = np.linalg.inv(C[seen][:, seen])
            sharp = multivariate_normal(mean[seen], C[seen][:, seen]).logpdf(X[i, seen])
            assert_allclose(log_joint[j % 2, i], sharp - np.diag(Q) @ noise[seen] / 2)
            A = C[:, seen] @ Q
            filled = mean + A @ (X[i] - mean)[seen]
            own = np.outer(filled, filled) + C - A @ C[seen] + A * noise[seen] @ A.T
            squares += resp[j % 2, i] * own
        found = moments.count[j] * np.outer(moments.mean[j], moments.mean[j])
        assert_allclose(found + moments.scatter[j], squares, atol=1e-7)
