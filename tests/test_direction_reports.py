"""Summaries and displays of directions, axes and angles."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose
from samples import directions
from scipy.integrate import trapezoid

from sklearn_mml import (
    MMLClustering,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
    plot,
)
from sklearn_mml._mixtures.fitting import fit_model, read_new, set_model
from sklearn_mml._search.engine import refit
from sklearn_mml.directions import (
    from_angles,
    from_dip_direction,
    from_lat_lon,
    from_strike_dip,
    from_trend_plunge,
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(display):
    display.figure_.canvas.draw()
    return display


def one_group(kind, mean, kappa, n=200, seed=0):
    return kind.from_parameters([1], [mean], kappa, random_state=seed).sample(n)[0]


@pytest.mark.parametrize("kind", [MMLvMFMixture, MMLWatsonMixture])
@pytest.mark.parametrize(
    "name, convert, angles",
    [
        ("bearing", from_angles, {"bearing": 130}),
        ("lat_lon", from_lat_lon, {"latitude": 40, "longitude": -70}),
        ("trend_plunge", from_trend_plunge, {"trend": 250, "plunge": 20}),
        ("strike_dip", from_strike_dip, {"strike": 310, "dip": 55}),
        ("dip_direction", from_dip_direction, {"dip direction": 40, "dip": 55}),
    ],
)
def test_means_are_stated_as_they_were_measured(kind, name, convert, angles):
    X = one_group(kind, convert(*angles.values(), degrees=True), 500)
    summary = kind().fit(X).summary(name)
    frame = summary.to_frame()
    assert list(frame) == ["weight", "kappa", *angles, "95% cone"]
    assert_allclose(frame[list(angles)].iloc[0], list(angles.values()), atol=1)
    assert "x0" not in str(summary)


def test_a_convention_must_suit_the_dimension():
    model = MMLvMFMixture.from_parameters([1], [[1, 0, 0]], 5)
    assert "cone" not in str(model.summary("lat_lon"))
    with pytest.raises(ValueError, match="vectors of 2 numbers"):
        model.summary("bearing")


@pytest.mark.parametrize("n", [2, 4, 5, 8, 100])
@pytest.mark.parametrize("parameters", [{}, {"kappa_method": "banerjee"}])
def test_the_cone_is_fisher_s(n, parameters):
    X = one_group(MMLvMFMixture, [0, 0, 1], 30, n=n)
    R = np.linalg.norm(X.sum(axis=0))
    alpha = np.degrees(np.arccos(1 - (n - R) / R * (20 ** (1 / (n - 1)) - 1)))
    summary = MMLvMFMixture(1, **parameters).fit(X).summary("lat_lon")
    assert summary.to_frame()["95% cone"][0] == pytest.approx(alpha, rel=1e-4)


@pytest.mark.parametrize("weight", [1, 1000])
def test_the_map_draws_the_cones_of_the_summary(weight):
    X, _ = directions([[0, 0, 1], [0, 0.5, 1]], 60, [200, 100])
    model = MMLvMFMixture(2).fit(X, sample_weight=weight)
    cones = np.radians(model.summary("lat_lon").to_frame()["95% cone"])
    patches = plot.VMFMixtureDisplay.from_estimator(model, X).ax_.patches
    areas = [abs(trapezoid(*patch.get_xy().T)) for patch in patches]
    assert_allclose(areas, 2 * np.pi * (1 - np.cos(cones)), rtol=1e-3)


@pytest.mark.parametrize(
    "kind, means, kappa",
    [
        (MMLvMFMixture, [[0, 0, 1], [0, 0.7, 1]], 20),
        (MMLWatsonMixture, [[0, 0, 1], [0, 0.7, 1]], 12),
        (MMLWatsonMixture, [[0, 0, 1], [0, 1, 0]], -10),
    ],
)
def test_cones_of_overlapping_groups_cover(kind, means, kappa):
    truth = kind.from_parameters([0.5, 0.5], means, kappa)
    errors = []
    for seed in range(100):
        X, y = truth.set_params(random_state=seed).sample(1000)
        model = kind(2, tol=1e-6)
        found = fit_model(model, read_new(model, X), None, y, search=refit)
        set_model(model, found.model)
        errors += [np.arccos(np.abs(model.means_ @ truth.means_.T).max(axis=1))]
    cones = np.radians(model.summary("lat_lon").to_frame()["95% cone"].mean())
    assert cones == pytest.approx(np.quantile(errors, 0.95), rel=0.15)


@pytest.mark.parametrize("kind", [MMLvMFMixture, MMLWatsonMixture])
@pytest.mark.parametrize(
    "names, converter",
    [
        (["lat_deg", "long_deg"], "from_lat_lon"),
        (["Longitude", "Latitude", "depth"], "from_lat_lon"),
        (["trend", "plunge"], "from_trend_plunge"),
        (["Strike (°)", "Dip (°)"], "from_strike_dip"),
        (["DipDirection", "dip"], "from_dip_direction"),
        (["east", "north"], None),
        (["cos_lat_cos_lon", "cos_lat_sin_lon", "sin_lat"], None),
    ],
)
def test_angles_in_place_of_vectors_warn(kind, names, converter, recwarn):
    X = np.random.default_rng(0).normal(40, 5, (20, len(names)))
    kind(1).fit(pd.DataFrame(X, columns=names))
    found = [str(each.message).split(".")[-2] for each in recwarn]
    assert found == ([converter] if converter else [])


@pytest.mark.parametrize(
    "step, offset, n_sectors",
    [(22.5, 0, 16), (22.5, 3, 16), (45, 0, 8), (4, 0, 30), (1, 0, 36), (0, 0, 36)],
)
@pytest.mark.parametrize("kind", [plot.VMFMixtureDisplay, plot.CompassRoseDisplay])
def test_sectors_follow_the_readings(kind, step, offset, n_sectors):
    bearings = np.degrees(np.random.default_rng(0).vonmises(0, 1, 5000))
    bearings = np.round(bearings / step) * step + offset if step else bearings
    X = from_angles(bearings, degrees=True)
    bars = kind.from_estimator(MMLvMFMixture(1).fit(X), X).ax_.patches
    assert len(bars) == n_sectors
    assert max(bar.get_height() ** 2 for bar in bars) == pytest.approx(0.342, rel=0.15)


@pytest.mark.parametrize("kind", [MMLvMFMixture, MMLWatsonMixture, MMLTorusMixture])
def test_the_compass_has_north_up_and_east_to_the_right(kind):
    X = np.random.default_rng(0).normal(30, 8, (500, 1))
    X = np.radians(X) if kind is MMLTorusMixture else from_angles(X, degrees=True)
    display = drawn(plot.CompassRoseDisplay.from_estimator(kind().fit(X), X))
    angle, radius = display.lines_[0].get_data()
    assert trapezoid(radius**2, angle) == pytest.approx(1)
    peak = angle[radius[angle < np.pi].argmax()]
    centre, tip = display.ax_.transData.transform([[0, 0], [peak, radius.max()]])
    assert np.degrees(np.arctan2(*(tip - centre))) == pytest.approx(30, abs=2)
    opposite = np.interp(peak + np.pi, angle, radius) / radius.max()
    assert opposite == pytest.approx(int(kind is MMLWatsonMixture), abs=0.01)


def test_opposite_groups_are_both_compact():
    X, y = directions([[1, 1, 1], [-1, -1, -1]], 40, [200, 100])
    model = MMLvMFMixture().fit(X)
    display = drawn(plot.VMFMixtureDisplay.from_estimator(model, X))
    for line, kappa in zip(display.lines_, model.concentrations_):
        x, y = (v[np.isfinite(v)] for v in line.get_data())
        assert abs(trapezoid(y, x)) == pytest.approx(
            2 * np.pi * np.log(20) / kappa, 0.01
        )
        assert np.ptp(x) == pytest.approx(np.ptp(y), rel=0.05)


def test_the_tint_is_on_the_inside_of_a_broad_contour():
    model = MMLvMFMixture.from_parameters([1], [[1, 0, 0]], 1.5, random_state=0)
    X = model.sample(1000)[0]
    dots, *tints = drawn(
        plot.VMFMixtureDisplay.from_estimator(model, X)
    ).ax_.collections
    rings = [ring for tint in tints for ring in tint.get_paths()[0].to_polygons()]
    crossed = sum(Path(ring).contains_points(dots.get_offsets()) for ring in rings)
    assert np.mean(crossed % 2) == pytest.approx(0.95, abs=0.02)


def test_the_stereonet_is_schmidt_s():
    X = one_group(MMLWatsonMixture, from_dip_direction(90, 60, degrees=True), 50)
    model = MMLClustering(MMLWatsonMixture()).fit(X)
    display = drawn(plot.StereonetDisplay.from_estimator(model, X))
    # The pole of a plane that dips 60 degrees east lies to the west, 2 sin(30) out.
    assert_allclose(display.lines_[0].get_xydata(), [[-1, 0]], atol=0.03)
    assert_allclose(
        np.median(display.scatter_.get_offsets().data, axis=0), [-1, 0], atol=0.03
    )
    x, y, density = display.density
    assert_allclose(
        [x.flat[density.argmax()], y.flat[density.argmax()]], [-1, 0], atol=0.05
    )
    assert np.average(density, weights=np.hypot(x, y)) == pytest.approx(1, abs=0.02)


def test_a_girdle_has_its_great_circle():
    X = one_group(MMLWatsonMixture, [1, 0, 0], -40)
    ax = plot.StereonetDisplay.from_estimator(MMLWatsonMixture().fit(X), X).ax_
    (ridge,) = (line for line in ax.lines if line.get_linestyle() == "--")
    assert_allclose(np.nanmax(np.abs(ridge.get_data()), axis=1), [1.41, 0], atol=0.05)


def test_the_ramachandran_plot_wraps():
    X = np.random.default_rng(0).normal([0, 180, 270], 15, (1000, 3))
    frame = pd.DataFrame(X, columns=["omega", "$phi", "psi$"])
    model = MMLTorusMixture(degrees=True).fit(frame)
    display = drawn(
        plot.RamachandranDisplay.from_estimator(model, frame, columns=[1, 2])
    )
    assert display.ax_.get_xlabel() == "$phi (degrees)"
    dots, core = display.scatter_.get_offsets(), display.contours_.get_paths()[-1]
    assert np.abs(dots).max() <= 180
    assert core.contains_points([[-175, -90], [175, -90]]).all()
    assert core.contains_points(dots).mean() == pytest.approx(0.5, abs=0.05)


def test_what_cannot_be_drawn():
    X = one_group(MMLWatsonMixture, [1, 0], 9)
    with pytest.raises(ValueError, match="CompassRoseDisplay"):
        plot.StereonetDisplay.from_estimator(MMLWatsonMixture().fit(X), X)
    with pytest.raises(ValueError, match="Choose one by column"):
        plot.CompassRoseDisplay.from_estimator(MMLTorusMixture().fit(X), X)
    with pytest.raises(ValueError, match="two columns"):
        plot.RamachandranDisplay.from_estimator(
            MMLTorusMixture().fit(X[:, :1]), X[:, :1]
        )
