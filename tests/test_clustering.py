"""The options and inputs of `MMLClustering`, its hierarchy and how sure it is."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    STRUCTURES,
    assert_same_partition,
    customers,
    directions,
    groups,
    read_table,
    topics,
    two_groups,
)
from scipy.cluster.hierarchy import cut_tree, is_monotonic, is_valid_linkage
from scipy.special import entr
from sklearn.datasets import make_circles, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLTableMixture,
    MMLvMFMixture,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def linked_rings():
    rng, y = np.random.default_rng(0), np.arange(1000) % 2
    angle = rng.uniform(0, 2 * np.pi, 1000)
    X = np.c_[np.cos(angle) + y, np.sin(angle) * (1 - y), np.sin(angle) * y]
    return X + rng.normal(0, 0.06, X.shape), y


def three_groups(n=300):
    return groups(6 * np.eye(3), n)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_overlapping_groups_with_their_own_modes_stay_apart(structure):
    X, _ = groups([[0, 0], [3.6, 0]], 1000)
    X = np.column_stack([X, np.ones(2000)])
    mixture = MMLGaussianMixture(covariance_type=structure)
    assert MMLClustering(mixture).fit(X).n_clusters_ == 2


@pytest.mark.parametrize(
    "X, y",
    [
        make_moons(800, noise=0.06, random_state=0),
        make_circles(1000, noise=0.04, factor=0.5, random_state=0),
        linked_rings(),
    ],
)
def test_connected_clusters_follow_curves(X, y):
    assert_same_partition(MMLClustering(shape="connected").fit_predict(X), y)


def test_clusters_of_directions():
    X, y = directions([[0, 0, 1], [0, 0, 1], [1, 0, 0]], [30, 1000, 100], 400)
    model = MMLClustering(MMLvMFMixture()).fit(X)
    assert model.mixture_.n_components_ == 3
    assert_same_partition(model.labels_, y == 2)


@pytest.mark.parametrize("shape", ["compact", "connected"])
@pytest.mark.parametrize(
    "mixture",
    [
        MMLStudentMixture(),
        MMLTableMixture(),
        MMLGaussianMixture(covariance_type="auto"),
    ],
)
def test_every_family_with_gaps(mixture, shape):
    X, y = groups(9 * np.eye(3), 100)
    X[np.arange(0, 300, 7), np.arange(0, 300, 7) % 3] = np.nan
    labels = MMLClustering(mixture, shape=shape).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.95


def test_a_frame_with_categories():
    frame, y = customers()
    assert adjusted_rand_score(y, MMLClustering().fit_predict(frame)) > 0.95


@pytest.mark.parametrize("shape", ["compact", "connected"])
@pytest.mark.parametrize("n_clusters", [1, 2, 3, 7])
def test_an_integer_gives_that_many(n_clusters, shape):
    X, y = three_groups(100)
    model = MMLClustering(n_clusters=n_clusters, shape=shape).fit(X)
    assert model.n_clusters_ == len(set(model.labels_)) == n_clusters
    assert len(set(zip(y, model.labels_))) == max(n_clusters, 3)
    assert model.predict_proba(X).shape == (300, n_clusters)


def test_the_true_number_keeps_small_groups_beside_large_ones():
    centres = [[0, 0], [12, 0], [6, 10], [60, 0], [68, 8], [76, 0], [68, -8]]
    X, y = groups(centres, [1500] * 3 + [60] * 4)
    assert_same_partition(MMLClustering(n_clusters=7).fit_predict(X), y)


def test_too_few_distinct_rows_for_the_clusters():
    with pytest.warns(ConvergenceWarning, match="hold no row"):
        MMLClustering(n_clusters=3).fit(np.repeat([[0.0], [5.0]], 20, axis=0))


@pytest.mark.parametrize("shape", ["compact", "connected"])
def test_cuts_are_scipys_and_are_nested(shape):
    X, _ = make_moons(600, noise=0.08, random_state=0)
    model = pickle.loads(pickle.dumps(MMLClustering(shape=shape).fit(X)))
    before, k = model.labels_.copy(), model.mixture_.n_components_
    assert is_valid_linkage(model.linkage_) and is_monotonic(model.linkage_) and k > 3
    coarser = np.zeros(len(X))
    for n in range(1, k + 1):
        cut = model.cut(n)
        assert cut.n_clusters == cut.n_clusters_ == len(cut.exemplars_) == n
        assert_same_partition(cut.component_labels_, cut_tree(model.linkage_, n)[:, 0])
        assert_array_equal(cut.predict(X), cut.labels_)
        assert len(set(zip(coarser, cut.labels_))) == len(set(cut.labels_))
        coarser = cut.labels_
    assert_array_equal(model.labels_, before)
    assert_array_equal(model.cut(model.n_clusters_).labels_, before)
    with pytest.raises(ValueError, match=f"Fit MMLClustering.n_clusters={k + 1}"):
        model.cut(k + 1)


def test_a_frozen_mixture_is_used_as_it_is():
    X, y = three_groups(100)
    mixture = MMLGaussianMixture().fit(X)
    model = MMLClustering(FrozenEstimator(mixture)).fit(X[:200])
    assert model.mixture_ is mixture and len(mixture.labels_) == 300
    assert_same_partition(model.labels_, y[:200])
    model.set_params(n_clusters=5).fit(X)
    assert len(set(model.labels_)) == 5 and mixture.n_components_ == 3
    with pytest.raises(ValueError, match="0 sample"):
        model.set_params(n_clusters=2).fit(X * np.nan)
    assert model.n_clusters_ == 5


@pytest.mark.parametrize(
    "size, n_clusters", [(5, 3), (8, 3), (9, 2), (0.01, 3), (0.05, 2), (1000, 1)]
)
def test_the_size_limit(size, n_clusters):
    X, _ = groups([[0, 0], [9, 0], [40, 40]], [300, 300, 8])
    assert MMLClustering(min_cluster_size=size).fit(X).n_clusters_ == n_clusters


@pytest.mark.parametrize("shape", ["compact", "connected"])
def test_scattered_rows_are_noise(shape):
    X, y = groups([[0, 0], [10, 0], [0, 10]], 300)
    X = np.vstack([X, np.random.default_rng(0).uniform(-25, 35, (90, 2))])
    model = MMLClustering(shape=shape, noise=True).fit(X)
    assert model.n_clusters_ == 3 and np.mean(model.labels_[900:] == -1) > 0.85
    assert adjusted_rand_score(y, model.labels_[:900]) > 0.98
    assert_array_equal(model.predict([[500, 500], [10, 0]]) == -1, [True, False])
    assert_array_equal(model.cut(1).labels_, np.minimum(model.labels_, 0))
    assert "noise" in str(model.cut(model.mixture_.n_components_).summary())
    assert MMLClustering(shape=shape).fit_predict(X).min() == 0


def test_weights_are_repeats_and_order_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    X = rng.gamma(2, size=(900, 2)) + 15 * (np.arange(900) % 3)[:, None]
    counts, order = rng.integers(0, 3, 900), rng.permutation(900)
    weighted = MMLClustering().fit(X, sample_weight=counts)
    repeated = MMLClustering().fit((X * [1e3, 1e-2])[order].repeat(counts[order], 0))
    assert_array_equal(weighted.labels_, repeated.predict(X * [1e3, 1e-2]))
    assert_allclose(weighted.linkage_, repeated.linkage_, rtol=1e-4)
    assert counts[np.concatenate(weighted.exemplars_)].all()


def test_dask_arrays_give_the_same_clusters_lazily():
    X, _ = three_groups(8000)
    lazy = MMLClustering(noise=True).fit(da.from_array(X, chunks=(5000, 3)))
    eager = MMLClustering(noise=True).fit(X)
    assert isinstance(lazy.cut(2).labels_, da.Array)
    assert_array_equal(lazy.cut(2).labels_, eager.cut(2).labels_)
    assert_array_equal(lazy.exemplars_, eager.exemplars_)


def test_sparse_documents():
    X, y = topics()
    model = MMLClustering(MMLvMFMixture(accept_sparse=True), noise=True).fit(X)
    assert adjusted_rand_score(y, model.labels_) > 0.95


def test_required_components_of_clipped_columns_all_hold_rows(data):
    X, _ = read_table(data, "classes/yeast")
    assert len(set(MMLClustering(n_clusters=10).fit_predict(X))) == 10


def test_four_kinds_of_news_are_a_few_topics(data):
    stored = np.load(data / "embeddings" / "agnews4.npz")
    model = MMLClustering(MMLvMFMixture()).fit(stored["X"])
    assert 4 <= model.n_clusters_ <= 15
    assert adjusted_rand_score(stored["labels"], model.cut(4).labels_) > 0.5


@pytest.mark.parametrize(
    "parameters, cause",
    [
        ({"n_clusters": 0}, "n_clusters"),
        ({"n_clusters": 2.5}, "n_clusters"),
        ({"n_clusters": 601}, "fewer clusters"),
        ({"shape": "round"}, "shape"),
        ({"noise": "yes"}, "noise"),
        ({"min_cluster_size": -1}, "min_cluster_size"),
    ],
)
def test_bad_parameters(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        MMLClustering(**parameters).fit(two_groups()[0])


@pytest.mark.parametrize("shape", ["compact", "connected"])
def test_clear_groups_are_called_clear(shape):
    model = MMLClustering(shape=shape).fit(groups(10 * np.eye(3), 100)[0])
    others = dict(model.alternatives_)
    assert others.pop(3) == 0 and {1, 2} <= set(others) and min(others.values()) > 1
    for text in (str(model.summary()), model.summary()._repr_html_()):
        assert "structure is clear" in text and "runner-up" not in text


def test_too_few_rows_give_a_split_that_is_called_weak():
    model = MMLClustering().fit(groups([[0, 0]], 60)[0])
    assert model.n_clusters_ in (2, 3) and 1 not in model.alternatives_
    assert "is weak" in str(model.summary())


def test_one_cluster_is_much_worse_by_what_the_labels_save():
    X, _ = groups([[0.0], [12.0]], 500)
    # Each row saves half the log of the ratio of the variances, and pays for its label.
    # A subsample has nine tenths of the rows.
    saved = 900 * (np.log2(37) / 2 - 1)
    assert MMLClustering().fit(X).alternatives_[1] == pytest.approx(saved, rel=0.15)


def test_a_wrong_number_is_told_so():
    model = MMLClustering(n_clusters=4).fit(three_groups(100)[0])
    assert model.alternatives_[3] < model.alternatives_[4] == 0 < model.alternatives_[1]
    assert "prefer 3 clusters" in " ".join(str(model.summary()).split())


@pytest.mark.parametrize("noise", [False, True])
def test_the_relative_entropy_is_that_of_the_probabilities(noise):
    X, _ = groups([[0, 0], [4, 0], [2, 4], [20, 0]], 150)
    model = MMLClustering(noise=noise).fit(X)
    for cut in (model, model.cut(3), model.cut(2)):
        doubt = entr(cut.predict_proba(X)).sum(axis=1).mean() / np.log(cut.n_clusters_)
        assert cut.relative_entropy_ == pytest.approx(1 - doubt)
        assert cut.alternatives_[cut.n_clusters_] == 0
    assert 0.8 < model.relative_entropy_ < 0.99 and model.cut(1).relative_entropy_ == 1


def test_a_frozen_mixture_lends_its_own_message_to_the_alternatives():
    X, _ = three_groups(100)
    mixture, one = MMLGaussianMixture().fit(X), MMLGaussianMixture(1).fit(X)
    found = MMLClustering(FrozenEstimator(mixture)).fit(X).alternatives_
    assert found[1] == pytest.approx(one.message_length_ - mixture.message_length_)


@pytest.mark.parametrize("mixture", [MMLGaussianMixture, MMLvMFMixture])
def test_the_mixtures_bounds_and_time_hold(mixture):
    X, _ = three_groups(100)
    assert MMLClustering(mixture(min_components=5)).fit(X).mixture_.n_components_ >= 5
    with pytest.warns(ConvergenceWarning, match="max_components"):
        assert MMLClustering(mixture(max_components=2)).fit(X).n_clusters_ == 2
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert len(MMLClustering(mixture(max_time=1e-6)).fit_predict(X)) == 300
