"""The stored form: what earlier releases wrote, and what this one writes."""

import copy
import io
import pickle
import re
from decimal import Decimal
from numbers import Real
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from fixtures.make import answers, as_input, attributes, cases, reports
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import cut_tree
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import sklearn_mml
from sklearn_mml import MMLvMFMixture, plot
from sklearn_mml.inference import drift

FOLDER = Path(__file__).parent / "fixtures"
FIXTURES = sorted(FOLDER.glob("format_*/*.pkl"))
CASES = cases()
#: The latest format that a release has written.
RELEASED = 3
#: The attributes and methods of a new model, for each case that has been seen.
OFFERED = {}
every_fixture = pytest.mark.parametrize(
    "path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class PublicOnly(pickle.Unpickler):
    """Refuses every name of this package that is not public, and every data frame."""

    def find_class(self, module, name):
        assert module.partition(".")[0] not in ("pandas", "polars", "narwhals")
        if module.startswith("sklearn_mml"):
            assert "._" not in module and not name.startswith("_"), (module, name)
        return super().find_class(module, name)


def load(data):
    return PublicOnly(io.BytesIO(data)).load()


def saved(folder, name):
    return load((FOLDER / folder / f"{name}.pkl").read_bytes())


def assert_same(found, expected, name, rtol=1e-6):
    found, expected = np.asarray(found), np.asarray(expected)
    if expected.dtype.kind == "O":
        assert found.shape == expected.shape
        for a, b in zip(found.ravel(), expected.ravel()):
            assert a == (pytest.approx(b, rtol) if isinstance(b, float) else b), name
    elif expected.dtype.kind == "U":
        assert str(found) == str(expected), name
    else:
        assert_allclose(found.astype(float), expected, rtol, 1e-9, err_msg=name)


def assert_about_the_same_fills(found, expected):
    """Numbers are now means, which are not rounded and do not snap to a point mass."""
    found, expected = np.asarray(found), np.asarray(expected)
    for new, old in zip(found.T, expected.T):
        if all(isinstance(v, Real | Decimal) and v == v for v in old):
            new, old = new.astype(float), old.astype(float)
            assert np.abs(new - old).mean() <= 0.1 * old.std() + 1e-9
        else:
            assert_same(new, old, "impute")


@every_fixture
def test_saved_models_answer_as_they_did(path):
    old = load(path.read_bytes())
    unsaved = {"partial_fit"} - set(old["results"])
    found = answers(old["model"], as_input(old["X"]), without=unsaved)
    is_first = path.parent.name.startswith("format_1")
    for method, expected in old["results"].items():
        if path.match("*733114a/gaussian_stated.pkl") and method == "message_length":
            assert found[method] == pytest.approx(expected, abs=4)  # Its prior is new.
        elif path.match("*733114a/classifier.pkl"):  # It overflowed on some gaps.
            whole = as_input(old["X"]).notna().all(axis=1)
            assert_same(found[method][whole], expected[whole], method)
        elif is_first and method == "summary" and "clustering" in path.stem:
            # It picks other traits.
            starts = (
                re.findall(r"(?m)^\d+ +\S+ +\S+%", str(s))
                for s in (found[method], expected)
            )
            assert next(starts) == next(starts) != []
        elif method == "partial_fit" and path.stem == "table_raw":
            # Other draws stand in for its rows, and two components have three of those.
            assert_allclose(found[method][:2], expected[:2], atol=0.03)
        elif method == "partial_fit":  # A search, which may end at another fit.
            assert_allclose(found[method], expected, atol=2e-3)
        elif method == "summary":  # The list of decisions is new.
            new, saved = (
                str(s).split("\n\nColumn")[0] for s in (found[method], expected)
            )
            assert new == saved
        elif method == "sample" and path.stem == "table_raw":  # It redraws other rows.
            assert np.shape(found[method]) == np.shape(expected)
        elif method == "impute" and path.stem.startswith("table"):
            assert_about_the_same_fills(found[method], expected)
        else:
            assert_same(found[method], expected, method)
    for name, expected in old.get("attributes", {}).items():
        # The inverse of a matrix with a total among its columns depends on the BLAS.
        is_inverse = name.startswith("precisions") and path.stem == "gaussian_gaps"
        assert_same(
            getattr(old["model"], name), expected, name, 0.01 if is_inverse else 1e-6
        )


@every_fixture
def test_saved_models_have_all_that_new_ones_have(path):
    old = load(path.read_bytes())
    model, X = old["model"], as_input(old["X"])
    if (key := (path.stem, repr(model), type(X), X.shape)) not in OFFERED:
        new = clone(model).fit(X, np.arange(X.shape[0]) % 2)
        OFFERED[key] = set(vars(new)), set(answers(new, X, without=["partial_fit"]))
    names, methods = OFFERED[key]
    assert set(vars(model)) | {"labels_"} == names | {"labels_"}
    assert set(answers(model, X, without=["partial_fit"])) >= methods
    if hasattr(model, "warm_start"):
        model.set_params(warm_start=True).fit(X)


def test_the_released_format_has_a_fixture_of_every_estimator_and_case():
    paths = list(FOLDER.glob(f"format_{RELEASED}/*.pkl"))
    kinds = {type(load(path.read_bytes())["model"]).__name__ for path in paths}
    assert kinds >= {name for name in sklearn_mml.__all__ if name.startswith("MML")}
    assert {path.stem for path in paths} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_new_models_are_stored_as_plain_data_and_lose_nothing(name):
    make, rows = CASES[name]
    model, X = make(sklearn_mml), as_input(rows)
    again = load(pickle.dumps(model))
    fixture = saved(f"format_{RELEASED}", name)["model"]
    assert set(vars(fixture)) == set(vars(again)) == set(vars(model))
    # The fixtures of this format check what a loaded model makes of more rows.
    for read in (attributes, lambda each: answers(each, X, without=["partial_fit"])):
        found, expected = read(again), read(model)
        assert list(found) == list(expected)
        for key in expected:
            assert_same(found[key], expected[key], key, rtol=1e-12)


def test_joblib_maps_a_saved_model_into_memory(tmp_path):
    make, X = CASES["clustering"]
    joblib.dump(model := make(sklearn_mml), tmp_path / "model")
    again = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(again.predict(X), model.labels_)


@pytest.mark.parametrize("name", ["clustering", "clustering_vmf"])
def test_the_first_clusterings_are_rebuilt_from_their_components(name):
    old = saved("format_1_733114a", name)
    model, X = old["model"], old["X"]
    X = X / np.linalg.norm(X, axis=1, keepdims=True) if "vmf" in name else X
    frame, k = model.summary().to_frame(), model.n_clusters_
    assert_array_equal(frame["size"], np.bincount(model.labels_))
    means = [X[model.labels_ == j].mean(axis=0) for j in range(k)]
    assert_allclose(frame.filter(like="x").iloc[:, 1:], means, rtol=0.07, atol=0.01)
    assert_array_equal(model.cut(k).labels_, model.labels_)
    assert not model.cut(1).labels_.any()
    finest = model.cut(model.mixture_.n_components_)
    assert_array_equal(finest.labels_, finest.predict(old["X"]))
    cut = cut_tree(model.linkage_, k)[:, 0]
    assert adjusted_rand_score(cut, model.component_labels_) == 1
    plot.HierarchyDisplay.from_estimator(model)
    plt.close("all")


@pytest.mark.parametrize(
    "name, angles", [("vmf", "lat_lon"), ("vmf_circle", "bearing")]
)
def test_saved_directions_have_the_cones_of_new_ones(name, angles):
    old, new = saved("format_1_75ce304", name)["model"], CASES[name][0](sklearn_mml)
    cones = [each.summary(angles).to_frame()["95% cone"] for each in (old, new)]
    assert_allclose(*cones, rtol=1e-3)


def test_a_saved_table_draws_the_dtypes_that_it_could_not():
    old = saved("format_1_75ce304", "table_arrow")
    assert old["model"].sample(5)[0].dtypes.equals(as_input(old["X"]).dtypes)


@pytest.mark.parametrize("folder", ["format_1_733114a", "format_1_75ce304", "format_2"])
def test_a_saved_clustering_sees_drift_and_passes_its_ids_on(folder):
    old = saved(folder, "clustering")
    model, X = old["model"], old["X"]
    assert drift(model, X).p_value > 0.5 > 0.001 > drift(model, X + 2).p_value
    later = np.vstack([X[model.labels_ == 0][:50], X[model.labels_ == 1]])
    assert model.set_params(warm_start=True).fit(later).cluster_ids_.tolist() == [1, 0]


def test_saved_batches_resume():
    old = saved("format_1", "batches")
    model = old["model"].partial_fit(old["X"][:20] + 100)
    assert model.component_ids_.tolist() == [0, 1, 2]
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=0.01)


@pytest.mark.parametrize(
    "folder", ["format_1_733114a", "format_1_75ce304", "format_2", None]
)
def test_saved_reports_and_displays_show(folder):
    if folder:
        found = pickle.loads((FOLDER / folder / "reports.pickle").read_bytes())
    else:
        found = load(pickle.dumps(reports(sklearn_mml)))
    for name, text in found["texts"].items():
        assert str(found[name]) == text
        assert re.search(r"<td>\d", found[name]._repr_html_())
        assert folder == "format_1_733114a" or len(found[name].to_frame()) > 1
    assert [len(display.plot().lines_) for display in found["displays"]] == [3, 2]
    plt.close("all")


class Subclass(MMLvMFMixture):
    """A user's own."""


def test_a_subclass_and_a_copy_stay_what_they_are():
    model = Subclass().fit(np.eye(3))
    for other in (pickle.loads(pickle.dumps(model)), copy.copy(model)):
        assert type(other) is Subclass
        assert_array_equal(other.means_, model.means_)


def test_a_newer_format_is_refused_and_a_newer_parameter_is_filled_in():
    state, model = MMLvMFMixture().__getstate__(), MMLvMFMixture.__new__(MMLvMFMixture)
    with pytest.raises(ValueError, match="Upgrade"):
        model.__setstate__({**state, "_format_version": 10**6})
    del state["max_time"]
    model.__setstate__(state)
    assert model.get_params() == MMLvMFMixture().get_params()


def test_plain_text_needs_neither_pyarrow_nor_one_version_of_pandas():
    make, rows = CASES["table_raw"]
    stored = pickle.dumps(make(sklearn_mml))
    assert b"pyarrow" not in stored and b"StringDtype" not in stored
    assert load(stored).sample(5)[0]["plan"].dtype == as_input(rows)["plan"].dtype


def test_migrated_text_is_saved_again_without_pyarrow():
    stored = pickle.dumps(saved("format_2", "table_raw")["model"])
    assert b"pyarrow" not in stored and b"StringDtype" not in stored
