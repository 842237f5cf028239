"""What pandas, polars, Arrow and Dask each do in their own way."""

import datetime as dt
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal
from samples import three_groups

import sklearn_mml as mml
from sklearn_mml._mixtures.fitting import read_new
from sklearn_mml.inference import covariate_effects, distal_outcomes

B, Y = three_groups()
FRAME = pd.DataFrame(B, columns=["a", "b"])
RNG, GAPS = np.random.default_rng(0), np.arange(600) % 9 == 0
SECONDS = pd.Series(RNG.normal(20_000 * (1 + Y), 2000).round())
TIMES = pd.Timestamp("2024-01-02") + pd.to_timedelta(SECONDS, "s")
pytestmark = pytest.mark.filterwarnings("ignore:These columns are ignored")


def shuffled(how):
    """A Dask frame whose rows come in no stable order."""
    x = RNG.normal(size=2000)
    frame = pd.DataFrame(
        {"x": x, "y": 2 * x + RNG.normal(0, 0.09, 2000), "w": 1 * (x > 0)}
    )
    lazy = dd.from_pandas(frame.assign(day=RNG.integers(30, size=2000)), 8)
    if how == "set_index":
        return lazy.set_index("day")
    days = dd.from_pandas(pd.DataFrame({"day": range(30), "other": 0.0}), 4)
    return lazy.merge(days, on="day", broadcast=False)


@pytest.mark.parametrize("how", ["set_index", "merge"])
def test_a_shuffle_keeps_targets_and_weights_with_their_rows(how):
    X = (lazy := shuffled(how))[["x"]]
    regressor = mml.MMLMixtureRegressor().fit(X, lazy.y)
    assert regressor.score(X, lazy.y) == pytest.approx(0.998, abs=0.001)
    assert mml.MMLMixtureClassifier().fit(X, lazy.w).score(X, lazy.w) > 0.97
    mixture = mml.MMLGaussianMixture(1).fit(X, sample_weight=lazy.w)
    assert_allclose(mixture.means_, lazy.x[lazy.w > 0].mean().compute())


def test_a_target_from_files_of_its_own_is_paired_by_position(tmp_path):
    frame = pd.DataFrame(RNG.normal(size=(400, 9))).add_prefix("x")
    for name, rows in (("X", frame[["x0"]]), ("y", frame)):
        dd.from_pandas(rows, 8).to_parquet(tmp_path / name)
    X, y = dd.read_parquet(tmp_path / "X"), dd.read_parquet(tmp_path / "y")["x0"]
    assert mml.MMLMixtureRegressor().fit(X, y).score(X, y) == pytest.approx(1)


@pytest.mark.parametrize("function", [distal_outcomes, covariate_effects])
def test_an_index_in_another_order_is_refused(function):
    model, other = mml.MMLClustering().fit(FRAME), SECONDS.rename("seconds")
    for outside in (other[::-1], other[::-1].to_frame()):
        with pytest.raises(ValueError, match=r"another order.*\.loc\[X\.index\]"):
            function(model, FRAME, outside)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("digits", [10, 18])
def test_complete_long_numbers_in_text_are_untouched(digits, library):
    accounts = RNG.integers(10 ** (digits - 1), 10**digits, 600).astype(str)
    X = library(FRAME.assign(a=FRAME["a"].mask(GAPS), account=accounts, k="k"))
    assert list(mml.MMLImputer().fit_transform(X)["account"]) == list(accounts)


def arrow(values, dtype):
    return pa.array(np.where(GAPS, None, np.array(values, object)).tolist(), dtype)


def in_pandas(array):
    return FRAME.assign(x=pd.arrays.ArrowExtensionArray(array))


def in_polars(values, dtype):
    values = [None if is_gap else v for v, is_gap in zip(values, GAPS)]
    return pl.from_pandas(FRAME).with_columns(x=pl.Series(values, dtype=dtype))


DAYS = arrow([dt.date(2024, 1, 1 + j) for j in Y.tolist()], pa.date32())
LISTS = pa.array([[i] for i in range(600)])
OFFSET = dt.timezone(dt.timedelta(hours=5, minutes=30))
TYPED = {
    "Arrow durations": in_pandas(arrow(SECONDS.astype(int), pa.duration("s"))),
    "Arrow lists in pandas": in_pandas(LISTS),
    "Arrow lists": pa.table(FRAME).append_column("x", LISTS),
    "dictionary of dates in pandas": in_pandas(DAYS.dictionary_encode()),
    "dictionary of dates": pa.table(FRAME).append_column("x", DAYS.dictionary_encode()),
    "polars List": in_polars(LISTS.to_pylist(), pl.List(pl.Int32)),
    "fixed offset": FRAME.assign(x=TIMES.dt.tz_localize(OFFSET).mask(GAPS)),
    "dateutil": FRAME.assign(x=TIMES.dt.tz_localize(tz.tzoffset("X", 60)).mask(GAPS)),
    "periods": FRAME.assign(x=(TIMES.dt.to_period("D") + 40 * Y).mask(GAPS)),
}
if hasattr(pl, "Int128"):
    TYPED["polars Int128"] = in_polars(SECONDS.astype(int).tolist(), pl.Int128)


def dtype_and_values(X):
    if isinstance(X, pa.Table):
        return X["x"].type, np.fromiter(X["x"].to_pylist(), object)
    return X["x"].dtype, np.fromiter(X["x"].to_list(), object)


@pytest.mark.parametrize("name", TYPED)
def test_unusual_dtypes_come_back(name):
    model = mml.MMLTableMixture(3, random_state=0).fit(X := TYPED[name])
    model = pickle.loads(pickle.dumps(model))
    (dtype, values), filled = dtype_and_values(X), dtype_and_values(model.impute(X))
    assert filled[0] == dtype == dtype_and_values(model.sample(9)[0])[0]
    assert filled[1][~GAPS].tolist() == values[~GAPS].tolist()
    if "list" not in name.lower():
        assert min(filled[1][Y == 2]) > max(filled[1][Y == 0])


@pytest.mark.parametrize(
    "library", [pl.from_pandas, pa.table, lambda frame: dd.from_pandas(frame, 2)]
)
def test_pandas_output_has_floats_for_numbers(library):
    frame = FRAME.assign(a=FRAME["a"].mask(GAPS), k=np.array([*"xyz"])[Y])
    imputer = mml.MMLImputer().set_output(transform="pandas")
    filled = imputer.fit_transform(library(frame))
    assert filled.dtypes[:2].tolist() == [float, float]
    assert_allclose(filled["a"], imputer.fit_transform(frame)["a"])


@pytest.mark.parametrize("kind", [mml.MMLTableMixture, mml.MMLClustering])
def test_times_must_have_a_zone_if_they_had_one_in_fit(kind):
    naive = FRAME.assign(x=TIMES)
    zoned = FRAME.assign(x=TIMES.dt.tz_localize("America/New_York"))
    model = kind().fit(zoned)
    with pytest.raises(ValueError, match=r"'x' had a time zone.*America/New_York"):
        model.predict(naive)
    with pytest.raises(ValueError, match="'x' had no time zone"):
        kind().fit(naive).predict(zoned)
    elsewhere = zoned.assign(x=zoned["x"].dt.tz_convert("Asia/Tokyo"))
    assert_array_equal(model.predict(elsewhere), model.labels_)
    assert "America/New_York" in str(model.summary())


def test_text_that_ends_in_utc_is_dates():
    X = FRAME.assign(x=TIMES.dt.strftime("%Y-%m-%d %H:%M:%S UTC"))
    model = mml.MMLTableMixture(3).fit(X)
    assert model.column_types_["x"] == "date"
    typed = FRAME.assign(x=TIMES.dt.tz_localize("UTC"))
    assert_array_equal(model.score_samples(typed), model.score_samples(X))


@pytest.mark.parametrize("n_customers", [50, 30_000])
def test_a_repeating_identifier_has_one_type_in_memory_and_in_dask(n_customers):
    ids = RNG.integers(n_customers, size=300_000)
    frame = pd.DataFrame({"cust_id": ids, "x": RNG.normal(size=300_000)})
    each = frame, dd.from_pandas(frame, 3)
    local, lazy = (read_new(mml.MMLTableMixture(), X) for X in each)
    assert local.schema.types == lazy.schema.types
    assert local.schema.types["cust_id"] == (
        "category" if n_customers < 99 else "ignored"
    )
