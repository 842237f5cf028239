"""A pickle holds no rows and no identifiers, and draws have no rare text."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import assert_same_model, three_groups

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLImputer,
    MMLMixtureClassifier,
    MMLMixtureRegressor,
    MMLOutlierDetector,
    MMLTableMixture,
    MMLvMFMixture,
)

pytestmark = pytest.mark.filterwarnings("ignore:These columns")

B, Y = three_groups()
FRAME = pd.DataFrame(B, columns=["a", "b"])
ADDRESSES = [f"person{i}@example.org" for i in range(600)]
MOSTLY_NONE = FRAME.assign(mail=np.where(np.arange(600) % 6, "none", ADDRESSES))
DECLARED = MOSTLY_NONE.astype({"mail": "category"})
SECRETS = {
    "text": (MOSTLY_NONE, None),
    "all distinct": (FRAME.assign(mail=ADDRESSES), None),
    "declared": (DECLARED, None),
    "filtered": (DECLARED[DECLARED["mail"] == "none"], None),
    "enum": (
        pl.from_pandas(MOSTLY_NONE).cast({"mail": pl.Enum([*ADDRESSES, "none"])}),
        None,
    ),
    "no weight": (
        FRAME.assign(mail=ADDRESSES[:1] * 9 + ["none"] * 591),
        np.arange(600) > 8,
    ),
    "survey weights": (MOSTLY_NONE, np.full(600, 1000.5)),
}


@pytest.mark.parametrize("X, weights", SECRETS.values(), ids=list(SECRETS))
def test_rare_text_is_neither_stored_nor_drawn(X, weights):
    model = MMLTableMixture(3, random_state=0).fit(X, sample_weight=weights)
    for kept in (model, model.sample(3000)[0], model.summary()):
        assert b"example.org" not in pickle.dumps(kept)


@pytest.mark.parametrize(
    "kind",
    [
        MMLClustering,
        MMLImputer,
        MMLOutlierDetector,
        MMLMixtureClassifier,
        MMLMixtureRegressor,
    ],
)
def test_no_estimator_stores_rare_text_or_rows(kind):
    stored = pickle.dumps(kind(MMLTableMixture(3)).fit(DECLARED, np.arange(600) % 2))
    assert b"example.org" not in stored and n_entries_in(stored) <= 4


def n_entries_in(stored):
    """Each column's least and greatest value may be among them."""
    return sum(v.tobytes() in stored or v.tobytes()[::-1] in stored for v in B.ravel())


def test_rare_levels_share_the_probability_of_their_rows():
    model = MMLTableMixture().fit(MOSTLY_NONE[["mail"]])
    levels = MOSTLY_NONE[["mail"]].drop_duplicates()
    with pytest.warns(UserWarning, match="only a few rows"):
        assert np.exp(model.score_samples(levels)).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "kind, X",
    [(MMLGaussianMixture, B), (MMLvMFMixture, B), (MMLTableMixture, MOSTLY_NONE)],
)
def test_batches_stay_out_of_a_pickle_which_still_resumes(kind, X):
    model = kind(3).partial_fit(X[::2]).partial_fit(X[1::2])
    stored = pickle.dumps(model)
    assert b"example.org" not in stored and n_entries_in(stored) <= 4
    resumed, copied = pickle.loads(stored), copy.deepcopy(model)
    for each in (model, resumed, copied):
        each.partial_fit(X[::5])
    assert_same_model(copied, model)
    assert_allclose(resumed.weights_, model.weights_, atol=0.06)


def test_a_level_that_becomes_common_over_batches_is_kept():
    X = FRAME.assign(kind=np.where(np.arange(600) % 100, "usual", "seldom"))
    model = MMLTableMixture(1).partial_fit(X[:300])
    assert model.categories_[0].tolist() == ["usual"]
    assert model.partial_fit(X[300:]).categories_[0].tolist() == ["usual", "seldom"]
