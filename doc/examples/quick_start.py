"""Find the groups in the iris measurements that scikit-learn bundles."""

from sklearn.datasets import load_iris

from sklearn_mml import MMLGaussianMixture

model = MMLGaussianMixture().fit(load_iris().data)
print(model.summary())
