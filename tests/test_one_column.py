"""The distribution function, quantiles and cut points of one column."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_mml import MMLGaussianMixture, MMLStudentMixture, MMLTableMixture
from sklearn_mml.plot import GaussianMixtureDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WEIGHTS, MEANS, SCALES = np.array([[0.3, 0.5, 0.2], [9, 0, 3], [1, 3, 0.4]])


def stated(weights=WEIGHTS, means=MEANS, scales=SCALES, df=None):
    parameters = weights, np.c_[means], np.square(scales)[:, None, None]
    if df:
        return MMLStudentMixture.from_parameters(*parameters, df)
    return MMLGaussianMixture.from_parameters(*parameters)


@pytest.mark.parametrize("df", [None, 3])
def test_cdf_and_ppf_match_scipy(df):
    model = stated(df=df)
    law = stats.t(df, MEANS, SCALES) if df else stats.norm(MEANS, SCALES)
    x = np.linspace(-15, 12, 28)
    expected = law.cdf(x[:, None]) @ WEIGHTS
    assert_allclose(model.cdf(x), expected, 1e-7)
    assert_allclose(model.ppf(expected), x, atol=1e-6)
    assert model.cdf(x[:, None]).shape == x.shape and np.ndim(model.ppf(0.5)) == 0
    assert_allclose(model.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])
    assert_array_equal(model.ppf([0, 1]), [-np.inf, np.inf])


@pytest.mark.parametrize("df", [None, 3])
def test_cut_points_rise_although_a_wide_component_wins_on_both_sides(df):
    model = stated(df=df)
    assert model.predict([[0], [3], [5]]).tolist() == [1, 2, 1]
    first, second = cuts = model.cut_points()
    assert 0 < first < 3 < second < 9
    p = model.predict_proba(cuts[:, None])
    assert_allclose([p[0, 1], p[1, 2]], [p[0, 2], p[1, 0]], 1e-9)


def test_the_cut_of_equal_spreads_has_its_closed_form():
    model = stated([0.8, 0.2], [0, 4e-9], [1e-9, 1e-9])
    assert_allclose(model.cut_points(), (2 + np.log(4) / 4) * 1e-9, 1e-9)


def test_a_pair_without_a_cut_point_says_why():
    model = stated([0.7, 0.05, 0.25], [0, 1, 10], [1, 1, 1])
    with pytest.warns(UserWarning, match="centre of component 1, 1, component 0 is"):
        none, second = model.cut_points()
    assert np.isnan(none) and 1 < second < 10
    with pytest.warns(UserWarning, match="one component"):
        assert stated([1], [0], [1]).cut_points().shape == (0,)


def test_the_marginal_of_a_table_has_its_scale_and_its_point_mass():
    rng, group = np.random.default_rng(0), np.arange(1000) % 2
    debt = rng.lognormal(3 * group, 0.5) * (rng.random(1000) < 0.8)
    frame = pd.DataFrame({"debt": debt, "home": np.array(["a", "b"])[group]})
    model = MMLTableMixture().fit(frame)
    one = model.marginal(["debt"])
    assert_allclose(one.cut_points(), np.exp(1.5), 0.1)
    assert_allclose(one.cdf([-1, 0, 4.5]), [0, 0.2, 0.6], atol=0.03)
    assert_allclose(one.ppf([0.1, 0.4, 0.8]), [0, 1, np.exp(3)], 0.1)
    assert_array_equal(one.cdf(frame[["debt"]]), one.cdf(frame["debt"]))
    with pytest.raises(ValueError, match="'category'"):
        model.marginal(["home"]).cut_points()
    with pytest.raises(ValueError, match=r"marginal\(\['debt'\]\)"):
        model.cdf(frame)


def test_bad_arguments():
    with pytest.raises(ValueError, match="from 0 to 1"):
        stated().ppf([5, 95])
    with pytest.raises(ValueError, match="one column"):
        stated().cdf(np.eye(2))


def test_the_display_marks_the_cut_points():
    model = stated().set_params(random_state=0)
    display = GaussianMixtureDisplay.from_estimator(model, model.sample(200)[0])
    marks = [line for line in display.ax_.lines if line.get_label().startswith("cut")]
    assert_array_equal([line.get_xdata()[0] for line in marks], model.cut_points())
    plt.close("all")
