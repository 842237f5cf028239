"""The classifier and the outlier detector."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    customers,
    groups,
    topics,
    two_groups,
)
from sklearn.datasets import load_digits, make_moons
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.model_selection import cross_val_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLMixtureClassifier,
    MMLOutlierDetector,
    MMLvMFMixture,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("name", ["moons", "digits"])
def test_the_classifier_is_as_good_as_qda(name):
    X, y = make_moons(500, noise=0.2, random_state=0)
    if name == "digits":
        X, y = load_digits(return_X_y=True)
        X = PCA(20, random_state=0).fit_transform(X)
    ours, qda = (
        cross_val_score(m, X, y, cv=2).mean()
        for m in (MMLMixtureClassifier(), QuadraticDiscriminantAnalysis())
    )
    assert ours > qda - 0.005


@pytest.mark.parametrize(
    "mixture", [None, MMLGaussianMixture(3, covariance_type="diag"), MMLvMFMixture()]
)
@pytest.mark.parametrize("sizes", [[100, 2, 1], [1, 1, 2]])
def test_classes_of_one_or_two_rows(mixture, sizes):
    (X, y), (new, truth) = (
        groups(15 * np.eye(3), n, seed) for seed, n in enumerate([sizes, 50])
    )
    names = np.array(["a", "b", "c"])
    model = MMLMixtureClassifier(mixture).fit(pd.DataFrame(X, columns=names), names[y])
    assert model.score(pd.DataFrame(new, columns=names), names[truth]) > 0.95


def test_a_class_that_never_shows_a_column():
    X, y = two_groups()
    X[y == 1, 1] = np.nan
    assert MMLMixtureClassifier().fit(X, y).score(*two_groups()) > 0.99


def test_sparse_documents():
    X, y = topics()
    mixture = MMLvMFMixture(accept_sparse=True)
    assert MMLMixtureClassifier(mixture).fit(X[::2], y[::2]).score(X, y) == 1
    assert adjusted_rand_score(y, MMLClustering(mixture).fit_predict(X)) == 1


@pytest.mark.parametrize("contamination", [0.05, "auto"])
@pytest.mark.parametrize("mixture", [None, MMLvMFMixture()])
def test_a_tight_group_of_outliers_cannot_hide(mixture, contamination):
    X, y = groups(12 * np.eye(3), [500, 450, 50])
    X[y == 2] = [0, 0, 12] + (X[y == 2] - [0, 0, 12]) / 10
    model = MMLOutlierDetector(mixture, contamination=contamination).fit(X)
    assert_array_equal(model.inlier_components_, [True, True, False])
    assert roc_auc_score(y == 2, -model.score_samples(X)) == 1
    assert (
        np.all(model.predict(X)[y == 2] == -1)
        and np.mean(model.predict(X)[y < 2] == -1) < 0.02
    )


def test_many_equal_groups_are_all_inliers():
    X, _ = groups(10 * np.arange(20)[:, None], 60)
    assert MMLOutlierDetector().fit(X).inlier_components_.all()


@pytest.mark.parametrize(
    "model, cause",
    [
        (MMLOutlierDetector(contamination=0.7), "contamination"),
        (MMLOutlierDetector(contamination="some"), "contamination"),
        (MMLClustering(PCA()), "mixture must be"),
    ],
)
def test_bad_parameters(model, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        model.fit(two_groups()[0])


@pytest.mark.parametrize("mark", [pd.NA, np.nan, pd.NaT])
@pytest.mark.parametrize("dtype", ["Int64", "string", "category", object])
def test_every_missing_value_marks_a_row_without_a_class(mark, dtype):
    X, y = two_groups()
    few = pd.Series(y.astype(str) if dtype is object else y).astype(dtype)
    model = MMLMixtureClassifier(MMLGaussianMixture(1), unlabeled=mark)
    model.fit(X, few.mask(few.index % 50 > 0))
    assert len(model.classes_) == 2
    assert_array_equal(model.predict(X).astype(int), y)


def test_survey_weights_count_once_in_a_classifier_of_tables():
    frame, y = customers(60)
    plain, weighted = (
        MMLMixtureClassifier().fit(frame, y, sample_weight=w) for w in (None, 1000.5)
    )
    assert_allclose(
        weighted.predict_proba(frame), plain.predict_proba(frame), atol=1e-3
    )
