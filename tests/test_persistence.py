import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STRUCTURES, two_directions, two_groups
from scipy.stats import vonmises_fisher

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("format_1/*.pkl"))


class PublicOnly(pickle.Unpickler):
    """Refuses every name of this package that is not public."""

    def find_class(self, module, name):
        if module.startswith("sklearn_mml"):
            assert "._" not in module and not name.startswith("_"), (module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize(
    "path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_saved_models_open_and_can_be_used_again(path):
    saved = PublicOnly(io.BytesIO(path.read_bytes())).load()
    model, X = saved["model"], saved["X"]
    for method, expected in saved["results"].items():
        assert_allclose(getattr(model, method)(X), expected, rtol=1e-6, atol=1e-9)
    if hasattr(model, "message_length_"):
        assert "Margins" in str(model.summary())
        model.set_params(warm_start=True)
    PublicOnly(io.BytesIO(pickle.dumps(model.fit(X, X[:, 0] > 10)))).load()


def test_saved_clusterings_are_cut_or_say_why_not():
    old, new = (
        pickle.loads((FIXTURES[0].parent / f"{name}.pkl").read_bytes())["model"]
        for name in ("clustering", "clustering_with_noise")
    )
    assert set(new.cut(1).labels_) - {-1} == {0} and "2 clusters" in str(new.summary())
    with pytest.raises(ValueError, match="fit it again"):
        old.cut(1)


def test_saved_batches_resume():
    saved = pickle.loads((FIXTURES[0].parent / "batches.pkl").read_bytes())
    model = saved["model"].partial_fit(saved["X"][:20] + 100)
    assert model.component_ids_.tolist() == [0, 1, 2]
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=0.01)


def test_a_newer_format_is_refused_and_a_newer_parameter_is_filled_in():
    state, model = MMLvMFMixture().__getstate__(), MMLvMFMixture.__new__(MMLvMFMixture)
    with pytest.raises(ValueError, match="Upgrade"):
        model.__setstate__({**state, "_format_version": 10**6})
    del state["max_time"]
    model.__setstate__(state)
    assert model.get_params() == MMLvMFMixture().get_params()


@pytest.mark.parametrize("structure", STRUCTURES)
def test_gaussian_from_parameters(structure):
    X, _ = two_groups()
    fitted = MMLGaussianMixture(covariance_type=structure).fit(X)
    parameters = fitted.weights_, fitted.means_, fitted.covariances_
    model = MMLGaussianMixture.from_parameters(
        *parameters, covariance_type=structure, random_state=0
    )
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.score_samples(X), fitted.score_samples(X))
    assert model.message_length(X) == pytest.approx(fitted.message_length_, abs=3)
    assert_allclose(np.cov(model.sample(50_000)[0].T), np.cov(X.T), atol=0.3)
    assert "2 components" in str(model.summary())


def test_vmf_from_parameters():
    X, _ = two_directions()
    model = MMLvMFMixture.from_parameters([0.5, 0.5], [[2, 0, 0], [0, 3, 0]], [50, 50])
    density = sum(vonmises_fisher(mean, 50).pdf(X) for mean in np.eye(3)[:2]) / 2
    assert_allclose(model.score_samples(X), np.log(density))
    assert 0 < model.message_length(X) - MMLvMFMixture().fit(X).message_length_ < 15


@pytest.mark.parametrize(
    "estimator, parameters, cause",
    [
        (MMLGaussianMixture, ([0.5], [[0]], [[[1]]]), "sum to 1"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[1, 1]]), "shape"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (MMLGaussianMixture, ([1], [[0, 0]], [[[1, 0.5], [0, 1]]]), "symmetric"),
        (MMLvMFMixture, ([1], [[0, 0]], [1]), "no direction"),
        (MMLvMFMixture, ([1], [[0, 1]], [-1]), "negative"),
    ],
)
def test_bad_parameters(estimator, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.from_parameters(*parameters)
