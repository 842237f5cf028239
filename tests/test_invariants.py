"""What must not change an answer, for narrow and wide tables, on seeded input."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, groups
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import sklearn_mml as mml

NUMERIC = [mml.MMLGaussianMixture, mml.MMLStudentMixture, mml.MMLTableMixture]
ANGULAR = [mml.MMLvMFMixture, mml.MMLWatsonMixture, mml.MMLTorusMixture]
TOOLS = [
    mml.MMLImputer,
    mml.MMLMixtureClassifier,
    mml.MMLMixtureRegressor,
    mml.MMLOutlierDetector,
]
GROUPING = [*NUMERIC, mml.MMLClustering]
FOR_TABLES = [mml.MMLTableMixture, mml.MMLClustering]
WIDE = 120
any_width = pytest.mark.parametrize("d", [3, WIDE])


def seeded(**strategies):
    """A few examples, each with a seed."""
    each = given(seed=st.integers(0, 2**32 - 1), **strategies)
    return lambda test: settings(max_examples=3, phases=[Phase.generate])(each(test))


def clear_groups(seed, d, n=70):
    """Three groups that part in each of three columns, or in each of twenty-one."""
    centres = np.zeros((3, d))
    centres[:, :21] = np.tile(np.eye(3), 7)[:, :d] * (9 if d < 21 else 5)
    return *groups(centres, n, seed), np.random.default_rng(seed)


def as_frame(X):
    return pd.DataFrame(X).add_prefix("x")


def assert_same_groups(first, second):
    assert adjusted_rand_score(first, second) > 0.97


@pytest.mark.parametrize(
    "kind, d",
    [*((k, d) for k in GROUPING for d in (3, WIDE)), *((k, 3) for k in ANGULAR)],
)
@seeded(factor=st.floats(1.01, 1e6), are_equal=st.booleans())
def test_a_factor_on_the_weights_leaves_the_groups(kind, d, seed, factor, are_equal):
    X, _, rng = clear_groups(seed, d)
    X = X / 4 if kind is mml.MMLTorusMixture else X
    weights = np.ones(len(X)) if are_equal else rng.uniform(0.5, 1.5, len(X))
    plain, heavy = (kind().fit(X, sample_weight=c * weights) for c in (1, factor))
    assert_same_partition(heavy.labels_, plain.labels_)


@any_width
@pytest.mark.parametrize("kind", TOOLS)
@seeded(factor=st.floats(1.01, 1e6))
def test_a_factor_on_the_weights_leaves_the_tools(kind, d, seed, factor):
    X, y, _ = clear_groups(seed, d)
    new = np.where(np.arange(d) == 0, np.nan, X[::10])
    fits = (kind().fit(X, y, np.full(len(X), c)) for c in (1, factor))
    method = "transform" if kind is mml.MMLImputer else "predict"
    assert_allclose(*(getattr(each, method)(new) for each in fits), atol=1e-6)


@any_width
@pytest.mark.parametrize("kind", GROUPING)
@seeded(n_empty=st.integers(1, 900))
def test_empty_rows_are_counted_apart(kind, d, seed, n_empty):
    X, _, rng = clear_groups(seed, d)
    more = rng.permutation(np.vstack([X, np.full((n_empty, d), np.nan)]))
    plain, padded = kind().fit(X), kind().fit(more)
    name = "sizes_" if kind is mml.MMLClustering else "weights_"
    assert_allclose(getattr(padded, name), getattr(plain, name))
    pd.testing.assert_frame_equal(*(m.profiles().to_frame() for m in (padded, plain)))
    assert f"{n_empty:,} are not counted" in str(padded.summary())


@any_width
@pytest.mark.parametrize("kind", GROUPING)
@seeded(
    copies=st.sampled_from([1, 3, 30, 300, 30_000]), far=st.sampled_from([-30, 999])
)
def test_copies_of_a_far_row_leave_the_other_rows(kind, d, seed, copies, far):
    X, y, _ = clear_groups(seed, d)
    weights = np.append(np.ones(len(X)), copies)
    model = kind().fit(np.vstack([X, np.full(d, far)]), sample_weight=weights)
    assert_same_partition(labels := model.predict(X), y)
    if kind is not mml.MMLClustering:
        plain = kind().fit(X)
        assert_allclose(model.means_[labels], plain.means_[plain.labels_], atol=0.3)


IDLE = {
    "category": lambda rng, n: rng.choice(list("abcde"), n),
    "count": lambda rng, n: rng.poisson(2, n),
    "date": lambda rng, n: np.datetime64("2024-01-01") + rng.integers(365, size=n),
    "counter": lambda rng, n: rng.permutation(n),
}


@any_width
@pytest.mark.parametrize("idle", IDLE)
@pytest.mark.parametrize("kind", FOR_TABLES)
@seeded()
def test_an_idle_column_leaves_clear_groups(kind, idle, d, seed):
    X, y, rng = clear_groups(seed, d)
    frame = as_frame(X).assign(idle=IDLE[idle](rng, len(X)))
    assert_same_groups(kind().fit_predict(frame), y)


@any_width
@pytest.mark.parametrize("kind", FOR_TABLES)
@seeded(n_levels=st.sampled_from([2, 3, 10]), drop_first=st.booleans())
def test_the_form_of_a_category_leaves_clear_groups(
    kind, d, seed, n_levels, drop_first
):
    X, y, rng = clear_groups(seed, d)
    text = as_frame(X).assign(k=rng.choice(list("abcdefghij")[:n_levels], len(X)))
    one_hot = pd.get_dummies(text, drop_first=drop_first)
    for frame in (text, text.astype({"k": "category"}), one_hot, one_hot.astype(float)):
        assert_same_groups(kind().fit_predict(frame), y)


@pytest.mark.parametrize("d", [3, 40, WIDE, 250])
@pytest.mark.parametrize("kind", [mml.MMLGaussianMixture, *FOR_TABLES])
@seeded(share=st.sampled_from([0.05, 0.5, 1]))
def test_units_leave_clear_groups(kind, d, seed, share):
    X, y, rng = clear_groups(seed, d)
    units = 10 ** (rng.uniform(-3, 3, d) * (rng.random(d) < share))
    assert_same_groups(kind().fit_predict(X * units), y)


def mixed_table(seed, d):
    X, y, rng = clear_groups(seed, d)
    idle = {name: make(rng, len(X)) for name, make in IDLE.items()}
    frame = as_frame(X).assign(**idle, flag=rng.random(len(X)) < 0.3)
    frame["user_id"], frame["note"] = range(len(X)), [f"row {i}" for i in range(len(X))]
    frame["nothing"], frame["date"] = np.nan, frame["date"].astype("datetime64[ns]")
    gaps = rng.random(frame.shape) < 0.1
    gaps[:, :3] &= d > 3
    return frame.mask(gaps & (frame.columns != "flag")), y


@any_width
@pytest.mark.filterwarnings("ignore:These columns are ignored")
@seeded()
def test_the_library_leaves_types_and_clear_groups(d, seed):
    frame, y = mixed_table(seed, d)
    types = mml.MMLClustering().fit(frame).mixture_.column_types_
    for X in (pl.from_arrow(arrow := pa.table(frame)), arrow, dd.from_pandas(frame, 2)):
        with dask.config.set(scheduler="synchronous"):
            model = mml.MMLClustering().fit(X)
            assert_same_groups(np.asarray(model.labels_), y)
        assert model.mixture_.column_types_ == types


@any_width
@pytest.mark.filterwarnings("ignore:These columns are ignored")
@seeded(draws=st.booleans())
def test_imputing_changes_no_entry_and_leaves_no_gap(d, seed, draws):
    frame, _ = mixed_table(seed, d)
    frame["date"] += pd.Timedelta(1, "ns")
    frame["large"] = pd.array(2**60 + np.arange(len(frame)) ** 3, "Int64")
    frame.loc[::7, "large"] = pd.NA
    imputer = mml.MMLImputer(sample_posterior=draws, random_state=0)
    filled = imputer.fit_transform(frame)
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame, check_exact=True)
    assert set(frame.columns[filled.isna().any()]) == {"user_id", "note", "nothing"}

    X = frame.filter(like="x").assign(count=frame["count"]).to_numpy()
    for mixture in NUMERIC[:2]:
        filled = clone(imputer).set_params(mixture=mixture()).fit_transform(X)
        assert np.isfinite(filled).all()
        assert_array_equal(np.where(np.isnan(X), np.nan, filled), X)


@any_width
@pytest.mark.parametrize("mixture", NUMERIC)
@seeded(shift=st.sampled_from([-12, 12]), origin=st.sampled_from([0, 100]))
def test_rows_beyond_the_range_are_answered_as_well(mixture, d, seed, shift, origin):
    """All columns follow one factor, along which the new rows are shifted."""
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(1, 2, d)
    X = origin + np.outer(rng.normal(size=600), slopes) + rng.normal(0, 0.2, (600, d))
    imputer = mml.MMLImputer(mixture()).fit(X[:500])
    regressor = mml.MMLMixtureRegressor(mixture()).fit(X[:500, 1:], X[:500, 0])

    def errors(rows):
        filled = imputer.transform(np.where(np.arange(d) == 0, np.nan, rows))[:, 0]
        found = np.array([filled, regressor.predict(rows[:, 1:])])
        return np.sqrt(np.mean((found - rows[:, 0]) ** 2, axis=1))

    assert np.all(errors(X[500:] + shift * slopes) < 2 * errors(X[500:]))
