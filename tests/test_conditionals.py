"""Marginals, conditionals, imputation and regression, against the joint density."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import STRUCTURES, customers, groups, thin_groups, two_groups
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.stats import kstest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_mml import (
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureRegressor,
    MMLStudentMixture,
    MMLTableMixture,
    MMLvMFMixture,
)

#: Nodes for integrals over the line, which reach far into heavy tails.
LINE = 3 * np.sinh(np.linspace(-7, 7, 6001))
NUMERIC = [
    *(MMLGaussianMixture(2, covariance_type=name) for name in STRUCTURES),
    *(
        MMLStudentMixture(2, degrees_of_freedom=4, covariance_type=n)
        for n in STRUCTURES
    ),
    MMLTableMixture(2),
]


def along(row, column, values):
    rows = np.tile(np.asarray(row, dtype=float), (len(values), 1))
    rows[:, column] = values
    return rows


@pytest.fixture(scope="module")
def table():
    frame = customers()[0]
    return MMLTableMixture(3).fit(frame), frame


@pytest.mark.parametrize("model", NUMERIC, ids=repr)
def test_against_numerical_integration(model):
    X = thin_groups(2, 150, 3)[0]
    row = model.fit(X).means_.mean(axis=0)
    joint = np.exp(model.score_samples(along(row, 1, LINE)))
    total = trapezoid(joint, LINE)
    marginal = model.marginal([2, 0]).score_samples([row[[2, 0]]])
    assert_allclose(marginal, np.log(total), atol=1e-5)
    given = model.condition({2: row[2], 0: row[0]})
    assert type(given) is type(model) and given.n_features_in_ == 1
    assert_allclose(
        np.exp(given.score_samples(LINE[:, None])), joint / total, 1e-4, 1e-12
    )


def test_a_table_s_conditional_is_the_joint_over_the_marginal(table):
    model, frame = table
    values = {"debt": 0.0, "plan": "gold", "income": 30_000.0}
    rows = frame.dropna().head(30).assign(**values)
    given = model.condition(values)
    assert list(given.feature_names_in_) == ["age", "loan", "region", "member"]
    part = model.marginal(list(values))
    assert_allclose(
        given.score_samples(rows.drop(columns=list(values))),
        model.score_samples(rows) - part.score_samples(rows[list(values)]),
    )
    assert_allclose(given.weights_, part.predict_proba(rows[list(values)])[0])
    assert given.sample(5)[0].dtypes.equals(frame.dtypes.drop(list(values)))
    assert "region" in str(given.summary())


def test_a_table_s_marginal_sums_over_levels_and_integrates_over_numbers(table):
    model, _ = table
    incomes = np.geomspace(1e-2, 1e9, 3000)
    grid = pd.MultiIndex.from_product([["basic", "gold", "senior"], incomes, [40]])
    grid = grid.to_frame(index=False, name=["plan", "income", "age"])
    joint = np.exp(model.marginal(list(grid)).score_samples(grid)).reshape(3, -1)
    found = model.marginal(["age"]).score_samples(grid[["age"]].head(1))
    assert_allclose(found, np.log(trapezoid(joint, incomes).sum()), atol=1e-4)


def test_a_derived_column_can_be_given():
    X = two_groups()[0]
    model = MMLGaussianMixture().fit(np.column_stack([X, X.sum(axis=1)]))
    given = model.condition({0: 1.0, 2: 1.5})
    assert_allclose(given.weights_ @ given.means_, 0.5, atol=1e-4)


@pytest.mark.parametrize(
    "values, cause",
    [
        ({"height": 1}, "not a column"),
        ({"plan": "tin"}, "no level"),
        ({"age": "old"}, "finite number"),
        ({"age": np.nan}, "finite number"),
        ({"age": 30, 0: 40}, "each once"),
        (["age"], "dict"),
    ],
)
def test_bad_conditions(table, values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        table[0].condition(values)


@pytest.mark.parametrize("mixture", [MMLTableMixture(), MMLvMFMixture()], ids=repr)
def test_responsibilities_feed_another_model(mixture):
    X, y = groups([[9, 0], [0, 9], [-9, 0]], 60)
    frame = pd.DataFrame(X, columns=["a", "b"], index=np.arange(180) + 7)
    pipeline = make_pipeline(mixture, LogisticRegression()).set_output(
        transform="pandas"
    )
    assert pipeline.fit(frame, y == 1).score(frame, y == 1) == 1
    features = mixture.transform(frame)
    assert features.index.equals(frame.index)
    assert_array_equal(features.columns, mixture.get_feature_names_out())
    assert_array_equal(features, mixture.predict_proba(frame))


@pytest.mark.parametrize(
    "mixture", [NUMERIC[0], NUMERIC[4], NUMERIC[6], NUMERIC[8]], ids=repr
)
def test_imputed_values_follow_the_conditional(mixture):
    X = thin_groups(2, 150, 3)[0]
    frozen = FrozenEstimator(mixture.fit(X))
    row = mixture.means_.mean(axis=0)
    density = np.exp(mixture.score_samples(along(row, 1, LINE)))
    cdf = cumulative_trapezoid(density, LINE, initial=0)
    rows = along(row, 1, np.full(2000, np.nan))
    means = MMLImputer(frozen).fit_transform(rows)
    assert_allclose(means[:, 1], trapezoid(LINE * density, LINE) / cdf[-1], atol=1e-3)
    draws = MMLImputer(frozen, sample_posterior=True, random_state=0).fit_transform(
        rows
    )
    assert_array_equal(draws[:, [0, 2]], rows[:, [0, 2]])
    # Draws beyond the range of the training rows are moved to its ends.
    ends = np.interp([X[:, 1].min(), X[:, 1].max()], LINE, cdf)
    inside = draws[(draws[:, 1] > X[:, 1].min()) & (draws[:, 1] < X[:, 1].max()), 1]
    uniform = (np.interp(inside, LINE, cdf) - ends[0]) / np.ptp(ends)
    assert kstest(uniform, "uniform").pvalue > 0.01


def test_imputing_a_frame(table):
    model, frame = table
    first, second = (
        MMLImputer(
            FrozenEstimator(model), sample_posterior=True, random_state=seed
        ).fit_transform(frame)
        for seed in (0, 1)
    )
    assert first.dtypes.equals(frame.dtypes) and not first.isna().any(axis=None)
    assert first.mask(frame.isna()).equals(frame) and not first.equals(second)
    assert first["income"].min() > 0


def two_branches(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 4, n)
    y = rng.choice([-1, 1], n) * (1 + x**2 / 4) + rng.normal(0, 0.1 + x / 10)
    return x[:, None], y


@pytest.mark.parametrize(
    "mixture", [None, MMLStudentMixture(), MMLTableMixture()], ids=repr
)
def test_intervals_cover_two_branches(mixture):
    model = MMLMixtureRegressor(mixture).fit(*two_branches(600, 0))
    X, y = two_branches(1500, 1)
    low, lower, upper, high = model.predict_quantiles(X, [0.05, 0.25, 0.75, 0.95]).T
    assert 0.87 <= np.mean((low <= y) & (y <= high)) <= 0.93
    assert np.mean((lower < -0.7) & (upper > 0.7)) > 0.9

    draws = model.sample_y(X[:3], 3000)
    mean, std = model.predict(X[:3], return_std=True)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 4 * std / np.sqrt(3000))
    assert_allclose(draws.std(axis=1), std, rtol=0.05)
    assert_allclose(np.mean(draws <= high[:3, None], axis=1), 0.95, atol=0.015)


def test_regression_on_a_frame_with_gaps_and_a_target_that_is_often_zero():
    frame, new = customers()[0], customers(seed=1)[0]
    model = MMLMixtureRegressor().fit(frame.drop(columns="debt"), frame["debt"])
    truth = new.pop("debt")
    low, high = model.predict_quantiles(new, [0.1, 0.9]).T
    assert np.all(low == 0) and 0.87 <= np.mean(truth <= high) <= 0.93
    assert model.score(new, truth) > 0.05
    assert_allclose(
        np.mean(model.sample_y(new, 5) == 0), np.mean(truth == 0), atol=0.05
    )


def test_one_component_is_least_squares():
    X = thin_groups(1, 500, 4)[0]
    X, y = X[:, :3], X[:, 3]
    design = np.column_stack([X, np.ones(500)])
    fitted = design @ np.linalg.lstsq(design, y)[0]
    model = MMLMixtureRegressor(MMLGaussianMixture(1)).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, fitted, atol=0.05 * y.std())
    assert_allclose(np.median(std), np.std(y - fitted), rtol=0.05)


def test_bad_regressions():
    X, y = two_branches(50, 0)
    with pytest.raises(TypeError, match="Gaussian, Student or table"):
        MMLMixtureRegressor(MMLvMFMixture()).fit(X, y)
    with pytest.raises(ValueError, match="above 0 and below 1"):
        MMLMixtureRegressor().fit(X, y).predict_quantiles(X, [5, 95])
