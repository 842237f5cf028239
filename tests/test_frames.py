"""Data frames as users have them: their dtypes, their gaps and their mistakes."""

import datetime
import pickle
from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_model, customers, two_directions, two_groups

from sklearn_mml import (
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLTableMixture,
    MMLvMFMixture,
)

FRAME = customers(60)[0]
POLARS = pl.from_pandas(FRAME).with_columns(
    pl.col("region").cast(pl.Categorical), pl.col("age").cast(pl.UInt8)
)
B = two_groups()[0]
GAPPED = np.where(np.arange(600)[:, None] % 7 == [0, 3], np.nan, B)


@pytest.fixture(scope="module")
def model():
    return MMLTableMixture(random_state=0).fit(FRAME)


FORMS = {
    "objects": FRAME.astype(object),
    "NA": FRAME.astype(object).mask(FRAME.isna(), pd.NA),
    "None": FRAME.astype(object).mask(FRAME.isna(), None),
    "nullable": FRAME.convert_dtypes(),
    "arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "index": FRAME.set_axis(np.arange(180) // 2),
    "numbered": FRAME.set_axis(range(7), axis=1),
    "polars": POLARS,
    "polars categories": POLARS.with_columns(pl.col("plan").cast(pl.Categorical)),
    "polars NaN": POLARS.with_columns(pl.col("income").fill_null(np.nan)),
    "array": FRAME.to_numpy(dtype=object),
}


@pytest.mark.parametrize("X", FORMS.values(), ids=list(FORMS))
def test_every_form_gives_the_same_model_and_comes_back(X, model):
    other = pickle.loads(pickle.dumps(MMLTableMixture(random_state=0).fit(X)))
    assert_same_model(other, model, rtol=1e-9)
    for made, expected in (
        (other.sample(50)[0], model.sample(50)[0]),
        (other.impute(X), model.impute(FRAME)),
    ):
        assert type(made) is type(X)
        if isinstance(X, np.ndarray):
            assert made.dtype == X.dtype
        else:
            assert list(made.columns) == list(X.columns)
            assert list(made.dtypes) == list(X.dtypes)
            made = made.to_numpy()
        assert_array_equal(made[:, 4:], expected.to_numpy()[:, 4:])
        assert_allclose(made[:, :4].astype(float), expected.iloc[:, :4], rtol=1e-6)


@pytest.mark.parametrize(
    "features", [["plan", "region", "member"], [4, 5, 6], np.arange(7) > 3]
)
def test_categories_by_name_position_or_mask(features, model):
    coded = FRAME.assign(plan=pd.factorize(FRAME["plan"], sort=True)[0]).replace(
        {"plan": {-1: np.nan}}
    )
    other = MMLTableMixture(categorical_features=features).fit(coded)
    assert_same_model(other, model, rtol=1e-9)
    assert_array_equal(other.is_categorical_, np.arange(7) > 3)


def test_new_rows_with_new_levels_and_empty_columns(model):
    new = FRAME[:4].assign(plan=["platinum", None, "gold", "basic"], region=np.nan)
    gapped = new.replace("platinum", None)
    assert_allclose(model.predict_proba(new), model.predict_proba(gapped))
    filled = model.impute(new)
    assert filled["plan"][0] == "platinum" and set(filled["region"]) <= set("NESW")
    assert model.impute(pl.from_pandas(new)).rows() == list(filled.itertuples(False))


@pytest.mark.parametrize(
    "parameters, X, cause",
    [
        ({"categorical_features": ["plan", "nope"]}, FRAME, "'nope'"),
        ({"categorical_features": [9]}, FRAME, "positions"),
        ({"categorical_features": [True]}, FRAME, "mask of 1"),
        ({"categorical_features": "plan"}, FRAME, "from_dtype"),
        ({"categorical_features": None}, FRAME, "'plan'"),
        ({"criterion": "mml87"}, FRAME, "criterion"),
        ({"column_types": {"age": "number"}}, FRAME.assign(age=None), "'age'.*empty"),
        ({}, FRAME.assign(age=np.inf), "infinity"),
        ({}, FRAME[:0], "0 sample"),
    ],
)
def test_a_bad_fit_names_its_cause_and_loses_nothing(parameters, X, cause, model):
    copy = pickle.loads(pickle.dumps(model)).set_params(**parameters)
    with pytest.raises(ValueError, match=cause):
        copy.fit(X)
    assert_array_equal(copy.predict(FRAME), model.labels_)


def test_bad_rows_in_prediction(model):
    with pytest.raises(ValueError, match="'age'"):
        model.predict(FRAME.assign(age="old"))
    with pytest.raises(ValueError, match="same order"):
        model.predict(FRAME.iloc[:, ::-1])
    with pytest.raises(TypeError, match="collect"):
        model.predict(POLARS.lazy())


@pytest.mark.parametrize("dtype", [object, "string", "category", "Float64"])
def test_na_is_a_gap_among_numbers(dtype):
    frame = pd.DataFrame(GAPPED).astype(object).mask(np.isnan(GAPPED), pd.NA)
    expected = MMLGaussianMixture().fit(GAPPED)
    assert_same_model(MMLGaussianMixture().fit(frame.astype(dtype)), expected)
    assert_same_model(MMLGaussianMixture().fit(frame.to_numpy()), expected)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "value", [datetime.datetime(2024, 1, 1), datetime.date(2024, 1, 1), "a"]
)
def test_numeric_mixtures_name_other_columns(library, value):
    frame = library.DataFrame({"x": B[:, 0], "odd": [value] * 600})
    with pytest.raises(ValueError, match=r"not numeric: \['odd'\].*MMLTableMixture"):
        MMLGaussianMixture().fit(frame)


def test_every_summary_is_a_frame():
    X = pd.DataFrame(B, columns=["weight", "height"])
    for mixture, spread in (
        (MMLGaussianMixture(), "sd"),
        (MMLStudentMixture(), "scale"),
    ):
        table = mixture.fit(X).summary().to_frame()
        assert_array_equal(table["weight"], mixture.weights_)
        assert_array_equal(table[["weight_", "height"]], mixture.means_)
        assert_allclose(table[f"height {spread}"] ** 2, mixture.covariances_[:, 1, 1])
    vmf = MMLvMFMixture().fit(two_directions()[0])
    assert_array_equal(vmf.summary().to_frame()["kappa"], vmf.concentrations_)
    assert isinstance(MMLTableMixture().fit(POLARS).summary().to_frame(), pl.DataFrame)


def typed_frames():
    """One table, with the dtypes that Parquet files and sparse encoders give."""
    frame = FRAME.assign(income=FRAME["income"].round(2), loan=FRAME["loan"].fillna(0))
    frame["income"] = [None if v != v else Decimal(f"{v:.2f}") for v in frame["income"]]
    plan = pa.array(frame["plan"].astype(object), pa.string(), from_pandas=True)
    ranked = pa.array(["senior", "gold", "basic"])
    codes = pc.index_in(plan, ranked).cast(pa.int8())
    ordered = pa.DictionaryArray.from_arrays(codes, ranked, ordered=True)
    arrow = frame.assign(
        income=frame["income"].astype(pd.ArrowDtype(pa.decimal128(12, 2))),
        plan=pd.arrays.ArrowExtensionArray(ordered),
        region=frame["region"].astype(object).astype(pd.ArrowDtype(pa.large_string())),
    )
    thin = {"debt": pd.SparseDtype(float, 0.0), "income": pd.SparseDtype(float)}
    thin |= {"loan": pd.SparseDtype(int, 0), "member": pd.SparseDtype(bool, False)}
    polars = pl.from_pandas(frame).with_columns(
        pl.col("income").cast(pl.Decimal(12, 2))
    )
    return {
        "arrow": arrow,
        "sparse": frame.astype({"income": float}).astype(thin),
        "polars": polars,
        "pyarrow": pa.Table.from_pandas(arrow),
    }


def as_pandas(X):
    columns = nw.from_native(X).to_dict(as_series=False)
    return pd.DataFrame(columns).astype(object).replace({pd.NA: None, np.nan: None})


@pytest.mark.parametrize("name, X", typed_frames().items(), ids=list(typed_frames()))
def test_dictionary_decimal_and_sparse_columns_come_back(name, X):
    plain = as_pandas(X)
    if "arrow" in name:
        plain["plan"] = pd.Categorical(plain["plan"], ["senior", "gold", "basic"], True)
    model, expected = (MMLTableMixture(random_state=0).fit(each) for each in (X, plain))
    model = pickle.loads(pickle.dumps(model))
    for made, values in (
        (model.impute(X), expected.impute(plain)),
        (model.sample(50)[0], expected.sample(50)[0]),
    ):
        assert type(made) is type(X)
        dtypes = (
            each.schema.types if name == "pyarrow" else each.dtypes
            for each in (made, X)
        )
        assert list(next(dtypes)) == list(next(dtypes))
        made = as_pandas(made)
        assert_allclose(
            made.iloc[:, :4].astype(float), values.iloc[:, :4].astype(float), atol=0.006
        )
        assert made.iloc[:, 4:].equals(values.iloc[:, 4:].astype(object))
    if name == "arrow":
        levels = pa.table(model.sample(9)[0])["plan"].chunk(0).dictionary
        assert levels.to_pylist() == ["senior", "gold", "basic"]


def test_a_drawn_decimal_has_no_more_digits_than_its_dtype():
    values = [Decimal(f"{v:.1f}") for v in np.linspace(60, 99.9, 300)]
    frame = pl.DataFrame({"x": pl.Series(values, dtype=pl.Decimal(3, 1))})
    drawn = MMLTableMixture(1, random_state=0).fit(frame).sample(2000)[0]["x"]
    assert drawn.null_count() == 0 and drawn.max() == Decimal("99.9")


def test_numbers_after_a_long_run_of_gaps_are_numbers():
    frame = pd.DataFrame(
        {"x": [None] * 200 + list(B[:400, 0]), "y": B[:, 1]}, dtype=object
    )
    assert not MMLTableMixture().fit(frame).is_categorical_.any()


@pytest.mark.parametrize("columns", [["age"], ["plan"], ["debt", "plan", "income"]])
def test_a_marginal_of_a_table_has_a_message(columns, model):
    marginal, rows = model.marginal(columns), FRAME[columns]
    own = MMLTableMixture().fit(rows).message_length_
    assert 0 < marginal.message_length(rows) - own < 0.25 * own
    some = rows[FRAME["plan"] != "gold"]
    assert 0 < marginal.message_length(some) < marginal.message_length(rows)
