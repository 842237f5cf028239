"""Profiles, their display, and what all displays have in common."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.colors import to_hex, to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from samples import customers, directions, groups
from scipy.spatial.distance import pdist
from sklearn.exceptions import NotFittedError

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLTableMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    plot,
)

pytestmark = pytest.mark.filterwarnings("ignore:These columns")

FRAME, LABELS = customers()
RATINGS = ["poor", "fair", "good", "great"]
FRAME["rating"] = pd.Categorical.from_codes(
    LABELS + np.random.default_rng(1).integers(2, size=750), RATINGS, ordered=True
)
FRAME["id"] = np.arange(750)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def clustering():
    return MMLClustering().fit(FRAME)


def by_labels(labels):
    """The long form, from pandas alone."""
    wide = pd.get_dummies(
        FRAME.drop(columns="id").astype({"member": "category"}),
        prefix_sep="=",
        dtype=float,
    )
    for name in wide:
        wide[name] = wide[name].where(FRAME[name.split("=")[0]].notna())
    return wide.groupby(labels).mean(), wide.mean()


def by_name(frame, values):
    names = frame["column"] + frame["level"].map(
        "={}".format, na_action="ignore"
    ).fillna("")
    return frame.assign(name=names).pivot(
        index="cluster", columns="name", values=values
    )


def test_a_clustering_s_profiles_are_a_group_by(clustering):
    frame = pickle.loads(pickle.dumps(clustering.profiles())).to_frame()
    assert list(frame) == ["cluster", "column", "level", "estimate", "overall"]
    means, overall = by_labels(clustering.labels_)
    assert_allclose(by_name(frame, "estimate")[means.columns], means)
    assert_allclose(by_name(frame, "overall")[means.columns].iloc[0], overall)
    assert (
        frame.query("cluster == 0 and column == 'rating'")["level"].tolist() == RATINGS
    )
    assert len(frame) == means.size and "plan = gold" in str(clustering.profiles())
    one = clustering.cut(1).profiles().to_frame()
    assert_allclose(one["estimate"], one["overall"])


def test_a_table_mixture_s_profiles_are_those_of_its_rows():
    model = MMLTableMixture(3).fit(FRAME)
    frame, (means, overall) = model.profiles().to_frame(), by_labels(model.labels_)
    assert_allclose(by_name(frame, "estimate")[means.columns], means, 0.05, 0.08)
    assert_allclose(
        by_name(frame, "overall")[means.columns].iloc[0], overall, 0.03, 0.04
    )


@pytest.mark.parametrize("kind", [MMLGaussianMixture, MMLStudentMixture])
def test_profiles_of_numbers(kind):
    with pytest.raises(NotFittedError):
        kind().profiles()
    X = groups([[0, 5], [9, 5]], [200, 100])[0]
    frame = (model := kind().fit(X)).profiles().to_frame()
    assert_array_equal(frame["estimate"], model.means_.ravel())
    assert_allclose(frame["overall"][:2], X.mean(axis=0), atol=0.02)
    assert frame["level"].isna().all()


def test_levels_of_several_types_in_polars_and_as_text_in_html():
    X = pl.from_pandas(FRAME[["age", "member"]].assign(tag=np.tile(["<b>", "&"], 375)))
    profiles = MMLTableMixture(2).fit(X).profiles()
    assert set(profiles.to_frame()["level"]) == {None, "True", "False", "<b>", "&"}
    assert "&lt;b&gt;" in profiles._repr_html_() and "<b>" not in profiles._repr_html_()


def test_descriptions_tell_twins_apart():
    """Two clusters share their three most unusual columns, and differ in a fourth."""
    centres = [[0, 0, 0, 0], [0, 0, 0, 12], [30, 30, 30, 0], [30, 30, 30, 12]]
    X, _ = groups(centres, [400, 400, 60, 60])
    traits = MMLClustering(n_clusters=4).fit(X).summary().to_frame()["set apart by"]
    assert all("x3" in each for each in traits)


def test_the_profile_plot_draws_the_profiles(clustering):
    display = plot.ProfileDisplay.from_estimator(clustering, names={0: r"$\bad$"})
    display.figure_.canvas.draw()
    (means, overall), numbers = by_labels(clustering.labels_), list(FRAME)[:4]
    z = (means - overall)[numbers] / FRAME[numbers].std(ddof=0)
    assert_allclose([line.get_ydata() for line in display.lines_[:3]], z)
    assert_allclose(
        [line.get_ydata()[0] for line in display.lines_[3:]], means["plan=basic"]
    )
    for ax, (_, shares) in zip(
        display.axes_[2:], means.filter(like="rating").iterrows()
    ):
        assert_allclose([bar.get_height() for bar in ax.patches], shares)
        assert_allclose([bar.get_y() for bar in ax.patches], shares.cumsum() - shares)
    texts = display.axes_[2].get_legend().get_texts()
    assert [text.get_text() for text in texts] == RATINGS[::-1]


def test_the_profile_plot_in_given_axes_and_with_bad_columns(clustering):
    show, ax = plot.ProfileDisplay.from_estimator, plt.subplots()[1]
    assert show(clustering, columns=["age", "loan"], ax=ax).ax_ is ax
    assert len(show(clustering, ax=plt.subplots()[1]).axes_) == 5
    with pytest.raises(ValueError, match="'id' is ignored"):
        show(clustering, columns=["id"])
    with pytest.raises(TypeError, match="MMLvMFMixture"):
        show(MMLvMFMixture().fit(np.eye(3)))


def legend_of(display):
    display.figure_.canvas.draw()
    (box, *_) = (ax.get_legend() for ax in display.figure_.axes if ax.get_legend())
    names = [text.get_text().split()[0] for text in box.get_texts()]
    each = zip(names, box.legend_handles)
    return [to_hex(handle.get_color()) for name, handle in each if name.isdigit()]


def test_twenty_clusters_have_the_same_distinct_colours_in_every_display():
    X, _ = groups(20 * np.indices((5, 4)).reshape(2, -1).T, 20)
    model = MMLClustering(n_clusters=20).fit(X)
    displays = [
        plot.GaussianMixtureDisplay.from_estimator(model, X),
        plot.ProfileDisplay.from_estimator(model, kind="lines"),
        plot.ClusterDisplay.from_estimator(model, X),
        plot.HierarchyDisplay.from_estimator(model),
        plot.EmbeddingDisplay.from_estimator(model, X, coordinates=X),
    ]
    colours, *others = map(legend_of, displays)
    assert all(each == colours for each in others) and len(colours) == 20
    assert pdist(list(map(to_rgb, colours))).min() > 0.15
    for display in displays[:2]:
        assert [to_hex(line.get_color()) for line in display.lines_] == colours


def test_displays_of_directions_have_legends():
    sphere, circle = (directions(np.eye(d)[:2], 50, 60)[0] for d in (3, 2))
    on_sphere, on_circle = MMLvMFMixture(2).fit(sphere), MMLvMFMixture(2).fit(circle)
    displays = [
        plot.VMFMixtureDisplay.from_estimator(on_sphere, sphere),
        plot.VMFMixtureDisplay.from_estimator(on_circle, circle),
        plot.StereonetDisplay.from_estimator(on_sphere, sphere),
        plot.CompassRoseDisplay.from_estimator(on_circle, circle),
        plot.RamachandranDisplay.from_estimator(MMLTorusMixture(2).fit(circle), circle),
    ]
    first, *others = map(legend_of, displays)
    assert len(first) == 2 and all(each == first for each in others)


@pytest.mark.parametrize("kind", [plot.ClusterDisplay, plot.GaussianMixtureDisplay])
def test_tied_points_are_spread_within_their_cells(kind):
    X = groups([[2, 2], [6, 6]], 200)[0].round()
    places = (
        kind.from_estimator(MMLClustering().fit(X), X).ax_.collections[0].get_offsets()
    )
    assert len(np.unique(places, axis=0)) == 400
    assert sorted(map(tuple, np.round(places))) == sorted(map(tuple, X))


def test_dates_on_an_axis_and_categories_on_a_map(clustering):
    X = FRAME[["age"]].assign(
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME["loan"] / 10, "D")
    )
    display = plot.ClusterDisplay.from_estimator(MMLClustering().fit(X), X)
    display.figure_.canvas.draw()
    assert "2026" in [tick.get_text() for tick in display.ax_.get_yticklabels()]
    points = plot.EmbeddingDisplay.from_estimator(clustering, FRAME[::8]).points
    assert np.isfinite(points).all()


def test_the_heat_map_has_the_profiles_in_the_user_s_units(clustering):
    show, columns = plot.ProfileDisplay.from_estimator, ["income", "plan"]
    display = show(clustering, columns=columns, kind="heatmap", names={0: r"$\bad$"})
    display.figure_.canvas.draw()
    means, overall = by_labels(clustering.labels_)
    names = [t.get_text().replace(" = ", "=") for t in display.ax_.get_yticklabels()]
    assert names == ["income", *means.filter(like="plan=")]
    texts = np.reshape([t.get_text() for t in display.ax_.texts], (len(names), 4))
    incomes, spread = [*means["income"], overall["income"]], FRAME["income"].std(ddof=0)
    assert_allclose(texts[0].astype(float), incomes, atol=spread / 20)
    assert texts[1, :3].tolist() == [f"{share:.0%}" for share in means[names[1]]]
    assert_allclose(
        display.image_.get_array()[0], (incomes - overall["income"]) / spread
    )


@pytest.mark.parametrize("k, d", [(3, 40), (8, 8)])
def test_many_columns_or_clusters_get_a_heat_map_of_those_that_matter(k, d):
    X, _ = groups(15 * np.eye(d)[::-1][:k], 60)
    display = plot.ProfileDisplay.from_estimator(MMLClustering(n_clusters=k).fit(X))
    names = {text.get_text() for text in display.ax_.get_yticklabels()}
    assert display.image_ and len(names) <= 20
    assert names >= {f"x{j}" for j in range(d - k, d)}


def test_every_display_shows_names_and_colours_by_id():
    """The smaller of two clusters becomes the larger."""

    def warm(mixture, make):
        old = MMLClustering(mixture, warm_start=True).fit(make([90, 50]))
        return old.fit(X := make([50, 90])), X

    plane = warm(None, lambda n: groups([[0, 0], [9, 9]], n)[0])
    sphere, circle = (
        warm(MMLvMFMixture(), lambda n, d=d: directions(np.eye(d)[:2], 50, n)[0])
        for d in (3, 2)
    )
    torus = warm(MMLTorusMixture(), lambda n: groups([[0, 0], [9, 9]], n)[0] / 5)
    each = [
        (plot.GaussianMixtureDisplay, plane),
        (plot.ClusterDisplay, plane),
        (plot.EmbeddingDisplay, plane),
        (plot.ProfileDisplay, plane[:1]),
        (plot.HierarchyDisplay, plane[:1]),
        (plot.VMFMixtureDisplay, sphere),
        (plot.StereonetDisplay, sphere),
        (plot.CompassRoseDisplay, circle),
        (plot.RamachandranDisplay, torus),
    ]
    for kind, arguments in each:
        display = kind.from_estimator(*arguments, names={1: r"$\bad$"})
        assert legend_of(display) == ["#d55e00", "#0072b2"]
        texts = display.figure_.findobj(plt.Text)
        assert any(text.get_text().startswith(r"1 $\bad$") for text in texts)
