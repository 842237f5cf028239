"""The model of a table: its components, scales, point masses and densities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_same_model, assert_same_partition, customers, groups
from scipy.integrate import trapezoid
from sklearn.metrics import adjusted_rand_score, mutual_info_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLMixtureClassifier,
    MMLOutlierDetector,
    MMLTableMixture,
)

FRAME, LABELS = customers()
T, T_LABELS = groups(6 * np.eye(3), 300)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def model():
    return MMLTableMixture(random_state=0).fit(FRAME)


def latent_classes(rng, n, n_columns, k, n_levels):
    y = rng.integers(k, size=n)
    bounds = rng.dirichlet(np.full(n_levels, 0.5), (n_columns, k)).cumsum(axis=2)
    codes = (rng.random((n_columns, n, 1)) > bounds[:, y, :-1]).sum(axis=2)
    return pd.DataFrame(codes.T).astype("category"), y


def test_a_messy_table(model):
    assert model.n_components_ == 3
    assert adjusted_rand_score(LABELS, model.labels_) > 0.95
    named = dict(zip(FRAME, zip(model.powers_, model.point_masses_)))
    assert named["income"][0] == 0 and named["age"][0] == 1
    assert [name for name in named if len(named[name][1])] == ["debt"]
    assert model.message_length(FRAME) == pytest.approx(model.message_length_)


@pytest.mark.parametrize("n_columns, n_levels", [(1, 4), (20, 2), (1, 100)])
def test_irrelevant_categories_change_nothing(n_columns, n_levels, rng):
    words = rng.choice([f"w{i}" for i in range(n_levels)], (900, n_columns))
    frame = pd.DataFrame(T).join(pd.DataFrame(words, columns=range(3, 3 + n_columns)))
    model, plain = MMLTableMixture().fit(frame), MMLTableMixture().fit(T)
    assert_allclose(model.predict_proba(frame), plain.predict_proba(T), atol=1e-3)
    assert_allclose(model.feature_relevance_[3:], 0, atol=1e-12)
    assert MMLClustering().fit(frame).n_clusters_ == 3


@pytest.mark.parametrize(
    "shape",
    [
        (1000, 10, 3, 2),
        (100_000, 6, 3, 2),
        (2000, 12, 8, 4),
        (1000, 8, 1, 4),
        (3000, 5, 3, 40),
    ],
)
def test_latent_classes(shape, rng):
    frame, y = latent_classes(rng, *shape)
    model = MMLTableMixture().fit(frame)
    rival = MMLTableMixture(shape[2]).fit(frame, init_labels=y)
    assert model.n_components_ == shape[2]
    assert model.message_length_ < rival.message_length_ + 5


def test_groups_that_show_only_in_a_number_and_a_category_together(rng):
    y = rng.random(1000) < 0.5
    frame = pd.DataFrame({"x": rng.normal(1.5 * y), "k": y ^ (rng.random(1000) < 0.1)})
    assert MMLTableMixture().fit(frame[["x"]]).n_components_ == 1
    assert MMLTableMixture().fit(frame).n_components_ == 2


@pytest.mark.parametrize(
    "X, power", [(T + 5, 1), ((T + 4.5) ** 2, 0.5), (np.exp(T / 2), 0)]
)
def test_the_scale_is_that_on_which_the_groups_are_normal(X, power):
    model = MMLTableMixture().fit(X)
    assert_array_equal(model.powers_, power)
    assert adjusted_rand_score(T_LABELS, model.labels_) > 0.99


def test_a_total_leaves_the_model_of_its_terms_alone(rng):
    terms = rng.gamma(8, size=(500, 2))
    model = MMLTableMixture().fit(X := np.column_stack([terms, terms.sum(axis=1)]))
    alone = MMLTableMixture().fit(terms)
    assert_array_equal(model.powers_[:2], alone.powers_)
    assert_allclose(model.score_samples(X), alone.score_samples(terms))


@pytest.mark.parametrize("mass", [0, 1.5, -999])
@pytest.mark.parametrize("skewed", [False, True])
def test_masses_and_density_add_up_to_one(mass, skewed, rng):
    x = rng.lognormal(0, 0.6, 1000) if skewed else rng.normal(2, 1, 1000)
    x[:400] = mass
    model = MMLTableMixture().fit(x[:, None])
    assert model.n_components_ == 1 and model.point_masses_[0].tolist() == [mass]
    assert model.powers_[0] == (0 if skewed else 1)
    grid = np.linspace(-30, 60, 400_000)
    density = np.exp(model.score_samples(grid[:, None]))
    assert_allclose(np.exp(model.score_samples([[mass]])), 0.4)
    assert trapezoid(density, grid) == pytest.approx(0.6, abs=1e-3)


def test_the_probabilities_of_all_rows_of_levels_add_up_to_one(rng):
    frame, _ = latent_classes(rng, 2000, 4, 2, 3)
    every = pd.MultiIndex.from_product([range(3)] * 4).to_frame(index=False)
    model = MMLTableMixture().fit(frame)
    found = np.exp(model.score_samples(every))
    assert found.sum() == pytest.approx(1)
    # A gap sums over the column's levels.
    gapped = model.score_samples(every[::3].mask(np.tile(np.arange(4) == 3, (27, 1))))
    assert_allclose(np.exp(gapped), found.reshape(-1, 3).sum(axis=1))


def test_relevance_is_the_mutual_information_of_draws(model):
    drawn, y = model.sample(100_000)
    for (_, x), bits in zip(drawn.items(), model.feature_relevance_):
        bins = x if x.nunique() < 100 else pd.qcut(x.rank(), 60, duplicates="drop")
        assert mutual_info_score(y, pd.factorize(bins)[0]) / np.log(2) == pytest.approx(
            bits, abs=0.03
        )


def test_draws_look_like_the_table(model):
    drawn, y = model.sample(20_000)
    assert drawn.dtypes.equals(FRAME.dtypes) and not drawn.isna().any(axis=None)
    assert set(drawn["plan"]) == set(FRAME["plan"].dropna())
    assert drawn["income"].min() > 0 and drawn["debt"].min() == 0
    assert (drawn["debt"] % 1 == 0).all()
    for event in (lambda f: f["debt"] == 0, lambda f: f["loan"] % 1000 == 0):
        assert event(drawn).mean() == pytest.approx(event(FRAME).mean(), abs=0.05)
    numbers = drawn.loc[:, ~model.is_categorical_].groupby(y).mean()
    assert_allclose(
        numbers, model.means_[:, ~model.is_categorical_], rtol=0.06, atol=20
    )


def test_imputed_values_beat_the_overall_ones(model, rng):
    whole = FRAME.dropna()
    hidden = rng.random(whole.shape) < 0.2
    gapped = whole.mask(hidden)
    filled = model.impute(gapped)
    assert filled.index.equals(whole.index) and filled.dtypes.equals(gapped.dtypes)
    assert filled.mask(hidden).equals(gapped) and not filled.isna().any(axis=None)
    rows = gapped["plan"].isna()
    assert (filled["plan"] == whole["plan"])[rows].mean() > 0.75
    rows, age = gapped["age"].isna(), whole["age"]
    assert (filled["age"] - age)[rows].std() < age.std() / 2
    assert filled["debt"].min() == 0


def test_weights_order_and_workers(rng):
    counts = rng.integers(0, 3, len(FRAME))
    frame = FRAME.assign(plan=FRAME["plan"].where(counts > 0, "unweighted"))
    model = MMLTableMixture().fit(frame, sample_weight=counts)
    repeated = frame.iloc[rng.permutation(np.arange(len(frame)).repeat(counts))]
    other = MMLTableMixture(n_jobs=2).fit(repeated)
    assert_same_model(model, other, rtol=1e-6)
    assert "unweighted" not in model.categories_[0]


def test_more_rows_than_the_search_holds():
    frame, y = customers(8000)
    model = MMLTableMixture(3).fit(frame)
    assert adjusted_rand_score(y, model.labels_) > 0.95
    assert model.message_length(frame) == pytest.approx(model.message_length_)


def test_a_warm_start_and_a_required_size(model):
    warm = MMLTableMixture(2, warm_start=True).fit(FRAME)
    assert warm.n_components_ == 2
    warm.set_params(n_components="auto").fit(FRAME[::-1])
    assert_same_partition(warm.predict(FRAME), model.labels_)


def test_a_given_resolution_is_obeyed():
    model = MMLTableMixture(resolution=20).fit(T)
    assert model.n_components_ == 1
    assert_array_equal(model.resolution_, 20)


def test_the_summary_is_in_the_units_of_the_table(model):
    summary, first = model.summary(), FRAME[model.labels_ == 0]
    row = summary.to_frame().loc[0]
    assert row["plan"] == first["plan"].mode()[0]
    assert row["income"] == pytest.approx(first["income"].median(), rel=0.05)
    assert row["debt share at 0"] == pytest.approx(
        (first["debt"] == 0).mean(), abs=0.02
    )
    assert f"{row['plan']} {row['plan share']:.0%}" in str(summary)


def test_levels_stay_text_in_html():
    frame = pd.DataFrame({"<i>": ["<script>"] * 9 + ["&"]})
    html = MMLTableMixture().fit(frame).summary()._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html and "<i>" not in html


def test_the_layers_take_a_table_only_where_they_must():
    clustering = MMLClustering().fit(FRAME)
    assert adjusted_rand_score(LABELS, clustering.labels_) > 0.95
    numeric = FRAME[["age", "debt"]]
    assert type(MMLClustering().fit(numeric).mixture_) is MMLGaussianMixture


def test_a_classifier_of_tables():
    """One class has only zero debts and one plan, and another has two rows."""
    frame, y = FRAME.copy(), LABELS.copy()
    frame.loc[y == 0, ["debt", "plan"]] = 0, "basic"
    frame.loc[:1, "age"], y[:2] = 150, 3
    classifier = MMLMixtureClassifier().fit(frame, y)
    assert (
        classifier.score(frame, y) > 0.97 and (classifier.predict(frame[:2]) == 3).all()
    )
    own, usual = classifier.mixtures_[0], frame[y == 0][:5]
    for change in ({"plan": "gold"}, {"debt": 500.0}):
        assert (
            own.score_samples(usual.assign(**change)) < own.score_samples(usual) - 3
        ).all()


@pytest.mark.parametrize("contamination", [0.05, "auto"])
def test_a_detector_of_tables(contamination):
    detector = MMLOutlierDetector(contamination=contamination).fit(FRAME)
    assert (detector.predict(FRAME) == -1).mean() < 0.06
    assert (detector.predict(FRAME.dropna()[:20].assign(age=130)) == -1).all()


@pytest.mark.parametrize("n_columns, decimals", [(7, 2), (7, 0), (14, 0)])
def test_latent_classes_under_survey_weights(n_columns, decimals, rng):
    frame, _ = latent_classes(rng, 1500, n_columns, 3, 2)
    weights = rng.uniform(1000, 2000, 1500).round(decimals)
    assert MMLTableMixture().fit(frame, sample_weight=weights).n_components_ == 3


def test_rows_that_are_zero_throughout(rng):
    X = rng.lognormal(size=(1000, 2)) * (np.arange(1000) >= 400)[:, None]
    model = MMLTableMixture(random_state=0).fit(X)
    assert_same_partition(model.labels_, X[:, 0] == 0)
    assert (model.sample(5000)[0] == 0).all(axis=1).mean() == pytest.approx(
        0.4, abs=0.03
    )


def test_required_components_are_populated():
    assert np.bincount(MMLTableMixture(7).fit_predict(FRAME), minlength=7).min() > 10


def test_a_column_that_the_sample_lacks(rng, monkeypatch):
    monkeypatch.setattr("sklearn_mml._data.training._MAX_ROWS", 2000)
    X = np.column_stack([rng.lognormal(size=(40_000, 2)), np.full(40_000, np.nan)])
    X[:3, 2] = 1, 2.5, 7
    model = MMLTableMixture(1).fit(X)
    assert list(model.powers_[:2]) == [0, 0]
    for fitted in (model, MMLGaussianMixture(1).fit(X)):
        assert np.isfinite(fitted.impute(X[-9:])).all()
