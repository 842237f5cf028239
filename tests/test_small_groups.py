"""Groups that are too small or too regular for a single split to find."""

import itertools

import numpy as np
import pytest
from samples import directions, groups
from scipy import sparse

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml._em.cuts import is_flat


def test_flat_points_are_told_from_normal_ones():
    rng = np.random.default_rng(0)
    clouds, ones = rng.normal(size=(20, 200, 5)), np.ones(200)
    assert sum(is_flat(cloud, ones, True) for cloud in clouds) <= 2
    clouds[:, :, 0] = rng.uniform(-1, 1, (20, 200))
    assert all(is_flat(cloud, ones, True) for cloud in clouds)


@pytest.mark.parametrize(
    "side, gap, n, noise", [(5, 8, 15, 0), (9, 6, 25, 0), (7, 6, 60, 3)]
)
def test_a_grid_of_small_groups_is_not_taken_for_stripes(side, gap, n, noise):
    centres = gap * np.array(list(itertools.product(range(side), repeat=2)))
    X, _ = groups(np.pad(centres, [(0, 0), (0, noise)]), n, seed=1)
    assert MMLGaussianMixture().fit(X).n_components_ == side**2


@pytest.mark.parametrize("seed", range(4))
def test_a_tight_group_inside_a_wide_one(seed):
    X, y = groups(np.zeros((8, 8)), 600, seed)
    X[:40], y[:40] = X[40] + X[:40] / 4, 8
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
