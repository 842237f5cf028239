"""What editors, type checkers and code that was written for scikit-learn rely on."""

import ast
import inspect
import textwrap

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import directions, factor_groups, groups, two_groups
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.utils import get_tags

import sklearn_mml as mml
from sklearn_mml import inference
from sklearn_mml._mixtures.base import BaseMixture

ESTIMATORS = [getattr(mml, name) for name in mml.__all__]
MIXTURES = [kind for kind in ESTIMATORS if issubclass(kind, BaseMixture)]
CENTRES = 12 * np.eye(3) + 1
X, Y = groups(CENTRES, [40, 150, 90])


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_each_class_spells_out_its_constructor(kind):
    (source,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    assert "__init__" in [getattr(node, "name", None) for node in source.body]
    given = {name: object() for name in inspect.signature(kind).parameters}
    assert vars(kind(**given)) == given
    assert not {"read", "fit_model", "set_model", "group_means"} & set(dir(kind))


@pytest.mark.parametrize("kind", MIXTURES)
def test_shared_parameters_have_one_type_and_one_default(kind):
    own = inspect.signature(kind).parameters
    for name, parameter in inspect.signature(BaseMixture).parameters.items():
        assert own[name] == parameter


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        *(kind() for kind in ESTIMATORS),
        mml.MMLGaussianMixture(criterion="mml87"),
        mml.MMLvMFMixture(accept_sparse=True),
        mml.MMLClustering(mml.MMLvMFMixture(accept_sparse=True)),
        mml.MMLImputer(mml.MMLStudentMixture()),
    ],
    ids=repr,
)
def test_tags_say_what_is_accepted(model):
    rows, y = X[::4], Y[::4]
    letters = np.array(["a", "b", "c"])[y]
    inputs = {
        "allow_nan": np.where(np.eye(*rows.shape), np.nan, rows),
        "sparse": sparse.csr_array(rows),
        "string": np.column_stack([rows.astype(object), letters]),
        "categorical": pd.DataFrame({"x": rows[:, 0], "c": pd.Categorical(letters)}),
    }
    for tag, table in inputs.items():
        if getattr(get_tags(model).input_tags, tag):
            assert model.fit(table, y).n_features_in_ == table.shape[1]
        else:
            with pytest.raises((TypeError, ValueError)):
                model.fit(table, y)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
@pytest.mark.parametrize(
    "kind", [mml.MMLGaussianMixture, mml.MMLStudentMixture, mml.MMLvMFMixture]
)
def test_components_keep_the_order_of_means_init(kind, order):
    model = kind(3, means_init=CENTRES[order] + 2).fit(X)
    assert_array_equal(np.take(order, model.labels_), Y)
    assert_allclose(model.weights_, np.bincount(Y)[order] / len(Y), atol=0.01)
    assert model.message_length(X) == pytest.approx(model.message_length_)
    # With a free number of components, the means are only a start.
    free = kind(means_init=CENTRES[order]).fit(X)
    assert free.history_[0]["n_components"] == 3 and np.all(np.diff(free.weights_) < 0)


@pytest.mark.parametrize("kind", MIXTURES)
def test_components_keep_the_order_of_init_labels(kind):
    rows = directions(np.eye(3), 300, [40, 150, 90])[0]
    model = kind(3).fit(rows, init_labels=np.array(["b", "c", "a"])[Y])
    assert_array_equal(model.labels_, np.array([1, 2, 0])[Y])
    assert_array_equal(model.predict(rows), model.labels_)


@pytest.mark.parametrize("structure", ["full", "tied", "diag", "spherical"])
def test_means_set_after_construction_classify_as_in_scikit_learn(structure):
    rows, y = load_iris(return_X_y=True)
    accuracies = []
    for kind in (mml.MMLGaussianMixture, GaussianMixture):
        model = kind(3, covariance_type=structure, max_iter=200, random_state=0)
        model.means_init = np.array([rows[y == j].mean(axis=0) for j in range(3)])
        accuracies.append(np.mean(model.fit(rows).predict(rows) == y))
    assert accuracies[0] > max(accuracies[1] - 0.05, 0.85)


def test_means_init_on_other_rows():
    units = np.array([1e-6, 1, 1e6])
    gaps = np.where(np.eye(*X.shape), np.nan, X) * units + 1e3 * units
    model = mml.MMLGaussianMixture(3, means_init=(CENTRES + 1e3) * units)
    for rows in (gaps, da.from_array(gaps, 100)):
        assert_array_equal(model.fit(rows).labels_, Y)
    measured = mml.MMLDeconvolution(model).fit(gaps, errors=0 * X + units / 2)
    assert_array_equal(measured.labels_, Y)
    wide, y, _ = factor_groups(90, 200, 3, 1)
    means = [wide[y == j].mean(axis=0) for j in (2, 1, 0)]
    model = mml.MMLGaussianMixture(3, means_init=means).fit(sparse.csr_array(wide))
    assert_array_equal(model.labels_, 2 - y)


def test_a_start_of_another_size_or_with_an_idle_mean_gives_k_components():
    far = [[0, 0, 999], CENTRES[2], CENTRES[1]]
    labels = mml.MMLGaussianMixture(3, means_init=far).fit_predict(X)
    assert_array_equal(labels, np.array([0, 2, 1])[Y])
    labels = mml.MMLGaussianMixture(3).fit_predict(X, init_labels=Y > 0)
    assert_array_equal(labels, Y)


@pytest.mark.parametrize(
    "model, cause",
    [
        (mml.MMLGaussianMixture(2, means_init=CENTRES), r"shape \(2, 3\)"),
        (mml.MMLGaussianMixture(means_init=CENTRES[:, :2]), r"shape \(3, 3\)"),
        (mml.MMLStudentMixture(means_init=CENTRES * np.nan), "means_init contains NaN"),
        (mml.MMLvMFMixture(means_init=0 * CENTRES), "no direction"),
        (mml.MMLMixtureClassifier(mml.MMLvMFMixture(means_init=CENTRES)), "means_init"),
    ],
)
def test_bad_means_init(model, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        model.fit(X, Y)


@pytest.mark.parametrize("kind", [mml.MMLGaussianMixture, mml.MMLClustering])
def test_inference_takes_a_frozen_estimator(kind):
    rows, y = two_groups()
    outside = (y + np.cos(np.arange(len(y))))[:, None]
    calls = [
        lambda m: inference.bootstrap(
            m, rows, n_resamples=2, random_state=0, verbose=0
        ),
        lambda m: inference.compare(m, m, rows),
        lambda m: inference.drift(m, rows[:400], reference=rows),
        lambda m: inference.distal_outcomes(m, rows, outside),
        lambda m: inference.covariate_effects(m, rows, outside),
    ]
    model = kind().fit(rows)
    for call in calls:
        assert str(call(FrozenEstimator(model))) == str(call(model))
