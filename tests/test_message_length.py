"""The message against the formulas of doc/theory.rst, worked out with SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, directions, groups, two_directions, two_groups
from scipy import integrate, optimize, special, stats

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture

LOG2 = np.log(2)


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def test_paper_gaussian_message():
    X, y = groups([[0, 0, 0], [50, 0, 0]], 40)
    model = MMLGaussianMixture(2, criterion="mml87", resolution=1e-3).fit(X)
    (n, d), p = X.shape, 2 * 9 + 1
    nats = (
        2 * LOG2
        + np.log(n) / 2
        - np.log(0.5)
        - p / 2 * np.log(2 * np.pi)
        + np.log(p * np.pi) / 2
    )
    for rows in (X[y == 0], X[y == 1]):
        covariance = np.cov(rows.T)
        nats += (
            d * np.log(10) + 4.5 * np.log(40) - d / 2 * LOG2 - log_det(covariance) / 2
        )
        density = stats.multivariate_normal(rows.mean(axis=0), covariance)
        nats -= np.sum(density.logpdf(rows) + np.log(0.5) + d * np.log(1e-3))
    assert model.message_length_ == pytest.approx(nats / LOG2, abs=1e-6)


def test_default_gaussian_message_is_the_inverted_wishart_evidence():
    """With uncorrelated columns, B is diagonal. Bayes' rule then gives the integral."""
    X, y = groups([[0, 0], [50, 90]], 60, seed=1)
    X[y == 1] *= 3
    model = MMLGaussianMixture(2, resolution=1e-6).fit(X)
    (n, d), m = X.shape, 59
    scatters = [m * np.cov(X[y == j].T) for j in (0, 1)]
    span = np.maximum(np.ptp(X, axis=0) * (1 + 8 / n), 4.5 * X.std(axis=0))

    def length(nu):
        """The least over the size of B and over each component's scale."""
        common = sum(
            np.diag(w) / np.mean(np.diag(w) / np.diag(sum(scatters))) for w in scatters
        )
        shape = np.diag(
            sum(np.diag(w) / np.mean(np.diag(w) / common) for w in scatters)
        )

        def evidence(scatter, log_scale):
            prior, at = nu * np.exp(log_scale) * shape, np.eye(d)
            nats = stats.invwishart(nu + m, prior + scatter).logpdf(at)
            nats -= stats.invwishart(nu, prior).logpdf(at)
            return nats + (np.trace(scatter) + m * d * np.log(2 * np.pi)) / 2

        def best(scatter, centre, width):
            return optimize.minimize_scalar(
                lambda t: evidence(scatter, t) + abs(t - centre) / width,
                bounds=(-20, 20),
                options={"xatol": 1e-9},
            )

        centre = np.mean([best(scatter, 0, np.inf).x for scatter in scatters])
        information = d * m * nu / (2 * (m + nu))
        nats = d * (np.log(m * nu / (m + nu)) / 2 + 1.3) + np.log(11)
        for scatter in scatters:
            nats += best(scatter, centre, 0.7).fun
            nats += np.log(1.4) + np.log((1 + information) / (2 * np.pi)) / 2
            nats += np.log(span).sum() + d / 2 * np.log(60)
        nats += (
            2 * LOG2 + np.log(n / (2 * np.pi)) / 2 - np.log(0.5) + np.log(5 * np.pi) / 2
        )
        return nats - np.euler_gamma - n * (np.log(0.5) + d * np.log(1e-6))

    least = min(length(excess + d - 1) for excess in (3, 10, 30, 100, 3000))
    assert model.message_length_ == pytest.approx(least / LOG2, abs=1e-3)


def log_c(d, kappa):
    bessel = np.log(special.ive(d / 2 - 1, kappa)) + kappa
    return (d / 2 - 1) * np.log(kappa) - d / 2 * np.log(2 * np.pi) - bessel


@pytest.mark.parametrize("d, n, kappa", [(2, 30, 2), (3, 10, 40), (20, 25, 15)])
@pytest.mark.parametrize("criterion", ["mml", "mml87"])
def test_vmf_message_and_its_minimiser(d, n, kappa, criterion):
    X, _ = directions([np.ones(d)], kappa, n)
    model = MMLvMFMixture(1, criterion=criterion, resolution=1e-6).fit(X)
    resultant = np.linalg.norm(X.sum(axis=0))
    log_area = np.log(2) + d / 2 * np.log(np.pi) - special.gammaln(d / 2)

    def prior(k):
        return k ** (d - 1) / (1 + k**2) ** ((d + 1) / 2)

    def length(k):
        a = special.ive(d / 2, k) / special.ive(d / 2 - 1, k)
        slope = 1 - a**2 - (d - 1) * a / k
        nats = np.log(n * slope / (2 * np.pi)) / 2 - n * log_c(d, k) + LOG2
        nats -= np.log(prior(k) / integrate.quad(prior, 0, np.inf)[0]) + n * (
            d - 1
        ) * np.log(1e-6)
        if criterion == "mml":
            return (
                nats
                + log_c(d, k * resultant)
                + log_area
                + np.log(np.pi) / 2
                - np.euler_gamma
            )
        mean = log_area + (d - 1) / 2 * np.log(n * k * a / (2 * np.pi))
        return nats + mean - k * resultant + np.log(d * np.pi) / 2

    best = optimize.minimize_scalar(
        length, bounds=(kappa / 4, kappa * 4), options={"xatol": 1e-8}
    )
    assert_allclose(model.concentrations_, best.x, rtol=1e-4)
    assert model.message_length_ == pytest.approx(best.fun / LOG2, abs=1e-4)


@pytest.mark.parametrize(
    "model, X",
    [
        *(
            (MMLGaussianMixture(covariance_type=s), two_groups()[0].round(1))
            for s in STRUCTURES
        ),
        (MMLGaussianMixture(), two_groups()[0] @ [[1, 0, 1, 0], [0, 1, 2, 0]]),
        (MMLGaussianMixture(criterion="mml87"), two_groups()[0]),
        (MMLvMFMixture(resolution=0.05), two_directions()[0]),
        (MMLvMFMixture(criterion="mml87", resolution=0.05), two_directions()[0]),
    ],
)
def test_every_account_of_the_length_agrees(model, X):
    weights = 1 + np.arange(len(X)) % 3
    total = model.fit(X, sample_weight=weights).message_length_
    assert list(model.message_length_terms_) == [
        "n_components",
        "weights",
        "parameters",
        "data",
    ]
    assert sum(model.message_length_terms_.values()) == pytest.approx(total)
    assert model.message_length(X, weights) == pytest.approx(total, abs=1e-3)
    last = model.history_[-1]
    assert last["message_length"] == pytest.approx(total)
    assert last["model_bits"] + last["data_bits"] == pytest.approx(total)


def test_halving_the_resolution_costs_a_bit_per_value():
    X, _ = two_groups()
    coarse, fine = (MMLGaussianMixture(resolution=step).fit(X) for step in (2e-5, 1e-5))
    assert fine.message_length_ - coarse.message_length_ == pytest.approx(
        X.size, abs=1e-3
    )
