"""`MMLWatsonMixture`."""

import dask.array as da
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import hyp1f1
from scipy.stats import kstest
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLMixtureClassifier,
    MMLOutlierDetector,
    MMLWatsonMixture,
)
from sklearn_mml._families.watson.special import shortest
from sklearn_mml.directions import from_angles, from_dip_direction, to_dip_direction
from sklearn_mml.inference import bootstrap

JOINTS = from_dip_direction([10, 100, 200], [88, 85, 40], degrees=True)


def axes(means, kappa, n, seed=0):
    """Rows in the lower hemisphere, and their groups."""
    weights = np.full(len(means), 1 / len(means))
    truth = MMLWatsonMixture.from_parameters(weights, means, kappa, random_state=seed)
    X, y = truth.sample(n)
    return X * np.sign(X[:, -1:]), y


@pytest.mark.parametrize("d", [2, 3, 10, 101, 1000])
def test_the_normaliser_is_kummer_s(d):
    sizes = [0, 1e-6, 1, 30, 0.45 * d, 0.55 * d, 1e4, 1e6]
    for kappa in np.r_[sizes, np.negative(sizes)]:
        model = MMLWatsonMixture.from_parameters([1], np.eye(1, d), kappa)
        with mpmath.workdps(30):
            c, a = mpmath.mpf(d) / 2, (d - 1) / 2 if kappa < 0 else 0.5
            kummer = mpmath.hyp1f1(a, c, abs(kappa), maxterms=10**6)
            area = 2 * mpmath.pi**c / mpmath.gamma(c)
            at_mode = float(abs(kappa) - mpmath.log(area * kummer))
        mode = np.eye(1, d, int(kappa < 0))
        assert model.score(mode) == pytest.approx(at_mode, abs=1e-10)


def test_a_thin_girdle_loses_no_digits():
    pole, kappa = np.array([1, 2, 2]) / 3, 1e12
    X = np.cross(pole, np.random.default_rng(0).normal(size=(50, 3)))
    model = MMLWatsonMixture.from_parameters([1], [pole], [-kappa])
    # Across the girdle it is a Gaussian, and along it uniform.
    on_ridge = np.log(kappa / np.pi) / 2 - np.log(2 * np.pi)
    assert_allclose(model.score_samples(X), on_ridge, rtol=1e-10)


def test_a_mixture_integrates_to_one():
    model = MMLWatsonMixture.from_parameters([0.3, 0.3, 0.4], JOINTS, [40, -25, 0.5])
    heights, weights = np.polynomial.legendre.leggauss(80)
    z, turn = heights.repeat(160), np.tile(np.arange(160) * np.pi / 80, 80)
    grid = np.c_[np.sqrt(1 - z**2)[:, None] * from_angles(turn, degrees=False), z]
    total = np.exp(model.score_samples(grid)) @ weights.repeat(160) * np.pi / 80
    assert total == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("kappa", [-50, 0, 6])
def test_draws_follow_the_density(kappa):
    model = MMLWatsonMixture.from_parameters([1], [[0, 0, 1]], kappa, random_state=0)

    def cdf(ends):
        areas = [quad(lambda z: np.exp(kappa * z * z), 0, end)[0] for end in ends]
        return 0.5 + np.array(areas) / hyp1f1(0.5, 1.5, kappa) / 2

    assert kstest(model.sample(1000)[0][:, 2], cdf).pvalue > 0.01


@pytest.mark.parametrize("sign, n, gap", [(1, 8, 0.1), (1, 200, 0.6), (-1, 30, 0.05)])
def test_kappa_minimises_the_message(sign, n, gap):
    def peak(kappa):
        return max(kappa, 0) - np.log(hyp1f1(0.5, 1.5, kappa))

    def length(k):
        m = [hyp1f1(0.5 + i, 1.5 + i, sign * k) / (1 + 2 * i) for i in range(3)]
        variance, prior = m[2] / m[0] - (m[1] / m[0]) ** 2, 1.5 * k / (9 + k * k) ** 1.5
        pull = k * n * abs(3 * (1 - gap if sign > 0 else gap) - 1) / 2
        stated = max(np.log(n * variance / 2 / np.pi) / 2 - np.log(prior), 0)
        return n * (k * gap - peak(sign * k)) + stated - np.log(hyp1f1(1, 1.5, -pull))

    best = minimize_scalar(length, bounds=(0.01, 50), options={"xatol": 1e-8})
    k, _, found = shortest(3, sign, np.array([n]), np.array([gap]))
    assert_allclose([k[0], found[0]], [best.x, best.fun], rtol=1e-4)


@pytest.mark.parametrize(
    "means, kappa, n_seeds",
    [
        (JOINTS, [30] * 3, 20),
        ([[1, 2, 3]], [-20], 20),
        ([[1, 0, 0], [1, 0.8, 0]], [-80, -80], 4),
        ([[1, 0, 0], [0, 1, 0]], [-30, 60], 4),
        ([[1, 0], [1, 2], [-1, 2]], [30] * 3, 4),
        (np.eye(12)[:4], [50] * 4, 2),
    ],
)
def test_clusters_and_girdles_are_found(means, kappa, n_seeds):
    fits = [
        MMLWatsonMixture().fit(axes(means, kappa, 450, s)[0]) for s in range(n_seeds)
    ]
    right = [m.concentrations_ for m in fits if m.n_components_ == len(means)]
    assert len(right) >= 0.95 * n_seeds
    assert_allclose(np.sort(right).mean(axis=0), np.sort(kappa), rtol=0.2)


@pytest.mark.parametrize("d", [2, 3, 10])
@pytest.mark.parametrize("n", [10, 300])
def test_uniform_axes_are_one_component(d, n):
    X = np.random.default_rng(0).normal(size=(n, d))
    assert MMLWatsonMixture().fit(X).n_components_ == 1


def test_rounded_planes_and_copies_at_either_end_earn_nothing():
    angles = np.array(to_dip_direction(axes(JOINTS, 30, 1500)[0], degrees=True))
    X = from_dip_direction(*np.round(angles / 5) * 5, degrees=True)
    model = MMLWatsonMixture().fit(X)
    assert model.n_components_ == 3
    assert np.degrees(model.resolution_) == pytest.approx(5)
    assert model.message_length(-X) == pytest.approx(model.message_length_)
    X = axes(JOINTS, 30, 200)[0]
    assert MMLWatsonMixture().fit(np.vstack([X, -X, X, -X])).n_components_ == 3


def test_heaped_strikes_earn_nothing():
    strikes = np.random.default_rng(0).normal(np.repeat([0, 80], 400), 12).round()
    strikes[::2] = strikes[::2].round(-1)
    X = from_angles(strikes + 180 * (np.arange(800) % 3), degrees=True)
    model = MMLWatsonMixture().fit(X)
    assert model.n_components_ == 2
    assert model.message_length(X) == pytest.approx(model.message_length_)


@pytest.mark.parametrize("d", [3, 5])
def test_many_rows_in_chunks(d):
    X, y = axes(np.eye(d)[:3], [60, 60, 60], 25_000)
    model = MMLWatsonMixture().fit(da.from_array(X, chunks=(9000, d)))
    assert adjusted_rand_score(y, model.predict(X)) > 0.999
    assert model.message_length(X) == pytest.approx(model.message_length_)


def test_a_stated_mixture_has_a_message():
    X = axes(JOINTS[:2], [30, -30], 400)[0]
    fitted = MMLWatsonMixture().fit(X)
    parameters = fitted.weights_, -fitted.means_, fitted.concentrations_
    model = MMLWatsonMixture.from_parameters(*parameters)
    assert_allclose(model.means_, fitted.means_)
    assert model.message_length(X) == pytest.approx(fitted.message_length_, abs=2)


def test_the_layers_and_the_bootstrap():
    X, y = axes(JOINTS, 40, 300)
    clustering = MMLClustering(MMLWatsonMixture()).fit(X)
    assert adjusted_rand_score(y, clustering.labels_) > 0.98
    centres = clustering.summary().to_frame()[["x0", "x1", "x2"]].to_numpy()
    assert np.abs(centres @ JOINTS.T).max(axis=0).min() > 0.998

    few = np.where(np.arange(300) % 50, -1, y)
    classifier = MMLMixtureClassifier(MMLWatsonMixture(), unlabeled=-1).fit(X, few)
    assert classifier.score(-X, y) > 0.98

    detector = MMLOutlierDetector(MMLWatsonMixture(), contamination="auto").fit(X)
    odd = from_dip_direction([55], [45], degrees=True)
    assert detector.predict(np.vstack([-JOINTS, odd])).tolist() == [1, 1, 1, -1]
    assert detector.explain(odd).sum() > 8 > detector.explain(JOINTS).sum()

    result = bootstrap(
        clustering.mixture_, X, n_resamples=20, random_state=0, verbose=0
    )
    assert result.to_frame().query("parameter == 'mean'").std_error.max() < 0.03


def test_a_lone_row_is_a_cluster_and_rows_in_a_plane_warn():
    model = MMLWatsonMixture().fit(JOINTS[:1])
    assert_allclose(model.means_, JOINTS[:1])
    assert model.concentrations_ > 0
    with pytest.warns(UserWarning, match="one plane"):
        model.fit(axes(JOINTS, 30, 50)[0] * [1, 1, 0])


@pytest.mark.parametrize(
    "params, X, cause",
    [
        ({}, [[1, np.nan], [1, 2]], "missing values"),
        ({}, [[10], [20]], "from_angles"),
        ({"resolution": 5}, np.eye(3), "radians"),
        ({"criterion": "mml87"}, np.eye(3), "must be one of 'mml';"),
    ],
)
def test_errors(params, X, cause):
    with pytest.raises(ValueError, match=cause):
        MMLWatsonMixture(**params).fit(X)
