"""Every estimator on hundreds or thousands of columns, with its default settings."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, factor_groups, with_gaps
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score, silhouette_score

import sklearn_mml as mml
from sklearn_mml import plot


def with_category(X, y):
    return pd.DataFrame(X).add_prefix("g").assign(site=np.array(list("abc"))[y])


def logged_counts(n, d):
    """Three groups, in each of which ten columns of its own are high."""
    rng, y = np.random.default_rng(0), np.arange(n) % 3
    rates = np.tile(rng.gamma(0.5, 40 / d, d), (3, 1))
    rates[:, :30] += 4 * np.eye(3).repeat(10, axis=1)
    return sparse.csr_array(np.log1p(rng.poisson(rates[y]))), y


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "kind", [mml.MMLClustering, mml.MMLGaussianMixture, mml.MMLStudentMixture]
)
def test_blobs_in_3000_columns(kind):
    X, y, _ = factor_groups(100, 3000, 3, 0)
    assert_same_partition(kind().fit_predict(X), y)


def test_gaps_in_800_columns_are_filled_to_within_the_noise():
    X, _, noise = factor_groups(2000, 800, 2, 3)
    gaps = np.isnan(rows := with_gaps(X, 0.05))
    errors = (mml.MMLImputer().fit_transform(rows) - X)[gaps]
    assert np.mean(errors**2) == pytest.approx(noise.mean(), rel=0.05)


def test_72_samples_of_7129_genes_in_two_groups():
    rng, y = np.random.default_rng(0), np.arange(72) < 25
    X = rng.normal(size=(72, 7129)) + rng.normal(size=(72, 4)) @ rng.normal(
        0, 0.08, (4, 7129)
    )
    X[y, :300] += rng.choice([-1.5, 1.5], 300)
    model = mml.MMLClustering().fit(X * rng.lognormal(0, 0.5, 7129))
    assert_same_partition(model.labels_, y)
    markers = model.summary().to_frame()["set apart by"][0].split("; ")
    assert all(int(marker.split()[0][1:]) < 300 for marker in markers)


def test_the_two_kinds_of_leukaemia(data):
    stored = np.load(data / "wide" / "genes_leukemia.npz")
    labels = mml.MMLClustering().fit_predict(stored["X"])
    assert adjusted_rand_score(stored["labels"], labels) > 0.65


def test_no_matrix_of_all_columns_is_made():
    X, y, _ = factor_groups(45, 4000, 3, 1)
    X[0, 0] = np.nan

    def use():
        model = pickle.loads(pickle.dumps(mml.MMLStudentMixture().fit(X)))
        model.impute(X), model.sample(3), model.loadings_, model.bic(X)
        model.condition({3: 0.0}).score(X[:, 1:]), model.summary()
        mml.MMLOutlierDetector().fit(X).explain(X)
        mml.MMLMixtureRegressor().fit(X, y).predict(X)
        mml.MMLMixtureClassifier().fit(X, y).predict(X)
        mml.MMLClustering().fit(X)

    assert peak_bytes(use) < 8 * 4000**2 / 4


def test_a_wide_table_stops_at_max_time():
    frame = with_category(*factor_groups(100, 2000, 3, 0)[:2])
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = mml.MMLTableMixture(max_time=1e-9).fit(frame)
    assert model.n_components_ == 1


def test_a_wide_table_does_what_a_narrow_one_does():
    X, y, _ = factor_groups(120, 220, 3, 1)
    frame = with_category(X, y).assign(
        age=(40 + 5 * X[:, 0]).round(), flag=1.0 * (y > 0)
    )
    frame.iloc[::7, 3] = np.nan
    model = pickle.loads(pickle.dumps(mml.MMLTableMixture(random_state=0).fit(frame)))
    assert_same_partition(model.labels_, y)
    assert model.message_length(frame) == pytest.approx(model.message_length_)
    means = frame.groupby(model.labels_).mean(numeric_only=True)
    assert_allclose(model.means_[:, :220], means.iloc[:, :220], atol=0.7)
    drawn = model.sample(50)[0]
    assert (drawn.age % 1 == 0).all() and set(drawn.flag) == {0, 1}
    assert model.impute(frame).notna().all().all()
    given = frame.iloc[1, :50].to_dict()
    joint = model.score_samples(frame[1:2])
    rest = model.condition(given).score_samples(frame.iloc[1:2, 50:])
    assert_allclose(
        rest + model.marginal(list(given)).score(frame.iloc[1:2, :50]), joint
    )
    assert_same_partition(mml.MMLClustering(n_clusters=3).fit_predict(frame), y)
    assert mml.MMLMixtureClassifier().fit(frame, y).score(frame, y) == 1
    assert mml.MMLOutlierDetector().fit(frame).explain(frame).shape == frame.shape


def test_classes_that_differ_by_less_than_a_factor():
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    X = rng.normal(size=(600, 500)) + 0.15 * y[:, None]
    model = mml.MMLMixtureClassifier().fit(X[:100], y[:100])
    assert model.score(X[100:], y[100:]) > 0.8


def test_sparse_rows_stay_sparse_and_their_markers_are_named():
    X, y = logged_counts(1200, 15_000)
    model = mml.MMLClustering()
    assert peak_bytes(lambda: model.fit(X).predict(X)) < 8 * np.prod(X.shape) / 3
    assert_same_partition(model.labels_, y)
    names = [f"marker{j // 10}" if j < 30 else f"gene{j}" for j in range(X.shape[1])]
    traits = model.summary(names).to_frame()["set apart by"]
    for group in range(3):
        assert traits[model.labels_[group]].count(f"marker{group}") == 3
    with pytest.raises(ValueError, match="one name for each of the 15000"):
        model.summary(names[1:])


@pytest.mark.parametrize("d", [120, 400])
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array])
def test_sparse_and_dense_rows_give_one_model(kind, d):
    X, _ = logged_counts(150, d)
    ours, dense = (mml.MMLClustering().fit(rows) for rows in (kind(X), X.toarray()))
    assert_array_equal(ours.labels_, dense.labels_)
    assert_allclose(ours.mixture_.score(X.toarray()), dense.mixture_.score(kind(X)))


def test_a_few_columns_in_large_units_do_not_decide_the_clusters():
    X, y, _ = factor_groups(150, 200, 3, 0)
    X[:, :5] = np.random.default_rng(1).normal(0, 1e6, (150, 5))
    assert_same_partition(mml.MMLClustering().fit_predict(X), y)


def test_groups_that_one_column_of_thousands_shows():
    X, y = factor_groups(300, 3000, 1, 2)[0], np.arange(300) < 100
    X[:, 7] = np.random.default_rng(1).normal(8 * y) / 1000
    for rows in (X, sparse.csr_array(X)):
        assert_same_partition(mml.MMLGaussianMixture().fit_predict(rows), y)


@pytest.mark.parametrize(
    "kind", [mml.MMLClustering, mml.MMLGaussianMixture, mml.MMLTableMixture]
)
def test_a_wild_row_or_many_copies_leave_the_groups_alone(kind):
    X, y, _ = factor_groups(150, 300, 3, 2)
    for extra in (np.full((1, 300), 999999), np.tile(X[0], (300, 1))):
        assert (
            adjusted_rand_score(y, kind().fit_predict(np.vstack([X, extra]))[:150])
            > 0.95
        )


def test_a_class_of_two_rows_borrows_its_noise():
    X, y, _ = factor_groups(300, 300, 3, 0)
    seen = (y > 0) & (np.arange(300) < 100) | (np.arange(300) < 6)
    model = mml.MMLMixtureClassifier().fit(X[seen], y[seen])
    noise = [each.noise_variances_.mean() for each in model.mixtures_]
    assert_allclose(noise, noise[1], rtol=0.1)


@pytest.mark.parametrize("k", [5, 7, 10])
def test_more_clusters_than_groups_all_hold_rows(k):
    labels = mml.MMLClustering(n_clusters=k).fit_predict(
        factor_groups(150, 300, 3, 2)[0]
    )
    assert len(set(labels)) == k


def test_gaps_in_half_the_columns_of_half_the_rows_make_no_clusters():
    X, y, _ = factor_groups(150, 300, 3, 2)
    X[::2, :150] = np.nan
    mixture = (model := mml.MMLClustering().fit(X)).mixture_
    assert_same_partition(model.labels_, y)
    parameters = mixture.weights_, mixture.means_, mixture.covariances_
    dense = mixture.from_parameters(*parameters, covariance_type="factor")
    assert_allclose(mixture.score_samples(X[:4]), dense.score_samples(X[:4]))


def test_the_detector_treats_new_rows_as_it_does_training_rows():
    X = factor_groups(500, 2000, 3, 2)[0]
    X[0, 17] += 40
    model, new = mml.MMLOutlierDetector().fit(X[:200]), X[200:]
    assert model.predict(X[:1]) == -1 and model.explain(X[:1]).argmax() == 17
    for rows in (X[:200], new, with_gaps(new[:200])):
        assert np.mean(model.predict(rows) == -1) == pytest.approx(0.1, abs=0.08)
    noisy = new + np.random.default_rng(1).normal(size=new.shape)
    assert np.mean(model.predict(noisy) == -1) > 0.9


def test_one_wide_group_is_one_cluster():
    assert mml.MMLClustering().fit(factor_groups(400, 300, 1, 3)[0]).n_clusters_ == 1


@pytest.mark.parametrize("n", [1, 2, 3, 40])
def test_few_rows_and_constant_or_copied_columns(n):
    X = factor_groups(n, 100, 1, 1)[0]
    X = np.hstack([X, X, np.ones((n, 20))])
    for model in (mml.MMLGaussianMixture().fit(X), mml.MMLClustering().fit(X).mixture_):
        assert np.isfinite(model.score_samples(X + 1)).all()
        assert_allclose(model.means_[:, -20:], 1)


def test_the_default_is_full_while_matrices_serve():
    fit = mml.MMLGaussianMixture(1).fit
    X = factor_groups(2000, 200, 1, 1)[0]
    narrow, wide = [X[:50, :99], X[:, :199]], [X[:999, :100], X]
    assert {fit(rows).covariance_type_ for rows in narrow} == {"full"}
    assert not hasattr(fit(narrow[0]), "loadings_")
    assert {fit(rows).covariance_type_ for rows in wide} == {"factor"}


def test_what_cannot_work_is_refused():
    X = factor_groups(20, 1001, 1, 1)[0]
    for name in ("full", "tied"):
        with pytest.raises(ValueError, match=r"1001 columns from 20.*'factor'"):
            mml.MMLClustering(mml.MMLGaussianMixture(covariance_type=name)).fit(X)
    with pytest.raises(ValueError, match=r"limit is 100,000\. Keep"):
        mml.MMLClustering().fit(sparse.eye_array(5, 100_001))
    with pytest.raises(ValueError, match="Gaps need a dense array"):
        mml.MMLClustering().fit(sparse.csr_array(with_gaps(X, 0.1)))


def test_maps_keep_the_clusters_apart():
    X, y = logged_counts(150, 2000)
    for rows in (
        sparse.csr_matrix(X),
        with_category(X.toarray()[:, :600] + y[:, None] * 0.01, y),
    ):
        shown = plot.EmbeddingDisplay.from_estimator(
            mml.MMLClustering().fit(rows), rows
        )
        assert silhouette_score(shown.points, shown.labels) > 0.5
    X = factor_groups(100, 300, 1, 2)[0]
    shown = plot.GaussianMixtureDisplay.from_estimator(
        mml.MMLGaussianMixture().fit(X), X
    )
    assert_allclose(shown.covariances[0], np.cov(shown.points.T), rtol=0.05, atol=0.5)
    plt.close("all")
