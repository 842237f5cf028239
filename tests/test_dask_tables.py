"""Dask frames with categories and gaps give what the same rows give in memory."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from samples import assert_same_model
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import sklearn_mml as mml
from sklearn_mml._input import partitions

pytestmark = pytest.mark.filterwarnings("ignore:These columns are ignored")


def customers(n):
    """Three groups, one after another, so that no partition has every level."""
    rng, y = np.random.default_rng(0), np.arange(n) * 3 // n
    days = pd.to_timedelta(200 * y + rng.integers(60, size=n), "D")
    frame = pd.DataFrame(
        {
            "id": np.arange(n),
            "spend": rng.lognormal(2 * y, 0.3).round(2),
            "age": rng.normal(30 + 15 * y, 3),
            "plan": np.array([*"abcd"])[y + rng.integers(2, size=n)],
            "joined": pd.Timestamp("2020-01-01") + days,
        }
    )
    for name in ("age", "plan"):
        frame[name] = frame[name].mask(rng.random(n) < 0.1)
    return frame, y


FRAME, GROUPS = customers(600)
LAZY = dd.from_pandas(FRAME, 4)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def lazily(method, *arguments):
    """Call it while nothing may be computed, and compute its result afterwards."""

    def refuse(*args, **kwargs):
        raise AssertionError("It was computed at once.")

    with dask.config.set(scheduler=refuse):
        result = method(*arguments)
    return result.compute()


@pytest.mark.parametrize("kind", ["csv", "parquet", "categories"])
def test_files_give_the_model_and_the_answers_of_a_frame(kind, tmp_path):
    if kind == "csv":
        FRAME.to_csv(path := tmp_path / "rows.csv", index=False)
        lazy = dd.read_csv(path, blocksize=8000)
    else:
        plans = "category" if kind == "categories" else FRAME["plan"].dtype
        LAZY.astype({"plan": plans}).to_parquet(tmp_path)
        lazy = dd.read_parquet(tmp_path)
    frame = lazy.compute()
    model, local = (mml.MMLTableMixture().fit(X) for X in (lazy, frame))
    assert_same_model(model, local)
    assert model.column_types_ == local.column_types_
    assert adjusted_rand_score(model.labels_.compute(), GROUPS) > 0.99
    for name in ("predict", "predict_proba", "score_samples"):
        found = lazily(getattr(model, name), lazy)
        assert_allclose(found, getattr(local, name)(frame), atol=1e-9)
    filled = lazily(model.impute, lazy)
    assert_frame_equal(filled, local.impute(frame), check_categorical=False)
    assert model.impute(lazy)["joined"].dtype == lazy["joined"].dtype
    assert model.score(lazy) == pytest.approx(local.score(frame))
    assert b"dask" not in pickle.dumps(model)
    drawn = (m.set_params(random_state=0).sample(50, gaps=True) for m in (model, local))
    assert_frame_equal(*(rows for rows, _ in drawn), check_categorical=False)


def test_empty_partitions_weights_and_new_levels():
    lazy, frame = LAZY[LAZY["id"] >= 150], FRAME[150:]
    weights = np.arange(450) % 3
    model = mml.MMLTableMixture().fit(lazy, sample_weight=da.from_array(weights, 100))
    assert_same_model(model, mml.MMLTableMixture().fit(frame, sample_weight=weights))
    assert not lazily(model.impute, lazy).isna().any(axis=None)
    with pytest.warns(UserWarning, match="'plan'"):
        scores = lazily(model.score_samples, lazy.assign(plan="new"))
        assert_allclose(scores, model.score_samples(frame.assign(plan="new")))
    assert np.all(scores < model.score_samples(frame.assign(plan=None)))


def test_an_array_is_a_table_too():
    X = np.column_stack([FRAME["age"], GROUPS])
    make = mml.MMLTableMixture(categorical_features=[1])
    model, local = (clone(make).fit(rows) for rows in (da.from_array(X, (170, 1)), X))
    assert_same_model(model, local)
    assert_allclose(lazily(model.impute, da.from_array(X, (99, 1))), local.impute(X))


@pytest.mark.parametrize(
    "estimator, y, methods",
    [
        (mml.MMLClustering(), None, ["predict", "predict_proba"]),
        (mml.MMLOutlierDetector(), None, ["predict", "score_samples", "explain"]),
        (mml.MMLMixtureRegressor(), GROUPS + FRAME["spend"], ["predict"]),
        (
            mml.MMLMixtureClassifier(),
            pd.Series(GROUPS).map(dict(enumerate("xyz"))).astype("category"),
            ["predict", "predict_proba"],
        ),
    ],
    ids=["clustering", "detector", "regressor", "classifier"],
)
def test_estimators_that_are_built_on_it(estimator, y, methods, tmp_path):
    dd.from_pandas(FRAME.assign(y=0 if y is None else y), 4).to_parquet(tmp_path)
    X = dd.read_parquet(tmp_path)
    X, target = X.drop(columns="y"), None if y is None else X["y"]
    model, local = clone(estimator).fit(X, target), clone(estimator).fit(FRAME, y)
    for name in methods:
        found, expected = (
            lazily(getattr(model, name), LAZY),
            getattr(local, name)(FRAME),
        )
        if found.dtype == float:
            assert_allclose(found, expected, atol=1e-6)
        else:
            assert_array_equal(found, expected)
    if y is not None:
        assert model.score(LAZY, target) == pytest.approx(local.score(FRAME, y))


def test_the_imputer_gives_a_lazy_frame():
    filled = lazily(mml.MMLImputer().fit(LAZY).transform, LAZY)
    assert_frame_equal(filled, mml.MMLImputer().fit_transform(LAZY.compute()))


def test_more_rows_than_are_sampled_or_held(monkeypatch):
    monkeypatch.setattr(partitions, "SAMPLE_ROWS", 2000)
    frame, y = customers(24_000)
    model = mml.MMLClustering().fit(lazy := dd.from_pandas(frame, 2))
    assert model.mixture_.column_types_["joined"] == "date"
    assert adjusted_rand_score(model.labels_.compute(), y) > 0.99
    assert model.sizes_.sum() == len(frame)

    y[:12] = 3  # A uniform sample would hold one of them.
    classifier = mml.MMLMixtureClassifier(mml.MMLTableMixture(1)).fit(lazy, y)
    assert_allclose(classifier.class_count_, np.bincount(y), rtol=0.1)


def test_what_cannot_be_lazy_says_so():
    with pytest.raises(TypeError, match=r"partial_fit .* in memory"):
        mml.MMLTableMixture().partial_fit(LAZY)
    with pytest.raises(ValueError, match="one entry per row"):
        mml.MMLMixtureRegressor().fit(LAZY, GROUPS[1:])
    with pytest.raises(ValueError, match="0 sample"):
        mml.MMLTableMixture().fit(LAZY[LAZY["id"] < 0])
    model = mml.MMLMixtureRegressor(mml.MMLTableMixture(1)).fit(FRAME, GROUPS)
    with pytest.raises(TypeError, match="sample_y needs X in memory"):
        model.sample_y(LAZY)
    with pytest.raises(ValueError, match="'age' is taken for numbers"):
        model.predict(LAZY.assign(age="old")).compute()


def test_text_with_gaps_is_declared_as_the_numbers_that_it_becomes():
    text = FRAME["age"].map("{:.0f}".format).replace("nan", "?")
    text[::7] = "?"
    lazy = dd.from_pandas(FRAME.assign(age=text), 2)
    filled = mml.MMLTableMixture().fit(lazy).impute(lazy)["age"]
    assert filled.dtype == filled.compute().dtype == float
    assert filled.compute().notna().all()
