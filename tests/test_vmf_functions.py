from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import directions
from scipy.stats import kstest, vonmises_fisher

from sklearn_mml import MMLvMFMixture
from sklearn_mml.vmf import (
    bessel_ratio,
    estimate_kappa,
    kl_divergence,
    log_normalizer,
    score_test,
)

REFERENCE = Path(__file__).parent / "reference"
KAPPA = pd.read_csv(REFERENCE / "kappa.csv")
METHODS = list(KAPPA.columns[3:])


def test_special_functions_match_exact_values():
    exact = pd.read_csv(REFERENCE / "vmf.csv")
    for d, rows in exact.groupby("d"):
        assert_allclose(log_normalizer(d, rows.kappa), rows.log_c, rtol=1e-10)
        assert_allclose(bessel_ratio(d, rows.kappa), rows.a, rtol=1e-10)
        assert_allclose(
            bessel_ratio(d, rows.kappa, derivative=1), rows.a_prime, rtol=1e-10
        )


@pytest.mark.parametrize("d", [2, 7, 150, 399, 402])
def test_normalizer_has_no_seam_between_its_regimes(d):
    kappas = [
        0.5,
        np.sqrt(2 * d) * 0.999,
        np.sqrt(2 * d) * 1.001,
        60,
        185,
        199.9,
        200.1,
    ]
    order = mpmath.mpf(d) / 2 - 1
    exact = [
        float(
            mpmath.log(
                mpmath.mpf(k) ** order
                / (2 * mpmath.pi) ** (order + 1)
                / mpmath.besseli(order, k)
            )
        )
        for k in kappas
    ]
    assert_allclose(log_normalizer(d, kappas), exact, rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_estimators_match_exact_values(method):
    found = estimate_kappa(KAPPA.d, KAPPA.n, KAPPA.r_bar, method)
    assert_allclose(found, KAPPA[method], rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("d", [2, 3, 1000])
def test_estimators_cover_the_whole_range(method, d):
    found = estimate_kappa(d, 10, [0, 1e-9, 0.1, 0.9, 1 - 1e-12, 1], method)
    assert found[0] == 0 and found[-1] == np.inf
    assert np.all(np.diff(found) > 0)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((1, 5, 0.5), "d == 1"),
        ((3, 0, 0.5), "n must"),
        ((3, 5, 2), "r_bar"),
        ((3, 5, 0.5, "x"), "method"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_kappa(*arguments)


@pytest.mark.parametrize("method", METHODS)
def test_the_estimator_uses_its_kappa_method(method):
    X, _ = directions([np.ones(10)], 20, 15)
    model = MMLvMFMixture(1, criterion="mml87", kappa_method=method).fit(X)
    expected = estimate_kappa(10, 15, np.linalg.norm(X.mean(axis=0)), method)
    assert_allclose(model.concentrations_, expected, rtol=1e-6)


def test_kl_divergence_matches_a_simulation():
    first, second = vonmises_fisher([0.6, 0.8, 0], 7), vonmises_fisher([0, 1, 0], 3)
    X = first.rvs(200_000, np.random.default_rng(0))
    simulated = np.mean(first.logpdf(X) - second.logpdf(X))
    assert kl_divergence([3, 4, 0], 7, [0, 1, 0], 3) == pytest.approx(
        simulated, abs=0.01
    )


@pytest.mark.parametrize("d, kappa", [(2, 3), (3, 1), (3, 1e4), (10, 10)])
def test_score_test_has_its_nominal_size(d, kappa):
    samples = (directions([np.ones(d)], kappa, 500, seed)[0] for seed in range(300))
    assert kstest([score_test(X).pvalue for X in samples], "uniform").pvalue > 0.001


def test_score_test_detects_an_oval_group():
    X, _ = directions([[0, 0, 1]], 50, 500)
    result = score_test(X * [1.4, 1, 1])
    assert result.df == 5 and result.pvalue < 1e-6


@pytest.mark.parametrize("d, kappa", [(2, 0.5), (3, 0), (3, 1e9), (500, 200)])
def test_samples_have_the_right_mean_cosine(d, kappa):
    model = MMLvMFMixture.from_parameters([1], [np.ones(d)], kappa, random_state=0)
    X, _ = model.sample(5000)
    assert_allclose(np.linalg.norm(X, axis=1), 1)
    error = np.sqrt(bessel_ratio(d, kappa, derivative=1) / len(X))
    assert np.mean(X @ model.means_[0]) == pytest.approx(
        bessel_ratio(d, kappa), abs=4 * error
    )
