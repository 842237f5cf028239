"""Each estimator spells out its docstring, so their shared entries must agree."""

import inspect
import re

import pytest

import sklearn_mml
from sklearn_mml._mixtures.base import BaseMixture

ESTIMATORS = [getattr(sklearn_mml, name) for name in sklearn_mml.__all__]
MIXTURES = [kind for kind in ESTIMATORS if issubclass(kind, BaseMixture)]


def entries(kind):
    """The words of each parameter and attribute in a class's docstring, by its name."""
    found = re.findall(r"(?m)^([a-z]\w*) : (.*(?:\n    .*)*)", inspect.getdoc(kind))
    return {name: text.split() for name, text in found}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_parameters_are_documented_in_their_order(kind):
    documented = [name for name in entries(kind) if not name.endswith("_")]
    assert documented == list(inspect.signature(kind).parameters)


@pytest.mark.parametrize("kind", MIXTURES)
def test_shared_entries_are_alike(kind):
    search = set(inspect.signature(BaseMixture).parameters) - {"criterion"}
    results = {"n_components_", "weights_", "labels_", "component_ids_", "model_"}
    results |= {"message_length_", "message_length_terms_", "history_", "converged_"}
    own, reference = entries(kind), entries(sklearn_mml.MMLGaussianMixture)
    for name in search | results:
        assert own[name] == reference[name], name
