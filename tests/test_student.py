import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, assert_same_model, groups, heavy_groups
from scipy import optimize, stats
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLMixtureClassifier,
    MMLOutlierDetector,
    MMLStudentMixture,
    baselines,
)

CENTRES = 20 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])


@pytest.mark.parametrize("seed", range(3))
def test_five_heavy_tailed_groups(seed):
    X, _ = heavy_groups(CENTRES, 4, seed=seed)
    model = MMLStudentMixture().fit(X)
    assert (model.n_components_, model.degrees_of_freedom_) == (5, 4)
    assert "4 degrees of freedom" in str(model.summary())
    normal = MMLGaussianMixture().fit(X)
    assert normal.n_components_ > 5 and normal.message_length_ > model.message_length_


def test_normal_groups_get_infinity_and_the_gaussian_model():
    X, _ = groups(CENTRES)
    normal, chosen = MMLGaussianMixture().fit(X), MMLStudentMixture().fit(X)
    assert chosen.degrees_of_freedom_ == np.inf
    assert chosen.message_length_ == pytest.approx(normal.message_length_ + np.log2(10))
    fixed = MMLStudentMixture(degrees_of_freedom=np.inf).fit(X)
    assert_same_model(fixed, normal, rtol=1e-6)
    assert_allclose(fixed.score_samples(X), normal.score_samples(X), rtol=1e-6)


@pytest.mark.parametrize("structure", [*STRUCTURES, "auto"])
def test_structures_and_gaps(structure):
    X, y = heavy_groups(CENTRES[[0, 4]], 3, 400)
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.15, np.nan, X)
    model = MMLStudentMixture(covariance_type=structure).fit(holed)
    assert (model.n_components_, model.degrees_of_freedom_) == (2, 3)
    assert adjusted_rand_score(y, model.labels_) > 0.97
    assert model.message_length(holed) == pytest.approx(model.message_length_)
    assert np.median(np.abs(model.impute(holed) - X)[np.isnan(holed)]) < 1


@pytest.mark.parametrize("df", [0.5, 4, 300])
def test_densities_with_gaps_and_samples_are_scipys(df):
    rng = np.random.default_rng(0)
    factors, means = rng.normal(size=(2, 4, 8)), rng.normal(size=(2, 4))
    scales, weights = factors @ factors.swapaxes(1, 2), [0.3, 0.7]
    model = MMLStudentMixture.from_parameters(
        weights, means, scales, df, random_state=0
    )
    X = np.where(
        rng.random((20, 4)) < [0, 0.4, 0.4, 0.4], np.nan, 5 * rng.normal(size=(20, 4))
    )
    for x, score in zip(X, pickle.loads(pickle.dumps(model)).score_samples(X)):
        seen = ~np.isnan(x)
        laws = [
            stats.multivariate_t(m[seen], s[np.ix_(seen, seen)], df)
            for m, s in zip(means, scales)
        ]
        assert score == pytest.approx(
            logsumexp([law.logpdf(x[seen]) for law in laws], b=weights)
        )
    drawn, labels = model.sample(4000)
    law = stats.t(df, means[1, 0], np.sqrt(scales[1, 0, 0]))
    assert stats.kstest(drawn[labels == 1, 0], law.cdf).pvalue > 0.01


def test_one_component_is_near_the_maximum_likelihood():
    x = 3 + 2 * heavy_groups([[0]], 2.5, 5000)[0]
    model = MMLStudentMixture(1, degrees_of_freedom=2.5).fit(x)
    best = optimize.minimize(lambda p: -stats.t.logpdf(x, 2.5, *p).mean(), [3, 2]).x
    assert_allclose(
        [model.means_.item(), model.covariances_.item() ** 0.5], best, rtol=2e-3
    )
    restated = baselines.message_length(model, x, resolution="auto")
    assert restated == pytest.approx(model.message_length_, abs=1)


def test_many_rows():
    X, _ = heavy_groups(CENTRES[:2], 6, 15_000)
    model = MMLStudentMixture().fit(X)
    assert (model.n_components_, model.degrees_of_freedom_) == (2, 6)


def test_the_three_layers():
    X, y = heavy_groups(CENTRES, 4, [200, 200, 200, 200, 3])
    mixture, common = MMLStudentMixture(), y < 4
    assert (
        adjusted_rand_score(y[common], MMLClustering(mixture).fit_predict(X[common]))
        > 0.98
    )
    assert (
        MMLMixtureClassifier(mixture).fit(X, y).score(*heavy_groups(CENTRES, 4, seed=1))
        > 0.99
    )
    for contamination in (0.01, "auto"):
        detector = MMLOutlierDetector(mixture, contamination=contamination).fit(X)
        assert roc_auc_score(common, detector.score_samples(X)) > 0.99
        assert np.all(detector.predict(X[~common]) == -1)


@pytest.mark.parametrize(
    "parameters, cause",
    [
        *(
            ({"degrees_of_freedom": df}, "positive number")
            for df in (0, -1, np.nan, "4", None, True)
        ),
        ({"criterion": "mml87"}, "must be one of 'mml';"),
    ],
)
def test_bad_parameters(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        MMLStudentMixture(**parameters).fit(CENTRES)
