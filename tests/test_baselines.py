import numpy as np
import pytest
from samples import STRUCTURES, groups, three_bars, two_directions, two_groups
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml import baselines as b

X = two_groups()[0]
LOG2 = np.log(2)


def test_figueiredo_jain_finds_their_own_example():
    bars = three_bars(0)[0]
    model = b.FigueiredoJainMixture(random_state=0).fit(bars)
    assert model.n_components_ == 3
    assert model.criterion_ == pytest.approx(b.figueiredo_jain_score(model, bars))


def test_figueiredo_jain_cannot_keep_small_components():
    pair, _ = groups([np.zeros(10), np.full(10, 100)], 25)
    assert b.FigueiredoJainMixture(random_state=0).fit(pair).n_components_ == 1


def test_scores_against_their_formulas():
    rows = groups([[0, 0], [3, 0]])[0]
    model = GaussianMixture(2, random_state=0).fit(rows)
    (n, d), w, r = rows.shape, model.weights_, model.predict_proba(rows)
    fit = -n * model.score(rows)
    icl = model.bic(rows) / 2 - np.log(r.max(axis=1)).sum()
    assert b.icl_score(model, rows) * LOG2 == pytest.approx(icl)
    fj = 2.5 * np.log(n * w / 12).sum() + np.log(n / 12) + 6 + fit
    assert b.figueiredo_jain_score(model, rows) * LOG2 == pytest.approx(fj)
    hessian = np.sum((r[:, 0] / w[0] - r[:, 1] / w[1]) ** 2)
    hessian *= np.prod(
        2 * (n * w[:, None] / np.linalg.eigvalsh(model.covariances_)) ** 2
    )
    lec = (
        fit
        + 2 * d * np.log(2 * rows.var(axis=0).max())
        - 5.5 * np.log(2 * np.pi)
        + np.log(hessian) / 2
    )
    assert b.laplace_empirical_score(model, rows) * LOG2 == pytest.approx(lec)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_other_mixtures_are_on_our_scale_and_never_shorter(structure):
    ours = MMLGaussianMixture(covariance_type=structure).fit(X).message_length_
    fits = [
        GaussianMixture(k, covariance_type=structure, random_state=0).fit(X)
        for k in (1, 2, 4)
    ]
    lengths = [b.message_length(fit, X) for fit in fits]
    assert np.argmin(lengths) == 1 and ours - 0.1 < lengths[1] < ours + 5


@pytest.mark.parametrize(
    "estimator, rows", [(MMLGaussianMixture, X), (MMLvMFMixture, two_directions()[0])]
)
def test_a_mixture_restated_under_the_papers_criterion(estimator, rows):
    paper = {"criterion": "mml87", "resolution": 1e-3}
    model = estimator(**paper).fit(rows)
    assert b.message_length(model, rows, **paper) == pytest.approx(
        model.message_length_, abs=0.1
    )


@pytest.mark.parametrize(
    "mixture", [GaussianMixture(random_state=0), MMLGaussianMixture()]
)
def test_the_scorer(mixture):
    pipeline, rows = make_pipeline(StandardScaler(), mixture), np.arange(len(X))
    grid = {f"{pipeline.steps[-1][0]}__n_components": [1, 2, 3]}
    search = GridSearchCV(
        pipeline, grid, scoring=b.message_length_scorer, cv=[(rows, rows)]
    )
    assert search.fit(X).best_index_ == 1


def test_empirical_divergence():
    first = MMLGaussianMixture.from_parameters([1], [[0]], [[[1]]], random_state=0)
    second = MMLGaussianMixture.from_parameters([1], [[1]], [[[4]]])
    exact = (np.log(2) + 2 / 8 - 0.5) / LOG2
    assert b.empirical_kl_divergence(first, second) == pytest.approx(exact, abs=0.01)
