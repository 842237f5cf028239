"""Few labels, and the inputs that once misled the classifier and the detector."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import customers, directions, groups, read_table, thin_groups
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_mml import (
    MMLGaussianMixture,
    MMLMixtureClassifier,
    MMLOutlierDetector,
    MMLStudentMixture,
    MMLTableMixture,
    MMLvMFMixture,
)


def few_of_each(y, n, seed=0):
    rng, known = np.random.default_rng(seed), np.zeros(len(y), dtype=bool)
    for c in np.unique(y):
        known[rng.permutation(np.flatnonzero(y == c))[:n]] = True
    return known


def with_zeros(X, share, n_columns, seed):
    rng, shape = np.random.default_rng(seed), (len(X), n_columns)
    return np.hstack([X, rng.exponential(size=shape) * (rng.random(shape) > share)])


@pytest.mark.parametrize(
    "mixture, X, y",
    [
        (None, *thin_groups(3, [150, 100, 50], 4)),
        (MMLStudentMixture(), *thin_groups(3, [150, 100, 50], 4)),
        (None, *customers(80)),
        (MMLvMFMixture(), *directions(np.eye(4)[:3], [200, 30, 10], [150, 100, 50])),
    ],
    ids=["gaussian", "student", "table", "vmf"],
)
def test_unlabelled_rows_help(mixture, X, y):
    known = few_of_each(y, 2)
    model = MMLMixtureClassifier(mixture, unlabeled=-1).fit(X, np.where(known, y, -1))
    alone = MMLMixtureClassifier(mixture).fit(X[known], y[known])
    assert_array_equal(model.classes_, [0, 1, 2])
    assert model.score(X, y) >= max(alone.score(X, y), 0.97)
    assert_allclose(model.class_prior_, np.bincount(y) / len(y), atol=0.03)


def test_unlabelled_rows_show_a_class_s_shape():
    X, y = groups([[0, 0], [0, 1]], 200, scale=[10, 0.1])
    known = np.isin(np.arange(400), [X[:200, 0].argmin(), 200 + X[200:, 0].argmax()])
    model = MMLMixtureClassifier(unlabeled=-1).fit(X, np.where(known, y, -1))
    assert model.score(X, y) == 1


@pytest.mark.parametrize(
    "mark, wrap",
    [
        ("?", list),
        (-1, list),
        (np.nan, pd.Series),
        (np.nan, lambda y: pd.Series(y, dtype="string")),
        (np.nan, lambda y: pd.Series(y, dtype="category")),
    ],
)
def test_marks_beside_names(mark, wrap):
    X, y = groups([[0], [9]], 20)
    names = np.array(["a", "b"])[y].tolist()
    given = wrap([n if known else mark for n, known in zip(names, few_of_each(y, 2))])
    assert (
        MMLMixtureClassifier(unlabeled=mark).fit(X, given).predict(X).tolist() == names
    )


def test_minus_one_is_a_class_by_default():
    X, y = groups([[0], [9]], 20)
    assert_array_equal(MMLMixtureClassifier().fit(X, y - 1).predict(X), y - 1)
    with pytest.raises(ValueError, match="Label some"):
        MMLMixtureClassifier(unlabeled=-1).fit(X, np.full(40, -1))


def test_balanced_weights_raise_the_recall_of_a_rare_class():
    (X, y), (new, truth) = (groups([[0, 0], [2.3, 2.3]], [950, 50], s) for s in (0, 1))
    plain = MMLMixtureClassifier().fit(X, y)
    balanced = MMLMixtureClassifier().fit(X, y, compute_sample_weight("balanced", y))
    assert_array_equal(balanced.n_components_, 1)
    recalls = [m.predict(new[truth == 1]).mean() for m in (plain, balanced)]
    assert recalls[1] > max(recalls[0], 0.85)


@pytest.mark.parametrize("seed", range(3))
def test_noise_columns_of_mostly_zeros(seed):
    (X, y), (new, truth) = (groups(3.3 * np.eye(3), 150, 2 * seed + s) for s in (0, 1))
    clean = MMLMixtureClassifier().fit(X, y).score(new, truth)
    noisy = MMLMixtureClassifier().fit(with_zeros(X, 0.9, 8, seed), y)
    assert noisy.score(with_zeros(new, 0.9, 8, seed + 9), truth) > clean - 0.02


def test_a_column_that_happens_to_be_constant_in_one_class():
    (X, y), (new, truth) = (groups([[0, 0], [4, 0]], [12, 200], s) for s in (0, 1))
    X, new = with_zeros(X, 0.85, 1, 0), with_zeros(new, 0.85, 1, 1)
    X[y == 0, 2] = 0
    clean = MMLMixtureClassifier().fit(X[:, :2], y).score(new[:, :2], truth)
    assert MMLMixtureClassifier().fit(X, y).score(new, truth) > clean - 0.02


@pytest.mark.parametrize("mixture", [None, MMLTableMixture()])
@pytest.mark.parametrize("hidden_later", [False, True])
def test_a_column_that_is_missing_for_a_whole_class(mixture, hidden_later):
    centres = [[0, 0, 0], [4, 0, 9], [0, 4, 30]]
    (X, y), (new, truth) = (groups(centres, 100, s) for s in (0, 1))
    without = MMLMixtureClassifier(mixture).fit(X[:, :2], y).score(new[:, :2], truth)
    X[y == 2, 2] = np.nan
    new[(truth == 2) & hidden_later, 2] = np.nan
    assert MMLMixtureClassifier(mixture).fit(X, y).score(new, truth) >= without - 0.005


def test_more_labels_do_not_hurt(data):
    X, y = read_table(data, "tables/penguins")
    X, y = X[complete := ~np.isnan(X).any(axis=1)], y[complete]

    def accuracy(n):
        draws = [few_of_each(y, n, seed) for seed in range(8)]
        return np.mean(
            [MMLMixtureClassifier().fit(X[k], y[k]).score(X, y) for k in draws]
        )

    four, five = accuracy(4), accuracy(5)
    assert five > max(four - 0.01, 0.95)


def test_a_grid_search_needs_a_mixture():
    X, y = groups([[0], [9]], 20)
    grid = {"mixture__covariance_type": ["diag", "full"]}
    with pytest.raises(ValueError, match="Pass a mixture"):
        GridSearchCV(MMLMixtureClassifier(), grid).fit(X, y)
    search = GridSearchCV(MMLMixtureClassifier(MMLGaussianMixture()), grid, cv=2)
    assert search.fit(X, y).best_score_ == 1


@pytest.mark.parametrize("mixture", [None, MMLTableMixture()])
def test_flags_depend_neither_on_units_nor_on_gaps(mixture):
    X = groups(np.zeros((1, 6)), 1000)[0]
    X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    small, large = (
        MMLOutlierDetector(mixture).fit_predict(X * u) < 0 for u in (1e-3, 1e3)
    )
    assert_array_equal(small, large)
    assert 0.07 < small[np.isnan(X).any(axis=1)].mean() < 0.14


@pytest.mark.parametrize("mixture", [None, MMLTableMixture()])
@pytest.mark.parametrize("seed", range(2))
def test_a_block_of_ties_hides_no_outliers(mixture, seed):
    X = with_zeros(groups(np.zeros((1, 4)), 1000, seed)[0], 0.7, 1, seed)
    X[:10, :4] *= 6.5 / np.linalg.norm(X[:10, :4], axis=1, keepdims=True)
    X[:10, 4] = 0
    assert np.all(
        MMLOutlierDetector(mixture, contamination=0.02).fit_predict(X)[:10] < 0
    )


def test_explanations_add_up_to_the_distance():
    X = thin_groups(1, 500, 4)[0]
    model = MMLOutlierDetector(MMLGaussianMixture(1)).fit(X)
    shifts = X - model.mixture_.means_
    distances = np.sum(shifts @ model.mixture_.precisions_[0] * shifts, axis=1)
    assert_allclose(model.explain(X).sum(axis=1), distances / 2)


def test_explanations_name_the_odd_column():
    frame = customers()[0]
    model = MMLOutlierDetector().fit(frame)
    odd = frame.dropna().head(3).copy()
    odd.iloc[0, 1], odd.iloc[1, 3], odd.iloc[2, 1] = 3.0, 40_000.0, np.nan
    parts = model.explain(odd)
    assert parts.index.equals(odd.index) and parts.iloc[2, 1] == 0
    assert parts.idxmax(axis=1).tolist()[:2] == ["income", "loan"]
    assert_array_equal(model.predict(odd)[:2], -1)


def test_real_outliers(data):
    X, y = read_table(data, "outliers/wbc")
    assert roc_auc_score(y, -MMLOutlierDetector().fit(X).score_samples(X)) > 0.98
