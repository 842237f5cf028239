"""Tied values, copies of rows and large weights earn no components of their own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    assert_same_model,
    assert_same_partition,
    directions,
    groups,
    three_groups,
)
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLTableMixture,
    MMLvMFMixture,
)
from sklearn_mml._prepare.weights import weight_on_lines
from sklearn_mml.directions import from_angles

T, T_LABELS = groups(6 * np.eye(3), 100)
NUMERIC = [MMLGaussianMixture, MMLStudentMixture, MMLTableMixture]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def heaped(rng, shape, share, heap, centre=5000, deviation=1500):
    x = rng.normal(centre, deviation, shape).round()
    return np.where(rng.random(shape) < share, (x / heap).round() * heap, x)


@pytest.mark.parametrize("scale", [np.log1p, np.sqrt])
@pytest.mark.parametrize(
    "mean, shape", [(5, (1000, 2)), (1.5, (2000, 2)), (5, (3000, 1))]
)
def test_counts_on_an_uneven_grid_are_one_cluster(scale, mean, shape, rng):
    assert MMLClustering().fit(scale(rng.poisson(mean, shape))).n_clusters_ == 1


def test_two_groups_of_logged_counts(rng):
    means = np.repeat([3, 200], [2100, 900])
    X = np.log1p(rng.negative_binomial(5, 5 / (5 + means)))[:, None]
    assert adjusted_rand_score(means, MMLGaussianMixture(2).fit_predict(X)) > 0.98


@pytest.mark.parametrize("estimator", NUMERIC)
@pytest.mark.parametrize(
    "arguments",
    [((2000, 1), 0.3, 1000), ((3000, 3), 0.5, 500), ((5000, 1), 0.3, 5, 40, 10)],
)
def test_heaped_values(estimator, arguments, rng):
    assert estimator().fit(heaped(rng, *arguments)).n_components_ == 1


def test_heaps_among_more_rows_than_the_search_holds(rng):
    X = heaped(rng, (40_000, 2), 0.3, 1000)
    model = MMLGaussianMixture().fit(X)
    assert model.n_components_ == 1
    assert_same_model(model, MMLGaussianMixture().fit(X[::-1]), rtol=1e-9)


def test_a_few_finer_readings(rng):
    X = np.vstack(
        [rng.normal(0, 2, (2000, 2)).round(), rng.normal(size=(8, 2)).round(2)]
    )
    assert MMLGaussianMixture().fit(X).n_components_ == 1


@pytest.mark.parametrize("low, high", [(-np.inf, 1.2), (0, np.inf)])
def test_a_clipped_end_is_no_cluster(low, high, rng):
    X = np.clip(rng.normal(size=(1500, 2)), low, high)
    assert MMLClustering().fit(X).n_clusters_ == 1


@pytest.mark.parametrize("n_fine, step", [(3, 10), (1800, 45)])
def test_bearings_of_two_resolutions(n_fine, step, rng):
    angles = np.degrees(rng.vonmises(3, 2, 3000))
    angles = np.where(
        np.arange(3000) < n_fine, angles.round(), (angles / step).round() * step
    )
    X = from_angles(angles, degrees=True)
    model = MMLvMFMixture().fit(X)
    assert model.n_components_ == 1
    assert model.message_length(X) == pytest.approx(model.message_length_)


def test_the_cell_of_a_tie_adds_its_variance_and_leaves_the_mean():
    """The values 10, 20 and 30 have cells of width 10, in a column of whole numbers."""
    x = np.append(np.repeat([10, 20, 30], [300, 400, 300]), [13, 14, 15, 17, 21])
    model = MMLGaussianMixture(1).fit(x[:, None])
    assert_allclose(model.resolution_, [1])
    assert_allclose(model.means_, [[x.mean()]])
    assert_allclose(model.covariances_, [[[x.var() + 100 / 6]]], rtol=0.01)
    given = MMLGaussianMixture(1, resolution=1).fit(x[:, None])
    assert_allclose(given.covariances_, [[[x.var() + 1 / 12]]], rtol=0.01)


@pytest.mark.parametrize("estimator", NUMERIC)
def test_ties_with_gaps_in_any_units_and_order(estimator, rng):
    X = np.column_stack([heaped(rng, 600, 0.4, 1000), np.log1p(rng.poisson(4, 600))])
    X[:300] += [20_000, 0]
    X[::9, 1] = np.nan
    model, order = estimator().fit(X), rng.permutation(600)
    assert model.message_length(X) == pytest.approx(model.message_length_)
    moved = estimator().fit(X[order] * [0.25, 64])
    assert_array_equal(moved.labels_, model.labels_[order])
    assert moved.message_length_ == pytest.approx(model.message_length_)


@pytest.mark.parametrize("estimator", NUMERIC)
@pytest.mark.parametrize("X", [T, T.round(1)], ids=["exact", "rounded"])
def test_every_row_ten_times(estimator, X):
    model = estimator().fit(X.repeat(10, axis=0))
    assert_same_partition(model.predict(X), T_LABELS)
    assert_same_model(model, estimator().fit(X, sample_weight=np.full(300, 10)))
    assert "3,000 rows that count as 300" in str(model.summary())


@pytest.mark.parametrize("estimator", NUMERIC)
@pytest.mark.parametrize("n, copies", [(300, 100), (8000, 3000)])
def test_one_row_many_times(estimator, n, copies):
    X, _ = groups(6 * np.eye(3), n)
    model = estimator().fit(np.vstack([X, X[:1].repeat(copies, axis=0)]))
    assert_allclose(
        model.weights_, np.array([n + copies, n, n]) / (3 * n + copies), atol=0.01
    )


def test_bootstrap_resamples_of_iris(rng):
    X = load_iris().data
    found = [
        MMLGaussianMixture().fit(rng.choice(X, 150)).n_components_ for _ in range(20)
    ]
    assert np.bincount(found).argmax() == 3 and max(found) <= 4


@pytest.mark.parametrize(
    "estimator, X",
    [
        *((each, groups([[0, 0], [8, 0]], 100)[0]) for each in NUMERIC),
        (MMLGaussianMixture, groups([[0], [8]], 100)[0]),
        (MMLGaussianMixture, groups([[0, 0], [8, 0]], 100)[0].round(1)),
        (MMLGaussianMixture, groups([[0, 0, 0], [8, 0, 0]], 12_000)[0]),
        *((MMLvMFMixture, directions(np.eye(d)[:2], 50, 100)[0]) for d in (2, 3, 10)),
    ],
)
def test_survey_weights_set_only_the_shares(estimator, X, rng):
    weights = rng.uniform(500, 1500, len(X)) * np.repeat([2, 1], len(X) // 2)
    model = estimator().fit(X, sample_weight=weights)
    share = weights[: len(X) // 2].sum() / weights.sum()
    assert_allclose(model.weights_, [share, 1 - share], atol=0.005)
    assert model.message_length(X, weights) == pytest.approx(model.message_length_)


@pytest.mark.parametrize("d", [1, 2])
def test_a_histogram_counts_in_full(d, rng):
    """These groups are so close that it takes thousands of rows to tell them apart."""
    X = rng.normal(size=(100_000, d))
    X[::2, 0] += 1.6
    cells, counts = np.unique((6 * X).round(), axis=0, return_counts=True)
    model = MMLGaussianMixture().fit(cells, sample_weight=counts)
    assert model.n_components_ == 2 and "count as" not in str(model.summary())


@given(seed=st.integers(0, 2**32 - 1))
def test_adjacent_weights_are_those_of_a_direct_comparison(seed):
    rng = np.random.default_rng(seed)
    X, weights = rng.integers(0, 4, (60, 3)).astype(float), rng.uniform(size=60)
    reach = rng.choice([0, 1.5, 2.5], (10, 3))
    reach[0, 0] = 1.5
    gaps = np.abs(X[:10, None] - X)
    adjacent = ((gaps > 0).sum(axis=2) == 1) & (gaps <= reach[:, None]).all(axis=2)
    found = weight_on_lines(X[:10], reach, X, weights)
    assert_allclose(found, adjacent @ weights, atol=1e-12)


def test_a_given_resolution_makes_a_histogram_of_uneven_centres(rng):
    x = rng.normal(size=100_000) + np.tile([0, 1.6], 50_000)
    centres, counts = np.unique((6 * x).round(), return_counts=True)
    X = (centres + rng.uniform(-0.02, 0.02, len(centres)))[:, None]
    assert (
        MMLGaussianMixture(resolution=1).fit(X, sample_weight=counts).n_components_ == 2
    )


@pytest.mark.parametrize("estimator", [*NUMERIC, MMLvMFMixture])
def test_more_components_than_distinct_rows(estimator):
    model = estimator(5).fit(T[::100].repeat(50, axis=0))
    assert model.n_components_ == 5 and np.isfinite(model.score_samples(T)).all()


@pytest.mark.parametrize("deviation", [0.3, 0.5])
def test_a_cell_spans_no_empty_stretch(deviation, rng):
    y = np.repeat(np.arange(3), 200)
    X = np.c_[rng.normal(100 * (y + 1), deviation).round(), rng.normal(size=600)]
    for estimator in (MMLGaussianMixture, MMLClustering):
        assert_same_partition(estimator().fit_predict(X), y)
    drawn = MMLTableMixture(random_state=0).fit(X).sample(2000)[0][:, 0]
    assert np.abs(drawn - drawn.round(-2)).max() <= 3


@pytest.mark.parametrize("estimator", [MMLGaussianMixture, MMLClustering])
@pytest.mark.parametrize("copies", [600, 6000])
def test_copies_of_one_row_do_not_blur_the_groups(estimator, copies):
    X, y = three_groups()
    labels = estimator().fit_predict(np.vstack([X, np.zeros((copies, 2))]))
    assert_same_partition(labels, np.append(y, np.zeros(copies)))


@pytest.mark.parametrize("at_random", [False, True])
@pytest.mark.parametrize("top", [10, 100])
def test_ratings_that_heap_on_the_ends_and_the_middle(top, at_random, rng):
    y = np.arange(1000) % 2
    X = (top * rng.normal(0.3 + 0.4 * y[:, None], 0.1, (1000, 4))).round().clip(0, top)
    moved = rng.integers(3, size=X.shape) if at_random else (2 * X / top).round()
    X = np.where(rng.random(X.shape) < 0.4, moved * top / 2, X)
    for estimator in (MMLGaussianMixture, MMLTableMixture):
        model = estimator().fit(X)
        assert model.n_components_ == 2
        assert model.message_length(X) == pytest.approx(model.message_length_)
    assert adjusted_rand_score(y, MMLClustering().fit_predict(X)) > 0.85


@pytest.mark.parametrize("weight", [2, 1000.5])
def test_equal_weights_on_one_column_of_whole_numbers(weight):
    X, y = groups([[0], [10], [20]])
    weights = np.full(600, weight)
    assert_same_partition(MMLClustering().fit(X.round(), None, weights).labels_, y)


def test_a_far_origin_leaves_the_table_s_labels():
    X = load_iris().data
    assert_array_equal(*(MMLTableMixture().fit_predict(X + c) for c in (0, 1e9)))


def test_counts_on_a_power_scale_are_no_spikes(rng):
    """A density times the step is a probability, so those of all counts add up to 1."""
    x = rng.choice(3, (1000, 1), p=[0.55, 0.42, 0.03])
    found = np.exp(MMLTableMixture().fit(x).score_samples([[0], [1], [2]]))
    assert found.sum() == pytest.approx(1, abs=0.25)
