import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mml import directions as d


def test_conventions():
    assert_allclose(d.from_angles([[90]], degrees=True), [[0, 1]], atol=1e-15)
    assert_allclose(
        d.from_lat_lon([0, 0, 90], [0, 90, 0], degrees=True), np.eye(3), atol=1e-15
    )
    assert_allclose(
        d.from_trend_plunge([0, 90, 0], [0, 0, 90], degrees=True), np.eye(3), atol=1e-15
    )
    assert d.to_angles([1, -1e-20], degrees=True) == 0


@pytest.mark.parametrize("degrees, turn", [(True, 360), (False, 2 * np.pi)])
def test_round_trips(degrees, turn):
    around, up = (
        np.random.default_rng(0).uniform([0, -0.25], [1, 0.25], (50, 2)).T * turn
    )
    unit = {"degrees": degrees}
    assert_allclose(d.to_angles(3 * d.from_angles(around, **unit), **unit), around)
    place = (up, around - turn / 2)
    assert_allclose(d.to_lat_lon(3 * d.from_lat_lon(*place, **unit), **unit), place)
    assert_allclose(
        d.to_trend_plunge(d.from_trend_plunge(around, up, **unit), **unit), (around, up)
    )


def test_a_pole_is_normal_to_strike_and_dip_lines():
    strike, dip = np.random.default_rng(0).uniform(0, [360, 90], (50, 2)).T
    pole = d.from_strike_dip(strike, dip, degrees=True)
    along = d.from_trend_plunge(strike, 0, degrees=True)
    down = d.from_trend_plunge(strike + 90, dip, degrees=True)
    assert_allclose(pole, np.cross(along, down), atol=1e-12)
    assert_allclose(pole, d.from_dip_direction(strike + 90, dip, degrees=True))
    for end in (pole, -2 * pole):
        assert_allclose(d.to_strike_dip(end, degrees=True), (strike, dip))
        assert_allclose(
            d.to_dip_direction(end, degrees=False),
            np.radians([(strike + 90) % 360, dip]),
        )


@pytest.mark.parametrize(
    "function, arguments, cause",
    [
        (d.from_lat_lon, ([45], [10]), "value of degrees"),
        (d.from_lat_lon, ([0, 1], [0, 1, 2]), "differ in length"),
        (d.from_strike_dip, ([0.5], [3]), "order of the arguments"),
        (d.from_angles, ([np.nan],), "NaN"),
        (d.to_angles, ([[0, 0]],), "no direction"),
        (d.to_lat_lon, ([[1, 0]],), "3 numbers"),
    ],
)
def test_bad_input(function, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        function(*arguments, degrees=False)
