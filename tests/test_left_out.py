"""Strong relations among many columns, and thresholds and probabilities that hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import groups
from scipy import stats
from sklearn.datasets import load_digits, load_wine, make_regression
from sklearn.metrics import log_loss, r2_score

from sklearn_mml import (
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTableMixture,
)
from sklearn_mml._families.gaussian import regressions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def five_factors(n, d, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 5)) @ rng.normal(size=(5, d)) + rng.normal(size=(n, d))


def flagged(model, X):
    return np.mean(model.predict(X) == -1)


def test_the_length_of_a_ridge_regression_is_its_marginal_likelihood():
    X = stats.zscore(five_factors(m := 40, 4, 0))
    R, rows = (X.T @ X / m)[None], np.array([[m]])
    slopes, lengths = regressions._on_all_earlier(R, rows, np.zeros((1, 1)))
    earlier, y = X[:, :3], X[:, 3]
    for i, penalty in enumerate(regressions.PENALTIES[:4]):
        shape = np.eye(m) + earlier @ earlier.T / (m * penalty)
        variance = y @ np.linalg.solve(shape, y) / m
        gain = stats.multivariate_normal(cov=variance * shape).logpdf(y)
        assert lengths[i, 0, 3] == pytest.approx(stats.norm.logpdf(y).sum() - gain)
        ridge = np.linalg.solve(R[0, :3, :3] + penalty * np.eye(3), R[0, :3, 3])
        assert_allclose(slopes[i, 0, 3, :3], ridge)


@pytest.mark.parametrize("d", [50, 99, 100, 199, 200, 600])
def test_one_strong_correlation_among_independent_columns_is_kept(d):
    X = np.random.default_rng(d).normal(size=(500, d))
    X[:, 7] = X[:, 31] + 0.1 * X[:, 7]
    model = MMLGaussianMixture().fit(X)
    (covariance,) = model.covariances_
    spreads = np.sqrt(np.diag(covariance))
    R = covariance / np.outer(spreads, spreads)
    assert R[7, 31] == pytest.approx(0.995, abs=0.005)
    assert np.count_nonzero(np.abs(np.triu(R, 1)) > 0.2) == 1


@pytest.mark.parametrize("n, d", [(1000, 50), (400, 30), (600, 150), (600, 400)])
def test_the_regressor_is_as_good_as_least_squares_on_a_line(n, d):
    X, y = make_regression(n + 500, d, noise=10, random_state=0)
    assert MMLMixtureRegressor().fit(X[:n], y[:n]).score(X[n:], y[n:]) > 0.98


@pytest.mark.parametrize("n, d", [(40, 1), (100, 3)])
def test_one_wild_target_spoils_neither_predictions_nor_fills(n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n + 500, d))
    y = X[:, 0] + rng.normal(size=len(X)) / 2
    y[0] = 30
    assert MMLMixtureRegressor().fit(X[:n], y[:n]).score(X[n:], y[n:]) > 0.7
    imputer = MMLImputer().fit(np.c_[X, y][:n])
    fills = imputer.transform(np.c_[X, y * np.nan][n:])[:, -1]
    assert r2_score(y[n:], fills) > 0.7


@pytest.mark.parametrize("n, d", [(50, 20), (100, 50), (150, 99), (100, 500)])
def test_new_ordinary_rows_are_flagged_as_often_as_was_asked(n, d):
    rates = []
    for seed in range(8):
        X = five_factors(n + 500, d, seed)
        model = MMLOutlierDetector(contamination=0.05).fit(X[:n])
        rates.append(flagged(model, X[n:]))
        assert flagged(model, X[:n]) == (n // 20) / n
        assert flagged(model, 3 * X[n:]) > 0.95
    assert np.mean(rates) == pytest.approx(0.05, abs=0.04)


@pytest.mark.parametrize("load", [load_wine, load_digits])
def test_the_other_half_of_a_real_table_is_ordinary(load):
    X = np.random.default_rng(0).permutation(load().data)
    model = MMLOutlierDetector(contamination=0.05).fit(X[::2])
    assert 0.01 < flagged(model, X[1::2]) < 0.1
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.score_samples(X), model.score_samples(X))


@pytest.mark.parametrize("contamination", ["auto", 0.01])
def test_a_group_far_larger_than_the_contamination_is_normal(contamination):
    X, y = groups([[0, 0, 0], [40, 40, 0]], [1800, 200])
    model = MMLOutlierDetector(contamination=contamination).fit(X)
    assert flagged(model, X[y == 1]) < 0.1
    assert flagged(model, [[6, 0, 0], [0, 0, -6], [40, 46, 0]]) == 1


def test_common_rows_are_in_both_halves():
    cells = np.array([[a, b] for a in "xyz" for b in "pq"])
    rows = pd.DataFrame(cells.repeat([300, 250, 200, 150, 100, 8], axis=0))
    scores = MMLOutlierDetector().fit(rows).score_samples(pd.DataFrame(cells))
    assert scores.argmin() == 5 and np.ptp(scores[:5]) < 1.5


def test_later_dates_are_no_outliers_unless_the_user_models_them():
    frame = pd.DataFrame(groups([[0, 0]], 1000)[0], columns=["a", "b"])
    dated = frame.assign(day=pd.date_range("2024-01-01", periods=1000, freq="9h"))
    model = MMLOutlierDetector(contamination=0.05).fit(dated[:500])
    default = MMLTableMixture(min_improvement=1e-4, tol=1e-6)
    plain = MMLOutlierDetector(default, contamination=0.05).fit(frame[:500])
    assert_allclose(model.score_samples(dated), plain.score_samples(frame))
    assert "every later date would be odd" in str(model.mixture_.summary())
    told = MMLOutlierDetector(MMLTableMixture(column_types={"day": "date"}))
    assert flagged(told.fit(dated[:500]), dated[700:]) > 0.9


def test_the_classifier_is_as_sure_as_it_is_right():
    X, y = load_digits(return_X_y=True)
    X, y = X[order := np.random.default_rng(0).permutation(len(y))], y[order]
    model = MMLMixtureClassifier().fit(X[:300], y[:300])
    proba, labels = model.predict_proba(X[300:]), model.predict(X[300:])
    assert proba.max(axis=1).mean() == pytest.approx(
        np.mean(labels == y[300:]), abs=0.04
    )
    model.temperature_ = 1.0
    assert_array_equal(model.predict(X[300:]), labels)
    untempered = log_loss(y[300:], model.predict_proba(X[300:]))
    assert log_loss(y[300:], proba) < untempered * 0.7


def test_a_classifier_whose_model_is_right_keeps_the_true_probabilities():
    X, y = groups([[-1, 0], [1, 0]], 2000)
    found = MMLMixtureClassifier().fit(X, y).predict_proba([[0.5, 0], [-1, 1]])[:, 1]
    assert_allclose(found, stats.logistic.cdf([1, -2]), atol=0.03)
