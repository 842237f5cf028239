"""What drawn, imputed and predicted values keep of the training rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, customers, groups, three_groups, with_gaps
from scipy.stats import kstest

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTableMixture,
)

B, Y = three_groups()
FRAME = pd.DataFrame(B, columns=["a", "b"])


def orders(n=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "month": rng.integers(1, 13, n),
            "stars": rng.choice(5, n, p=[0.1, 0.1, 0.1, 0.2, 0.5]) + 1,
            "percent": 100 * rng.beta(0.6, 0.6, n),
            "rain": rng.exponential(5, n) * (rng.random(n) < 0.4),
            "start": rng.uniform(0, 100, n),
            "total": 0.0,
            "net": rng.lognormal(3, 0.6, n).round(2),
            "tip": (rng.exponential(3, n) * (rng.random(n) < 0.6)).round(2),
            "fee": rng.integers(1, 6, n),
        }
    )
    return frame.assign(
        total=frame[["net", "tip", "fee"]].sum(axis=1).round(2),
        end=frame["start"] + rng.exponential(3, n),
        quarter=(frame["month"] + 2) // 3,
        square=frame["percent"] ** 2,
    )


def assert_related(made):
    assert_allclose(made["total"], made[["net", "tip", "fee"]].sum(axis=1), rtol=1e-7)


def test_drawn_rows_are_possible():
    drawn = MMLTableMixture(2, random_state=0).fit(real := orders()).sample(3000)[0]
    assert (drawn >= real.min() - 1e-9).all(axis=None)
    assert (drawn <= real.max() + 1e-9).all(axis=None)
    assert (drawn[["month", "stars", "fee"]] % 1 == 0).all(axis=None)
    assert (drawn["end"] > drawn["start"]).all()
    assert_related(drawn)
    assert_array_equal(drawn["quarter"], (drawn["month"] + 2) // 3)
    assert_allclose(drawn["square"], drawn["percent"] ** 2, atol=1e-3)
    assert (drawn["tip"] == 0).mean() == pytest.approx(0.4, abs=0.05)
    assert_allclose(drawn["net"], drawn["net"].round(2), atol=1e-9)


@pytest.mark.parametrize("posterior", [False, True])
@pytest.mark.parametrize("mixture", [MMLGaussianMixture(2), MMLTableMixture(2)])
def test_fills_keep_signs_totals_and_a_bound_that_rows_pile_on(mixture, posterior):
    real = orders()
    gapped = pd.DataFrame(with_gaps(real, 0.4), columns=real.columns)
    imputer = MMLImputer(mixture, sample_posterior=posterior, random_state=0)
    filled = imputer.set_output(transform="pandas").fit(real).transform(gapped)
    assert filled.mask(gapped.isna()).equals(gapped)
    assert filled.min(axis=None) == 0 and filled["stars"].max() == 5
    lacking = filled["total"] - filled[["net", "tip", "fee"]].sum(axis=1)
    # A drawn fee is whole, which can leave more than a tip of zero makes up.
    assert np.mean(lacking.abs() > 1e-6) <= 0.02 * posterior
    assert (filled[["month", "stars"]] % 1 == 0).all(axis=None) == posterior


def test_rain_is_not_imputed_below_zero_and_terms_add_up_by_default():
    X = with_gaps(orders()[["rain", "total", "net", "tip", "fee"]])
    filled = MMLImputer().fit_transform(X)
    assert filled.min() == 0
    assert_allclose(filled[:, 1], filled[:, 2:].sum(axis=1))


def test_a_row_beyond_the_range_keeps_its_order_and_its_signs():
    model = MMLGaussianMixture(1).fit(orders()[["start", "end"]].to_numpy())
    (_, end), (start, _) = model.impute([[500, np.nan], [np.nan, -5]])
    assert end > 500 and start >= 0


def test_a_gaussian_s_own_draws_stay_gaussian():
    x = np.random.default_rng(0).integers(1, 6, (500, 1))
    model = MMLGaussianMixture(1, random_state=0).fit(x)
    law = model.means_.item(), np.sqrt(model.covariances_.item())
    assert kstest(model.sample(5000)[0][:, 0], "norm", law).pvalue > 0.01


def test_one_fraction_leaves_drawn_ages_whole():
    ages = np.append(0.42, np.random.default_rng(0).normal(35, 10, 599).round().clip(1))
    model = MMLTableMixture(random_state=0).fit(FRAME.assign(age=ages))
    assert (model.sample(2000)[0]["age"] % 1 == 0).all()


def test_draws_can_have_the_gaps_of_the_table():
    X = FRAME.assign(c=B[:, 0] ** 3 + B[:, 1], d=np.random.default_rng(1).random(600))
    X.loc[(Y == 1) & (np.arange(600) % 2 == 0), ["c", "d"]] = np.nan
    model = MMLTableMixture(3, random_state=0).fit(X)
    drawn = model.sample(6000, gaps=True)[0]
    assert_allclose(drawn.isna().mean(), X.isna().mean(), atol=0.02)
    assert drawn["c"].isna().equals(drawn["d"].isna())
    assert (drawn["b"][drawn["c"].isna()] > 2).mean() > 0.98
    assert model.sample(500)[0].notna().all(axis=None)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mixture", [None, MMLGaussianMixture()])
def test_predictions_keep_the_target_s_sign(mixture, sign):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 2))
    claims = sign * rng.lognormal(5 + X[:, 0], 0.7) * (rng.random(800) < 0.5)
    model, new = MMLMixtureRegressor(mixture).fit(X, claims), 2 * X[:200]
    low, high = model.predict_quantiles(new, [0.05, 0.95]).T
    assert np.all(sign * np.c_[low, high, model.predict(new), model.sample_y(new)] >= 0)
    if mixture is None:
        assert np.mean((low if sign > 0 else high) == 0) > 0.99


RNG = np.random.default_rng(1)
BASE = FRAME.assign(
    flag=RNG.integers(2, size=600),
    town=RNG.choice(list("pqrstu"), 600),
    size=RNG.lognormal(size=600),
)
DERIVED = {
    "a word for a flag": ("flag", lambda x: x.map({0: "no", 1: "yes"})),
    "a region of towns": ("town", lambda x: x.isin(list("pqr")).map(str)),
    "a band": ("size", lambda x: pd.cut(x, [0, 1, 2, 99]).astype(str)),
    "a square": ("size", np.square),
    "a square of either sign": ("a", np.square),
    "a rounded log": ("size", lambda x: np.log(x).round(3)),
    "another unit": ("b", lambda x: 32 + 1.8 * x),
}


@pytest.fixture(scope="module")
def plain():
    return MMLTableMixture(random_state=0).fit(BASE)


@pytest.mark.parametrize("source, function", DERIVED.values(), ids=list(DERIVED))
def test_a_column_that_another_determines_counts_once(source, function, plain):
    X = BASE.assign(z=function(BASE[source]))
    model = MMLTableMixture(random_state=0).fit(X)
    assert_allclose(model.score_samples(X), plain.score_samples(BASE), rtol=1e-6)
    assert model.bic(X) == pytest.approx(plain.bic(BASE))
    assert model.message_length(X) == pytest.approx(model.message_length_)
    assert f"z (from {source})" in str(model.summary())
    assert_same_partition(MMLClustering().fit_predict(X), Y)

    # It is still described, drawn, and given back in either direction.
    drawn, alone = model.sample(2000)[0], model.marginal(["z"]).sample(2000)[0]["z"]
    for made in (drawn, model.impute(X.assign(**{source: np.nan}))):
        if X["z"].dtype.kind == "f":
            assert_allclose(made["z"], function(made[source]), atol=2e-3)
        else:
            assert made["z"].tolist() == function(made[source]).tolist()
    if X["z"].dtype.kind == "f":
        assert alone.median() == pytest.approx(X["z"].median(), abs=X["z"].std() / 4)
    else:
        shares = alone.value_counts(normalize=True) - X["z"].value_counts(
            normalize=True
        )
        assert shares.abs().max() < 0.06


def test_a_derived_column_stands_in_for_its_missing_source():
    X = FRAME.assign(square=B[:, 0] ** 2, band=np.where(B[:, 0] > 9, "high", "low"))
    model = MMLTableMixture(3).fit(X)
    for column in ("square", "band"):  # The first and the last group differ only there.
        labels = model.predict(X[["b", column]].reindex(columns=X.columns))
        assert np.mean(labels == model.labels_) > 0.99


def test_columns_that_only_agree_mostly_both_count():
    flag = np.arange(600) % 2
    X = FRAME.assign(first=flag, second=np.append(1, flag[1:]))
    assert "(from" not in str(MMLTableMixture(1).fit(X).summary())


@pytest.mark.filterwarnings("ignore:Most entries")
@pytest.mark.parametrize("contamination", [0.1, "auto"])
@pytest.mark.parametrize(
    "column, value",
    [("plan", "platinum"), ("constant", 1e6), ("flag", 1e6), ("word", "no")],
)
def test_the_detector_sees_every_column(column, value, contamination):
    frame = customers(100)[0].assign(constant=1.0, flag=np.arange(300) % 2)
    frame["word"] = frame["flag"].map({0: "no", 1: "yes"})
    detector = MMLOutlierDetector(MMLTableMixture(3), contamination=contamination)
    odd = frame[1::2].assign(**{column: value})
    assert (detector.fit(frame).predict(odd) == -1).all()
    assert (detector.explain(odd).idxmax(axis=1) == column).all()


def test_a_wild_value_outranks_uncommon_counts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(groups([[0] * 4, [2.5] * 4], 500)[0], columns=list("abcd"))
    X[["m", "n"]] = rng.choice(3, (1000, 2), p=[0.55, 0.42, 0.03])
    X["text"], X.loc[0, "a"] = rng.choice(list("xyz"), 1000), 12
    detector = MMLOutlierDetector().fit(X)
    assert detector.score_samples(X).argmin() == 0
    assert detector.mixture_.n_components_ <= 3


@pytest.mark.parametrize("words", [["no", "yes"], [1, 0]])
def test_two_columns_that_say_the_same_and_nothing_else(words):
    flag = np.arange(200) % 2
    X = pd.DataFrame({"flag": flag, "word": np.array(words)[flag]})
    drawn = MMLTableMixture(random_state=0).fit(X).sample(2000)[0]
    assert_array_equal(drawn["word"], np.array(words)[drawn["flag"]])
