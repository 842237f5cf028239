"""The bootstrap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import customers, groups, two_directions

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLMixtureClassifier,
    MMLTableMixture,
    MMLvMFMixture,
)
from sklearn_mml.inference import bootstrap

QUIET = {"random_state": 0, "verbose": 0}


def test_errors_are_those_of_theory_although_equal_components_swap_places():
    X, y = groups([[0], [30]], 150)
    X[y == 1] *= 2
    model = MMLGaussianMixture().fit(X)
    found = bootstrap(model, X, n_resamples=120, **QUIET).to_frame()
    sd = np.sqrt(model.covariances_.ravel())
    expected = [np.full(2, 0.5 / np.sqrt(300)), sd / np.sqrt(150), sd / np.sqrt(300)]
    assert found["parameter"].tolist() == ["weight", "mean", "sd"] * 2
    assert_allclose(found["std_error"], np.ravel(expected, order="F"), rtol=0.25)


def test_intervals_cover():
    truth, hits = np.array([0.7, 0, 1, 0.3, 8, 1.5]), []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        small = rng.random((200, 1)) < 0.3
        X = rng.normal(8 * small, 1 + small / 2)
        model, options = MMLGaussianMixture(2).fit(X), {"confidence_level": 0.8}
        found = bootstrap(model, X, n_resamples=19, **options, **QUIET).to_frame()
        hits.append((found["low"] <= truth) & (truth <= found["high"]))
    assert 0.68 < np.mean(hits) < 0.92


def test_counts_are_resampled_as_rows():
    values, counts = np.unique(
        groups([[0]], 4000, scale=4)[0].round(), return_counts=True
    )
    model = MMLGaussianMixture(1).fit(values[:, None], sample_weight=counts)
    found = bootstrap(
        model, values[:, None], sample_weight=counts, n_resamples=50, **QUIET
    )
    assert_allclose(found.to_frame()["std_error"][1], 4 / np.sqrt(4000), rtol=0.3)


@pytest.mark.parametrize("model", [MMLGaussianMixture(), MMLClustering()], ids=repr)
def test_real_groups_recur(model):
    X = groups(10 * np.eye(3), [100, 70, 40])[0]
    found = bootstrap(model.fit(X), X, n_resamples=5, stability=True, **QUIET)
    assert found.n_components_frequency == {3: 1.0}
    assert_array_equal(found.recurrence, 1)
    assert "mean Jaccard" in str(found)


def test_forced_groups_are_unstable():
    X = groups([[0, 0]], 200)[0]
    found = bootstrap(MMLClustering(n_clusters=4).fit(X), X, n_resamples=5, **QUIET)
    assert found.jaccard.mean() < 0.8


def test_a_table_gives_shares_of_levels_and_text_stays_text():
    frame = customers(80)[0][["age", "plan"]].rename(columns={"plan": "<b>plan"})
    model = MMLTableMixture(3).fit(frame)
    result = bootstrap(model, frame, n_resamples=6, **QUIET)
    shares = result.to_frame().query("parameter == 'share'")
    assert_allclose(shares["estimate"], model.category_probabilities_[0].ravel())
    assert shares["std_error"].between(1e-3, 0.15).all()
    assert "<b>" not in result._repr_html_() and "<b>plan = gold" in str(result)


def test_workers_change_nothing_and_progress_is_shown(capsys):
    X = two_directions()[0]
    model = MMLvMFMixture().fit(X)
    one = bootstrap(model, X, n_resamples=4, random_state=0)
    assert "resamples" in capsys.readouterr().err
    two = bootstrap(model, X, n_resamples=4, n_jobs=2, **QUIET)
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame())


def test_bad_arguments():
    X, y = groups([[0], [9]], 20)
    with pytest.raises(TypeError, match="one of our mixtures"):
        bootstrap(MMLMixtureClassifier().fit(X, y), X)
    with pytest.raises(ValueError, match="not fitted"):
        bootstrap(MMLGaussianMixture(), X)
    with pytest.raises(ValueError, match="confidence_level"):
        bootstrap(MMLGaussianMixture().fit(X), X, confidence_level=95)
