"""Inputs that break other mixture libraries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    STRUCTURES,
    assert_finite,
    assert_same_model,
    assert_same_partition,
    directions,
    groups,
    topics,
    two_directions,
    two_groups,
)
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml.directions import from_angles, from_lat_lon, to_lat_lon

B, B_LABELS = two_groups()
V, V_LABELS = two_directions()
BOTH = [(MMLGaussianMixture, B), (MMLvMFMixture, V)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    "X",
    [
        B * [1e4, 1],
        B * 1e-5,
        B * 1e5,
        B * 1e-100,
        B + 1e9,
        B.astype(np.float32),
        B.astype(np.float16),
        B.astype(object),
        (B * 1000).astype(np.int16),
        (B * 15 + 60).astype(np.uint8),
        np.column_stack([B, np.full(600, 7.0)]),
        np.column_stack([np.zeros(600), B, B @ [2, -3] + 1, B[:, 0]]),
        np.column_stack([B, B @ [2, -3] + 1000]).astype(np.float32),
        np.column_stack([B, B @ [2, -3] + 1]).round(6),
    ],
)
def test_units_types_and_redundant_columns(X):
    model = MMLGaussianMixture().fit(X)
    assert_same_partition(model.labels_, B_LABELS)
    assert_finite(model, X)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_columns_that_were_set_aside_come_back(structure):
    X = np.column_stack([B, np.full(600, 7.0), B @ [2, -3] + 1])
    model = MMLGaussianMixture(covariance_type=structure, random_state=0).fit(X)
    drawn, _ = model.sample(100)
    assert_allclose(drawn[:, 2], 7)
    if structure in ("full", "tied"):
        assert_allclose(drawn[:, 3], drawn[:, :2] @ [2, -3] + 1, atol=1e-6)
    X[:, 2] = 8  # A new value is very unlikely, but says nothing about the group.
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("law", ["normal", "uniform"])
def test_more_columns_than_rows(structure, law, rng):
    X, new = getattr(rng, law)(size=(2, 20, 50))
    model = MMLGaussianMixture(covariance_type=structure).fit(X)
    assert model.n_components_ == 1
    assert_finite(model, new)


def test_wide_groups(rng):
    X, y = groups(rng.normal(size=(3, 384)), 100, seed=1)
    model = MMLGaussianMixture(covariance_type="auto").fit(X)
    assert_same_partition(model.labels_, y)
    assert np.isfinite(list(model.covariance_type_lengths_.values())).all()


def test_repeated_float32_rows(rng):
    X = rng.normal(size=(20, 12)).astype(np.float32).repeat(3, axis=0)
    assert_finite(MMLGaussianMixture().fit(X), X)


@pytest.mark.parametrize("structure", [*STRUCTURES, "auto"])
@pytest.mark.parametrize(
    "X, most",
    [(B[[0, -1]].repeat(200, axis=0), 2), (B[:1], 1), (np.full((50, 3), 0.1), 1)],
)
def test_hardly_any_distinct_rows(X, most, structure):
    model = MMLGaussianMixture(covariance_type=structure).fit(X)
    assert model.n_components_ <= most
    assert_finite(model, X + 1)


@pytest.mark.parametrize("width, d", [(1.5, 1), (0.7, 1), (1.5, 3)])
def test_rounded_values(width, d, rng):
    X = np.round(rng.normal(0, width, (2000, d)))
    assert MMLGaussianMixture().fit(X).n_components_ == 1


def test_rounded_values_and_a_stray_zero(rng):
    X = np.append(np.round(rng.normal(5, 0.1, 30) / 0.05) * 0.05, 0)[:, None]
    model = MMLGaussianMixture().fit(X)
    assert_finite(model, X)
    assert model.covariances_.min() >= 0.05**2 / 12


def test_a_small_tight_group_inside_a_large_one(rng):
    X = np.vstack([rng.normal(size=(4000, 2)), rng.normal([0.8, -0.6], 0.08, (200, 2))])
    assert_allclose(MMLGaussianMixture().fit(X).weights_, [0.95, 0.05], atol=0.015)


def test_a_histogram():
    counts, edges = np.histogram(B[:, 0], 40)
    X = (edges[1:] + edges[:-1])[:, None] / 2
    model = MMLGaussianMixture().fit(X, sample_weight=counts)
    assert model.n_components_ == 2
    assert_same_model(model, MMLGaussianMixture().fit(X.repeat(counts, axis=0)))
    padded = MMLGaussianMixture().fit([*X, [1e9]], sample_weight=[*counts, 0])
    assert_same_model(model, padded)


@pytest.mark.parametrize("estimator, X", BOTH)
def test_weights_that_sum_to_one(estimator, X):
    with pytest.warns(UserWarning, match="weights are counts"):
        assert_finite(estimator().fit(X, sample_weight=np.full(600, 1 / 600)), X)


@pytest.mark.parametrize("estimator, X", BOTH)
@pytest.mark.parametrize("n_fitted", [3, 10, 31])
def test_sample_sizes_are_exact(estimator, X, n_fitted):
    model = estimator().fit(X[:: 600 // n_fitted][:n_fitted])
    for n in (1, 7, 1001):
        drawn, labels = model.sample(n)
        assert drawn.shape == (n, X.shape[1]) and labels.shape == (n,)


@pytest.mark.parametrize("k", ["auto", 3])
@pytest.mark.parametrize("max_iter", [1, 2])
def test_too_few_iterations(k, max_iter):
    X, _ = groups([[0, 0], [3, 0], [0, 3]], 500)
    model = MMLGaussianMixture(k, max_iter=max_iter)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        labels = model.fit_predict(X)
    assert not model.converged_ and 1 <= model.n_iter_ <= max_iter
    assert_array_equal(labels, model.predict(X))
    assert_array_equal(labels, model.labels_)


@pytest.mark.parametrize("most", [8, 15, 30])
def test_the_upper_bound_does_not_matter(most):
    X, _ = groups([[0, 0], [9, 0], [0, 9], [9, 9]])
    assert MMLGaussianMixture(max_components=most).fit(X).n_components_ == 4


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("far", [[1e6, 0], [-1e6, 1e6], [1e20, 1e20], [0, 9.97e36]])
def test_a_far_row(far, structure):
    X = np.vstack([B, far])
    model = MMLGaussianMixture(covariance_type=structure).fit(X)
    assert_same_partition(model.labels_[:600], B_LABELS)
    assert_finite(model, X)
    assert_finite(
        MMLGaussianMixture(covariance_type=structure).fit(B), [far, [1e300, -1e300]]
    )


def test_groups_of_very_different_widths():
    X, y = groups([[0, 0], [1e4, 0], [1e4 + 10, 0]])
    X[y == 0] *= 1000
    model = MMLGaussianMixture().fit(X)
    assert_same_partition(model.labels_, y)
    assert_allclose(np.sort(model.covariances_[:, 1, 1]), [1, 1, 1e6], rtol=0.3)


@pytest.mark.parametrize("d", [1, 3])
def test_a_far_block_of_ties(d, rng):
    X = rng.normal(8, 1, (1000, d))
    X[:300, 0] = 0
    model = MMLGaussianMixture().fit(X)
    assert_same_partition(model.labels_, X[:, 0] == 0)
    assert model.covariances_[:, 0, 0].min() > 0


def test_directions_in_768_dimensions(rng):
    X, y = directions(rng.normal(size=(3, 768)), 1000)
    assert_same_partition(MMLvMFMixture().fit_predict(X), y)
    X, _ = directions(rng.normal(size=(1, 768)), 100, 100)
    assert MMLvMFMixture().fit(X).n_components_ == 1


def test_copies_of_one_vector(rng):
    row = 3 * rng.normal(size=10)
    model = MMLvMFMixture().fit(np.tile(row, (50, 1)))
    assert_allclose(model.means_, [row / np.linalg.norm(row)])
    assert_finite(model, [row])
    assert_allclose(model.sample(5)[0], model.means_.repeat(5, axis=0), atol=1e-5)


def test_repeated_documents(rng):
    X, y = topics()
    counts = np.where(rng.random(300) < 0.15, rng.integers(2, 6, 300), 1)
    rows = np.arange(300).repeat(counts)
    lengths = sparse.diags_array(rng.uniform(1, 3, len(rows)))
    assert_same_partition(
        MMLvMFMixture(accept_sparse=True).fit_predict(lengths @ X[rows]), y[rows]
    )


@pytest.mark.parametrize("d", [2, 3, 20])
@pytest.mark.parametrize("kappa", [1e6, 1e11])
def test_directions_that_nearly_coincide(kappa, d, rng):
    X = np.ones(d) / np.sqrt(d) + rng.normal(size=(3000, d)) / np.sqrt(kappa)
    assert_allclose(MMLvMFMixture().fit(X).concentrations_, [kappa], rtol=0.08)


@pytest.mark.parametrize("shape", [(50,), (50, 1)])
def test_angles_in_one_column(shape, rng):
    with pytest.raises(ValueError, match="from_angles"):
        MMLvMFMixture().fit(rng.uniform(size=shape))


@pytest.mark.parametrize("step", [10, 22.5])
def test_rounded_angles(step, rng):
    angles = np.degrees(rng.vonmises([0, 3], 5, (1500, 2))).ravel()
    X = from_angles(np.round(angles / step) * step, degrees=True)
    assert MMLvMFMixture().fit(X).n_components_ == 2


def test_rounded_places():
    X, _ = directions([[1, 0, 1], [0, -1, 0]], 20, 2000)
    latitude, longitude = np.round(to_lat_lon(X, degrees=True), -1)
    assert (
        MMLvMFMixture()
        .fit(from_lat_lon(latitude, longitude, degrees=True))
        .n_components_
        == 2
    )
    assert MMLvMFMixture().fit(X.round(1)).n_components_ == 2


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_rows_of_zeros(container):
    X = container(np.vstack([V, np.zeros((3, 3))]))
    with pytest.warns(UserWarning, match="3 row") as caught:
        model = MMLvMFMixture(accept_sparse=True).fit(X)
    assert len(caught) == 1
    assert_same_model(model, MMLvMFMixture().fit(V), rtol=1e-12)
    assert_allclose(model.predict_proba(X)[-1], model.weights_)
    assert model.score_samples(X)[-1] == pytest.approx(-np.log(4 * np.pi))


@pytest.mark.parametrize("mirrored", [False, True])
def test_axes_are_two_opposite_groups(mirrored):
    X, _ = directions([[1, 2, 3]], 30, 400)
    model = MMLvMFMixture().fit(
        np.vstack([X[:200], -(X[:200] if mirrored else X[200:])])
    )
    assert model.n_components_ == 2 and model.means_[0] @ model.means_[1] < -0.99


def test_the_density_integrates_to_one():
    heights, weights = np.polynomial.legendre.leggauss(100)
    longitudes = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    grid = from_lat_lon(
        np.arcsin(heights).repeat(200), np.tile(longitudes, 100), degrees=False
    )
    density = np.exp(MMLvMFMixture().fit(V).score_samples(grid)).reshape(100, 200)
    assert 2 * np.pi * weights @ density.mean(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("estimator, X", BOTH)
def test_layout_and_workers(estimator, X):
    threads, model, frozen = threadpool_info(), estimator().fit(X), X.copy()
    frozen.flags.writeable = False
    for form, n_jobs in [(frozen, 1), (np.asfortranarray(X), 2), (pd.DataFrame(X), -1)]:
        assert_same_model(estimator(n_jobs=n_jobs).fit(form), model)
        assert_array_equal(form, frozen)
    assert threadpool_info() == threads
