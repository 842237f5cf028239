"""Wide tables, forced components, time, threads and memory."""

import os
import re
import threading
import types

import numpy as np
import pytest
from samples import assert_finite, assert_same_partition, groups, two_groups
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_mml import MMLGaussianMixture, MMLStudentMixture, MMLvMFMixture
from sklearn_mml._em.em import EM
from sklearn_mml._families.gaussian.density import GaussianDensity
from sklearn_mml._mixtures import checks
from sklearn_mml._search import driver


def moved_groups(n, d, k=3, seed=0):
    """Unit noise, with each group moved by 6 along a column of its own."""
    return groups(6 * np.eye(d)[:k], n // k, seed)


@pytest.mark.parametrize("n, d, k", [(900, 150, 3), (1500, 200, 3), (1500, 100, 6)])
def test_groups_that_differ_in_a_few_of_many_columns(n, d, k):
    X, y = moved_groups(n, d, k)
    model = MMLGaussianMixture().fit(X)
    assert model.n_components_ == k and adjusted_rand_score(y, model.labels_) > 0.99


@pytest.mark.parametrize(
    "estimator", [MMLGaussianMixture, MMLStudentMixture, MMLvMFMixture]
)
@pytest.mark.parametrize("n, k", [(900, 4), (900, 5), (900, 8), (24_000, 5)])
def test_more_components_than_the_data_supports_are_all_populated(estimator, n, k):
    model = estimator(k).fit(moved_groups(n, 3)[0])
    assert model.converged_ and np.bincount(model.labels_, minlength=k).min() > n / 100


def test_six_components_keep_the_cultivars_apart():
    X, y = load_wine(return_X_y=True)
    table = np.zeros((6, 3))
    np.add.at(table, (MMLGaussianMixture(6).fit_predict(X), y), 1)
    assert table.sum(axis=1).min() >= 4 and table.max(axis=1).sum() > 0.9 * len(X)


@pytest.mark.parametrize("allowed", [0, 30_000, 60_000, 150_000])
def test_after_max_time_the_rows_are_only_scored_and_labelled(monkeypatch, allowed):
    """The clock counts the rows that go through an E-step, rather than seconds."""
    X, _ = moved_groups(24_000, 8)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    seen, kernel = [0], GaussianDensity.kernel

    def counted(self, parts, components):
        if components is not None:  # Plain moments are no E-step.
            seen[0] += sum(map(len, parts))
        return kernel(self, parts, components)

    monkeypatch.setattr(GaussianDensity, "kernel", counted)
    clock = types.SimpleNamespace(time=lambda: seen[0])
    monkeypatch.setattr(driver, "time", clock)
    monkeypatch.setattr("sklearn_mml._mixtures.fitting.time", clock)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = MMLGaussianMixture(max_time=allowed).fit(X)
    assert seen[0] <= allowed + 3 * len(X)
    assert model.message_length(X) == pytest.approx(model.message_length_)


def test_mostly_missing_columns_take_few_more_iterations(monkeypatch):
    X, y = moved_groups(1000, 30, 2)
    steps, score = [], EM.score
    monkeypatch.setattr(EM, "score", lambda *a: steps.append(1) or score(*a))
    MMLGaussianMixture().fit(X)
    complete = len(steps)
    X[:, 3:][np.random.default_rng(0).random((1000, 27)) < 0.8] = np.nan
    assert_same_partition(MMLGaussianMixture().fit_predict(X), y)
    assert len(steps) - complete < 6 * complete


def test_both_margins_on_iris_are_those_of_real_fits():
    X = load_iris().data
    model = MMLGaussianMixture().fit(X)
    for k, slack in ((2, 0.5), (4, 15)):
        margin = float(re.search(rf"= {k} found\s+(\S+)", str(model.summary()))[1])
        gap = MMLGaussianMixture(k).fit(X).message_length_ - model.message_length_
        assert margin > 0 and margin == pytest.approx(gap, abs=slack)


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_fits_that_overlap_in_threads_restore_blas():
    """The first fit to start ends first, while the second still runs."""
    started, first_ended = threading.Barrier(2, timeout=30), threading.Event()
    first_in, before, seen = threading.Event(), blas_threads(), []

    def fit(is_first):
        calls = []

        def prior(k):
            if not calls:
                first_in.set()
                started.wait()
                is_first or first_ended.wait(30)
            calls.append(blas_threads() if len(calls) == 12 else None)
            return k

        MMLGaussianMixture(n_components_prior=prior).fit(two_groups()[0])
        first_ended.set()
        seen.append(calls[12])

    threads = [threading.Thread(target=fit, args=[each]) for each in (True, False)]
    threads[0].start()
    first_in.wait(30)
    threads[1].start()
    for thread in threads:
        thread.join()
    assert seen == [{1}, {1}] and blas_threads() == before


def test_the_callers_blas_limit_is_back_after_a_fit():
    with threadpool_limits(3, "blas"):
        MMLGaussianMixture().fit(two_groups()[0])
        assert blas_threads() == {3}


def test_a_containers_limit_is_what_a_refusal_states(monkeypatch, tmp_path):
    (tmp_path / "limited").write_text(f"{2**29}\n")
    (tmp_path / "free").write_text("max\n")
    paths = [tmp_path / name for name in ("free", "limited", "absent")]
    monkeypatch.setattr(checks, "_CGROUP_LIMITS", paths)
    with pytest.raises(ValueError, match=r"container is limited to 0\.5 GiB.*'factor'"):
        MMLGaussianMixture(covariance_type="full").fit(np.zeros((3, 2000)))


def test_a_refusal_makes_up_no_memory_size(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(checks, "_CGROUP_LIMITS", ())
    with pytest.raises(ValueError, match="could not be allocated") as caught:
        MMLGaussianMixture(covariance_type="full").fit(np.zeros((1, 2_000_000)))
    assert str(caught.value).count("GiB") == 1
    assert MMLGaussianMixture().fit(two_groups()[0]).n_components_ == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "estimator", [MMLGaussianMixture, MMLStudentMixture, MMLvMFMixture]
)
@pytest.mark.parametrize("weight", [1e18, 1e30])
@pytest.mark.parametrize("d", [3, 12])
def test_one_huge_weight(estimator, weight, d):
    X, _ = moved_groups(300, d)
    model = estimator().fit(X, sample_weight=np.r_[weight, np.ones(299)])
    assert_finite(model, X)


@pytest.mark.parametrize("sizes", [[500, 500, 12, 12], [40] * 16])
def test_a_required_number_finds_small_groups_and_grids(sizes):
    X, y = groups(7 * np.indices((4, 4)).reshape(2, -1).T[-len(sizes) :], sizes)
    assert adjusted_rand_score(y, MMLGaussianMixture(len(sizes)).fit_predict(X)) > 0.98
