"""The type that each column gets, and how it is read and given back."""

import datetime as dt
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_model, assert_same_partition, customers, three_groups

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTableMixture,
)

B, Y = three_groups()
FRAME = pd.DataFrame(B, columns=["a", "b"])
RNG, EVERY_NINTH = np.random.default_rng(0), np.arange(600) % 9 == 0
POSTCODES = np.array([10115, 80331, 20095])[(Y + (RNG.random(600) < 0.2)) % 3]
TIMES = pd.Timestamp("2024-01-01") + pd.to_timedelta(
    (86400 * RNG.normal(100 * Y, 9)).round(), "s"
).as_unit("us")
SPANS = pd.to_timedelta(RNG.normal(9000 * (1 + Y), 600).round(), "s").as_unit("us")
AMOUNTS = RNG.normal(2000, 300, 600)
SIZES = ["small", "medium", "large", "huge"]


def gapped(values, mark=None):
    return pd.Series(values, dtype=object).mask(EVERY_NINTH, mark)


def fit(values, **params):
    return MMLTableMixture(3, random_state=0, **params).fit(FRAME.assign(x=values))


TYPES = {
    "floats with marks": (gapped(AMOUNTS, "?"), "number"),
    "text with blanks": (gapped(AMOUNTS.round(2).astype(str), " "), "number"),
    "whole text with blanks": (gapped((Y + 1990).astype(str), "N/A"), "number"),
    "distinct prices": (RNG.choice(10**6, 600, replace=False), "number"),
    "row numbers": (np.arange(600), "number"),
    "scattered whole numbers": (RNG.choice(5000, 600, replace=False), "number"),
    "even steps": (gapped(10 * RNG.permutation(600)).astype(float), "number"),
    "declared postcodes": (gapped(POSTCODES).astype("category"), "category"),
    "postcodes as text": (gapped(POSTCODES.astype(str)), "category"),
    "postcodes with blanks": (gapped(POSTCODES.astype(str), ""), "category"),
    "padded codes": ([f"{i:03}" for i in RNG.integers(40, size=600)], "category"),
    "declared dates": (
        pd.Categorical(np.tile(["2024-01-01", "2024-02-01"], 300)),
        "category",
    ),
    "Booleans": (gapped(RNG.random(600) < 0.2).astype("boolean"), "category"),
    "bands": (RNG.choice(["18-24", "25-34", "35+"], 600), "category"),
    "ordered": (pd.Categorical.from_codes(Y, SIZES, ordered=True), "ordinal"),
    "times": (TIMES, "date"),
    "ISO times": (gapped(TIMES.astype(str), ""), "date"),
    "durations": (SPANS, "date"),
}
IGNORED = {
    "text ids": ([f"c-{i}" for i in range(600)], "identifiers"),
    "declared ids": (pd.Categorical([f"c-{i}" for i in range(600)]), "identifiers"),
    "free text": ([f"Called about order {i // 2}." for i in range(600)], "free text"),
    "local dates": (TIMES.strftime("%d/%m/%Y"), "ambiguous.*to_datetime"),
    "money": ([f"${v:,.0f}" for v in AMOUNTS], r"'\$\d,\d+'.*to_numeric"),
    "decimal commas": ([f"{v:.1f}".replace(".", ",") for v in AMOUNTS], "ambiguous"),
    "empty": (np.nan, "empty"),
    "lists": ([[i] for i in range(600)], "neither"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values, expected", TYPES.values(), ids=list(TYPES))
def test_types_and_what_fills_their_gaps(values, expected):
    model = fit(values)
    assert model.column_types_ == {"a": "number", "b": "number", "x": expected}
    assert expected in str(model.summary())
    filled = model.impute(FRAME.assign(x=values))["x"]
    assert filled.notna().all()
    if expected == "category":
        assert set(filled) <= set(pd.Series(values).dropna()) - {""}
    elif expected != "ordinal":
        assert filled.dtype.kind in ("mM" if expected == "date" else "if")


@pytest.mark.parametrize("values, reason", IGNORED.values(), ids=list(IGNORED))
def test_an_ignored_column_changes_nothing_and_passes_through(values, reason):
    X = FRAME.assign(x=values)
    with pytest.warns(UserWarning, match=f"'x'.*{reason}.*column_types") as caught:
        model = MMLTableMixture(3, random_state=0).fit(X)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert model.column_types_["x"] == "ignored" and np.isnan(model.means_[0, 2])
    assert_allclose(
        model.score_samples(X), MMLTableMixture(3).fit(FRAME).score_samples(FRAME)
    )
    assert model.impute(X.assign(a=gapped(B[:, 0]).astype(float)))["x"].equals(X["x"])
    drawn = model.sample(9)[0]
    assert drawn["x"].isna().all() and len(model.predict(drawn)) == 9


@pytest.mark.parametrize(
    "kind",
    [
        MMLClustering,
        MMLImputer,
        MMLOutlierDetector,
        MMLMixtureClassifier,
        MMLMixtureRegressor,
    ],
)
def test_one_warning_names_all(kind):
    sparse_ids = RNG.choice(10**9, 600, replace=False)
    X = FRAME.assign(id=range(600), userId=sparse_ids, note=IGNORED["free text"][0])
    with pytest.warns(UserWarning, match="'id', 'userId'.*'note'") as caught:
        kind().fit(X, Y)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:These columns")
@pytest.mark.parametrize("extra", [[], [np.arange(600)], [RNG.random(600) < 0.5]])
def test_an_array_and_a_frame_give_the_same_clusters(extra):
    X = np.column_stack([B, *extra])
    labels = MMLClustering().fit_predict(X)
    assert_array_equal(MMLClustering().fit_predict(pd.DataFrame(X)), labels)
    assert_array_equal(MMLClustering().fit_predict(pl.DataFrame(X)), labels)
    assert_array_equal(MMLClustering().fit_predict(X.astype(object)), labels)
    assert_same_partition(labels, Y)


def test_marks_for_gaps_give_the_model_of_clean_numbers():
    marked = FRAME.assign(a=gapped(B[:, 0], "?"))
    clean = FRAME.assign(a=np.where(EVERY_NINTH, np.nan, B[:, 0]))
    assert_same_model(*(MMLClustering().fit(X).mixture_ for X in (marked, clean)))


@pytest.mark.filterwarnings("error")
def test_the_only_column_is_no_identifier():
    x = np.arange(100.0)[:, None]
    assert MMLTableMixture(1).fit(x).column_types_ == {0: "number"}
    regressor = MMLMixtureRegressor(MMLTableMixture(1)).fit(x, 2 * x[:, 0])
    assert_allclose(regressor.predict([[7]], return_std=True), [[14], [0]], atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_any_type_can_be_overridden():
    X = FRAME.assign(n=np.arange(600), code=POSTCODES, stars=RNG.integers(1, 6, 600))
    types = {"a": "ignored", "n": "number", "code": "category", "stars": "ordinal"}
    model = MMLTableMixture(2, column_types=types).fit(X)
    assert model.column_types_ == types | {"b": "number"}
    assert [each.tolist() for each in model.categories_] == [
        [10115, 20095, 80331],
        [1, 2, 3, 4, 5],
    ]
    assert_array_equal(model.predict(X.assign(a="anything")), model.labels_)


@pytest.mark.parametrize(
    "types, cause",
    [
        ({"y": "number"}, "'y'.*no columns"),
        ({"x": "text"}, "'text'.*ordinal"),
        ({"x": "number"}, "'x'.*taken for numbers"),
        ({"x": "date"}, "'x'.*'4/9/2012'.*to_datetime"),
        (dict.fromkeys("abx", "ignored"), "Every column"),
    ],
)
def test_a_wrong_type_is_named(types, cause):
    with pytest.raises(ValueError, match=cause):
        fit("4/9/2012", column_types=types)


def as_csv(values):
    return io.StringIO(FRAME.assign(x=pd.Series(values)).to_csv(index=False))


def as_arrow(frame):
    return frame.to_arrow() if isinstance(frame, pl.DataFrame) else pa.table(frame)


DATED = {
    "naive": FRAME.assign(x=TIMES),
    "zoned": FRAME.assign(x=TIMES.tz_localize("Asia/Tokyo")),
    "days": FRAME.assign(x=TIMES.date),
    "spans": FRAME.assign(x=SPANS),
}


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("frame", DATED.values(), ids=list(DATED))
def test_dates_come_back_with_their_dtype(frame, library):
    X = library(frame.assign(x=frame["x"].mask(EVERY_NINTH)))
    model = pickle.loads(pickle.dumps(MMLTableMixture(3, random_state=0).fit(X)))
    filled, drawn = model.impute(X), model.sample(600)[0]
    for made in (filled, drawn):
        assert as_arrow(made).schema.types == as_arrow(X).schema.types
    filled, drawn = (as_arrow(each).to_pandas()["x"] for each in (filled, drawn))
    real, spread = frame["x"], (frame["x"].max() - frame["x"].min()) / 6
    assert (filled == real)[~EVERY_NINTH].all() and abs(filled - real).max() < spread
    assert real.min() <= drawn.min() and drawn.max() <= real.max()
    given = model.condition({"x": real[300]})
    assert given.weights_[model.labels_[300]] > 0.99


@pytest.mark.parametrize(
    "text, typed",
    [
        (TIMES.strftime("%Y-%m-%dT%H:%M:%SZ"), TIMES),
        (TIMES.tz_localize("UTC").tz_convert("Europe/Berlin"), TIMES),
        (TIMES.date, TIMES.floor("D")),
        (SPANS, SPANS),
        ([span.isoformat() for span in SPANS], SPANS),
    ],
)
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_iso_text_is_the_time_that_it_stands_for(text, typed, read):
    model = MMLTableMixture(3).fit(read(as_csv(text)))
    assert_same_model(model, fit(typed), rtol=1e-9)
    assert isinstance(model.sample(1)[0]["x"][0], dt.datetime | dt.timedelta)


def test_reports_show_dates():
    X = FRAME.assign(x=TIMES)
    for model in (fit(TIMES), MMLClustering().fit(X)):
        assert "2024-04-" in str(model.summary())
        assert model.summary().to_frame()["x"].between(TIMES.min(), TIMES.max()).all()


def test_an_ordinal_keeps_its_order_in_the_model_and_in_reports():
    x = np.random.default_rng(1).normal(size=(1000, 2))
    ranks = np.digitize(x.sum(axis=1), [-1.4, 0, 1.4])
    X = pd.DataFrame(
        {"a": x[:, 0], "size": pd.Categorical.from_codes(ranks, SIZES, True)}
    )
    model = MMLTableMixture(1, random_state=0).fit(X)
    assert model.categories_[0].tolist() == SIZES
    assert_allclose(
        model.category_probabilities_[0][0], np.bincount(ranks) / 1000, atol=0.04
    )
    drawn = model.sample(2000)[0]
    assert drawn.dtypes.equals(X.dtypes)
    assert drawn["a"].corr(drawn["size"].cat.codes) > 0.5  # In one component.
    filled = model.impute(pd.DataFrame({"a": [-2.5, 2.5], "size": None}))
    assert filled["size"].tolist() == ["small", "huge"]
    assert "(medium to large)" in str(model.summary())
    odd = pd.DataFrame({"a": 0.0, "size": ["tiny", "large", "LARGE", None]})
    new, usual, spelt, gap = model.score_samples(odd)
    assert new < usual - 5 and usual == spelt and usual < gap


@pytest.fixture(scope="module")
def plans():
    frame, _ = customers(100)
    frame["code"] = frame["plan"].map({"basic": "01", "gold": "2", "senior": "3"})
    frame["code"] = frame["code"].sample(frac=1, random_state=0).to_numpy()
    return MMLTableMixture().fit(frame), frame


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        {"plan": lambda f: f["plan"].str.upper()},
        {"plan": lambda f: " " + f["plan"] + "\t"},
        {
            "plan": lambda f: f["plan"].str.replace(
                "g", "\N{FULLWIDTH LATIN SMALL LETTER G}"
            )
        },
        {"code": lambda f: f["code"].astype(float)},
        {"code": lambda f: f["code"].astype(float).astype("Int64")},
        {"member": lambda f: f["member"].astype(str).str.upper()},
        {"member": lambda f: f["member"].astype(int)},
    ],
)
def test_levels_match_however_they_are_spelt(change, plans):
    model, frame = plans
    assert_array_equal(
        model.score_samples(frame.assign(**change)), model.score_samples(frame)
    )


def test_levels_that_the_fit_told_apart_stay_apart():
    model = MMLTableMixture().fit(pd.DataFrame({"x": ["a"] * 90 + ["A"] * 10}))
    found = np.exp(model.score_samples(pd.DataFrame({"x": ["a", "A", " a", "A "]})))
    assert_allclose(found, [0.9, 0.1, 0.9, 0.1])


def test_a_new_level_is_improbable_and_many_are_named(plans):
    model, frame = plans
    with pytest.warns(UserWarning, match="Most entries in column 'plan'"):
        new = model.score_samples(frame.assign(plan="platinum"))
    cost = np.log(frame["plan"].count() + 1)
    assert_allclose(new, model.score_samples(frame.assign(plan=None)) - cost)


@pytest.mark.parametrize(
    "kind", [MMLGaussianMixture, MMLTableMixture, MMLMixtureRegressor]
)
def test_numbered_columns_in_another_order_are_refused(kind):
    model = kind().fit(X := pd.DataFrame(B), Y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[[1, 0]])
    assert_array_equal(model.predict(B), model.predict(X))


FILES = {
    "titanic": {},
    "diamonds": {},
    "bfi": {"id": "ignored"},
    "taxis": {"pickup": "date", "dropoff": "date"},
    "telco": {"customerID": "ignored", "TotalCharges": "number"},
    "marketing": dict.fromkeys(["ID", "Dt_Customer", "Customer_Date"], "ignored"),
}


@pytest.mark.filterwarnings("ignore:These columns")
@pytest.mark.parametrize("name", FILES)
def test_public_files_straight_from_read_csv(name, data):
    frame, other = (
        library.read_csv(data / f"frames/{name}.csv")[:600] for library in (pd, pl)
    )
    model = MMLClustering().fit(frame)
    usual = {
        c: "number" if x.dtype.kind in "if" else "category" for c, x in frame.items()
    }
    assert model.mixture_.column_types_ == usual | FILES[name]
    assert_array_equal(MMLClustering().fit_predict(other), model.labels_)
    assert 1 < model.n_clusters_ < 20


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("fitted, new", [(["01", "02"], 2), ([1, 2], "2")])
def test_a_filled_level_has_the_type_of_its_column(fitted, new, library):
    model = MMLTableMixture(column_types={"x": "category"})
    model.fit(library({"x": fitted[:1] * 9 + fitted[1:] * 5}))
    assert list(model.impute(library({"x": [new, None]}))["x"]) == [new, type(new)(1)]


def test_the_last_date_that_there_is():
    days = np.where(EVERY_NINTH, "9999-12-31", TIMES.strftime("%Y-%m-%d"))
    model = fit(days)
    assert "9999-12-31" in str(model.summary())
    assert model.sample(99)[0]["x"].max().year == 9999
