"""Random problems whose groups are known."""

from __future__ import annotations

import numpy as np

from sklearn_mml import MMLvMFMixture

Labelled = tuple[np.ndarray, np.ndarray]

#: Kinds of Gaussian group, as arguments of `gaussian_groups`.
KINDS: dict[str, dict[str, float]] = {
    "plain": {},
    "round": {"gap": 15, "stretch": 0, "evenness": 1000},
    "close": {"gap": 3.5},
    "thin": {"stretch": 1.5},
    "uneven": {"widths": 0.8, "evenness": 1},
}


def gaussian_groups(
    n: int,
    d: int,
    k: int,
    seed: int,
    gap: float = 6.0,
    stretch: float = 0.5,
    widths: float = 0.0,
    evenness: float = 5.0,
) -> Labelled:
    """Groups about `gap` deviations apart, with Dirichlet(`evenness`) weights.

    The log width of each axis varies by `stretch`, and that of each group by `widths`.
    """
    rng = np.random.default_rng(seed)
    y = rng.choice(k, n, p=rng.dirichlet(np.full(k, evenness)))
    X = rng.normal(size=(n, d))
    for j in range(k):
        turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
        centre = rng.normal(size=d) * gap * k ** (1 / d) / np.sqrt(d)
        axes = rng.uniform(-stretch, stretch, d)
        axes += rng.uniform(-widths, widths) if widths else 0
        X[y == j] = X[y == j] * np.exp(axes) @ turn + centre
    return X, y


def vmf_groups(
    n: int, d: int, k: int, seed: int, kappa: float, evenness: float = 5.0
) -> Labelled:
    """Groups with random means, and concentrations near `kappa`."""
    rng = np.random.default_rng(seed)
    weights, means = rng.dirichlet(np.full(k, evenness)), rng.normal(size=(k, d))
    kappas = kappa * np.exp(rng.uniform(-0.3, 0.3, k))
    return MMLvMFMixture.from_parameters(
        weights, means, kappas, random_state=seed
    ).sample(n)


def any_gaussian(seed: int, n: int, k: int) -> tuple[str, Labelled]:
    """Gaussian groups of a random kind and dimension, and their description."""
    rng = np.random.default_rng([seed, 1])
    d, kind = rng.choice([2, 3, 5, 8, 16, 32]), rng.choice(list(KINDS))
    return f"{kind} {n} x {d}, {k}", gaussian_groups(n, d, k, seed, **KINDS[kind])


def any_grid(seed: int) -> tuple[str, Labelled]:
    """Round groups on a square grid, with up to three columns of noise."""
    rng = np.random.default_rng([seed, 3])
    side, gap, d = rng.integers(4, 11), rng.integers(4, 9), rng.choice([2, 2, 3, 5])
    y = np.arange(side**2).repeat(rng.choice([20, 40, 80, 160]))
    X = rng.normal(size=(len(y), d))
    X[:, :2] += gap * np.column_stack(np.divmod(y, side))
    return f"gap {gap}, {len(y)} x {d}, {side**2}", (X, y)


def any_vmf(seed: int, n: int, k: int) -> tuple[str, Labelled]:
    """vMF groups of a random dimension, overlap and evenness, and their description."""
    rng = np.random.default_rng([seed, 2])
    d, evenness = int(rng.choice([3, 5, 10, 30, 100, 300])), rng.choice([1, 5])
    # At a factor of one, neighbours are some five deviations apart in any dimension.
    kappa = rng.choice([0.5, 1, 3]) * (8 * k ** (2 / (d - 1)) + 4 * np.sqrt(d))
    name = f"kappa {kappa:.0f}, {n} x {d}, {k}"
    return name, vmf_groups(n, d, k, seed, kappa, evenness)
