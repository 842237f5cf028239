import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import directions
from scipy.stats import ortho_group

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml.directions import from_angles, from_lat_lon, to_lat_lon

NORMAL = np.random.default_rng(0).normal(size=(500, 1))


def steps(X):
    return MMLGaussianMixture(1).fit(X).resolution_


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [40, 500])
@pytest.mark.parametrize(
    "X, step",
    [
        (NORMAL.round(1), 0.1),
        (NORMAL.round(2) + 1000, 0.01),
        (NORMAL.round(1) * 2.54 + np.pi, 0.254),
        (np.round(NORMAL * 3) / 3, 1 / 3),
        (np.round(NORMAL * 300), 1),
        (np.clip(NORMAL.round(1), -1.234, 0.877), 0.1),
        (np.where(NORMAL > 1, 0.0371, NORMAL.round(1)), 0.1),
        (np.where(NORMAL > 0, NORMAL.round(1), NORMAL.round(1) + 0.1 + 0.2 - 0.3), 0.1),
        (1.0 * (NORMAL > 0), 1),
    ],
)
def test_grids(X, step, n, dtype):
    assert_allclose(steps(X[:n].astype(dtype)), step, rtol=1e-3)


@pytest.mark.parametrize(
    "X",
    [
        NORMAL,
        NORMAL[:5],
        NORMAL.astype(np.float32),
        np.clip(NORMAL, -1, 1),
        np.maximum(NORMAL, 0),
    ],
)
def test_continuous_values(X):
    assert_allclose(steps(X), 1e-6 * X.std(), rtol=1e-5)


def test_each_column_has_its_own_step_at_any_size():
    X = np.random.default_rng(0).normal(size=(60_000, 3)) * [2000, 1, 1]
    X[:, 0], X[:, 2] = X[:, 0].round(), X[:, 2].round(2)
    assert_allclose(steps(X), [1, 1e-6, 0.01], rtol=0.02)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_angles_on_a_grid_in_any_frame(dtype):
    circle = from_angles(np.round(NORMAL * 8) * 5 + 1.7, degrees=True)
    places = np.round(
        np.divide(to_lat_lon(directions([[1, 0, 1]], 20, 2000)[0], degrees=True), 5)
    )
    sphere = from_lat_lon(*(5 * places), degrees=True) @ ortho_group.rvs(
        3, random_state=0
    )
    for X in (circle, sphere):
        assert MMLvMFMixture(1).fit(X.astype(dtype)).resolution_ == pytest.approx(
            np.radians(5), rel=1e-4
        )


@pytest.mark.parametrize("d", [2, 3, 10])
def test_continuous_directions(d):
    assert MMLvMFMixture(1).fit(directions([np.ones(d)], 5, 500)[0]).resolution_ == 1e-6
