import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from samples import STRUCTURES, three_groups, two_directions, two_groups
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import ClassifierTags, estimator_checks

from sklearn_mml import (
    MMLClustering,
    MMLDeconvolution,
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLStudentMixture,
    MMLTableMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
)
from sklearn_mml.baselines import FigueiredoJainMixture
from sklearn_mml.text import BM25Transformer

CONTAINER_CHECKS = ["check_estimator_sparse_array", "check_estimator_sparse_matrix"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    [
        MMLGaussianMixture(),
        MMLGaussianMixture(2, covariance_type="diag"),
        MMLGaussianMixture(covariance_type="factor"),
        MMLStudentMixture(),
        MMLTableMixture(),
        MMLvMFMixture(),
        MMLvMFMixture(2, accept_sparse=True, concentration_type="tied"),
        MMLWatsonMixture(),
        MMLTorusMixture(),
        MMLClustering(),
        MMLClustering(shape="connected", noise=True),
        MMLMixtureClassifier(),
        MMLMixtureClassifier(MMLGaussianMixture(1), unlabeled=-2),
        MMLOutlierDetector(),
        MMLImputer(),
        MMLDeconvolution(),
        MMLMixtureRegressor(),
        FigueiredoJainMixture(),
        BM25Transformer(),
    ]
)
def test_estimator_checks(estimator, check):
    if (
        getattr(estimator, "accept_sparse", False)
        and check.func.__name__ in CONTAINER_CHECKS
    ):
        estimator = WithClassifierTags(4, accept_sparse=True)
    check(estimator)


class WithClassifierTags(MMLvMFMixture):
    """Two checks assume that whatever has `predict_proba` is a classifier."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags()
        return tags


def test_grid_search_in_parallel():
    search = GridSearchCV(
        make_pipeline(StandardScaler(), MMLGaussianMixture(n_jobs=2)),
        {"mmlgaussianmixture__n_components": [1, 2]},
        cv=KFold(2, shuffle=True, random_state=0),
        n_jobs=2,
    )
    assert search.fit(two_groups()[0]).best_estimator_[-1].n_components_ == 2


def test_weights_are_routed():
    X, y = two_directions()
    with sklearn.config_context(enable_metadata_routing=True):
        model = MMLvMFMixture().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        cv = KFold(2, shuffle=True, random_state=0)
        search = GridSearchCV(model, {"n_components": [1, 2]}, cv=cv)
        search.fit(X, sample_weight=1 + 2 * y)
        pipeline = make_pipeline(model).fit(X, sample_weight=1 + 2 * y)
        assert pipeline.score(X) == pytest.approx(search.best_estimator_.score(X))
    assert_allclose(search.best_estimator_.weights_, [0.75, 0.25], atol=0.01)


def test_data_frames_keep_their_names():
    frame = pd.DataFrame(two_groups()[0], columns=["a", "b"]).astype("Float64")
    frame.iloc[0, 1] = pd.NA
    model = MMLGaussianMixture().fit(frame)
    assert_array_equal(model.feature_names_in_, ["a", "b"])
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[["b", "a"]])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_attributes_mean_what_they_do_in_gaussian_mixture(structure):
    X = two_groups()[0] @ [[1, 0.5], [0, 3]] + 10
    ours = MMLGaussianMixture(2, covariance_type=structure).fit(X)
    theirs = GaussianMixture(2, covariance_type=structure, random_state=0).fit(X)
    for name in (
        "weights_",
        "means_",
        "covariances_",
        "precisions_",
        "precisions_cholesky_",
    ):
        assert getattr(ours, name).shape == getattr(theirs, name).shape
        setattr(theirs, name, getattr(ours, name))
    for method in ("score_samples", "predict_proba", "predict", "score", "bic", "aic"):
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-9)
    matrices = structure in ("full", "tied")
    inverse = np.linalg.inv(ours.covariances_) if matrices else 1 / ours.covariances_
    assert_allclose(ours.precisions_, inverse, atol=1e-12)


def test_a_clustering_is_a_step_and_has_a_score():
    X, y = two_groups()
    frame = pd.DataFrame(X, -np.arange(len(X)), ["a", "b"])
    model = MMLClustering().set_output(transform="pandas")
    features = model.fit_transform(frame)
    assert list(features) == ["mmlclustering0", "mmlclustering1"]
    assert features.index.equals(frame.index)
    assert_array_equal(features, model.predict_proba(frame))
    cv = KFold(2, shuffle=True, random_state=0)
    pipeline = make_pipeline(MMLClustering(), LogisticRegression())
    assert cross_val_score(pipeline, X, y, cv=cv).min() > 0.98
    rows = three_groups()[0]
    two, three = (
        cross_val_score(MMLClustering(n_clusters=k), rows, cv=cv) for k in (2, 3)
    )
    assert np.all(three > two)
