"""The layers of the package, a new mixture, and what all estimators agree on."""

import ast
import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from poisson import PoissonMixture
from samples import assert_same_partition, two_groups
from scipy.stats import poisson
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import sklearn_mml as mml
from sklearn_mml.baselines import FigueiredoJainMixture
from sklearn_mml.inference import bootstrap
from sklearn_mml.report import Summary

ESTIMATORS = [getattr(mml, name) for name in mml.__all__]
MIXTURES = [kind for kind in ESTIMATORS if kind.__name__.endswith("Mixture")]
COLUMNAR = [kind for kind in MIXTURES if hasattr(kind, "impute")]
X, Y = two_groups()
X = X / 3 + [1, 0]
LABELS = np.repeat([0, 1, 2], [300, 200, 100])
COUNTS = np.random.default_rng(0).poisson(2 + 30 * np.eye(3)[LABELS])
# Each imports only from those before it.
LAYERS = "_data _em _parallel _prepare _search _input _model _families _clusters"
LAYERS += " _report _mixtures _meta"


def test_imports_point_one_way():
    root, layers = Path(mml.__file__).parent, LAYERS.split()
    for rank, layer in enumerate(layers):
        for path in (root / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module:
                    assert node.module.split(".")[0] not in layers[rank + 1 :], path


def test_a_family_and_a_short_estimator_make_a_mixture():
    model = pickle.loads(pickle.dumps(PoissonMixture(random_state=0).fit(COUNTS)))
    assert_array_equal(model.labels_, LABELS)
    assert_allclose(model.means_, 2 + 30 * np.eye(3), atol=1)
    each = poisson.pmf(COUNTS[:, None], model.means_).prod(axis=2)
    assert_allclose(model.score_samples(COUNTS), np.log(each @ model.weights_))
    assert model.message_length(COUNTS) == pytest.approx(model.message_length_)
    assert "3 components" in str(model.summary()) and model.sample(9)[0].shape == (9, 3)
    assert PoissonMixture(2).partial_fit(COUNTS).n_components_ == 2
    assert len(bootstrap(model, COUNTS, n_resamples=3, verbose=0).to_frame()) == 12


def test_the_defaults_open_a_new_family_to_the_other_estimators():
    labels = mml.MMLClustering(PoissonMixture()).fit_predict(COUNTS)
    assert_same_partition(labels, LABELS)
    classifier = mml.MMLMixtureClassifier(PoissonMixture()).fit(COUNTS, LABELS)
    assert classifier.score(COUNTS, LABELS) == 1
    detector = mml.MMLOutlierDetector(PoissonMixture()).fit(COUNTS)
    assert detector.predict([[32, 2, 2], [32, 32, 32]]).tolist() == [1, -1]
    with pytest.raises(TypeError, match="PoissonFamily cannot explain"):
        detector.explain(COUNTS)


@pytest.mark.parametrize("kind", MIXTURES)
def test_a_fitted_mixture_does_not_change(kind):
    estimator = kind().fit(X)
    model, before = estimator.model_, estimator.score_samples(X)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.weights = None
    with pytest.raises(AttributeError, match="from_parameters"):
        estimator.means_ = None
    with pytest.raises(ValueError, match="read-only"):
        estimator.means_[0] = 0
    estimator.message_length_terms_.clear()
    assert sum(estimator.message_length_terms_.values()) == pytest.approx(
        estimator.message_length_
    )
    estimator.partial_fit(X + 1).fit(-X)
    assert_array_equal(model.score_samples(X), before)


@pytest.mark.parametrize("kind", [*MIXTURES, mml.MMLClustering])
@pytest.mark.parametrize("library", [pd, pl])
def test_reports_are_public_and_in_the_library_of_the_rows(kind, library):
    summary = kind().fit(library.DataFrame({"a": X[:, 0], "b": X[:, 1]})).summary()
    assert type(summary) is Summary and isinstance(
        summary.to_frame(), library.DataFrame
    )


@pytest.mark.parametrize("kind", COLUMNAR)
def test_impute_gives_back_the_kind_of_table_that_it_got(kind):
    gaps = np.where(np.arange(600)[:, None] % 7 == [0, 3], np.nan, X)
    frame = pd.DataFrame(gaps, -np.arange(600), ["a", "b"]).astype({"b": "Float32"})
    model = kind().fit(frame)
    filled = model.impute(frame)
    assert filled.index.equals(frame.index) and filled.dtypes.equals(frame.dtypes)
    assert frame.isna().sum().min() > 0
    plain = frame.astype(float).to_numpy()
    assert_allclose(filled.astype(float), kind().fit(plain).impute(plain), atol=1e-5)
    other = model.impute(pl.from_pandas(frame))
    assert other.dtypes == [pl.Float64, pl.Float32]
    assert_array_equal(other.to_numpy(), filled.astype(float))


def test_a_gap_among_nullable_integers_is_filled():
    frame = pd.DataFrame({"n": pd.array([1, 2, 4, None], dtype="Int64")})
    assert mml.MMLGaussianMixture().fit(frame).impute(frame)["n"][3] == 2


@pytest.mark.parametrize("kind", COLUMNAR)
def test_a_marginal_of_all_columns_has_about_the_same_message(kind):
    model = kind().fit(X)
    found = model.marginal([0, 1]).message_length(X)
    assert found == pytest.approx(model.message_length_, abs=8)


@pytest.mark.parametrize(
    "kind", [mml.MMLClustering, mml.MMLImputer, mml.MMLOutlierDetector]
)
def test_a_frozen_mixture_is_used_as_it_is(kind):
    mixture = mml.MMLGaussianMixture().fit(X[::2])
    model = mixture.model_
    assert clone(kind(FrozenEstimator(mixture))).fit(X).mixture_.model_ is model
    with pytest.raises(ValueError, match="infinity"):
        kind(FrozenEstimator(mixture)).fit(X + np.inf)


def test_a_frozen_mixture_gives_what_a_new_one_does():
    detector = mml.MMLOutlierDetector().fit(X)
    frozen = mml.MMLOutlierDetector(FrozenEstimator(detector.mixture_)).fit(X)
    # A frozen mixture is not estimated again from halves, so scores differ a little.
    assert np.mean(frozen.predict(X) == detector.predict(X)) > 0.98
    assert_array_equal(frozen.explain(X), detector.explain(X))
    frame = pd.DataFrame(X, columns=["x", "y"])
    mixture, x = FrozenEstimator(mml.MMLGaussianMixture().fit(frame)), frame[["x"]]
    new = mml.MMLGaussianMixture()
    both = [mml.MMLMixtureRegressor(m).fit(x, frame["y"]) for m in (new, mixture)]
    assert_allclose(*(each.predict(x) for each in both))
    with pytest.raises(TypeError, match="frozen"):
        mml.MMLMixtureClassifier(mixture).fit(X, Y)


def test_the_detector_finds_the_minor_components_in_any_order():
    means, weights = [[9, 9], [0, 0], [0, 9]], [0.02, 0.58, 0.4]
    mixture = mml.MMLGaussianMixture.from_parameters(weights, means, [np.eye(2)] * 3)
    detector = mml.MMLOutlierDetector(FrozenEstimator(mixture)).fit(X)
    assert detector.inlier_components_.tolist() == [False, True, True]


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_warnings_point_at_the_users_line(kind, wrap):
    inner = mml.MMLGaussianMixture(max_components=1)
    model = wrap(kind(max_components=1) if kind in MIXTURES else kind(inner))
    for method in ("fit", "fit_predict", "fit_transform", "partial_fit"):
        if hasattr(model, method):
            with pytest.warns(UserWarning, match="max_components") as caught:
                getattr(model, method)(X, Y)
            assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("kind", MIXTURES)
def test_only_the_criteria_that_work_are_documented(kind):
    if '"mml87"' in kind.__doc__:
        assert kind(1, criterion="mml87").fit(X).n_components_ == 1
    else:
        with pytest.raises(ValueError, match="criterion must be one of 'mml';"):
            kind(criterion="mml87").fit(X)


@pytest.mark.parametrize("kind", [*ESTIMATORS, Summary, FigueiredoJainMixture])
def test_the_source_can_be_inspected(kind):
    assert f"class {kind.__name__}(" in inspect.getsource(kind)
