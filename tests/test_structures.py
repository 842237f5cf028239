import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, assert_same_partition, directions, groups

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture


def draw(structure, seed):
    """Three separate groups, and the covariance matrix of each."""
    rng = np.random.default_rng(seed)
    factors = {
        "full": rng.normal(size=(3, 4, 4)),
        "tied": np.tile(rng.normal(size=(4, 4)), (3, 1, 1)),
        "diag": np.exp(rng.uniform(-1, 1, (3, 4, 1))) * np.eye(4),
        "spherical": np.reshape([0.5, 1, 2], (3, 1, 1)) * np.eye(4),
    }[structure]
    X, y = groups(np.zeros((3, 4)), [900, 600, 400], seed)
    X = np.einsum("nij,nj->ni", factors[y], X) + 30 * np.eye(4)[y]
    return X, y, factors @ factors.swapaxes(1, 2)


@pytest.mark.parametrize("seed, structure", list(enumerate(STRUCTURES)))
def test_auto_recovers_the_structure_and_its_covariances(structure, seed):
    X, y, truth = draw(structure, seed)
    model = MMLGaussianMixture(covariance_type="auto").fit(X)
    assert model.covariance_type_ == structure
    assert_same_partition(model.labels_, y)
    lengths = model.covariance_type_lengths_
    assert (
        set(lengths) == set(STRUCTURES)
        and min(lengths.values()) == model.message_length_
    )
    alone = MMLGaussianMixture(covariance_type=structure).fit(X)
    assert alone.message_length_ == lengths[structure]

    variances = np.einsum("kii->ki", truth)
    expected = {
        "full": truth,
        "tied": truth[0],
        "diag": variances,
        "spherical": variances[:, 0],
    }
    assert np.linalg.norm(
        model.covariances_ - expected[structure]
    ) < 0.15 * np.linalg.norm(expected[structure])


@pytest.mark.parametrize("structure", ["diag", "spherical"])
def test_diagonal_structures_take_more_columns_than_a_matrix_could(structure):
    X, y = groups([np.zeros(3000), np.ones(3000)], 15)
    assert_same_partition(
        MMLGaussianMixture(covariance_type=structure).fit_predict(X), y
    )


def test_a_tied_concentration():
    X, y = directions(np.eye(5)[:3], 40)
    tied = MMLvMFMixture(concentration_type="tied").fit(X)
    assert_same_partition(tied.labels_, y)
    assert_allclose(tied.concentrations_, 40, rtol=0.1)
    assert np.ptp(tied.concentrations_) == 0
    assert tied.message_length_ < MMLvMFMixture().fit(X).message_length_
