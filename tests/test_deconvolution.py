"""Error bars and detection limits."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from samples import STRUCTURES, two_groups
from scipy import optimize, sparse, stats
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_mml import MMLDeconvolution, MMLGaussianMixture, MMLStudentMixture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WEIGHTS, MEANS = [0.6, 0.4], np.array([[0, 0.5], [2, -1]])
COVARIANCES = np.array([[[1, 0.5], [0.5, 1.2]], [[0.5, -0.2], [-0.2, 0.8]]])
TRUTH = MMLGaussianMixture.from_parameters(WEIGHTS, MEANS, COVARIANCES)
KNOWN = MMLDeconvolution(FrozenEstimator(TRUTH)).fit(MEANS)
STEP = 0.04
GRID = np.mgrid[-8:9:STEP, -8:9:STEP].reshape(2, -1).T


def likelihood(x, S, sides):
    """Of one row, at each true value of the grid. It has at most one limit or gap."""
    if np.isnan(x[1]):
        return stats.norm.pdf(x[0], GRID[:, 0], S[0, 0] ** 0.5)
    if not sides[1]:
        return stats.multivariate_normal(x, S).pdf(GRID)
    slope = S[0, 1] / S[0, 0]
    second = stats.norm(
        GRID[:, 1] + slope * (x[0] - GRID[:, 0]), (S[1, 1] - slope * S[0, 1]) ** 0.5
    )
    tail = second.cdf(x[1]) if sides[1] < 0 else second.sf(x[1])
    return likelihood([x[0], np.nan], S, sides) * tail


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("covariance", [0, 0.25])
@pytest.mark.parametrize("second, side", [(0.3, 0), (np.nan, 0), (-1, -1), (0.5, 1)])
def test_densities_and_posteriors_match_integration(second, side, covariance, order):
    x, sides = np.array([1, second]), np.array([0, side])
    S = np.array([[0.3, covariance], [covariance, 0.6]])
    priors = [stats.multivariate_normal(*p).pdf(GRID) for p in zip(MEANS, COVARIANCES)]
    joint = np.c_[WEIGHTS] * priors * likelihood(x, S, sides) * STEP**2
    errors = S[order][:, order] if covariance else np.sqrt(np.diag(S))[order]
    row = {"X": [x[order]], "errors": [errors], "censored": [sides[order]]}
    model = MMLDeconvolution(FrozenEstimator(TRUTH.marginal(order))).fit(MEANS)

    assert_allclose(model.score_samples(**row), np.log(joint.sum()), atol=1e-8)
    assert_allclose(model.predict_proba(**row)[0], joint.sum(1) / joint.sum(), 1e-7)
    mean, spread = model.denoise(**row, return_cov=True)
    grid, mass = GRID[:, order], joint.sum(axis=0)
    assert_allclose(mean[0], np.average(grid, 0, mass), atol=1e-7)
    assert_allclose(spread[0], np.cov(grid.T, aweights=mass, ddof=0), atol=1e-7)


@pytest.mark.parametrize("limits", [[0, 0], [-2, 1], [3, -1]])
def test_two_limits_are_nearly_exact(limits):
    each = [stats.multivariate_normal(*p).cdf(limits) for p in zip(MEANS, COVARIANCES)]
    found = KNOWN.score_samples([limits], censored=[[-1, -1]])
    assert_allclose(found, np.log(np.dot(WEIGHTS, each)), atol=0.02)


@pytest.mark.parametrize("limit", [1.5, -1, -40])
def test_a_sharp_limit_gives_a_truncated_normal(limit):
    normal = MMLGaussianMixture.from_parameters([1], [[0]], [[[1]]])
    model = MMLDeconvolution(FrozenEstimator(normal)).fit([[0]])
    row = {"X": [[limit]], "errors": [np.nan], "censored": [-1]}
    assert_allclose(model.score_samples(**row), stats.norm.logcdf(limit))
    found = [each.item() for each in model.denoise(**row, return_cov=True)]
    assert_allclose(found, stats.truncnorm(-np.inf, limit).stats(), 1e-5)


def test_exact_entries_come_back_as_they_are():
    X, errors = [[0.1, 0.7], [np.nan, np.nan]], [[0, 1], [np.nan, np.nan]]
    means, covariances = KNOWN.denoise(X, errors, return_cov=True)
    assert means[0, 0] == 0.1 and not covariances[0, 0].any() and covariances[0, 1, 1]
    assert_allclose(means[1], WEIGHTS @ MEANS)
    assert_allclose(KNOWN.predict_proba(X, errors)[1], WEIGHTS)
    assert KNOWN.score_samples(X, errors)[1] == 0


def simulated(design, seed, n=900, k=3, d=2):
    """Groups of unit spread, whose errors are about one or of which a third is cut."""
    rng = np.random.default_rng(seed)
    centres = np.array([[0, 0], [5.5, -1], [10, 4.5]])[:k, :d]
    X, given = centres[np.arange(n) % k] + rng.normal(size=(n, d)), {}
    if design == "errors":
        given["errors"] = rng.uniform(0.5, 1.5, X.shape)
        return X + rng.normal(0, given["errors"]), given, centres
    low, high = np.quantile(X, [1 / 6, 5 / 6], axis=0)
    return X.clip(low, high), {"censored": 1 * (high < X) - (low > X)}, centres


@pytest.mark.parametrize("design", ["errors", "limits"])
@pytest.mark.parametrize("k, d", [(1, 2), (2, 1), (3, 2)])
def test_the_true_groups_are_found(design, k, d):
    misses = []
    for seed in range(10):
        X, given, centres = simulated(design, seed, 300 * k, k, d)
        if (found := MMLDeconvolution().fit(X, **given).mixture_).n_components_ == k:
            order = found.means_[:, 0].argsort()
            spreads = np.einsum("kii->ki", found.covariances_) ** 0.5
            misses.append([found.means_[order] - centres, spreads[order] - 1])
    assert len(misses) >= 9
    # From 300 rows with such errors, a mean and a spread each have a standard error of
    # 0.08. For a group that is half beyond a limit, those are 0.07 and 0.07.
    assert np.abs(misses).max() < 4 * 0.08 and np.sqrt(np.mean(np.square(misses))) < 0.1
    assert np.abs(np.mean(misses, axis=(0, 2, 3))).max() < 0.05


def test_one_component_is_near_the_maximum_likelihood():
    X, given, _ = simulated("errors", 0, 2000, 1, 1)
    x, e, is_below = X[:, 0].clip(-0.6), given["errors"][:, 0], X[:, 0] < -0.6

    def loss(p):
        law = stats.norm(p[0], np.hypot(p[1], e))
        return -np.where(is_below, law.logcdf(x), law.logpdf(x)).sum()

    found = (
        MMLDeconvolution().fit(x[:, None], errors=e, censored=-1 * is_below).mixture_
    )
    estimates = found.means_.item(), found.covariances_.item() ** 0.5
    assert_allclose(estimates, optimize.minimize(loss, [0, 1]).x, atol=0.01)


def test_badly_measured_rows_and_limits_buy_no_components():
    rng = np.random.default_rng(0)
    errors = np.repeat([0.1, 4], 500)[:, None]
    X = rng.normal(0, np.hypot(1, errors))
    assert MMLGaussianMixture().fit(X).n_components_ > 1
    assert MMLDeconvolution().fit(X, errors=errors).n_components_ == 1
    X = rng.normal(size=(1000, 1))
    cut, sides = X.clip(-0.4), -1 * (X < -0.4)
    assert MMLGaussianMixture().fit(cut).n_components_ > 1
    assert MMLDeconvolution().fit(cut, censored=sides).n_components_ == 1


@pytest.mark.parametrize("n", [10_000, 30_000])
def test_slow_em_on_many_limits_buys_no_components(n):
    rng = np.random.default_rng(0)
    X = rng.normal(5 * (np.arange(n) % 2))[:, None]
    model = MMLDeconvolution().fit(X.clip(0.4), censored=-1 * (X < 0.4))
    assert_allclose(np.sort(model.mixture_.means_[:, 0]), [0, 5], atol=0.1)


def test_noisy_rows_pay_less_for_their_parameters():
    X = np.random.default_rng(0).normal(0, 2**0.5, (2000, 1))
    exact, noisy = (MMLDeconvolution().fit(X, errors=e).mixture_ for e in (None, 1.0))
    # Both state the same density. The mean is known as well in either, and the true
    # variance half as well, relative to its size: that is one bit.
    saved = exact.message_length_ - noisy.message_length_
    assert saved == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_without_errors_it_is_the_gaussian_mixture(structure):
    X = two_groups()[0].round(1)
    X = np.column_stack([X, np.ones(len(X))])
    if structure in ("full", "tied"):  # The others would spend components on a total.
        X = np.column_stack([X, X.sum(axis=1)])
    X[::7, 0] = np.nan
    plain = MMLGaussianMixture(covariance_type=structure).fit(X)
    model = MMLDeconvolution(MMLGaussianMixture(covariance_type=structure)).fit(X)
    assert model.mixture_.message_length_ == plain.message_length_
    for method in ("predict", "predict_proba", "score_samples", "score"):
        assert_allclose(getattr(model, method)(X), getattr(plain, method)(X), atol=1e-9)
    # Tiny errors take the other family to nearly the same fit.
    tiny = model.fit(X, errors=1e-7).mixture_
    assert_allclose(tiny.means_, plain.means_, atol=0.01)
    assert_allclose(tiny.covariances_, plain.covariances_, atol=0.02)


def test_units_order_weights_and_workers_change_nothing():
    X, given, _ = simulated("errors", 0, 300)
    errors, sides = given["errors"], -1 * (X < -1)
    X = X.clip(-1)
    X[::9, 1] = np.nan
    first = MMLDeconvolution().fit(X, errors=errors, censored=sides).mixture_
    units, back = np.array([1e-20, -1e6]), slice(None, None, -1)
    other = MMLDeconvolution(MMLGaussianMixture(n_jobs=2)).fit(
        (X * units)[back],
        errors=(errors * units)[back, :, None] ** 2 * np.eye(2),
        censored=(sides * np.sign(units))[back],
        sample_weight=np.full(len(X), 1000),
    )
    assert_allclose(other.mixture_.means_ / units, first.means_, atol=1e-3)
    assert other.mixture_.message_length_ == pytest.approx(first.message_length_)


def test_copies_of_a_row_buy_no_component():
    X = simulated("errors", 0, 300, 1)[0]
    rows = np.r_[np.arange(300), np.zeros(60, int)]
    assert MMLDeconvolution().fit(X[rows], errors=0.01).n_components_ == 1


@pytest.mark.parametrize(
    "X, given",
    [
        ([[1.0, 2.0]], {"errors": 0.5}),
        ([[1.0], [1.0], [1.0]], {"errors": [1, 2, 3]}),
        ([[1.0], [5.0], [5.0], [9.0]], {"censored": [-1, 0, 0, 1]}),
        (np.c_[np.ones(30), np.arange(30)], {"errors": 1e6}),
    ],
)
def test_few_or_uninformative_rows_give_one_finite_component(X, given):
    model = MMLDeconvolution().fit(X, **given)
    assert model.n_components_ == 1 and np.isfinite(model.score(X, **given))
    assert np.isfinite(model.denoise(X, **given)).all()


def test_frames_a_summary_and_a_pickle():
    X, given, _ = simulated("errors", 0, 300)
    errors = given["errors"]
    expected = MMLDeconvolution().fit(X, errors=errors)
    for library in (pd, pl):
        frame, other = (library.DataFrame(dict(zip("ab", v.T))) for v in (X, errors))
        model = pickle.loads(pickle.dumps(MMLDeconvolution().fit(frame, errors=other)))
        assert_array_equal(model.denoise(frame, other), expected.denoise(X, errors))
        assert_array_equal(model.predict(frame, other), model.labels_)
        assert str(model.summary()).startswith("MMLDeconvolution: 3 components")
        assert_allclose(model.summary().to_frame()["a"], model.mixture_.means_[:, 0])
    assert type(model.mixture_) is MMLGaussianMixture
    assert model.mixture_.condition({"a": 0}).sample(4)[0].shape == (4, 1)


def test_errors_and_limits_are_routed():
    X, given, _ = simulated("errors", 0, 300, 2)
    given["censored"], X = -1 * (X < -2), X.clip(-2)
    folds = list(KFold(2).split(X))
    train, test = ({name: v[at] for name, v in given.items()} for at in folds[0])
    expected = MMLDeconvolution().fit(X[folds[0][0]], **train)
    model = MMLDeconvolution(MMLGaussianMixture())
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, {"mixture__n_components": [1, 2]}, cv=folds)
        scores = search.fit(X, **given).cv_results_["split0_test_score"]
        pipeline = make_pipeline(model).fit(X, **given)
        assert_array_equal(pipeline.predict(X, **given), model.labels_)
        assert_array_equal(
            pipeline.predict_proba(X, **given), model.predict_proba(X, **given)
        )
    assert scores[1] == pytest.approx(expected.score(X[folds[0][1]], **test), abs=0.01)
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        cross_val_score(model, X, cv=folds, params=given)


ROWS = pd.DataFrame(np.arange(12.0).reshape(6, 2) ** 2, columns=["a", "b"])
ONES = np.ones((6, 2))


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"errors": -ONES}, "negative"),
        ({"errors": -np.tile(np.eye(2), (6, 1, 1))}, "negative"),
        ({"errors": ONES * [1, np.nan]}, "NaN or infinity"),
        ({"errors": np.inf}, "NaN or infinity"),
        ({"errors": ONES[1:]}, r"shape \(6, 2\) or \(6, 2, 2\)"),
        ({"errors": ONES[:, 0]}, "shape"),
        ({"errors": [["1", "n.d."]] * 6}, "only numbers"),
        ({"errors": [[[1, 2], [2, 1]]] * 6}, "semi-definite"),
        ({"errors": [[[1, 0.5], [0, 1]]] * 6}, "symmetric"),
        ({"errors": ROWS[::-1]}, "another index"),
        ({"errors": ROWS[["b", "a"]]}, "another order"),
        ({"errors": da.ones((6, 2))}, "in memory"),
        ({"censored": 2 * ONES}, "must be -1"),
        ({"censored": ONES * np.nan}, "must be -1"),
        ({"censored": ROWS < 5}, "not Booleans.*-1 \\* flags"),
        ({"censored": (ROWS < 5).astype(object)}, "not Booleans"),
        ({"censored": ONES * [0, -1]}, "'b' of X has only limits"),
        ({"X": ROWS * np.inf}, "infinity"),
        ({"X": ROWS.assign(b="text")}, "not numeric"),
        ({"X": sparse.eye(200, format="csr")}, "sparse"),
        ({"X": da.ones((6, 2))}, "in memory"),
        ({"X": np.eye(31)}, "at most 30"),
    ],
)
def test_bad_input_is_refused_and_loses_nothing(given, cause):
    model = MMLDeconvolution().fit(ROWS, errors=1)
    before = model.mixture_
    with pytest.raises((TypeError, ValueError), match=cause):
        model.fit(**{"X": ROWS} | given)
    assert model.mixture_ is before


@pytest.mark.parametrize(
    "mixture, cause",
    [
        (MMLStudentMixture(), "needs an MMLGaussianMixture"),
        (MMLGaussianMixture(covariance_type="factor"), "covariance_type"),
        (MMLGaussianMixture(criterion="mml87"), "criterion"),
    ],
)
def test_other_mixtures_are_refused(mixture, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        MMLDeconvolution(mixture).fit(ROWS, errors=1)


def test_quasars_are_better_described_with_their_errors(data):
    table = pd.read_csv(data / "measured/quasars.csv")
    X, errors = table[list("ugriz")], table.filter(like="error")
    plain = MMLGaussianMixture().fit(X[:3000])
    ours = MMLDeconvolution().fit(X[:3000], errors=errors[:3000])
    assert ours.mixture_.message_length_ < plain.message_length_ - 50
    assert ours.score(X[3000:], errors=errors[3000:]) > plain.score(X[3000:])
