"""Factor covariances, against dense formulae and planted parameters."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_partition, factor_groups, with_gaps
from scipy.special import logsumexp
from scipy.stats import kstest, multivariate_normal, multivariate_t
from sklearn.frozen import FrozenEstimator

from sklearn_mml import (
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLStudentMixture,
)
from sklearn_mml._families.factor.rank import choose_ranks


def mixture(df, **params):
    if df is None:
        return MMLGaussianMixture(covariance_type="factor", **params)
    return MMLStudentMixture(covariance_type="factor", degrees_of_freedom=df, **params)


@pytest.fixture(scope="module", params=[(12, None), (110, None), (110, 5)], ids=str)
def fitted(request):
    """A model, the same with whole matrices, and new rows."""
    d, df = request.param
    X = factor_groups(420, d, 2, 2)[0] * np.geomspace(0.01, 100, d) + 7
    model = mixture(df, random_state=0).fit(X[:400])
    parameters = model.weights_, model.means_, model.covariances_, *[df] * bool(df)
    return model, type(model).from_parameters(*parameters), X[400:]


def test_the_density_is_that_of_the_loadings_and_the_noise(fitted):
    model, _, X = fitted
    df, each = getattr(model, "degrees_of_freedom_", None), []
    for j, (mean, L) in enumerate(zip(model.means_, model.loadings_)):
        C = L @ L.T + np.diag(model.noise_variances_[j])
        assert_allclose(model.covariances_[j], C)
        assert np.linalg.matrix_rank(L) == model.n_factors_[j]
        s = np.sqrt(np.diag(C))  # SciPy takes unequal units for a singular matrix.
        R = C / np.outer(s, s)
        law = multivariate_t(None, R, df) if df else multivariate_normal(None, R)
        each.append(law.logpdf((X - mean) / s) - np.log(s).sum())
        assert_allclose(
            s[:, None] * model.precisions_[j] * s, np.linalg.inv(R), 0, 1e-8
        )
    expected = logsumexp(each, b=model.weights_[:, None], axis=0)
    assert_allclose(model.score_samples(X), expected, rtol=1e-7)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_gaps_are_integrated_out_exactly(fitted, share):
    model, dense, X = fitted
    X = np.vstack([with_gaps(X, share), X[:2], np.nan * X[:1]])
    for method in ("score_samples", "predict_proba", "impute"):
        ours, theirs = getattr(model, method)(X), getattr(dense, method)(X)
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


def test_conditionals_and_marginals(fitted):
    model, dense, X = fitted
    given = {0: X[0, 0], 5: X[0, 5], 6: X[0, 6]}
    pairs = [(m.condition(given), m.marginal([9, 2, 4])) for m in (model, dense)]
    for ours, theirs in zip(*pairs):
        assert ours.covariance_type_ == "factor"
        for name in ("weights_", "means_", "covariances_"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
        rows = theirs.sample(5)[0]
        assert_allclose(ours.score_samples(rows), theirs.score_samples(rows))
    with pytest.raises(ValueError, match="no message"):
        ours.message_length(rows)


def test_a_regression_is_that_of_the_dense_conditional():
    X = factor_groups(220, 120, 1, 3)[0]
    model = MMLMixtureRegressor().fit(X[:200, :-1], X[:200, -1])
    (mean,), (C,) = model.mixture_.means_, model.mixture_.covariances_
    errors, slopes = X[200:, :-1] - mean[:-1], np.linalg.solve(C[:-1, :-1], C[:-1, -1])
    distance = np.sum(errors * np.linalg.solve(C[:-1, :-1], errors.T).T, axis=1)
    variance = (C[-1, -1] - C[-1, :-1] @ slopes) * (200 + distance) / (200 + 119 - 2)
    found = model.predict(X[200:, :-1], return_std=True)
    assert_allclose(found, [mean[-1] + errors @ slopes, np.sqrt(variance)], rtol=1e-6)


def test_draws_have_the_distances_of_their_distribution(fitted):
    model, _, X = fitted
    rows, labels = model.sample(1500)
    df, d = getattr(model, "degrees_of_freedom_", 1e9), X.shape[1]
    imputer = MMLImputer(FrozenEstimator(model), sample_posterior=True, random_state=1)
    for drawn in (rows, imputer.fit_transform(with_gaps(rows, 0.3))):
        errors = drawn - model.means_[labels]
        squares = np.einsum("ni,kij,nj->nk", errors, model.precisions_, errors)
        assert kstest(squares[range(1500), labels] / d, "f", (d, df)).pvalue > 0.001


def test_the_costs_of_a_rows_columns_add_up_to_its_score():
    X = factor_groups(200, 30, 1, 3)[0]
    X[0, 17] += 30
    detector = MMLOutlierDetector(FrozenEstimator(mixture(None).fit(X[1:]))).fit(X[1:])
    costs, scores = detector.explain(X), detector.score_samples(X)
    assert_allclose(costs.sum(axis=1) + scores, costs[0].sum() + scores[0])
    assert (scores.argmin(), costs[0].argmax()) == (0, 17)


@pytest.mark.parametrize(
    ("n", "d", "k", "q", "same"),
    [
        (300, 200, 1, 0, False),
        (300, 200, 1, 4, False),
        (600, 30, 3, 2, False),
        (600, 300, 3, 3, False),
        (600, 300, 4, 3, True),
        (90, 2000, 3, 0, False),
    ],
)
def test_the_message_finds_the_components_and_their_ranks(n, d, k, q, same):
    X, y, noise = factor_groups(n, d, k, q, same)
    model = mixture(None).fit(X)
    assert_same_partition(model.labels_, y)
    assert_array_equal(model.n_factors_, [q] * k)
    assert model.loadings_.shape == (k, d, q)
    assert np.median(model.noise_variances_ / noise) == pytest.approx(1, abs=0.08)
    assert model.message_length(X) == pytest.approx(model.message_length_)


def test_the_rank_is_that_of_the_shortest_message():
    """The message of the theory page, written out for each rank."""
    p, m = 9, 60
    Z = np.random.default_rng(0).normal(size=(m, p)) * [9, 4, 1.3, *[1] * 6]
    values = np.linalg.eigvalsh(Z.T @ Z)[::-1]
    spheres, lengths, noise = p - 1 - np.arange(p), [], []
    for q in range(5):
        noise.append(values[q:].sum() / (m * (p - q) - spheres[:q].sum() + 1))
        variances = np.append(values[:q] / m, np.full(p - q, noise[q]))
        length = np.sum(m * np.log(variances) + values / variances) / 2
        for sphere, variance, s in zip(spheres, variances[:q], noise[1:]):
            information = m * (variance - s) ** 2 / (variance * s)
            cost = 1 + np.log1p(information / sphere) + np.log(s / noise[q])
            length += (sphere * cost + np.log1p(m)) / 2
        lengths.append(length)
    found = choose_ranks(values[None], *np.array([[0.0], [m], [m * p]]), p)
    assert found.rank[0] == np.argmin(lengths) == 2
    assert_allclose([found.length[0], found.noise[0]], [lengths[2], noise[2]])


def test_auto_takes_factors_where_they_are_shortest():
    model = MMLGaussianMixture(covariance_type="auto").fit(
        factor_groups(300, 25, 2, 2)[0]
    )
    assert (model.covariance_type_, model.n_components_) == ("factor", 2)
    assert len(model.covariance_type_lengths_) == 5


def test_the_message_chooses_the_tails():
    X = factor_groups(500, 120, 1, 2)[0]
    X = (X - X.mean(axis=0)) / np.sqrt(np.random.default_rng(1).gamma(2, 0.5, (500, 1)))
    model = MMLStudentMixture().fit(X)
    assert (model.n_components_, model.degrees_of_freedom_) == (1, 4)


def test_a_fit_with_gaps():
    X, y, noise = factor_groups(400, 200, 2, 3)
    model = mixture(None).fit(rows := with_gaps(X, 0.1))
    assert_same_partition(model.labels_, y)
    assert_array_equal(model.n_factors_, [3, 3])
    assert np.median(model.noise_variances_ / noise) == pytest.approx(1, abs=0.08)
    assert model.message_length(rows) == pytest.approx(model.message_length_)


def test_order_units_weights_chunks_and_jobs_do_not_matter():
    X = factor_groups(200, 130, 2, 2)[0]
    model, units = mixture(None).fit(X), np.geomspace(1e-3, 1e3, 130)
    others = [
        mixture(None).fit(X[::-1]),
        mixture(None).fit(X, sample_weight=np.full(200, 1000.5)),
        mixture(None).fit(np.vstack([X, 1e3 + X]), sample_weight=np.arange(400) < 200),
        mixture(None).fit(da.from_array(X, (70, -1))),
        mixture(None, n_jobs=2).fit(X),
        mixture(None).partial_fit(X[:90]).partial_fit(X[90:]),
        pickle.loads(pickle.dumps(model)),
    ]
    for other in others:
        assert_allclose(other.score_samples(X), model.score_samples(X), rtol=1e-7)
    moved = mixture(None).fit(X * units + 50)
    assert_allclose(moved.loadings_ / units[:, None], model.loadings_, atol=1e-4)
    assert moved.message_length_ == pytest.approx(model.message_length_)
    counts = 1 + np.arange(200) % 3
    weighted = mixture(None).fit(X, sample_weight=counts)
    assert_allclose(weighted.means_, mixture(None).fit(X.repeat(counts, 0)).means_)


def test_more_rows_than_the_search_holds():
    X, y, _ = factor_groups(2600, 1500, 2, 2)
    model = MMLGaussianMixture().fit(da.from_array(X, (900, -1)))
    assert_same_partition(model.labels_.compute(), y)
    assert_array_equal(model.n_factors_, [2, 2])
