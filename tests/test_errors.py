import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import two_directions, two_groups
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture

X = two_directions()[0][::10]
ESTIMATORS = [MMLGaussianMixture, MMLvMFMixture]
BAD_PARAMETERS = {
    "n_components": [0, "many", 2.5, None, True, 1000],
    "min_components": [0],
    "max_components": [0, "auto"],
    "init_components": [0],
    "n_components_prior": [3, lambda k: np.nan, lambda k: np.inf],
    "criterion": ["bic"],
    "search": ["greedy", None],
    "min_improvement": [-1, np.nan, 1],
    "resolution": [0, -1, "fine", np.inf, [1, 2], None],
    "tol": [-1, np.nan],
    "max_iter": [-1],
    "means_init": ["centres", [1.0, 2.0], [[np.nan] * 3]],
    "max_time": [-1],
    "n_jobs": [0, 1.5],
    "random_state": ["seed"],
    "verbose": [-1],
    "warm_start": ["yes"],
    "covariance_type": ["round"],
    "concentration_type": ["equal"],
    "kappa_method": ["best"],
    "accept_sparse": ["csr"],
}


@pytest.mark.parametrize(
    "estimator, name, value",
    [
        (estimator, name, value)
        for estimator in ESTIMATORS
        for name in estimator().get_params()
        for value in BAD_PARAMETERS[name]
    ],
)
def test_a_bad_parameter_is_named(estimator, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        estimator(**{name: value}).fit(X)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"X": np.where(X > 0.99, np.inf, X)[:, :2]}, "infinity"),
        ({"X": pd.DataFrame({"a": [1, 2], "town": ["x", "y"]})}, "town"),
        ({"X": pd.DataFrame({"a": [1, 2], "day": pd.to_datetime([0, 1])})}, "day"),
        ({"X": X[:0]}, "0 sample"),
        ({"X": X[:, :2], "sample_weight": -np.ones(60)}, "Negative"),
        ({"X": X[:, :2], "sample_weight": np.zeros(60)}, "weight is zero"),
        ({"X": X[:, :2], "sample_weight": np.full(60, np.nan)}, "NaN"),
        ({"X": X[:, :2], "sample_weight": [1, 2]}, "one entry per row"),
        ({"X": X[:, :2], "init_labels": [0, 1]}, "init_labels"),
        ({"X": X[:, :2], "init_labels": np.full(60, np.nan)}, "init_labels"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(estimator, arguments, cause):
    model = estimator().fit(X)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.fit(**arguments)
    assert pickle.dumps(model) == before


def test_a_warning_made_an_error_loses_nothing():
    model = MMLGaussianMixture().fit(X[:20]).set_params(max_components=2)
    before = pickle.dumps(model)
    with warnings.catch_warnings(), pytest.raises(ConvergenceWarning):
        warnings.simplefilter("error")
        model.fit(two_groups()[0])
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "model, rows, cause",
    [
        (
            MMLGaussianMixture(min_components=3, max_components=2),
            X,
            "above max_components",
        ),
        (MMLGaussianMixture(criterion="mml87", covariance_type="diag"), X, "only full"),
        (
            MMLGaussianMixture(criterion="mml87"),
            np.where(X > 0.99, np.nan, X),
            "missing values",
        ),
        (
            MMLGaussianMixture(covariance_type="full"),
            np.zeros((3, 50_000)),
            "memory.*'factor'",
        ),
        (MMLGaussianMixture(), X * 1e200, "Rescale"),
        (
            MMLGaussianMixture(),
            pd.DataFrame({"a": [1, 2], "depth": np.nan}),
            "'depth' of X is empty",
        ),
        (
            MMLvMFMixture(criterion="mml87", concentration_type="tied"),
            X,
            "only concentration_type",
        ),
        (MMLvMFMixture(), np.where(X > 0.99, np.nan, X), "NaN"),
        (MMLvMFMixture(), sparse.csr_array(X), "accept_sparse=True"),
        (MMLvMFMixture(), np.zeros((5, 3)), "no direction"),
        (MMLvMFMixture(resolution=10), X, "radians"),
    ],
)
def test_impossible_jobs(model, rows, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        model.fit(rows)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_wrong_column_count(estimator):
    model = estimator(warm_start=True).fit(X)
    for method in (model.predict, model.message_length, model.fit):
        with pytest.raises(ValueError, match="2 features"):
            method(X[:, :2])
