"""Inputs on which a guess about the rows would overrule a model that is right."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, groups
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureRegressor,
    MMLStudentMixture,
    MMLTableMixture,
    MMLTorusMixture,
    MMLvMFMixture,
)
from sklearn_mml.directions import from_angles, to_angles

B, Y = groups([[0, 0], [5, 5], [10, 0]], [334, 333, 333])
FRAME = pd.DataFrame(B, columns=["a", "b"])
either_mixture = pytest.mark.parametrize("kind", [MMLGaussianMixture, MMLTableMixture])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def words(rng, n):
    return rng.choice(["red", "green", "blue"], n)


@either_mixture
def test_fills_go_beyond_the_observed_range(kind, rng):
    h = rng.normal(170, 9, 500)
    w = 0.9 * h - 80 + rng.normal(size=500)
    filled = MMLImputer(kind()).fit_transform(np.c_[h, np.where(h > 175, np.nan, w)])
    assert np.sqrt(np.mean((filled[:, 1] - w)[h > 175] ** 2)) < 1.2


@either_mixture
def test_an_order_that_happened_to_hold_does_not_move_a_fill(kind, rng):
    X = rng.normal([125, 72], [13, 10], (200, 2))
    X = X[X[:, 0] > X[:, 1]]
    assert kind().fit(X).impute([[np.nan, 170]])[0, 0] == pytest.approx(125, abs=6)


def test_a_date_is_filled_beyond_the_dates_that_were_seen(rng):
    ordered = pd.Timestamp("2023") + pd.to_timedelta(rng.integers(365, size=500), "D")
    shipped = ordered + pd.to_timedelta(rng.integers(2, 9, 500), "D")
    frame = pd.DataFrame({"ordered": ordered, "shipped": shipped})
    new = frame[:1].assign(shipped=pd.Timestamp("2024-06-05")).mask([[True, False]])
    filled = MMLImputer().fit(frame).transform(new).iloc[0]
    assert 2 <= (filled["shipped"] - filled["ordered"]).days <= 8


@pytest.mark.parametrize("mixture", [None, MMLTableMixture()])
def test_an_exact_line_goes_on_below_its_rows(mixture, rng):
    x = rng.uniform(100, 200, (300, 1))
    model = MMLMixtureRegressor(mixture).fit(x, 2 * x[:, 0])
    assert_allclose(model.predict([[40], [20], [5]]), [80, 40, 10], rtol=1e-6)


def test_a_price_times_few_quantities_is_a_line(rng):
    X = pd.DataFrame({"qty": rng.integers(1, 10, 300), "colour": words(rng, 300)})
    model = MMLMixtureRegressor().fit(X, 2.5 * X["qty"])
    assert_allclose(model.predict(X[:3].assign(qty=20)), 50)


def test_two_doses_are_numbers(rng):
    X = pd.DataFrame({"dose": rng.choice([10, 20], 300), "colour": words(rng, 300)})
    model = MMLMixtureRegressor().fit(X, 3 * X["dose"] + rng.normal(size=300))
    assert_allclose(
        model.predict(X[:3].assign(dose=[12, 18, 30])), [36, 54, 90], atol=1
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize(
    "x", [np.arange(1900, 2020), np.arange(1, 121), 5 * np.arange(120)]
)
def test_years_ranks_and_even_doses_are_numbers(x, wrap, rng):
    y = (x - x.mean()) / x.std() + rng.normal(0, 0.1, 120)
    X = wrap(np.c_[x, rng.normal(size=120)])
    assert MMLMixtureRegressor().fit(X, y).score(X, y) > 0.98
    gapped = wrap(np.c_[np.where(np.arange(120) % 9 == 0, np.nan, x), y])
    filled = np.asarray(MMLImputer().fit_transform(gapped))
    assert np.abs(filled[:, 0] - x).max() < x.std() / 2


@either_mixture
def test_counts_are_rounded_only_in_draws_and_for_an_integer_dtype(kind, rng):
    counts, gaps = rng.poisson(0.48, 2000), rng.random(2000) < 0.4
    frame = pd.DataFrame(
        {"n": np.where(gaps, np.nan, counts), "x": rng.normal(size=2000)}
    )
    fills = (model := kind().fit(frame)).impute(frame)["n"][gaps]
    assert fills.mean() == pytest.approx(frame["n"].mean(), abs=0.04)
    assert model.impute(frame.astype({"n": "Int64"}))["n"].dtype == "Int64"
    imputer = MMLImputer(kind(), sample_posterior=True, random_state=0)
    assert np.all(np.asarray(imputer.fit_transform(frame))[:, 0] % 1 == 0)


@pytest.mark.parametrize("n_zeros", [1500, 24_000])
def test_the_background_of_a_masked_scan_is_one_more_cluster(n_zeros):
    x, y = groups([[250], [600], [850]], 2000, scale=55)
    model = MMLClustering().fit(np.r_[x.round(), np.zeros((n_zeros, 1))].astype(int))
    assert model.n_clusters_ == 4
    assert adjusted_rand_score(y, model.labels_[:6000]) > 0.93


@pytest.mark.parametrize("as_vectors", [False, True])
def test_a_code_for_calm_does_not_turn_a_wind(as_vectors, rng):
    winds = np.array([40, 230])
    bearings = np.degrees(rng.vonmises(np.radians(winds.repeat(1750)), 5)).round(-1)
    bearings = np.append(bearings % 360, np.zeros(500))
    if as_vectors:
        model = MMLvMFMixture().fit(from_angles(bearings, degrees=True))
        means = to_angles(model.means_, degrees=True)
    else:
        means = MMLTorusMixture(degrees=True).fit(bearings[:, None]).means_[:, 0]
    assert_allclose(np.sort(means[:2]), winds, atol=5)


@pytest.mark.parametrize("load", [load_iris, load_wine])
@pytest.mark.parametrize("kind", [MMLGaussianMixture, MMLTableMixture, MMLClustering])
def test_equal_weights_are_as_none(kind, load):
    X = load().data
    heavy = kind().fit(X, sample_weight=np.full(len(X), 10))
    assert_array_equal(heavy.labels_, kind().fit_predict(X))
    assert "a weight of 10 counts as one row" in str(heavy.summary())


def test_empty_rows_are_in_no_cluster_s_size():
    X = np.vstack([load_iris().data, np.full((150, 4), np.nan)])
    assert MMLClustering().fit(X).sizes_.tolist() == [100, 50]


@pytest.mark.parametrize("dtype", [bool, float])
@pytest.mark.parametrize("n_levels", [3, 10])
def test_one_hot_columns_are_one_category(n_levels, dtype, rng):
    X = FRAME.join(pd.get_dummies(rng.integers(n_levels, size=1000), "k", dtype=dtype))
    assert MMLClustering().fit(X).n_clusters_ == 3
    model = MMLTableMixture(random_state=0).fit(X)
    assert model.n_components_ == 3
    gapped = X.astype(float).mask(rng.random(X.shape) < 0.3)
    for made in (model.sample(500)[0], model.impute(gapped)):
        assert (made.filter(like="k_").sum(axis=1) == 1).all()


@pytest.mark.filterwarnings("ignore:These columns are ignored")
@pytest.mark.parametrize("n_codes", [4, 40, 5000])
@pytest.mark.parametrize("name", ["zip", "phone", "order_no"])
def test_a_name_can_say_that_whole_numbers_are_codes(name, n_codes, rng):
    codes = rng.choice(rng.integers(10**4, 10**5, n_codes), 1000)
    model = MMLClustering().fit(FRAME.assign(**{name: codes}))
    assert model.n_clusters_ == 3
    assert model.mixture_.column_types_[name] in ("category", "ignored")


@pytest.mark.parametrize("d", [99, 100, 400])
def test_noise_in_large_units_hides_no_groups(d, rng):
    X, y = groups(np.pad(rng.normal(0, 3, (3, 20)), [(0, 0), (0, d - 20)]))
    X[:, 20:] *= np.geomspace(1, 1000, d - 20)
    assert_same_partition(MMLClustering().fit_predict(X), y)


@pytest.mark.parametrize("n_codes", [1, 5, 40])
def test_a_date_that_means_never_is_no_part_of_a_fill(n_codes, rng):
    days = np.datetime64("2020-01-01", "s") + 86400 * rng.integers(1095, size=1000)
    days[:n_codes], days[-100:] = np.datetime64("9999-12-31"), np.datetime64("NaT")
    filled = MMLImputer().fit_transform(FRAME.assign(day=days))["day"]
    assert filled[-100:].dt.year.between(2020, 2022).all()


def decisions(model):
    """The table of a summary that lists them, as a dict."""
    lines = str(model.summary()).split("Columns and weights\n")[1].splitlines()[1:]
    return dict(re.split(r"  +", line.rstrip(), maxsplit=1) for line in lines)


@pytest.mark.filterwarnings("ignore:These columns are ignored")
@pytest.mark.parametrize("kind", [MMLTableMixture, MMLClustering])
def test_the_summary_lists_what_was_decided(kind, rng):
    X = FRAME.assign(
        user_id=range(1000),
        spend=rng.lognormal(size=1000) * (rng.random(1000) < 0.6),
        stars=np.minimum(rng.integers(1, 9, 1000), 5),
        twice=2 * FRAME["a"],
        town=["Lyon", *words(rng, 999)],
        p=Y == 0,
        q=Y == 1,
    )
    X = pd.concat([X, X[:2].mask(X[:2].notna())])
    found = decisions(kind().fit(X, sample_weight=np.full(1002, 50)))
    assert found == {
        "number": "a, b, spend, stars, twice",
        "category": "town, p, q",
        "ignored": "user_id (named as identifiers)",
        "rare levels pooled": "town (1)",
        "one-hot, as one category": "p (to q)",
        "on a log scale": "spend",
        "point masses": "spend (0)",
        "rounded to a step": "stars (1)",
        "counted once": "twice (from a)",
        "fills are at most": "stars (5)",
        "weights": "a weight of 50 counts as one row",
        "empty rows": "2 are not counted",
    }


@pytest.mark.parametrize("kind", [MMLGaussianMixture, MMLStudentMixture])
def test_a_summary_of_numbers_lists_it_too(kind):
    X = np.c_[B.round(1), B.round(1).sum(axis=1), np.ones(1000)]
    X = np.vstack([X, np.tile([99, 99, 198, 1], (500, 1)), X[:1].repeat(99, axis=0)])
    found = decisions(kind().fit(X))
    assert found["constant"] == "x3" and found["counted once"] == "x2 (from x0, x1)"
    assert found["rounded to a step"] == "x0 (0.1), x1 (0.1), x2 (0.1)"
    assert found["repeated rows"] == "1 took a component each" and "copies" in found


def test_a_column_that_is_no_term_of_a_total_is_not_filled_from_it(rng):
    terms = rng.normal(size=(300, 3))
    X = np.c_[terms, terms[:, :2].sum(axis=1) + rng.normal(0, 4e-6, 300)]
    X[:, 3] += 3e-6 * X[:, 2]
    model = MMLGaussianMixture(1).fit(X)
    assert "x3 (from x0, x1, x2)" in str(model.summary())
    assert np.abs(model.impute(np.where([0, 0, 1, 0], np.nan, X))[:, 2]).max() < 0.5
