"""Data that is searched through a summary, and work that is shared out."""

import re
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    assert_same_model,
    assert_same_partition,
    directions,
    groups,
    two_groups,
)
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_info

from sklearn_mml import MMLGaussianMixture, MMLStudentMixture, MMLvMFMixture


@pytest.mark.parametrize("d", [2, 5])
def test_one_row_in_a_thousand_is_found(d):
    centres = np.zeros((4, d))
    centres[:, :2] = [[0, 0], [7, 0], [0, 7], [-7, -7]]
    X, y = groups(centres, [200_000, 200_000, 99_500, 500])
    model = MMLGaussianMixture().fit(X.astype(np.float32))
    assert_allclose(model.weights_, [0.4, 0.4, 0.199, 0.001], rtol=0.02)
    assert np.mean(model.labels_[y == 3] == 3) > 0.99
    assert model.message_length(X.astype(np.float32)) == pytest.approx(
        model.message_length_, abs=0.01
    )
    assert np.all(np.diff([state["message_length"] for state in model.history_]) < 0)


def test_a_split_that_no_sample_justifies():
    X, _ = groups([np.zeros(3), np.full(3, 0.7)], 250_000)
    assert MMLGaussianMixture().fit(X[::50]).n_components_ == 1
    assert MMLGaussianMixture().fit(X).n_components_ == 2


@pytest.mark.parametrize("n", [4_000, 10_000])
def test_margins_that_are_estimated_are_near_the_true_ones(n):
    X, _ = groups([np.zeros(6), 5 * np.eye(6)[0], np.full(6, 20)], n)
    model = MMLGaussianMixture().fit(X)
    fewer, more = (
        float(
            re.search(rf"= {k} found\s+(\S+)", str(model.summary()))[1].replace(",", "")
        )
        for k in (2, 4)
    )
    gap = MMLGaussianMixture(2).fit(X).message_length_ - model.message_length_
    assert fewer == pytest.approx(gap, rel=0.2) and 0 < more < 200


def test_groups_finer_than_a_cell():
    X, y = groups([[0, 0], [1e5, 0], [1e5 + 8, 0]], 20_000)
    X[y == 0] *= 1e4
    assert MMLGaussianMixture().fit(X).n_components_ == 3


@pytest.mark.parametrize("d", [2, 3, 20])
def test_many_directions(d):
    X, y = directions(np.eye(d)[:2], 200, [25_000, 5_000])
    assert_same_partition(MMLvMFMixture().fit_predict(X), y)


def test_many_rows_with_gaps_and_ties():
    X, _ = groups([[0, 0, 0], [9, 9, 9]], 15_000)
    X[::7, 0] = np.nan
    X[:6000] = -5.123
    assert_allclose(MMLGaussianMixture().fit(X).weights_, [0.5, 0.3, 0.2], atol=0.005)


@pytest.mark.parametrize("d", [2, 4])
def test_order_units_workers_and_memory_maps(d, tmp_path):
    X, _ = groups(4 * np.eye(d), 40_000 // d)
    model = MMLGaussianMixture().fit(X)
    np.save(tmp_path / "X.npy", X)
    mapped = MMLGaussianMixture(n_jobs=2).fit(
        np.load(tmp_path / "X.npy", mmap_mode="r")
    )
    assert_same_model(mapped, model)
    assert_array_equal(mapped.labels_, model.labels_)
    moved = MMLGaussianMixture().fit(np.random.default_rng(0).permutation(X) * 1e3 + 5)
    assert moved.message_length_ == pytest.approx(model.message_length_, abs=0.01)


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("search", ["fast", "exhaustive"])
def test_backends_give_the_same_model(backend, search):
    X, _ = groups(5 * np.eye(12)[:3], 1500 if search == "fast" else 200)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        shared = MMLGaussianMixture(search=search).fit(X)
    assert_same_model(shared, MMLGaussianMixture(search=search).fit(X))


def test_parallel_config_is_honoured_and_blas_is_held_to_one_thread():
    seen = []

    def prior(k):
        blas = {
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        }
        seen.append((threading.current_thread() is threading.main_thread(), blas))
        return k

    X = np.tile(two_groups()[0], (30, 6)) + groups([np.zeros(12)], 18_000)[0]
    with joblib.parallel_config(n_jobs=2):
        MMLGaussianMixture(n_components_prior=prior).fit(X)
    assert not all(on_main for on_main, _ in seen)
    assert all(blas <= {1} for _, blas in seen)


def test_many_components_on_rows_that_are_not_held(monkeypatch):
    """Passes over all rows go on from a search on a sample."""
    monkeypatch.setattr("sklearn_mml._data.training._MAX_ROWS", 2000)
    monkeypatch.setattr("sklearn_mml._search.engine.affordable_rows", lambda _: 0)
    centres = 12 * np.eye(10)
    X, y = groups([*centres, centres[0] + 3 * np.eye(10)[1]], 2500)
    model = MMLStudentMixture().fit(X)
    assert model.n_components_ == 11 and adjusted_rand_score(y, model.labels_) > 0.95
