"""Seeded data, drawn with NumPy and SciPy alone, and comparisons of models."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import vonmises_fisher

STRUCTURES = ["full", "tied", "diag", "spherical"]


def groups(centres, n=200, seed=0, scale=1.0):
    centres = np.asarray(centres, dtype=float)
    y = np.repeat(np.arange(len(centres)), n)
    noise = np.random.default_rng(seed).normal(size=(len(y), centres.shape[1]))
    return centres[y] + scale * noise, y


def heavy_groups(centres, df, n=200, seed=0):
    """Groups with Student's tails and unit scale."""
    noise, _ = groups(np.zeros_like(centres), n, seed)
    y = np.repeat(np.arange(len(centres)), n)
    stretch = np.sqrt(df / np.random.default_rng([seed, 1]).chisquare(df, (len(y), 1)))
    return np.asarray(centres)[y] + stretch * noise, y


def thin_groups(k, n, d, seed=0):
    """Groups whose axes lie across the columns, and differ up to twentyfold."""
    rng = np.random.default_rng(seed)
    X, y = groups(np.zeros((k, d)), n, seed)
    turns = np.linalg.qr(rng.normal(size=(k, d, d)))[0]
    factors = np.exp(rng.uniform(-1.5, 1.5, (k, d, 1))) * turns
    centres = rng.normal(size=(k, d)) * 6 * k ** (1 / d) / np.sqrt(d)
    return np.einsum("ni,nij->nj", X, factors[y]) + centres[y], y


def factor_groups(n, d, k, q, same=False, seed=0):
    """Groups with `q` factors each, perhaps the `same`, and their noise variances."""
    rng = np.random.default_rng(seed)
    y, noise = np.arange(n) % k, rng.uniform(0.5, 2, d)
    loadings = rng.normal(size=(k, d, q))[y * (not same)]
    X = rng.normal(size=(k, d))[y] + np.sqrt(noise) * rng.normal(size=(n, d))
    return X + np.einsum("ndq,nq->nd", loadings, rng.normal(size=(n, q))), y, noise


def with_gaps(X, share=0.2):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def directions(means, kappas, n=200, seed=0):
    rng = np.random.default_rng(seed)
    means = np.array(means, dtype=float)
    means /= np.linalg.norm(means, axis=1, keepdims=True)
    sizes, kappas = (np.broadcast_to(v, len(means)) for v in (n, kappas))
    parts = [vonmises_fisher(m, k).rvs(s, rng) for m, k, s in zip(means, kappas, sizes)]
    return np.vstack(parts), np.repeat(np.arange(len(means)), sizes)


def two_groups():
    return groups([[0, 0], [8, 0]], 300)


def three_groups():
    return groups([[0, 0], [6, 6], [12, 0]])


def two_directions():
    return directions(np.eye(3)[:2], 50, 300)


def three_bars(seed):
    """The three-component example of Kasarapu & Allison (2015)."""
    return groups([[0, -2], [0, 0], [0, 2]], 300, seed, np.sqrt([2, 0.2]))


def four_overlapping(seed):
    """Their four-component example."""
    rng = np.random.default_rng(seed)
    sizes = rng.multinomial(1000, [0.3, 0.3, 0.3, 0.1])
    means = [(-4, -4), (-4, -4), (2, 2), (-1, -6)]
    covariances = [
        [[1, 0.5], [0.5, 1]],
        [[6, -2], [-2, 6]],
        [[2, -1], [-1, 2]],
        np.eye(2) / 8,
    ]
    parts = [rng.multivariate_normal(*each) for each in zip(means, covariances, sizes)]
    return np.vstack(parts), np.repeat(np.arange(4), sizes)


def topics(n=100, n_terms=600, seed=0):
    """Term counts of documents on three topics."""
    rng = np.random.default_rng(seed)
    rates = np.full((3, n_terms), 0.03)
    for topic in range(3):
        rates[topic, 50 * topic : 50 * topic + 50] = 0.5
    y = np.repeat(np.arange(3), n)
    return sparse.csr_array(rng.poisson(rates[y]).astype(float)), y


def read_table(data, name):
    frame = pd.read_csv(data / f"{name}.csv")
    labels = frame.pop("label").to_numpy() if "label" in frame else None
    return frame.to_numpy(dtype=float), labels


def assert_same_partition(first, second):
    pairs = len(set(zip(np.asarray(first).tolist(), np.asarray(second).tolist())))
    assert pairs == len(set(first)) == len(set(second))


def assert_same_model(first, second, rtol=0.0):
    assert_array_equal(first.n_components_, second.n_components_)
    assert_allclose(first.weights_, second.weights_, rtol=rtol)
    assert_allclose(first.means_, second.means_, rtol=rtol, atol=rtol)
    assert_allclose(first.message_length_, second.message_length_, rtol=rtol)


def assert_finite(model, X):
    spread = getattr(model, "covariances_", getattr(model, "concentrations_", None))
    for values in (model.weights_, model.means_, spread, model.message_length_):
        assert np.isfinite(values).all()
    assert np.isfinite(model.score_samples(X)).all()
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert np.isfinite(model.sample(5)[0]).all()


def customers(n=250, seed=0):
    """Three groups, in columns with skew, zeros, heaps, categories and gaps."""
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(3), n)
    loan = rng.normal(np.array([5000, 9000, 7000])[y], 1200).round()
    plan = np.where(rng.random(3 * n) < 0.85, y, rng.integers(3, size=3 * n))
    frame = pd.DataFrame(
        {
            "age": rng.normal(np.array([25, 45, 68])[y], 4).round().astype(int),
            "income": rng.lognormal(np.array([9, 11, 10])[y], 0.6),
            "debt": rng.lognormal(7, 0.5, 3 * n).round()
            * (rng.random(3 * n) < 0.2 + y / 4),
            "loan": np.where(rng.random(3 * n) < 0.4, loan.round(-3), loan),
            "plan": np.array(["basic", "gold", "senior"])[plan],
            "region": pd.Categorical(rng.choice(list("NESW"), 3 * n), list("NESW")),
            "member": rng.random(3 * n) < np.array([0.1, 0.5, 0.9])[y],
        }
    )
    for name in ("income", "plan", "region"):
        frame[name] = frame[name].mask(rng.random(3 * n) < 0.05)
    return frame, y
