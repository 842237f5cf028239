"""Invariants of all families and all structures, on seeded random input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from numpy.testing import assert_allclose, assert_array_equal
from samples import STRUCTURES, assert_finite, assert_same_model, groups
from scipy import sparse
from scipy.stats import ortho_group
from sklearn.base import clone

from sklearn_mml import (
    MMLGaussianMixture,
    MMLStudentMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GAUSSIAN = [
    MMLGaussianMixture(covariance_type=name) for name in [*STRUCTURES, "factor"]
]
GAUSSIAN.append(MMLStudentMixture())
VMF = [MMLvMFMixture(), MMLvMFMixture(concentration_type="tied")]
ANGULAR = [MMLWatsonMixture(), MMLTorusMixture()]
PAPER = [MMLGaussianMixture(criterion="mml87"), MMLvMFMixture(criterion="mml87")]
seeds = st.integers(0, 2**32 - 1)


def problem(seed):
    rng = np.random.default_rng(seed)
    centres = 4 * rng.normal(size=(rng.integers(1, 4), rng.integers(2, 6)))
    return groups(centres, rng.integers(20, 60), seed)[0], rng


@pytest.mark.parametrize("model", GAUSSIAN + VMF + ANGULAR + PAPER, ids=repr)
@given(
    X=npst.arrays(
        float,
        st.tuples(st.integers(1, 15), st.integers(2, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False) | st.floats(-3, 3),
    )
)
def test_finite_input_gives_a_finite_model_or_a_clear_error(model, X):
    try:
        model = clone(model).fit(X)
    except ValueError as error:
        assert "Rescale the column" in str(error) or "no direction" in str(error)
    else:
        assert_finite(model, X)


@given(model=st.sampled_from(GAUSSIAN + VMF + ANGULAR), seed=seeds)
def test_weights_are_repeats_and_order_is_nothing(model, seed):
    X, rng = problem(seed)
    counts = rng.integers(0, 4, len(X))
    repeated = rng.permutation(X.repeat(counts, axis=0))
    assert_same_model(
        clone(model).fit(X, sample_weight=counts), clone(model).fit(repeated)
    )


@given(model=st.sampled_from(GAUSSIAN), seed=seeds)
def test_units_and_origin_change_nothing(model, seed):
    X, rng = problem(seed)
    n_scales = 1 if model.covariance_type == "spherical" else X.shape[1]
    scale = 10 ** rng.uniform(-6, 6, n_scales)
    shift = 100 * scale * rng.normal(size=X.shape[1])
    plain, moved = clone(model).fit(X), clone(model).fit(X * scale + shift)
    assert_array_equal(moved.labels_, plain.labels_)
    # Under factors, rounding error can move the step at which EM stops.
    slack = 1e-2 if model.covariance_type == "factor" else 1e-5
    assert_allclose((moved.means_ - shift) / scale, plain.means_, atol=slack)
    assert moved.message_length_ == pytest.approx(plain.message_length_, abs=10 * slack)


@given(model=st.sampled_from(VMF), seed=seeds)
def test_rotation_length_and_storage_change_nothing(model, seed):
    X, rng = problem(seed)
    turn = ortho_group.rvs(X.shape[1], random_state=rng)
    moved = sparse.csr_array(X @ turn * 10 ** rng.uniform(-200, 200, (len(X), 1)))
    plain, turned = (
        clone(model).fit(X),
        clone(model).set_params(accept_sparse=True).fit(moved),
    )
    assert_allclose(turned.score_samples(moved), plain.score_samples(X), atol=1e-4)
    assert turned.message_length_ == pytest.approx(plain.message_length_, abs=1e-4)


@given(seed=seeds)
def test_signs_lengths_and_rotation_change_no_axes(seed):
    X, rng = problem(seed)
    X = np.vstack([X, X[:3]])
    turn = ortho_group.rvs(X.shape[1], random_state=rng)
    lengths = 10 ** rng.uniform(-200, 200, (len(X), 1))
    moved = X @ turn * lengths * rng.choice([-1, 1], lengths.shape)
    plain, turned = MMLWatsonMixture().fit(X), MMLWatsonMixture().fit(moved)
    assert_allclose(turned.score_samples(moved), plain.score_samples(X), atol=1e-4)
    assert turned.message_length_ == pytest.approx(plain.message_length_, abs=1e-4)


@given(seed=seeds, step=st.sampled_from([0, 1, 10]))
def test_the_cut_and_the_unit_change_no_angles(seed, step):
    X, rng = problem(seed)
    X = np.round(15 * X / step) * step if step else 15 * X
    X[rng.random(X.shape) < 0.05] = np.nan
    moved = np.radians(X + rng.uniform(0, 360, X.shape[1])) % (2 * np.pi)
    plain, turned = MMLTorusMixture(degrees=True).fit(X), MMLTorusMixture().fit(moved)
    assert_allclose(turned.predict_proba(moved), plain.predict_proba(X), atol=1e-4)
    assert turned.message_length_ == pytest.approx(plain.message_length_, abs=1e-4)


@given(model=st.sampled_from(GAUSSIAN + VMF + ANGULAR + PAPER), seed=seeds)
def test_the_message_never_rises_and_workers_change_nothing(model, seed):
    X, _ = problem(seed)
    X = np.vstack([X, X[:3]])
    model = clone(model).fit(X)
    assert np.all(np.diff([state["message_length"] for state in model.history_]) < 0)
    assert np.all(np.diff(model.weights_) <= 0)
    assert_same_model(clone(model).set_params(n_jobs=2).fit(X), model)
