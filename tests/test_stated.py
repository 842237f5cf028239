"""Mixtures from given parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, two_directions, two_groups
from scipy.stats import vonmises_fisher

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture


@pytest.mark.parametrize("structure", STRUCTURES)
def test_gaussian_from_parameters(structure):
    X, _ = two_groups()
    fitted = MMLGaussianMixture(covariance_type=structure).fit(X)
    parameters = fitted.weights_, fitted.means_, fitted.covariances_
    model = MMLGaussianMixture.from_parameters(
        *parameters, covariance_type=structure, random_state=0
    )
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.score_samples(X), fitted.score_samples(X))
    assert model.message_length(X) == pytest.approx(fitted.message_length_, abs=3)
    assert_allclose(np.cov(model.sample(50_000)[0].T), np.cov(X.T), atol=0.3)
    assert "2 components" in str(model.summary())


def test_vmf_from_parameters():
    X, _ = two_directions()
    model = MMLvMFMixture.from_parameters([0.5, 0.5], [[2, 0, 0], [0, 3, 0]], [50, 50])
    density = sum(vonmises_fisher(mean, 50).pdf(X) for mean in np.eye(3)[:2]) / 2
    assert_allclose(model.score_samples(X), np.log(density))
    assert 0 < model.message_length(X) - MMLvMFMixture().fit(X).message_length_ < 15


@pytest.mark.parametrize(
    "estimator, parameters, cause",
    [
        (MMLGaussianMixture, ([0.5], [[0]], [[[1]]]), "sum to 1"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[1, 1]]), "shape"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[[1, 0.5], [0, 1]]]), "symmetric"),
        (MMLvMFMixture, ([1], [[0, 0]], [1]), "no direction"),
        (MMLvMFMixture, ([1], [[0, 1]], [-1]), "negative"),
    ],
)
def test_bad_parameters(estimator, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.from_parameters(*parameters)
