"""`MMLTorusMixture`."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.special import i0e
from scipy.stats import logistic, vonmises
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTorusMixture,
)
from sklearn_mml._families.torus import KappaPrior, estimate_kappa
from sklearn_mml.inference import bootstrap

MEANS = np.array([[0, 180], [180, 100], [90, -60]])


def angles(means, kappa, n, seed=0):
    """Rows in degrees from -180 to 180, and their groups."""
    y, rng = np.arange(n) % len(means), np.random.default_rng(seed)
    return np.degrees(rng.vonmises(np.radians(means)[y], kappa)), y


def with_gaps(X):
    return np.where(np.random.default_rng(1).random(X.shape) < 0.15, np.nan, X)


def apart(a, b):
    return np.abs((a - b + 180) % 360 - 180)


def fit(X, **params):
    return MMLTorusMixture(degrees=True, **params).fit(X)


def test_the_density_is_scipy_s_over_the_known_angles():
    kappa, weights = np.array([[3, 900], [0.2, 8], [1e-9, 40]]), [0.5, 0.3, 0.2]
    model = MMLTorusMixture.from_parameters(weights, np.radians(MEANS), kappa)
    X = np.radians(with_gaps(angles(MEANS, 5, 100)[0]))
    each = vonmises.pdf(X[:, None], kappa, np.radians(MEANS))
    assert_allclose(np.exp(model.score_samples(X)), np.nanprod(each, axis=2) @ weights)


def test_a_constant_angle_changes_no_probability():
    X = np.c_[angles(MEANS, 4, 300)[0], np.full(300, 70.7)]
    model = fit(X)
    without = model.predict_proba(X * [1, 1, np.nan])
    assert model.n_components_ == 3
    assert_allclose(model.predict_proba(X), without, rtol=1e-10)


def test_a_mixture_integrates_to_one_in_the_user_s_unit():
    grid = np.mgrid[0:360:3, 0:360:3].reshape(2, -1).T
    model = fit(angles(MEANS, 10, 300)[0])
    assert 9 * np.exp(model.score_samples(grid)).sum() == pytest.approx(1)


@pytest.mark.parametrize("n, gap", [(3, 0.01), (20, 0.8), (500, 1e-4)])
def test_kappa_is_the_posterior_mode(n, gap):
    def loss(t):
        k = np.exp(t)
        fit = k * n * gap + n * np.log(i0e(k)) - np.log(i0e(k * n * (1 - gap)))
        return fit - logistic.logpdf(t, 1.5, 0.7)

    prior = KappaPrior(centres=np.array([1.5]), width=0.7)
    kappa, _ = estimate_kappa(np.array([[n]]), np.array([[gap]]), prior)
    best = minimize_scalar(loss, bounds=(-5, 12), options={"xatol": 1e-8})
    assert np.log(kappa) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    "means, change, n_seeds",
    [
        (MEANS, np.asarray, 20),
        (MEANS, with_gaps, 4),
        (MEANS, lambda X: X.round(-1), 4),
        (MEANS, lambda X: np.c_[X, np.full(len(X), 70)], 2),
        (MEANS, lambda X: np.tile(X, (4, 1)), 2),
        ([[0], [120], [240]], lambda X: np.round(X / 22.5) * 22.5, 4),
        (np.random.default_rng(0).uniform(0, 360, (5, 12)), np.asarray, 2),
    ],
)
def test_groups_are_found_across_the_cut(means, change, n_seeds):
    fits = [fit(change(angles(means, 15, 450, seed)[0])) for seed in range(n_seeds)]
    right = [
        m.means_[:, : len(means[0])] for m in fits if m.n_components_ == len(means)
    ]
    assert len(right) >= 0.95 * n_seeds
    assert apart(right[0][:, None], means).max(axis=2).min(axis=0).max() < 6


@pytest.mark.parametrize("shape", [(300, 1), (300, 3), (10, 30)])
def test_uniform_angles_are_one_component(shape):
    assert fit(np.random.default_rng(0).uniform(0, 360, shape)).n_components_ == 1


def test_times_of_day_heaped_on_the_hour():
    hours = np.random.default_rng(0).normal(np.repeat([23.5, 9], [900, 600]), 1.5)
    hours = np.where(np.arange(1500) % 2, hours.round(), np.round(60 * hours) / 60) % 24
    model = fit(X := 15 * hours[:, None])
    assert_allclose(model.means_.ravel() / 15, [23.5, 9], atol=0.2)
    assert model.message_length(X) == pytest.approx(model.message_length_)


def test_angles_come_back_as_they_were_written():
    X = angles([[-100, -100]], 5, 200)[0]
    X[:, 1] %= 360
    model = fit(X, random_state=0, resolution=[1, 2])
    assert_allclose(model.means_, [[-100, 260]], atol=5)
    assert_allclose(model.resolution_, [1, 2])
    drawn = model.sample(500)[0]
    assert np.all((drawn >= [-180, 0]) & (drawn < [180, 360]))
    assert_allclose(model.set_params(degrees=False).predict_proba(X), 1)


@pytest.mark.parametrize("change", [np.asarray, with_gaps])
def test_many_rows_in_chunks(change):
    X, y = angles(MEANS, 40, 30_000)
    model = fit(da.from_array(change(X), chunks=(9000, 2)))
    assert adjusted_rand_score(y, model.predict(X)) > 0.999
    assert model.message_length(change(X)) == pytest.approx(model.message_length_)


def test_a_stated_mixture_has_a_message():
    fitted = fit(X := angles(MEANS, 10, 300)[0])
    parameters = fitted.weights_, fitted.means_, fitted.concentrations_
    model = MMLTorusMixture.from_parameters(*parameters, degrees=True)
    assert model.message_length(X) == pytest.approx(fitted.message_length_, abs=2)
    assert "cone" not in str(model.summary()) and "95% cone" in str(fitted.summary())


def test_conditionals_and_imputation():
    frame = pd.DataFrame(angles(MEANS, 20, 600)[0], columns=["phi", "psi"])
    model, rows = fit(frame), frame.assign(phi=175.0)
    joint = model.condition({"phi": 175}).score_samples(rows[["psi"]])
    joint += model.marginal(["phi"]).score_samples(rows[["phi"]])
    assert_allclose(joint, model.score_samples(rows))

    gaps = pd.DataFrame({"phi": [0, np.nan] * 100, "psi": [np.nan, 100] * 100})
    assert apart(model.impute(gaps).to_numpy()[:2], MEANS[:2]).max() < 4
    imputer = MMLImputer(model, sample_posterior=True, random_state=0).fit(frame)
    errors = apart(imputer.transform(gaps)[::2], MEANS[0])
    assert not errors[:, 0].any() and 6 < np.median(errors[:, 1]) < 12


def test_the_layers_and_the_bootstrap():
    X, y = angles(MEANS, 20, 300)
    mixture = MMLTorusMixture(degrees=True)
    clustering = MMLClustering(mixture).fit(with_gaps(X))
    assert adjusted_rand_score(y, clustering.predict(X)) > 0.98
    centres = clustering.summary().to_frame()[["x0", "x1"]].to_numpy()
    assert apart(centres[:, None], MEANS).max(axis=2).min(axis=0).max() < 5

    classifier = MMLMixtureClassifier(mixture).fit(X[:4], y[:4])
    assert classifier.score(X + 360, y) > 0.95

    detector = MMLOutlierDetector(mixture, contamination="auto").fit(X)
    rows = [[0, -180], [0, np.nan], [0, 110], [-90, np.nan]]
    assert_array_equal(detector.predict(rows), [1, 1, -1, -1])
    assert detector.explain(rows)[2].argmax() == 1

    result = bootstrap(fit(X), X, n_resamples=20, random_state=0, verbose=0)
    assert result.to_frame().query("parameter == 'mean'").std_error.max() < 3
    with pytest.raises(TypeError, match="impute"):
        MMLMixtureRegressor(mixture).fit(X, y)


def test_degrees_that_are_taken_for_radians_warn():
    with pytest.warns(UserWarning, match="degrees=True"):
        MMLTorusMixture().fit(angles(MEANS, 10, 30)[0])


@pytest.mark.parametrize(
    "params, X, cause",
    [
        ({}, [[1, np.nan], [2, np.nan]], "Column 1 of X is empty"),
        ({"degrees": "yes"}, np.eye(2), "degrees must be"),
        ({"resolution": 10}, np.eye(2), "degrees=True"),
        ({"criterion": "mml87"}, np.eye(2), "must be one of 'mml';"),
    ],
)
def test_errors(params, X, cause):
    with pytest.raises(ValueError, match=cause):
        MMLTorusMixture(**params).fit(X)
