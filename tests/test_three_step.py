"""Distal outcomes and covariate effects."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import groups
from scipy.stats import chi2_contingency
from sklearn.linear_model import LogisticRegression

from sklearn_mml import MMLClustering, MMLGaussianMixture
from sklearn_mml.inference import covariate_effects, distal_outcomes

COLUMNS = ["cluster", "column", "level", "estimate", "std_error", "low", "high"]
METHODS = [distal_outcomes, covariate_effects]
FAR, GROUPS = groups([[0, 0], [30, 0], [0, 30]], [300, 200, 100])
RNG = np.random.default_rng(0)
OUTSIDE = pd.DataFrame(
    {
        "spend": RNG.normal(GROUPS),
        "plan": np.array(list("abc"))[
            (
                GROUPS * (RNG.random(600) < 0.3)
                + RNG.integers(3, size=600) * (RNG.random(600) < 0.7)
            )
            % 3
        ],
    }
)
MODEL = MMLClustering().fit(FAR)


def overlapping(seed, n):
    """The second class has the log odds ``1.5 z - 1``, and a mean outcome of one."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    second = rng.logistic(1.5 * z - 1) > 0
    return rng.normal(1.6 * second[:, None], 1, (n, 2)), rng.normal(1.0 * second), z


def test_certain_clusters_give_the_textbook_estimates():
    Y = OUTSIDE.mask(RNG.random((600, 2)) < 0.1)
    result = distal_outcomes(MODEL, FAR, Y)
    frame, grouped = result.to_frame(), Y.groupby(GROUPS)
    assert list(frame) == COLUMNS
    spend = frame[frame["column"] == "spend"]
    assert_allclose(spend["estimate"], grouped["spend"].mean())
    assert_allclose(spend["std_error"], grouped["spend"].sem(ddof=0))
    assert_allclose(spend["high"] - spend["low"], 3.92 * spend["std_error"], rtol=1e-4)
    counts = pd.crosstab(GROUPS, Y["plan"])
    shares = frame[frame["column"] == "plan"]["estimate"].to_numpy().reshape(3, 3)
    assert_allclose(shares, counts.div(counts.sum(axis=1), axis=0))
    assert_allclose(result.p_values["plan"], chi2_contingency(counts).pvalue)


def test_certain_clusters_give_the_usual_multinomial_logit():
    frame = covariate_effects(MODEL, FAR, OUTSIDE, reference=1).to_frame()
    assert list(frame) == COLUMNS and frame["level"][2:4].tolist() == ["b", "c"]
    design = pd.get_dummies(OUTSIDE, drop_first=True, dtype=float)
    usual = LogisticRegression(C=1e9, tol=1e-9, max_iter=999).fit(design, GROUPS)
    expected = np.c_[usual.intercept_, usual.coef_]
    assert_allclose(
        frame["estimate"], (expected - expected[1])[[0, 2]].ravel(), atol=0.01
    )


def test_the_correction_removes_the_bias_of_hard_labels():
    X, y, z = overlapping(0, 20_000)
    y[::5] = np.nan
    model = MMLGaussianMixture(2).fit(X)
    assert np.diff(pd.Series(y).groupby(model.labels_).mean()) < 0.8
    assert_allclose(
        distal_outcomes(model, X, y).to_frame()["estimate"], [0, 1], atol=0.06
    )
    assert LogisticRegression().fit(z[:, None], model.labels_).coef_ < 1.2
    effects = covariate_effects(model, X, z).to_frame()
    assert_allclose(effects["estimate"], [-1, 1.5], atol=0.1)


def test_standard_errors_are_the_spread_over_samples():
    found = []
    for seed in range(100):
        X, y, z = overlapping(seed, 1500)
        model = MMLGaussianMixture(2, covariance_type="tied").fit(X)
        results = distal_outcomes(model, X, y), covariate_effects(model, X, z)
        found.append(pd.concat(each.to_frame() for each in results)[COLUMNS[3:]])
    estimate, error, low, high = np.moveaxis(np.array(found, dtype=float), -1, 0)
    assert_allclose(error.mean(axis=0), estimate.std(axis=0), rtol=0.25)
    truth = np.array([0, 1, -1, 1.5])
    assert 0.92 <= np.mean((low <= truth) & (truth <= high)) <= 0.98


@pytest.mark.parametrize("method", METHODS)
def test_weights_set_the_estimates_and_survey_weights_have_no_scale(method):
    counts = np.random.default_rng(1).integers(0, 4, 600)
    weighted, scaled = (
        method(MODEL, FAR, OUTSIDE, sample_weight=c * counts).to_frame()
        for c in (1, 999.5)
    )
    rows = np.arange(600).repeat(counts)
    repeated = method(MODEL, FAR[rows], OUTSIDE.iloc[rows]).to_frame()
    assert_allclose(weighted["estimate"], repeated["estimate"], atol=0.01)
    assert_allclose(weighted[COLUMNS[3:]], scaled[COLUMNS[3:]], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_every_form_of_a_column(method):
    x = OUTSIDE["spend"]
    expected = method(MODEL, FAR, x.to_frame())
    assert "spend" in pickle.loads(pickle.dumps(expected)).p_values
    for each in (x, x.tolist(), x.to_numpy(), x.rename(None), pl.Series(x)):
        found = method(MODEL, FAR, each).to_frame()
        assert_allclose(found["estimate"], expected.to_frame()["estimate"])
    coded = method(
        MODEL,
        FAR,
        OUTSIDE["plan"].map("abc".index).to_frame(),
        column_types={"plan": "category"},
    )
    assert coded.p_values == pytest.approx(method(MODEL, FAR, OUTSIDE["plan"]).p_values)


def test_a_level_that_a_cluster_never_has_gives_a_wide_finite_interval():
    z = (GROUPS < 2) & (np.arange(600) % 2 == 0)
    last = covariate_effects(MODEL, FAR, z).to_frame().iloc[-1]
    assert -15 < last["estimate"] < -3 and last["std_error"] > 1


def test_a_cluster_without_the_column_has_no_estimate():
    frame = distal_outcomes(MODEL, FAR, OUTSIDE["spend"].where(GROUPS < 2)).to_frame()
    assert frame["estimate"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("method", METHODS)
def test_mistakes_are_named(method):
    with pytest.raises(ValueError, match="each of the 600"):
        method(MODEL, FAR, OUTSIDE[1:])
    with pytest.raises(ValueError, match="one cluster"):
        method(MODEL.cut(1), FAR, OUTSIDE)
    with pytest.raises(ValueError, match=r"'spend'.*infinite"):
        method(MODEL, FAR, OUTSIDE.assign(spend=np.inf))
    with pytest.raises(TypeError, match="our mixtures"):
        method(LogisticRegression(), FAR, OUTSIDE)
    with pytest.warns(UserWarning, match=r"'spend'.*was fitted to"):
        method(MMLGaussianMixture(2).fit(X := OUTSIDE[["spend"]]), X, OUTSIDE)


def test_collinear_covariates_are_named():
    dummies = pd.get_dummies(OUTSIDE["plan"]).assign(spend=OUTSIDE["spend"])
    with pytest.raises(ValueError, match="collinear") as error:
        covariate_effects(MODEL, FAR, dummies)
    assert str(list(dummies)[:-1]) in str(error.value)


def test_a_covariate_that_nearly_determines_a_cluster_matters():
    is_first = MODEL.predict(FAR) == 0
    is_first[0] = ~is_first[0]
    Z = pd.DataFrame({"first": is_first, "coin": np.arange(len(FAR)) % 2 == 0})
    p_values = covariate_effects(MODEL, FAR, Z).p_values
    assert p_values["first"] < 1e-20 and p_values["coin"] > 0.01


def test_the_means_of_dates_are_dates():
    labels, start = MODEL.predict(FAR), pd.Timestamp("2020-01-01")
    days = pd.Series(100 * labels + np.arange(len(FAR)) % 7, name="joined")
    Y = pd.DataFrame({"joined": start + pd.to_timedelta(days, "D"), "days": days * 1.0})
    result = distal_outcomes(MODEL, FAR, Y)
    dates, numbers = (result.to_frame().query(f"column == {name!r}") for name in Y)
    for name in ("estimate", "std_error", "low", "high"):
        spans = [v if name == "std_error" else v - start for v in dates[name]]
        found = [span / pd.Timedelta(days=1) for span in spans]
        assert_allclose(found, numbers[name].astype(float), atol=1e-4)
    assert "2020-04-1" in str(result)
