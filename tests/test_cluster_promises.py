"""What is one cluster to `MMLClustering`, and what is several."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, groups, heavy_groups
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLTableMixture

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_found(X, y, k, agreement, **parameters):
    model = MMLClustering(**parameters).fit(X)
    assert model.n_clusters_ == k
    assert adjusted_rand_score(y, model.labels_) > agreement


@pytest.mark.parametrize(
    "law, parameters, size",
    [
        ("uniform", (), (5000, 3)),
        ("uniform", (), (3000, 1)),
        ("exponential", (), (2000, 4)),
        ("lognormal", (), (1000, 6)),
        ("standard_t", (2,), (2000, 2)),
    ],
)
def test_one_group_is_one_cluster(law, parameters, size):
    X = getattr(np.random.default_rng(0), law)(*parameters, size=size)
    assert MMLClustering().fit(X).n_clusters_ == 1


@pytest.mark.parametrize(
    "law, shape", [("standard_t", 3), ("gamma", 1), ("lognormal", 0)]
)
def test_one_cluster_per_awkward_group(law, shape):
    y = np.repeat([0, 1], [900, 600])
    X = getattr(np.random.default_rng(0), law)(shape, size=(1500, 2)) + 60 * y[:, None]
    model = MMLClustering().fit(X)
    assert model.n_clusters_ == 2
    assert np.mean(model.labels_ == y) > 0.995
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert model.mixture_.message_length(X) == pytest.approx(
        model.mixture_.message_length_
    )


def test_a_row_number_makes_no_clusters():
    X, y = groups(6 * np.eye(3), 300)
    X = np.column_stack([X, np.random.default_rng(0).permutation(len(X))])
    labels = MMLClustering(MMLGaussianMixture()).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.99


@pytest.mark.parametrize("seed", [0, 3])
def test_overlapping_latent_classes_are_not_traded_for_a_crisp_split(seed):
    rng = np.random.default_rng(seed)
    y, patterns = rng.integers(3, size=2000), np.tri(3, 2, -1).repeat(3, axis=1)[::-1]
    X = patterns[y] == (rng.random((2000, 6)) < 0.8)
    assert adjusted_rand_score(y, MMLClustering(n_clusters=3).fit_predict(X)) > 0.55


@pytest.mark.parametrize("n", [5000, 40_000])
def test_a_distant_row_in_a_thousand_stays_a_cluster(n):
    X = np.random.default_rng(0).gamma(4, size=(n, 3))
    X[: n // 1000] += 80
    assert_array_equal(MMLClustering().fit_predict(X), np.arange(n) < n // 1000)


def test_many_clear_groups_keep_their_evidence():
    X, y = groups(np.random.default_rng(0).uniform(-40, 40, (60, 6)), 40)
    assert_same_partition(MMLClustering().fit_predict(X), y)


def test_a_derived_column_makes_no_clusters():
    X, y = groups([[10, 10], [17, 10]], 700)
    X = np.column_stack([X, X.prod(axis=1)])
    assert adjusted_rand_score(y, MMLClustering().fit_predict(X)) > 0.95


@pytest.mark.parametrize("n, d", [(300, 2), (400, 12)])
@pytest.mark.parametrize("kind", ["normal", "student", "lognormal", "squared"])
def test_one_correlated_group_is_one_cluster(kind, n, d, rng):
    X = heavy_groups(np.zeros((1, d)), 3 if kind == "student" else 1e9, n)[0]
    X = X @ rng.normal(size=(d, d)) / np.sqrt(d)
    X = {"lognormal": np.exp(X), "squared": np.c_[X + 9, (X[:, 0] + 9) ** 2]}.get(
        kind, X
    )
    assert MMLClustering().fit(X).n_clusters_ == 1


def test_a_disc_is_one_cluster(rng):
    X = rng.uniform(-1, 1, (1500, 2))
    assert MMLClustering().fit(X[np.hypot(*X.T) < 1]).n_clusters_ == 1


@pytest.mark.parametrize("levels", ["ab", "abc", "abcde"])
@pytest.mark.parametrize("weighted", [False, True])
def test_independent_categories_are_one_cluster(levels, weighted, rng):
    frame = pd.DataFrame(rng.choice(list(levels), (500, 4)), columns=list("wxyz"))
    weights = rng.integers(500, 2001, 500) if weighted else None
    assert MMLClustering().fit(frame, sample_weight=weights).n_clusters_ == 1
    assert MMLTableMixture().fit(frame, sample_weight=weights).n_components_ == 1


def test_a_table_of_counts_keeps_its_evidence():
    cells = np.indices([2] * 5).reshape(5, -1).T
    counts = np.rint(600 * (0.1 ** cells.sum(1) + 0.1 ** (5 - cells.sum(1)))) + 1
    frame = pd.DataFrame(np.array(["no", "yes"])[cells], columns=list("abcde"))
    labels = MMLClustering().fit_predict(frame, sample_weight=counts)
    assert_same_partition(labels, cells.sum(axis=1) > 2)


@pytest.mark.parametrize(
    "grid, n_idle", [((5, 10), 0), ((5, 5), 3), ((30,), 1), ((5,), 8)]
)
def test_a_grid_of_groups_beside_idle_columns(grid, n_idle):
    centres = 10 * np.indices(grid).reshape(len(grid), -1).T
    X, y = groups(np.pad(centres, [(0, 0), (0, n_idle)]), 60)
    assert_found(X, y, len(centres), 0.99)


def test_ten_far_rows_among_very_many(rng):
    X, far = rng.normal(size=(200_000, 4)), np.arange(200_000) < 10
    assert_array_equal(MMLClustering().fit_predict(X + 12 * far[:, None]), far)


def test_a_far_row_in_a_thousand_beside_other_groups():
    X, y = groups([[0, 0, 0], [6, 6, 0], [12, 0, 0], [6, 2, 12]], [3330] * 3 + [10])
    assert_same_partition(MMLClustering().fit_predict(X)[y == 3], y[y == 3])
    assert_found(X, y, 4, 0.99)


IDLE = {
    "counts and text": lambda rng: [
        *rng.choice(3, (2, 1000), p=[0.55, 0.42, 0.03]),
        rng.choice(list("xyz"), 1000),
    ],
    "flags": lambda rng: rng.integers(2, size=(3, 1000)),
    "categories": lambda rng: [
        rng.choice(list("abcdefgh"[:k]), 1000) for k in (2, 3, 8)
    ],
    "numbers": lambda rng: [*rng.normal(size=(6, 1000)), *rng.gamma(1, size=(3, 1000))],
    "zeros": lambda rng: (
        rng.lognormal(size=(2, 1000)) * rng.integers(2, size=(2, 1000))
    ),
}


@pytest.mark.parametrize("kind", IDLE)
def test_idle_columns_neither_make_nor_hide_clusters(kind, rng):
    X, y = groups([[0] * 4, [2.5] * 4], 500, seed=1)
    frame = pd.DataFrame({f"x{j}": x for j, x in enumerate([*X.T, *IDLE[kind](rng)])})
    assert_found(frame, y, 2, 0.93)
    assert_found(frame, y, 2, 0.93, n_clusters=2)


@pytest.mark.parametrize("levels", [["f", "m"], [0, 1]])
def test_a_category_that_shifts_a_column_splits_no_cluster(levels, rng):
    (X, y), sex = groups([[0, 0], [6, 6], [12, 0]], 500), rng.integers(2, size=1500)
    frame = pd.DataFrame(
        {"a": X[:, 0] + sex, "b": X[:, 1], "sex": np.take(levels, sex)}
    )
    assert_found(frame, y, 3, 0.99)


def test_classes_behind_three_point_items(rng):
    pattern = np.where(np.arange(10) % 3 == np.arange(3)[:, None], 0.8, -0.8)
    latent, y = groups(pattern, 500)
    assert_found(np.digitize(latent, [-0.5, 0.5]), y, 3, 0.8)


def test_classes_behind_seven_point_items_with_shared_factors(rng):
    latent, y = groups(np.outer([-0.5, 0.5], np.arange(40) < 20), 300, 1, 1.2)
    latent += rng.normal(size=(600, 4)) @ rng.normal(0, 0.3, (4, 40))
    assert_found(np.rint(4 + latent).clip(1, 7), y, 2, 0.6)


@pytest.mark.parametrize(
    "load, fewest, most", [(load_digits, 8, 12), (load_breast_cancer, 2, 2)]
)
def test_scikit_learns_tables(load, fewest, most):
    X, y = load(return_X_y=True)
    model = MMLClustering().fit(X)
    assert fewest <= model.n_clusters_ <= most
    assert adjusted_rand_score(y, model.labels_) > 0.6
