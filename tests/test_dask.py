import os
import pickle
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_model, directions, groups

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml._data.rows import Rows

TABLE = groups(6 * np.eye(4)[:3], [15_000, 9_000, 1_000])[0]
SPHERE = directions(np.eye(3)[:2], 50, [15_000, 10_000])[0]
UNEVEN = ((9_000, 0, 1, 15_999), -1)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_dask_is_imported_only_when_used():
    code = (
        "import sys, sklearn_mml, sklearn_mml.plot, sklearn_mml.protein;"
        "sklearn_mml.MMLGaussianMixture().fit([[0], [1], [3]]);"
        "print(*{'dask', 'gemmi', 'matplotlib'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
    )


@pytest.mark.parametrize(
    "estimator, X", [(MMLGaussianMixture, TABLE), (MMLvMFMixture, SPHERE)]
)
def test_rows_on_a_cluster(client, estimator, X):
    weights, lazy = np.arange(len(X)) % 10 / 3, da.from_array(X, chunks=UNEVEN)
    local = estimator().fit(X, sample_weight=weights)
    model = estimator().fit(lazy, sample_weight=da.from_array(weights, chunks=7_000))
    assert_same_model(model, local, rtol=1e-6)
    assert model.score(lazy, sample_weight=weights) == pytest.approx(
        local.score(X, None, weights)
    )
    assert isinstance(model.labels_, da.Array)
    assert_array_equal(model.labels_.compute(), local.labels_)
    for method in ("predict", "predict_proba", "score_samples"):
        result = getattr(model, method)(lazy)
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), getattr(model, method)(X))
    saved = pickle.dumps(model)
    assert b"dask" not in saved and not hasattr(pickle.loads(saved), "labels_")


def test_unknown_chunks_frames_and_labels(client):
    X = TABLE[::20]
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")), npartitions=3)
    lazy, keep = frame[frame.d < 1].to_dask_array(), X[:, 3] < 1
    assert np.isnan(lazy.shape[0])
    local = MMLGaussianMixture().fit(X[keep])
    assert_same_model(MMLGaussianMixture().fit(lazy), local)
    model = MMLGaussianMixture().fit(
        lazy, sample_weight=np.ones(keep.sum()), init_labels=lazy[:, 0] > 3
    )
    assert (
        model.history_[0]["n_components"] == 2
        and model.n_components_ == local.n_components_
    )
    assert_array_equal(local.predict(lazy).compute(), local.labels_)
    assert np.isnan(lazy.shape[0])


def test_a_bad_block_gives_the_usual_error(client):
    X = TABLE.copy()
    X[-1, 0] = np.inf
    messages = []
    for rows in (X, da.from_array(X, chunks=(5_000, 2))):
        with pytest.raises(ValueError, match="infinity") as caught:
            MMLGaussianMixture().fit(rows)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_candidates_on_a_cluster(client, monkeypatch):
    X, sent, pack = TABLE[::5], [], Rows.__reduce__
    monkeypatch.setattr(Rows, "__reduce__", lambda rows: sent.append(1) or pack(rows))
    plugins = client.run(lambda dask_worker: set(dask_worker.plugins))
    with joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        model = MMLGaussianMixture().fit(X)
    # Dask may pickle an object twice, to find out how to send it.
    assert len(stream.data) > 2 and 1 <= len(sent) <= 2
    assert_same_model(model, MMLGaussianMixture().fit(X))
    assert client.run(lambda dask_worker: set(dask_worker.plugins)) == plugins


def test_a_lost_worker_changes_nothing(client, tmp_path):
    def read_or_die(block, block_id=None):
        if block_id == (1, 0):
            with open(tmp_path / "reads", "a") as log:
                log.write("x")
            if (tmp_path / "reads").read_text() == "x" * 6:
                os._exit(1)
        return block

    lazy = da.from_array(TABLE, chunks=(9_000, -1))
    model = MMLGaussianMixture().fit(lazy.map_blocks(read_or_die, meta=TABLE[:0]))
    assert len((tmp_path / "reads").read_text()) > 6
    assert_same_model(model, MMLGaussianMixture().fit(lazy))


def test_frames_masks_and_xarray_are_read_as_in_memory():
    X = groups([[0, 0], [8, 0]])[0]
    gaps = np.arange(400)[:, None] % 7 == [0, 3]
    X[gaps] = np.nan
    frame = pd.DataFrame(X, columns=["a", "b"])
    expected = MMLGaussianMixture().fit(frame)
    for lazy in (
        dd.from_pandas(frame.astype("Float64"), 3),
        dd.from_pandas(frame.astype(object).mask(gaps, pd.NA), 3),
        da.ma.masked_array(da.from_array(np.nan_to_num(X, nan=1e20), (90, 2)), gaps),
        xarray.DataArray(da.from_array(X, (90, 1))),
    ):
        model = MMLGaussianMixture().fit(lazy)
        assert_same_model(model, expected)
        assert_array_equal(model.predict(lazy).compute(), expected.labels_)
    with pytest.raises(ValueError, match="same order"):
        expected.predict(dd.from_pandas(frame[["b", "a"]], 3))
    for odd in ("text", pd.Timestamp("2024-01-01")):
        with pytest.raises(ValueError, match=r"not numeric: \['odd'\]"):
            MMLGaussianMixture().fit(dd.from_pandas(frame.assign(odd=odd), 3))


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]"])
def test_nullable_rows_and_weights_are_read_as_in_memory(dtype):
    frame = pd.DataFrame(groups([[0, 0], [8, 0]])[0] * 10).round().astype(dtype)
    frame.iloc[::7, 1], weights = pd.NA, pd.Series(np.arange(400) % 3, dtype=dtype)
    expected = MMLGaussianMixture().fit(frame, sample_weight=weights)
    rows = dd.from_pandas(frame, 3).to_dask_array()
    model = MMLGaussianMixture().fit(rows, sample_weight=dd.from_pandas(weights, 2))
    assert_same_model(model, expected)
    assert_allclose(model.impute(rows).compute(), expected.impute(frame.astype(float)))
    weights[5] = pd.NA
    for gapped in (weights, dd.from_pandas(weights, 2)):
        with pytest.raises(ValueError, match="sample_weight contains NaN"):
            MMLGaussianMixture().fit(rows, sample_weight=gapped)
