"""The summary and the displays of a clustering."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from samples import customers, directions, groups, topics
from scipy.integrate import trapezoid
from sklearn.datasets import make_circles
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_mml import MMLClustering, MMLGaussianMixture, MMLvMFMixture, plot

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def table():
    frame, _ = customers()
    return frame, MMLClustering().fit(frame)


def drawn(display):
    display.figure_.canvas.draw()
    return display


def test_the_frame_is_a_group_by(table):
    frame, model = table
    found, grouped = model.summary().to_frame(), frame.groupby(model.labels_)
    assert_array_equal(found["size"], grouped.size())
    assert_allclose(found[["age", "income"]], grouped[["age", "income"]].mean())
    shares = grouped["plan"].value_counts(normalize=True).unstack()
    assert_array_equal(found["plan"], shares.idxmax(axis=1))
    assert_allclose(found["plan share"], shares.max(axis=1))
    for plan, traits in zip(found["plan"], found["set apart by"]):
        assert f"plan = {plan}" in traits and "region" not in traits


def test_exemplars_are_the_rows_nearest_the_centres():
    X, _ = groups([[0, 0], [9, 9]], [200, 100])
    model = MMLClustering().fit(X)
    mixture = model.mixture_
    for rows, mean, precision in zip(
        model.exemplars_, mixture.means_, mixture.precisions_
    ):
        distances = np.sum((X - mean) @ precision * (X - mean), axis=1)
        assert_array_equal(rows, distances.argsort()[:3])


def test_the_summary_stays_on_one_screen():
    X, _ = directions(np.random.default_rng(0).normal(size=(40, 384)), 2000, 12)
    summary = MMLClustering(MMLvMFMixture()).fit(X).summary()
    lines = str(summary).splitlines()
    assert len(lines) <= 30 and max(map(len, lines)) <= 100
    assert len(summary.to_frame()) == 40


def test_names_and_levels_stay_text():
    X, y = groups([[0], [9]], 60)
    frame = pd.DataFrame({"<i>$\\bad$": X[:, 0], "b": np.array(["<b>", "$\\no$"])[y]})
    model = MMLClustering().fit(frame)
    html = model.summary()._repr_html_()
    assert "&lt;i&gt;" in html and "<i>" not in html and "<b>" not in html
    ax = drawn(plot.ClusterDisplay.from_estimator(model, frame)).ax_
    assert ax.get_xlabel() == "<i>$\\bad$"
    assert {tick.get_text() for tick in ax.get_yticklabels()} == {"<b>", "$\\no$"}
    names = ["$\\bad$", "b"]
    drawn(plot.HierarchyDisplay.from_estimator(model, names=names))
    places = np.column_stack([X, y])
    drawn(
        plot.EmbeddingDisplay.from_estimator(
            model, frame, names=names, coordinates=places
        )
    )


def test_the_gaussian_display_shows_clusters():
    X, _ = make_circles(800, noise=0.04, factor=0.5, random_state=0)
    model = MMLClustering(shape="connected").fit(X)
    display = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X))
    assert_array_equal(display.labels, model.labels_)
    assert [text.get_text() for text in display.ax_.texts] == ["0", "1"]
    for j, line in enumerate(display.lines_):
        radius = np.linalg.norm(X[model.labels_ == j], axis=1).mean()
        assert np.nanmax(np.abs(np.hypot(*line.get_data()) - radius)) < 0.25


def test_the_curve_of_a_cluster_has_its_weight():
    X = np.random.default_rng(0).exponential(size=(1200, 1))
    X[:400] += 30
    model = MMLClustering(MMLGaussianMixture(min_components=4)).fit(X)
    lines = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X)).lines_
    assert model.mixture_.n_components_ > 2
    areas = [trapezoid(*line.get_data()[::-1]) for line in lines]
    assert_allclose(areas, [2 / 3, 1 / 3], atol=0.01)


@pytest.mark.parametrize("d", [2, 3])
def test_the_vmf_display_shows_clusters(d):
    X, _ = directions(np.eye(d)[[0, 0, 1]], [30, 1000, 100], 400)
    model = MMLClustering(MMLvMFMixture(3)).fit(X)
    display = drawn(plot.VMFMixtureDisplay.from_estimator(model, X))
    assert_array_equal(display.labels, model.labels_)
    assert len(display.lines_) == model.n_clusters_ == 2


def test_chosen_columns_and_the_grid(table):
    frame, model = table
    show = plot.ClusterDisplay.from_estimator
    pair = drawn(show(model, frame, columns=["loan", 0]))
    assert (pair.ax_.get_xlabel(), pair.ax_.get_ylabel()) == ("loan", "age")
    (dots,) = pair.ax_.collections
    colours = {
        (tuple(xy), to_hex(c))
        for xy, c in zip(dots.get_offsets(), dots.get_facecolors())
    }
    places = np.round([xy for xy, _ in colours])  # Ties are spread, within their cells.
    assert len(places) == len(frame)
    assert set(places[:, 1]) == set(frame["age"])
    assert len({c for _, c in colours}) == 3

    bars = drawn(show(model, frame, columns="plan")).ax_.patches
    assert sum(bar.get_height() for bar in bars) == frame["plan"].count()
    grid = drawn(show(model, frame, ax=plt.subplots()[1]))
    assert grid.axes_.shape == (4, 4) and grid.axes_[0, 1] is None
    assert {"age", "plan"} <= set(grid.axis_labels) and "region" not in grid.axis_labels
    for columns in (["nope"], [7], []):
        with pytest.raises(ValueError, match="column"):
            show(model, frame, columns=columns)


def test_the_dendrogram_has_the_heights_of_the_linkage():
    X, _ = groups([[0, 0], [8, 0], [40, 0], [40, 9]], [90, 80, 70, 60])
    model = MMLClustering().fit(X).cut(2)
    display = drawn(plot.HierarchyDisplay.from_estimator(model, names={1: ["a", "b"]}))
    assert_allclose([x.get_xdata()[1] for x in display.lines_], model.linkage_[:, 2])
    ticks = [tick.get_text() for tick in display.ax_.get_yticklabels()]
    assert ticks == ["0 (170)", "1 a, b (130)"]
    single = MMLClustering(MMLGaussianMixture(1)).fit(X[:90])
    assert not drawn(plot.HierarchyDisplay.from_estimator(single)).lines_
    with pytest.raises(TypeError, match="needs an MMLClustering"):
        plot.HierarchyDisplay.from_estimator(model.mixture_)


@pytest.mark.parametrize("kind", ["sparse", "directions", "numbers"])
def test_the_map_keeps_clusters_together(kind):
    X, _ = topics(40) if kind == "sparse" else groups(9 * np.eye(60)[:3], 40)
    X = X.astype(np.float32)
    mixture = MMLvMFMixture(3, accept_sparse=True)
    if kind == "numbers":
        X, mixture = X[:, :5], MMLGaussianMixture()
    model = MMLClustering(mixture).fit(X)
    display = drawn(plot.EmbeddingDisplay.from_estimator(model, X, names=list("abc")))
    assert_array_equal(display.labels, model.labels_)
    placed = display.points, display.labels
    assert KNeighborsClassifier().fit(*placed).score(*placed) > 0.95
    assert [text.get_text() for text in display.texts_] == ["0 a", "1 b", "2 c"]
    assert drawn(plot.ClusterDisplay.from_estimator(model, X)).axes_.shape == (4, 4)
    with pytest.raises(ValueError, match="coordinates must"):
        plot.EmbeddingDisplay.from_estimator(model, X, coordinates=np.eye(2))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_map_does_not_depend_on_the_output_of_transformers(library):
    X = np.random.default_rng(0).normal(size=(60, 55))
    model = MMLClustering(MMLvMFMixture()).fit(X)
    expected = plot.EmbeddingDisplay.from_estimator(model, X).points
    with sklearn.config_context(transform_output=library):
        assert_array_equal(
            plot.EmbeddingDisplay.from_estimator(model, X).points, expected
        )


def descriptions(summary):
    """The features that the text of a summary gives for each cluster."""
    found = []
    for row in re.findall(
        r"<tr>(<td>.*?)</tr>", summary._repr_html_().split("</table>")[0]
    ):
        cells = re.findall(r"<td>(.*?)</td>", row)
        found += [[]] * bool(cells[0])
        found[-1] = [*found[-1], cells[-3]]
    return list(map(frozenset, found))


def test_no_two_of_many_clusters_have_the_same_description():
    """Each pair of clusters shares its most unusual column."""
    X, _ = groups(np.c_[40 * np.eye(7).repeat(2, 0), 9 * np.eye(14)], 30)
    found = descriptions(MMLClustering(n_clusters=14).fit(X).summary())
    assert len(set(found)) == len(found) == 14


def test_long_names_fold_and_the_table_stays_in_one_piece():
    X, y = groups([[0, 0], [9, 0], [0, 9]], 60)
    start = "How satisfied were you, all in all, with the service at our "
    frame = pd.DataFrame(X, columns=[start + "bar", start + "pool"])
    frame["when"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(y + X[:, 0] / 99, "D")
    summary = MMLClustering().fit(frame).summary(names=["A long name " * 3] * 3)
    table = str(summary).split("\n\n")[1]
    assert max(map(len, table.splitlines())) <= 100
    assert all(word in table for word in ("set apart by", "overall", "bar", "pool"))


def test_names_are_by_position_or_by_id(table):
    _, model = table
    for names in (
        ["<a>", "b", ""],
        {0: "<a>", 1: "b", 9: "gone"},
        {"0": "<a>", "1": "b"},
    ):
        for report in (model.summary(names=names), model.profiles(names=names)):
            assert "0 <a>" in str(report) and "0 &lt;a&gt;" in report._repr_html_()
            assert report.to_frame()["name"].unique().tolist() == ["<a>", "b", ""]
    for report in (model.mixture_.summary, model.mixture_.profiles):
        assert "1 b" in str(report(names={1: "b"}))
    for names in (["a"], "abc", {"a": "b"}):
        with pytest.raises(ValueError, match="names"):
            model.summary(names=names)


def test_the_terms_of_a_vectoriser_appear_by_name():
    words = np.array([["cat", "dog", "fish"], ["tea", "milk", "rum"]]).repeat(40, 0)
    texts = [
        " ".join(np.random.default_rng(i).choice(w, 9)) for i, w in enumerate(words)
    ]
    clustering = MMLClustering(MMLvMFMixture(accept_sparse=True), n_clusters=2)
    pipeline = make_pipeline(TfidfVectorizer(), clustering).fit(texts)
    model = pickle.loads(pickle.dumps(pipeline))[-1]
    assert all(each < set(words.flat) for each in descriptions(model.summary()))
    assert "milk" in str(model.profiles()) and "milk" not in str(
        model.summary(list("abcdef"))
    )
    assert "milk" not in str(model.fit(pipeline[0].transform(texts)).summary())
    nameless = make_pipeline(HashingVectorizer(n_features=64), clustering).fit(texts)
    assert "x" in nameless[-1].summary().to_frame()["set apart by"][0]
