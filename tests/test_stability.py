"""How reproducible a clustering is, and what it says of that."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, factor_groups, groups
from scipy import sparse
from sklearn.datasets import load_wine, make_moons
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.preprocessing import normalize

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLvMFMixture
from sklearn_mml._clusters import refits
from sklearn_mml._data.sample import Sample
from sklearn_mml._model.matching import overlap
from sklearn_mml.text import BM25Transformer

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

CLEAR, _ = groups(10 * np.eye(3), 100)


def text(model):
    return " ".join(str(model.summary()).split())


def is_right(labels, y):
    """Mark the rows that are in the commonest class of their cluster."""
    return pd.Series(y).groupby(labels).transform(lambda s: s == s.mode()[0]).to_numpy()


def test_the_indices_are_the_usual_ones():
    rng = np.random.default_rng(0)
    old = rng.integers(4, size=20_000)
    new = np.where(rng.random(len(old)) < 0.7, old // 2, rng.integers(3, size=len(old)))
    table = overlap(old, new, np.ones(len(old)))
    expected = adjusted_rand_score(old, new)
    assert refits.adjusted_rand(table) == pytest.approx(expected, abs=1e-3)
    for j, found in enumerate(refits.jaccard(table)):
        pairs = [(old == j, new == i) for i in range(3)]
        assert found == pytest.approx(
            max((a & b).sum() / (a | b).sum() for a, b in pairs)
        )


def test_a_consensus_keeps_what_most_partitions_do():
    y = np.arange(300) // 100
    finer, coarser, border = y + 3 * (np.arange(300) < 50), y // 2, y.copy()
    border[95:100] = 1
    found = refits.consensus(np.array([y, 2 - y, finer, coarser, border]), np.ones(300))
    assert len(found) == 3 and found.any(axis=0).all()
    assert_same_partition(found.argmax(axis=0), y)


def test_subsamples_are_unbiased_and_keep_important_rows():
    counts, importance = np.tile([1.0, 3.0], 50), np.r_[1e4, np.ones(99)]
    each = refits.subsamples(
        Sample(None, counts, counts**0), importance, 0.25, 99, 4000
    )
    assert_allclose(each.mean(axis=0), counts, rtol=0.12)
    assert np.mean(each[:, 2::2] > 0) == pytest.approx(0.25, abs=0.02)
    assert each[:, 0].all() and not each[:, 2].all()


@pytest.mark.parametrize(
    "model, X",
    [
        (MMLClustering(), CLEAR),
        (MMLClustering(n_clusters=3), CLEAR),
        (MMLClustering(MMLGaussianMixture(3)), CLEAR),
        (MMLClustering(FrozenEstimator(MMLGaussianMixture().fit(CLEAR))), CLEAR),
        (MMLClustering(MMLvMFMixture()), CLEAR),
        (
            MMLClustering(shape="connected"),
            make_moons(800, noise=0.05, random_state=0)[0],
        ),
        (MMLClustering(), factor_groups(150, 300, 3, 0)[0]),
    ],
)
def test_every_kind_of_fit_finds_clear_groups_stable(model, X):
    model.fit(X)
    assert model.stability_ > 0.95 and model.cluster_stability_.min() > 0.95
    assert len(model.cluster_stability_) == model.n_clusters_
    assert "is clear" in text(model) and model.relative_entropy_ > 0.9
    assert_array_equal(
        model.summary().to_frame()["stability"], model.cluster_stability_
    )


def test_arbitrary_cuts_are_named_and_so_is_a_level_that_holds():
    X, y = groups([[0] * 4, [30] * 4], [900, 150])
    model = MMLClustering(n_clusters=5).fit(X)
    far = model.labels_[-1]
    assert model.stability_ < 0.7 and "is clear" not in text(model)
    assert model.cluster_stability_.argmax() == far
    held = np.flatnonzero(model.cluster_stability_ >= 0.75)
    assert f"Those that hold: {', '.join(map(str, held))}." in text(model)
    assert len(held) < 4
    assert "The 2 clusters of cut(2) are separate and stable" in text(model)
    assert model.cut(2).stability_ > 0.99 and "is clear" in text(model.cut(2))
    assert_same_partition(model.cut(2).labels_, y)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_do_not_change_the_refits(backend):
    X = load_wine().data
    alone = MMLClustering().fit(X)
    with parallel_config(backend):
        shared = MMLClustering(MMLGaussianMixture(n_jobs=2)).fit(X)
    assert_array_equal(shared.labels_, alone.labels_)
    assert_array_equal(shared.cluster_stability_, alone.cluster_stability_)


def test_the_mixtures_search_does_not_change_the_method():
    X = load_wine().data
    usual = MMLClustering().fit(X)
    other = MMLClustering(MMLGaussianMixture(search="exhaustive")).fit(X)
    assert_array_equal(other.labels_, usual.labels_)
    assert other.alternatives_ == usual.alternatives_
    assert not usual.mixture_.converged_


def test_hotel_bookings_come_back_or_are_not_called_clear(data):
    frame = pd.read_csv(data / "frames" / "hotel.csv")
    frame = frame.drop(columns=frame.filter(regex="price|date").columns)
    first, second = (
        MMLClustering().fit(frame.sample(frac=0.99, random_state=s)) for s in (0, 1)
    )
    agreement = adjusted_rand_score(first.predict(frame), second.predict(frame))
    assert agreement > 0.8 or "is clear" not in text(first) + text(second)
    k, others = first.n_clusters_, dict(first.alternatives_)
    assert others.pop(k) == 0 and min(others.values()) > 0
    rivals = first.cut(5).alternatives_
    assert min(rivals, key=rivals.get) in (5, k)


def test_faint_topics_are_weak_clusters_and_not_one(data):
    counts = sparse.load_npz(data / "text" / "food_reviews.npz")
    X = BM25Transformer().fit_transform(counts[np.diff(counts.indptr) > 0])
    assert MMLClustering(MMLvMFMixture(accept_sparse=True)).fit(X).n_clusters_ > 2


def test_probabilities_of_embeddings_rank_and_doubt_as_cosines_do(data):
    stored = np.load(data / "embeddings" / "stackoverflow20.npz")
    X, y = stored["X"].astype(float), stored["labels"]
    model = MMLClustering(MMLvMFMixture(), n_clusters=20).fit(X)
    sure, right = model.predict_proba(X).max(axis=1), is_right(model.labels_, y)
    cosines = np.sort(normalize(X) @ model.mixture_.means_.T)
    margin = roc_auc_score(right, cosines[:, -1] - cosines[:, -2])
    assert roc_auc_score(right, sure) > margin - 0.02
    assert np.mean(sure > 0.99) < 0.7 and right[sure > 0.99].mean() > 0.92


def test_probabilities_of_wide_clusters_doubt(data):
    stored = np.load(data / "wide" / "cells_pbmc68k.npz")
    model = MMLClustering().fit(X := stored["X"])
    sure = (proba := model.predict_proba(X)).max(axis=1)
    right = is_right(model.labels_, stored["labels"])
    assert_array_equal(proba.argmax(axis=1), model.labels_)
    assert np.mean(sure > 0.99) < 0.7 and roc_auc_score(right, sure) > 0.7
