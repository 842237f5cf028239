"""The summary and the plots."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, directions, groups, heavy_groups, topics, two_groups
from scipy.integrate import trapezoid
from scipy.stats import chi2, f, t

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLvMFMixture,
    plot,
)
from sklearn_mml.protein import load_null_model


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(display):
    display.figure_.canvas.draw()
    assert display.ax_.get_xlabel()
    return display


def test_summary_gives_the_evidence():
    X, _ = groups([[0, 0], [6, 0], [0, 30]])
    model = MMLGaussianMixture().fit(X)
    text = str(model.summary())

    def saved(rival):
        return float(
            re.search(rf"{re.escape(rival)}\s+(\S+)$", text, re.M)[1].replace(",", "")
        )

    for k, rival in [(1, "one component"), (2, "best K - 1 = 2 found")]:
        gap = MMLGaussianMixture(k).fit(X).message_length_ - model.message_length_
        assert saved(rival) == pytest.approx(gap, abs=1)
    assert 0 < saved("best K + 1 = 4 found") < 40
    assert f"{model.message_length_terms_['data']:,.1f}" in text


def test_column_names_stay_text():
    frame = pd.DataFrame(two_groups()[0], columns=["<script>x</script>", r"$\bad & $"])
    model = MMLGaussianMixture().fit(frame)
    assert "<script>x</script>" in repr(model.summary())
    html = model.summary()._repr_html_()
    assert "<script>" not in html and "&lt;script&gt;x" in html
    assert (
        drawn(plot.GaussianMixtureDisplay.from_estimator(model, frame)).ax_.get_ylabel()
        == r"$\bad & $"
    )


def test_wide_summaries_stay_narrow():
    table = MMLGaussianMixture().fit(groups(9 * np.eye(14)[:2])[0])
    for model in (table, MMLvMFMixture(accept_sparse=True).fit(topics()[0])):
        assert max(map(len, str(model.summary()).splitlines())) <= 100


def test_curves_have_the_area_of_their_weights():
    X, _ = groups([[0], [7]], [300, 100])
    model = MMLGaussianMixture().fit(X)
    display = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X.round()))
    areas = [trapezoid(*line.get_data()[::-1]) for line in display.lines_]
    assert_allclose(areas, model.weights_, atol=1e-3)


def test_ellipses_lie_at_their_level():
    X = two_groups()[0] @ [[1, 0.5], [0, 1]]
    model, (_, ax) = MMLGaussianMixture().fit(X), plt.subplots()
    display = drawn(
        plot.GaussianMixtureDisplay.from_estimator(model, X, ax=ax, level=0.8)
    )
    assert display.ax_ is ax
    for line, mean, precision in zip(display.lines_, model.means_, model.precisions_):
        deviations = line.get_xydata() - mean
        assert_allclose(
            np.sum(deviations @ precision * deviations, axis=1), chi2.ppf(0.8, 2)
        )


def test_students_ellipses_and_curves_have_their_tails():
    X, _ = heavy_groups([[0, 0]], 3, 500)
    model = MMLStudentMixture(1, degrees_of_freedom=3).fit(X)
    (line,) = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X)).lines_
    deviations = line.get_xydata() - model.means_
    distances = np.sum(deviations @ model.precisions_[0] * deviations, axis=1)
    assert_allclose(distances, 2 * f.ppf(0.9, 2, 3))
    model.fit(X[:, :1])
    (line,) = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X[:, :1])).lines_
    law = t(3, model.means_.item(), model.covariances_.item() ** 0.5)
    assert_allclose(line.get_ydata(), law.pdf(line.get_xdata()))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_wide_data_is_projected(structure):
    X, _ = groups(9 * np.eye(5)[:3], 100)
    X[0, 0] = X[1] = np.nan
    model = MMLClustering(MMLGaussianMixture(covariance_type=structure)).fit(X)
    display = drawn(plot.GaussianMixtureDisplay.from_estimator(model, X))
    assert "principal component 1" in display.ax_.get_xlabel()
    for j, (mean, covariance) in enumerate(zip(display.means, display.covariances)):
        points = display.points[display.labels == j]
        assert_allclose(mean, points.mean(axis=0), atol=0.02)
        assert_allclose(covariance, np.cov(points.T), atol=0.15)


@pytest.mark.parametrize("own_axes", [False, True])
def test_the_rose_has_unit_area(own_axes):
    X, _ = directions([[1, 0], [-1, 1]], 8)
    ax = plt.subplots()[1] if own_axes else None
    display = drawn(
        plot.VMFMixtureDisplay.from_estimator(MMLvMFMixture().fit(X), X, ax=ax)
    )
    assert sum(
        trapezoid(r**2, a) for a, r in (x.get_data() for x in display.lines_)
    ) == pytest.approx(1)


@pytest.mark.parametrize("kappa", [20, 1e6])
@pytest.mark.parametrize("means", [[[0, 0, 1]], [[1, 0, 0], [0, 1, 0.3]]])
def test_the_map_keeps_areas(means, kappa):
    X, _ = directions(means, kappa)
    model = MMLvMFMixture().fit(X)
    display = drawn(plot.VMFMixtureDisplay.from_estimator(model, X))
    for line, fitted in zip(display.lines_, model.concentrations_):
        x, y = line.get_data()
        assert abs(trapezoid(y, x)) == pytest.approx(
            2 * np.pi * np.log(20) / fitted, rel=1e-3
        )


def test_the_protein_density_peaks_at_the_helix():
    display = drawn(plot.ProteinDensityDisplay.from_estimator(load_null_model()))
    i, j = np.unravel_index(display.density.argmax(), display.density.shape)
    assert_allclose([display.theta[i], display.phi[j]], [40, 88], atol=3)


def test_search_plots():
    X, _ = groups([[0, 0], [9, 0], [0, 9]])
    model = MMLGaussianMixture().fit(X)
    path = drawn(plot.SearchPathDisplay.from_estimator(model)).line_.get_ydata()
    assert_allclose(
        path + model.message_length_, [s["message_length"] for s in model.history_]
    )
    sweep = [MMLGaussianMixture(k).fit(X) for k in range(1, 6)]
    counts, totals = (
        drawn(plot.MessageLengthDisplay.from_estimator(sweep)).lines_[-1].get_data()
    )
    assert list(counts) == [1, 2, 3, 4, 5] and counts[totals.argmin()] == 3


def test_what_cannot_be_drawn():
    X, _ = directions(np.eye(4)[:1], 10)
    model = MMLvMFMixture().fit(X)
    with pytest.raises(ValueError, match="2 or 3 dimensions"):
        plot.VMFMixtureDisplay.from_estimator(model, X)
    with pytest.raises(TypeError, match="needs an MMLGaussianMixture"):
        plot.GaussianMixtureDisplay.from_estimator(model, X)
    with pytest.raises(ValueError, match="no search"):
        plot.SearchPathDisplay.from_estimator(load_null_model())
