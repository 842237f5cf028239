"""Results on public data sets. These tests skip where the sets are absent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import read_table
from scipy import sparse
from sklearn.metrics import adjusted_rand_score, mutual_info_score
from sklearn.mixture import GaussianMixture

from sklearn_mml import (
    MMLClustering,
    MMLGaussianMixture,
    MMLTableMixture,
    MMLTorusMixture,
    MMLvMFMixture,
    MMLWatsonMixture,
)
from sklearn_mml.baselines import FigueiredoJainMixture, figueiredo_jain_score
from sklearn_mml.directions import from_dip_direction, from_lat_lon
from sklearn_mml.protein import load_null_model, read_chains, read_directions
from sklearn_mml.text import BM25Transformer

PAPER = {"criterion": "mml87", "search": "exhaustive", "resolution": 1e-3}


def test_acidity(data):
    X, _ = read_table(data, "univariate/acidity")
    assert MMLGaussianMixture().fit(X).n_components_ == 2
    model = MMLGaussianMixture(**PAPER).fit(X)
    assert model.n_components_ == 2
    assert model.message_length_ == pytest.approx(1833.61, abs=0.01)
    assert figueiredo_jain_score(model, X) == pytest.approx(279.75, abs=0.05)
    assert FigueiredoJainMixture(random_state=0).fit(X).criterion_ < 279.75


def test_the_papers_iris(data):
    model = MMLGaussianMixture(**PAPER).fit(read_table(data, "tables/iris_uci")[0])
    lengths = [state["message_length"] for state in model.history_]
    assert_allclose(lengths, [6578.62, 6385.23, 6373.77, 6368.85], atol=0.02)


def test_classes_of_real_tables(data):
    names = [
        "iris",
        "wine",
        "crabs",
        "olive",
        "penguins",
        "banknote",
        "thyroid",
        "diabetes",
    ]
    tables = [read_table(data, f"tables/{name}") for name in names]
    assert (
        np.mean(
            [
                adjusted_rand_score(y, MMLGaussianMixture().fit_predict(X))
                for X, y in tables
            ]
        )
        >= 0.8
    )


@pytest.mark.parametrize("n_clusters", ["auto", 4])
def test_clusters_that_lie_across_the_widest_axis(data, n_clusters):
    """Crabs differ most in size, and their species and sexes only in shape."""
    X, y = read_table(data, "tables/crabs")
    labels = MMLClustering(n_clusters=n_clusters).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.7


@pytest.mark.parametrize("name", ["a3", "d31", "unbalance", "r15", "dim032"])
def test_the_search_does_as_well_as_the_true_labels(data, name):
    X, y = read_table(data, f"benchmarks/{name}")
    truth = MMLGaussianMixture(len(set(y))).fit(X, init_labels=y)
    assert MMLGaussianMixture().fit(X).message_length_ <= truth.message_length_ + max(
        5, len(X) / 1000
    )


def test_tied_covariance_finds_r15(data):
    X, _ = read_table(data, "benchmarks/r15")
    assert MMLGaussianMixture(covariance_type="tied").fit(X).n_components_ == 15


@pytest.mark.parametrize("name, slack", [("s1", 0), ("s2", 1), ("s3", 4), ("s4", 3)])
def test_fifteen_clusters(data, name, slack):
    """The groups of s3 and s4 overlap, which the search counts against them."""
    X, _ = read_table(data, f"benchmarks/{name}")
    assert abs(MMLClustering().fit(X).n_clusters_ - 15) <= slack


def test_topics(data):
    path = data / "text" / "classic3.npz"
    X = BM25Transformer().fit_transform(sparse.load_npz(path)[:, :6448])
    labels = MMLvMFMixture(3, accept_sparse=True).fit_predict(X)
    assert mutual_info_score(np.load(path)["labels"], labels) >= 0.976


@pytest.fixture(scope="module")
def scop(data):
    stored = dict(np.load(data / "protein" / "scop40_directions.npz"))
    stored["X"] = from_lat_lon(
        90 - stored["theta_deg"].astype(float), stored["phi_deg"], degrees=True
    )
    return stored


def test_beta_proteins(scop):
    beta = np.repeat(scop["scop_class"], np.diff(scop["offsets"])) == "b"
    assert (
        MMLvMFMixture(resolution=1e-3).fit(scop["X"][beta]).message_length_ < 5_513_507
    )


def test_the_null_model(scop):
    cells = 2 * np.log2(scop["r"].astype(float) / 1e-3).mean()
    assert cells - load_null_model().score(scop["X"]) / np.log(2) <= 24.86


@pytest.mark.parametrize("name", ["1A8O.pdb", "1A8O.cif"])
def test_a_structure_gives_its_rows_of_the_data_set(data, scop, name):
    j = list(scop["domain"]).index("d1a8oa_")
    expected = scop["X"][scop["offsets"][j] : scop["offsets"][j + 1]]
    assert_allclose(
        read_directions(data / "protein" / "structures" / name), expected, atol=1e-5
    )


@pytest.mark.parametrize("name, sizes", [("1LCD.pdb", [51]), ("6WQA.cif", [254, 137])])
def test_models_dna_and_breaks(data, name, sizes):
    assert [
        len(chain) for chain in read_chains(data / "protein" / "structures" / name)
    ] == sizes


@pytest.mark.parametrize("coins", [bool, int, str])
def test_penguins_beside_noise(data, coins):
    frame, rng = pd.read_csv(data / "tables/penguins.csv"), np.random.default_rng(0)
    species, n = frame.pop("label"), len(frame)
    for name in "abc":
        frame[name] = (rng.random(n) < 0.5).astype(coins)
    frame["zeros"] = rng.exponential(size=n) * (rng.random(n) < 0.4)
    model = MMLTableMixture().fit(frame)
    assert (
        model.n_components_ == 3 and adjusted_rand_score(species, model.labels_) > 0.9
    )


@pytest.mark.parametrize("estimator", [MMLGaussianMixture, MMLTableMixture])
def test_no_component_of_the_loans_is_one_heaped_value(data, estimator):
    """Zero is left out: most applicants have no debt, and most tenants no assets."""
    frame = pd.read_csv(data / "tables/credit.csv").drop(columns="label")[:2000]
    numbers = frame.select_dtypes("number")
    labels = estimator().fit_predict(frame if estimator is MMLTableMixture else numbers)
    for _, rows in numbers.groupby(labels):
        commonest = [x[x != 0].value_counts().max() for _, x in rows.items()]
        assert len(rows) < 10 or np.nanmax(commonest) < 0.95 * len(rows)


def test_folded_bedding_is_a_girdle_and_its_cleavage_a_cluster(data):
    frame = pd.read_csv(data / "directional" / "axial_deep_hollow.csv")
    X = from_dip_direction(frame.dip_direction, frame.dip, degrees=True)
    model = MMLWatsonMixture().fit(X)
    assert np.sign(model.concentrations_).tolist() == [-1, 1]
    assert np.mean(model.labels_ == (frame.label == "cleavage")) > 0.85


@pytest.mark.parametrize("name", ["santa_barbara", "sars_cov_2"])
def test_a_torus_predicts_better_than_gaussians_on_raw_angles(data, name):
    frame = pd.read_csv(data / "directional" / f"torus_{name}.csv").drop(
        columns="label"
    )
    train, test = frame[::2], frame[1::2]
    sweep = [GaussianMixture(k, random_state=0).fit(train) for k in range(1, 11)]
    best = min(sweep, key=lambda model: model.bic(train))
    assert MMLTorusMixture().fit(train).score(test) > best.score(test)
