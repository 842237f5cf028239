"""Draw the README's picture. Given a path, save it there."""

import sys

import matplotlib.pyplot as plt
from sklearn.datasets import make_blobs

from sklearn_mml import MMLGaussianMixture, MMLvMFMixture
from sklearn_mml.plot import GaussianMixtureDisplay, VMFMixtureDisplay

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")

widths = [0.4, 1.0, 0.6, 1.4, 0.5, 0.8, 0.3]
X, _ = make_blobs(2100, centers=7, cluster_std=widths, random_state=3)
X = X @ [[1, 0.3], [0, 1]]
model = MMLGaussianMixture().fit(X)
GaussianMixtureDisplay.from_estimator(model, X, ax=left)
left.set_title(f"MMLGaussianMixture finds {model.n_components_} components")

means = [[1, 0, 0.8], [1, 0.1, 0.7], [1, 1.2, -0.2], [1, -1, -0.3]]
truth = MMLvMFMixture.from_parameters(
    [0.4, 0.15, 0.25, 0.2], means, [25, 600, 40, 90], random_state=0
)
X, _ = truth.sample(1500)
model = MMLvMFMixture().fit(X)
VMFMixtureDisplay.from_estimator(model, X, ax=right)
right.set_title(f"MMLvMFMixture finds {model.n_components_}")

if sys.argv[1:] and sys.argv[1].endswith(".png"):
    figure.savefig(sys.argv[1], dpi=90)
