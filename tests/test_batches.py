"""`partial_fit`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_model, customers, directions, groups, topics
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import MMLGaussianMixture, MMLTableMixture, MMLvMFMixture

CENTRES = [[0, 0], [10, 0], [0, 10]]


def identity(model, point):
    return model.component_ids_[model.predict([point])[0]]


def test_a_late_group_is_found_and_the_others_keep_their_ids():
    model = MMLGaussianMixture()
    for seed in range(3):
        model.partial_fit(groups(CENTRES, [60, 40, 0], seed)[0])
    assert [identity(model, c) for c in CENTRES[:2]] == [0, 1]
    model.partial_fit(late := groups(CENTRES, [0, 150, 400], 3)[0])
    assert_array_equal(model.component_ids_, [2, 1, 0])
    assert [identity(model, c) for c in CENTRES] == [0, 1, 2]
    assert_allclose(model.weights_, np.array([400, 270, 180]) / 850, atol=0.01)
    assert_array_equal(model.labels_, model.predict(late))


def test_batches_that_are_all_held_give_what_fit_does():
    X, model = groups(CENTRES, 60)[0], MMLGaussianMixture()
    for batch in np.array_split(X, 7):
        model.partial_fit(batch)
    assert_allclose(
        model.score_samples(X), MMLGaussianMixture().fit(X).score_samples(X)
    )


def test_components_merge_when_the_gap_between_them_fills():
    X = groups([[0, 0]], 1500)[0]
    outer = np.abs(X[:, 0]) > 1.2
    model = MMLGaussianMixture(warm_start=True).partial_fit(X[outer])
    assert model.n_components_ >= 2
    assert model.partial_fit(X[~outer]).n_components_ == 1


def test_memory_is_bounded_and_shares_stay_true(monkeypatch):
    monkeypatch.setattr("sklearn_mml._data.training.row_limit", lambda *_: 500)
    model, sizes = MMLGaussianMixture(), []
    for seed in range(8):
        model.partial_fit(
            groups(CENTRES, [300, 100, 0] if seed < 6 else [0, 0, 400], seed)[0]
        )
        sizes.append(len(model._held[0].points))
    assert max(sizes) == 500
    assert_allclose(model.weights_, [9 / 16, 4 / 16, 3 / 16], atol=0.06)


def test_a_failed_batch_changes_nothing():
    first, second = (groups(CENTRES, 50, seed)[0] for seed in (0, 1))
    model = MMLGaussianMixture().partial_fit(first)
    saved = pickle.dumps(model)
    for bad in (np.full((3, 2), np.inf), np.ones((3, 5)), [[1e200, 0]]):
        with pytest.raises(ValueError):
            model.partial_fit(bad)
    assert pickle.dumps(model) == saved
    other = MMLGaussianMixture().partial_fit(first)
    assert_same_model(other.partial_fit(second), model.partial_fit(second))


def test_batches_go_on_from_a_fit():
    model = MMLGaussianMixture().fit(groups(CENTRES, [600, 200, 0])[0])
    model.partial_fit(groups(CENTRES, [0, 0, 100])[0])
    assert_allclose(model.weights_, [6 / 9, 2 / 9, 1 / 9], atol=0.03)
    assert [identity(model, c) for c in CENTRES] == [0, 1, 2]


def test_a_late_level_joins_a_table():
    frame, y = customers(120)
    frame["plan"] = frame["plan"].mask((y < 2) & (frame["plan"] == "senior"))
    model = MMLTableMixture().partial_fit(frame[y < 2]).partial_fit(frame[y == 2])
    assert set(model.categories_[0]) == {"basic", "gold", "senior"}
    assert adjusted_rand_score(y, model.predict(frame)) > 0.95


@pytest.mark.parametrize("X, y", [directions(np.eye(3), 50, 100), topics()])
def test_directions_arrive_group_by_group(X, y):
    model = MMLvMFMixture(accept_sparse=True)
    for group in range(3):
        model.partial_fit(X[np.flatnonzero(y == group)])
    assert_array_equal(model.component_ids_[model.predict(X)], y)


def test_weights_equal_repeats():
    X = groups(CENTRES, 40)[0]
    weighted = MMLGaussianMixture().partial_fit(X).partial_fit(X[:30], sample_weight=2)
    repeated = MMLGaussianMixture().partial_fit(X).partial_fit(np.tile(X[:30], (2, 1)))
    assert_same_model(weighted, repeated, rtol=1e-9)
