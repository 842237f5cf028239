"""One conformance suite for every family: the protocol that EM and the search use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from poisson import PoissonFamily
from samples import STRUCTURES, assert_same_partition, directions, groups, thin_groups
from scipy import sparse
from scipy.special import gammaln, ive
from scipy.stats import dirichlet_multinomial, multivariate_normal, multivariate_t

from sklearn_mml._data.source import ArraySource, Block
from sklearn_mml._data.training import Support, TrainingData
from sklearn_mml._em.expectation import log_joint, normalise
from sklearn_mml._em.family import Family, Stack, concatenate
from sklearn_mml._families.categorical import CategoricalFamily, Strengths
from sklearn_mml._families.factor.analysis import FactorAnalysis
from sklearn_mml._families.factor.family import FactorFamily
from sklearn_mml._families.gaussian import structures
from sklearn_mml._families.gaussian.family import GaussianFamily, PaperGaussianFamily
from sklearn_mml._families.gaussian.student import StudentFamily
from sklearn_mml._families.gaussian.values import Gaussians, Prior
from sklearn_mml._families.product import ProductFamily
from sklearn_mml._families.torus import TorusFamily
from sklearn_mml._families.vmf import PaperVMFFamily, VMFFamily
from sklearn_mml._families.watson.family import WatsonFamily
from sklearn_mml._parallel.workers import Workers
from sklearn_mml._prepare.directions import prepare_angles, prepare_directions
from sklearn_mml._prepare.numbers import prepare_numbers
from sklearn_mml._prepare.weights import Evidence
from sklearn_mml._prepare.wide import prepare_wide
from sklearn_mml._search.driver import Deadline
from sklearn_mml._search.engine import Job
from sklearn_mml._search.problem import Settings


def training(X):
    return TrainingData.read(ArraySource(X), Support(), 10**6)


def column_statistics(X):
    d = X.shape[1]
    return prepare_numbers(training(X), np.arange(d), np.full(d, 1e-9)).columns


def gaussian(X, name="full"):
    found = column_statistics(X)
    columns = found.columns(common_scale=name == "spherical", correlated=False)
    structure = structures.STRUCTURES[name](X.shape[1], found.log_volume(columns))
    return GaussianFamily(found.measures, columns, structure)


def factors(X):
    wide = prepare_wide(training(X), np.arange(X.shape[1]), None).columns
    return FactorFamily(FactorAnalysis.of(wide, None, heavy_tails=False))


def vmf(X, tied=False):
    return VMFFamily(prepare_directions(training(X), 1e-9).columns, "mml", tied)


def watson(X):
    return WatsonFamily(prepare_directions(training(X), 1e-9, axial=True).columns)


def torus(X):
    steps = np.full(X.shape[1], 1e-9)
    return TorusFamily(prepare_angles(training(X), np.positive, steps).columns)


TABLE, LABELS = groups(12 * np.eye(4)[:3], 150)
WIDE = groups(12 * np.eye(24)[:3], 150)[0]
GAPS = np.where(np.random.default_rng(1).random(WIDE.shape) < 0.6, np.nan, WIDE)
GAPS[:, :3] = WIDE[:, :3]
SPHERE, TEXT = (directions(np.eye(d)[:3], 100, 150)[0] for d in (3, 60))
COUNTS = np.random.default_rng(0).poisson(2 + 30 * np.eye(3)[LABELS]).astype(float)
CODES = np.random.default_rng(0).choice(3, (450, 12), p=[0.9, 0.06, 0.04])
CODES = (CODES + LABELS[:, None]) % 3.0
CODE_COUNTS = (CODES[..., None] == np.arange(3)).sum(axis=0).ravel()

CASES = {
    **{name: (gaussian(TABLE, name), TABLE) for name in STRUCTURES},
    "wide": (gaussian(WIDE), WIDE),
    "gaps": (gaussian(GAPS), GAPS),
    "diag gaps": (gaussian(GAPS, "diag"), GAPS),
    "paper": (PaperGaussianFamily(column_statistics(TABLE)), TABLE),
    "student": (StudentFamily(gaussian(TABLE), None), TABLE),
    "student gaps": (StudentFamily(gaussian(GAPS), 8.0), GAPS),
    "factor": (factors(WIDE), WIDE),
    "vmf": (vmf(SPHERE), SPHERE),
    "vmf tied": (vmf(TEXT, tied=True), TEXT),
    "vmf paper": (PaperVMFFamily(vmf(SPHERE).stats, "mml"), SPHERE),
    "watson": (watson(SPHERE), SPHERE),
    "watson wide": (watson(TEXT[:, :12]), TEXT[:, :12]),
    "torus": (torus(TABLE / 5), TABLE / 5),
    "torus gaps": (torus(GAPS / 5), GAPS / 5),
    "categorical": (CategoricalFamily(np.full(12, 3), CODE_COUNTS), CODES),
    "product": (
        ProductFamily(
            [gaussian(TABLE), CategoricalFamily(np.full(12, 3), CODE_COUNTS)], [4, 12]
        ),
        np.hstack([TABLE, CODES]),
    ),
    "poisson": (PoissonFamily(COUNTS.mean(axis=0)), COUNTS),
}
every_family = pytest.mark.parametrize("family, X", CASES.values(), ids=list(CASES))


def encoded(family, X):
    return family.encode(Block(X, np.ones(len(X))))


def one_hot(y):
    return (y == np.arange(y.max() + 1)[:, None]).astype(float)


def fitted(family, X):
    rows = encoded(family, X)
    return rows, *family.m_step(family.statistics(rows, one_hot(LABELS)))


def assert_same_stack(first, second):
    for a, b in zip(vars(first).values(), vars(second).values()):
        if isinstance(a, Stack):
            assert_same_stack(a, b)
        else:
            assert_allclose(a, b, rtol=1e-7, atol=1e-7)


@every_family
def test_statistics_pool(family, X):
    rows, components, _ = fitted(family, X)
    resp = np.random.default_rng(0).random((3, len(X)))
    whole = family.statistics(rows, resp, components)
    first, second = (
        family.statistics(rows.take(part), resp[:, part], components)
        for part in (slice(200), slice(200, None))
    )
    assert_allclose(whole.count, resp.sum(axis=1))
    assert_same_stack(first.pool(second), whole)


@every_family
def test_a_fused_e_step_is_the_plain_one_part_by_part(family, X):
    rows, components, _ = fitted(family, X)
    parts = [rows.take(np.arange(100)), rows.take(np.arange(250, 450))]
    own, log_weights = [components[[0, 1]], components[[2, 0]]], np.log([1, 2, 3, 4])
    step, resp = (
        family.e_step(parts, concatenate(own)),
        np.random.default_rng(0).random((2, 300)),
    )
    plain = zip(parts, own, log_weights.reshape(2, 2, 1))
    assert_allclose(
        step.log_joint(log_weights),
        np.hstack([family.log_prob(part, c) + w for part, c, w in plain]),
    )
    each = map(family.statistics, parts, np.split(resp, [100], axis=1), own)
    assert_same_stack(step.statistics(resp), concatenate(list(each)))


@every_family
def test_samples_follow_the_density_and_the_divergence(family, X):
    _, components, shared = fitted(family, X)
    drawn = family.sample(components[:1], 20_000, np.random.RandomState(0))
    rows = encoded(family, drawn)
    log_prob, kl = family.log_prob(rows, components), family.kl(components, components)
    assert_allclose(kl[0], (log_prob[0] - log_prob).mean(axis=1), rtol=0.05, atol=1e-9)
    statistics = family.statistics(rows, rows.weights[None], components[:1])
    again = family.estimate(statistics, shared)
    assert family.kl(components[:1], again)[0, 0] < 0.02


@every_family
def test_em_raises_the_likelihood_from_a_blurred_start(family, X):
    rows, found = encoded(family, X), []
    components, shared = family.m_step(
        family.statistics(rows, 0.2 + 0.4 * one_hot(LABELS))
    )
    for _ in range(12):
        resp = family.log_prob(rows, components)
        found.append(normalise(resp).sum())
        components, shared = family.m_step(
            family.statistics(rows, resp, components), shared
        )
        assert np.isfinite(components.cost).all() and shared.cost >= 0
    assert found[-1] > found[0] + len(X) / 2
    assert_same_partition(resp.argmax(axis=0), LABELS)


@every_family
@pytest.mark.parametrize("even", [True, False])
def test_cuts_do_not_depend_on_row_order(family, X, even):
    rows, components, shared = fitted(family, X)
    order = np.random.default_rng(0).permutation(len(X))
    masks = family.cuts(rows, components[:1], shared, even=even)
    again = family.cuts(rows.take(order), components[:1], shared, even=even)
    assert masks.shape[1] == len(X) and len(masks) >= even
    for mask, other in zip(masks, again):
        assert_same_partition(mask[order], other)


@every_family
@pytest.mark.parametrize("strategy", ["fast", "exhaustive"])
def test_the_search_finds_the_groups(family, X, strategy):
    data = Evidence.in_full(training(X))
    settings = Settings(1, np.inf, strategy, 0.0, 1e-3, 12)
    with Workers(None) as workers:
        job = Job(
            data, settings, None, None, Deadline(np.inf), workers, lambda *_: None
        )
        mixture = job.run(family).fit.mixture
    labels = log_joint(family, mixture, encoded(family, X)).argmax(axis=0)
    assert_same_partition(labels, LABELS)


def test_a_family_needs_seven_methods():
    assert len(Family.__abstractmethods__) == 7


@pytest.mark.parametrize("excess", [3.0, 100.0, np.inf])
def test_a_leave_one_out_gaussian_density_is_that_of_a_refit(excess):
    X, y = thin_groups(3, 7, 4)
    family = gaussian(X)
    rows = encoded(family, X)
    moments, points = family.statistics(rows, one_hot(y)), rows.points
    form = Prior(excess=excess, base=None)
    components, prior = family.m_step(moments, form, choose=False)
    resp = sparse.coo_array(one_hot(y))
    found = family.loo_log_prob(rows, resp, moments, components, prior)
    for j, i in np.ndindex(found.shape):
        others = points[(y == j) & (np.arange(len(X)) != i)]
        n, mean, nu = len(others), others.mean(axis=0), excess + 3
        if np.isinf(excess):
            law = multivariate_normal(mean, prior.base.covariance[0] * (1 + 1 / n))
        else:
            # The prior's part of the component, nu s B, stays as it is.
            part = components.covariance[j] * (6 + nu - 5 * 6 / 7) - moments.scatter[j]
            base = prior.base.covariance[0]
            assert_allclose(part / part[0, 0], base / base[0, 0], atol=1e-9)
            scatter, df = part + n * np.cov(others.T, ddof=0), nu + n - 4
            law = multivariate_t(mean, scatter * (1 + 1 / n) / df, df)
        assert found[j, i] == pytest.approx(law.logpdf(points[i]))


def test_a_leave_one_out_vmf_density_is_nearly_that_of_a_refit():
    X, y = directions(np.eye(30)[:3], 40, 8)
    family = vmf(X)
    rows = encoded(family, X)
    resultants = family.statistics(rows, one_hot(y))
    components, shared = family.m_step(resultants)
    resp = sparse.coo_array(one_hot(y))
    found = family.loo_log_prob(rows, resp, resultants, components, shared)

    def log_c(kappa):
        return (
            14 * np.log(kappa) - 15 * np.log(2 * np.pi) - np.log(ive(14, kappa)) - kappa
        )

    for j, i in np.ndindex(found.shape):
        others, kappa = X[(y == j) & (np.arange(24) != i)].sum(0), components.kappa[j]
        without, with_row = kappa * np.linalg.norm([others, others + X[i]], axis=1)
        exact = log_c(kappa) + log_c(without) - log_c(with_row)
        assert found[j, i] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("share", [0.2, 0.8])
def test_moments_with_gaps_are_the_conditional_ones(share):
    """Both ways to condition, with rounding noise and Student's latent weights."""
    rng = np.random.default_rng(0)
    X, _ = thin_groups(1, 40, 6)
    X[:, 1:][rng.random((40, 5)) < share] = np.nan
    family = gaussian(X)
    family.noise = noise = rng.uniform(0.01, 0.1, 6)
    rows, (r, u) = encoded(family, X), rng.uniform(0.5, 2, (2, 1, 40))
    C = np.cov(rng.normal(size=(6, 12)))
    step = family.gaps([rows], Gaussians.given(np.zeros((1, 6)), C[None]))
    filled, doubt, distances = [], 0, []
    for x, weight, latent in zip(rows.points, r[0], u[0]):
        seen = ~np.isnan(x)
        inverse, N = np.linalg.inv(C[np.ix_(seen, seen)]), np.diag(noise[seen])
        A = C[:, seen] @ inverse
        filled.append(A @ x[seen])
        doubt += weight * (C - A @ C[seen] + latent * A @ N @ A.T)
        distances.append(x[seen] @ inverse @ x[seen] + np.trace(inverse @ N))
    scatter = np.cov(np.transpose(filled), aweights=(r * u)[0], ddof=0) * (r * u).sum()
    assert_allclose(step.marginals().distance[0], distances)
    assert_allclose(step.statistics(r, u).scatter[0], scatter + doubt)


def test_a_categorical_component_costs_its_integral_less_its_data_term():
    family, prior = CASES["categorical"][0], Strengths(values=np.full(12, 2.5), sizes=3)
    rows = encoded(family, CODES)
    counts = family.statistics(rows, one_hot(LABELS))
    components = family.estimate(counts, prior)
    data = -np.sum(family.log_prob(rows, components) * one_hot(LABELS), axis=1)
    n = counts.levels.reshape(3, 12, 3)
    orders = gammaln(151) - gammaln(n + 1).sum(axis=2)
    integral = dirichlet_multinomial.logpmf(n, 2.5 * family.shares.reshape(12, 3), 150)
    assert_allclose(components.cost + data, (orders - integral).sum(axis=1))
