import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import (
    assert_same_partition,
    directions,
    four_overlapping,
    groups,
    thin_groups,
    three_bars,
    two_directions,
    two_groups,
)
from sklearn.exceptions import ConvergenceWarning

from sklearn_mml import MMLGaussianMixture, MMLTableMixture, MMLvMFMixture

SEARCHES = ["fast", "exhaustive"]
CORNERS, CORNER_LABELS = groups([[0, 0], [10, 0], [0, 10], [10, 10]], 60)


def pair(n, delta):
    return lambda seed: groups([np.zeros(10), np.full(10, delta)], n // 2, seed)


def noise(n, d):
    return lambda seed: groups([np.zeros(d)], n, seed)


@pytest.mark.parametrize(
    "estimator, draw, k, least",
    [
        (MMLGaussianMixture, three_bars, 3, 19),
        (MMLGaussianMixture, four_overlapping, 4, 19),
        (MMLGaussianMixture, pair(50, 10), 2, 19),
        (MMLGaussianMixture, pair(800, 1.2), 2, 18),
        (MMLGaussianMixture, noise(50, 10), 1, 19),
        (MMLGaussianMixture, noise(30, 3), 1, 19),
        (MMLvMFMixture, noise(200, 3), 1, 19),
        (
            MMLvMFMixture,
            lambda s: directions([[0, 0, 1]] * 3, [10, 100, 1000], 333, s),
            3,
            17,
        ),
    ],
)
def test_the_right_number_in_most_of_twenty_samples(estimator, draw, k, least):
    found = [estimator().fit(draw(seed)[0]).n_components_ for seed in range(20)]
    assert found.count(k) >= least


@pytest.mark.parametrize("search", SEARCHES)
def test_the_papers_criterion_keeps_components_below_its_least_membership(search):
    X, y = pair(50, 10)(0)
    model = MMLGaussianMixture(criterion="mml87", search=search, resolution=1e-3)
    assert_same_partition(model.fit_predict(X), y)


def test_high_dimensional_directions():
    rng = np.random.default_rng(0)
    X, y = directions(rng.normal(size=(6, 384)), rng.uniform(140, 160, 6), 100)
    assert_same_partition(MMLvMFMixture().fit_predict(X), y)
    assert MMLvMFMixture().fit(rng.normal(size=(200, 384))).n_components_ == 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("estimator", [MMLGaussianMixture, MMLvMFMixture])
def test_fast_is_as_good_as_exhaustive_and_as_the_truth(estimator, seed):
    centres = np.random.default_rng(seed).normal(size=(5, 3))
    X, y = (
        groups(4 * centres, 50, seed)
        if estimator is MMLGaussianMixture
        else directions(centres, 40, 50, seed)
    )
    length = estimator().fit(X).message_length_
    assert length <= estimator(search="exhaustive").fit(X).message_length_ + 5
    assert length <= estimator(5).fit(X, init_labels=y).message_length_ + 5


@pytest.mark.parametrize("structure, n_samples, most", [("full", 8, 1), ("tied", 1, 0)])
def test_a_grid_of_groups_seldom_stalls(structure, n_samples, most):
    """Under free covariances, components can lie along the rows and the columns."""
    centres = 5 * np.array(list(itertools.product(range(6), repeat=2)))
    model = MMLGaussianMixture(covariance_type=structure)
    samples = (groups(centres, 80, seed=seed)[0] for seed in range(n_samples))
    assert sum(model.fit(X).n_components_ != 36 for X in samples) <= most


@pytest.mark.parametrize("side, d", [(30, 1), (2, 5)])
def test_a_row_or_a_cube_of_groups_does_not_stall(side, d):
    X, _ = groups(6 * np.array(list(itertools.product(range(side), repeat=d))), 100)
    assert MMLGaussianMixture().fit(X).n_components_ == side**d


@pytest.mark.parametrize("seed", range(4))
def test_one_covariance_does_not_explain_away_many_groups(seed):
    """No split in two pays, and there are too few rows for slices."""
    centres = 0.7 * np.random.default_rng(seed).normal(size=(25, 32))
    X, _ = groups(centres, 40, seed)
    assert MMLGaussianMixture().fit(X).n_components_ > 3


@pytest.mark.parametrize("seed", range(2))
def test_quick_rounds_go_on_to_the_last_small_group(seed):
    rng = np.random.default_rng(seed)
    sizes = np.repeat([450, 50], 20)
    X, _ = directions(rng.normal(size=(40, 100)), 50, sizes, seed)
    assert MMLvMFMixture().fit(X).n_components_ == 40


@pytest.mark.parametrize("seed", range(2))
def test_the_prior_blurs_thin_groups_little(seed):
    X, y = thin_groups(8, 1200, 16, seed)
    parts = [X[y == j] for j in range(8)]
    plain = MMLGaussianMixture.from_parameters(
        np.full(8, 1 / 8), [p.mean(axis=0) for p in parts], [np.cov(p.T) for p in parts]
    )
    model = MMLGaussianMixture().fit(X)
    assert model.n_components_ == 8
    assert plain.score(X) - model.score(X) < 0.125


@pytest.mark.parametrize("seed", range(7))
def test_small_components_do_not_hold_on_to_the_rows_of_others(seed):
    X, y = thin_groups(6, 50, 16, seed)
    truth = MMLGaussianMixture(6).fit(X, init_labels=y)
    assert MMLGaussianMixture().fit(X).message_length_ < truth.message_length_ + 5


def test_many_small_groups_are_parted():
    X, y = thin_groups(30, 30, 8, seed=3)
    truth = MMLGaussianMixture(30).fit(X, init_labels=y)
    assert MMLGaussianMixture().fit(X).message_length_ < truth.message_length_ + 20


def test_exhaustive_search_makes_one_move_a_round():
    history = pd.DataFrame(
        MMLGaussianMixture(search="exhaustive").fit(CORNERS).history_
    )
    assert list(history) == [
        "move",
        "n_components",
        "model_bits",
        "data_bits",
        "message_length",
        "seconds",
    ]
    assert (history.n_components.diff().abs()[1:] == 1).all()
    assert (
        history.n_components.iloc[-1] == 4 and history.seconds.is_monotonic_increasing
    )


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("k", [1, 3, 7])
def test_a_fixed_number_is_exact(search, k):
    model = MMLGaussianMixture(
        k, search=search, min_components=9, max_components=2
    ).fit(CORNERS)
    assert model.n_components_ == len(model.means_) == k


def test_a_fixed_number_above_the_distinct_rows():
    X = np.repeat([[0.0, 1.0], [5.0, 2.0]], 10, axis=0)
    assert MMLGaussianMixture(5).fit(X).n_components_ == 5
    assert MMLvMFMixture(5).fit(X).n_components_ == 5


@pytest.mark.parametrize("search", SEARCHES)
def test_paired_moves_mend_a_bad_start(search):
    bad = np.where(CORNER_LABELS == 3, 2, CORNER_LABELS)
    bad[:30] = 3
    model = MMLGaussianMixture(4, search=search).fit(CORNERS, init_labels=bad)
    assert_same_partition(model.labels_, CORNER_LABELS)


@pytest.mark.parametrize("search", SEARCHES)
def test_bounds(search):
    assert (
        MMLGaussianMixture(min_components=6, search=search).fit(CORNERS).n_components_
        >= 6
    )
    with pytest.warns(ConvergenceWarning, match="max_components=2"):
        model = MMLGaussianMixture(
            max_components=2, init_components=5, search=search
        ).fit(CORNERS)
    assert model.n_components_ == 2


def test_starts_override_each_other_in_order():
    model = MMLGaussianMixture(init_components=9, warm_start=True).fit(CORNERS)
    assert (model.history_[0]["n_components"], model.n_components_) == (9, 4)
    length = model.message_length_
    assert model.fit(CORNERS).history_[0]["n_components"] == 4
    assert model.message_length_ == pytest.approx(length, abs=0.01)
    model.fit(CORNERS, init_labels=np.where(CORNER_LABELS < 2, "low", "high"))
    assert (model.history_[0]["n_components"], model.n_components_) == (2, 4)


@pytest.mark.parametrize("k", [2, 6])
def test_a_prior_on_the_number(k):
    model = MMLGaussianMixture(n_components_prior=lambda n: 1000 * abs(n - k) + 3).fit(
        CORNERS
    )
    assert model.n_components_ == k
    assert model.message_length_terms_["n_components"] == pytest.approx(3)


def test_min_improvement_ignores_units_and_resolution():
    X, _ = groups([[0, 0], [5, 0], [60, 0]], 200)
    for scale, resolution in [(1, "auto"), (1e4, "auto"), (1, 1e-12)]:
        model = MMLGaussianMixture(min_improvement=0.03, resolution=resolution)
        assert model.fit(X * scale).n_components_ == 2
    assert MMLGaussianMixture().fit(X).n_components_ == 3


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("k, expected", [("auto", 1), (5, 5)])
def test_max_time_returns_the_best_so_far(search, k, expected):
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = MMLGaussianMixture(k, search=search, max_time=1e-9).fit(CORNERS)
    assert model.n_components_ == expected and np.isfinite(model.score(CORNERS))


@pytest.mark.parametrize("n", [2000, 50_000])
def test_the_final_em_is_converged(n):
    X, _ = groups([[0], [1.4]], n)
    default, tight = (
        MMLGaussianMixture(2, **tol).fit(X) for tol in ({}, {"tol": 1e-13})
    )
    assert default.converged_
    assert default.message_length_ == pytest.approx(tight.message_length_, abs=0.1)
    assert_allclose(default.weights_, tight.weights_, atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_required_latent_classes_end_where_a_start_from_the_truth_does(seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(3, size=2000)
    patterns = np.array([[1] * 6, [1] * 3 + [0] * 3, [0] * 6])
    X = pd.DataFrame(patterns[y] == (rng.random((2000, 6)) < 0.8))
    found, true = MMLTableMixture(3).fit(X), MMLTableMixture(3).fit(X, init_labels=y)
    assert found.message_length_ == pytest.approx(true.message_length_, abs=0.5)
    assert_allclose(np.sort(found.weights_), np.sort(true.weights_), atol=0.02)


def test_progress(capsys):
    MMLvMFMixture().fit(two_directions()[0])
    assert capsys.readouterr() == ("", "")
    model = MMLGaussianMixture(verbose=1).fit(two_groups()[0])
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == len(model.history_) and "K = 2" in out
    assert "rounds" in err
