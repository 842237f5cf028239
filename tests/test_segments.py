"""Clusters over time: warm starts, `compare` and `drift`."""

import copy
import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import customers, directions, groups, topics
from scipy import sparse
from scipy.stats import chi2_contingency
from sklearn.datasets import make_moons
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
)
from sklearn_mml.inference import (
    bootstrap,
    compare,
    covariate_effects,
    distal_outcomes,
    drift,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CENTRES = [[0, 0], [8, 0], [0, 8]]
X, Y = groups(CENTRES, [300, 200, 100])


@pytest.fixture(scope="module")
def first():
    return MMLClustering(warm_start=True).fit(X)


def refitted(model, rows, **params):
    """A saved and loaded copy, fitted to other rows."""
    return pickle.loads(pickle.dumps(model)).set_params(**params).fit(rows)


def ids(model, rows=None):
    return model.cluster_ids_[model.labels_ if rows is None else model.predict(rows)]


def ids_by_group(model, y):
    return [np.bincount(ids(model)[y == j]).argmax() for j in np.unique(y)]


ALL = {0: 0, 1: 1, 2: 2}
CHANGES = {
    "other sizes": (CENTRES, [100, 200, 300], [0, 1, 2], {"persisted": ALL}),
    "a shift": (np.add(CENTRES, [2.5, 0]), 200, [0, 1, 2], {"persisted": ALL}),
    "a few rows": (CENTRES, [10, 8, 6], [0, 1, 2], {"persisted": ALL}),
    "a small group": (
        [*CENTRES, [20, 20]],
        [300, 200, 100, 10],
        [0, 1, 2, 3],
        {"persisted": ALL, "new": [3]},
    ),
    "a large group": (
        [*CENTRES, [25, 0]],
        [100, 100, 100, 900],
        [0, 1, 2, 3],
        {"persisted": ALL, "new": [3]},
    ),
    "one for another": (
        [[0, 0], [8, 0], [-14, 14]],
        200,
        [0, 1, 3],
        {"persisted": {0: 0, 1: 1}, "vanished": [2], "new": [3]},
    ),
    "a split": (
        [[0, 0], [8, -3], [8, 3], [0, 8]],
        [300, 130, 70, 100],
        [0, 1, 3, 2],
        {"persisted": {0: 0, 2: 2}, "split": {1: [1, 3]}},
    ),
    "a merger": (
        [[3.9, 0], [0, 8]],
        [500, 100],
        [0, 2],
        {"persisted": {2: 2}, "merged": {0: [0, 1]}},
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_ids_and_comparisons_follow_what_happened(first, name):
    centres, sizes, expected, changes = CHANGES[name]
    rows, y = groups(centres, sizes, 1)
    model = refitted(first, rows)
    assert adjusted_rand_score(y, model.labels_) > 0.97
    assert ids_by_group(model, y) == expected
    found = compare(first, model, rows)
    for change in ("persisted", "split", "merged", "vanished", "new"):
        assert (getattr(found, change) or None) == changes.get(change)
    counts = pd.crosstab(ids(first, rows), ids(model)).stack()
    flows = found.to_frame().set_index(["old", "new"])["rows"]
    assert flows.to_dict() == counts[counts > 0].to_dict()
    assert found.moved == pytest.approx(
        np.mean(ids(first, rows) != ids(model)),
        abs=0.5 * ("vanished" in changes) + 1e-9,
    )


def test_an_id_is_never_used_again_and_a_cold_fit_forgets(first):
    fewer = refitted(first, groups(CENTRES[:2], [200, 300], 1)[0])
    assert fewer.cluster_ids_.tolist() == [1, 0]
    assert refitted(fewer, X).cluster_ids_.tolist() == [0, 1, 3]
    assert refitted(fewer, X, warm_start=False).cluster_ids_.tolist() == [0, 1, 2]


def test_a_warm_start_finds_what_a_cold_one_does_in_unrelated_rows(first):
    rows, y = groups(8 * np.indices((5, 4)).reshape(2, -1).T, 30)
    assert adjusted_rand_score(y, refitted(first, rows).labels_) > 0.98


@pytest.mark.parametrize("seed", range(8))
def test_an_arbitrary_partition_lasts(seed):
    """Three clusters of a disc could lie at any angle."""
    halves = np.random.default_rng(seed).normal(size=(5, 400, 2))
    model = MMLClustering(n_clusters=3, warm_start=True).fit(halves[0])
    for rows in halves[1:]:
        assert np.mean(ids(model, rows) == ids(refitted(model, rows))) > 0.9


def test_a_cut_goes_on_with_its_components():
    centres = [[0, 0], [8, 0], [40, 0], [40, 8], [0, 40]]
    old = MMLClustering().fit(groups(centres, [200, 150, 100, 100, 80])[0]).cut(3)
    rows, y = groups(centres, [50, 50, 100, 100, 300], 1)
    model = refitted(old, rows, warm_start=True)
    assert ids_by_group(model, y) == [0, 0, 1, 1, 2]
    assert_array_equal(model.cut(3).cluster_ids_, [2, 1, 0])
    finer = ids_by_group(model.cut(5), y)
    assert finer[4] == 2 and sorted(finer) == [0, 1, 2, 3, 4]


def _moons(sizes, seed):
    return make_moons(sizes, noise=0.05, random_state=seed)


def _wide(sizes, seed):
    return groups(np.eye(2).repeat(60, axis=1), sizes, seed)


def _two(sizes, seed):
    return groups([[1, 1], [9, 4]], sizes, seed)


def _angles(sizes, seed):
    rows, y = _two(sizes, seed)
    return rows / 4, y


def _axes(sizes, seed):
    return directions(np.eye(3)[:2], 50, sizes, seed)


def _documents(sizes, seed):
    rows, y = topics(300)
    at = [np.flatnonzero(y == j)[seed * 100 :][:n] for j, n in enumerate(sizes)]
    return rows[np.concatenate(at)], y[np.concatenate(at)]


@pytest.mark.parametrize(
    "model, make",
    [
        (MMLClustering(shape="connected", noise=True), _moons),
        (MMLClustering(), _wide),
        (MMLClustering(n_clusters=2), _two),
        (MMLClustering(MMLGaussianMixture(2)), _two),
        (
            MMLClustering(FrozenEstimator(MMLGaussianMixture().fit(_two(99, 2)[0]))),
            _two,
        ),
        (MMLClustering(MMLTorusMixture()), _angles),
        (MMLClustering(MMLWatsonMixture()), _axes),
        (MMLClustering(MMLvMFMixture(accept_sparse=True)), _documents),
    ],
)
def test_every_kind_of_clustering_keeps_its_ids_and_sees_drift(model, make):
    (before, y), (after, truth) = make((200, 120), 0), make((120, 200), 1)
    new = refitted(old := model.fit(before), after, warm_start=True)
    assert ids_by_group(new, truth) == ids_by_group(old, y) and new.n_clusters_ == 2
    assert compare(old, new, after).persisted == {0: 0, 1: 1}
    assert drift(old, after).p_value < 1e-4 < drift(old, make((100, 60), 1)[0]).p_value


def month(start, shop, seed, sizes=(250, 150)):
    """The second group's days vary less, which must not matter in later months."""
    rows, y = groups([[0, 0], [6, 0]], sizes, seed)
    rng = np.random.default_rng(seed)
    days = pd.to_timedelta(rng.integers(np.where(y, 20, 30)), "D")
    shops = rng.choice([shop, "north", "south"], len(y))
    columns = {"a": rows[:, 0], "b": rows[:, 1], "day": pd.Timestamp(start) + days}
    return pd.DataFrame(columns | {"shop": shops}), y


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas, lambda frame: dd.from_pandas(frame, 2)]
)
def test_new_levels_and_dates(convert):
    (June, _), (later, y) = (
        month("2024-06", "west", 0),
        month("2026-01", "east", 1, (150, 250)),
    )
    old = MMLClustering(warm_start=True).fit(convert(June))
    assert np.mean(old.predict(later) == y) > 0.98
    new = refitted(old, convert(later))
    assert np.mean(new.cluster_ids_[np.asarray(new.labels_)] == y) > 0.98
    assert "east" in list(new.profiles().to_frame()["level"])
    frame = pd.DataFrame(drift(old, convert(later))._frame)
    found = frame.query("p_value < 0.001 and measure != 'share'")
    assert set(found["column"]) == {"shop"} and "missing" in set(found["measure"])


def test_a_column_may_change_its_type_or_be_empty():
    frame = pd.DataFrame(X, columns=["a", "b"])
    old = MMLClustering(warm_start=True).fit(
        frame.assign(room=np.resize(["1", "2", "x"], 600), c=Y)
    )
    new = refitted(old, frame.assign(room=np.resize([1, 2], 600), c=np.nan))
    assert_array_equal(ids(new), ids(old))


def test_other_columns_are_refused_and_nothing_is_lost(first):
    model = copy.deepcopy(first)
    with pytest.raises(ValueError, match="features"):
        model.fit(np.hstack([X, X]))
    assert_array_equal(model.predict(X), first.labels_)


def test_hotel_bookings_keep_their_segments_from_month_to_month(data):
    bookings = pd.read_csv(data / "frames/hotel.csv")
    months = [rows for _, rows in bookings.groupby(bookings["arrival_date"].str[:7])]
    old = MMLClustering(warm_start=True).fit(months[-4])
    for rows in months[-3:]:
        new = refitted(old, rows)
        before, after = ids(old, rows), ids(new)
        lasts = np.isin(before, list(compare(old, new, rows).persisted))
        assert lasts.mean() > 0.5 and np.mean((before == after)[lasts]) > 0.9
        old = new


def test_reports_show_ids(first):
    rows, y = groups([[0, 0], [8, 0], [-14, 14]], [100, 200, 300], 1)
    model, expected = refitted(first, rows), [3, 1, 0]
    assert model.summary().to_frame().index.tolist() == expected
    assert [
        line[0] for line in str(model.summary()).splitlines() if "%" in line
    ] == list("310")
    assert model.get_feature_names_out()[0] == "mmlclustering3"
    outside = np.random.default_rng(0).normal(y)
    frames = [
        model.profiles(),
        distal_outcomes(model, rows, outside),
        drift(model, rows),
    ]
    for each in frames:
        assert each.to_frame()["cluster"].unique()[:3].tolist() == expected
    effects = covariate_effects(model, rows, outside, reference=1).to_frame()
    assert effects["cluster"].unique().tolist() == [3, 0]
    resampled = bootstrap(model, rows, n_resamples=2, verbose=0).to_frame()
    assert resampled["component"].tolist() == expected
    frames = [pl.DataFrame(each) for each in (X, rows)]
    in_polars = MMLClustering(warm_start=True).fit(frames[0]).fit(frames[1])
    assert in_polars.summary().to_frame()["cluster"].to_list() == expected


def test_compare_takes_mixtures_weights_and_either_month(first):
    rows, _ = groups([[0, 0], [8, 0], [-14, 14]], [100, 200, 300], 1)
    mixture = MMLGaussianMixture().fit(rows)
    for either in (X, rows, np.vstack([X, rows])):
        found = compare(first, mixture, either)
        assert (found.persisted, found.vanished, found.new) == ({0: 2, 1: 1}, [2], [0])
    weighted = compare(first, mixture, rows, sample_weight=np.full(600, 2.0))
    assert_allclose(weighted.table, 2 * compare(first, mixture, rows).table)
    assert compare(mixture, mixture, rows).moved == 0
    with pytest.raises(ValueError, match="features"):
        compare(first, MMLGaussianMixture().fit(X[:, :1]), X)
    with pytest.raises(TypeError, match="in memory"):
        compare(first, first, dd.from_array(X))


def test_the_flow_display_draws_the_table(first):
    rows, _ = groups(CHANGES["a split"][0], [100, 130, 70, 300], 1)
    names = ["$\\bad$", "<b>", "c"]
    found = compare(first, MMLClustering().fit(rows), rows, names=names)
    assert "&lt;b&gt;" in found._repr_html_() and "<b>" not in found._repr_html_()
    display = pickle.loads(pickle.dumps(found)).plot()
    display.figure_.canvas.draw()
    drawn = np.zeros_like(found.table)
    for at, band in display.bands_.items():
        x, y = band.get_paths()[0].vertices.T
        drawn[at] = np.ptp(y[x == 0])
    assert_allclose(drawn, found.table)
    colours = [bar.get_facecolor() for bar in display.ax_.patches]
    for old, new in found.persisted.items():
        assert colours[old] == colours[3 + new]
    assert len(set(colours)) == 4 and "0 c (300)" in [
        t.get_text() for t in display.ax_.texts
    ]
    plt.close("all")


def test_the_figures_of_drift_are_a_group_by():
    (before, _), (after, _) = customers(), customers(seed=1)
    model = MMLClustering().fit(before).cut(2)
    frame = drift(model, after).to_frame()
    for when, rows in (("then", before), ("now", after)):
        labels = model.predict(rows)
        grouped = rows.groupby(labels)
        expected = {
            "measure == 'share' and cluster >= 0": grouped.size() / len(rows),
            "measure == 'mean' and column == 'age'": grouped["age"].mean(),
            "level == 'gold'": grouped["plan"]
            .value_counts(True)
            .unstack(fill_value=0)["gold"],
            "measure == 'missing' and column == 'plan'": rows["plan"]
            .isna()
            .groupby(labels)
            .mean(),
        }
        for query, values in expected.items():
            assert_allclose(frame.query(query)[when], values, atol=1e-9)
    ages = frame.query("measure == 'mean' and column == 'age'")
    each = (
        rows["age"].groupby(model.predict(rows)).std(ddof=0) for rows in (before, after)
    )
    assert_allclose(
        ages["change"], (ages["now"] - ages["then"]) / np.maximum(*each).to_numpy()
    )
    profiles = model.profiles(X=after).to_frame().query("column == 'age'")
    assert_allclose(profiles["estimate"], ages["now"])


def test_a_change_of_shares_alone_has_the_p_value_of_the_g_test():
    """Two of the six tests, those of the shares, have that p-value."""
    rows, y = groups([[0], [20]], [30, 25])
    found = drift(MMLClustering().fit(rows), np.vstack([rows, rows[y == 1]]))
    test = chi2_contingency([[30, 25], [30, 50]], False, "log-likelihood")
    assert found.p_value == pytest.approx(test.pvalue * 6 / 2)


@pytest.mark.parametrize("n_new", [60, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_drift_is_calibrated_for_small_and_large_batches(n_new, weighted):
    rng = np.random.default_rng(n_new)

    def draw(n):
        rows = rng.normal(np.array(CENTRES)[rng.choice(3, n, p=[0.5, 0.3, 0.2])])
        return rows, rng.lognormal(0, 0.7, n) if weighted else None

    frozen, found = MMLClustering(FrozenEstimator(MMLGaussianMixture().fit(X))), []
    for _ in range(100):
        (old, weights), (new, others) = draw(200), draw(n_new)
        model = frozen.fit(old, sample_weight=weights)
        found.append(drift(model, new, sample_weight=others).p_value)
    assert np.mean(np.less(found, 0.05)) <= 0.1 and 0.3 < np.median(found) < 0.8


@pytest.mark.parametrize("measure", ["mean", "spread", "missing"])
def test_drift_names_the_change_first(first, measure):
    rows, y = groups(CENTRES, [300, 200, 100], 1)
    own = rows[y == 1, 1]
    changed = {
        "mean": own + 0.8,
        "spread": own * 1.8,
        "missing": own * np.resize([1, np.nan], 200),
    }
    rows[y == 1, 1] = changed[measure]
    found = drift(first, rows, names={1: "<east>"})
    best = found.to_frame().nsmallest(1, "p_value").iloc[0]
    assert best[["cluster", "measure", "column"]].tolist() == [1, measure, "x1"]
    note = " ".join(str(found).split())
    assert note.index("sd in cluster 1 <east>") < note.index("p < 0.001")
    assert "<east>" not in found._repr_html_()


def test_drift_of_sparse_rows_and_far_units_is_that_of_plain_ones():
    rows = np.random.default_rng(0).poisson(
        np.eye(2).repeat(60, 1).repeat(150, 0) + 0.1
    )
    model = MMLClustering().fit(sparse.csr_array(rows[::2]))
    one, other = (
        drift(model, f(rows[1::2])).to_frame() for f in (sparse.csr_array, np.array)
    )
    pd.testing.assert_frame_equal(one, other)
    near, far = (drift(MMLClustering().fit(X[::2] + c), X[1::2] + c) for c in (0, 1e7))
    assert far.p_value == pytest.approx(near.p_value, rel=0.05)


def test_a_mixture_needs_its_reference_and_a_batch_some_rows(first):
    mixture = MMLGaussianMixture().fit(X)
    with pytest.raises(ValueError, match="reference="):
        drift(mixture, X)
    for model in (mixture, first):
        assert drift(model, X[:400], reference=X[:400]).p_value == pytest.approx(1)
        assert drift(model, X[:400], reference=X).p_value < 0.001
    assert drift(first, X[:1]).p_value > 0.05
    with pytest.raises(ValueError, match="no row"):
        drift(first, np.full((5, 2), np.nan))
