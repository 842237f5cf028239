"""Every estimator can show its progress, and be interrupted without loss."""

import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from samples import two_groups
from sklearn.base import clone

import sklearn_mml as mml
from sklearn_mml._em.em import EM
from sklearn_mml._em.expectation import Interrupted
from sklearn_mml._mixtures import progress
from sklearn_mml.baselines import FigueiredoJainMixture

X, Y = two_groups()
NAMES = [name for name in mml.__all__ if name.startswith("MML")]
every_estimator = pytest.mark.parametrize("name", NAMES)


@every_estimator
def test_progress_is_shown_only_on_request(name, capsys):
    getattr(mml, name)().fit(X, Y)
    assert capsys.readouterr() == ("", "")
    getattr(mml, name)(verbose=1).fit(X, Y)
    assert "round 1: " in capsys.readouterr().out


def test_verbose_reaches_a_table_mixture_and_a_given_one(capsys):
    frame, given = pd.DataFrame(X).assign(y=Y == 1), mml.MMLStudentMixture()
    frame.columns = frame.columns.astype(str)
    for model, rows in [(mml.MMLClustering(), frame), (mml.MMLImputer(given), X)]:
        model.set_params(verbose=1).fit(rows)
        assert "K = 2" in capsys.readouterr().out
    assert given.verbose == 0
    FigueiredoJainMixture(3, verbose=1, random_state=0).fit(X)
    assert "K = 2" in capsys.readouterr().out


def test_a_long_stage_is_named(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    spoke, describe = threading.Event(), progress.tqdm.set_description

    def described(bar, text):
        describe(bar, text)
        if text == "searching":
            spoke.set()

    monkeypatch.setattr(progress.tqdm, "set_description", described)
    before = threading.active_count()
    mml.MMLGaussianMixture(
        n_components_prior=lambda k: k * spoke.wait(30), verbose=1
    ).fit(X)
    assert "searching: " in capsys.readouterr().err
    assert threading.active_count() == before


@every_estimator
def test_ctrl_c_keeps_the_earlier_model_and_stops_other_threads(name, monkeypatch):
    model = getattr(mml, name)().fit(X, Y)
    answer = getattr(model, "predict", None) or model.transform
    before, checkpoints, score = answer(X), [], EM.score

    def interrupted(em, mixture):
        if len(mixture) > 1 and hasattr(em.checkpoint, "time"):
            checkpoints.append(em.checkpoint)
            raise KeyboardInterrupt
        return score(em, mixture)

    monkeypatch.setattr(EM, "score", interrupted)
    rows = np.vstack([X, 5 - X])
    for each in (model, new := clone(model)):
        with pytest.raises(KeyboardInterrupt):
            each.fit(rows, np.tile(Y, 2))
    assert_array_equal(answer(X), before)
    assert vars(new).keys() == vars(clone(new)).keys()
    with pytest.raises(Interrupted):
        checkpoints[0]()
