"""Find and explain the clusters in the iris measurements that scikit-learn bundles."""

from sklearn.datasets import load_iris

from sklearn_mml import MMLClustering

model = MMLClustering().fit(load_iris().data)
print(model.summary())
